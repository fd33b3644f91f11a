"""Affine maps of the rows of a matrix."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from predreg._core.blocks import BLOCK, blocks
from predreg._core.types import Array


def _rows_at_once(X: Array) -> int:
    """Few enough for the cache, and on wide data still enough for a fast matrix product."""
    return min(len(X), max(BLOCK // 8 // max(X.shape[1], 1), 128))


def _repeated(row: Array, X: Array) -> Array:
    """The row for a whole block. NumPy is several times slower at repeating a short row itself."""
    return np.repeat(row[None], _rows_at_once(X), axis=0)


def less_origin(X: Array, origin: Array) -> Iterator[tuple[slice, Array]]:
    """Blocks of X - origin. Each overwrites the one before."""
    origins = _repeated(origin, X)
    space = np.empty(origins.shape)
    for block in blocks(len(X), 1, len(origins)):
        count = block.stop - block.start
        yield block, np.subtract(X[block], origins[:count], out=space[:count])


@dataclass(frozen=True)
class Affine:
    """x ↦ (x - origin) @ matrix + shift.

    The origin is a point among the data. Subtracting it first is exact for nearby values, so
    columns with a large offset, such as Unix times, lose no digits.

    Attributes
    ----------
    origin : (p,) array
    matrix : (p, k) array, or (p,) for a map to numbers
    shift : (k,) array, or a 0-d array for a map to numbers
    """

    origin: Array
    matrix: Array
    shift: Array

    def __call__(self, X: Array) -> Array:
        result = np.empty((len(X), *self.matrix.shape[1:]))
        shifts = _repeated(self.shift, X)
        for block, rows in less_origin(X, self.origin):
            np.matmul(rows, self.matrix, out=result[block])
            result[block] += shifts[: len(rows)]
        return result

    def then(self, matrix: Array, shift: float = 0.0) -> "Affine":
        """This map, followed by w ↦ w @ matrix + shift."""
        return Affine(self.origin, self.matrix @ matrix, np.asarray(self.shift @ matrix + shift))

    def at(self, point: Array) -> Array:
        return np.asarray((point - self.origin) @ self.matrix + self.shift)
