"""The exact least and greatest value in each row of an m × n matrix that is never formed."""

from collections.abc import Iterator

import numpy as np

from predreg._core.blocks import blocks
from predreg._core.selection import Values
from predreg._core.types import Array, Bounds, Index

_BATCH = 256
# Screening rules columns out in runs of this length.
_RUN = 32


def extremes(
    values: Values,
    columns: Index,
    reach: Array,
    size: Array,
    factors: tuple[Array, Array] | None = None,
) -> Bounds:
    """(least, greatest) over `columns`, where |value[j, i]| <= reach[j] * size[i].

    Columns are visited by falling size, and a row is done once the bound cannot beat its best.
    If the matrix is WD' for `factors` (W, D), whose row norms are `reach` and `size`, a product
    in single precision first rules out most of each batch.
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
                found = np.ascontiguousarray(found.T) if len(run) <= _RUN else found.T
                least[part] = np.minimum(least[part], found.min(axis=0))
                greatest[part] = np.maximum(greatest[part], found.max(axis=0))
        start += len(batch)
        if start < len(ordered):
            bound = reach[rows] * max(size[ordered[start]], 1e-300)
            rows = rows[(bound > greatest[rows]) | (-bound < least[rows])]
    return least, greatest


class _Screen:
    def __init__(self, W: Array, D: Array, reach: Array, size: Array) -> None:
        self._reach = np.maximum(reach, 1e-150)
        self._size = size
        self._D = D
        self._directions = (W / self._reach[:, None]).astype(np.float32)
        self._space = np.empty(2**20, dtype=np.float32)
        # Twice the worst rounding error of a product of vectors no longer than 1.
        self._error = np.float32((W.shape[1] + 4) * np.finfo(np.float32).eps)

    def doubts(
        self, rows: Index, batch: Index, least: Array, greatest: Array
    ) -> Iterator[tuple[Index, Index]]:
        """Pairs (rows, run of columns) that may hold a new extreme."""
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
        floor = np.clip(least[rows] / scale, -2, 2).astype(np.float32)
        ceiling = np.clip(greatest[rows] / scale, -2, 2).astype(np.float32)
        floor = np.minimum(floor, low.min(axis=0)) + self._error
        ceiling = np.maximum(ceiling, high.max(axis=0)) - self._error
        for run, doubtful in zip(runs, (low <= floor) | (high >= ceiling), strict=True):
            yield rows[doubtful], run
