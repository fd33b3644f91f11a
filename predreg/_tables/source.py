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

_COPY_ON_WRITE = int(pd.__version__.partition(".")[0]) >= 3


@dataclass(frozen=True)
class Source:
    """The caller's rows, for looking up further values that belong to them.

    Attributes
    ----------
    index : their labels
    labelled : whether the caller gave those labels
    frame : their named columns, if they have any
    predictors : those of the columns that the model reads, if that is known
    """

    index: pd.Index
    labelled: bool
    frame: pd.DataFrame | None
    predictors: Collection[Hashable] | None = None

    def per_row(self, given: Any, name: str) -> pd.Series:
        """The column called `given`, or else `given` itself as one value for each row."""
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
        """`given` as the names of several columns, unless it is a label for each row."""
        if self.frame is None or not isinstance(given, list | tuple) or not given:
            return None
        if len(given) == len(self.index) or len(given) > self.frame.shape[1]:
            return None
        return list(given) if all(isinstance(each, str) for each in given) else None

    def labels(self, given: Any, name: str) -> pd.Series:
        """As `per_row`; and several columns give a label for each of their combinations."""
        if isinstance(given, pd.DataFrame) and given.shape[1] > 1:
            return crossed([self.per_row(values, name) for _, values in given.items()])
        if (names := self.column_names(given)) is not None:
            return crossed([self.per_row(each, name) for each in names])
        return self.per_row(given, name)

    def is_column(self, given: Any, name: Hashable) -> bool:
        """Whether `given` is this column of the rows, by its name or by its values."""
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
        """The same rows, safe from what the caller does to theirs later."""
        if self.frame is None:
            return self
        frame = self.frame.copy(deep=not _COPY_ON_WRITE)
        return replace(self, index=frame.index, frame=frame)

    def numbers(self, given: Any, name: str) -> Array:
        """The same, as a float64 copy with NaN for missing values."""
        if (
            type(given) is np.ndarray
            and given.dtype.kind == "f"
            and given.shape == self.index.shape
        ):
            columns.refuse_infinite(numbers := given.astype(np.float64), name, self.index)
            return numbers
        return np.array(columns.as_numbers(self.per_row(given, name), name, "Code it as numbers."))
