"""What the R package calls. R evaluates formulas, so only numbers and fixed names arrive here.

Arrays cross as raw bytes in column order, as {"bytes": ..., "shape": [...]}, because older
versions of reticulate cannot convert the arrays of NumPy 2.
"""

import warnings
from typing import Any

import numpy as np

from predreg._bridge.actions import ACTIONS
from predreg._bridge.messages import in_r_terms
from predreg._core.errors import PredregError, PredregWarning


def call(action: str, arguments: dict[str, Any], rows: Any = None) -> dict[str, Any]:
    """Run an action. Errors and warnings come back as messages, for R to signal.

    `rows` gives R's number for each row that was sent.
    """
    reply: dict[str, Any] = {}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", PredregWarning)
        warnings.filterwarnings("ignore", "alpha is the probability")  # R asks for a level.
        try:
            reply["value"] = _for_r(ACTIONS[action](**_from_r(arguments)))
        except Exception as error:
            kind = "" if isinstance(error, PredregError) else f"{type(error).__name__}: "
            reply["error"] = in_r_terms(f"{kind}{error}", _from_r(rows))
    messages = (in_r_terms(str(each.message), _from_r(rows)) for each in caught)
    return {**reply, "warnings": list(dict.fromkeys(messages))}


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
