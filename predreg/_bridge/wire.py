"""How values cross between R and Python.

Arrays go as raw bytes in column order, {"bytes": ..., "shape": [...]}, because older versions of
reticulate cannot convert the arrays of NumPy 2, and corrupt missing values in data frames.
A `Message` goes as {"message_parts": [...]}, with a code and fields for each part.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from predreg._core.errors import InputError
from predreg._core.messages import Message, Part
from predreg._core.types import Array, Index
from predreg._design.arrays import WithLevels


def from_r(value: Any) -> Any:
    """Return the Python form of a value from R.

    The keys of a dict tell whether it stands for an array, a factor, a matrix with level codes, a
    logical vector or a data frame.
    """
    if isinstance(value, list):
        return [from_r(each) for each in value]
    if not isinstance(value, dict):
        return value
    if value.keys() == {"bytes", "shape"}:
        flat = np.frombuffer(value["bytes"], dtype=np.float64)
        if (missing := np.isnan(flat)).any():  # R's NA is a NaN that makes NumPy warn.
            flat = np.where(missing, np.nan, flat)
        return flat.reshape([int(size) for size in value["shape"]], order="F")
    value = {name: from_r(each) for name, each in value.items()}
    if value.keys() == {"codes", "levels"}:
        # R numbers levels from 1. A missing code becomes -1, as pandas expects.
        codes = np.nan_to_num(value["codes"]).astype(np.intp) - 1
        return pd.Categorical.from_codes(codes, value["levels"])
    if value.keys() == {"matrix", "level_codes"}:
        return WithLevels(value["matrix"], np.nan_to_num(value["level_codes"]).astype(np.intp) - 1)
    if value.keys() == {"flags"}:
        return pd.array(value["flags"], dtype="boolean")
    if value.keys() == {"names", "columns", "nrow"}:
        columns = dict(zip(value["names"], value["columns"], strict=True))
        return pd.DataFrame(columns, index=pd.RangeIndex(value["nrow"]))
    return value


def for_r(value: Any) -> Any:
    """Return a value in the form that R unpacks. Every array becomes one of doubles."""
    if isinstance(value, Message):
        return {"message_parts": [_part_for_r(part) for part in value.parts]}
    if isinstance(value, pd.DataFrame):
        return {name: for_r(column) for name, column in value.items()}
    if isinstance(value, pd.Series):
        return for_r(value.to_numpy()) if value.dtype.kind in "fiub" else value.tolist()
    if isinstance(value, np.ndarray):
        flat = np.ascontiguousarray(value.ravel(order="F"), dtype=np.float64)
        return {"bytes": bytearray(flat.data), "shape": list(value.shape)}
    if isinstance(value, dict):
        return {name: for_r(each) for name, each in value.items()}
    return [for_r(each) for each in value] if isinstance(value, list | tuple) else value


def _part_for_r(part: Part) -> dict[str, Any]:
    """Return one part of a message. It includes Python's text, in case R does not know its code."""
    fields = dict(part.fields)
    if isinstance(value := fields.get("value"), dict):  # R's names must be text.
        fields["value"] = {str(key): each for key, each in value.items()}
    return {"code": part.code, "text": str(part.text), **fields}


@dataclass(frozen=True)
class RHost:
    """The callbacks through which Python fits and predicts with R's own models.

    R keeps the data and the models, so rows are passed by position and models by number. If a model
    fails, R catches the error and answers None. It signals that error itself afterwards.
    """

    fit_in_r: Callable[..., Any]
    predict_in_r: Callable[..., Any]
    predict_table_in_r: Callable[..., Any]
    basis_in_r: Callable[..., Any]

    def fit(self, learner: int, positions: Index, y: Array) -> int:
        return int(_answer(self.fit_in_r(learner, as_raw(positions + 1), as_raw(y))))

    def predict(self, model: int, positions: Index) -> Array:
        if not len(positions):
            return np.empty(0)
        return np.frombuffer(_answer(self.predict_in_r(model, as_raw(positions + 1)))).copy()

    def basis(self, model: int, positions: Index) -> Array:
        return np.frombuffer(_answer(self.basis_in_r(model, as_raw(positions + 1)))).copy()

    def predict_table(self, model: int, table: pd.DataFrame) -> Array:
        """Return a model's predictions for rows that Python holds, as those from a file."""
        columns = [_column_for_r(table.iloc[:, i]) for i in range(table.shape[1])]
        rows = {"names": [str(name) for name in table], "columns": columns, "nrow": len(table)}
        return np.frombuffer(_answer(self.predict_table_in_r(model, for_r(rows)))).copy()


def _column_for_r(column: pd.Series) -> dict[str, Any]:
    """Return a column as "numbers", as "flags", or as "codes" from 1 with their "levels"."""
    if column.dtype.kind in "fiub":
        kind = "flags" if column.dtype.kind == "b" else "numbers"
        return {kind: column.to_numpy(dtype=np.float64, na_value=np.nan)}
    factor = pd.Categorical(column)
    return {
        "codes": np.where(factor.codes < 0, np.nan, factor.codes + 1.0),
        "levels": [str(level) for level in factor.categories],
        "is_ordered": bool(factor.ordered),
        "is_text": not isinstance(column.dtype, pd.CategoricalDtype),
    }


def as_raw(values: Array | Index) -> bytearray:
    return bytearray(np.ascontiguousarray(values, dtype=np.float64).data)


def _answer(value: Any) -> Any:
    """Return what a callback answered, or raise if it is the None that means a failure."""
    if value is None:
        raise InputError("A model failed in R.")
    return value
