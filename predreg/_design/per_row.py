"""Options that have a value for each row, such as `scale=` and `by=`.

`PER_ROW_OPTIONS` declares each of them once. Reading the training data, reading new rows, `compare`
and the file format all follow that table.
"""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Any, Protocol

import numpy as np
import pandas as pd

from predreg._core.errors import InputError
from predreg._core.messages import compose, keyword
from predreg._core.types import Index
from predreg._design.encoded import Encoded
from predreg._tables.categories import Unseen


class Holds(Enum):
    """The kinds of values that a per-row option can take."""

    POSITIVE_NUMBERS = auto()
    NUMBERS_FROM_ZERO = auto()
    STRATA = auto()  # A new row's label must be one that training had.
    CLUSTERS = auto()  # The labels say only which rows belong together.


@dataclass(frozen=True)
class PerRowOption:
    """The declaration of an option.

    Attributes
    ----------
    name : its keyword
    holds : what kind of values it takes
    field : the attribute of `Rows` that receives its values
    new_rows_need_it : whether new rows must bring a value too
    stored_as : its key in a file, if that is not its name
    """

    name: str
    holds: Holds
    field: str
    new_rows_need_it: bool
    stored_as: str | None = None

    @property
    def holds_labels(self) -> bool:
        return self.holds in (Holds.STRATA, Holds.CLUSTERS)


PER_ROW_OPTIONS = {
    option.name: option
    for option in (
        PerRowOption("scale", Holds.POSITIVE_NUMBERS, "scale", new_rows_need_it=True),
        PerRowOption("weights", Holds.NUMBERS_FROM_ZERO, "weight", new_rows_need_it=False),
        PerRowOption("shift", Holds.NUMBERS_FROM_ZERO, "ratio", new_rows_need_it=True),
        PerRowOption("by", Holds.STRATA, "stratum", new_rows_need_it=True, stored_as="strata"),
        PerRowOption("groups", Holds.CLUSTERS, "cluster", new_rows_need_it=False),
    )
}


class Reader(Protocol):
    """Finds the values of one option for new rows."""

    @property
    def description(self) -> str:
        """How the option was given, for the summary."""

    @property
    def input_columns(self) -> list[Hashable]:
        """The columns that it reads."""

    def attach(
        self, option: PerRowOption, encoded: Encoded, given: Any, unseen: Unseen | None
    ) -> Encoded:
        """Return the rows with their values. A row that lacks one becomes incomplete.

        `given` is what the user passed along with the new rows, or None.
        """


@dataclass(frozen=True)
class PerRowOptions:
    """The readers that find the per-row options of a fit for new rows.

    Attributes
    ----------
    readers : a reader for each option that new rows need, by its name
    cluster_columns : the columns of `groups=`, if it was given as columns
    """

    readers: dict[str, Reader] = field(default_factory=dict)
    cluster_columns: list[str] | None = None

    @property
    def input_columns(self) -> list[Hashable]:
        names = [name for reader in self.readers.values() for name in reader.input_columns]
        return [*names, *(self.cluster_columns or [])]

    def with_reader(self, name: str, reader: Reader) -> "PerRowOptions":
        return PerRowOptions({**self.readers, name: reader}, self.cluster_columns)

    def attach(self, encoded: Encoded, given: Mapping[str, Any], unseen: Unseen | None) -> Encoded:
        """Return the new rows with their values of every option.

        `given` holds what the user passed along with the new rows, by the name of the option.
        """
        for name, values in given.items():
            if values is not None and name not in self.readers:
                raise unused_option(name)
        for name, option in PER_ROW_OPTIONS.items():
            if name in self.readers:
                encoded = self.readers[name].attach(option, encoded, given.get(name), unseen)
        return encoded

    def clusters_of(self, encoded: Encoded, given: Any) -> Index | None:
        """Return the cluster of each complete new row, or None if the clusters are not known.

        They come from `given`, or else from the columns that held the clusters in training.
        """
        source = encoded.source
        names = self.cluster_columns
        if given is not None:
            labels = source.labels(given, "groups")
        elif names and source.frame is not None and set(names) <= set(source.frame.columns):
            labels = source.labels(source.frame[names], "groups")
        else:
            return None
        return np.asarray(pd.factorize(labels[encoded.complete])[0])


def unused_option(name: str) -> InputError:
    template = "{option} was given for new rows, but the fit has no use for it."
    return InputError(compose(template, option=keyword(name)))
