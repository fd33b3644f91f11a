"""The interface to a trained model, and its two forms that belong to no library.

Those are a column of ready-made predictions, and a plain function of the rows.
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any, Protocol

import pandas as pd

from predreg._core.types import Array, Mask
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
        """The categories that the model accepts, for each column in which it refuses any other."""
        return {}

    def predict(self, rows: Any, source: Source) -> tuple[Any, Mask | bool]:
        """Return the predictions, and which rows are allowed to have a missing prediction.

        `rows` is the user's own object, and `source` describes it. The second result is a mask of
        the rows that lack an input, or one boolean for all rows.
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

    def predict(self, rows: Any, source: Source) -> tuple[Any, Mask | bool]:
        return source.per_row(self.name, "model"), True


@dataclass(frozen=True)
class Function(Predictor):
    """A function of the rows. `offered` names the columns that it was given in calibration."""

    function: Callable[[Any], Any]
    offered: tuple[Hashable, ...]

    @property
    def input_columns(self) -> list[Hashable]:
        return list(self.offered)

    @property
    def description(self) -> str:
        return f"the function {getattr(self.function, '__name__', type(self.function).__name__)}"

    def predict(self, rows: Any, source: Source) -> tuple[Any, Mask | bool]:
        is_row = isinstance(rows, dict | pd.Series) and source.frame is not None
        return self.function(source.frame if is_row else rows), False


def as_predictions(given: Any, index: pd.Index, description: str) -> Array:
    """Return a model's output as a float array, with one value for each row of `index`.

    `description` names the model in error messages.
    """
    name = f"The output of {description}"
    # A function may label its output 0, 1, 2, ..., but must not return the rows' own labels in
    # another order.
    is_counted = isinstance(getattr(given, "index", None), pd.RangeIndex)
    values = columns.per_row(given, name, index, isinstance(index, pd.RangeIndex) or not is_counted)
    return columns.as_numbers(values, name, "It must predict a number for each row.")
