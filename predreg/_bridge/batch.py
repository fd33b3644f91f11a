"""The actions that R calls for the batch methods. Those that take a `model` also serve streams."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

import predreg
from predreg._api import keywords
from predreg._api.compare import (
    averaged,
    classical,
    default_methods,
    evaluated,
    held_out_rows,
    warn_of_unanswered,
)
from predreg._api.options import Options
from predreg._api.results import Results
from predreg._api.trained import calibrate
from predreg._bridge.conditional import PendingInR
from predreg._bridge.estimators import estimator_from
from predreg._bridge.replies import bounds, kept_fit
from predreg._core.ranks import Miscoverage
from predreg._core.types import Array
from predreg._design.arrays import Arrays, design_for
from predreg._formula import transforms


def _read(options: dict[str, Any]) -> dict[str, Any]:
    """Return a copy of R's options, with the values in the types that Python expects."""
    options = dict(options)
    for name in options.keys() & {"estimator", "scale"}:
        options[name] = estimator_from(options[name])
    if isinstance(quantiles := options.get("quantiles"), list):
        options["quantiles"] = [estimator_from(each) for each in quantiles]
    if isinstance(drawn := options.get("resamples"), list):
        options["resamples"] = [rows.astype(np.intp) for rows in drawn]
    if isinstance(terms := options.get("conditional"), dict):
        options["conditional"] = PendingInR(
            terms["description"], terms["uses_prediction"], terms["learn"]
        )
    # Strata arrive as floats. Make them integers, so that messages show them as R numbered them.
    if isinstance(by := options.get("by"), np.ndarray) and not np.nansum(by % 1):
        options["by"] = pd.array(by, dtype="Int64")
    return options


def _fit(method: str, data: dict[str, Any], options: dict[str, Any]) -> dict[str, Any]:
    """Fit a batch method. `method` is the name of its class, or "conformalize"."""
    if method == "conformalize":
        keywords.refuse_others("trained", method, {**options, "estimator": None})
        return kept_fit(calibrate(Arrays(**data), Options(**_read(options))))
    return kept_fit(getattr(predreg, method)._of(None, Arrays(**data), _read(options)).fit())


def _evaluate(model: Any, X: Any, y: Array, options: dict[str, Any], subgroups: Any) -> Any:
    intervals = replace(model.predict_interval(X, **_read(options)), _design=None)
    return intervals.evaluate(y, subgroups).reset_index()


def _distribution(model: Any, X: Any, options: dict[str, Any], what: str, at: Any = None) -> Any:
    """Return the result of the predictive distribution's method `what`, called with `at`.

    For "curve", `at` is the position of the row to plot. "check" returns nothing, and only raises
    any error that making the distribution would.
    """
    distribution = model.predict_distribution(X, **_read(options))
    if what == "curve":
        return distribution._curve(int(at))
    return None if what == "check" else getattr(distribution, what)(at)


def _splits(unit: Array, labels: list[Array], options: dict[str, Any]) -> Any:
    """Return a (rows, splits) mask of the test rows for a comparison of methods.

    Rows with the same `unit`, which R numbers from 1, stay together.
    """
    codes = [each.astype(np.intp) for each in labels]
    return np.column_stack(held_out_rows(unit.astype(np.intp) - 1, codes, **options))


def _classical(
    data: dict[str, Any], X: Array, y: Array, alpha: Array, original_scale: bool, options: Any
) -> Any:
    """Evaluate the classical least-squares interval, as a baseline, on the test rows X and y."""
    design = design_for(Arrays(**data), passes_missing=True)
    old = design.encode_training(data["X"], data["y"])
    new = design.encode(X)
    found = classical(old, new, design.intercept, _read(options), Miscoverage.parse(alpha))
    return evaluated(
        found, y, transforms.inverse(design.transform, "y") if original_scale else None
    )


def _diagnose(
    model: Results, options: dict[str, Any], X: Any = None, columns: pd.DataFrame | None = None
) -> Any:
    """Return the name, the p-value and the advice of each diagnostic test.

    `columns` has the variables of the training rows, if the model knows only R's matrix of them.
    """
    if columns is not None:
        model = Results(model._fitted.with_columns(columns))
    findings = model._findings(X, **options)
    p_values = np.array([each.p_value for each in findings.values()])
    advice = [each.advice for each in findings.values()]
    return {"test": list(findings), "p_value": p_values, "advice": advice}


ACTIONS: dict[str, Callable[..., Any]] = {
    "fit": _fit,
    "default_methods": lambda options: [cls.__name__ for cls in default_methods(options)],
    "mean": lambda model, X, options: model.predict(X, **options),
    "interval": lambda model, X, options: bounds(model.predict_interval(X, **_read(options))),
    "region": lambda model, X, options: model.predict_region(X, **_read(options)),
    "p_value": lambda model, X, y, options: model.p_value(X, y, **_read(options)),
    "stability": lambda model, X, options: model.stability(X, **options),
    "evaluate": _evaluate,
    "distribution": _distribution,
    "unknown_to_fit": lambda model, X, options: model._unknown_to_fit(model._design.encode(X)),
    "warn_of_unanswered": warn_of_unanswered,
    "diagnose": _diagnose,
    "undo": lambda transform, y: transforms.inverse(transform, "y")(y),
    "splits": _splits,
    "classical": _classical,
    "averaged": lambda splits: averaged(splits.astype({"method": str})).reset_index(),
    "compat": lambda name, arguments: getattr(predreg.compat, name)(**arguments),
}
