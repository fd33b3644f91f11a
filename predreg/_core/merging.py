"""Exact order statistics of a few sorted lists, shifted and stretched anew for each row.

K-fold methods have this shape: K predictions for each new row, and K fixed lists of residuals.
The cost for a row is about K log n, however far the predictions are apart.
"""

import numpy as np

from predreg._core.blocks import members
from predreg._core.selection import beyond_ends
from predreg._core.types import Array, Index

# The search stops this close below the wanted rank, and the rest is walked.
_CLOSE = 12
_SEARCH_ROUNDS = 12
_CELLS_PER_VALUE = 16


class SortedLists:
    """Values that fall into lists 0..K-1, none of them empty."""

    def __init__(self, values: Array, owner: Index) -> None:
        self._pooled = np.sort(values)
        self._lengths = np.bincount(owner)
        self._lists = [np.sort(values[each]) for each in members(owner, len(self._lengths))]
        self._flat = np.concatenate([np.append(part, np.inf) for part in self._lists])
        self._starts = (np.cumsum(self._lengths + 1) - self._lengths - 1)[:, None]

        # A grid so fine that most cells hold no value. For a point in such a cell, the table
        # gives the number of values below it, and the others (-1) need a binary search.
        self._cells = min(_CELLS_PER_VALUE * len(values), 2**22) // len(self._lists) + 1
        self._origin, top = self._pooled[[len(values) // 100, -1 - len(values) // 100]]
        self._density = self._cells / max(top - self._origin, 1e-100)
        self._table = np.empty((len(self._lists), self._cells), dtype=np.int32)
        for row, part in zip(self._table, self._lists, strict=True):
            cell = self._cell(part)
            row[:] = np.repeat(np.arange(len(part) + 1), np.diff(cell, prepend=0, append=len(row)))
            row[cell] = -1

    def _cell(self, points: Array) -> Index:
        place = points - self._origin
        place *= self._density
        return np.asarray(np.clip(place, 0, self._cells - 1, out=place), dtype=np.intp)

    def _count_below(self, k: int, points: Array) -> Index:
        counts: Index = self._table[k].take(self._cell(points))
        unknown = np.flatnonzero(counts < 0)
        counts[unknown] = self._lists[k].searchsorted(points[unknown])
        return counts

    def count_below(self, points: Array) -> Index:
        """For each column j, how many values of each list k lie below points[k, j], in all."""
        return np.asarray(sum(self._count_below(k, row) for k, row in enumerate(points)))

    def order_statistic(self, delta: Array, scale_ratio: Array | None, rank: Index) -> Array:
        """For each column j, the rank[j]-th smallest of shift[k, j] + stretch[k, j] * list k."""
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
        """How many values of each list lie below a point that falls just short of the answer."""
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
            # A Newton step on the pooled quantile function, safeguarded by bisection.
            reached = self._pooled[np.minimum(total[go_on], len(self._pooled) - 1)]
            point = point[go_on] + slope * (aim - reached)
            stray = ((point <= low) | (point >= high) | (turn % 3 == 2)) & (high - low < np.inf)
            point[stray] = (low[stray] + high[stray]) / 2
        return passed

    def _values(self, delta: Array, scale_ratio: Array | None, at: Index) -> Array:
        found = self._flat.take(at)
        if scale_ratio is not None:
            found *= scale_ratio
        found += delta
        return found

    def _stride(
        self, delta: Array, scale_ratio: Array | None, passed: Index, to_go: Index
    ) -> Index:
        """Where ties kept the search far from the answer, pass many values at a time.

        With d values to go, look s = ⌊(d - 2)/K⌋ + 1 deep into each list. At most K(s - 1) + 1 < d
        values reach up to the least of those, so its list can lose s.
        """
        while len(rows := np.flatnonzero(to_go > len(self._lists) + _CLOSE)):
            depth = (to_go[rows] - 2) // len(self._lists)
            at = np.minimum(passed[:, rows] + depth, self._lengths[:, None]) + self._starts
            least = self._values(delta[:, rows], _taken(scale_ratio, rows), at).argmin(axis=0)
            passed[least, rows] += depth + 1
            to_go[rows] -= depth + 1
        return to_go

    def _walk(self, delta: Array, scale_ratio: Array | None, passed: Index, to_go: Index) -> Array:
        """Pass the least value that is left, one at a time, until it is the answer."""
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
