"""Affine maps of the rows of a matrix."""

from dataclasses import dataclass

import numpy as np

from predreg._core.blocks import blocks
from predreg._core.types import Array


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
        for block in blocks(len(X), X.shape[1]):
            np.matmul(X[block] - self.origin, self.matrix, out=result[block])
            result[block] += self.shift
        return result

    def then(self, matrix: Array, shift: float = 0.0) -> "Affine":
        """This map, followed by w ↦ w @ matrix + shift."""
        return Affine(self.origin, self.matrix @ matrix, np.asarray(self.shift @ matrix + shift))

    def at(self, point: Array) -> Array:
        return np.asarray((point - self.origin) @ self.matrix + self.shift)
