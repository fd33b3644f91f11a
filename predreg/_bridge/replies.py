"""Models and intervals, as R is told of them."""

from typing import Any

from predreg import _storage
from predreg._api.results import Results
from predreg._core.errors import InputTypeError
from predreg._report.intervals import Intervals
from predreg._state.batch import guarantee_of


def described(model: Any) -> dict[str, Any]:
    summary = model.summary()
    facts = dict(summary._facts)
    if isinstance(model, Results):
        # A file holds its summary as plain text, so the guarantee is put together again for R.
        fitted = model._fitted
        guarantee = guarantee_of(fitted.method, fitted.conditions, fitted.engine)
        if guarantee == facts["Guarantee"]:
            facts["Guarantee"] = guarantee
    return {"title": summary._title, "facts": facts}


def _kept(model: Any) -> dict[str, Any]:
    """The model, its stored form if it has one, and its summary."""
    try:
        stored = bytearray(_storage.to_bytes(model._stored()))
    except InputTypeError:
        stored = None
    return {"handle": model, "stored": stored, "nobs": model.nobs, **described(model)}


def kept_stream(stream: Any) -> dict[str, Any]:
    """An adaptive stream also has its levels, and a table of how they fare."""
    alpha = getattr(stream._stored().rule, "alpha", None)
    return {**_kept(stream), "alpha": alpha, "table": stream.summary()._table}


def kept_fit(model: Results) -> dict[str, Any]:
    return {
        **_kept(model),
        "coefficients": model.params,
        "intercept": model._fitted.design.intercept,
        "has_rare_levels": model._fitted.rare_levels is not None,
        "fitted": model.fittedvalues,
        "residuals": model.resid,
        "held_out": model.held_out_resid,
        "error": model._held_out_error(),
    }


def bounds(intervals: Intervals) -> dict[str, Any]:
    lower, upper = intervals._table
    return {"fit": intervals.mean, "lwr": lower, "upr": upper}
