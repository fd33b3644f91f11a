"""What a stream remembers of the rows that it has seen."""

from dataclasses import dataclass

import numpy as np

from predreg._core.blocks import blocks
from predreg._core.types import Array


@dataclass(frozen=True)
class History:
    """Sufficient statistics, and for the IID models the rows too.

    Attributes
    ----------
    nobs : the number of rows
    origin : (p + 1,) array, the first row and its response. It is subtracted from all of them.
    factor : (p + 2, p + 2) upper triangular R, with R'R the Gram matrix of [1, x, y]. Unlike an
        inverse, it does not drift as it is updated.
    table : (at least nobs, p + 2) array of the rows [1, x, y], or None. Spare rows are free for
        the next history to write in, so histories must not branch.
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
        """The rows [1, x, y] less the origin; y is 0 there if it is not known."""
        rows = np.zeros((len(X), len(self.factor)))
        rows[:, 0] = 1.0
        np.subtract(X, self.origin[:-1], out=rows[:, 1:-1])
        if y is not None:
            rows[:, -1] = y - self.origin[-1]
        return rows

    def extended(self, X: Array, y: Array) -> "History":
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
                spare = np.empty((max(len(y), self.nobs), len(factor)))
                table = np.vstack([table[: self.nobs], spare])
            table[self.nobs : nobs] = rows
        return History(nobs, start.origin, factor, table)

    def trimmed(self) -> "History":
        """The same history, sharing no spare rows."""
        table = None if self.table is None else self.table[: self.nobs]
        return History(self.nobs, self.origin, self.factor, table)


def _with_rows(factor: Array, rows: Array) -> Array:
    if len(rows) > 4:
        return np.asarray(np.linalg.qr(np.vstack([factor, rows]), mode="r"))
    from scipy.linalg.lapack import dtpqrt  # Uses the triangle: O(p²) for a row, and not O(p³).

    return np.asarray(dtpqrt(0, 1, factor, rows)[0])
