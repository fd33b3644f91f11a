"""Round numbers that say roughly where some values lie, without being any one row's value.

A fit keeps such numbers in place of its rows' own, so that it can be saved without its data.
"""

import numpy as np

from predreg._core.types import Array

# A typical value comes from at most this many evenly spaced rows.
_ROWS = 32


def typical(values: Array) -> Array:
    """Return each column's median, rounded to the largest power of 2 within its quartiles' range.

    Outliers cannot move it far, and subtracting it from nearby values is exact. If the quartiles
    are equal, it is the value that most rows share.
    """
    some = np.sort(values[:: (len(values) - 1) // _ROWS + 1], axis=0)
    quarter = len(some) // 4
    middle = some[len(some) // 2]
    width = some[-1 - quarter] - some[quarter]
    step = _power_of_two_below(np.where(width > 0, width, np.abs(middle)))
    return np.asarray(np.where(width > 0, np.rint(middle / step) * step, middle))


def widened(low: Array | float, high: Array | float) -> tuple[Array, Array]:
    """Return the ends of a range, each rounded outward by at most a quarter of its width.

    A range that has no width is widened by at most a quarter of its distance from 0.
    """
    step = _power_of_two_below(np.where(high > low, high - low, np.abs(low)) / 4)
    return np.floor(low / step) * step, np.ceil(high / step) * step


def _power_of_two_below(values: Array) -> Array:
    """Return the largest power of 2 that is at most each positive value. For 0 it is 1/2."""
    return np.asarray(np.ldexp(0.5, np.frexp(values)[1]))
