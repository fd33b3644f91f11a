"""A forecasting function `(history, steps)`, which does its own fitting."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from predreg._adapters.forecasting.base import Forecaster, Path
from predreg._core.errors import InputError
from predreg._core.types import Array
from predreg._tables.series import read_series


class FunctionForecaster(Forecaster):
    """Calls the function with a Series if the user's series is from pandas, else with an array."""

    def __init__(self, function: Callable[[Any, int], Any], y: Any) -> None:
        self._function = function
        self._takes_series = isinstance(y, pd.Series | pd.DataFrame)
        self.series = read_series(y, "y")
        self._labels = y.index if self._takes_series and self.series.dates is None else None
        name = getattr(function, "__name__", "")
        self.description = f"the function {name}" if name.isidentifier() else "a function"

    def own_forecast(self, steps: int, exog: Array | None) -> Path:
        return self.refit_forecast(len(self.series), steps, exog)

    def refit_forecast(self, count: int, steps: int, exog: Array | None) -> Path:
        returned = self._function(self._history(count), steps)
        try:
            mean = np.array(returned, dtype=np.float64)
        except (TypeError, ValueError) as error:
            raise InputError(
                f"The function must return its forecasts as numbers; got {returned!r:.60}."
            ) from error
        if mean.size != steps or mean.squeeze().ndim > 1:
            raise InputError(
                f"The function must return one forecast for each of the {steps} step(s), and "
                f"nothing else. It returned the shape {mean.shape}."
            )
        return Path(mean.ravel())

    def _history(self, count: int) -> Any:
        if not self._takes_series:
            return self.series.values[:count].copy()
        history = self.series.first(count)
        return history if self._labels is None else history.set_axis(self._labels[:count])
