"""The interface to a trained model, and its simplest form: a column of ready predictions."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, Protocol

import pandas as pd

from predreg._core.types import Array
from predreg._tables import columns
from predreg._tables.source import Source


class Predictor(Protocol):
    """A source of predictions for rows in the form in which the user gives them."""

    @property
    def description(self) -> str: ...

    @property
    def names(self) -> list[Hashable]:
        """The columns that the model is known to use. The list is empty if they are unknown."""
        return []

    @property
    def input_columns(self) -> list[Hashable]:
        """The columns that the model may read."""
        return self.names

    @property
    def levels(self) -> dict[Hashable, list[Any]]:
        """The levels that the model was trained on, for each factor in which they are known."""
        return {}

    def predict(self, rows: Any, source: Source) -> Array:
        """Return a prediction for each row, with NaN where a missing value prevents one.

        `rows` is the user's own object, and `source` describes it.
        """


@dataclass(frozen=True)
class ReadyColumn(Predictor):
    """Predictions that the user has already put in the column with this name."""

    name: str

    @property
    def input_columns(self) -> list[Hashable]:
        return [self.name]

    @property
    def description(self) -> str:
        return f"the predictions in column {self.name!r}"

    def predict(self, rows: Any, source: Source) -> Array:
        name = f"The output of {self.description}"
        return columns.as_numbers(source.per_row(self.name, "model"), name, _MUST_BE_NUMBERS)


_MUST_BE_NUMBERS = "It must predict a number for each row."


def as_predictions(given: Any, index: pd.Index, description: str) -> Array:
    """Return a model's output as a float array, with one value for each row of `index`.

    `description` names the model in error messages.
    """
    name = f"The output of {description}"
    # A function may label its output 0, 1, 2, ..., but must not return the rows' own labels in
    # another order.
    is_counted = isinstance(getattr(given, "index", None), pd.RangeIndex)
    values = columns.per_row(given, name, index, isinstance(index, pd.RangeIndex) or not is_counted)
    return columns.as_numbers(values, name, _MUST_BE_NUMBERS)
