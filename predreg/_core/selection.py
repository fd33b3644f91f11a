"""Exact order statistics of an m × n matrix that is never formed.

The matrix is known through `values(rows, columns)`, which computes a block of it, and a bound:

    |value[j, i] - base[i]| <= reach[j] * size[i].

The bound rules out most columns without looking at them. Columns may have masses. A rank is then
a mass too, and stands for the least value at which the masses add up to it.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from predreg._core.blocks import blocks, members
from predreg._core.types import Array, Bounds, Index

Values: TypeAlias = Callable[[Index, Index], Array]
Rank: TypeAlias = Any  # An array of counts from 1; with masses, of floats.

# With this few columns, or this few values in all, pruning costs more than it saves.
_FEW_COLUMNS = 64
_FEW_VALUES = 2**14
_POOLS_KEPT = 32


def smallest(values: Array, rank: Index) -> Array:
    """The rank-th smallest, counted from 1, and ∓inf for ranks beyond the ends.

    `values` is a vector; or a matrix, with a row of ranks for each of its rows.
    """
    return among_sorted(np.sort(values), rank)


def among_sorted(ordered: Array, rank: Index) -> Array:
    n = ordered.shape[-1]
    result = np.where(rank < 1, -np.inf, np.inf)
    if not n:
        return result
    at = np.minimum(np.maximum(rank, 1), n) - 1
    found = ordered[at] if ordered.ndim == 1 else np.take_along_axis(ordered, at, axis=1)
    return np.where(at + 1 == rank, found, result)


def beyond_ends(rank: Rank, total: float) -> tuple[Array, Index]:
    """An output array that holds ∓inf for ranks beyond the ends, and the rows still to fill."""
    above_zero = rank > 0
    return np.where(above_zero, np.inf, -np.inf), (above_zero & (rank <= total)).nonzero()[0]


@dataclass(frozen=True)
class Pool:
    """The columns that can hold the answer for rows within `reach` and ranks `least` to `most`.

    Attributes
    ----------
    below : the mass of the columns that are sure to lie below it
    answer : the answer itself, if ties leave only one
    """

    columns: Index
    base: Array
    size: Array
    weight: Array | None
    below: Any = 0
    reach: float = np.inf
    least: Any = -np.inf
    most: Any = np.inf
    answer: float | None = None

    def _quantile(self, values: Array, rank: Any) -> float:
        if self.weight is None:
            return float(np.partition(values, rank - self.below - 1)[rank - self.below - 1])
        order = np.argsort(values)
        at = np.searchsorted(np.cumsum(self.weight[order]), rank - self.below)
        return float(values[order[min(at, len(order) - 1)]])

    def narrowed(self, reach: float, least: Any, most: Any) -> "Pool":
        """Column i lies in base[i] ± reach·size[i], so the same order statistics of those lower
        and upper ends bracket the answer. A column wholly outside the bracket is dropped.
        """
        if not np.isfinite(reach) or self.answer is not None:
            return self
        slack = max(reach, 1e-300) * self.size
        low = self.base - slack
        high = np.add(self.base, slack, out=slack)
        floor = self._quantile(low, least)
        ceiling = self._quantile(high, most)
        under = high < floor
        keep = np.flatnonzero(~under & (low <= ceiling))
        passed = np.count_nonzero(under) if self.weight is None else self.weight[under].sum()
        weight = None if self.weight is None else self.weight[keep]
        answer = None
        if floor == ceiling:
            keep = keep[:0]
            answer = floor
        kept = self.columns[keep], self.base[keep], self.size[keep], weight
        return Pool(*kept, self.below + passed, reach, least, most, answer)

    def select(self, values: Values, rows: Index, rank: Rank, result: Array) -> None:
        """Write the answers for these rows into `result`."""
        if self.answer is not None:
            result[rows] = self.answer
            return
        for block in blocks(len(rows), len(self.columns)):
            part = rows[block]
            result[part] = picked(values(part, self.columns), rank[part] - self.below, self.weight)


def picked(found: Array, rank: Rank, weight: Array | None) -> Array:
    """Each row's order statistic. The rows are left in disorder."""
    every = np.arange(len(found))
    if weight is not None:
        order = np.argsort(found, axis=1)
        passed = np.count_nonzero(_running_sums(weight.take(order)) < rank[:, None], axis=1)
        return np.asarray(found[every, order[every, np.minimum(passed, len(weight) - 1)]])
    is_shared = (rank == rank[0]).all()
    if is_shared and found.shape[1] > 150:
        found.partition(rank[0] - 1, axis=1)
    else:
        found.sort(axis=1)
    return np.asarray(found[:, rank[0] - 1] if is_shared else found[every, rank - 1])


def _running_sums(weights: Array) -> Array:
    """Along each row. For short rows a matrix product is several times faster than `cumsum`."""
    width = weights.shape[1]
    return weights.cumsum(axis=1) if width > 128 else weights @ np.tri(width).T


class Selection:
    """Order statistics for any rows, over fixed columns. It keeps a few pools for later calls.

    Several threads may use it at once: the tuple of pools is only ever replaced whole.
    """

    def __init__(self, base: Array, size: Array, weight: Array | None = None) -> None:
        self.base = base
        self.size = size
        self.weight = weight
        self._total = len(base) if weight is None else float(weight.sum())
        self._pools: tuple[Pool, ...] = ()

    def _all(self) -> Pool:
        return Pool(np.arange(len(self.base)), self.base, self.size, self.weight)

    def order_statistic(self, values: Values, rank: Rank, reach: Array) -> Array:
        """The rank[j]-th smallest value of each row j."""
        n = len(self.base)
        is_small = len(reach) * n <= 2 * _FEW_VALUES and n <= 1024
        if is_small and self.weight is None and rank.size == 1 and 1 <= (k := rank.item()) <= n:
            found = values(np.arange(len(reach)), np.arange(n))
            found.sort(axis=1)
            return found[:, k - 1]
        rank = np.full(len(reach), rank) if rank.size == 1 else rank
        result, rows = beyond_ends(rank, self._total)
        if is_small or not len(rows):
            self._all().select(values, rows, rank, result)
            return result
        pool = self._pool(reach[rows].max(), rank[rows].min(), rank[rows].max())
        for band in self._by_falling_rank(rows, rank, pool):
            least = rank[band].min()
            most = rank[band].max()
            if len(band) < len(rows):
                pool = pool.narrowed(pool.reach, pool.least, most)
            self._by_falling_reach(values, band, rank, reach, pool, (least, most), result)
        return result

    def _pool(self, reach: float, least: Any, most: Any) -> Pool:
        pools = self._pools
        serving = [p for p in pools if p.reach >= reach and p.least <= least and p.most >= most]
        best = min(serving, key=lambda pool: pool.reach) if serving else self._all()
        if best.reach <= 4 * reach:
            return best
        # Some room, so that the next rows are served too. Only with masses do their ranks differ.
        room = 0 if self.weight is None else most - least
        pool = best.narrowed(
            1.25 * reach, max(least - room, best.least), min(most + room, best.most)
        )
        if len(pool.columns) <= len(self.base) // 8:
            self._pools = (pool, *pools[: _POOLS_KEPT - 1])
        return pool

    def _by_falling_rank(self, rows: Index, rank: Rank, pool: Pool) -> list[Index]:
        """With masses, a few rows can have far higher ranks than the rest."""
        if self.weight is None or len(pool.columns) <= _FEW_COLUMNS:
            return [rows]
        steps = (rank[rows] - rank[rows].min()) * (len(self.base) / self._total / 4)
        bands = np.log2(steps + 1).astype(np.intp)
        return [rows[band] for band in members(bands, bands.max() + 1)[::-1] if len(band)]

    @staticmethod
    def _by_falling_reach(
        values: Values,
        rows: Index,
        rank: Rank,
        reach: Array,
        pool: Pool,
        span: tuple[Any, Any],
        result: Array,
    ) -> None:
        """Rows are visited by falling reach, so the columns that remain only shrink."""
        if is_large := len(rows) * len(pool.columns) > _FEW_VALUES:
            pool = pool.narrowed(reach[rows].max(), *span)
        if not is_large or len(pool.columns) <= _FEW_COLUMNS:
            pool.select(values, rows, rank, result)
            return
        for group in _reach_groups(rows, reach, len(pool.columns)):
            pool = pool.narrowed(reach[group].max(), *span)
            pool.select(values, group, rank, result)

    def count_below(self, values: Values, points: Bounds, reach: Array) -> tuple[Index, Index]:
        """For each row, how many values are below points[0], and how many at most points[1]."""
        less, at_most = np.zeros((2, len(reach)), dtype=np.intp)
        for rows, columns, below in self._windows(np.argsort(points[0]), points, reach):
            less[rows] = at_most[rows] = below
            for block in blocks(len(columns), len(rows)):
                found = values(rows, columns[block])
                less[rows] += np.count_nonzero(found < points[0][rows, None], axis=1)
                at_most[rows] += np.count_nonzero(found <= points[1][rows, None], axis=1)
        return less, at_most

    def _windows(
        self,
        rows: Index,
        points: Bounds,
        reach: Array,
        columns: Index | None = None,
        below: int = 0,
    ) -> Iterator[tuple[Index, Index, int]]:
        """Runs of rows with nearby points, the columns in doubt there, and how many lie below."""
        columns = np.arange(len(self.base)) if columns is None else columns
        if len(rows) and np.isfinite(widest := reach[rows].max()):
            slack = max(widest, 1e-300) * self.size[columns]
            base = self.base[columns]
            under = base + slack < points[0][rows[0]]
            columns = columns[~under & (base - slack <= points[1][rows].max())]
            below += int(np.count_nonzero(under))
        if len(rows) <= 32 or len(rows) * len(columns) <= 4 * _FEW_VALUES:
            yield rows, columns, below
            return
        for run in np.array_split(rows, 4):
            yield from self._windows(run, points, reach, columns, below)


def order_statistic(values: Values, rank: Index, base: Array, reach: Array, size: Array) -> Array:
    return Selection(base, size).order_statistic(values, rank, reach)


def _reach_groups(rows: Index, reach: Array, columns: int) -> list[Index]:
    """Groups that start small, because the few rows of largest reach keep the most columns."""
    stops = [32]
    length = 32
    longest = max(512, len(rows) // (8 if columns > 128 else 2))
    while stops[-1] < len(rows):
        length = min(4 * length, longest)
        stops.append(stops[-1] + length)
    if len(stops) == 1:
        return [rows]
    # Placing rows between a few borders is several times faster than an argsort.
    keys = -reach[rows]
    labels = np.sort(keys)[stops[:-1]].searchsorted(keys, side="right")
    return [rows[group] for group in members(labels, len(stops)) if len(group)]
