"""Calibrating forecasts by a backtest, which is also called a rolling-origin evaluation.

At an origin t, the model is refitted to the first t values and forecasts H steps ahead. The score
of its forecast for step h is |error| / (base · growth(h)). The base is the model's own standard
error, or 1 if it has none. The growth is a smooth curve through the mean size of the errors at each
step, and is 1 where the standard errors do that job. The scores of all origins and steps are
pooled, because one step alone has too few. The half-width of a new forecast is its scale times the
⌈(1 - α)(N + 1)⌉-th smallest of the N scores.

The scores overlap in time and are not exchangeable with the future's, so there is no theorem.
"""

from dataclasses import dataclass

import numpy as np

from predreg._core.ranks import lower_rank
from predreg._core.types import Array, Index

# By default there is a refit at each time in the second half of the series, up to this many.
MOST_ORIGINS = 300
_GOLDEN_RATIO = (1 + 5**0.5) / 2


def choose_origins(nobs: int, count: int | None) -> Index:
    """Return the origins, each as the number of values that its refit is given.

    They are spread over the second half of the series. If it has too few, they reach further back.
    """
    available = nobs - nobs // 2
    count = min(available, MOST_ORIGINS) if count is None else count
    if count >= available:
        return np.arange(nobs - count, nobs)
    # One origin falls in each of `count` stretches of equal length. Its place in the stretch
    # varies, since a fixed stride could meet the same season every time.
    edges = nobs // 2 + np.arange(count + 1) * available // count
    places = np.arange(count) * _GOLDEN_RATIO % 1
    return np.asarray(edges[:-1] + (places * np.diff(edges)).astype(np.intp))


@dataclass(frozen=True)
class Backtest:
    """The forecasts of the refits, with a row for each origin and a column for each step.

    `se` holds the model's own standard errors, or is None if it has none.
    """

    origins: Index
    forecast: Array
    se: Array | None

    def outcomes(self, values: Array) -> Array:
        """Return the value that each forecast was for, or NaN beyond the end of the series."""
        steps = self.forecast.shape[1]
        padded = np.append(values, np.full(steps, np.nan))
        return np.asarray(padded[self.origins[:, None] + np.arange(steps)])


@dataclass(frozen=True)
class PooledScores:
    """The sorted scores of a backtest, and the factor that each step has in their scale."""

    scores: Array
    growth: Array

    def scale(self, base: Array) -> Array:
        return base * self.growth

    def quantile(self, alpha: Array) -> Array:
        """Return the conformal quantile for each alpha. With too few scores it is infinite."""
        count = len(self.scores)
        return np.asarray(np.append(self.scores, np.inf)[count - lower_rank(alpha, count)])

    def half_widths(self, base: Array, alpha: Array) -> Array:
        """Return the half-widths, with a row for each step and a column for each alpha."""
        quantile = self.quantile(alpha)
        is_finite = np.isfinite(quantile)
        finite = np.outer(self.scale(base), np.where(is_finite, quantile, 0))
        return np.where(is_finite, finite, np.inf)


def base_scale(forecast: Array, se: Array | None, cumulative: bool) -> Array:
    """Return the scale before its growth. For a total, standard errors are summed."""
    if se is None:
        return np.ones_like(forecast)
    return np.cumsum(se, axis=-1) if cumulative else se


def pooled_scores(backtest: Backtest, values: Array, cumulative: bool) -> PooledScores:
    """Return the scores of the single steps, or with `cumulative` those of the running totals."""
    errors = backtest.outcomes(values) - backtest.forecast
    base = base_scale(backtest.forecast, backtest.se, cumulative)
    if cumulative:
        errors = np.cumsum(errors, axis=1)
    # An error where the model was certain has an infinite score, unless it is 0 as well.
    with np.errstate(divide="ignore", invalid="ignore"):
        sizes = np.where(errors == 0, 0.0, np.abs(errors) / base)
    if backtest.se is None:
        growth = np.maximum.accumulate(_smoothed_means(sizes))
    elif cumulative:
        # A sum of standard errors overstates the error of a total, because errors partly cancel.
        growth = _smoothed_means(sizes)
    else:
        growth = np.ones(sizes.shape[1])
    scores = sizes / growth
    return PooledScores(np.sort(scores[~np.isnan(scores)]), growth)


def _smoothed_means(sizes: Array) -> Array:
    """Return a smooth curve through the mean size at each step.

    Its log is a parabola in the log of the step, fitted with the numbers of errors as weights. A
    straight line, which is a power of the step, covers too little at the first step of a total.
    """
    known = [column[np.isfinite(column)] for column in sizes.T]
    counts = np.array([len(column) for column in known])
    means = np.array([_winsorised_mean(column) for column in known])
    used = means > 0
    if not used.any():
        return np.ones(len(used))
    # A parabola cannot be trusted beyond the steps that it was fitted to.
    degree = min(2 if used[0] and used[-1] else 1, np.count_nonzero(used) - 1)
    log_steps = np.log(np.arange(1, len(used) + 1))
    log_means = np.log(means[used])
    curve = np.polynomial.polynomial.polyfit(
        log_steps[used], log_means, degree, w=np.sqrt(counts[used])
    )
    return np.asarray(np.exp(np.polynomial.polynomial.polyval(log_steps, curve)))


def _winsorised_mean(sizes: Array) -> float:
    """Return the mean with the largest tenth capped, so that one wild refit cannot sway it."""
    if not len(sizes):
        return 0.0
    cap = np.sort(sizes)[9 * len(sizes) // 10]
    return float(np.minimum(sizes, cap).mean())
