"""Linear quantile regression, smoothed as by He, Pan, Tan and Zhou (2023).

The pinball loss is convolved with a Gaussian kernel, so Newton's method and approximate
leave-one-out apply. The width shrinks as rows are added, and the fit tends to the unsmoothed one.
"""

from dataclasses import dataclass

import numpy as np

from predreg._core.affine import Affine
from predreg._core.messages import function
from predreg._core.types import Array, Index
from predreg._core.workers import Workers
from predreg._estimators.approximate import leave_one_out
from predreg._estimators.base import Estimator, Fit, HeldOut, leaves_one_out
from predreg._estimators.deviances import Derivatives
from predreg._estimators.glm import PenalizedGLM
from predreg._estimators.least_squares import LeastSquares
from predreg._estimators.linear import LinearFit
from predreg._estimators.losses import SquaredLoss
from predreg._estimators.penalty import Penalty
from predreg._estimators.sample import Sample

# With fewer rows than this in the tail for each coefficient, one Newton step is not enough.
_TAIL_ROWS = 2


def _density(t: Array) -> Array:
    return np.asarray(np.exp(np.minimum(t * t, 1400) / -2) / np.sqrt(2 * np.pi))


@dataclass(frozen=True)
class SmoothedPinball(SquaredLoss):
    """With t = (y - η)/h, the loss is h·φ(t) + (y - η)(τ - Φ(-t))."""

    level: float
    width: float

    @property
    def name(self) -> str:
        return f"quantile {self.level:g}"

    @property
    def precision(self) -> float:
        return 1e-6 * self.width

    def values(self, y: Array, predictor: Array) -> Array:
        from scipy.special import ndtr

        t = (y - predictor) / self.width
        return np.asarray(self.width * (_density(t) + t * (self.level - ndtr(-t))))

    def derivatives(self, y: Array, predictor: Array) -> Derivatives:
        from scipy.special import ndtr

        t = (y - predictor) / self.width
        # Where the loss is all but straight, it counts as straight.
        curvature = np.where(np.abs(t) < 7, _density(t) / self.width, 0.0)
        return Derivatives(ndtr(-t) - self.level, curvature, 0.4 / self.width / (1 + np.abs(t)))


@dataclass(frozen=True, repr=False)
class SmoothedQuantile(Estimator):
    level: float

    def __repr__(self) -> str:
        return f"the linear {self.level:g} quantile"

    def _fit(self, sample: Sample, start: Fit | None = None) -> LinearFit:
        # A loss with straight parts has many minimisers, and a start that saw other rows would
        # choose among them.
        smoothed, guess = self._smoothed(sample, *LeastSquares()._fit_and_rank(sample))
        return guess if smoothed is None else smoothed._fit(sample, guess)

    def _smoothed(
        self, sample: Sample, fit: LinearFit, rank: int
    ) -> tuple[PenalizedGLM | None, LinearFit]:
        """Return the estimator with its bandwidth for these rows, and a first guess.

        `fit` is that of least squares. If it is exact, there is no estimator to return.
        """
        resid = sample.y - fit.predict(sample.rows)
        spread = 1.4826 * np.median(np.abs(resid - np.median(resid)))
        # Most residuals are equal if most responses are.
        spread = max(spread, 0.1 * np.abs(resid).mean())
        if spread <= 1e-10 * np.ptp(sample.y) + 1e-14 * np.abs(sample.y).max():
            return None, fit
        n = len(sample)
        loss = SmoothedPinball(self.level, float(spread * ((rank + np.log(n)) / n) ** 0.4))
        line = fit.line
        rise = np.quantile(resid, self.level) * sample.intercept
        return PenalizedGLM(loss), LinearFit(Affine(line.origin, line.matrix, line.shift + rise))

    def _hold_out(self, sample: Sample, fold: Index, workers: Workers) -> HeldOut:
        if not leaves_one_out(fold):
            return super()._hold_out(sample, fold, workers)
        mean, rank = LeastSquares()._fit_and_rank(sample)
        in_tail = len(sample) * min(self.level, 1 - self.level)
        if in_tail < _TAIL_ROWS * (rank + (not sample.intercept)):
            return super()._hold_out(sample, fold, workers)
        smoothed, guess = self._smoothed(sample, mean, rank)
        if smoothed is None:
            return LeastSquares()._hold_out(sample, fold, workers)
        fit = smoothed._fit(sample, guess)
        remedy = "Use " + function("CVPlus") + "."
        return leave_one_out(smoothed, Penalty(), sample, fit, fold, workers, remedy)
