"""The user's own rows, in which per-row options and responses are looked up."""

from collections.abc import Collection, Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from predreg._core.errors import InputError
from predreg._core.types import Array
from predreg._tables import columns, frames
from predreg._tables.crossing import crossed

# From pandas 3 on, a shallow copy is safe from later changes to the original.
_COPY_ON_WRITE = int(pd.__version__.partition(".")[0]) >= 3


@dataclass(frozen=True)
class Source:
    """The user's rows, kept so that further values for them can be looked up.

    Attributes
    ----------
    index : the labels of the rows
    labelled : whether the user gave those labels; if not, they are just positions
    table : the named columns of the rows, or None for a plain matrix. Read it as `frame`.
    predictors : the columns that the model reads, or None if that is not known
    """

    index: pd.Index
    labelled: bool
    table: pd.DataFrame | frames.Record | None
    predictors: Collection[Hashable] | None = None

    @property
    def frame(self) -> pd.DataFrame | None:
        return self.table.frame if isinstance(self.table, frames.Record) else self.table

    def per_row(self, given: Any, name: str) -> pd.Series:
        """Return the column that `given` names, or else `given` itself as a value for each row.

        `name` is the argument that `given` was passed as, for error messages.
        """
        if not isinstance(given, str):
            return columns.per_row(given, name, self.index, self.labelled)
        if self.frame is None:
            raise self.no_named_columns(given, name)
        return frames.column(self.frame, given, "The data")

    @staticmethod
    def no_named_columns(given: str, name: str) -> InputError:
        return InputError(
            f"{name}={given!r} names a column, but these rows have no named columns. "
            "Pass one value for each row."
        )

    def column_names(self, given: Any) -> list[str] | None:
        """Return `given` as a list of column names, or None if it is something else.

        A list with exactly one string for each row is taken as the labels of the rows.
        """
        if self.frame is None or not isinstance(given, list | tuple) or not given:
            return None
        if len(given) == len(self.index) or len(given) > self.frame.shape[1]:
            return None
        return list(given) if all(isinstance(each, str) for each in given) else None

    def labels(self, given: Any, name: str) -> pd.Series:
        """Return a label for each row, as `per_row` does.

        `given` may also be several columns or their names. Each combination of their values then
        gets its own label.
        """
        if isinstance(given, pd.DataFrame) and given.shape[1] > 1:
            return crossed([self.per_row(values, name) for _, values in given.items()])
        if (names := self.column_names(given)) is not None:
            return crossed([self.per_row(each, name) for each in names])
        return self.per_row(given, name)

    def is_column(self, given: Any, name: Hashable) -> bool:
        """Return whether `given` is the column `name`, either by its name or by its values."""
        if isinstance(given, str):
            return given == name
        if self.frame is None or name not in self.frame.columns:
            return False
        values = self.per_row(given, "y")
        column = frames.column(self.frame, name, "The data")
        # One value, such as a trial response, may equal the column by chance.
        if not isinstance(given, pd.Series) and values.nunique() < 2:
            return False
        if any(columns.kind_of(each, "y") != "number" for each in (values, column)):
            return bool(values.equals(column))
        one, other = (columns.as_numbers(each, "y", "") for each in (values, column))
        return np.array_equal(one, other, equal_nan=True)

    def snapshot(self) -> "Source":
        """Return a copy that is safe from later changes to the user's data."""
        if self.table is None or isinstance(self.table, frames.Record):
            return self
        frame = self.table.copy(deep=not _COPY_ON_WRITE)
        return replace(self, index=frame.index, table=frame)

    def numbers(self, given: Any, name: str) -> Array:
        """Return the values that `per_row` finds as a float64 copy, with NaN where missing."""
        # A plain vector of floats is the usual case, and it can skip the slower pandas path.
        if (
            type(given) is np.ndarray
            and given.dtype.kind == "f"
            and given.shape == self.index.shape
        ):
            columns.refuse_infinite(numbers := given.astype(np.float64), name, self.index)
            return numbers
        return np.array(columns.as_numbers(self.per_row(given, name), name, "Code it as numbers."))
