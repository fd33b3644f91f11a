"""Affine maps of the rows of a matrix, computed in blocks that fit in the cache."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from predreg._core.blocks import BLOCK, blocks
from predreg._core.types import Array


def _rows_at_once(X: Array) -> int:
    """Return the number of rows in a block.

    A block is small enough for the cache. On wide data it still has 128 rows, since a matrix
    product with fewer is slow.
    """
    return min(len(X), max(BLOCK // 8 // max(X.shape[1], 1), 128))


def _repeated(row: Array, X: Array) -> Array:
    """Return `row` repeated to fill a block. Broadcasting a short row is several times slower."""
    return np.repeat(row[None], _rows_at_once(X), axis=0)


def less_origin(X: Array, origin: Array) -> Iterator[tuple[slice, Array]]:
    """Yield each slice of the rows together with X[slice] - origin.

    The blocks share one buffer, so each overwrites the one before it.
    """
    origins = _repeated(origin, X)
    space = np.empty(origins.shape)
    for block in blocks(len(X), 1, len(origins)):
        count = block.stop - block.start
        yield block, np.subtract(X[block], origins[:count], out=space[:count])


@dataclass(frozen=True)
class Affine:
    """The map x ↦ (x - origin) @ matrix + shift, applied to each row of a matrix.

    The origin is a point in the midst of the data. Subtracting it first is exact for nearby values,
    so columns with a large offset, such as Unix times, lose no digits. It is saved even when the
    data are removed, so it must not be a training row.

    Attributes
    ----------
    origin : (p,) array
    matrix : (p, k) array, or (p,) for a map to numbers
    shift : (k,) array, or a 0-d array for a map to numbers
    """

    origin: Array
    matrix: Array
    shift: Array

    def __post_init__(self) -> None:
        # The last digit of a product depends on the layout, and a matrix is loaded in C order.
        object.__setattr__(self, "matrix", np.asarray(self.matrix, order="C"))

    def __call__(self, X: Array) -> Array:
        if len(X) == 1:
            return self.at(X)
        result = np.empty((len(X), *self.matrix.shape[1:]))
        constants = _repeated(self.shift, X)
        for block, rows in less_origin(X, self.origin):
            np.matmul(rows, self.matrix, out=result[block])
            result[block] += constants[: len(rows)]
        return result

    def then(self, matrix: Array, shift: float = 0.0) -> "Affine":
        """Return the map that applies this one and then w ↦ w @ matrix + shift."""
        return Affine(self.origin, self.matrix @ matrix, np.asarray(self.shift @ matrix + shift))

    def at(self, point: Array) -> Array:
        """Return the image of a single point, which is a vector or a matrix of one row."""
        return np.asarray((point - self.origin) @ self.matrix + self.shift)
