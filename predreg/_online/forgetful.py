"""Least squares that forgets: each row is weighted by a factor to the power of its age."""

import numpy as np

from predreg._core.factor import factorise_centred, triangular
from predreg._core.types import Array

# A column that has kept less than this share of its largest spread has stopped varying.
_FADED = 1e-6
# Below this share of its spread, the others explain a column too well for the plain solution.
_COLLINEAR = 1e-6


class ForgetfulFit:
    """Works in place on `factor`, the triangle of the weighted rows [1, x, y] less an origin.

    `peaks` holds the largest spread that each column of x has had. Without an intercept, the
    column of ones is all 0.
    """

    def __init__(self, factor: Array, peaks: Array, forget: float, ridge: float) -> None:
        from scipy.linalg import lapack

        self.factor, self.peaks = np.asfortranarray(factor), peaks
        self._root, self._ridge, self._lapack = forget**0.5, ridge, lapack
        self._prior = np.asfortranarray(np.sqrt(ridge) * np.eye(len(peaks), len(peaks) + 1))

    def add(self, row: Array) -> None:
        if self._root < 1:
            self.factor *= self._root
        self.factor = self._lapack.dtpqrt(0, 1, self.factor, row[None], overwrite_a=True)[0]

    def coefficients(self, origin: Array, nobs: int) -> Array:
        """For the columns [1, x]. The slopes are the shortest that fit."""
        top, centred = self.factor[0], self.factor[1:, 1:]
        result = np.zeros(len(top) - 1)
        if len(self.peaks):
            result[1:] = self._slopes(centred, origin, nobs)
        if top[0]:
            result[0] = (top[-1] - top[1:-1] @ result[1:]) / top[0]
        return result

    def _slopes(self, centred: Array, origin: Array, nobs: int) -> Array:
        if self._ridge:
            centred = triangular(np.vstack([centred, self._prior]))
            return np.asarray(self._lapack.dtrtrs(centred[:-1, :-1], centred[:-1, -1])[0])
        columns = centred[:-1, :-1]
        spreads = np.sqrt(np.einsum("ij,ij->j", columns, columns))
        np.maximum(self.peaks, spreads, out=self.peaks)
        least = np.maximum(_COLLINEAR * spreads, _FADED * self.peaks)
        if (np.abs(columns.diagonal()) > least).all():
            return np.asarray(self._lapack.dtrtrs(columns, centred[:-1, -1])[0])
        varying = centred[:, :-1] * (spreads > _FADED * self.peaks)
        size = abs(self.factor[0, 0])
        means = self.factor[0, 1:-1] / (self.factor[0, 0] or 1.0)
        store = np.zeros(varying.shape)
        factors = factorise_centred(varying, origin, means, nobs + 1, False, store, size**2)
        return np.asarray(factors.basis.matrix @ (centred[:, -1] @ factors.rows))
