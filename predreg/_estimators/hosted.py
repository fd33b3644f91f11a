"""Models that are fitted and kept by the calling program, as R does with its own models.

That program, the host, has its own copy of the rows, so it is sent their positions instead of X.
During a fit these are positions among the training rows. Afterwards they are positions among the
new rows.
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
        """Fit the given learner to these rows, and return the number of the resulting model."""

    def predict(self, model: int, positions: Index) -> Array:
        """Return the predictions of the model with this number, for these rows."""


# This is the host of the call in progress, or None if the call did not come from a host.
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
    """An algorithm that the host knows by the number `learner`, and that is shown as `label`."""

    learner: int
    label: str

    def __repr__(self) -> str:
        return self.label

    def _fit(self, sample: Sample, start: Fit | None = None) -> HostedFit:
        assert sample.rows.position is not None
        return HostedFit(_host().fit(self.learner, sample.rows.position, sample.y))
