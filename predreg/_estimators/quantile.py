"""Linear quantile regression, smoothed as by He, Pan, Tan and Zhou (2023).

The pinball loss is convolved with a Gaussian kernel. That gives it a second derivative, so Newton's
method and approximate leave-one-out apply. The bandwidth shrinks as rows are added, and the fit
tends to the unsmoothed one.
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

# One Newton step is not enough if the tail beyond the quantile has fewer rows than this for each
# coefficient. Every row is then refitted.
_TAIL_ROWS = 2
# The weight ε of the squared residual in the loss. It is far above rounding error, and far too
# small to matter wherever the pinball loss has a clear minimum.
_TIE_BREAK = 1e-8


def _density(t: Array) -> Array:
    """Return the standard normal density φ(t), with t² capped to avoid underflow."""
    return np.asarray(np.exp(np.minimum(t * t, 1400) / -2) / np.sqrt(2 * np.pi))


@dataclass(frozen=True)
class SmoothedPinball(SquaredLoss):
    """The pinball loss for the quantile τ = `level`, smoothed with the bandwidth h = `width`.

    With t = (y - η)/h, the loss is h·φ(t) + (y - η)(τ - Φ(-t)) + εht²/2. The last term breaks
    ties. Without it, the 0.8 quantile of five rows could lie anywhere between the two largest, and
    rounding error would choose.
    """

    level: float
    width: float

    @property
    def name(self) -> str:
        return f"quantile {self.level:g}"

    @property
    def precision(self) -> float:
        return 1e-6 * self.width

    @property
    def extra_curvature(self) -> float:
        return _TIE_BREAK / self.width

    def values(self, y: Array, predictor: Array) -> Array:
        from scipy.special import ndtr

        t = (y - predictor) / self.width
        pinball = _density(t) + t * (self.level - ndtr(-t))
        return np.asarray(self.width * (pinball + _TIE_BREAK * t * t / 2))

    def derivatives(self, y: Array, predictor: Array) -> Derivatives:
        from scipy.special import ndtr

        t = (y - predictor) / self.width
        slope = ndtr(-t) - self.level - _TIE_BREAK * t
        # Beyond 7 bandwidths the kernel's curvature is negligible, and the row counts as flat.
        curvature = np.where(np.abs(t) < 7, _density(t) / self.width, 0.0)
        return Derivatives(slope, curvature, 0.4 / self.width / (1 + np.abs(t)))


@dataclass(frozen=True, repr=False)
class SmoothedQuantile(Estimator):
    """Linear regression for the quantile τ = `level`, with a bandwidth chosen from the data."""

    level: float

    def __repr__(self) -> str:
        return f"the linear {self.level:g} quantile"

    def _fit(self, sample: Sample, start: Fit | None = None) -> LinearFit:
        # `start` is ignored. The loss can be nearly flat around its minimum, and a start that has
        # seen other rows would let those rows decide where the search stops.
        smoothed, guess = self._smoothed(sample, *LeastSquares()._fit_and_rank(sample))
        return guess if smoothed is None else smoothed._fit(sample, guess)

    def _smoothed(
        self, sample: Sample, fit: LinearFit, rank: int
    ) -> tuple[PenalizedGLM | None, LinearFit]:
        """Return a GLM whose bandwidth suits these rows, and a fit from which to start it.

        `fit` is the least-squares fit, and `rank` is the rank of its design. If that fit is exact,
        it is every quantile already, and the result is (None, fit).
        """
        resid = sample.y - fit.predict(sample.rows)
        # This is the median absolute deviation, scaled to estimate a normal standard deviation.
        deviation = 1.4826 * np.median(np.abs(resid - np.median(resid)))
        # That deviation can be 0 if most responses are equal, so it is given a floor.
        deviation = max(deviation, 0.1 * np.abs(resid).mean())
        if deviation <= 1e-10 * np.ptp(sample.y) + 1e-14 * np.abs(sample.y).max():
            return None, fit
        n = len(sample)
        loss = SmoothedPinball(self.level, float(deviation * ((rank + np.log(n)) / n) ** 0.4))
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
