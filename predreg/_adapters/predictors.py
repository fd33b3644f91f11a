"""What a trained model provides, and the two kinds that belong to no library."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any, Protocol

import pandas as pd

from predreg._core.types import Array, Mask
from predreg._tables import columns
from predreg._tables.source import Source


class Predictor(Protocol):
    @property
    def description(self) -> str: ...

    @property
    def names(self) -> list[Hashable]:
        """The columns that it is known to use."""
        return []

    @property
    def input_columns(self) -> list[Hashable]:
        """The columns that it may read."""
        return self.names

    @property
    def levels(self) -> dict[Hashable, list[Any]]:
        """For some of those, the only categories that it takes."""
        return {}

    def predict(self, rows: Any, source: Source) -> tuple[Any, Mask | bool]:
        """The predictions, and the rows that may have none since they lack a value."""


@dataclass(frozen=True)
class ReadyColumn(Predictor):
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
    name = f"The output of {description}"
    # A function may give its rows new labels, but must not hand back the old ones reordered.
    is_counted = isinstance(getattr(given, "index", None), pd.RangeIndex)
    values = columns.per_row(given, name, index, isinstance(index, pd.RangeIndex) or not is_counted)
    return columns.as_numbers(values, name, "It must predict a number for each row.")
