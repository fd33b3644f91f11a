"""Models that the calling program fits and keeps, as R does with its own.

The host has the rows too, so only their positions cross: among the training rows during a fit,
and among the new rows afterwards.
"""

from contextvars import ContextVar
from dataclasses import dataclass
from typing import Protocol

from predreg._core.errors import InputError
from predreg._core.types import Array, Index
from predreg._estimators.base import Estimator, Fit
from predreg._estimators.sample import Rows, Sample


class Host(Protocol):
    def fit(self, learner: int, positions: Index, y: Array) -> int:
        """Fit a model to these rows, and give the number under which it is kept."""

    def predict(self, model: int, positions: Index) -> Array: ...


HOST: ContextVar[Host | None] = ContextVar("host", default=None)


def _host() -> Host:
    if (host := HOST.get()) is None:
        raise InputError("This fit needs the R models that it was made with. Predict from R.")
    return host


@dataclass(frozen=True)
class HostedFit(Fit):
    number: int

    def predict(self, rows: Rows) -> Array:
        assert rows.position is not None
        return _host().predict(self.number, rows.position)


@dataclass(frozen=True, repr=False)
class Hosted(Estimator):
    learner: int
    label: str

    def __repr__(self) -> str:
        return self.label

    def _fit(self, sample: Sample, start: Fit | None = None) -> HostedFit:
        assert sample.rows.position is not None
        return HostedFit(_host().fit(self.learner, sample.rows.position, sample.y))
