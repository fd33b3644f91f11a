"""The actions that R calls for the on-line predictors."""

import copy
from collections.abc import Callable
from typing import Any

import predreg
from predreg._bridge.replies import bounds, described, kept_stream
from predreg._core.types import Array
from predreg._design.arrays import Arrays

# The results of the protocol that have a value for each step.
_BY_STEP = "errors", "cumulative_errors", "median_width", "p_values", "log10_martingale"


def _new(options: dict[str, Any]) -> Any:
    """Return an unfitted stream with these options."""
    if options["model"] == "adaptive":
        return predreg.AdaptiveConformal(**{k: v for k, v in options.items() if k != "model"})
    if (schedule := options.get("n_features")) is not None:
        # R sends the schedule as a matrix, with a row for each of its entries.
        options = {**options, "n_features": dict(schedule.tolist())}
    return predreg.OnlinePredictiveRegression(**options)


def _protocol(data: dict[str, Any], alpha: Array, options: dict[str, Any]) -> dict[str, Any]:
    """Run the on-line protocol, which predicts each row from those before it."""
    found = _new(options).fit_predict(Arrays(**data), data["y"], alpha=alpha)
    by_step = {name: getattr(found, name) for name in _BY_STEP}
    return {**bounds(found), **described(found), **by_step, "table": found._by_level_table()}


ACTIONS: dict[str, Callable[..., Any]] = {
    "stream": lambda data, options: kept_stream(_new(options).fit(Arrays(**data), data["y"])),
    "update": lambda model, X, y=None: kept_stream(copy.copy(model).update(X, y)),
    "protocol": _protocol,
    "wilks": lambda y, alpha: predreg.wilks_interval(y, alpha),
}
