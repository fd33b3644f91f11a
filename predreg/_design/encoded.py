"""What every design gives: arrays for the complete rows, and the way back to all rows."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np
import pandas as pd

from predreg._core.errors import InputError
from predreg._core.types import Array, Mask
from predreg._design import columns, frames
from predreg._estimators.sample import Rows


@dataclass(frozen=True)
class Source:
    """The caller's rows, for looking up further values that belong to them.

    Attributes
    ----------
    index : their labels
    labelled : whether the caller gave those labels
    frame : their named columns, if they have any
    """

    index: pd.Index
    labelled: bool
    frame: pd.DataFrame | None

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
    """`rows` and `y` hold only the rows of `source` that are `complete`."""

    source: Source
    complete: Mask
    rows: Rows
    y: Array | None = None

    @property
    def index(self) -> pd.Index:
        return self.source.index if self.complete.all() else self.source.index[self.complete]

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

    def without_incomplete(self) -> "Encoded":
        """As if the caller had given only the complete rows."""
        frame = self.source.frame
        frame = frame if frame is None or self.complete.all() else frame[self.complete]
        source = Source(self.index, self.source.labelled, frame)
        return replace(self, source=source, complete=self.complete[self.complete])

    def copied(self) -> "Encoded":
        """The same rows, safe from what the caller does to theirs later."""
        return replace(self, rows=self.rows.take(np.arange(len(self.rows))))

    def labelled(self, values: Array) -> Any:
        """Results for all rows: a Series if the caller's rows had labels."""
        values = self.restored(values)
        return pd.Series(values, index=self.source.index) if self.source.labelled else values


class Design(Protocol):
    @property
    def intercept(self) -> bool: ...

    @property
    def description(self) -> str: ...

    @property
    def response(self) -> str: ...

    @property
    def transform(self) -> str | None:
        """The function, such as "log", that the formula applies to the response."""

    @property
    def labels(self) -> list[Hashable] | None:
        """The names of the columns of X."""

    def encode(self, new: Any) -> Encoded: ...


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
