"""Rows in the container that an estimator needs, where the design gives another."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from predreg._core.errors import InputTypeError
from predreg._core.sizes import check_size
from predreg._core.types import Array
from predreg._estimators.base import Estimator, Fit
from predreg._estimators.sample import Rows, Sample


@dataclass(frozen=True)
class Coded:
    """A categorical variable in a matrix: `columns` hold row k of `coding` for level k."""

    columns: slice
    coding: Array
    levels: list[Any]

    def decoded(self, X: Array) -> pd.Categorical:
        distances = (self.coding**2).sum(axis=1) - 2 * X[:, self.columns] @ self.coding.T
        codes = np.where(np.isnan(distances[:, 0]), -1, distances.argmin(axis=1))
        return pd.Categorical.from_codes(codes, self.levels)


@dataclass(frozen=True)
class AsFrame:
    """A matrix with its labels, and with the variables in `coded` as categories again."""

    labels: list[Hashable]
    coded: dict[Hashable, Coded]

    def __call__(self, X: Array) -> pd.DataFrame:
        numeric = np.ones(X.shape[1], dtype=bool)
        for variable in self.coded.values():
            numeric[variable.columns] = False
        frame = pd.DataFrame(X, columns=self.labels).loc[:, numeric].copy()
        for name, variable in self.coded.items():
            frame[name] = variable.decoded(X)
        return frame


def as_matrix(X: Any) -> Array:
    """A sparse matrix made dense, or a frame with an indicator for each category."""
    if not isinstance(X, pd.DataFrame):
        check_size(X.shape[0], X.shape[1], "Use a scikit-learn regressor, which takes sparse rows.")
        return np.asarray(X.toarray())
    for name, dtype in X.dtypes.items():
        if not (pd.api.types.is_numeric_dtype(dtype) or isinstance(dtype, pd.CategoricalDtype)):
            raise InputTypeError(
                f"predreg's own regressors take numbers and categories, but column {name!r} is "
                f"of type {dtype}. Make it a pandas Categorical, or use a scikit-learn pipeline."
            )
    return np.ascontiguousarray(pd.get_dummies(X).to_numpy(dtype=np.float64))


@dataclass(frozen=True)
class ConvertedFit(Fit):
    fit: Fit
    convert: Callable[[Any], Any]

    def predict(self, rows: Rows) -> Array:
        return self.fit.predict(replace(rows, X=self.convert(rows.X)))


@dataclass(frozen=True, repr=False)
class Converted(Estimator):
    """`estimator`, on rows that have been through `convert`."""

    estimator: Estimator
    convert: Callable[[Any], Any]

    def __repr__(self) -> str:
        return repr(self.estimator)

    @property
    def _link(self) -> str:
        return self.estimator._link

    @property
    def _follows_rows(self) -> bool:
        return self.estimator._follows_rows

    def _fit(self, sample: Sample, start: Fit | None = None) -> ConvertedFit:
        rows = replace(sample.rows, X=self.convert(sample.rows.X))
        return ConvertedFit(self.estimator._fit(replace(sample, rows=rows)), self.convert)
