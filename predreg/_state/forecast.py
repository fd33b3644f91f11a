"""The state of a calibrated forecast. It holds no model."""

from collections.abc import Hashable
from dataclasses import dataclass

import pandas as pd

from predreg._core.types import Array
from predreg._methods.backtest import Backtest, PooledScores


@dataclass(frozen=True)
class Past:
    """The series and its backtest. Intervals need neither, so `remove_data` leaves them out."""

    values: Array
    times: pd.Index
    backtest: Backtest


@dataclass(frozen=True)
class TrialRegressors:
    """Made-up future values of a model's regressors, on which two models can be compared.

    Without `names`, the regressors are known by position.
    """

    values: Array
    names: list[Hashable] | None


@dataclass(frozen=True)
class CalibratedForecast:
    """A model's forecast of the next steps, with the scores of its backtest.

    Attributes
    ----------
    facts : the lines of the summary that describe the model and the backtest
    name : the name of the series
    labels : the next dates, or else the numbers of the steps
    mean, se : the model's forecasts and their standard errors. If it has `regressors`, these are
        for their trial values, and serve only to recognise the model.
    of_steps, of_totals : the scores of the single steps, and of the running totals
    spread : the range of the series, against which a width is judged
    """

    facts: dict[str, str]
    name: str
    nobs: int
    labels: pd.Index
    mean: Array
    se: Array | None
    regressors: TrialRegressors | None
    of_steps: PooledScores
    of_totals: PooledScores
    past: Past | None
    spread: float = 0.0
