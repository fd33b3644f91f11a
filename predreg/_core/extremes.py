"""The exact least and greatest value in each row of an m × n matrix that is never formed.

Jackknife-minmax needs these. There the matrix has a row for each new row and a column for each
held-out fit, and it holds the prediction deltas. As in `selection`, the matrix is known through a
function that computes a block of it, and through a bound on its entries.
"""

from collections.abc import Iterator

import numpy as np

from predreg._core.blocks import blocks
from predreg._core.selection import Values
from predreg._core.types import Array, Bounds, Index

# The number of columns that are visited between two checks of the bound.
_BATCH = 256
# The screen rules out columns in runs of this length.
_RUN = 32


def extremes(
    values: Values,
    columns: Index,
    reach: Array,
    size: Array,
    factors: tuple[Array, Array] | None = None,
) -> Bounds:
    """Return the least and the greatest value of each row, over the given `columns`.

    The entries must satisfy |value[j, i]| <= reach[j] * size[i]. Columns are visited in order of
    decreasing size. A row is finished once the bound shows that no later column can hold a new
    extreme.

    If the matrix is a product WD', pass `factors` = (W, D), with `reach` and `size` the row norms
    of W and D. A product in single precision then rules out most of each batch, and only the rest
    is computed in double precision.
    """
    least = np.full(len(reach), np.inf)
    greatest = np.full(len(reach), -np.inf)
    ordered = columns[np.argsort(-size[columns])]
    screen = None if factors is None or len(columns) < _BATCH else _Screen(*factors, reach, size)
    rows: Index = np.arange(len(reach))
    start = 0
    while len(rows) and start < len(ordered):
        batch = ordered[start : start + _BATCH]
        work = [(rows, batch)] if screen is None else screen.doubts(rows, batch, least, greatest)
        for some, run in work:
            for block in blocks(len(some), len(run)):
                part = some[block]
                found = values(part, run)
                # NumPy is slow at reducing short rows, so a narrow block is copied into long ones.
                found = np.ascontiguousarray(found.T) if len(run) <= _RUN else found.T
                least[part] = np.minimum(least[part], found.min(axis=0))
                greatest[part] = np.maximum(greatest[part], found.max(axis=0))
        start += len(batch)
        if start < len(ordered):
            bound = reach[rows] * max(size[ordered[start]], 1e-300)
            rows = rows[(bound > greatest[rows]) | (-bound < least[rows])]
    return least, greatest


class _Screen:
    """A single-precision estimate of WD' that shows which entries cannot be extremes.

    The rows of W and D are scaled to a length of at most 1. That avoids overflow, and lets one
    bound on the rounding error serve for all entries.
    """

    def __init__(self, W: Array, D: Array, reach: Array, size: Array) -> None:
        self._reach = np.maximum(reach, 1e-150)
        self._size = size
        self._D = D
        self._directions = (W / self._reach[:, None]).astype(np.float32)
        self._space = np.empty(2**20, dtype=np.float32)
        # This is twice the worst rounding error in the product of two vectors no longer than 1.
        self._error = np.float32((W.shape[1] + 4) * np.finfo(np.float32).eps)

    def doubts(
        self, rows: Index, batch: Index, least: Array, greatest: Array
    ) -> Iterator[tuple[Index, Index]]:
        """Yield the pairs (rows, run of columns) that may hold a new extreme.

        `batch` holds columns in order of decreasing size. `least` and `greatest` are the extremes
        found so far, for all rows of the matrix.
        """
        # The last run is filled up with repeated columns, which cannot change an extreme.
        runs = np.resize(batch, (-(-len(batch) // _RUN), _RUN))
        unit = max(self._size[batch[0]], 1e-150)
        steps = (self._D[runs.ravel()] / unit).astype(np.float32)
        low, high = np.empty((2, len(runs), len(rows)), dtype=np.float32)
        for block in blocks(len(rows), len(steps), len(self._space)):
            directions = self._directions.take(rows[block], axis=0)
            space = self._space[: len(steps) * len(directions)].reshape(len(steps), -1)
            rough = np.matmul(steps, directions.T, out=space).reshape(*runs.shape, -1)
            rough.min(axis=1, out=low[:, block])
            rough.max(axis=1, out=high[:, block])
        scale = self._reach[rows] * unit
        # Scaled entries lie in [-1, 1], so clipping at ±2 changes no comparison.
        floor = np.clip(least[rows] / scale, -2, 2).astype(np.float32)
        ceiling = np.clip(greatest[rows] / scale, -2, 2).astype(np.float32)
        floor = np.minimum(floor, low.min(axis=0)) + self._error
        ceiling = np.maximum(ceiling, high.max(axis=0)) - self._error
        for run, doubtful in zip(runs, (low <= floor) | (high >= ceiling), strict=True):
            yield rows[doubtful], run
