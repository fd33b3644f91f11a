"""The replies that describe models and intervals to R."""

import io
from typing import Any

from predreg import _storage
from predreg._api.results import Results
from predreg._core.errors import InputTypeError
from predreg._report.intervals import Intervals
from predreg._state.batch import guarantee_of
from predreg._state.without_data import FittedWithoutData


def described(model: Any) -> dict[str, Any]:
    """Return the title and the lines of a model's summary."""
    summary = model.summary()
    facts = dict(summary._facts)
    if isinstance(model, Results):
        # A file holds its summary as plain text. R needs the guarantee in parts, so it is composed
        # again, and used if its text is the same.
        fitted = model._fitted
        guarantee = guarantee_of(fitted.method, fitted.conditions, fitted.engine)
        if guarantee == facts["Guarantee"]:
            facts["Guarantee"] = guarantee
    return {"title": summary._title, "facts": facts}


def _kept(model: Any) -> dict[str, Any]:
    """Return what R keeps of any model: a handle, the stored bytes, the size and the summary.

    The bytes let R restore the model when the handle is gone. They are None if the model cannot be
    saved.
    """
    try:
        stored = bytearray(_storage.to_bytes(model._stored()))
    except InputTypeError:
        stored = None
    return {"handle": model, "stored": stored, "nobs": model.nobs, **described(model)}


def kept_stream(stream: Any) -> dict[str, Any]:
    """Return what R keeps of a stream.

    An adaptive stream also has its values of alpha, and a table of how each has fared.
    """
    alpha = getattr(stream._stored().rule, "alpha", None)
    return {**_kept(stream), "alpha": alpha, "table": stream.summary()._table}


def kept_fit(model: Results) -> dict[str, Any]:
    """Return what R keeps of a fitted batch method."""
    has_data = not isinstance(model._fitted, FittedWithoutData)
    return {
        **_kept(model),
        "coefficients": model.params,
        "intercept": model._fitted.design.intercept,
        "has_rare_levels": model._fitted.rare_levels is not None,
        "fitted": model.fittedvalues if has_data else None,
        "residuals": model.resid if has_data else None,
        "held_out": model.held_out_resid if has_data else None,
        "error": model._fitted.held_out_error,
    }


def saved(model: Any, path: str | None, remove_data: bool) -> bytearray | None:
    """Save a model to the path. Without one, return its bytes, which R writes to a connection."""
    file = io.BytesIO()
    model.save(file if path is None else path, remove_data)
    return bytearray(file.getbuffer()) if path is None else None


def bounds(intervals: Intervals) -> dict[str, Any]:
    """Return the predictions and their bounds, under the names that R's `predict` uses."""
    lower, upper = intervals._table
    return {"fit": intervals.mean, "lwr": lower, "upr": upper}
