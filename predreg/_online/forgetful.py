"""On-line least squares with exponential forgetting.

Each row is weighted by `forget` to the power of its age. If a column stops changing, what the fit
knows about its slope fades away, until only rounding error is left. Such a column is left out of
the fit until it changes again.
"""

import numpy as np

from predreg._core.factor import factorise_centred, triangular
from predreg._core.types import EPS, Array, Mask

# A column has stopped varying once its centred norm is below this share of what it was at the
# column's last change.
_FADED = 1e-6
# A column counts as collinear if the columns before it leave less than this share of its centred
# norm unexplained. A triangular solve would then be inaccurate.
_COLLINEAR = 1e-6


class ForgetfulFit:
    """A weighted least-squares or ridge fit that is updated one row at a time.

    Attributes
    ----------
    factor : (p + 2, p + 2) array
        The triangular QR factor of the weighted rows [1, x, y], after an origin is subtracted.
        Without an intercept, the column of ones holds 0 instead.
    peaks : (p,) array
        The centred norm that each column had when its value last changed.
    last : (p,) array
        The latest x.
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
        """Add each row [1, x, y] in turn, and return the coefficients of [1, x] after each.

        `origin` is the point that has been subtracted from x. `nobs` is the number of earlier rows,
        minus 1 if there is an intercept.
        """
        factors = np.empty((len(rows), *self.factor.shape))
        panel = min(len(self.factor), 8)
        for factor, row in zip(factors, rows[:, None], strict=True):
            if self._root < 1:
                self.factor *= self._root
            self.factor = self._lapack.dtpqrt(0, panel, self.factor, row, overwrite_a=True)[0]
            factor[:] = self.factor
        lines = np.zeros((len(rows), len(self.factor) - 1))
        # A factor's first row holds the weighted means, up to a multiple, and so gives the
        # intercept. Its other rows are the factor of the centred columns, and give the slopes.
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
        """Return the slopes from a triangular factor of the centred [x, y]."""
        return np.asarray(self._lapack.dtrtrs(centred[:-1, :-1], centred[:-1, -1])[0])

    def _ridged(self, factors: Array) -> list[Array]:
        """Return the ridge slopes at each step. The penalty is added afresh, so it never fades."""
        return [self._solved(triangular(np.vstack([f[1:, 1:], self._prior]))) for f in factors]

    def _peaks(self, norms: Array, X: Array, origin: Array) -> Array:
        """Return, for each step, the centred norm that each column had when it last changed.

        A change within rounding error does not count. This also updates `peaks` and `last`.
        """
        moves = np.abs(np.diff(X, axis=0, prepend=self.last[None]))
        changed = moves > 64 * EPS * (np.abs(X) + np.abs(origin))
        latest = np.maximum.accumulate(changed * np.arange(1, len(X) + 1)[:, None])
        peaks = np.take_along_axis(np.vstack([self.peaks, norms]), latest, axis=0)
        self.peaks = peaks[-1].copy()
        self.last = X[-1].copy()
        return peaks

    def _slopes(self, factors: Array, X: Array, origin: Array, nobs: int) -> list[Array]:
        """Return the least-squares slopes at each step, by a triangular solve where it is safe."""
        columns = factors[:, 1:-1, 1:-1]
        norms = np.sqrt((columns**2).sum(axis=1))
        peaks = self._peaks(norms, X, origin)
        least = np.maximum(_COLLINEAR * norms, _FADED * peaks)
        are_plain = (np.abs(columns.diagonal(axis1=1, axis2=2)) > least).all(axis=1).tolist()
        varies = norms > _FADED * peaks
        return [
            self._solved(factor[1:, 1:])
            if are_plain[step]
            else _shortest(factor, varies[step], origin, nobs + step + 1)
            for step, factor in enumerate(factors)
        ]


def _shortest(factor: Array, varies: Mask, origin: Array, nobs: int) -> Array:
    """Return the least-squares slopes of minimum norm, using only the columns that still vary."""
    varying = factor[1:, 1:-1] * varies
    size = factor[0, 0]
    means = factor[0, 1:-1] / (size or 1.0)
    store = np.zeros(varying.shape)
    factors = factorise_centred(varying, origin, means, nobs + 1, False, store, size**2)
    return np.asarray(factors.basis.matrix @ (factor[1:, -1] @ factors.rows))
