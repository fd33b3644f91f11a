"""An estimator that works on a model's own basis, such as its splines, and not on predreg's X."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from predreg._core.types import Array, Index
from predreg._core.workers import Workers
from predreg._estimators.base import Estimator, Fit, HeldOut, HeldOutFits, PredictionDeltas
from predreg._estimators.losses import Loss
from predreg._estimators.sample import Rows, Sample

# A basis turns rows into those of the model. Their X includes any column of ones.
Basis = Callable[[Rows], Rows]


@dataclass(frozen=True)
class BasisFit(Fit):
    fit: Fit
    basis: Basis

    def predict(self, rows: Rows) -> Array:
        return self.fit.predict(self.basis(rows))


@dataclass(frozen=True)
class BasisFits:
    fits: HeldOutFits
    basis: Basis

    @property
    def rows_at_once(self) -> int:
        return self.fits.rows_at_once

    def deltas(self, rows: Rows, mean: Array) -> PredictionDeltas:
        return self.fits.deltas(self.basis(rows), mean)

    def member(self, k: int) -> Fit:
        return BasisFit(self.fits.member(k), self.basis)


@dataclass(frozen=True, eq=False, repr=False)
class OnBasis(Estimator):
    """An estimator, with its own way of holding rows out, on the rows that `basis` makes.

    `weight` has the model's own weight for each training row, if those are not among the rows.
    """

    estimator: Estimator
    basis: Basis
    title: str
    weight: Array | None = None

    def __repr__(self) -> str:
        return self.title

    @property
    def _loss(self) -> Loss:
        return self.estimator._loss

    def _expanded(self, sample: Sample) -> Sample:
        weight = sample.rows.weight if self.weight is None else self.weight[sample.rows.position]
        return Sample(replace(self.basis(sample.rows), weight=weight), sample.y, intercept=False)

    def _fit(self, sample: Sample, start: Fit | None = None) -> BasisFit:
        return BasisFit(self.estimator._fit(self._expanded(sample)), self.basis)

    def _hold_out(self, sample: Sample, fold: Index, workers: Workers) -> HeldOut:
        held = self.estimator._hold_out(self._expanded(sample), fold, workers)
        assert held.fits is not None
        fit = BasisFit(held.fit, self.basis)
        return replace(held, fit=fit, fits=BasisFits(held.fits, self.basis))
