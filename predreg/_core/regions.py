"""Prediction regions, which need not be single intervals.

A region is a (k, 2) array of disjoint closed intervals in increasing order.
"""

import numpy as np

from predreg._core.rounding import rounded_outward
from predreg._core.types import Array, Bounds


def whole_line() -> Array:
    return np.array([[-np.inf, np.inf]])


def covered(starts: Array, ends: Array, need: int) -> Array:
    """Return the region of points that lie in at least `need` of some closed intervals.

    `starts` and `ends` hold the intervals' ends, and each must be sorted separately. An empty
    interval has +inf in both. A point is covered `need` times exactly when, for some j, it lies
    between starts[j + need - 1] and ends[j].
    """
    if need <= 0:
        return whole_line()
    left = starts[need - 1 :]
    right = ends[: max(len(ends) - need + 1, 0)]
    real = (left <= right) & (left < np.inf)
    return joined(left[real], right[real])


def joined(left: Array, right: Array) -> Array:
    """Return the union of the intervals [left[i], right[i]]. Both arrays must be sorted."""
    if not len(left):
        return np.empty((0, 2))
    gap = left[1:] > right[:-1]
    return np.column_stack([left[np.append(True, gap)], right[np.append(gap, True)]])


def as_regions(lower: Array, upper: Array) -> list[list[Array]]:
    """Return regions[row][alpha] from bounds that have a column for each value of alpha.

    Bounds that cross give an empty region.
    """
    pairs = np.stack([lower, upper], axis=-1)
    return [
        [pair[None] if pair[0] <= pair[1] else np.empty((0, 2)) for pair in row] for row in pairs
    ]


def hull(region: Array) -> tuple[float, float]:
    """Return the smallest interval that contains a region, or (inf, -inf) if it is empty."""
    return (region[0, 0], region[-1, 1]) if len(region) else (np.inf, -np.inf)


def hulls(regions: list[list[Array]], levels: int) -> Bounds:
    """Return the hulls of regions[row][alpha] as bounds, for `levels` values of alpha."""
    ends = np.array([[hull(region) for region in row] for row in regions], dtype=np.float64)
    ends = ends.reshape(len(regions), levels, 2)
    return ends[..., 0], ends[..., 1]


def region_rounded_outward(region: Array, centre: float, noise: float) -> Array:
    """Widen each interval as `rounded_outward` does, and merge those that then overlap."""
    return joined(*rounded_outward(region[:, 0], region[:, 1], centre, noise))
