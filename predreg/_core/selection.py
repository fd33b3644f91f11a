"""Exact order statistics of an m × n matrix that is never formed.

The matrix is known through `values(rows, columns)`, which computes a block of it, and a bound:

    |value[j, i] - base[i]| <= reach[j] * size[i].

The bound rules out most columns without looking at them.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from predreg._core.blocks import blocks, members
from predreg._core.types import Array, Index

Values: TypeAlias = Callable[[Index, Index], Array]


def smallest(values: Array, rank: Index) -> Array:
    """The rank-th smallest, counted from 1, and ∓inf for ranks beyond the ends.

    `values` is a vector; or a matrix, with a row of ranks for each of its rows.
    """
    n = values.shape[-1]
    result = np.where(rank < 1, -np.inf, np.inf)
    if not n:
        return result
    at, ordered = np.clip(rank - 1, 0, n - 1), np.sort(values)
    found = ordered[at] if values.ndim == 1 else np.take_along_axis(ordered, at, axis=1)
    return np.where((rank >= 1) & (rank <= n), found, result)


def beyond_ends(rank: Index, n: int) -> tuple[Array, Index]:
    """An output array that holds ∓inf for ranks outside 1..n, and the rows still to be filled."""
    return np.where(rank < 1, -np.inf, np.inf), np.flatnonzero((rank >= 1) & (rank <= n))


def order_statistic(values: Values, rank: Index, base: Array, reach: Array, size: Array) -> Array:
    """The rank[j]-th smallest value of each row j.

    For rows with reach at most g, column i lies in base[i] ± g·size[i]. The same order statistic
    of those lower ends and of those upper ends brackets the answer. A column wholly below the
    bracket only lowers the rank, and one wholly above it is dropped. Rows are visited by falling
    reach, so the columns that remain only shrink.
    """
    result, rows = beyond_ends(np.broadcast_to(rank, reach.shape), len(base))
    if not len(rows):
        return result
    rank = np.broadcast_to(rank, reach.shape) - 1
    least, most = int(rank[rows].min()), int(rank[rows].max())
    columns, below = np.arange(len(base)), 0
    for group in _by_falling_reach(rows, reach):
        if np.isfinite(widest := reach[group].max()):
            slack = max(widest, 1e-300) * size
            low, high = base - slack, base + slack
            floor = np.partition(low, least - below)[least - below]
            ceiling = np.partition(high, most - below)[most - below]
            if floor == ceiling:
                result[group] = floor
                continue
            under = high < floor
            keep = np.flatnonzero(~under & (low <= ceiling))
            below += int(np.count_nonzero(under))
            columns, base, size = columns[keep], base[keep], size[keep]
        for block in blocks(len(group), len(columns)):
            part = group[block]
            found = values(part, columns)
            if least == most:
                found.partition(least - below, axis=1)
            else:
                found.sort(axis=1)
            result[part] = found[np.arange(len(part)), rank[part] - below]
    return result


def _by_falling_reach(rows: Index, reach: Array) -> list[Index]:
    """Groups that start small, because the few rows of largest reach keep the most columns."""
    stops, length = [32], 32
    while stops[-1] < len(rows):
        length = min(4 * length, max(512, len(rows) // 8))
        stops.append(stops[-1] + length)
    if len(stops) == 1:
        return [rows]
    # Placing rows between a few borders is several times faster than an argsort.
    keys = -reach[rows]
    labels = np.sort(keys)[stops[:-1]].searchsorted(keys, side="right")
    return [rows[group] for group in members(labels, len(stops)) if len(group)]
