"""What the R package calls. R evaluates its own formulas, so what arrives here is data."""

import warnings
from typing import Any

from predreg._bridge import batch, files, streams
from predreg._bridge.messages import in_r_terms
from predreg._bridge.wire import RHost, for_r, from_r
from predreg._core.errors import PredregError, PredregWarning
from predreg._estimators.hosted import HOST

_ACTIONS = batch.ACTIONS | streams.ACTIONS | files.ACTIONS


def call(
    action: str, arguments: dict[str, Any], rows: Any = None, host: Any = None
) -> dict[str, Any]:
    """Run an action. Errors and warnings come back as messages, for R to signal.

    `rows` gives R's number for each row that was sent, and `host` the functions that fit and
    predict with R's own models.
    """
    reply: dict[str, Any] = {}
    before = HOST.set(None if host is None else RHost(*host))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", PredregWarning)
        warnings.filterwarnings("ignore", "alpha is the probability")  # R asks for a level.
        try:
            reply["value"] = for_r(_ACTIONS[action](**from_r(arguments)))
        except Exception as error:
            kind = "" if isinstance(error, PredregError) else f"{type(error).__name__}: "
            reply["error"] = in_r_terms(f"{kind}{error}", from_r(rows))
        finally:
            HOST.reset(before)
    messages = (in_r_terms(str(each.message), from_r(rows)) for each in caught)
    return {**reply, "warnings": list(dict.fromkeys(messages))}
