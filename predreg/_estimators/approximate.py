"""Approximate leave-one-out fits for a penalised GLM (Cong and Liu 2025).

Refitting n times is slow. Instead, the fit without row i is approximated by one Newton step from
the fit to all rows, and one factorisation of the Hessian gives all n steps.

One step is not always enough, so there are three safeguards. A row that has no step is refitted.
The error of a long step is estimated from a second step, and the row is refitted if that error is
too large. Finally, a few of the remaining rows are refitted as a check, and the user is warned if
the results disagree.
"""

from functools import cached_property, partial

import numpy as np

from predreg._core.affine import Affine
from predreg._core.blocks import blocks, row_norms
from predreg._core.errors import FitError, warn
from predreg._core.factor import factorise
from predreg._core.messages import compose, function, glm_keyword
from predreg._core.types import Array, Index, Mask
from predreg._core.workers import Workers
from predreg._estimators.base import ApproximationCheck, Estimator, Fit, HeldOut, in_fold_order
from predreg._estimators.linear import LinearFit, LinearFits
from predreg._estimators.losses import Loss
from predreg._estimators.newton import BARRIERS
from predreg._estimators.penalty import DiagonalPenalty, Penalty
from predreg._estimators.sample import Sample

# This many rows are refitted as a check. Above _MANY_ROWS rows the steps are tiny, and only one row
# is checked.
_CHECKED_ROWS = 3
_MANY_ROWS = 50_000
# The check warns if an error exceeds this share of the mean absolute held-out residual.
_LARGE_ERROR = 0.25
# If a row's slack, 1 - leverage, is below this, its step is close to 0/0 and it is refitted.
_LEAST_SLACK = 1e-6
# A step is unsafe if a second step would change the row's residual by more than _UNSAFE_SHARE of a
# typical residual, or its linear predictor by more than _UNSAFE_MOVE of the loss's `bend_length`. A
# change of that size is called one tolerance.
_UNSAFE_SHARE = 0.1
_UNSAFE_MOVE = 0.15
# If a step is longer than this many tolerances, its estimated error is scaled up in proportion.
_TRUSTED_LENGTH = 4
# The Hessian says little if the loss is flat at some rows and is curved at fewer than _CURVED rows
# for each coefficient. Every row is then refitted, provided that there are at most _FEW_ROWS.
_CURVED = 4
_FEW_ROWS = 1000
# A second step costs a pass over all n rows. Every long step gets one, and so do the
# (_SPARE_WORK // n) longest steps even if they are short.
_SPARE_WORK = 2**14
_REMEDY = compose(
    "Use {exact}, a larger ridge, or {cv}.",
    exact=glm_keyword("loo", "exact"),
    cv=function("CVPlus"),
)


def leave_one_out(
    estimator: Estimator,
    penalty: Penalty,
    sample: Sample,
    fit: LinearFit,
    fold: Index,
    workers: Workers,
    remedy: str = _REMEDY,
) -> HeldOut:
    """Return the approximate leave-one-out fits, with exact refits for the unsafe rows.

    `fit` is the estimator's fit to the whole sample, and every row must be a fold of its own.
    `remedy` is the advice that ends the warning if the approximation proves poor.
    """
    newton = NewtonSteps(sample, fit, estimator._loss, penalty)
    resid = newton.resid.copy()
    refitted = newton.undefined.copy()
    rows = np.flatnonzero(refitted).tolist()
    refits = estimator._refit(sample, fold, fold[refitted], fit, resid, workers)

    risk = newton.risks()
    unsafe = np.flatnonzero(risk > 1).tolist()
    refit_row = partial(_refit_if_possible, estimator, sample, fit)
    failed_refits = 0
    for row, (refit, residual) in zip(unsafe, workers.map(refit_row, unsafe), strict=True):
        # A refit may not exist, as under separation. The row then keeps its step, which at least
        # goes in the right direction.
        if refit is None:
            failed_refits += 1
            continue
        rows.append(row)
        refits.append(refit)
        resid[row] = residual
        refitted[row] = True

    steps = newton.steps(slice(None))
    steps[refitted] = 0.0
    steps = in_fold_order(steps, fold)
    fits = LinearFits(fit, newton.basis, steps).with_refits(fold[rows], refits)
    if refitted.all():
        return HeldOut(fit, fits, resid)

    count = _CHECKED_ROWS if len(sample) <= _MANY_ROWS else 1
    checked = _most_doubtful(np.flatnonzero(~refitted), risk, newton.lengths, count)
    errors = [np.inf] if failed_refits else [abs(refit_row(row)[1] - resid[row]) for row in checked]
    check = ApproximationCheck(len(checked), float(max(errors)), float(np.abs(resid).mean()))
    _warn_if_poor(check, sample, remedy)
    return HeldOut(fit, fits, resid, check)


def _refit_if_possible(
    estimator: Estimator, sample: Sample, fit: Fit, row: int
) -> tuple[Fit | None, float]:
    """Return the fit without the row and the row's residual, or (None, inf) if the fit fails."""
    try:
        refit, _, resid = estimator._fit_without(sample, np.arange(len(sample)), fit, row)
    except FitError:
        return None, np.inf
    return refit, float(resid[0])


def _largest(values: Array, count: int) -> Index:
    """Return the indices of the `count` largest values, in no particular order."""
    if count >= len(values):
        return np.arange(len(values))
    return np.argpartition(-values, count)[:count]


def _most_doubtful(rows: Index, risk: Array, lengths: Array, count: int) -> list[int]:
    """Return the `count` rows of greatest risk among `rows`.

    Rows whose risk was not estimated come after the others, with the longest steps first.
    """
    doubt = np.where(risk > 0, risk, -1 / (1 + lengths))
    return [int(row) for row in rows[_largest(doubt[rows], count)]]


def _warn_if_poor(check: ApproximationCheck, sample: Sample, remedy: str) -> None:
    error = check.largest_error
    typical = check.typical_residual
    if error > _LARGE_ERROR * typical + 1e-9 * np.abs(sample.y).max():
        found = f"differ by up to {error:.3g}" if error < np.inf else "do not all exist"
        warn(
            f"Approximate leave-one-out is poor here: refits of the {check.rows} most doubtful "
            f"rows {found}, while the mean absolute residual is {typical:.3g}. " + remedy
        )


class NewtonSteps:
    """The leave-one-out steps of Cong and Liu's equation (2.13), with estimates of their errors.

    Let zᵢ be row i in coordinates where the Hessian is the identity, and let ℓ'ᵢ and ℓ''ᵢ be the
    derivatives of its loss. Leaving out row i moves the fit by

        zᵢ ℓ'ᵢ / (1 - ‖zᵢ‖² ℓ''ᵢ).

    There are at most n coordinates, however many columns there are. With a lasso, a step changes
    only the coefficients that are not 0.

    Attributes
    ----------
    basis : the map from a row to its coordinates
    resid : (n,) array of approximate held-out residuals
    undefined : (n,) mask of the rows that have no usable step, and must be refitted
    lengths : (n,) array, how far each step moves its own row's prediction, in tolerances
    """

    def __init__(self, sample: Sample, fit: LinearFit, loss: Loss, penalty: Penalty) -> None:
        self._sample = sample
        self._fit = fit
        self._loss = loss
        self._penalty = penalty
        self._b = fit.line.matrix
        self._predictor = fit.predictor(sample.rows)
        self._y = (
            sample.y if fit.family is None else fit.family.with_barrier(sample.y, BARRIERS[-1])
        )
        derivatives = loss.derivatives(self._y, self._predictor).times(sample.rows.weight)
        self._slope, curvature, fallback = derivatives
        self._weights = np.where(curvature >= 0, curvature, fallback)
        self._whiten()
        flat = self._weights == 0
        if flat.any() and self._norms.max() * fallback.max() > 1e10:
            # The Hessian is singular. Rounding error would send every step along its null space.
            self._weights[flat] = 1e-8 * fallback.max()
            self._whiten()

        slack = 1 - self._norms * self._weights
        self._slack = np.maximum(slack, _LEAST_SLACK)
        self._pull = self._slope / self._slack
        self._held_out = self._predictor + self._norms * self._pull
        self.undefined: Mask = slack < _LEAST_SLACK
        if len(slack) <= _FEW_ROWS and np.count_nonzero(~flat) < _CURVED * self._rows.shape[1]:
            self.undefined |= flat.any()
        if fit.family is not None:
            self.undefined |= ~fit.family.valid(self._held_out)
        self.resid = sample.y - fit.mean(self._held_out)
        self._tolerance = self._tolerated_error()
        self.lengths = self._in_tolerances(self._predictor, self._held_out)

    def _whiten(self) -> None:
        """Find coordinates in which the Hessian is the identity, and express the rows in them."""
        sample = self._sample
        origin = self._fit.line.origin
        bends = self._penalty.curvature(self._b)
        if isinstance(self._penalty, DiagonalPenalty):
            weighted = np.sqrt(self._weights)[:, None] * sample.rows.X
            self.basis = factorise(np.vstack([weighted, np.diag(np.sqrt(bends))]), False).basis
            self._rows = self.basis(sample.rows.X)
            self._norms = row_norms(self._rows) ** 2
            return
        active = (self._b != 0) | (not self._penalty.lasso)
        # In these units the penalty's Hessian is the identity, or 0.
        units = np.where(bends > 0, bends, 1.0) ** -0.5 * active
        factors = factorise((sample.rows.X - origin) * units, sample.intercept)
        factors = factors.penalised(float(bends.any()), self._weights)
        matrix = factors.basis.matrix * units[:, None]
        self.basis = Affine(origin, matrix, factors.basis.at(0 * origin))
        self._rows = factors.rows
        self._norms = np.einsum("ij,ij->i", factors.rows, factors.rows)

    def _tolerated_error(self) -> float:
        """Return the error that is tolerated in a held-out residual.

        It is a share of the typical held-out residual. Each residual is capped by a multiple of the
        in-sample one, so that wild steps cannot inflate the tolerance.
        """
        y = self._sample.y
        in_sample = np.abs(y - self._fit.mean(self._predictor))
        typical = np.minimum(np.abs(self.resid), 2 * in_sample / self._slack.mean()).mean()
        return float(_UNSAFE_SHARE * typical + 1e-12 * np.abs(y).max() + 1e-300)

    def _in_tolerances(self, before: Array, after: Array) -> Array:
        """Return the size of each row's change of linear predictor, measured in tolerances."""
        change = np.abs(self._fit.mean(after) - self._fit.mean(before))
        size = change / np.maximum(self._tolerance, 1e-200 * change)
        if (bend_length := self._loss.bend_length) is not None:
            size = np.maximum(size, np.abs(after - before) / (_UNSAFE_MOVE * bend_length))
        return np.asarray(size)

    def steps(self, rows: Index | slice) -> Array:
        """Return the step for leaving out each of these rows, in the coordinates of `basis`."""
        return np.asarray(self._rows[rows] * self._pull[rows, None])

    def risks(self) -> Array:
        """Return the estimated error of each row's step, in tolerances.

        A risk above 1 means that the step is unsafe. The risk is 0 for a row that was not examined,
        because its step is short or undefined.
        """
        count = len(self.resid)
        examined = self.lengths > 0.5
        examined[_largest(self.lengths, _SPARE_WORK // count)] = True
        rows = np.flatnonzero(examined & ~self.undefined)
        risk = np.zeros(count)
        for block in blocks(len(rows), max(count, len(self._b))):
            part = rows[block]
            with np.errstate(all="ignore"):
                start = self._held_out[part]
                risk[part] = self._in_tolerances(start, start + self._second_moves(part))
        # A second step reuses the Hessian, so it understates the error of a long first step.
        risk *= np.maximum(self.lengths / _TRUSTED_LENGTH, 1.0)
        return np.where(np.isnan(risk), np.inf, risk)

    def _second_moves(self, rows: Index) -> Array:
        """Return how far a second step, with the same Hessian, would move each row's predictor."""
        steps = self.steps(rows)
        own = (np.arange(len(rows)), rows)
        moves = steps @ self._rows.T
        moves[own] = 0.0
        predictors = (self._predictor + moves).ravel()
        responses = np.tile(self._y, len(rows))
        slopes = self._loss.derivatives(responses, predictors).slope
        if (family := self._fit.family) is not None and family.restricted:
            slopes[np.isinf(family.values(responses, predictors))] = np.nan
        slopes = slopes.reshape(moves.shape)
        if (weight := self._sample.rows.weight) is not None:
            slopes *= weight

        # The first step made the gradient of the quadratic model 0. The gradient that remains is
        # the part that this model missed.
        penalty = self._penalty
        b = self._b
        changes = steps @ self.basis.matrix.T
        missed = (slopes - self._slope - self._weights * moves) @ self._rows
        missed_penalty = penalty.slope(b + changes) - penalty.slope(b)
        missed += (missed_penalty - penalty.curvature(b) * changes) @ self.basis.matrix
        second = -np.einsum("ij,ij->i", missed, self._rows[rows]) / self._slack[rows]
        if penalty.lasso:
            slopes[own] = 0.0
            # Each column's move is estimated separately, so the moves cannot be trusted to cancel.
            # Their absolute values are added.
            second = np.abs(second) + self._dropping_columns(rows, b + changes)
            second += self._admitting_columns(rows, slopes)
        return np.asarray(second)

    def _dropping_columns(self, rows: Index, stepped: Array) -> Array:
        """Return how far each row would move if the coefficients that changed sign were set to 0.

        `stepped` holds the coefficients after each row's first step.
        """
        slack = self._slack[rows, None]
        weights = self._weights[rows, None]
        influence = self._rows[rows] @ self.basis.matrix.T
        variance = row_norms(self.basis.matrix) ** 2 + weights * influence**2 / slack
        moves = -stepped * influence / slack / variance
        return np.asarray(np.where(stepped * self._b < 0, np.abs(moves), 0.0).sum(axis=1))

    @cached_property
    def _idle_columns(self) -> tuple[Array, Array]:
        """The columns that the lasso left out, and their parts that the others do not explain."""
        columns = (self._sample.rows.X - self.basis.origin)[:, self._b == 0]
        explained = self._rows @ (self._rows.T @ (self._weights[:, None] * columns))
        return columns, columns - explained

    def _admitting_columns(self, rows: Index, slopes: Array) -> Array:
        """Return how far each row would move if the lasso admitted the columns that it should.

        A column should enter once its gradient exceeds the lasso's weight. `slopes` holds ℓ' at
        every training row after the first step of each of `rows`.
        """
        columns, unexplained = self._idle_columns
        slack = self._slack[rows, None]
        weights = self._weights[rows, None]
        gradient = slopes @ columns
        lasso = self._penalty.lasso * (1 + 1e-8)
        excess = gradient - np.clip(gradient, -lasso, lasso)
        curvature = self._weights @ (unexplained * columns) + self._penalty.curvature(np.zeros(1))
        curvature = curvature - weights * unexplained[rows] ** 2 / slack
        moves = -excess * unexplained[rows] / slack / curvature
        return np.asarray(np.where(excess != 0, np.abs(moves), 0.0).sum(axis=1))
