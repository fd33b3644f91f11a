"""Estimates of rounding error, which keep it from deciding whether a response is covered.

With tied or discrete responses, a bound often equals a possible response exactly. If an upper bound
of 6 is computed as 5.999999999999999, the interval loses all the probability that sits at 6. So
bounds are moved outward by their rounding error, which the code calls `noise`.

A bound is a sum of terms as large as the responses. Its error therefore depends on the size of the
responses, even where the bound and the width are 0.
"""

import numpy as np

from predreg._core.types import EPS, Array, Bounds

# The rounding error allowed for in a fit, as a share of how much its responses vary.
_RELATIVE = 1e-12
# A response this many times further from the median than is typical counts as an outlier. It is
# ignored unless the fit mixes all responses.
_GROSS = 1e3
_LARGEST = 1e300


def residual_noise(variation: Array | float, magnitude: Array | float) -> Array:
    """Return the rounding error of residuals, for responses within `variation` of `magnitude`."""
    return np.asarray(_RELATIVE * variation + 2 * EPS * np.abs(magnitude))


def fit_noise(y: Array, fitted: Array, *, centred: bool, mixing: bool, terms: float) -> float:
    """Return the rounding error of a fit's predictions and residuals.

    Parameters
    ----------
    y, fitted : (n,) arrays
        The responses and the fitted values.
    centred : bool
        Whether the fit centres the responses, and so loses no digits to an offset that they share.
    mixing : bool
        Whether every response contributes to every prediction, as in a linear fit. In a tree, by
        contrast, an outlier affects only its own leaf.
    terms : float
        The size of the terms that a prediction adds up. With collinear columns they can be far
        larger than their sum.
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
    magnitude = max(abs(low), abs(high))
    variation = high - low if centred else magnitude
    # A centred linear fit adds the responses' offset once, at the end. Other fits sum it row by
    # row, which loses more digits.
    magnitude = magnitude * (0.5 if mixing else 8)
    return float(residual_noise(variation, magnitude + 32 * terms))


def rounded_outward(
    lower: Array, upper: Array, centre: Array | float, noise: Array | float
) -> Bounds:
    """Return the bounds, moved outward by the fit's `noise` and by their own rounding error.

    `centre` is the prediction from which the bounds were computed.
    """
    return lower - padding(lower, centre, noise), upper + padding(upper, centre, noise)


def padding(bound: Array, centre: Array | float, noise: Array | float) -> Array:
    """Return how far `rounded_outward` moves each bound."""
    error: Array = bound - centre
    np.abs(error, out=error)
    error *= _RELATIVE
    own = np.abs(bound)
    own *= 2 * EPS
    error += own
    error += noise
    if not error.max(initial=0.0) < _LARGEST:
        np.fmin(error, _LARGEST, out=error)  # An infinite bound stays as it is.
    return error
