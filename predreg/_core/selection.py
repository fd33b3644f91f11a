"""Exact order statistics of each row of an m × n matrix that is never formed.

Jackknife+ needs these. There the matrix has a row for each new row and a column for each training
row, and an entry is a held-out prediction plus a score. The matrix is known through
`values(rows, columns)`, which computes a block of it, and through the bound

    |value[j, i] - base[i]| <= reach[j] * size[i].

For least squares, this is the Cauchy-Schwarz inequality. `base` then holds the scores, `reach` the
norms of the new rows' whitened coordinates, and `size` the norms of the changes in the
coefficients. The bound rules out most columns without computing them.

Columns may have calibration weights. A rank is then a cumulative weight. It stands for the least
value at which the weights of the values so far add up to it.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from predreg._core.blocks import BLOCK, blocks, members
from predreg._core.types import Array, Bounds, Index

Values: TypeAlias = Callable[[Index, Index], Array]
Rank: TypeAlias = Any  # An array of ranks from 1, or of floats with calibration weights.

# With this few columns, or this few values in all, pruning costs more than it saves.
_FEW_COLUMNS = 64
_FEW_VALUES = 2**14
_POOLS_KEPT = 32
# From this many rows on, it pays to try a likely bracket before the sure one.
_MANY_ROWS = 1024
_SAMPLE = 2**12


def smallest(values: Array, rank: Index) -> Array:
    """Return the rank-th smallest value, counting from 1. Ranks beyond the ends give ∓inf.

    `values` is a vector or a matrix. For a matrix, `rank` has a row for each of its rows.
    """
    return among_sorted(np.sort(values), rank)


def kth_smallest(values: Array, k: int) -> float:
    """Return the k-th smallest value of a vector, for k from 1 to its length.

    A long vector is not copied whole. As in the method of Floyd and Rivest, a sample suggests a
    bracket for the answer, and a count confirms it.
    """
    if len(values) > 64 * _SAMPLE:
        sample = np.sort(values[:: len(values) // _SAMPLE])
        place = k * len(sample) // len(values)
        margin = 4 * int(np.sqrt(min(place, len(sample) - place))) + 4
        low, high = among_sorted(sample, np.array([place - margin, place + margin]))
        under = values < low
        inside = values[(values <= high) ^ under]
        if 1 <= (left := k - int(np.count_nonzero(under))) <= len(inside):
            values, k = inside, left
    return float(np.partition(values, k - 1)[k - 1])


def among_sorted(ordered: Array, rank: Index) -> Array:
    """Return what `smallest` does, for values that are sorted already."""
    n = ordered.shape[-1]
    result = np.where(rank < 1, -np.inf, np.inf)
    if not n:
        return result
    at = np.minimum(np.maximum(rank, 1), n) - 1
    found = ordered[at] if ordered.ndim == 1 else np.take_along_axis(ordered, at, axis=1)
    return np.where(at + 1 == rank, found, result)


def beyond_ends(rank: Rank, total: float) -> tuple[Array, Index]:
    """Return an output array and the positions in it that the caller still has to fill.

    The other positions are final. They hold -inf for a rank of 0 or less, and +inf for a rank above
    `total`.
    """
    above_zero = rank > 0
    return np.where(above_zero, np.inf, -np.inf), (above_zero & (rank <= total)).nonzero()[0]


@dataclass(frozen=True)
class Pool:
    """The columns that can still hold the wanted order statistic.

    Attributes
    ----------
    columns : array
        Their positions in the whole matrix.
    base, size, weight : arrays
        The terms of the bound for these columns, and their calibration weights or None.
    below : int or float
        The number, or total weight, of the dropped columns that are sure to lie below the answer.
    reach, least, most : numbers
        The pool is valid for rows whose reach is at most `reach`, and for ranks from `least` to
        `most`.
    answer : float or None
        The answer itself, if ties leave only one possible value.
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
        """Return an order statistic of one value per column. `rank` counts `below` too."""
        if self.weight is None:
            return kth_smallest(values, rank - self.below)
        order = np.argsort(values)
        at = np.searchsorted(np.cumsum(self.weight[order]), rank - self.below)
        return float(values[order[min(at, len(order) - 1)]])

    def narrowed(
        self, reach: float, least: Any, most: Any, bracket: tuple[float, float] | None = None
    ) -> "Pool":
        """Return the smaller pool that serves rows within `reach` and ranks `least` to `most`.

        Column i lies within base[i] ± reach·size[i]. So the order statistics of those lower and
        upper ends bracket the answer. A column that lies wholly outside the bracket is dropped.
        If a `bracket` is given instead, the pool's answers are right only where they lie within it.
        """
        if not np.isfinite(reach) or self.answer is not None:
            return self
        slack = max(reach, 1e-300) * self.size
        low = self.base - slack
        high = np.add(self.base, slack, out=slack)
        floor, ceiling = bracket or (self._quantile(low, least), self._quantile(high, most))
        under = high < floor
        keep = np.flatnonzero(~under & (low <= ceiling))
        passed = np.count_nonzero(under) if self.weight is None else self.weight[under].sum()
        weight = None if self.weight is None else self.weight[keep]
        answer = None
        if floor == ceiling:
            keep = keep[:0]
            answer = floor
        return Pool(
            columns=self.columns[keep],
            base=self.base[keep],
            size=self.size[keep],
            weight=weight,
            below=self.below + passed,
            reach=reach,
            least=least,
            most=most,
            answer=answer,
        )

    def select(self, values: Values, rows: Index, rank: Rank, result: Array) -> None:
        """Write the answers for these rows into `result`."""
        if self.answer is not None:
            result[rows] = self.answer
            return
        # With few columns, the new rows' own coordinates take much of the cache.
        elements = BLOCK if len(self.columns) > _FEW_COLUMNS else BLOCK // 2
        for block in blocks(len(rows), len(self.columns), elements):
            part = rows[block]
            result[part] = picked(values(part, self.columns), rank[part] - self.below, self.weight)

    def select_likely_first(
        self, values: Values, rows: Index, rank: Rank, reach: Array, result: Array
    ) -> None:
        """Do what `select` does, but first try a smaller pool that serves nearly all the rows."""
        if len(rows) >= _MANY_ROWS and (bracket := self._likely_bracket()):
            own = reach[rows]
            usual = kth_smallest(own[:256], 250)
            self.narrowed(usual, self.least, self.most, bracket).select(values, rows, rank, result)
            found = result[rows]
            rows = rows[~(own <= usual) | (found < bracket[0]) | (found > bracket[1])]
        self.select(values, rows, rank, result)

    def _likely_bracket(self) -> tuple[float, float] | None:
        """Return a bracket that should hold nearly all answers, and that needs fewer columns.

        The sure bracket allows for all columns moving the same way. In fact about as many pass the
        answer upward as downward, so it stays near the order statistic of `base`.
        """
        if self.weight is not None or self.least != self.most:
            return None
        place = self.least - self.below - 1
        margin = 2 + int(np.sqrt(len(self.base)) / 3)
        if not 2 * margin <= place < len(self.base) - 2 * margin:
            return None
        floor, ceiling = np.sort(self.base)[[place - margin, place + margin]]
        return (floor, ceiling) if floor < ceiling else None

    def select_for_one_row(self, values: Values, rank: int) -> Array:
        """Return the answer for a matrix that has only one row, as an array of length 1."""
        if self.answer is not None:
            return np.array([self.answer])
        return np.array([self._quantile(values(np.arange(1), self.columns)[0], rank)])


def picked(found: Array, rank: Rank, weight: Array | None) -> Array:
    """Return the rank[j]-th smallest of each row j of `found`, which may be reordered in place."""
    every = np.arange(len(found))
    if weight is not None:
        order = np.argsort(found, axis=1)
        passed = np.count_nonzero(_running_sums(weight.take(order)) < rank[:, None], axis=1)
        return np.asarray(found[every, order[every, np.minimum(passed, len(weight) - 1)]])
    is_shared = (rank == rank[0]).all()
    # On short rows, a full sort is faster than a partition.
    if is_shared and found.shape[1] > 150:
        found.partition(rank[0] - 1, axis=1)
    else:
        found.sort(axis=1)
    return np.asarray(found[:, rank[0] - 1] if is_shared else found[every, rank - 1])


def _running_sums(weights: Array) -> Array:
    """Return the cumulative sums along each row.

    For short rows, a matrix product is several times faster than `cumsum`.
    """
    width = weights.shape[1]
    return weights.cumsum(axis=1) if width > 128 else weights @ np.tri(width).T


class Selection:
    """Order statistics for any new rows, over a fixed set of columns.

    It caches a few pools for later calls. Several threads may use it at once, because the tuple of
    pools is only ever replaced whole.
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
        """Return the rank[j]-th smallest value of each row j. A single rank applies to all rows."""
        n = len(self.base)
        is_small = len(reach) * n <= 2 * _FEW_VALUES and n <= 1024
        if self.weight is None and rank.size == 1 and 1 <= (k := rank.item()) <= n:
            if is_small:
                found = values(np.arange(len(reach)), np.arange(n))
                found.sort(axis=1)
                return found[:, k - 1]
            if len(reach) == 1:
                return self._pool(reach[0], k, k).select_for_one_row(values, k)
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
        """Return a pool for this reach and these ranks. A cached one is used if it is tight."""
        pools = self._pools
        serving = [p for p in pools if p.reach >= reach and p.least <= least and p.most >= most]
        best = min(serving, key=lambda pool: pool.reach) if serving else self._all()
        if best.reach <= 4 * reach:
            return best
        # Leave some room, so that the pool also serves the next rows. Their ranks can differ only
        # if there are calibration weights.
        room = 0 if self.weight is None else most - least
        pool = best.narrowed(
            1.25 * reach, max(least - room, best.least), min(most + room, best.most)
        )
        if len(pool.columns) <= len(self.base) // 8:
            self._pools = (pool, *pools[: _POOLS_KEPT - 1])
        return pool

    def _by_falling_rank(self, rows: Index, rank: Rank, pool: Pool) -> list[Index]:
        """Split the rows into bands of similar rank, with the highest ranks first.

        With calibration weights, a few rows can have far higher ranks than the rest. A pool that
        served them all would be large.
        """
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
        """Write the answers for `rows` into `result`. `span` holds their least and greatest rank.

        The rows are visited in order of decreasing reach, so that each pool can be narrowed from
        the one before it.
        """
        if is_large := len(rows) * len(pool.columns) > _FEW_VALUES:
            pool = pool.narrowed(reach[rows].max(), *span)
        if not is_large or len(pool.columns) <= _FEW_COLUMNS:
            pool.select_likely_first(values, rows, rank, reach, result)
            return
        for group in _reach_groups(rows, reach, len(pool.columns)):
            pool = pool.narrowed(reach[group].max(), *span)
            pool.select_likely_first(values, group, rank, reach, result)

    def count_below(self, values: Values, points: Bounds, reach: Array) -> tuple[Index, Index]:
        """Count each row's values that are below points[0], and those at most points[1]."""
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
        """Yield runs of rows with nearby points, each with the columns that must be computed.

        The third item is the number of other columns that are sure to lie below the points. `rows`
        must be sorted by points[0]. A run is split in four until it is small.
        """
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
    """Return `Selection.order_statistic` for a single use, without keeping any pools."""
    return Selection(base, size).order_statistic(values, rank, reach)


def _reach_groups(rows: Index, reach: Array, columns: int) -> list[Index]:
    """Split the rows into groups of decreasing reach. `columns` is the size of the pool.

    The first groups are small, because the few rows of largest reach need the most columns.
    """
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
