"""The entry point for the R package, which reaches Python only through `call`.

R names an action and passes its arguments by name, so the parameter names of the actions must match
the R code. R evaluates its own formulas, so what arrives here is data.
"""

import warnings
from typing import Any

from predreg._bridge import batch, calibrations, files, forecasts, streams
from predreg._bridge.wire import RHost, for_r, from_r
from predreg._core.errors import PredregError, PredregWarning
from predreg._core.messages import compose
from predreg._estimators.hosted import HOST

_ACTIONS = (
    batch.ACTIONS | streams.ACTIONS | files.ACTIONS | calibrations.ACTIONS | forecasts.ACTIONS
)


def call(action: str, arguments: dict[str, Any], host: Any = None) -> dict[str, Any]:
    """Run an action, and return a dict with its "value" or "error", and its "warnings".

    Errors and warnings go back as messages in parts, so that R can spell the names of functions and
    options in its own way before it signals them. `host` has the R functions that fit and
    predict with R's own models.
    """
    reply: dict[str, Any] = {}
    before = HOST.set(None if host is None else RHost(*host))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", PredregWarning)
        try:
            reply["value"] = _ACTIONS[action](**from_r(arguments))
        except Exception as error:
            kind = "" if isinstance(error, PredregError) else f"{type(error).__name__}: "
            reply["error"] = compose("{kind}{error}", kind=kind, error=error)
        finally:
            HOST.reset(before)
    messages = [compose("{warning}", warning=each.message) for each in caught]
    return dict(for_r({**reply, "warnings": list(dict.fromkeys(messages))}))
