"""Prediction intervals for regression, with guarantees."""

from predreg import compat
from predreg._compare import compare
from predreg._core.errors import PredregError, PredregWarning
from predreg._estimators.glm import PenalizedGLM
from predreg._estimators.least_squares import LeastSquares
from predreg._intervals import Intervals
from predreg._models import (
    CrossConformal,
    CVPlus,
    FullConformal,
    Jackknife,
    JackknifeMinmax,
    JackknifePlus,
    Naive,
    SplitConformal,
)
from predreg._storage import load
from predreg._stream import OnlinePredictiveRegression
from predreg._version import __version__
from predreg._wilks import wilks_interval

__all__ = [
    "CVPlus",
    "CrossConformal",
    "FullConformal",
    "Intervals",
    "Jackknife",
    "JackknifeMinmax",
    "JackknifePlus",
    "LeastSquares",
    "Naive",
    "OnlinePredictiveRegression",
    "PenalizedGLM",
    "PredregError",
    "PredregWarning",
    "SplitConformal",
    "__version__",
    "compare",
    "compat",
    "load",
    "wilks_interval",
]
