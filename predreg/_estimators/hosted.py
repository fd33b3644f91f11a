"""Models that are fitted and kept by the program that calls predreg, which is called the host.

The only host is the R package (r_compat/R/host.R). A learner is one of its regression algorithms,
and a model is a learner fitted to some rows. Both stay in the host, and Python refers to them by
the numbers that the host gives them.

The host has its own copy of the rows, so it is sent their positions, counted from 0, instead of X.
In a call that fits, these are positions among the training rows. In a later call that predicts,
they are positions among the new rows. `ArrayDesign` supplies them if its `numbers_rows` is true.
"""

from contextvars import ContextVar
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from predreg._core.errors import InputError
from predreg._core.types import Array, Index
from predreg._estimators.base import Estimator, Fit
from predreg._estimators.sample import Rows, Sample


class Host(Protocol):
    """The callbacks that the calling program provides."""

    def fit(self, learner: int, positions: Index, y: Array) -> int:
        """Fit a learner to these rows and their responses, and return the new model's number."""

    def predict(self, model: int, positions: Index) -> Array:
        """Return the predictions of the model with this number, for these rows."""

    def basis(self, model: int, positions: Index) -> Array:
        """Return the columns that `HostedBasis` describes, one after another in a flat array."""


# The host of the call in progress, which `_bridge.call` sets. It is None if there is no host.
HOST: ContextVar[Host | None] = ContextVar("host", default=None)


def _host() -> Host:
    if (host := HOST.get()) is None:
        raise InputError("This fit needs the R models that it was made with. Predict from R.")
    return host


@dataclass(frozen=True)
class HostedFit(Fit):
    """A fitted model that the host keeps under this number."""

    number: int

    def predict(self, rows: Rows) -> Array:
        assert rows.position is not None
        return _host().predict(self.number, rows.position)


@dataclass(frozen=True)
class HostedBasis:
    """The basis of the additive or mixed model that the host keeps under this number.

    The host gives the `width` columns of X and then the offset. For a mixed model with one
    grouping, the `random` columns of Z follow, and then the subject, counted from 1.
    """

    number: int
    width: int
    random: int

    def __call__(self, rows: Rows) -> Rows:
        assert rows.position is not None
        p = self.width
        count = p + 1 + (self.random and self.random + 1)
        flat = _host().basis(self.number, rows.position) if len(rows) else np.empty(0)
        table = flat.reshape(count, len(rows)).T
        if not np.isfinite(table).all():
            raise InputError("The model's basis is not finite in some row. Drop that row.")
        rows = Rows(np.ascontiguousarray(table[:, :p]), offset=table[:, p])
        if not self.random:
            return rows
        return replace(rows, Z=table[:, p + 1 : -1], subject=table[:, -1].astype(np.intp) - 1)


@dataclass(frozen=True, repr=False)
class Hosted(Estimator):
    """A learner that the host fits.

    Attributes
    ----------
    learner : its number in the host
    label : its name in summaries and messages
    """

    learner: int
    label: str

    def __repr__(self) -> str:
        return self.label

    def _fit(self, sample: Sample, start: Fit | None = None) -> HostedFit:
        assert sample.rows.position is not None
        return HostedFit(_host().fit(self.learner, sample.rows.position, sample.y))
