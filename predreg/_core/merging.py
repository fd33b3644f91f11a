"""Exact order statistics of a few sorted lists, shifted and stretched anew for each row.

K-fold methods have this shape: K predictions for each new row, and K fixed lists of residuals.
The cost for a row is about K log n, however far the predictions are apart.
"""

import numpy as np

from predreg._core.selection import beyond_ends
from predreg._core.types import Array, Index

# The search stops this close below the wanted rank, and the rest is walked.
_CLOSE = 8
_SEARCH_ROUNDS = 12


class SortedLists:
    """Values that fall into lists 0..K-1, none of them empty."""

    def __init__(self, values: Array, owner: Index) -> None:
        self._pooled = np.sort(values)
        self._lengths = np.bincount(owner)
        by_owner = np.split(values[np.argsort(owner)], np.cumsum(self._lengths)[:-1])
        self._lists = [np.sort(part) for part in by_owner]
        self._flat = np.concatenate([np.append(part, np.inf) for part in self._lists])
        self._starts = np.cumsum(self._lengths + 1) - self._lengths - 1

    def order_statistic(self, shift: Array, stretch: Array, rank: Index) -> Array:
        """For each row j, the rank[j]-th smallest of shift[j, k] + stretch[j, k] * list k."""
        result, rows = beyond_ends(rank, len(self._pooled))
        if len(rows) < len(rank):
            shift, stretch, rank = shift[rows], stretch[rows], rank[rows]
        result[rows] = self._walk(shift, stretch, rank, self._search(shift, stretch, rank))
        return result

    def _search(self, shift: Array, stretch: Array, rank: Index) -> Index:
        """How many values of each list lie below a point that falls just short of the answer."""
        shift, stretch = np.ascontiguousarray(shift.T), np.ascontiguousarray(stretch.T)
        aim = self._pooled[np.maximum(rank - 1 - _CLOSE // 2, 0)]
        ends = shift + stretch * self._pooled[rank - 1]
        low, high, slope = np.full(len(rank), -np.inf), ends.max(axis=0), stretch.mean(axis=0)
        point, floor = shift.mean(axis=0) + slope * aim, ends.min(axis=0)
        passed = np.zeros(shift.shape[::-1], dtype=np.intp)
        rows: Index = np.arange(len(rank))
        for turn in range(_SEARCH_ROUNDS):
            local = (point - shift) / stretch
            counts = np.stack([v.searchsorted(t) for v, t in zip(self._lists, local, strict=True)])
            total = counts.sum(axis=0)
            short = total < rank
            passed[rows[short]] = counts.T[short]
            low, high = np.where(short, point, low), np.where(short, high, point)
            # A Newton step on the pooled quantile function, safeguarded by bisection.
            step = point + slope * (aim - self._pooled[np.minimum(total, len(self._pooled) - 1)])
            usable = (low < step) & (step < high) & (turn % 3 != 2)
            point = np.where(usable, step, np.where(low > -np.inf, (low + high) / 2, floor))
            go_on = np.flatnonzero(~short | (rank - total > _CLOSE))
            if not len(go_on):
                break
            shift, stretch = shift[:, go_on], stretch[:, go_on]
            rows, rank = rows[go_on], rank[go_on]
            aim, slope, point, floor, low, high = (
                each[go_on] for each in (aim, slope, point, floor, low, high)
            )
        return passed

    def _walk(self, shift: Array, stretch: Array, rank: Index, passed: Index) -> Array:
        """Discard values from the front of the lists until the answer is the least one left.

        With d values to go, look s = ⌊(d - 2)/K⌋ + 1 deep into each list. At most K(s - 1) + 1 < d
        values reach up to the least of those, so its list can lose s.
        """
        result = np.empty(len(rank))
        rows, to_go = np.arange(len(rank)), rank - passed.sum(axis=1)
        while len(rows):
            depth = np.maximum((to_go - 2) // len(self._lists), 0)
            at = np.minimum(passed + depth[:, None], self._lengths) + self._starts
            heads = shift + stretch * self._flat[at]
            least = np.arange(len(rows)), heads.argmin(axis=1)
            result[rows] = heads[least]
            passed[least] += depth + 1
            to_go -= depth + 1
            if len(go_on := np.flatnonzero(to_go > 0)) < len(rows):
                rows, to_go, passed = rows[go_on], to_go[go_on], passed[go_on]
                shift, stretch = shift[go_on], stretch[go_on]
        return result
