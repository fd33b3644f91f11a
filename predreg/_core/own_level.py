"""Order statistics of held-out predictions when a factor of many levels has been absorbed.

Leaving out a training row moves most predictions very little, but it can move those at its own
level of the factor a lot. A single bound of the kind that `selection` uses would be too loose to
rule out any column. So the extra movement within a level gets a bound of its own.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from predreg._core.blocks import blocks, sorted_by
from predreg._core.selection import Selection, Values, among_sorted, beyond_ends, picked
from predreg._core.types import Array, Index

_ROWS_TOGETHER = 512


@dataclass(frozen=True)
class OwnLevel:
    """A bound on the extra movement of value[j, i] when row j and column i share a level.

    Attributes
    ----------
    rows : (m,) array
        The level of each new row.
    columns : (n,) array
        The level of the training row that each held-out fit leaves out.
    size : (n,) array
        Where rows[j] equals columns[i], value[j, i] may move by up to size[i] more than the usual
        bound allows.
    """

    rows: Index
    columns: Index
    size: Array

    def _count(self) -> int:
        """Return the number of levels."""
        return int(max(self.rows.max(initial=0), self.columns.max(initial=0))) + 1

    def blocks(self, rows: Index, columns: Index) -> Iterator[tuple[Index, Index]]:
        """Yield blocks of `rows` in order of level, each with the `columns` at its levels."""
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
        """Return what `selection.order_statistic` would, but allow for the extra movement.

        The usual bound gives a bracket around the answer. In any one row, only the columns of one
        level can move further, and few of those can cross the bracket. So the bracket is widened by
        that many ranks. A column that needs its extra movement to reach the bracket is then
        computed only for the blocks of rows that include its level.
        """
        base = selection.base
        rank = np.broadcast_to(rank, reach.shape)
        result, rows = beyond_ends(rank, len(base))
        if not len(rows):
            return result
        slack = reach[rows].max() * selection.size
        # A small extra movement is simply added to the column's usual bound.
        is_small = self.size <= slack.mean()
        slack += self.size * is_small
        low = base - slack
        high = base + slack
        extra = self.size * ~is_small
        lows = np.sort(low)
        highs = np.sort(high)
        # Widen the bracket until no level has more than `spare` columns that can cross it.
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
