"""Selection where a column can move further in the rows of its own group than the bound allows."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from predreg._core.blocks import blocks, sorted_by
from predreg._core.selection import Selection, Values, among_sorted, beyond_ends, picked
from predreg._core.types import Array, Index

_ROWS_TOGETHER = 512


@dataclass(frozen=True)
class OwnLevel:
    """value[j, i] may move by up to `size[i]` more where rows[j] equals columns[i]."""

    rows: Index
    columns: Index
    size: Array

    def _count(self) -> int:
        return int(max(self.rows.max(initial=0), self.columns.max(initial=0))) + 1

    def blocks(self, rows: Index, columns: Index) -> Iterator[tuple[Index, Index]]:
        """Runs of these rows, each with those of these columns that share a group with it."""
        rows = rows[sorted_by(self.rows[rows], self._count())]
        columns = columns[sorted_by(self.columns[columns], self._count())]
        groups = self.columns[columns]
        for block in blocks(len(rows), 1, _ROWS_TOGETHER):
            first, last = self.rows[rows[block][[0, -1]]]
            yield (
                rows[block],
                columns[groups.searchsorted(first) : groups.searchsorted(last, "right")],
            )

    def order_statistic(
        self, selection: Selection, values: Values, rank: Index, reach: Array
    ) -> Array:
        """Few columns of any one group can cross the bracket, so it is widened by so many ranks.

        Those columns are then looked at only for the rows of their group.
        """
        base = selection.base
        rank = np.broadcast_to(rank, reach.shape)
        result, rows = beyond_ends(rank, len(base))
        if not len(rows):
            return result
        slack = reach[rows].max() * selection.size
        is_small = self.size <= slack.mean()
        slack += self.size * is_small
        low = base - slack
        high = base + slack
        extra = self.size * ~is_small
        lows = np.sort(low)
        highs = np.sort(high)
        spare = 2
        while True:
            floor = among_sorted(lows, rank[rows].min(keepdims=True) - spare)[0]
            ceiling = among_sorted(highs, rank[rows].max(keepdims=True) + spare)[0]
            can_cross = ~is_small & (high + extra >= floor) & (low - extra <= ceiling)
            if (most := np.bincount(self.columns[can_cross]).max(initial=0)) <= spare:
                break
            spare = most
        under = high < floor
        near = ~under & (low <= ceiling)
        shared = np.flatnonzero(near)
        below = np.count_nonzero(under)
        for run, own in self.blocks(rows, np.flatnonzero(can_cross & ~near)):
            columns = np.append(shared, own)
            passed = below - np.count_nonzero(under[own])
            for block in blocks(len(run), len(columns)):
                part = run[block]
                result[part] = picked(values(part, columns), rank[part] - passed, None)
        return result
