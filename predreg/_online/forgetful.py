"""Least squares that forgets: each row is weighted by a factor to the power of its age."""

import numpy as np

from predreg._core.factor import factorise_centred, triangular
from predreg._core.types import EPS, Array, Mask

# A column has stopped varying if it has less than this share of the spread at its last change.
_FADED = 1e-6
# Below this share of its spread, the others explain a column too well for the plain solution.
_COLLINEAR = 1e-6


class ForgetfulFit:
    """`factor` is the triangle of the weighted rows [1, x, y] less an origin.

    `last` is the latest x, and `peaks` the spread that each of its columns had when it last
    changed. Without an intercept, the column of ones is all 0.
    """

    def __init__(
        self, factor: Array, peaks: Array, last: Array, forget: float, ridge: float
    ) -> None:
        from scipy.linalg import lapack

        self.factor = np.asfortranarray(factor)
        self.peaks = peaks
        self.last = last
        self._root = forget**0.5
        self._ridge = ridge
        self._lapack = lapack
        self._prior = np.asfortranarray(np.sqrt(ridge) * np.eye(len(peaks), len(peaks) + 1))

    def lines(self, rows: Array, origin: Array, nobs: int) -> Array:
        """Add each row in turn, and give the coefficients of [1, x] after it.

        `nobs` counts the rows before these, less one for an intercept.
        """
        factors = np.empty((len(rows), *self.factor.shape))
        panel = min(len(self.factor), 8)
        for factor, row in zip(factors, rows[:, None], strict=True):
            if self._root < 1:
                self.factor *= self._root
            self.factor = self._lapack.dtpqrt(0, panel, self.factor, row, overwrite_a=True)[0]
            factor[:] = self.factor
        lines = np.zeros((len(rows), len(self.factor) - 1))
        top = factors[:, 0]
        if len(self.peaks):
            lines[:, 1:] = (
                self._ridged(factors)
                if self._ridge
                else self._slopes(factors, rows[:, 1:-1], origin, nobs)
            )
        rest = top[:, -1] - (top[:, 1:-1] * lines[:, 1:]).sum(axis=1)
        np.divide(rest, top[:, 0], out=lines[:, 0], where=top[:, 0] != 0)
        return lines

    def _solved(self, centred: Array) -> Array:
        return np.asarray(self._lapack.dtrtrs(centred[:-1, :-1], centred[:-1, -1])[0])

    def _ridged(self, factors: Array) -> list[Array]:
        return [self._solved(triangular(np.vstack([f[1:, 1:], self._prior]))) for f in factors]

    def _peaks(self, spreads: Array, X: Array, origin: Array) -> Array:
        """At each step, each column's spread when it last changed by more than rounding."""
        moves = np.abs(np.diff(X, axis=0, prepend=self.last[None]))
        changed = moves > 64 * EPS * (np.abs(X) + np.abs(origin))
        latest = np.maximum.accumulate(changed * np.arange(1, len(X) + 1)[:, None])
        peaks = np.take_along_axis(np.vstack([self.peaks, spreads]), latest, axis=0)
        self.peaks = peaks[-1].copy()
        self.last = X[-1].copy()
        return peaks

    def _slopes(self, factors: Array, X: Array, origin: Array, nobs: int) -> list[Array]:
        columns = factors[:, 1:-1, 1:-1]
        spreads = np.sqrt((columns**2).sum(axis=1))
        peaks = self._peaks(spreads, X, origin)
        least = np.maximum(_COLLINEAR * spreads, _FADED * peaks)
        are_plain = (np.abs(columns.diagonal(axis1=1, axis2=2)) > least).all(axis=1).tolist()
        varies = spreads > _FADED * peaks
        return [
            self._solved(factor[1:, 1:])
            if are_plain[step]
            else _shortest(factor, varies[step], origin, nobs + step + 1)
            for step, factor in enumerate(factors)
        ]


def _shortest(factor: Array, varies: Mask, origin: Array, nobs: int) -> Array:
    """The shortest slopes that fit, on the columns that still vary."""
    varying = factor[1:, 1:-1] * varies
    size = factor[0, 0]
    means = factor[0, 1:-1] / (size or 1.0)
    store = np.zeros(varying.shape)
    factors = factorise_centred(varying, origin, means, nobs + 1, False, store, size**2)
    return np.asarray(factors.basis.matrix @ (factor[1:, -1] @ factors.rows))
