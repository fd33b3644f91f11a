"""What a stream remembers of the rows that it has seen."""

from dataclasses import dataclass

import numpy as np

from predreg._core.blocks import blocks
from predreg._core.types import Array


@dataclass(frozen=True)
class History:
    """The sufficient statistics of a stream, and for the IID and IID-Gauss models its rows too.

    Attributes
    ----------
    nobs : int
        The number of rows.
    origin : (p + 1,) array
        The first row and its response. It is subtracted from every row, so that a column with a
        large offset loses no digits.
    factor : (p + 2, p + 2) array
        An upper triangular R such that R'R is the Gram matrix of [1, x, y]. Unlike an inverse, it
        stays accurate as it is updated.
    table : array with p + 2 columns, or None
        The rows [1, x, y], followed by spare rows. `extended` writes into the spare rows in place,
        so a history must be `trimmed` before it is extended in a second way.
    """

    nobs: int
    origin: Array
    factor: Array
    table: Array | None

    @classmethod
    def empty(cls, columns: int, keep_rows: bool) -> "History":
        width = columns + 2
        table = np.empty((0, width)) if keep_rows else None
        return cls(0, np.zeros(columns + 1), np.zeros((width, width)), table)

    def shifted(self, X: Array, y: Array | None = None) -> Array:
        """Return the rows [1, x, y] minus the origin. Without `y`, the last column is 0."""
        rows = np.zeros((len(X), len(self.factor)))
        rows[:, 0] = 1.0
        np.subtract(X, self.origin[:-1], out=rows[:, 1:-1])
        if y is not None:
            rows[:, -1] = y - self.origin[-1]
        return rows

    def extended(self, X: Array, y: Array) -> "History":
        """Return the history with these rows added."""
        if not len(y):
            return self
        start = self if self.nobs else History(0, np.append(X[0], y[0]), self.factor, self.table)
        rows = start.shifted(X, y)
        nobs = self.nobs + len(y)
        factor = self.factor
        for block in blocks(len(y), 1, max(256, 4 * len(factor))):
            factor = _with_rows(factor, rows[block])
        if (table := self.table) is not None:
            if nobs > len(table):
                # Doubling the table keeps the average cost of adding a row constant.
                spare = np.empty((max(len(y), self.nobs), len(factor)))
                table = np.vstack([table[: self.nobs], spare])
            table[self.nobs : nobs] = rows
        return History(nobs, start.origin, factor, table)

    def trimmed(self) -> "History":
        """Return the same history without its spare rows, so that it can be extended separately."""
        table = None if self.table is None else self.table[: self.nobs]
        return History(self.nobs, self.origin, self.factor, table)


def _with_rows(factor: Array, rows: Array) -> Array:
    """Return the triangular factor after `rows` have been added."""
    if len(rows) > 4:
        return np.asarray(np.linalg.qr(np.vstack([factor, rows]), mode="r"))
    # This routine uses the triangular shape, so a row costs O(p²) instead of O(p³).
    from scipy.linalg.lapack import dtpqrt

    return np.asarray(dtpqrt(0, 1, factor, rows)[0])
