"""Conformal prediction for regression: prediction intervals with guaranteed coverage.

The usual guarantee is marginal, which means on average over the training rows and the new row, and
it assumes that these rows are exchangeable. The ``summary()`` of a fit states its guarantee.

Start with `JackknifePlus` for a linear model or a GLM, and with `CVPlus` for a scikit-learn
regressor. Give the class a formula and data, call ``fit()``, and call ``predict_interval`` on the
results. For heteroscedastic noise, the option ``scale`` or ``quantiles`` lets the width of the
intervals vary with the predictors. The option ``shift`` allows for covariate shift.

For a model that is trained already, use `conformalize`. For rows that arrive one by one, use
`OnlinePredictiveRegression`, or `AdaptiveConformal` if they are a time series. To forecast several
steps ahead, use `conformalize_forecast`. `compare` tries several methods on your data, and
`ConformalRegressor` has scikit-learn's interface.

Examples
--------
A 90% prediction interval for the food expenditure of a household with an income of 1000. Its bounds
are ``obs_ci_lower`` and ``obs_ci_upper``, as in statsmodels.

>>> import statsmodels.api as sm
>>> import predreg
>>> data = sm.datasets.engel.load_pandas().data
>>> results = predreg.JackknifePlus("foodexp ~ income", data).fit()
>>> results.predict_interval({"income": 1000}, alpha=0.1).summary_frame().round(1)
    mean  obs_ci_lower  obs_ci_upper
0  632.7         480.2         785.2
"""

from importlib import import_module
from typing import TYPE_CHECKING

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
from predreg._api.wilks import wilks_interval
from predreg._core.errors import PredregError, PredregWarning, import_extra
from predreg._estimators.least_squares import LeastSquares
from predreg._report.distribution import PredictiveDistribution
from predreg._report.intervals import Intervals
from predreg._report.summary import Summary
from predreg._version import __version__

if TYPE_CHECKING:
    from predreg import compat
    from predreg._api.adaptive import AdaptiveConformal
    from predreg._api.compare import Comparison, compare
    from predreg._api.forecast import conformalize_forecast
    from predreg._api.forecast_results import ForecastResults
    from predreg._api.loading import load
    from predreg._api.regressor import ConformalRegressor as ConformalRegressor
    from predreg._api.stream import OnlinePredictiveRegression
    from predreg._api.trained import conformalize
    from predreg._estimators.glm import PenalizedGLM
    from predreg._report.protocol import ProtocolResults

# A least-squares fit needs none of these names, so each is imported from its module on first use.
# Editors and type checkers find them in the block above.
_ON_FIRST_USE = {
    "AdaptiveConformal": "predreg._api.adaptive",
    "Comparison": "predreg._api.compare",
    "ConformalRegressor": "predreg._api.regressor",
    "ForecastResults": "predreg._api.forecast_results",
    "OnlinePredictiveRegression": "predreg._api.stream",
    "PenalizedGLM": "predreg._estimators.glm",
    "ProtocolResults": "predreg._report.protocol",
    "compare": "predreg._api.compare",
    "conformalize": "predreg._api.trained",
    "conformalize_forecast": "predreg._api.forecast",
    "load": "predreg._api.loading",
}

# ConformalRegressor is left out, so that ``from predreg import *`` works without scikit-learn.
__all__ = [
    "AdaptiveConformal",
    "BootstrapPlus",
    "CVPlus",
    "Comparison",
    "ConformalResults",
    "CrossConformal",
    "ForecastResults",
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
    "conformalize_forecast",
    "load",
    "wilks_interval",
]

# A type checker that saw a module's __getattr__ would accept any misspelt name, so it is hidden.
if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name == "compat":
            return import_module("predreg.compat")
        if name not in _ON_FIRST_USE:
            raise AttributeError(f"module 'predreg' has no attribute {name!r}")
        if name == "ConformalRegressor":
            import_extra("sklearn", package="scikit-learn", extra="sklearn")
        return getattr(import_module(_ON_FIRST_USE[name]), name)

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
