"""Least squares and ridge regression, with every held-out fit from one factorisation.

The design is put into whitened coordinates, in which its penalised Gram matrix is the identity.
There, training row i is qᵢ, a new row is w, and the leverage of row i is hᵢ = ‖qᵢ‖². Leaving rows
out adds a vector, called a step, to the coefficients in those coordinates. The step follows from
the residuals e by the formulas of Sherman-Morrison and Woodbury, so no refit is needed.

Those formulas divide by 1 - hᵢ. Most of this module deals with rows for which that is nearly 0.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from predreg._core import checks
from predreg._core.affine import Affine
from predreg._core.blocks import members, row_norms
from predreg._core.factor import NEGLIGIBLE, Factorisation, Span, factorise
from predreg._core.lines import Lines
from predreg._core.messages import estimator, setting
from predreg._core.rounding import fit_noise
from predreg._core.types import Array, Index, Mask
from predreg._core.workers import Workers
from predreg._estimators.base import Estimator, Fit, HeldOut, in_fold_order
from predreg._estimators.linear import LinearFit, LinearFits
from predreg._estimators.sample import Rows, Sample

# Where 1 - leverage is below this, the plain formulas lose digits, and careful ones take over.
_CAREFUL = 1e-3
# Below this, the careful formulas lose digits too. Unless it stands alone, the row is refitted.
_HOPELESS = 1e-10


@dataclass(frozen=True, init=False, repr=False)
class LeastSquares(Estimator):
    """Least squares or ridge regression, which is the default ``estimator``.

    It minimises ‖y - b₀ - Xb‖² + ridge·‖b‖², so the intercept is not penalised. Where the data do
    not determine b, it is the shortest that fits. Collinear columns and more columns than rows are
    therefore both allowed. All held-out fits come from one factorisation, and equal refits.

    Parameters
    ----------
    ridge : float, default 0
        The ridge penalty, at least 0. It applies to the columns as they are, which are not
        standardised.

    Examples
    --------
    >>> LeastSquares(ridge=2)
    LeastSquares(ridge=2.0)
    """

    ridge: float

    @checks.checked_keywords
    def __init__(self, ridge: float = 0.0) -> None:
        object.__setattr__(self, "ridge", checks.non_negative("ridge", ridge))

    def __repr__(self) -> str:
        return estimator("LeastSquares", setting("ridge", self.ridge))

    def _fit(self, sample: Sample, start: Fit | None = None) -> LinearFit:
        return _Solution(sample, self.ridge).fit

    def _fit_and_rank(self, sample: Sample) -> tuple[LinearFit, int]:
        """Return the fit, and the rank of the design with its intercept."""
        solution = _Solution(sample, self.ridge)
        return solution.fit, solution.plain.rows.shape[1]

    def _hold_out(self, sample: Sample, fold: Index, workers: Workers) -> HeldOut:
        solution = _Solution(sample, self.ridge)
        # Any rows that are never held out, such as those of a penalty, may come last.
        count = fold.max() + 1
        if (fold[:count] >= 0).all() and (fold[count:] < 0).all():
            steps, resid, unsafe = solution.leave_one_out()
            steps = in_fold_order(steps[:count], fold[:count])
            resid[count:] = np.nan
            labels = fold[unsafe[unsafe < count]]
        else:
            steps, resid, labels = solution.leave_folds_out(fold)
        resid /= solution.root
        refits = self._refit(sample, fold, labels, solution.fit, resid, workers)
        fits = LinearFits(solution.fit, solution.factors.basis, steps).with_refits(labels, refits)
        return HeldOut(solution.fit, fits, resid)

    def _projection(self, sample: Sample) -> "RidgeProjection":
        solution = _Solution(sample, self.ridge)
        factors = solution.factors
        fitted = sample.y - solution.resid
        terms = solution.fit.term_size(sample.rows)
        noise = fit_noise(sample.y, fitted, centred=sample.intercept, mixing=True, terms=terms)
        if factors.span is not None:
            noise += (
                4 * float(np.ptp(sample.y)) * factors.span.dropped(sample.rows.X, factors.scale)
            )
        return RidgeProjection(
            solution.fit, factors.basis, factors.rows, solution.resid, noise, factors.span, self
        )


class _Solution:
    """A least-squares fit in whitened coordinates, from which held-out fits are derived.

    `plain` is the factorisation without the ridge, and `factors` is the one with it. In a weighted
    fit, rows, responses and residuals are multiplied by `root`, the square root of their weight.
    """

    def __init__(self, sample: Sample, ridge: float) -> None:
        self.sample = sample
        self.ridge = ridge
        row_weights = sample.rows.weight
        self.root = 1.0 if row_weights is None else np.sqrt(row_weights)
        self.plain = factorise(sample.rows.X, sample.intercept, row_weights)
        self.factors = self.plain.penalised(ridge)
        y = sample.net_y
        # Subtracting a typical response keeps the digits of responses that lie far from 0.
        level = float(np.median(y[:3])) if sample.intercept else 0.0
        self.y = (y - level) * self.root
        weights = self.y @ self.factors.rows
        self.resid = self.y - self.factors.rows @ weights
        self.fit = LinearFit(self.factors.basis.then(weights, level))
        if row_weights is not None and row_weights.min() < 1e-6 * row_weights.max():
            # The coordinates of a light row may be accurate only beside those of the heavy ones.
            self.resid = (y - self.fit.line(sample.rows.X)) * self.root

    def leave_one_out(self) -> tuple[Array, Array, Index]:
        """Return each row's step and held-out residual, and the rows that must be refitted.

        By Sherman-Morrison, μ₋ᵢ(x) = μ(x) - rᵢ w·qᵢ with rᵢ = eᵢ / (1 - hᵢ). To save memory, the
        steps overwrite the rows of the factorisation, which cannot be used again.
        """
        rows = self.factors.rows
        slack = 1 - np.einsum("ij,ij->i", rows, rows)
        resid = self.resid / np.maximum(slack, _CAREFUL)
        unsafe = high = np.flatnonzero(slack < _CAREFUL)
        if len(high):
            resid[high], safe = self._high_leverage_residuals(high)
            unsafe = high[~safe]
        rows *= -resid[:, None]
        return rows, resid, unsafe

    def _high_leverage_residuals(self, high: Index) -> tuple[Array, Mask]:
        """Return rᵢ for these rows without cancellation, and whether each can be trusted.

        Write p and p⁰ for column i of the pseudo-inverse with and without the ridge a. Then
        eᵢ = e⁰ᵢ + a p⁰·b and 1 - hᵢ = (1 - h⁰ᵢ) + a p⁰·p. The terms without a ridge come from the
        off-diagonal of the hat matrix. If row i alone determines a direction they are both 0,
        and a cancels, which also gives the shortest solution when a is 0.
        """
        plain = self.plain
        own = (high, np.arange(len(high)))
        hat = plain.rows @ plain.rows[high].T
        leverage = hat[own]
        hat[own] = 0.0
        slack = row_norms(hat.T) ** 2 / leverage
        resid = -((self.y - plain.rows @ (self.y @ plain.rows)) @ hat) / leverage

        pseudo = _without_noise(plain.rows[high] @ plain.basis.matrix.T, plain.scale)
        along = pseudo @ self.fit.line.matrix
        length = np.einsum("ij,ij->i", pseudo @ self.factors.basis.matrix, self.factors.rows[high])

        alone = slack < _HOPELESS
        each_own = high[alone], np.arange(np.count_nonzero(alone))
        alone[alone] = _stand_alone(self.sample, plain, each_own, pseudo[alone])
        top = np.where(alone, along, resid + self.ridge * along)
        bottom = np.where(alone, length, slack + self.ridge * length)
        safe = (alone | (slack >= _HOPELESS)) & (bottom > 0)
        return np.divide(top, bottom, out=np.zeros(len(high)), where=safe), safe

    def leave_folds_out(self, fold: Index) -> tuple[Array, Array, Index]:
        """Return each fold's step, the held-out residuals, and the folds that must be refitted.

        By Woodbury, leaving out the rows Q with residuals e moves the fit by -(I - Q'Q)⁻¹Q'e.
        """
        count = fold.max() + 1
        rank = self.factors.rows.shape[1]
        steps = np.zeros((count, rank))
        resid = np.full(len(fold), np.nan)
        unsafe = []
        # The SVD behind a span leaves the rows orthonormal to more digits than Cholesky does.
        careful = _CAREFUL if self.factors.span is None else _CAREFUL**2
        for k, own in enumerate(members(fold, count)):
            rows = self.factors.rows.take(own, axis=0)
            errors = self.resid[own]
            few = len(own) < rank
            gram = rows @ rows.T if few else rows.T @ rows
            left = np.eye(len(gram)) - gram
            if np.trace(gram) > 1 - _CAREFUL and np.linalg.eigvalsh(left)[0] < careful:
                if (step := self._step_past_lost_directions(own, left)) is None:
                    unsafe.append(k)
                else:
                    steps[k] = step
            elif few:
                steps[k] = -np.linalg.solve(left, errors) @ rows
            else:
                steps[k] = -np.linalg.solve(left, errors @ rows)
            resid[own] = errors - rows @ steps[k]
        return steps, resid, np.array(unsafe, dtype=np.intp)

    def _step_past_lost_directions(self, own: Index, left: Array) -> Array | None:
        """Return the step of a fold that alone determines some directions, or None if unsafe.

        Woodbury's formula holds in the other directions. Along the lost ones, the coefficients
        are then made as short as possible. `own` has the fold's rows Q, and `left` is I - Q'Q, or
        I - QQ' if that is smaller.
        """
        values, vectors = np.linalg.eigh(left)
        lost = values < _HOPELESS
        basis = self.factors.basis.matrix
        rows = self.factors.rows[own]
        if self.ridge or (values[~lost] < _CAREFUL).any():
            return None
        kept = vectors[:, ~lost]
        directions = vectors[:, lost]
        if len(own) < rows.shape[1]:
            step = -(kept @ (self.resid[own] @ kept / values[~lost])) @ rows
            directions = rows.T @ directions
        else:
            step = -kept @ (self.resid[own] @ rows @ kept / values[~lost])
        slopes = _without_noise((basis @ directions).T, self.plain.scale)
        if not _stand_alone(self.sample, self.plain, (own, slice(None)), slopes).all():
            return None
        longer = self.fit.line.matrix + basis @ step
        return np.asarray(step - directions @ np.linalg.lstsq(slopes.T, longer, rcond=None)[0])


def _without_noise(directions: Array, scale: Array) -> Array:
    """Set to 0 the entries of each direction that are mere rounding error on scaled columns."""
    scaled = np.abs(directions) * scale
    largest = scaled.max(axis=1, keepdims=True, initial=0.0)
    return np.where(scaled < NEGLIGIBLE * largest, 0.0, directions)


def _stand_alone(sample: Sample, plain: Factorisation, own: Any, directions: Array) -> Mask:
    """Return, for each direction, whether all rows but its own are constant along it.

    That is so for a category that is seen once. A gross outlier also has a leverage of almost 1,
    but without it the other rows still vary. `own` picks each direction's own rows out of an array
    with a row for each training row and a column for each direction.
    """
    if plain.rows.shape[1] == len(sample) or not len(directions):
        return np.ones(len(directions), dtype=bool)
    used = directions.any(axis=0)
    X = sample.rows.X[:, used]
    directions = directions[:, used]
    if sample.intercept:
        leverage = row_norms(plain.rows)
        leverage[own[0]] = np.inf
        X = X - X[np.argmin(leverage)]
    heights = X @ directions.T
    sizes = np.abs(X) @ np.abs(directions.T)
    heights[own] = sizes[own] = 0.0
    return row_norms(heights.T) <= NEGLIGIBLE * row_norms(sizes.T)


@dataclass(frozen=True)
class RidgeProjection:
    """A least-squares fit that can say what any added row would do to its residuals."""

    fit: LinearFit
    basis: Affine
    rows: Array
    resid: Array
    noise: float
    span: Span | None
    estimator: LeastSquares

    def lines(self, rows: Rows) -> Lines:
        """Return the residuals as linear functions of the unknown response of each added row."""
        direction = self.basis(rows.X)
        gain = 1 + row_norms(direction) ** 2
        outside = np.zeros(len(rows), dtype=bool)
        if self.span is not None:
            rest, departs = self.span.departure(rows.X)
            if self.estimator.ridge:
                gain += row_norms(rest) ** 2 / self.estimator.ridge
            else:
                outside = departs
        seen = np.full(len(rows), len(self.resid))
        mean = self.fit.predict(rows)
        noise = np.full(len(rows), self.noise)
        return Lines(self.rows, self.resid, noise, mean, gain, direction, outside, seen)
