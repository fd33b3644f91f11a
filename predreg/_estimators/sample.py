"""The data that estimators see."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from predreg._core.types import Array, Index


def _hashed(values: Any) -> Any:
    return pd.util.hash_array(values.ravel()).reshape(values.shape)


@dataclass(frozen=True)
class Rows:
    """Explanatory variables, with no missing values unless the estimator takes them.

    Attributes
    ----------
    X : (n, p) float64 array, without a column of ones. Only a scikit-learn estimator may get a
        data frame or a sparse matrix here.
    offset : (n,) array that is added to the linear predictor, or None
    level : (n,) array, each row's level of a factor that has no columns in X, or None
    level_codes : (n, factors) array, each row's levels of the factors that refuse others, or None
    spread : (n,) array of known spreads, or None
    weight : (n,) array, each training row's weight in the fit, or None
    position : (n,) array, each row's place, for estimators that keep values by row
    stratum : (n,) array, the stratum of each row, or None
    cluster : (n,) array, the cluster of each training row, or None
    ratio : (n,) array, the likelihood ratio of new rows to old ones at each row, or None
    tau : (n,) array, each new row's draw for smoothing, or None
    infinite_scores : (n,) array, the weight of the infinite scores that join those of the
        training rows for each new row, or None
    """

    X: Any
    offset: Array | None = None
    level: Index | None = None
    level_codes: Index | None = None
    scale: Array | None = None
    weight: Array | None = None
    position: Index | None = None
    stratum: Index | None = None
    cluster: Index | None = None
    ratio: Array | None = None
    tau: Array | None = None
    infinite_scores: Array | None = None

    def __len__(self) -> int:
        return int(self.X.shape[0])

    @property
    def parts(self) -> dict[str, Any]:
        """All that is known of the rows. Rows that are equal in this get equal answers."""
        return {name: part for name, part in vars(self).items() if part is not None}

    @property
    def infinite_count(self) -> Index:
        """How many infinite scores each new row brings, where all scores count alike."""
        if self.infinite_scores is None:
            return np.zeros(len(self), dtype=np.intp)
        return self.infinite_scores.astype(np.intp)

    def take(self, which: Index | slice) -> "Rows":
        parts = self.parts.items()
        return Rows(**{name: getattr(part, "iloc", part)[which] for name, part in parts})

    @property
    def bare(self) -> "Rows":
        """Without the offset and weights, which are for the mean."""
        return Rows(self.X, level=self.level, position=self.position)

    @property
    def with_offset_as_column(self) -> "Rows":
        """For a model of something other than the mean, to which the offset is one more column."""
        if self.offset is None:
            return self
        return replace(self, X=np.column_stack([self.X, self.offset]), offset=None)

    def without_link(self, link: str) -> "Rows":
        """For a linear fit. An offset on the scale of a link cannot be added to the response.

        It becomes a column instead; and under the log link, an exposure that multiplies the others.
        """
        X = self.X
        offset = self.offset
        if offset is None or link == "identity":
            return self
        more = [np.exp(offset), np.exp(offset)[:, None] * X] if link == "log" else [offset]
        return replace(self, X=np.column_stack([X, *more]), offset=None)

    def followed_by(self, other: "Rows") -> "Rows":
        if isinstance(self.X, np.ndarray):
            X: Any = np.vstack([self.X, other.X])
        elif hasattr(self.X, "iloc"):
            X = pd.concat([self.X, other.X], ignore_index=True)
        else:
            from scipy import sparse

            X = sparse.vstack([self.X, other.X], format="csr")
        if self.offset is None or other.offset is None:
            return Rows(X)
        return Rows(X, np.append(self.offset, other.offset))

    def fingerprints(self) -> Any:
        """A 64-bit hash of each row's values."""
        if hasattr(self.X, "iloc"):
            keys = pd.util.hash_pandas_object(self.X, index=False).to_numpy()
        elif isinstance(self.X, np.ndarray):
            columns = np.arange(self.X.shape[1], dtype=np.uint64)
            keys = _hashed(self.X.view(np.uint64) + _hashed(columns)).sum(axis=1)
        else:
            cells = self.X.tocoo()
            keys = np.zeros(len(self), dtype=np.uint64)
            hashes = _hashed(cells.data.view(np.uint64) + _hashed(cells.col.astype(np.uint64)))
            np.add.at(keys, cells.row, hashes)
        return keys if self.offset is None else _hashed(keys) + _hashed(self.offset)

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

    def shuffled(self, seed: int) -> "Sample":
        """The rows in a random order that follows from their values, and not from their places.

        Any algorithm that is given them in this order treats its rows symmetrically.
        """
        keys = _hashed(self.rows.fingerprints() + np.uint64(seed % 2**64))
        return self.take(np.lexsort([self.y, keys]))

    def without(self, fold: Index, label: int) -> "Sample":
        return self.take(np.flatnonzero(fold != label))

    @property
    def net_y(self) -> Array:
        """The response less the offset, for estimators that have no link."""
        return self.y if self.rows.offset is None else self.y - self.rows.offset
