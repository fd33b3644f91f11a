"""A GLM with a fixed quadratic penalty, such as an additive model with given smoothing parameters.

The objective is Σ wᵢℓᵢ + ‖Rb‖²/2, where ℓ is half the unit deviance and R'R is the penalty matrix.
The rows of R act like further rows of data, whose responses are 0 and which are never held out. So
for squared loss this is `LeastSquares`, with its exact formulas for leaving rows out. For other
families, one Newton step leaves out a row, as in approximate.py.

X is the model's own basis, with any column of ones in it, so `Sample.intercept` is not consulted.
"""

from dataclasses import dataclass, replace

import numpy as np

from predreg._core.affine import Affine
from predreg._core.factor import factorise
from predreg._core.messages import compose, function, keyword
from predreg._core.types import Array, Index
from predreg._core.workers import Workers
from predreg._estimators.approximate import leave_one_out
from predreg._estimators.base import Estimator, Fit, HeldOut, leaves_one_out
from predreg._estimators.least_squares import LeastSquares
from predreg._estimators.linear import LinearFit, LinearFits
from predreg._estimators.losses import FamilyLoss, Loss, SquaredLoss
from predreg._estimators.newton import Objective, Point, minimise
from predreg._estimators.penalty import DiagonalPenalty
from predreg._estimators.sample import Rows, Sample

_REMEDY = compose("Use {exact}, or {cv}.", exact=keyword("loo", "exact"), cv=function("CVPlus"))


def square_root(matrix: Array) -> Array:
    """Return R with R'R equal to a positive semi-definite matrix, and a row for each rank."""
    values, vectors = np.linalg.eigh(matrix)
    is_kept = values > len(values) * np.finfo(float).eps * values.max(initial=0.0)
    return np.asarray((vectors[:, is_kept] * np.sqrt(values[is_kept])).T)


@dataclass(frozen=True, eq=False)
class QuadraticPenalty(Estimator):
    """The estimator with the penalty ‖root·b‖²/2.

    `takes_steps` says whether single rows are left out of a family's fit by a Newton step, rather
    than by refits.
    """

    root: Array
    family: FamilyLoss | None = None
    takes_steps: bool = True

    @property
    def _loss(self) -> Loss:
        return SquaredLoss() if self.family is None else self.family

    def _with_penalty_rows(self, sample: Sample, y: Array) -> Sample:
        rows = sample.rows
        count = len(self.root)
        weight = None if rows.weight is None else np.append(rows.weight, np.ones(count))
        stacked = Rows(np.vstack([rows.X, self.root]), weight=weight)
        return Sample(stacked, np.append(y, np.zeros(count)), intercept=False)

    def _fit(self, sample: Sample, start: Fit | None = None) -> LinearFit:
        if self.family is None:
            return LeastSquares()._fit(self._with_penalty_rows(sample, sample.net_y))
        to_b, penalty = self._diagonal_form(sample)
        return LinearFit(_linear(to_b @ self._minimiser(sample, to_b, penalty)), self.family)

    def _diagonal_form(self, sample: Sample) -> tuple[Array, DiagonalPenalty]:
        """Return the map to b from coordinates in which the penalty is diagonal, and that penalty.

        X'WX + R'R is the identity in them (Demmler and Reinsch), so they are well conditioned.
        """
        rows = self._with_penalty_rows(sample, sample.y).rows
        to_b = factorise(rows.X, False, rows.weight).basis.matrix
        penalised = self.root @ to_b
        values, vectors = np.linalg.eigh(penalised.T @ penalised)
        return to_b @ vectors, DiagonalPenalty(np.maximum(values, 0.0))

    def _minimiser(self, sample: Sample, to_b: Array, penalty: DiagonalPenalty) -> Array:
        assert self.family is not None
        rows = sample.rows
        columns = rows.X @ to_b
        weight = np.ones(len(rows)) if rows.weight is None else rows.weight
        offset = rows.plus_offset(np.zeros(len(rows)))
        # The search starts from the fit to a constant mean. In these coordinates, that is a sum.
        low, high = self.family.limits
        mean = np.clip(np.average(sample.y, weights=weight), low + 1e-8, high - 1e-8)
        start = (weight * (self.family.family.link(mean) - offset.mean())) @ columns
        objective = Objective(columns, sample.y, offset, False, self.family, penalty, rows.weight)
        return minimise(objective, [Point(0.0, start)]).b

    def _hold_out(self, sample: Sample, fold: Index, workers: Workers) -> HeldOut:
        if self.family is None:
            stacked = self._with_penalty_rows(sample, sample.net_y)
            never = np.full(len(self.root), -1)
            held = LeastSquares()._hold_out(stacked, np.append(fold, never), workers)
            return replace(held, resid=held.resid[: len(sample)])
        if not (self.takes_steps and leaves_one_out(fold)):
            return super()._hold_out(sample, fold, workers)
        to_b, penalty = self._diagonal_form(sample)
        fit = LinearFit(_linear(self._minimiser(sample, to_b, penalty)), self.family)
        turned = Sample(replace(sample.rows, X=sample.rows.X @ to_b), sample.y, intercept=False)
        same = replace(self, root=np.diag(np.sqrt(penalty.ridge)))
        held = leave_one_out(same, penalty, turned, fit, fold, workers, _REMEDY)
        assert isinstance(held.fits, LinearFits)
        fit = LinearFit(_linear(to_b @ fit.line.matrix), self.family)
        basis = _linear(to_b @ held.fits.basis.matrix)
        return replace(held, fit=fit, fits=LinearFits(fit, basis, held.fits.steps))


def _linear(matrix: Array) -> Affine:
    return Affine(np.zeros(len(matrix)), matrix, np.zeros(matrix.shape[1:]))
