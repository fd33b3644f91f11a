"""Exact order statistics of K sorted lists, each of which is moved and rescaled for each new row.

K-fold methods such as CV+ have this shape. The scores form K fixed lists, one for each fold. For
new row j, a score v in list k becomes

    delta[k, j] + scale_ratio[k, j] * v,

where `delta` holds the prediction deltas of the folds' fits. Each list stays in order, so the lists
need not be merged in full. A new row costs about K log n, however far apart the K predictions are.
Where they are close, `cuts` finds most answers sooner.

The arrays here have a row for each list and a column for each new row.
"""

from functools import cached_property
from typing import Any

import numpy as np

from predreg._core.blocks import members
from predreg._core.cuts import Grid, from_cuts
from predreg._core.selection import beyond_ends
from predreg._core.types import Array, Index

# The search stops within this many ranks below the answer. The rest are passed one at a time.
_CLOSE = 12
_SEARCH_ROUNDS = 12
_CELLS_PER_VALUE = 16
# Fewer points or new rows than this do not repay building a table for them.
_MANY = 256


class SortedLists:
    """Values that are divided into K lists. `owner` gives each value's list, from 0 to K - 1.

    No list may be empty, and all values must be finite.
    """

    def __init__(self, values: Array, owner: Index) -> None:
        self._pooled = np.sort(values)
        self._lengths = np.bincount(owner)
        self._lists = [np.sort(values[each]) for each in members(owner, len(self._lengths))]
        # The lists are stored end to end. Each lies between -inf and +inf, so that a walk never
        # leaves its list.
        self._flat = np.concatenate(
            [piece for part in self._lists for piece in ([-np.inf], part, [np.inf])]
        )
        self._starts = (np.cumsum(self._lengths + 2) - self._lengths - 1)[:, None]
        self._grid: Grid | None = None

        self._cells = min(_CELLS_PER_VALUE * len(values), 2**22) // len(self._lists) + 1
        # The table spans the central 98% of the values, so that outliers do not make it coarse.
        self._origin, top = self._pooled[[len(values) // 100, -1 - len(values) // 100]]
        self._density = self._cells / max(top - self._origin, 1e-100)

    @cached_property
    def _table(self) -> Any:
        """For each list, a row of cells so fine that most hold no value.

        For a point in an empty cell, the table gives the number of values below the point. The
        other cells hold -1, and a point there needs a binary search.
        """
        table = np.empty((len(self._lists), self._cells), dtype=np.int32)
        for row, part in zip(table, self._lists, strict=True):
            cell = self._cell(part)
            row[:] = np.repeat(np.arange(len(part) + 1), np.diff(cell, prepend=0, append=len(row)))
            row[cell] = -1
        return table

    def _cell(self, points: Array) -> Index:
        place = points - self._origin
        place *= self._density
        return np.asarray(np.clip(place, 0, self._cells - 1, out=place), dtype=np.intp)

    def _count_below(self, k: int, points: Array) -> Index:
        if len(points) < _MANY:
            return self._lists[k].searchsorted(points)
        counts: Index = self._table[k].take(self._cell(points))
        unknown = np.flatnonzero(counts < 0)
        counts[unknown] = self._lists[k].searchsorted(points[unknown])
        return counts

    def count_below(self, points: Array) -> Index:
        """Count the values of list k below points[k, j], and return the total for each j."""
        return np.asarray(sum(self._count_below(k, row) for k, row in enumerate(points)))

    def order_statistic(self, delta: Array, scale_ratio: Array | None, rank: Index) -> Array:
        """Return the rank[j]-th smallest of the transformed values, for each new row j.

        `delta` and `scale_ratio` are (K, m) arrays, and a `scale_ratio` of None stands for 1. Ranks
        count from 1. A rank below 1 gives -inf, and one above the number of values gives +inf.
        """
        is_plain = scale_ratio is None and len(rank) >= _MANY and (rank == rank[0]).all()
        if not is_plain or (grid := self._grid_for(delta, int(rank[0]))) is None:
            return self._by_search(delta, scale_ratio, rank)
        passed = grid.guess(delta)
        at = passed + (self._starts - 1 + grid.before[:, None])
        short = grid.rank - grid.before.sum() - passed.sum(axis=0, dtype=np.int16)
        result = from_cuts(self._flat, at, delta, short)
        if len(rows := np.flatnonzero(np.isnan(result))):
            result[rows] = self._by_search(delta[:, rows], None, rank[rows])
        return result

    def _grid_for(self, delta: Array, rank: int) -> Grid | None:
        """Return a grid that spans most of these deltas, if one will do. The latest is kept."""
        if not 1 <= rank <= len(self._pooled):
            return None
        some = delta[:, :: delta.shape[1] // 64]
        with np.errstate(all="ignore"):
            span = 6 * float(np.abs(some - some.mean(axis=0)).mean())
        if not 1e-200 < span < np.inf:
            return None
        grid = self._grid
        if grid is None or grid.rank != rank or not span / 2 < grid.span < 2 * span:
            grid = self._grid = Grid.around(self._lists, self._pooled, rank, span)
        return grid

    def _by_search(self, delta: Array, scale_ratio: Array | None, rank: Index) -> Array:
        """Return the order statistics for any ranks, deltas and scale ratios."""
        result, rows = beyond_ends(rank, len(self._pooled))
        if len(rows) < len(rank):
            delta = delta[:, rows]
            scale_ratio = _taken(scale_ratio, rows)
            rank = rank[rows]
        passed = self._search(delta, scale_ratio, rank)
        to_go = self._stride(delta, scale_ratio, passed, rank - passed.sum(axis=0))
        result[rows] = self._walk(delta, scale_ratio, passed, to_go)
        return result

    def _search(self, delta: Array, scale_ratio: Array | None, rank: Index) -> Index:
        """Search for a point just below the answer, and return how many values lie below it.

        The result has a count for each list and each new row.
        """
        passed = np.empty(delta.shape, dtype=np.intp)
        slope = np.ones(len(rank)) if scale_ratio is None else scale_ratio.mean(axis=0)
        aim = self._pooled[np.maximum(rank - 1 - _CLOSE // 2, 0)]
        point = delta.mean(axis=0) + slope * aim
        low = np.full(len(rank), -np.inf)
        high = np.full(len(rank), np.inf)
        rows: Index = np.arange(len(rank))
        for turn in range(_SEARCH_ROUNDS):
            local = point - delta if scale_ratio is None else (point - delta) / scale_ratio[:, rows]
            counts = np.stack([self._count_below(k, points) for k, points in enumerate(local)])
            total = counts.sum(axis=0)
            short = total < rank
            if turn:
                passed[:, rows[short]] = counts[:, short]
            else:
                np.multiply(counts, short, out=passed)
            if not len(go_on := np.flatnonzero(~short | (rank - total > _CLOSE))):
                break
            low = np.where(short, point, low)[go_on]
            high = np.where(short, high, point)[go_on]
            delta = delta.take(go_on, axis=1)
            rows = rows[go_on]
            rank = rank[go_on]
            aim = aim[go_on]
            slope = slope[go_on]
            # Take a Newton step on the quantile function of the pooled values. Once the answer is
            # bracketed, bisect instead if the step leaves the bracket, and in every third round.
            reached = self._pooled[np.minimum(total[go_on], len(self._pooled) - 1)]
            point = point[go_on] + slope * (aim - reached)
            stray = ((point <= low) | (point >= high) | (turn % 3 == 2)) & (high - low < np.inf)
            point[stray] = (low[stray] + high[stray]) / 2
        return passed

    def _values(self, delta: Array, scale_ratio: Array | None, at: Index) -> Array:
        """Return the transformed values at the positions `at` of the concatenated lists."""
        found = self._flat.take(at)
        if scale_ratio is not None:
            found *= scale_ratio
        found += delta
        return found

    def _stride(
        self, delta: Array, scale_ratio: Array | None, passed: Index, to_go: Index
    ) -> Index:
        """Pass many values at a time, for the rows where ties kept the search far from the answer.

        `passed` counts the values already passed in each list, and `to_go` is the answer's rank
        among the others. Both are updated in place, and `to_go` is returned.

        With d = to_go, look at value number s = ⌊(d - 2)/K⌋ + 1 of what is left of each list, and
        take the least of these. At most K(s - 1) + 1 < d values come no later than it. So the s
        values of its list all come before the answer, and can be passed.
        """
        while len(rows := np.flatnonzero(to_go > len(self._lists) + _CLOSE)):
            depth = (to_go[rows] - 2) // len(self._lists)
            at = np.minimum(passed[:, rows] + depth, self._lengths[:, None]) + self._starts
            least = self._values(delta[:, rows], _taken(scale_ratio, rows), at).argmin(axis=0)
            passed[least, rows] += depth + 1
            to_go[rows] -= depth + 1
        return to_go

    def _walk(self, delta: Array, scale_ratio: Array | None, passed: Index, to_go: Index) -> Array:
        """Return the answers, by passing the least remaining value to_go - 1 times in each row."""
        # With the longest walks first, the rows that are still moving always form a leading slice.
        order = np.argsort(-to_go.astype(np.int16), kind="stable")
        delta = delta.take(order, axis=1)
        scale_ratio = _taken(scale_ratio, order)
        at = passed.take(order, axis=1) + self._starts
        heads = self._values(delta, scale_ratio, at)
        lists = np.arange(len(heads), dtype=np.min_scalar_type(len(heads)))[:, None]
        for moving in np.cumsum(np.bincount(to_go)[:1:-1])[::-1]:
            front = heads[:, :moving]
            owner = ((front == front.min(axis=0)) * lists).max(axis=0)  # Faster than argmin.
            least = owner.astype(np.intp) * len(order) + np.arange(moving)
            at.ravel()[least] = following = at.take(least) + 1
            factor = None if scale_ratio is None else scale_ratio.take(least)
            heads.ravel()[least] = self._values(delta.take(least), factor, following)
        result = np.empty(len(order))
        result[order] = heads.min(axis=0)
        return result


def _taken(scale_ratio: Array | None, rows: Index) -> Array | None:
    return None if scale_ratio is None else scale_ratio.take(rows, axis=1)
