"""Conversion of rows to the container that an estimator needs.

predreg's own estimators need a dense matrix, whereas a scikit-learn pipeline that picks columns by
name needs a data frame. The design gives only one container, so an estimator that needs another is
wrapped in `Converted`.
"""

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
    """The coding of a categorical variable in a design matrix.

    A row with the category levels[k] has coding[k] in the matrix's `columns`.
    """

    columns: slice
    coding: Array
    levels: list[Any]

    def decoded(self, X: Array) -> pd.Categorical:
        """Return each row's category, which is the one whose coding is nearest to the row."""
        # These are squared distances, but for a term that is the same for every category.
        distances = (self.coding**2).sum(axis=1) - 2 * X[:, self.columns] @ self.coding.T
        codes = np.where(np.isnan(distances[:, 0]), -1, distances.argmin(axis=1))
        return pd.Categorical.from_codes(codes, self.levels)


@dataclass(frozen=True)
class AsFrame:
    """Turns a matrix into a labelled data frame, with the variables in `coded` as categories."""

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
    """Return a sparse matrix or a frame as a dense matrix, with an indicator for each category."""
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
    """A fit that passes new rows through `convert` before it predicts."""

    fit: Fit
    convert: Callable[[Any], Any]

    def predict(self, rows: Rows) -> Array:
        return self.fit.predict(replace(rows, X=self.convert(rows.X)))


@dataclass(frozen=True, repr=False)
class Converted(Estimator):
    """An estimator that passes its rows through `convert` before it fits or predicts."""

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
