"""statsmodels' forecasting models, refitted from their settings.

A refit takes the user's settings and the parameters that the user fixed. It takes nothing that was
estimated, not even as a starting value, since that would carry the later values back in time.
"""

import contextlib
from abc import abstractmethod
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tsa.ar_model import AutoReg
from statsmodels.tsa.arima.model import ARIMA
from statsmodels.tsa.exponential_smoothing.ets import ETSModel
from statsmodels.tsa.holtwinters import ExponentialSmoothing, Holt, SimpleExpSmoothing
from statsmodels.tsa.statespace.sarimax import SARIMAX
from statsmodels.tsa.statespace.structural import UnobservedComponents

from predreg._adapters.forecasting.base import Forecaster, Path
from predreg._adapters.statsmodels import fits
from predreg._core.errors import InputError, InputTypeError
from predreg._core.types import Array
from predreg._tables.series import Regressors, read_series

_AS_FUNCTION = "Give a function (history, steps) that fits the model and forecasts, with y=."
_SIMULATED_PATHS = 1000
_SMOOTHING = ("smoothing_level", "smoothing_trend", "smoothing_seasonal", "damping_trend")


class _Statsmodels(Forecaster):
    """What the classes share: reading the series from the fit, and forecasting from a fit."""

    def __init__(self, fit: Any) -> None:
        self.fit = fit
        self.model = fit.model
        data = self.model.data
        if getattr(data, "missing_row_idx", None):
            raise InputError(
                'The model was fitted with missing="drop", which closes the gaps and so moves '
                "values to other times. Fill them in, or use a state space model such as SARIMAX, "
                "which can keep them as NaN."
            )
        endog = data.orig_endog
        if data.dates is not None:  # statsmodels has parsed them, or was given them as dates=.
            endog = pd.Series(np.ravel(endog), index=data.dates, name=data.ynames)
        self.series = read_series(endog, "the model's series")
        self.regressors = self._regressors()
        self.description = self._describe()

    def _describe(self) -> str:
        return type(self.model).__name__

    def _regressors(self, own_columns: int = 0) -> Regressors | None:
        """Return the user's regressors, which follow the `own_columns` that the model added."""
        if (exog := self.model.data.orig_exog) is None:
            return None
        table = pd.DataFrame(exog).iloc[:, own_columns:]
        if not table.shape[1]:
            return None
        is_named = isinstance(exog, pd.DataFrame | pd.Series)
        return Regressors(table.to_numpy(np.float64, copy=True), [*table] if is_named else None)

    def _start(self, count: int) -> tuple[pd.Series, Any]:
        """Return the first values of the series, and of its regressors if it has any."""
        endog = self.series.first(count)
        if self.model.data.dates is None or self.model.data.freq is None:
            endog = endog.reset_index(drop=True)  # The user's own fit had no use for dates.
        if (regressors := self.regressors) is None:
            return endog, None
        return endog, pd.DataFrame(regressors.values[:count].copy(), endog.index, regressors.names)

    def own_forecast(self, steps: int, exog: Array | None) -> Path:
        return self._forecast(self._own_fit(), len(self.series), steps, exog)

    def refit_forecast(self, count: int, steps: int, exog: Array | None) -> Path:
        return self._forecast(self._refit(count), count, steps, exog)

    def _own_fit(self) -> Any:
        """Return the user's fit, in a form that can forecast whatever its index is."""
        return self.fit

    @abstractmethod
    def _refit(self, count: int) -> Any:
        """Return a fit to the first `count` values."""

    @abstractmethod
    def _forecast(self, fit: Any, count: int, steps: int, exog: Array | None) -> Path:
        """Return the forecasts of a fit to `count` values."""

    def _holding_fixed(self, model: Any) -> Any:
        """Return a context in which `model` has the parameters that the user fixed."""
        # The parameters are matched by position, since a refit may name its regressors otherwise.
        both = zip(
            self.model.param_names, model.param_names, np.asarray(self.fit.params), strict=True
        )
        fixed = {name: value for own, name, value in both if own in self.fit.fixed_params}
        return model.fix_params(fixed) if fixed else contextlib.nullcontext()


class _StateSpace(_Statsmodels):
    def _own_fit(self) -> Any:
        if not self.fit.filter_results.conserve_memory:
            return self.fit
        # A fit with low_memory=True has not kept what its standard errors need.
        return self.model.filter(self.fit.params, includes_fixed=True, cov_type="none")

    def _refit(self, count: int) -> Any:
        endog, exog = self._start(count)
        model = self.model.clone(endog, exog=exog)
        with self._holding_fixed(model):
            return self._fitted(model, self._optimiser())

    def _optimiser(self) -> dict[str, Any]:
        settings = getattr(self.fit, "mle_settings", None)
        return {"method": settings["optimizer"], "maxiter": settings["maxiter"]} if settings else {}

    def _fitted(self, model: Any, optimiser: dict[str, Any]) -> Any:
        # The covariance of the parameters takes time, and has no part in a forecast.
        return model.fit(disp=False, cov_type="none", **optimiser)

    def _forecast(self, fit: Any, count: int, steps: int, exog: Array | None) -> Path:
        # Without labels, statsmodels refuses to continue a pandas index that has no frequency.
        is_pandas = isinstance(fit.model.data.orig_endog, pd.Series | pd.DataFrame)
        labels = pd.RangeIndex(steps) if is_pandas else None
        found = fit.get_prediction(count, count + steps - 1, exog=exog, index=labels)
        return Path(_vector(found.predicted_mean), _vector(found.se_mean))


class _Sarimax(_StateSpace):
    def __init__(self, fit: Any) -> None:
        if fit.model.simple_differencing:
            raise InputError(
                "With simple_differencing=True, the model forecasts the differences and not the "
                "series. Fit it with simple_differencing=False."
            )
        super().__init__(fit)

    def _describe(self) -> str:
        seasons = tuple(self.model.seasonal_order)
        orders = f"{tuple(self.model.order)}{seasons if any(seasons[:3]) else ''}"
        return f"{type(self.model).__name__}{orders}"


class _Arima(_Sarimax):
    def __init__(self, fit: Any) -> None:
        super().__init__(fit)
        if self.model.k_trend and self.model._spec_arima.trend_offset != 1:
            raise InputError(
                "statsmodels drops the trend_offset of an ARIMA when it copies the model. Leave "
                "it out, or use SARIMAX."
            )

    def _regressors(self, own_columns: int = 0) -> Regressors | None:
        return super()._regressors(self.model.k_trend)

    def _fitted(self, model: Any, optimiser: dict[str, Any]) -> Any:
        return model.fit(cov_type="none", method_kwargs=optimiser)


class _AutoReg(_Statsmodels):
    def _describe(self) -> str:
        return f"AutoReg with the lags {list(self.model.ar_lags or [])}"

    def _own_fit(self) -> Any:
        return self.fit.apply(*self._start(len(self.series)))

    def _refit(self, count: int) -> Any:
        return self.fit.apply(*self._start(count), refit=True)

    def _forecast(self, fit: Any, count: int, steps: int, exog: Array | None) -> Path:
        found = fit.get_prediction(count, count + steps - 1, exog_oos=exog)
        return Path(_vector(found.predicted_mean), _vector(found.se_mean))


class _Ets(_Statsmodels):
    def _describe(self) -> str:
        return f"ETS({self.model.short_name})"

    def _unfitted(self, count: int) -> Any:
        model = self.model
        names = ["error", "trend", "damped_trend", "seasonal", "initialization_method"]
        if model.has_seasonal:
            names.append("seasonal_periods")
        if model.initialization_method == "known":
            names += ["initial_level", "initial_trend", "initial_seasonal"]
        settings = {name: getattr(model, name) for name in names}
        # Fitting adds bounds that pin each absent parameter. A heuristic initial state is pinned to
        # a value from the whole series, so only the bounds of real parameters are taken.
        bounds = {name: pair for name, pair in model.bounds.items() if name in model.param_names}
        return ETSModel(self._start(count)[0], bounds=bounds, **settings)

    def _own_fit(self) -> Any:
        return self._unfitted(len(self.series)).smooth(np.asarray(self.fit.params))

    def _refit(self, count: int) -> Any:
        model = self._unfitted(count)
        settings = getattr(self.fit, "mle_settings", None) or {"maxiter": 1000}
        with self._holding_fixed(model):
            return model.fit(maxiter=settings["maxiter"], disp=False)

    def _forecast(self, fit: Any, count: int, steps: int, exog: Array | None) -> Path:
        # A multiplicative model's standard errors are simulated. Fixed draws make them repeatable.
        draws = np.random.default_rng(0).normal(0, np.sqrt(fit.scale), (steps, _SIMULATED_PATHS))
        found = fit.get_prediction(
            count, count + steps - 1, simulate_repetitions=_SIMULATED_PATHS, random_errors=draws
        )
        return Path(_vector(found.predicted_mean), np.sqrt(_vector(found.forecast_variance)))


class _HoltWinters(_Statsmodels):
    """Holt-Winters has no standard errors, and keeps some of its settings only in private."""

    def _describe(self) -> str:
        model = self.model
        return f"Holt-Winters, trend {model.trend or 'none'}, season {model.seasonal or 'none'}"

    def _unfitted(self, count: int) -> Any:
        model = self.model
        names = ["initialization_method", "use_boxcox"]
        if model._initialization_method == "known":
            names += ["initial_level", "initial_trend", "initial_seasonal"]
        return ExponentialSmoothing(
            self._start(count)[0].to_numpy(),
            trend=model.trend,
            damped_trend=model.damped_trend,
            seasonal=model.seasonal,
            seasonal_periods=model.seasonal_periods or None,
            bounds=model._bounds,
            **{name: getattr(model, f"_{name}") for name in names},
        )

    def _refit(self, count: int) -> Any:
        table = self.fit.params_formatted
        fixed = table.loc[~table["optimized"].astype(bool), "param"].astype(float).to_dict()
        smoothing = {name: fixed.pop(name) for name in _SMOOTHING if name in fixed}
        is_optimized = bool(table["optimized"].any())
        # What remains are initial states. Unless they were to be estimated, they are not the
        # user's, but come from a rule that the refit applies again.
        states = fixed if is_optimized and self.model._initialization_method == "estimated" else {}
        model = self._unfitted(count)
        with model.fix_params({_as_parameter(name): value for name, value in states.items()}):
            return model.fit(
                optimized=is_optimized, remove_bias=self.fit.params["remove_bias"], **smoothing
            )

    def _forecast(self, fit: Any, count: int, steps: int, exog: Array | None) -> Path:
        # The public forecast() refuses an index that has no frequency.
        return Path(_vector(fit.model._predict(h=steps, **fit.params).fcastvalues)[:steps])


# A subclass, such as ARDL of AutoReg, is another model. So the class must be one of these exactly.
_BY_CLASS: dict[type, type[_Statsmodels]] = {
    ARIMA: _Arima,
    SARIMAX: _Sarimax,
    UnobservedComponents: _StateSpace,
    AutoReg: _AutoReg,
    ETSModel: _Ets,
    **dict.fromkeys([ExponentialSmoothing, Holt, SimpleExpSmoothing], _HoltWinters),
}


def forecaster_for(fit: Any) -> Forecaster:
    if type(fit) in _BY_CLASS:
        raise InputTypeError(
            f"The model ({type(fit).__name__}) is not fitted. Give the result of its fit()."
        )
    if (kind := _BY_CLASS.get(type(fit.model) if fits.is_fit(fit) else type(fit))) is None:
        raise InputTypeError(
            f"predreg cannot refit this model ({type(fit).__name__}). It knows ARIMA, SARIMAX, "
            f"ETSModel, Holt-Winters, AutoReg and UnobservedComponents. {_AS_FUNCTION}"
        )
    if fit.model.data.orig_endog is None:
        raise InputError("The fit has lost its series, as after remove_data(). Fit it again.")
    return kind(fit)


def _as_parameter(name: str) -> str:
    """Return the name by which Holt-Winters fixes a parameter that it reports as `name`."""
    return name.replace("initial_seasons", "initial_seasonal")


def _vector(values: Any) -> Array:
    return np.array(values, dtype=np.float64).ravel()
