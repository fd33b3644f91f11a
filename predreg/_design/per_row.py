"""Options that have a value for each row, such as `scale=` and `by=`.

`PER_ROW_OPTIONS` declares each of them once. That table is used to read the training data and new
rows, by `compare`, and by the file format.

A fit keeps a reader for each option that new rows need. The reader remembers how the option was
given in training, for example as a column, so that it can find the values of new rows.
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
    STRATA = auto()  # Labels, of which a new row must have one that occurred in training.
    CLUSTERS = auto()  # Labels that say only which rows belong together, so they may be new.
    FEATURES = auto()  # Several numbers, which the folder conditional/ reads.


@dataclass(frozen=True)
class PerRowOption:
    """The declaration of an option.

    Attributes
    ----------
    name : its keyword
    holds : what kind of values it takes
    field : the attribute of `Rows` that receives its values
    new_rows_need_it : whether a prediction needs the option's value for each new row. It is false
        for the weights, but scale="pearson" adds a reader for them (variance.py).
    stored_as : its key in a saved model, if that is not its name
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
        # The values of shift are likelihood ratios: the density of new rows over that of training.
        PerRowOption("shift", Holds.NUMBERS_FROM_ZERO, "ratio", new_rows_need_it=True),
        PerRowOption("by", Holds.STRATA, "stratum", new_rows_need_it=True, stored_as="strata"),
        PerRowOption("groups", Holds.CLUSTERS, "cluster", new_rows_need_it=False),
        PerRowOption("conditional", Holds.FEATURES, "features", new_rows_need_it=True),
    )
}


class Reader(Protocol):
    """Finds the values of one option for new rows. See readers.py, shift.py and variance.py."""

    @property
    def description(self) -> str:
        """How the option was given, for the summary."""

    @property
    def input_columns(self) -> list[Hashable]:
        """The columns of the new rows that it reads."""

    def attach(
        self, option: PerRowOption, encoded: Encoded, given: Any, unseen: Unseen | None
    ) -> Encoded:
        """Return the new rows, `encoded`, with the option's values added to their `Rows`.

        A row whose value is missing is marked as incomplete, and so gets no prediction.

        `given` is the user's argument for this option in a call such as `predict_interval`. If it
        is None, the values come from the columns of the new rows.

        A stratum that did not occur in training is an error if `unseen` is None. Otherwise its row
        is marked as incomplete, and `unseen` collects the label for a warning.
        """


@dataclass(frozen=True)
class PerRowOptions:
    """The readers that find the per-row options of a fit for new rows.

    Attributes
    ----------
    readers : a reader for each option that new rows need, by the option's name
    cluster_columns : the columns of `groups=`, if it was given as columns. It has no reader,
        because only `diagnose` uses the clusters of new rows.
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
        """Return the new rows with the values of each option that has a reader.

        `given` holds the user's arguments by the name of the option. The rest is as in
        `Reader.attach`.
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

        The labels come from `given`, the user's `groups=` for the new rows, or else from the
        columns that held them in training. The clusters are numbered afresh from 0, so the numbers
        are unrelated to those of the training rows.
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
    """Return the error for an option that was given for new rows but is not needed for them."""
    template = "{option} was given for new rows, but the fit has no use for it."
    return InputError(compose(template, option=keyword(name)))
