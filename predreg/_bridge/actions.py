"""The calls that the R package makes, by name."""

import copy
from collections.abc import Callable
from typing import Any

import pandas as pd

import predreg
from predreg import _storage
from predreg._api.loading import wrapped
from predreg._api.results import Results
from predreg._api.stream import OnlinePredictiveRegression
from predreg._bridge.messages import in_r_terms
from predreg._core.errors import InputTypeError
from predreg._core.types import Array
from predreg._design.arrays import Arrays
from predreg._report.intervals import Intervals


def _estimator(given: Any) -> Any:
    """R describes predreg's estimators by their arguments. Anything else is passed on."""
    if not isinstance(given, dict):
        return given
    if "loss" not in given:
        return predreg.LeastSquares(**given)
    if isinstance(loss := given["loss"], dict):
        from statsmodels.genmod import families

        link = getattr(families.links, loss["link"])()
        given = {**given, "loss": getattr(families, loss["family"])(link, check_link=False)}
    return predreg.PenalizedGLM(**given)


def _codes(options: dict[str, Any]) -> dict[str, Any]:
    """Group numbers as whole numbers, so that messages show them as R numbered them."""
    if "by" not in options:
        return options
    return {**options, "by": pd.array(options["by"], dtype="Int64")}


def _kept(model: Results | OnlinePredictiveRegression) -> dict[str, Any]:
    """The model, its stored form if it has one, and its summary."""
    try:
        stored = bytearray(_storage.to_bytes(model._stored()))
    except InputTypeError:
        stored = None
    return {"handle": model, "stored": stored, **_described(model)}


def _described(model: Any) -> dict[str, Any]:
    summary = model.summary()
    facts = {name: in_r_terms(value) for name, value in summary._facts.items()}
    return {"title": summary._title, "facts": facts}


def _fit(method: str, data: dict[str, Any], options: dict[str, Any]) -> dict[str, Any]:
    options = {**_codes(options), **{k: _estimator(options.get(k)) for k in ("estimator", "scale")}}
    results = getattr(predreg, method)._of(None, Arrays(**data), options).fit()
    return {
        **_kept(results),
        "coefficients": results.params,
        "intercept": results._fitted.design.intercept,
        "fitted": results.fittedvalues,
        "residuals": results.resid,
        "held_out": results.held_out_resid,
        "error": results._held_out_error(),
    }


def _new_stream(options: dict[str, Any]) -> OnlinePredictiveRegression:
    if (schedule := options.get("n_features")) is not None:
        options = {**options, "n_features": dict(schedule.tolist())}
    return OnlinePredictiveRegression(**options)


def _bounds(intervals: Intervals) -> dict[str, Any]:
    lower, upper = intervals._table
    return {"fit": intervals.mean, "lwr": lower, "upr": upper}


def _protocol(data: dict[str, Any], alpha: Array, options: dict[str, Any]) -> dict[str, Any]:
    found = _new_stream(options).fit_predict(Arrays(**data), data["y"], alpha=alpha)
    names = "errors", "cumulative_errors", "median_width", "p_values"
    table = {name: column.to_numpy() for name, column in found._by_level_table().items()}
    return {
        **_bounds(found),
        **_described(found),
        **{n: getattr(found, n) for n in names},
        "table": table,
    }


def _evaluate(model: Any, X: Array, y: Array, options: dict[str, Any]) -> dict[str, Any]:
    scores = model.predict_interval(X, **_codes(options)).evaluate(y)
    return {name: column.to_numpy() for name, column in scores.items()}


ACTIONS: dict[str, Callable[..., Any]] = {
    "fit": _fit,
    "restore": lambda stored: wrapped(_storage.from_bytes(stored, "This fit")),
    "stream": lambda data, options: _kept(_new_stream(options).fit(Arrays(**data), data["y"])),
    "update": lambda model, X, y: _kept(copy.copy(model).update(X, y)),
    "protocol": _protocol,
    "mean": lambda model, X: model.predict(X),
    "interval": lambda model, X, options: _bounds(model.predict_interval(X, **_codes(options))),
    "region": lambda model, X, options: model.predict_region(X, **_codes(options)),
    "p_value": lambda model, X, y, options: model.p_value(X, y, **_codes(options)),
    "evaluate": _evaluate,
    "stability": lambda model, X, nu: model.stability(X, nu),
    "wilks": lambda y, alpha: predreg.wilks_interval(y, alpha),
    "compat": lambda name, arguments: getattr(predreg.compat, name)(**arguments),
}
