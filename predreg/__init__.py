"""Prediction intervals for regression, with guarantees."""

from typing import TYPE_CHECKING, Any

from predreg import compat
from predreg._api.adaptive import AdaptiveConformal
from predreg._api.compare import Comparison, compare
from predreg._api.loading import load
from predreg._api.models import (
    BootstrapPlus,
    CrossConformal,
    CVPlus,
    FullConformal,
    Jackknife,
    JackknifeMinmax,
    JackknifePlus,
    Naive,
    SplitConformal,
)
from predreg._api.results import ConformalResults, JackknifeResults, Prediction, Results
from predreg._api.stream import OnlinePredictiveRegression
from predreg._api.trained import conformalize
from predreg._api.wilks import wilks_interval
from predreg._core.errors import PredregError, PredregWarning, import_extra
from predreg._estimators.glm import PenalizedGLM
from predreg._estimators.least_squares import LeastSquares
from predreg._report.distribution import PredictiveDistribution
from predreg._report.intervals import Intervals
from predreg._report.protocol import ProtocolResults
from predreg._report.summary import Summary
from predreg._version import __version__

if TYPE_CHECKING:
    from predreg._api.regressor import ConformalRegressor as ConformalRegressor

__all__ = [
    "AdaptiveConformal",
    "BootstrapPlus",
    "CVPlus",
    "Comparison",
    "ConformalResults",
    "CrossConformal",
    "FullConformal",
    "Intervals",
    "Jackknife",
    "JackknifeMinmax",
    "JackknifePlus",
    "JackknifeResults",
    "LeastSquares",
    "Naive",
    "OnlinePredictiveRegression",
    "PenalizedGLM",
    "Prediction",
    "PredictiveDistribution",
    "PredregError",
    "PredregWarning",
    "ProtocolResults",
    "Results",
    "SplitConformal",
    "Summary",
    "__version__",
    "compare",
    "compat",
    "conformalize",
    "load",
    "wilks_interval",
]


def __getattr__(name: str) -> Any:
    """ConformalRegressor loads scikit-learn, so it is imported on first use, and not by *."""
    if name != "ConformalRegressor":
        raise AttributeError(f"module 'predreg' has no attribute {name!r}")
    import_extra("sklearn", "scikit-learn", "sklearn")
    from predreg._api.regressor import ConformalRegressor

    return ConformalRegressor
