"""The columns that expressions work on, and the kinds of values that they had in training."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from predreg._core.types import Mask
from predreg._tables import columns, text

# These kinds keep their type inside an expression. The kind "number" becomes float64.
WHOLE_KINDS = {"integer": np.int64, "boolean": np.bool_}


@dataclass(frozen=True)
class Table:
    """The columns that some code uses.

    Attributes
    ----------
    values : the columns by alias, each with its rows numbered from 0
    index : the user's labels of the rows
    present : a mask of the rows that have a value, for each code that is missing in some rows. It
        is used only with missing="pass".
    """

    values: dict[str, pd.Series]
    index: pd.Index
    present: dict[str, Mask] = field(default_factory=dict)

    def for_code(self, code: str) -> "Table":
        """Return the rows in which the code has a value."""
        return self.keep(self.present[code]) if code in self.present else self

    def take(self, rows: Any) -> "Table":
        taken = {
            alias: each.iloc[rows].reset_index(drop=True) for alias, each in self.values.items()
        }
        return Table(taken, self.index[rows], {code: at[rows] for code, at in self.present.items()})

    def keep(self, mask: Mask) -> "Table":
        return self if mask.all() else self.take(np.flatnonzero(mask))


def training_kind(values: pd.Series, title: str, raw: bool) -> str:
    """Return the kind of a training column. `raw` says whether it is inside C().

    The kinds are those of `columns.kind_of`, except that "integer" and "boolean" are told apart
    from other numbers, and an empty column counts as "number".
    """
    kind = columns.kind_of(values, title)
    if kind == "text" and not raw:
        text.refuse_disguised(values, title)
    if kind == "number":
        inferred = str(types.infer_dtype(values.dropna() if values.dtype == object else values))
        return inferred if inferred in WHOLE_KINDS else kind
    return "number" if kind == "empty" else kind


def read_column(values: pd.Series, title: str, kind: str, raw: bool) -> tuple[pd.Series, Mask]:
    """Return a column, checked against its `kind` in training, and a mask of its missing values.

    `raw` says whether the column is inside C().
    """
    is_number = kind == "number" or kind in WHOLE_KINDS
    # Inside C() a change of container is harmless, since labels are matched one by one.
    if not (raw and columns.kind_of(values, title) == "category"):
        columns.check_same_kind(values, title, "number" if is_number else kind)
    is_whole = kind in WHOLE_KINDS and values.dtype.kind in "ib"
    if is_number and not raw and not is_whole:
        values = pd.Series(columns.as_numbers(values, title, ""), copy=False)
    elif is_number and values.dtype.kind == "f":
        columns.as_numbers(values, title, "")
    elif values.dtype == object:
        values = values.infer_objects()
    missing = text.blank(values) if kind in ("text", "category") else values.isna().to_numpy()
    return values.reset_index(drop=True), missing


def with_gaps(values: pd.Series, missing: Mask, kind: str) -> pd.Series:
    """Return the column as it is given to code that deals with missing values itself.

    The result has a type that suits `kind` and can hold a gap, whatever type the column came in.
    """
    if not missing.any():
        return values
    if kind == "boolean" and values[~missing].isin([0, 1]).all():
        return values.astype("boolean")
    if kind == "integer" or (kind == "number" and (missing.all() or values.dtype == object)):
        return values.astype(object).mask(missing, np.nan).astype(np.float64)
    if kind == "text" or (kind == "category" and missing.all()):
        values = values.astype(object)
    return values.mask(missing)


def fits_kind(values: pd.Series, kind: str) -> Mask:
    """Return a mask of the values that convert exactly to `kind`, which is one of WHOLE_KINDS.

    Some may not: a column that held integers in training can hold 2.5 or NaN in new rows.
    """
    if values.dtype.kind == "b" or (kind, values.dtype.kind) == ("integer", "i"):
        return np.asarray(values.notna())
    if values.dtype.kind not in "fiu":
        return np.zeros(len(values), dtype=bool)
    numbers = values.to_numpy(dtype=np.float64, na_value=np.nan)
    if kind == "boolean":
        return np.isin(numbers, (0, 1))
    return np.asarray((numbers == np.rint(numbers)) & (np.abs(numbers) < 2.0**63))
