"""Rounding error, and keeping it from deciding whether a response is covered.

With tied or discrete responses a bound often equals a possible value exactly. Computed as
5.999999999999999, it would lose all the probability that sits at 6. A bound is a sum of terms as
large as the responses, so its error follows their size, even where the bound and the width are 0.
"""

import numpy as np

from predreg._core.types import EPS, Array, Bounds

# What a fit may lose, as a share of how far its responses vary.
_RELATIVE = 1e-12
# Unless a fit mixes all responses, one that is this many times the typical size is set aside.
_GROSS = 1e3
_LARGEST = 1e300


def residual_noise(spread: Array | float, level: Array | float) -> Array:
    """The rounding error of residuals, for responses that vary by `spread` around `level`."""
    return np.asarray(_RELATIVE * spread + 2 * EPS * np.abs(level))


def fit_noise(y: Array, fitted: Array, *, centred: bool, mixing: bool, terms: float) -> float:
    """The rounding error of a fit's predictions and residuals.

    A `centred` fit loses no digits to a level that all responses share. In a `mixing` fit, such as
    a linear one, each response has a part in each prediction; a tree keeps an outlier to itself.
    `terms` is the size of what a prediction adds up, which with collinear columns dwarfs the sum.
    """
    low = min(y.min(), fitted.min())
    high = max(y.max(), fitted.max())
    if not mixing:
        some = y[:: len(y) // 10_000 + 1]
        some = some if np.ptp(some) else y
        gaps = np.abs(some - (centre := np.median(some)))
        reach = _GROSS * np.median(gaps[gaps > 0]) if gaps.any() else 0.0
        low = max(low, centre - reach)
        high = min(high, centre + reach)
    level = max(abs(low), abs(high))
    # A centred linear fit adds the level once, at the end. Others sum it up row by row.
    level, spread = level * (0.5 if mixing else 8), high - low if centred else level
    return float(residual_noise(spread, level + 32 * terms))


def rounded_outward(
    lower: Array, upper: Array, centre: Array | float, noise: Array | float
) -> Bounds:
    """Bounds moved out by the `noise` of the fit, and by the error of their own sums."""

    def margin(bound: Array) -> Array:
        error: Array = np.abs(bound - centre)
        error *= _RELATIVE
        error += 2 * EPS * np.abs(bound)
        error += noise
        np.fmin(error, _LARGEST, out=error)  # An infinite bound stays as it is.
        return error

    return lower - margin(lower), upper + margin(upper)
