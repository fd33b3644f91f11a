"""What every design gives: arrays for the complete rows, and the way back to all rows."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np
import pandas as pd

from predreg._core.types import Array, Mask
from predreg._estimators.containers import Coded
from predreg._estimators.sample import Rows
from predreg._tables.categories import Unseen
from predreg._tables.source import Source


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
