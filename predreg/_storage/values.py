"""Conversion of labels and constants to JSON values that may refer to arrays, and back.

A JSON object always has a "type": "array", "float", "tuple", "dict", or a tag of foreign.py.
"""

import math
from typing import Any

import numpy as np
import pandas as pd

from predreg._core.errors import InputTypeError
from predreg._storage import foreign

# These limits keep a damaged file from exhausting the stack or the memory.
_DEEPEST = 40
_LONGEST_RANGE = 10**7


class ArrayStore:
    """The arrays of a model that is being written. An array that is used twice is stored once."""

    def __init__(self, items: list[Any]) -> None:
        self.items = items
        self._places: dict[int, int] = {}

    def number(self, array: Any) -> int:
        """Return the position of the array in the store, adding it if it is new."""
        if self._places.setdefault(id(array), len(self.items)) == len(self.items):
            self.items.append(array)
        return self._places[id(array)]


def encode(value: Any, arrays: ArrayStore) -> Any:
    """Return the JSON form of a value, and add any arrays in it to `arrays`."""
    if isinstance(value, np.generic) and value.dtype.kind in "fiubU":
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        # JSON has no infinity or NaN.
        return {"type": "float", "value": repr(value)}
    if value is None or type(value) in (str, int, float, bool):
        return value
    if isinstance(value, np.ndarray) and value.dtype.kind in "fiub":
        return {"type": "array", "number": arrays.number(value)}
    if type(value) is list:
        return [encode(item, arrays) for item in value]
    if type(value) is tuple:
        return {"type": "tuple", "items": encode(list(value), arrays)}
    if type(value) is dict:
        return {"type": "dict", "items": encode(list(map(list, value.items())), arrays)}
    if (described := foreign.describe(value)) is None:
        raise refusal(value)
    tag, parts = described
    return {"type": tag, **{name: encode(part, arrays) for name, part in parts.items()}}


def decode(node: Any, arrays: list[Any], depth: int = 0) -> Any:
    """Return the value that `encode` turned into this node."""
    if depth > _DEEPEST:
        raise ValueError("values are nested too deeply")
    if isinstance(node, list):
        return [decode(item, arrays, depth + 1) for item in node]
    if not isinstance(node, dict):
        return node
    parts = {name: decode(part, arrays, depth + 1) for name, part in node.items()}
    tag = parts.pop("type")
    _refuse_long_ranges(parts, arrays)
    if tag == "array":
        return arrays[parts["number"]]
    if tag == "float":
        return float(parts["value"])
    if tag in ("tuple", "dict"):
        return (tuple if tag == "tuple" else dict)(parts["items"])
    return foreign.rebuild(tag, parts)


def _refuse_long_ranges(parts: dict[str, Any], arrays: list[Any]) -> None:
    """Raise if a part is a very long range that is also longer than every array in the file.

    A range takes only a few bytes in a file, but a value that is built from it may hold every one
    of its members in memory.
    """
    for part in parts.values():
        for member in part if isinstance(part, list) else [part]:
            length = len(member) if isinstance(member, range | pd.RangeIndex) else 0
            if length > _LONGEST_RANGE and all(length > array.size for array in arrays):
                raise ValueError(f"a range of {length:,} labels is longer than the data")


def refusal(value: Any) -> InputTypeError:
    """Return the error that says why a value cannot be saved, and what to do instead."""
    if type(value).__module__.startswith("predreg."):
        what = "a scikit-learn estimator or a statsmodels fit that is refitted,"
        instead = "Use LeastSquares or PenalizedGLM, or train the model apart and use conformalize"
    elif callable(value):
        what = f"the function {getattr(value, '__name__', value)!r}"
        instead = "Put its result in a column of the data and use that in the formula"
    else:
        what = f"{value!r:.80}"
        instead = "Use plain numbers, text and built-in families"
    return InputTypeError(
        f"This model cannot be saved, because it holds {what} and a stored model has only JSON "
        f"and arrays. {instead}; or, for short-term use, pickle it, as with joblib.dump."
    )
