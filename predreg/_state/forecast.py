"""The state of a calibrated forecast. It holds no model."""

from dataclasses import dataclass

import pandas as pd

from predreg._core.types import Array
from predreg._methods.backtest import Backtest, PooledScores
from predreg._tables.series import Regressors


@dataclass(frozen=True)
class Past:
    """The series and its backtest. Intervals need neither, so `remove_data` leaves them out."""

    values: Array
    times: pd.Index
    backtest: Backtest


@dataclass(frozen=True)
class CalibratedForecast:
    """A model's forecast of the next steps, with the scores of its backtest.

    Attributes
    ----------
    facts : the lines of the summary that describe the model and the backtest
    name : the name of the series
    labels : the next dates, or else the numbers of the steps
    mean, se : the model's forecasts and their standard errors
    regressors : made-up future values of the model's regressors, if it has any. `mean` and `se` are
        then for these values, and serve only to recognise the model.
    of_steps, of_totals : the scores of the single steps, and of the running totals
    spread : the range of the series, against which a width is judged
    """

    facts: dict[str, str]
    name: str
    nobs: int
    labels: pd.Index
    mean: Array
    se: Array | None
    regressors: Regressors | None
    of_steps: PooledScores
    of_totals: PooledScores
    past: Past | None
    spread: float = 0.0
