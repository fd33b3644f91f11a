"""Least squares and ridge regression, with every held-out fit from one factorisation."""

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
from predreg._estimators.base import Estimator, Fit, HeldOut, in_fold_order, leaves_one_out
from predreg._estimators.linear import LinearFit, LinearFits
from predreg._estimators.sample import Rows, Sample

# Where 1 - leverage is below the first, the plain formulas lose digits. Below the second, so do
# the careful ones, and the row is refitted.
_CAREFUL = 1e-3
_HOPELESS = 1e-10


@dataclass(frozen=True, init=False, repr=False)
class LeastSquares(Estimator):
    """Minimise ‖y - b₀ - Xb‖² + ridge·‖b‖².

    The intercept is not penalised. Where the data do not determine b, it is the shortest that
    fits, so collinear columns and more columns than rows are both legal.

    Parameters
    ----------
    ridge : float, at least 0
        Applies to the columns as they are; they are not standardised.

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
        if leaves_one_out(fold):
            steps, resid, unsafe = solution.leave_one_out()
            steps = in_fold_order(steps, fold)
            labels = fold[unsafe]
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
    """A least-squares fit in whitened coordinates: row i is qᵢ, and its leverage hᵢ = ‖qᵢ‖².

    With weights, rows, responses and residuals here are multiplied by `root`.
    """

    def __init__(self, sample: Sample, ridge: float) -> None:
        self.sample = sample
        self.ridge = ridge
        row_weights = sample.rows.weight
        self.root = 1.0 if row_weights is None else np.sqrt(row_weights)
        self.plain = factorise(sample.rows.X, sample.intercept, row_weights)
        self.factors = self.plain.penalised(ridge)
        y = sample.net_y
        level = float(np.median(y[:3])) if sample.intercept else 0.0
        self.y = (y - level) * self.root
        weights = self.y @ self.factors.rows
        self.resid = self.y - self.factors.rows @ weights
        self.fit = LinearFit(self.factors.basis.then(weights, level))
        if row_weights is not None and row_weights.min() < 1e-6 * row_weights.max():
            # The coordinates of a light row may be accurate only beside those of the heavy ones.
            self.resid = (y - self.fit.line(sample.rows.X)) * self.root

    def leave_one_out(self) -> tuple[Array, Array, Index]:
        """(steps, held-out residuals, rows that must be refitted). Uses up the factorisation.

        By Sherman-Morrison, μ₋ᵢ(x) = μ(x) - rᵢ w·qᵢ with rᵢ = eᵢ / (1 - hᵢ).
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
        """rᵢ without cancellation, and whether it can be trusted.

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
        """(steps, held-out residuals, folds that must be refitted).

        By Woodbury, leaving out the rows Q with residuals e moves the fit by -(I - Q'Q)⁻¹Q'e.
        """
        count = fold.max() + 1
        rank = self.factors.rows.shape[1]
        steps = np.zeros((count, rank))
        resid = np.full(len(fold), np.nan)
        # The SVD behind a span leaves the rows orthonormal to more digits than Cholesky does.
        unsafe = []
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
        """The step for a fold that alone determines some directions; None if it cannot be trusted.

        Woodbury's formula holds in the other directions. Along the lost ones, the coefficients
        are then made as short as can be.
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
    scaled = np.abs(directions) * scale
    largest = scaled.max(axis=1, keepdims=True, initial=0.0)
    return np.where(scaled < NEGLIGIBLE * largest, 0.0, directions)


def _stand_alone(sample: Sample, plain: Factorisation, own: Any, directions: Array) -> Mask:
    """Whether all rows but its own are level along each direction, as for a category seen once.

    `own` picks those rows out of a (rows, directions) array.
    A gross outlier also has a leverage of almost 1, but without it the other rows still vary.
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
