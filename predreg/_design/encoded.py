"""What every design gives: arrays for the complete rows, and the way back to all rows."""

from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np
import pandas as pd

from predreg._core.errors import InputError
from predreg._core.types import Array, Mask
from predreg._estimators.containers import Coded
from predreg._estimators.sample import Rows
from predreg._tables import columns, frames
from predreg._tables.categories import Unseen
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
            raise InputError(
                f"{name}={given!r} names a column, but these rows have no named columns. "
                "Pass one value for each row."
            )
        return frames.column(self.frame, given, "The data")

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
        values, column = self.per_row(given, "y"), frames.column(self.frame, name, "The data")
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


@dataclass(frozen=True)
class Encoded:
    """`rows` and `y` hold only the rows of `source` that are `complete`.

    Of the others, `without_trials` lack nothing but have a binomial response with no trials.
    """

    source: Source
    complete: Mask
    rows: Rows
    y: Array | None = None
    without_trials: int = 0

    @property
    def index(self) -> pd.Index:
        return self.source.index if self.complete.all() else self.source.index[self.complete]

    @property
    def offset(self) -> Array:
        return self.rows.plus_offset(np.zeros(len(self.rows)))

    @property
    def net_y(self) -> Array:
        assert self.y is not None
        return self.y - self.offset

    def restored(self, values: Array) -> Array:
        """Results for the complete rows, with NaN put back for the others."""
        if len(values) == len(self.complete):
            return values
        result = np.full((len(self.complete), *values.shape[1:]), np.nan)
        result[self.complete] = values
        return result

    def only(self, keep: Mask) -> "Encoded":
        """Without the rows that `keep`, a mask over all rows, leaves out."""
        if keep[self.complete].all():
            return self
        which = np.flatnonzero(keep[self.complete])
        y = None if self.y is None else self.y[which]
        return Encoded(self.source, self.complete & keep, self.rows.take(which), y)

    def along_with(self, **parts: Any) -> "Encoded":
        """With further values for the complete rows."""
        return replace(self, rows=replace(self.rows, **parts))

    def without_incomplete(self) -> "Encoded":
        """As if the caller had given only the complete rows."""
        frame = self.source.frame
        frame = frame if frame is None or self.complete.all() else frame[self.complete]
        source = Source(self.index, self.source.labelled, frame)
        return replace(self, source=source, complete=self.complete[self.complete])

    def copied(self) -> "Encoded":
        """The same rows, safe from what the caller does to theirs later."""
        rows = self.rows.take(np.arange(len(self.rows)))
        return replace(self, source=self.source.snapshot(), rows=rows)

    def labelled(self, values: Array) -> Any:
        """Results for all rows: a Series if the caller's rows had labels."""
        values = self.restored(values)
        return pd.Series(values, index=self.source.index) if self.source.labelled else values


class Design(Protocol):
    @property
    def intercept(self) -> bool: ...

    @property
    def spans_constant(self) -> bool: ...

    @property
    def description(self) -> str: ...

    @property
    def response(self) -> str: ...

    @property
    def response_columns(self) -> list[str]:
        """The columns of the data that the response is made of."""

    @property
    def transform(self) -> str | None:
        """The function, such as "log", that the formula applies to the response."""

    @property
    def labels(self) -> list[Hashable] | None:
        """The names of the columns of X."""

    @property
    def input_columns(self) -> list[Hashable]:
        """The columns that it reads from new rows; none if it is not known which."""

    @property
    def passes_missing(self) -> bool:
        """Whether a row with missing predictors counts as complete."""

    def encode(self, new: Any, *, unseen: Unseen | None = None) -> Encoded:
        """With `unseen`, a row with an unseen category is incomplete, and no error."""

    def coded_columns(self) -> dict[Hashable, Coded]:
        """The categorical columns of the data that can be read back from X."""

    def responses(self, source: Source, given: Any) -> Array:
        """Responses for new rows, on the modelled scale. A column goes through the left side."""


def complete_rows(missing: Mapping[str, Mask], index: pd.Index, remedy: str | None = None) -> Mask:
    """The rows with nothing missing. With a `remedy`, any other row is an error."""
    complete = np.ones(len(index), dtype=bool)
    for name, mask in missing.items():
        if remedy is not None:
            columns.refuse_missing(mask, name, index, remedy)
        complete &= ~mask
    return complete


def refuse_no_rows_left(missing: Mapping[str, Mask], complete: Mask) -> None:
    if len(complete) and not complete.any():
        worst = max(missing, key=lambda name: np.count_nonzero(missing[name]))
        others = [name for name in missing if name != worst and missing[name].any()]
        raise InputError(
            f"Every row has a missing value. {worst} is missing in "
            f"{np.count_nonzero(missing[worst])} of {len(complete)} rows. Leave it out, or fill "
            "it in." + (f" Also incomplete: {', '.join(others[:5])}." if others else "")
        )
