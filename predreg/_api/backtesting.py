"""From the refits at past origins to a calibrated forecast, with the warnings that are due.

R refits its own models, and then joins at `calibrated`.
"""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from predreg._adapters.agreement import is_negligible, root_mean_square
from predreg._adapters.forecasting.base import Forecaster, Path, Refit
from predreg._core import checks, sizes
from predreg._core.errors import FitError, InputError, warn
from predreg._core.types import Array, Index
from predreg._core.workers import Workers
from predreg._methods.backtest import Backtest, choose_origins, pooled_scores
from predreg._state.forecast import CalibratedForecast, Past
from predreg._tables.series import Regressors, TimeSeries

# In trials on yearly series, which have fewer origins than this, the intervals covered too little.
_ENOUGH_ORIGINS = 24
# A refit whose standard error is under this share of the final fit's is degenerate.
_LEAST_SHARE_OF_SE = 1e-3
# For normal errors, this is the root mean square over the median absolute value.
_FROM_MEDIAN = 1.4826


def checked_steps(steps: Any) -> int:
    count = checks.whole("steps", steps, 1)
    sizes.check_count("horizon", count, f"steps is {count:,}")
    return count


def planned_origins(nobs: int, steps: int, origins: Any) -> Index:
    """Check the user's `origins`, and return the number of values that each refit is given."""
    count = None if origins is None else checks.whole("origins", origins, 1)
    if count is not None and count >= nobs:
        raise InputError(
            f"origins is {count}, but a series of {nobs} values has at most {nobs - 1}. Leave it "
            "out to use the second half of the series."
        )
    chosen = choose_origins(nobs, count)
    sizes.check_size(len(chosen), steps, "There is a forecast for each origin and each step.")
    return chosen


def backtested(
    forecaster: Forecaster, steps: int, origins: Index, workers: Workers, check_refit: bool
) -> CalibratedForecast:
    """Refit a Python model at the origins. With `check_refit`, refit it to the whole series too."""
    series = forecaster.series
    trial = _trial_regressors(forecaster, steps)
    exog = None if trial is None else trial.values
    own = checked_forecast(forecaster, steps, exog)
    # Refits in threads would otherwise leave the filters of warnings as one of them set them.
    with warnings.catch_warnings():
        refits = workers.map(lambda count: forecaster.refit_at(count, steps), origins.tolist())
    whole = forecaster.refit_at(len(series), steps, exog) if check_refit else None
    state = calibrated(series, forecaster.description, own, origins, refits, whole)
    return replace(state, regressors=trial)


def checked_forecast(forecaster: Forecaster, steps: int, exog: Array | None) -> Path:
    path = forecaster.own_forecast(steps, exog)
    try:
        return path.checked()
    except FitError as error:
        raise FitError(
            f"The model cannot forecast from the end of the series: {error}."
            + _about_gaps(forecaster.series)
        ) from None


def _trial_regressors(forecaster: Forecaster, steps: int) -> Regressors | None:
    """Return values of the usual size that are no row's own, and that are not all 0."""
    if (regressors := forecaster.regressors) is None:
        return None
    row = regressors.values.mean(axis=0) + regressors.values.std(axis=0) / 2
    return Regressors(np.tile(row, (steps, 1)), regressors.names)


def calibrated(
    series: TimeSeries,
    description: str,
    own: Path,
    origins: Index,
    refits: Sequence[Refit],
    whole: Refit | None,
) -> CalibratedForecast:
    """Score the refits. `whole` is a refit to the whole series, to compare with `own`."""
    refits = [_unless_degenerate(refit, own) for refit in refits]
    backtest = _gathered(series, origins, refits)
    steps = len(own.mean)
    of_steps = pooled_scores(backtest, series.values, cumulative=False)
    facts = {
        "Model": description,
        "Rows": f"{len(series)} used",
        "Backtest": f"{len(backtest.origins)} refits, each forecasting {steps} step(s), gave "
        f"{len(of_steps.scores)} errors.",
    }
    cautions = {
        "Failed refits": _failures(series, refits),
        "Too short": _shortness(len(series), steps, backtest, len(origins)),
        "Refit differs": None if whole is None else _disagreement(series, own, whole, backtest),
        "Same forecasts": _unchanging(series, own, backtest),
    }
    for name, caution in cautions.items():
        if caution is not None:
            warn(caution)
            facts[name] = caution
    if warned := [refit.warning for refit in refits if refit.warning is not None]:
        facts["Refit warnings"] = (
            f"{len(warned)} refit(s) gave a warning and were kept. The first was: {warned[0]}."
        )
    return CalibratedForecast(
        facts=facts,
        name=series.name,
        nobs=len(series),
        labels=series.labels_after(steps),
        mean=own.mean,
        se=own.se,
        regressors=None,
        of_steps=of_steps,
        of_totals=pooled_scores(backtest, series.values, cumulative=True),
        past=Past(series.values, series.times, backtest),
        spread=series.spread,
    )


def _unless_degenerate(refit: Refit, own: Path) -> Refit:
    """Count a refit as failed if it is all but certain, since its scores would swamp the others."""
    if refit.path is None or refit.path.se is None or own.se is None:
        return refit
    if refit.path.se[0] >= _LEAST_SHARE_OF_SE * own.se[0]:
        return refit
    cause = (
        "its standard error was nearly 0, as when its values are constant or it fits them exactly"
    )
    return Refit(None, error=cause)


def _gathered(series: TimeSeries, origins: Index, refits: Sequence[Refit]) -> Backtest:
    paths = [refit.path for refit in refits if refit.path is not None]
    if not paths:
        raise FitError(
            f"The model could not be refitted at any of the {len(origins)} origins. With "
            f"{origins[-1]} values, the cause was: {refits[-1].error}." + _about_gaps(series)
        )
    return Backtest(
        origins=origins[[refit.path is not None for refit in refits]],
        forecast=np.array([path.mean for path in paths]),
        se=None if paths[0].se is None else np.array([path.se for path in paths]),
    )


def _about_gaps(series: TimeSeries) -> str:
    gaps = np.count_nonzero(np.isnan(series.values))
    return f" The series has {gaps} missing value(s), which may be why." if gaps else ""


def _failures(series: TimeSeries, refits: Sequence[Refit]) -> str | None:
    if not (errors := [refit.error for refit in refits if refit.path is None]):
        return None
    return (
        f"{len(errors)} of the {len(refits)} refits failed, and are left out of the backtest. The "
        f"first cause was: {errors[0]}.{_about_gaps(series)}"
    )


def _shortness(nobs: int, steps: int, backtest: Backtest, tried: int) -> str | None:
    """Return a warning unless there are enough origins, and they span the steps twice."""
    count = len(backtest.origins)
    span = nobs - int(backtest.origins[0])
    if count >= _ENOUGH_ORIGINS and span >= 2 * steps:
        return None
    needed = 2 * max(_ENOUGH_ORIGINS, 2 * steps)
    if nobs < needed - 1:
        remedy = f"Use a series of at least {needed} values, or calibrate across many series."
    elif tried < _ENOUGH_ORIGINS:
        remedy = "Ask for more origins."
    else:
        remedy = "Mend the refits that failed, or calibrate across many series."
    return (
        f"The backtest is too short to trust for {steps} step(s): it has {count} origin(s) within "
        f"the last {span} values, and needs {_ENOUGH_ORIGINS} within at least {needed // 2}. The "
        f"intervals may cover much less than you ask. {remedy}"
    )


def _disagreement(series: TimeSeries, own: Path, whole: Refit, backtest: Backtest) -> str | None:
    """Return a warning if a refit to the whole series does not forecast as the user's fit does."""
    advice = (
        "So the backtest may not describe your model. If its fit had other options, or its "
        "parameters came from other data, give a function that fits it and forecasts."
    )
    if whole.path is None:
        return f"A refit to the whole series failed, with {whole.error}. {advice}"
    errors = np.abs(backtest.outcomes(series.values) - backtest.forecast)
    # The median is not swayed by the few early refits that go badly wrong.
    typical = _FROM_MEDIAN * float(np.nanmedian(errors)) if not np.isnan(errors).all() else 0.0
    gap = root_mean_square(own.mean - whole.path.mean)
    if is_negligible(gap, typical, series.values):
        return None
    return (
        f"A refit to the whole series differs from your own fit, by {gap:.3g} in the root mean "
        f"square of its forecasts. {advice}"
    )


def _unchanging(series: TimeSeries, own: Path, backtest: Backtest) -> str | None:
    """Return a warning if the forecasts ignore the history.

    A constant can be a fair forecast, if it is 0 or an early value, as the median of counts is.
    """
    early = series.values[: backtest.origins[0]]
    is_fair = not np.ptp(own.mean) and (own.mean[0] == 0 or own.mean[0] in early)
    if is_fair or not series.spread or not (backtest.forecast == own.mean).all():
        return None
    return (
        "The forecasts are the same at every origin. If they come from a model that was fitted to "
        "the whole series, the backtest means nothing. Fit the model inside the function, to the "
        "history that it is given."
    )
