"""An order statistic of K sorted lists that are each moved a little, by a guess and a check.

A *cut* says how many values of each list have been passed. It is *clean* if no passed value exceeds
one that is still to come. If a clean cut has passed rank - 1 values in all, the answer is the least
value to come. If it has passed `rank` values, the answer is the greatest of them.

When the lists move little, every new row's answer lies near the same order statistic of the unmoved
values. A fine grid over that stretch then gives a cheap guess of the cut, in integer arithmetic.
The guess is checked against the values themselves, so a poor one costs only time.

As in `merging`, the arrays have a row for each list and a column for each new row.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from predreg._core.types import Array, Index

_CELLS_PER_VALUE = 8
_MOST_CELLS = 2**21
# Each of Newton's steps goes this many cells for each value by which the cut is off. The later
# steps are shorter, so that they do not jump back and forth over the answer.
_STRIDES = (8, 6, 6, 4, 4)
_MOST_REPAIRS = 20


@dataclass(frozen=True)
class Grid:
    """The number of values in each list below evenly spaced points around one order statistic.

    Attributes
    ----------
    rank : the rank of that order statistic, which lies at the middle point
    span : the distance from the middle point to each end
    before : (K,) array, the number of values in each list below the first point
    counts : (K, points) array, the number of further values below each point
    """

    rank: int
    span: float
    before: Index
    counts: Any

    @classmethod
    def around(cls, lists: list[Array], pooled: Array, rank: int, span: float) -> "Grid | None":
        """Return the grid, or None if it would be too large or would not separate the values."""
        middle = pooled[rank - 1]
        start, stop = pooled.searchsorted([middle - span, middle + span])
        cells = _CELLS_PER_VALUE * int(stop - start)
        near = pooled[start:stop]
        if not 0 < len(near) < 2**15 or cells * len(lists) > _MOST_CELLS:
            return None
        if 2 * np.count_nonzero(near[1:] == near[:-1]) > len(near):
            return None
        points = middle + span * np.linspace(-1, 1, cells + 1)
        before = np.array([part.searchsorted(points[0]) for part in lists])
        counts = np.empty((len(lists), len(points)), dtype=np.int16)
        for row, part, first in zip(counts, lists, before, strict=True):
            steps = points.searchsorted(part[first : part.searchsorted(points[-1])], "right")
            row[:] = np.repeat(
                np.arange(len(steps) + 1), np.diff(steps, prepend=0, append=len(row))
            )
        return cls(rank, span, before, counts)

    def guess(self, delta: Array) -> Any:
        """Return a cut for each new row that is nearly clean, and passes about `rank` values.

        It counts only the values beyond those of `before`.
        """
        half = self.counts.shape[1] // 2
        with np.errstate(all="ignore"):  # A huge delta gives some cut, which is all that is needed.
            centre = delta.mean(axis=0)
            moves = [((centre - row) * (half / self.span)).astype(np.intp) for row in delta]
        point = np.full(len(centre), half)
        wanted = self.rank - int(self.before.sum())
        passed = np.empty(delta.shape, dtype=np.int16)
        for stride in (*_STRIDES, 0):
            for counts, move, found in zip(self.counts, moves, passed, strict=True):
                counts.take(point + move, out=found, mode="clip")
            short = wanted - passed.sum(axis=0, dtype=np.int16)
            short -= short > 0
            point += short * np.intp(stride)
        return passed


def from_cuts(flat: Array, at: Index, delta: Array, short: Index) -> Array:
    """Return the answers, by mending the cuts one value at a time, or NaN if that takes too long.

    `flat` holds the lists end to end, each between -inf and +inf. `at` has the position there of
    the last value passed in each list, and `short` is the rank minus the number of values passed.
    """
    result = np.empty(delta.shape[1])
    rows = np.arange(len(result))
    for _ in range(_MOST_REPAIRS):
        last = flat.take(at)
        last += delta
        following = flat[1:].take(at)
        following += delta
        greatest = last.max(axis=0)
        least = following.min(axis=0)
        # A cut that is short passes the least value to come. Any other takes back its greatest.
        is_short = short > 0
        result[rows] = nearest = np.where(is_short, least, greatest)
        left = np.flatnonzero((greatest > least) | (short != is_short))
        rows = rows[left]
        result[rows] = np.nan
        # An infinite delta would hide the end of a list, which a cut must not pass.
        if not len(left) or not np.isfinite(nearest).all():
            break
        forward = (following == nearest) & is_short
        back = (last == nearest) & ~is_short
        step = (forward.view(np.int8) - back.view(np.int8)).take(left, axis=1)
        at = at.take(left, axis=1)
        at += step
        short = short[left] - step.sum(axis=0, dtype=np.int32)
        delta = delta.take(left, axis=1)
    return result
