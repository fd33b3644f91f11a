"""The data that estimators see: `Rows` without responses, and a `Sample` with them."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from predreg._core.types import Array, Index


def _hashed(values: Any) -> Any:
    """Return a 64-bit hash of each element, in an array of the same shape."""
    return pd.util.hash_array(values.ravel()).reshape(values.shape)


@dataclass(frozen=True)
class Rows:
    """The explanatory variables of n rows, with their per-row options.

    There are no missing values unless the estimator takes them. Every attribute but X is None if it
    does not apply.

    Attributes
    ----------
    X : (n, p) float64 array, without a column of ones. Only a scikit-learn estimator may get a
        data frame or a sparse matrix here.
    offset : (n,) array that is added to the linear predictor
    level : (n,) array, each row's level of the absorbed factor, which has no columns in X
    level_codes : (n, factors) array, each row's level of each factor that refuses unseen levels
    subject : (n,) array, each row's subject in a mixed model
    Z : (n, q) array, the columns of that model's random effects
    scale : (n,) array of known scales s(x)
    weight : (n,) array, each training row's weight in the fit
    position : (n,) array, each row's position, for estimators that keep a value for each row
    stratum : (n,) array, the stratum of each row
    cluster : (n,) array, the cluster of each training row
    ratio : (n,) array, the likelihood ratio of new rows to training rows, under covariate shift
    features : (n, q) array, each new row's values of the terms of conditional=
    tau : (n,) array, each new row's random draw for smoothing
    infinite_scores : (n,) array, for each new row, the weight of the infinite scores that are
        added to the scores of the training rows
    """

    X: Any
    offset: Array | None = None
    level: Index | None = None
    level_codes: Index | None = None
    subject: Index | None = None
    Z: Array | None = None
    scale: Array | None = None
    weight: Array | None = None
    position: Index | None = None
    stratum: Index | None = None
    cluster: Index | None = None
    ratio: Array | None = None
    features: Array | None = None
    tau: Array | None = None
    infinite_scores: Array | None = None

    def __len__(self) -> int:
        return int(self.X.shape[0])

    @property
    def parts(self) -> dict[str, Any]:
        """The attributes that are not None, by name. Rows that agree in all get equal answers."""
        return {name: part for name, part in vars(self).items() if part is not None}

    @property
    def infinite_count(self) -> Index:
        """The number of infinite scores for each new row, when all scores have equal weight."""
        if self.infinite_scores is None:
            return np.zeros(len(self), dtype=np.intp)
        return self.infinite_scores.astype(np.intp)

    def take(self, which: Index | slice) -> "Rows":
        parts = self.parts.items()
        return Rows(**{name: getattr(part, "iloc", part)[which] for name, part in parts})

    @property
    def bare(self) -> "Rows":
        """The rows with only X, `level` and `position`. The offset and weights are for the mean."""
        return Rows(self.X, level=self.level, position=self.position)

    @property
    def with_offset_as_column(self) -> "Rows":
        """The rows with the offset as a last column of X, for a model of anything but the mean."""
        if self.offset is None:
            return self
        return replace(self, X=np.column_stack([self.X, self.offset]), offset=None)

    def without_link(self, link: str) -> "Rows":
        """Return the rows for a linear fit, when their offset is on the scale of `link`.

        Unless the link is the identity, such an offset cannot be added to the response, so it
        becomes a column. Under the log link, that column is the exposure exp(offset), and its
        products with the other columns are added too.
        """
        X = self.X
        offset = self.offset
        if offset is None or link == "identity":
            return self
        more = [np.exp(offset), np.exp(offset)[:, None] * X] if link == "log" else [offset]
        return replace(self, X=np.column_stack([X, *more]), offset=None)

    def followed_by(self, other: "Rows") -> "Rows":
        """Return these rows and then those of `other`, keeping only X and the offset."""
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
        """Return a 64-bit hash of each row's values in X and its offset."""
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
    """Training rows with their responses, and whether the model is to have an intercept."""

    rows: Rows
    y: Array
    intercept: bool

    def __len__(self) -> int:
        return len(self.y)

    def take(self, which: Index) -> "Sample":
        return Sample(self.rows.take(which), self.y[which], self.intercept)

    def shuffled(self, seed: int) -> "Sample":
        """Return the rows in a random order that depends on their values but not their positions.

        Any algorithm that is given the rows in this order treats them symmetrically.
        """
        keys = _hashed(self.rows.fingerprints() + np.uint64(seed % 2**64))
        return self.take(np.lexsort([self.y, keys]))

    def without(self, fold: Index, label: int) -> "Sample":
        """Return the sample without the rows whose entry in `fold` is `label`."""
        return self.take(np.flatnonzero(fold != label))

    @property
    def net_y(self) -> Array:
        """The response minus the offset, for estimators that have no link."""
        return self.y if self.rows.offset is None else self.y - self.rows.offset
