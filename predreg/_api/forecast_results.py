"""The results of `conformalize_forecast`."""

from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from predreg._adapters.forecasting.base import Forecaster, Path
from predreg._adapters.forecasting.regressors import read_future
from predreg._api.backtesting import checked_forecast
from predreg._core import checks
from predreg._core.errors import DataRemovedError, InputError, InputTypeError, warn
from predreg._core.file_types import FileToWrite
from predreg._core.messages import compose
from predreg._core.ranks import Miscoverage, rows_needed
from predreg._core.rounding import residual_noise
from predreg._core.types import Array
from predreg._design.inputs import MatrixLike, Probabilities
from predreg._methods.backtest import PooledScores, base_scale
from predreg._report.fan import plot_fan
from predreg._report.interval_plot import Drawn
from predreg._report.intervals import Intervals, finished_bounds
from predreg._report.summary import Summary
from predreg._state.forecast import CalibratedForecast, Past
from predreg._tables.source import Source

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Intervals that are widened by more than this factor get a warning.
_MOST_WIDENING = 5
_NO_THEOREM = (
    "There is no proved bound. The intervals assume that future errors will resemble those of the "
    "backtest. In trials, this brought the coverage near to what was asked, but did not improve "
    "the interval score. Each interval is for its own step, and not for all steps at once."
)


@dataclass(frozen=True, eq=False, repr=False)
class ForecastResults:
    """A forecast with the backtest that calibrates it, as `conformalize_forecast` returns it."""

    _state: CalibratedForecast
    # The model is kept only if it has regressors, on which its forecast depends.
    _forecaster: Forecaster | None = None

    def __repr__(self) -> str:
        state = self._state
        return f"<ForecastResults: {state.facts['Model']}, {len(state.labels)} step(s)>"

    @property
    def nobs(self) -> int:
        """The length of the series."""
        return self._state.nobs

    @property
    def backtest(self) -> pd.DataFrame:
        """A table of the past forecasts, with a row for each origin and step.

        ``origin`` is the date of the last value that the refit saw. Without dates, it is the number
        of values that it saw. ``forecast`` is for ``step`` steps later, and ``y`` is what came
        true. The error is divided by ``scale``: the model's own standard error, or else the
        smoothed mean size of the errors at that step. Failed refits are left out, and so are steps
        beyond the end of the series.
        """
        past = self._past("backtest")
        backtest = past.backtest
        is_inside = backtest.origins[:, None] + np.arange(len(self._state.labels)) < self.nobs
        row, column = np.nonzero(is_inside)
        base = base_scale(backtest.forecast, backtest.se, cumulative=False)
        return pd.DataFrame(
            {
                "origin": past.times[backtest.origins[row] - 1],
                "step": column + 1,
                "forecast": backtest.forecast[is_inside],
                "scale": self._state.of_steps.scale(base)[is_inside],
                "y": backtest.outcomes(past.values)[is_inside],
            }
        )

    @checks.checked_keywords
    def predict_interval(
        self,
        future_exog: MatrixLike | None = None,
        alpha: Probabilities = 0.05,
        *,
        cumulative: bool = False,
    ) -> Intervals:
        """Return an interval for each of the next steps, or for each running total.

        Parameters
        ----------
        future_exog : array_like or table, optional
            If the model has regressors, their values, with a row for each step. They are taken as
            known, so the intervals do not allow for any error in them.
        alpha : float or sequence of floats, default 0.05
            The probability of a miss, so 0.1 asks for 90% intervals.
        cumulative : bool, default False
            Whether row h is for the sum of steps 1 to h. Such totals are calibrated by their own
            errors. They are on the scale of the model's series, so a model of logs sums logs.

        Returns
        -------
        Intervals
            The forecasts and their bounds. They are indexed by the next dates, or if the series has
            none, by the steps from 1.
        """
        miscoverage = Miscoverage.parse(alpha)
        cumulative = checks.flag("cumulative", cumulative)
        return intervals_along(self._state, self._path(future_exog), miscoverage, cumulative)

    def _path(self, future_exog: Any) -> Path:
        """Return the model's own forecast for these values of its regressors."""
        state = self._state
        if (trial := state.regressors) is None:
            if future_exog is not None:
                raise InputTypeError(
                    "The model has no regressors, so it takes no new rows. For 90% intervals of "
                    f"its {len(state.labels)} step(s), call predict_interval(alpha=0.1)."
                )
            return Path(state.mean.copy(), state.se)
        exog = read_future(future_exog, trial.names, trial.values.shape[1], state.labels)
        if self._forecaster is None:
            raise InputError(
                "The forecast depends on regressors, and the file does not hold the model. Open "
                "it with predreg.load(path, model=fit)."
            )
        return checked_forecast(self._forecaster, len(exog), exog)

    def _past(self, wanted: str) -> Past:
        if self._state.past is None:
            raise DataRemovedError(
                f"{wanted} needs the series, but these results were saved with remove_data=True."
            )
        return self._state.past

    def summary(self, alpha: Probabilities = (0.2, 0.1, 0.05)) -> Summary:
        """Describe the backtest, and how much it widens the model's own intervals.

        Parameters
        ----------
        alpha : float or sequence of floats, default (0.2, 0.1, 0.05)
            The probabilities of a miss that the table shows.

        Returns
        -------
        Summary
            Print it, or show it in a notebook. In its table, ``own_coverage`` is the share of the
            backtest that the model's own normal interval covered. ``widening`` is the factor by
            which that interval is widened. A model without standard errors has no such table.
        """
        state = self._state
        alphas = Miscoverage.parse(alpha).alpha
        facts = {**state.facts, "Scale": "the model's own standard error", "Guarantee": _NO_THEOREM}
        if state.se is None:
            facts["Scale"] = (
                "the mean size of the backtest's errors at each step, smoothed, since the model "
                "has no standard errors and no interval of its own"
            )
        if state.past is None:
            facts["Training data"] = "removed, but for the forecasts and the sorted scores"
        table = None if state.se is None else _widening(state.of_steps, alphas)
        return Summary("Forecast intervals from a backtest", facts, table)

    @checks.checked_keywords
    def plot(
        self,
        future_exog: MatrixLike | None = None,
        alpha: Probabilities = (0.5, 0.2, 0.05),
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Draw the end of the series, and the forecast in a fan of intervals.

        Parameters
        ----------
        future_exog : array_like or table, optional
            If the model has regressors, their values, with a row for each step.
        alpha : float or sequence of floats, default (0.5, 0.2, 0.05)
            The probability of a miss for each band of the fan.
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default a new figure is made.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.
        """
        past = self._past("plot")
        found = self.predict_interval(future_exog, alpha)
        drawn = Drawn(found.mean, *found._table, found._miscoverage.alpha, None, self._state.name)
        return plot_fan(past, self._state.labels, drawn, ax)

    def save(self, path: FileToWrite, remove_data: bool = False) -> None:
        """Write the results to one file, without the model.

        After `predreg.load` they give the same intervals. If the model has regressors, it must be
        given again there, as ``model=``.

        Parameters
        ----------
        path : str, path or binary file object
            Where to write. A file of that name is replaced. A file object is written from its
            current position, and is left open.
        remove_data : bool, default False
            Whether to leave out the series and the backtest. The forecasts and the sorted scores
            remain, so only ``backtest`` and ``plot`` stop working.
        """
        from predreg import _storage

        is_removed = checks.flag("remove_data", remove_data)
        _storage.save(replace(self._state, past=None) if is_removed else self._state, path)


def intervals_along(
    state: CalibratedForecast, path: Path, miscoverage: Miscoverage, cumulative: bool
) -> Intervals:
    """Return the intervals around a forecast, or around its running totals."""
    pooled = state.of_totals if cumulative else state.of_steps
    miscoverage.check_size(len(path.mean))
    mean = np.cumsum(path.mean) if cumulative else path.mean
    base = base_scale(path.mean, path.se, cumulative)
    reach = pooled.half_widths(base, miscoverage.alpha)
    if np.isinf(reach).any():
        _warn_unbounded(pooled, miscoverage)
    if path.se is not None:
        own = np.outer(base, _normal_quantiles(miscoverage.alpha))
        _warn_if_excessive(reach, own, "the model's own")
    else:
        terms = np.cumsum(base) if cumulative else base
        _warn_if_excessive(reach, terms[:, None] * state.spread / 2, "the range of the series")
    # The scores were differences of numbers of this size, so they carry its rounding error.
    noise = float(residual_noise(0.0, 4 * np.abs(path.mean).sum()))
    bounds = finished_bounds(mean, mean[:, None] - reach, mean[:, None] + reach, noise)
    lower, upper = (each[:, 0] if miscoverage.scalar else each for each in bounds)
    source = Source(state.labels, labelled=True, table=None)
    name = f"running total of {state.name}" if cumulative else state.name
    return Intervals(
        mean, lower, upper, miscoverage, source, _response=name, _is_cumulative=cumulative
    )


def _warn_unbounded(pooled: PooledScores, miscoverage: Miscoverage) -> None:
    count = len(pooled.scores)
    needed = rows_needed(miscoverage.smallest)
    cause = (
        f"that needs {needed} errors, and the backtest has {count}"
        if count < needed
        else "in the backtest, the model often erred where its standard error was 0"
    )
    warn(
        compose(
            "The bounds for {request} are infinite, because {cause}.",
            request=miscoverage.as_asked,
            cause=cause,
        )
    )


def _warn_if_excessive(reach: Array, usual: Array, compared: str) -> None:
    """Warn if some half-widths are out of all proportion to the `usual` ones."""
    is_comparable = np.isfinite(reach) & (usual > 0)
    factor = np.divide(reach, usual, out=np.zeros_like(reach), where=is_comparable).max()
    if factor > _MOST_WIDENING:
        warn(
            f"The backtest makes these intervals up to {factor:,.0f} times as wide as {compared}. "
            "Either the model has too many parameters for half of the series, or the series has "
            "changed abruptly. Look at the backtest's largest errors, or try a simpler model."
        )


def _normal_quantiles(alpha: Array) -> Array:
    return np.array([-NormalDist().inv_cdf(each / 2) for each in alpha])


def _widening(pooled: PooledScores, alpha: Array) -> pd.DataFrame:
    """Compare the model's own normal intervals with the backtest, for each alpha."""
    normal = _normal_quantiles(alpha)
    covered = np.searchsorted(pooled.scores, normal, side="right")
    table = {
        "coverage": 1 - alpha,
        "own_coverage": covered / max(len(pooled.scores), 1),
        "widening": pooled.quantile(alpha) / normal,
    }
    return pd.DataFrame(table, index=pd.Index(alpha, name="alpha")).round(3)


def with_model(state: CalibratedForecast, forecaster: Forecaster) -> ForecastResults:
    """Return loaded results with their model, after checking that it forecasts as it did."""
    trial = state.regressors
    assert trial is not None
    given = forecaster.regressors
    is_same = (
        given is not None
        and (given.names, given.values.shape[1]) == (trial.names, trial.values.shape[1])
        and forecasts_agree(state, checked_forecast(forecaster, len(state.labels), trial.values))
    )
    if not is_same:
        raise InputError(
            "The model forecasts otherwise than the one that was backtested. Give that same fit, "
            "or call conformalize_forecast again with this one."
        )
    return ForecastResults(state, forecaster)


def forecasts_agree(state: CalibratedForecast, path: Path) -> bool:
    """Return whether two forecasts agree to a thousandth of a standard error."""
    if state.se is None or path.se is None:
        return False
    gaps = np.abs([path.mean - state.mean, path.se - state.se])
    return bool((gaps <= 1e-3 * state.se + 1e-12 * np.abs(state.mean)).all())
