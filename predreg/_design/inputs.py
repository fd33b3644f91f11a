"""Names for the types that users pass and get back. Editors show them in every signature."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, Literal, Protocol, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from predreg._estimators.base import Estimator


class HasColumns(Protocol):
    """A data frame of pandas, Polars or Arrow."""

    @property
    def columns(self) -> Any: ...


class HasShape(Protocol):
    """An array, or a sparse matrix."""

    @property
    def shape(self) -> tuple[int, ...]: ...


class Regressor(Protocol):
    """A regressor with scikit-learn's interface, or a pipeline that ends in one."""

    def fit(self, X: Any, y: Any, /) -> object: ...

    def predict(self, X: Any, /) -> Any: ...

    def get_params(self) -> Mapping[str, Any]: ...


class TrainedModel(Protocol):
    """Any model that can predict."""

    def predict(self, rows: Any, /) -> Any: ...


class Splitter(Protocol):
    """A cross-validation splitter of scikit-learn, such as KFold."""

    def split(self, X: Any, y: Any, /) -> Any: ...


# Rows with named columns. A dict or a Series of single values is one row.
TableLike: TypeAlias = (
    HasColumns | Mapping[Any, Any] | Sequence[Mapping[Any, Any]] | pd.Series | NDArray[np.void]
)
# Rows with or without names.
MatrixLike: TypeAlias = TableLike | HasShape | ArrayLike | Sequence[Sequence[object]]
# A number for each row, the name of a column, or where the manual says so, an expression.
RowValues: TypeAlias = str | ArrayLike
# A label for each row, or one or more columns.
RowLabels: TypeAlias = str | Sequence[Hashable] | HasColumns | ArrayLike
# A result for each row. It is a Series if the rows had labels.
ByRow: TypeAlias = pd.Series | NDArray[np.float64]
# One or several probabilities.
Probabilities: TypeAlias = float | Sequence[float] | NDArray[np.floating[Any]]

EstimatorLike: TypeAlias = Estimator | Regressor
ScaleLike: TypeAlias = Literal["family", "pearson"] | RowValues | EstimatorLike
QuantilesLike: TypeAlias = Sequence[float | EstimatorLike] | NDArray[np.floating[Any]]
FoldsLike: TypeAlias = int | RowLabels | Splitter | Iterable[tuple[ArrayLike, ArrayLike]]
Limits: TypeAlias = Sequence[float | None]
RandomState: TypeAlias = int | np.integer[Any] | np.random.Generator | np.random.RandomState | None

Missing: TypeAlias = Literal["drop", "raise", "pass"]
UnseenPolicy: TypeAlias = Literal["raise", "nan"]
Conventions: TypeAlias = Literal["paper", "r"]
Exchangeable: TypeAlias = Literal["rows", "groups"]
