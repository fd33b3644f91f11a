"""The actions that R calls for forecasts. R refits its own models, and sends their forecasts.

Times cross as a dict of their "kind" and their "values". The kind "ts" has years with a
"frequency", "days" counts from 1970, and "seconds" does so too and has a time "zone".
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from predreg import _storage
from predreg._adapters.forecasting.base import Path, Refit, described
from predreg._api import backtesting
from predreg._api.forecast_results import ForecastResults, forecasts_agree, intervals_along
from predreg._api.stream_times import several_times_warning
from predreg._bridge.replies import bounds
from predreg._core import checks
from predreg._core.errors import FitError, InputError, warn
from predreg._core.ranks import Miscoverage
from predreg._core.types import Array
from predreg._tables.series import Regressors, TimeSeries, read_series

# These are the frequencies of R's `ts` that pandas has periods for.
_PERIODS = {1: "Y-DEC", 4: "Q-DEC", 12: "M"}
_EPOCH = 1970
_SECONDS_IN_A_DAY = 86_400


def _dates_from_r(
    kind: str, values: Array, frequency: float | None = None, zone: str | None = None
) -> pd.Index | None:
    """Return R's times as dates, or None for a `ts` that does not follow the calendar."""
    if kind == "days":
        return pd.to_datetime(values, unit="D")
    if kind == "seconds":
        return pd.to_datetime(values, unit="s", utc=True).round("us").tz_convert(zone)
    if frequency not in _PERIODS or not 1000 <= values[0] <= 3000:
        return None
    ordinals = (values - _EPOCH) * frequency
    if not np.allclose(ordinals, ordinals.round(), rtol=0, atol=1e-4):
        return None
    period = _PERIODS[int(frequency)]
    return pd.PeriodIndex.from_ordinals(ordinals.round().astype(np.int64), freq=period)


def _times_for_r(times: pd.Index) -> dict[str, Any] | None:
    if isinstance(times, pd.PeriodIndex):
        for frequency, period in _PERIODS.items():
            if times.freqstr == period and (np.diff(times.asi8) == 1).all():
                years = _EPOCH + times.asi8 / frequency
                return {"kind": "ts", "values": years, "frequency": frequency}
        times = times.to_timestamp()
    if not isinstance(times, pd.DatetimeIndex):
        return None
    seconds = times.as_unit("us").asi8 / 1e6
    if times.tz is None and times.is_normalized:
        return {"kind": "days", "values": seconds / _SECONDS_IN_A_DAY}
    return {"kind": "seconds", "values": seconds, "zone": str(times.tz or "UTC")}


def _series(values: Array, name: str, times: dict[str, Any] | None = None) -> TimeSeries:
    series = read_series(pd.Series(values, name=name), "The series")
    if times is None or (dates := _dates_from_r(**times)) is None:
        return series
    try:
        return read_series(pd.Series(values, dates, name=name), "the series")
    except InputError as error:
        # The first sentence names the date at fault. The others give advice about pandas.
        cause = str(error).partition(". ")[0]
        raise InputError(
            f"{cause}. Give one value for each date, with NA where it is missing. If each value is "
            "one step whatever its date, as with trading days, drop the dates with as.numeric(). "
            "Then fit any model again."
        ) from None


def _plan(series: dict[str, Any], steps: Any, origins: Any) -> Array:
    """Check the series and the arguments, and return the origins at which R is to refit."""
    count = backtesting.checked_steps(steps)
    return backtesting.planned_origins(len(_series(**series)), count, origins).astype(np.float64)


def _refit(
    mean: Array | None = None, se: Array | None = None, error: str = "", warning: str | None = None
) -> Refit:
    if mean is None:
        return Refit(None, error=described(FitError(error)))
    try:
        path = Path(mean, se).checked()
    except FitError as failure:
        return Refit(None, error=described(failure))
    return Refit(path, warning=None if warning is None else described(FitError(warning)))


def _calibrate(
    series: dict[str, Any],
    description: str,
    own: dict[str, Any],
    origins: Array,
    refits: list[dict[str, Any]],
    whole: dict[str, Any] | None,
    trial: Array | None,
    regressor_names: list[Any] | None,
) -> dict[str, Any]:
    """Score R's refits. If the model has regressors, `own` and `whole` are for `trial` values."""
    state = backtesting.calibrated(
        _series(**series),
        description,
        Path(**own),
        origins.astype(np.intp),
        [_refit(**each) for each in refits],
        None if whole is None else _refit(**whole),
    )
    regressors = None if trial is None else Regressors(trial, regressor_names)
    return kept_forecast(ForecastResults(replace(state, regressors=regressors)))


def kept_forecast(results: ForecastResults) -> dict[str, Any]:
    """Return what R keeps of a forecast. Its "times" are those of any series, then of the steps."""
    state = results._state
    summary = results.summary()
    kept = {
        "handle": results,
        "stored": bytearray(_storage.to_bytes(state)),
        "title": summary._title,
        "facts": dict(summary._facts),
        "table": summary._table,
        "name": state.name,
        "nobs": state.nobs,
        "steps": len(state.labels),
        "times": _times_for_r(state.labels),
    }
    if (trial := state.regressors) is not None:
        names = None if trial.names is None else [str(name) for name in trial.names]
        kept["regressors"] = {"trial": trial.values, "names": names}
    if (past := state.past) is not None:
        backtest = results.backtest
        backtest["origin"] = past.times.get_indexer(pd.Index(backtest["origin"])) + 1
        times = _times_for_r(past.times.append(state.labels))
        kept |= {"y": past.values, "backtest": backtest, "times": times}
    return kept


def _intervals(
    model: ForecastResults, alpha: Array, cumulative: Any, path: dict[str, Any] | None
) -> dict[str, Any]:
    """Return the intervals. R sends the `path` of a model whose forecast depends on regressors."""
    state = model._state
    along = Path(state.mean.copy(), state.se) if path is None else Path(**path)
    is_total = checks.flag("cumulative", cumulative)
    return bounds(intervals_along(state, along, Miscoverage.parse(alpha), is_total))


ACTIONS: dict[str, Callable[..., Any]] = {
    "forecast_plan": _plan,
    "forecast_calibrate": _calibrate,
    "forecast_intervals": _intervals,
    "forecast_agrees": lambda model, path: forecasts_agree(model._state, Path(**path)),
    "warn_of_times": lambda model: warn(several_times_warning(model._state.rule.horizon)),
}
