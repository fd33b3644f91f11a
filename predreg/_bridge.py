"""What the R package calls. R evaluates formulas, so only numbers and fixed names arrive here.

Arrays cross as raw bytes in column order, as {"bytes": ..., "shape": [...]}, because older
versions of reticulate cannot convert the arrays of NumPy 2.
"""

import copy
import re
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

import predreg
from predreg import _storage
from predreg._core.errors import InputTypeError, PredregError
from predreg._core.types import Array
from predreg._design.arrays import Arrays
from predreg._intervals import Intervals
from predreg._results import Results
from predreg._stream import OnlinePredictiveRegression

_R_TERMS: list[tuple[str, Any]] = [
    (r"1 - 2\*alpha", "2 * level - 1"),
    (r"1 - alpha", "level"),
    (r"alpha=([\d.e-]*\d)", lambda match: f"level = {1 - float(match[1]):.10g}"),
    (r"tails=\(", "tails = c("),
    (r"Column (\d+) of", lambda match: f"Column {int(match[1]) + 1} of"),
    (r" of X\b", " of the training rows"),
    (r"( of |^)new(?= has| is|\.)", r"\1newdata"),
    (r" in new\.", " in newdata."),
    (r"The response 'y'", "The response"),
    (r"; this one is 'y'", ""),
    (r", or use a formula, which drops them", ""),
    (r"\{1: 10, 103: 100\}; got .*", 'c("1" = 10, "103" = 100).'),
    (r"\bPenalizedGLM\b", "penalized_glm"),
    (r"\bLeastSquares\b", "least_squares"),
    (r"\bCVPlus\b", "cv_plus()"),
    (r"\b(True|False)\b", lambda match: match[1].upper()),
    (r"\b(scale|original_scale|folds|loo|ridge|lasso|pseudo_huber)=(?=\S)", r"\1 = "),
]


def call(action: str, arguments: dict[str, Any], rows: Any = None) -> dict[str, Any]:
    """Run an action. Errors and warnings come back as messages, for R to signal.

    `rows` gives R's number for each row that was sent.
    """
    reply: dict[str, Any] = {}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", predreg.PredregWarning)
        warnings.filterwarnings("ignore", "alpha is the probability")  # R asks for a level.
        try:
            reply["value"] = _for_r(_ACTIONS[action](**_from_r(arguments)))
        except Exception as error:
            kind = "" if isinstance(error, PredregError) else f"{type(error).__name__}: "
            reply["error"] = _in_r_terms(f"{kind}{error}", _from_r(rows))
    messages = (_in_r_terms(str(each.message), _from_r(rows)) for each in caught)
    return {**reply, "warnings": list(dict.fromkeys(messages))}


def _in_r_terms(message: str, rows: Array | None = None) -> str:
    def renumbered(match: re.Match[str]) -> str:
        position = int(match[1])
        if rows is None or position >= len(rows):
            return f"in row {position + 1}"
        return f"in row {int(rows[position])}"

    for pattern, replacement in [(r"in row (\d+)", renumbered), *_R_TERMS]:
        message = re.sub(pattern, replacement, message)
    return message


def _from_r(value: Any) -> Any:
    if not isinstance(value, dict):
        return value
    if value.keys() == {"bytes", "shape"}:
        flat = np.frombuffer(value["bytes"], dtype=np.float64)
        return flat.reshape([int(size) for size in value["shape"]], order="F")
    return {name: _from_r(each) for name, each in value.items()}


def _for_r(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        flat = np.ascontiguousarray(value.ravel(order="F"), dtype=np.float64)
        return {"bytes": bytearray(flat.data), "shape": list(value.shape)}
    if isinstance(value, dict):
        return {name: _for_r(each) for name, each in value.items()}
    return [_for_r(each) for each in value] if isinstance(value, list | tuple) else value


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
        stored = bytearray(_storage.to_bytes(model))
    except InputTypeError:
        stored = None
    return {"handle": model, "stored": stored, **_described(model)}


def _described(model: Any) -> dict[str, Any]:
    summary = model.summary()
    facts = {name: _in_r_terms(value) for name, value in summary._facts.items()}
    return {"title": summary._title, "facts": facts}


def _fit(method: str, data: dict[str, Any], options: dict[str, Any]) -> dict[str, Any]:
    options = {**_codes(options), **{k: _estimator(options.get(k)) for k in ("estimator", "scale")}}
    results = getattr(predreg, method)(Arrays(**data), **options).fit()
    return {
        **_kept(results),
        "coefficients": results.params,
        "intercept": results._design.intercept,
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


_ACTIONS: dict[str, Callable[..., Any]] = {
    "fit": _fit,
    "restore": lambda stored: _storage.from_bytes(stored, "This fit"),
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
