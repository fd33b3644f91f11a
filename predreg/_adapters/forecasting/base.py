"""What a backtest needs from a forecasting model."""

import warnings
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from predreg._core.errors import FitError, PredregError
from predreg._core.types import Array
from predreg._tables.series import Regressors, TimeSeries


class Path(NamedTuple):
    """The forecasts for the next steps, with their standard errors if the model has any."""

    mean: Array
    se: Array | None = None

    def checked(self) -> "Path":
        if not np.isfinite(self.mean).all():
            raise FitError("its forecasts are not all finite")
        if self.se is not None and not (np.isfinite(self.se) & (self.se >= 0)).all():
            raise FitError("its standard errors are not all finite")
        return self


@dataclass(frozen=True)
class Refit:
    """How one refit went. It has either a `path` or the `error` that stopped it."""

    path: Path | None
    error: str | None = None
    warning: str | None = None


class Forecaster(ABC):
    """A forecasting model together with its series."""

    series: TimeSeries
    description: str
    regressors: Regressors | None = None

    @abstractmethod
    def own_forecast(self, steps: int, exog: Array | None) -> Path:
        """Forecast from the end of the series, with the model just as the user gave it."""

    @abstractmethod
    def refit_forecast(self, count: int, steps: int, exog: Array | None) -> Path:
        """Fit the model afresh to the first `count` values alone, and forecast from there."""

    def refit_at(self, count: int, steps: int, exog: Array | None = None) -> Refit:
        """Return the outcome of a refit. By default, `exog` is what came true."""
        if exog is None and self.regressors is not None:
            # Beyond the end of the series the last row is repeated. Those steps are never scored.
            exog = self.regressors.values.take(np.arange(count, count + steps), 0, mode="clip")
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            warnings.simplefilter("ignore", DeprecationWarning)
            try:
                path = self.refit_forecast(count, steps, exog).checked()
            except Exception as error:
                return Refit(None, error=described(error))
        return Refit(path, warning=described(caught[0].message) if caught else None)


def described(problem: Any) -> str:
    """Return an exception or a warning as a short clause for a message."""
    text = " ".join(str(problem).split()).rstrip(".")[:300]
    return text if isinstance(problem, PredregError) else f"{type(problem).__name__}: {text}"
