"""The data that estimators see."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from predreg._core.types import Array, Index


@dataclass(frozen=True)
class Rows:
    """Explanatory variables, with no missing values.

    Attributes
    ----------
    X : (n, p) float64 array, without a column of ones. Only a scikit-learn estimator may get a
        data frame or a sparse matrix here.
    offset : (n,) array that is added to the linear predictor, or None
    spread : (n,) array of known spreads, or None
    """

    X: Any
    offset: Array | None = None
    spread: Array | None = None

    def __len__(self) -> int:
        return int(self.X.shape[0])

    def take(self, which: Index | slice) -> "Rows":
        return Rows(
            self.X.iloc[which] if hasattr(self.X, "iloc") else self.X[which],
            None if self.offset is None else self.offset[which],
            None if self.spread is None else self.spread[which],
        )

    def followed_by(self, other: "Rows") -> "Rows":
        if isinstance(self.X, np.ndarray):
            X: Any = np.vstack([self.X, other.X])
        elif hasattr(self.X, "iloc"):
            import pandas as pd

            X = pd.concat([self.X, other.X], ignore_index=True)
        else:
            from scipy import sparse

            X = sparse.vstack([self.X, other.X], format="csr")
        if self.offset is None or other.offset is None:
            return Rows(X)
        return Rows(X, np.append(self.offset, other.offset))

    def plus_offset(self, values: Array) -> Array:
        return values if self.offset is None else values + self.offset


@dataclass(frozen=True)
class Sample:
    """Training rows with their responses."""

    rows: Rows
    y: Array
    intercept: bool

    def __len__(self) -> int:
        return len(self.y)

    def take(self, which: Index) -> "Sample":
        return Sample(self.rows.take(which), self.y[which], self.intercept)

    def without(self, fold: Index, label: int) -> "Sample":
        return self.take(np.flatnonzero(fold != label))

    @property
    def net_y(self) -> Array:
        """The response less the offset, for estimators that have no link."""
        return self.y if self.rows.offset is None else self.y - self.rows.offset
