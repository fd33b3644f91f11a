"""Names for the types that users pass and get back. Editors show them in every signature.

Other libraries' objects are described by protocols, so that none of those libraries is imported.
The aliases guide a type checker only: all input is checked again at run time.
"""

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
# Rows whose columns may or may not have names.
MatrixLike: TypeAlias = TableLike | HasShape | ArrayLike | Sequence[Sequence[object]]
# A number for each row, with None or NaN where it is missing.
VectorLike: TypeAlias = ArrayLike | Sequence[float | None]
# The same numbers, the name of a column, or where the manual says so, an expression.
RowValues: TypeAlias = str | VectorLike
# A label for each row, or one or more columns.
RowLabels: TypeAlias = str | Sequence[Hashable] | HasColumns | ArrayLike
# A result for each row. It is a Series if the rows had labels.
ByRow: TypeAlias = pd.Series | NDArray[np.float64]
# Values of alpha or q. With several, results have a further axis, which overloads can tell apart.
Probability: TypeAlias = float | np.floating[Any]
SeveralProbabilities: TypeAlias = Sequence[Probability] | NDArray[np.floating[Any]]
Probabilities: TypeAlias = Probability | SeveralProbabilities

EstimatorLike: TypeAlias = Estimator | Regressor
ScaleLike: TypeAlias = Literal["family", "pearson"] | RowValues | EstimatorLike
# The right side of a formula, or a matrix of numbers.
ConditionalLike: TypeAlias = str | MatrixLike
QuantilesLike: TypeAlias = Sequence[float | EstimatorLike] | NDArray[np.floating[Any]]
FoldsLike: TypeAlias = int | RowLabels | Splitter | Iterable[tuple[ArrayLike, ArrayLike]]
Limits: TypeAlias = Sequence[float | None]
RandomState: TypeAlias = int | np.integer[Any] | np.random.Generator | np.random.RandomState | None

Missing: TypeAlias = Literal["drop", "raise", "pass"]
UnseenPolicy: TypeAlias = Literal["raise", "nan"]
Conventions: TypeAlias = Literal["paper", "r"]
Exchangeable: TypeAlias = Literal["rows", "groups"]
OnlineModel: TypeAlias = Literal["iid", "gauss", "mva", "iid-gauss"]
MethodName: TypeAlias = Literal[
    "cv+",
    "jackknife+",
    "split",
    "bootstrap+",
    "cross-conformal",
    "jackknife-minmax",
    "full",
    "jackknife",
    "naive",
]
