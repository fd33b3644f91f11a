"""Models that are fitted and kept by the program that calls predreg, which is called the host.

The only host is the R package (r_compat/R/host.R). A learner is one of its regression algorithms,
and a model is a learner fitted to some rows. Both stay in the host, and Python refers to them by
the numbers that the host gives them.

The host has its own copy of the rows, so it is sent their positions, counted from 0, instead of X.
In a call that fits, these are positions among the training rows. In a later call that predicts,
they are positions among the new rows. `ArrayDesign` supplies them if its `numbers_rows` is true.
"""

from contextvars import ContextVar
from dataclasses import dataclass
from typing import Protocol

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
