"""The records of a calibrated forecast, with H steps and K origins."""

import pandas as pd

from predreg._methods.backtest import Backtest, PooledScores
from predreg._state.forecast import CalibratedForecast, Past
from predreg._storage.specs import (
    LABELS,
    NUMBER,
    TEXT,
    TEXTS,
    WHOLE,
    Key,
    Maybe,
    Numbers,
    Record,
    Value,
)
from predreg._tables.series import Regressors

BACKTEST = Record(
    "backtest",
    Backtest,
    {
        "origins": Numbers("K", kind="i"),
        "forecast": Numbers("K", "H"),
        "se": Maybe(Numbers("K", "H")),
    },
)
PAST = Record(
    "past",
    Past,
    {"values": Numbers("n"), "times": Value(pd.Index), "backtest": BACKTEST},
    sizes=lambda past: {"n": len(past.times)},
    check=lambda past, sizes: all(0 < origin < sizes["n"] for origin in past.backtest.origins),
)
POOLED_SCORES = Record(
    "pooled_scores",
    PooledScores,
    {"scores": Numbers("scores"), "growth": Numbers("H")},
    own_sizes="scores",
)
TRIAL_REGRESSORS = Record(
    "trial_regressors",
    Regressors,
    {"values": Numbers("H", "p"), "names": Maybe(LABELS)},
    check=lambda trial, sizes: trial.names is None or len(trial.names) == sizes["p"],
)
FORECAST = Record(
    "calibrated_forecast",
    CalibratedForecast,
    {
        "facts": TEXTS,
        "name": TEXT,
        "nobs": WHOLE,
        "labels": Value(pd.Index),
        "mean": Numbers("H"),
        "se": Maybe(Numbers("H")),
        "regressors": Maybe(TRIAL_REGRESSORS),
        "of_steps": POOLED_SCORES,
        "of_totals": POOLED_SCORES,
        "past": Maybe(PAST),
        "spread": Key(NUMBER, default=0.0),
    },
    sizes=lambda forecast: {"H": len(forecast.labels), "n": forecast.nobs},
)
