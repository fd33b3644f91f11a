"""`conformalize_forecast`, which gives intervals to the forecasts of the user's own model."""

from collections.abc import Callable
from typing import Any, Protocol

from predreg._adapters.base import library_of
from predreg._adapters.forecasting.base import Forecaster
from predreg._adapters.forecasting.function import FunctionForecaster
from predreg._api import backtesting
from predreg._api.forecast_results import ForecastResults
from predreg._core import checks
from predreg._core.errors import InputTypeError
from predreg._core.workers import Workers
from predreg._design.inputs import VectorLike


class ForecastingFit(Protocol):
    """A fitted forecasting model of statsmodels."""

    def forecast(self, *args: Any, **kwargs: Any) -> Any: ...


@checks.checked_keywords
def conformalize_forecast(
    model: ForecastingFit | Callable[..., VectorLike],
    steps: int,
    *,
    y: VectorLike | None = None,
    origins: int | None = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> ForecastResults:
    """Give intervals to a model's forecasts of the next steps, by backtesting it.

    The model is refitted at many past origins, to the values up to that origin alone, and forecasts
    from there. Its errors, each divided by its standard error, show how much its intervals must be
    widened. No theorem covers this. In trials it brought the coverage near to what was asked, but
    did not improve the interval score.

    Parameters
    ----------
    model : statsmodels fit or function
        A fit of ``ARIMA``, ``SARIMAX``, ``ETSModel``, Holt-Winters' ``ExponentialSmoothing``,
        ``AutoReg`` or ``UnobservedComponents``. Or give a function ``(history, steps)`` that fits
        any model to `history` and returns its next `steps` forecasts. The history is a Series if
        `y` is one, and otherwise an array.
    steps : int
        How many steps ahead to forecast.
    y : array_like, optional
        For a function, the series, with its oldest value first. If its index holds dates, they
        must be evenly spaced. A statsmodels fit brings its own series.
    origins : int, optional
        The number of refits, which are spread over the second half of the series. By default there
        is one at each time in that half, up to 300. A larger number reaches further back.
    n_jobs : int, optional
        The number of joblib workers for the refits, or -1 for all cores.
    progress : bool, optional
        Whether to show a progress bar. By default it shows for long work in a terminal or notebook.

    Returns
    -------
    ForecastResults
        Call its ``predict_interval`` for the intervals of the next steps or of their totals.

    References
    ----------
    Tashman (2000), Out-of-sample tests of forecasting accuracy, for rolling origins.

    Examples
    --------
    The next three quarters of unemployment in the United States.

    >>> import pandas as pd
    >>> import statsmodels.api as sm
    >>> rate = sm.datasets.macrodata.load_pandas().data["unemp"]
    >>> rate.index = pd.period_range("1959Q1", periods=len(rate), freq="Q")
    >>> results = conformalize_forecast(sm.tsa.AutoReg(rate, 2).fit(), steps=3)
    >>> results.predict_interval(alpha=0.1).summary_frame().round(1)
            mean  obs_ci_lower  obs_ci_upper
    2009Q4   9.7           9.5          10.0
    2010Q1   9.7           9.2          10.2
    2010Q2   9.5           8.7          10.2

    A function can wrap any model. This one repeats the last value.

    >>> def naive(history, steps):
    ...     return [history.iloc[-1]] * steps
    >>> conformalize_forecast(naive, steps=3, y=rate).predict_interval(alpha=0.1).mean
    array([9.6, 9.6, 9.6])
    """
    steps = backtesting.checked_steps(steps)
    workers = Workers.parse(n_jobs, progress)
    forecaster = forecaster_for(model, y)
    planned = backtesting.planned_origins(len(forecaster.series), steps, origins)
    is_fit = not isinstance(forecaster, FunctionForecaster)
    state = backtesting.backtested(forecaster, steps, planned, workers, check_refit=is_fit)
    return ForecastResults(state, None if state.regressors is None else forecaster)


def forecaster_for(model: Any, y: Any) -> Forecaster:
    if library_of(model) == "statsmodels":
        from predreg._adapters.statsmodels import time_series

        forecaster = time_series.forecaster_for(model)
        if y is not None:
            raise InputTypeError("A statsmodels fit brings its own series, so leave y out.")
        return forecaster
    if not callable(model) or isinstance(model, type):
        raise InputTypeError(
            f"model must be a fitted forecasting model of statsmodels; got {type(model).__name__}. "
            "For any other model, give a function (history, steps) that fits it and forecasts, "
            "and give the series as y=."
        )
    if y is None:
        raise InputTypeError("A function needs the series too. Give it as y=.")
    return FunctionForecaster(model, y)
