"""The interface of a design, and the arrays that a design makes of the user's rows.

Estimators see only the complete rows. `Encoded` records which rows those were, so that results can
be returned with one entry for each row that the user gave.
"""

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
    """The user's rows, with the arrays for those that are complete.

    Attributes
    ----------
    source : all of the user's rows
    complete : a mask over them, which marks the rows that are used
    rows, y : the arrays and the responses of the complete rows only. `y` is None for new rows.
    without_trials : how many rows were left out only because their binomial response has no trials
    prediction : the fit's prediction for each complete row, if an option needs it; else None
    """

    source: Source
    complete: Mask
    rows: Rows
    y: Array | None = None
    without_trials: int = 0
    prediction: Array | None = None

    @property
    def index(self) -> pd.Index:
        """The labels of the complete rows."""
        return self.source.index if self.complete.all() else self.source.index[self.complete]

    @property
    def offset(self) -> Array:
        """The offset of each complete row, which is 0 if the model has none."""
        return self.rows.plus_offset(np.zeros(len(self.rows)))

    @property
    def net_y(self) -> Array:
        """The response minus the offset."""
        assert self.y is not None
        return self.y - self.offset

    def restored(self, values: Array) -> Array:
        """Expand results for the complete rows to all rows, with NaN for the incomplete ones."""
        if len(values) == len(self.complete):
            return values
        result = np.full((len(self.complete), *values.shape[1:]), np.nan)
        result[self.complete] = values
        return result

    def only(self, keep: Mask) -> "Encoded":
        """Return these rows with those outside `keep`, a mask over all rows, made incomplete."""
        if not (self.complete & ~keep).any():
            return self
        which = np.flatnonzero(keep[self.complete])
        y = None if self.y is None else self.y[which]
        prediction = None if self.prediction is None else self.prediction[which]
        complete = self.complete & keep
        return Encoded(self.source, complete, self.rows.take(which), y, prediction=prediction)

    def along_with(self, **parts: Any) -> "Encoded":
        """Return these rows with further fields of `Rows`, given for the complete rows only."""
        return replace(self, rows=replace(self.rows, **parts))

    def without_incomplete(self) -> "Encoded":
        """Return these rows as if the user had given only the complete ones."""
        frame = self.source.frame
        frame = frame if frame is None or self.complete.all() else frame[self.complete]
        source = Source(self.index, self.source.labelled, frame)
        return replace(self, source=source, complete=self.complete[self.complete])

    def copied(self) -> "Encoded":
        """Return a copy that is safe from later changes to the user's data."""
        rows = self.rows.take(np.arange(len(self.rows)))
        return replace(self, source=self.source.snapshot(), rows=rows)

    def labelled(self, values: Array) -> Any:
        """Return the `restored` results, as a Series if the user's rows had labels."""
        values = self.restored(values)
        return pd.Series(values, index=self.source.index) if self.source.labelled else values


class Design(Protocol):
    """How the user's rows become a matrix. `FormulaDesign` and `ArrayDesign` implement it."""

    @property
    def intercept(self) -> bool:
        """Whether the model has an intercept. X has no column for it."""

    @property
    def spans_constant(self) -> bool:
        """Whether there is an intercept, or a set of indicators that adds up to one."""

    @property
    def description(self) -> str:
        """The formula, or a few words about the columns of X."""

    @property
    def response(self) -> str:
        """The response as the user wrote it, such as "log(y)"."""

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
        """The columns that are read from new rows. The list is empty if they are not known."""

    @property
    def passes_missing(self) -> bool:
        """Whether a row with missing predictors counts as complete."""

    def encode(self, new: Any, *, unseen: Unseen | None = None) -> Encoded:
        """Return the arrays for new rows.

        A category that training lacked is an error if `unseen` is None. Otherwise its row becomes
        incomplete, and the category is noted in `unseen`.
        """

    def coded_columns(self) -> dict[Hashable, Coded]:
        """Return the categorical columns of the data that can be read back from X."""

    def responses(self, source: Source, given: Any) -> Array:
        """Return the responses of new rows on the modelled scale.

        If `given` is a column that the left side of the formula uses, the left side is evaluated.
        Other values are taken as they are.
        """
