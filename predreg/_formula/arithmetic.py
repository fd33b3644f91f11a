"""Integers and booleans in an expression: they keep their type, but never wrap around.

Floats cannot overflow, but they spell 102 as "102.0" and are no use as conditions. So each
operation is done in floats too, and its own type stands only where that loses nothing.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

# The operators that can go wrong in integers, by the names of their syntax nodes.
OPERATORS: dict[str, Callable[..., Any]] = {
    "Add": operator.add,
    "Sub": operator.sub,
    "Mult": operator.mul,
    "Pow": operator.pow,
    "FloorDiv": operator.floordiv,
    "Mod": operator.mod,
    "Div": operator.truediv,
    "USub": operator.neg,
}
# The methods of a Series that do arithmetic, or hand the whole Series to a function.
METHODS = frozenset(
    {"add", "sub", "subtract", "mul", "multiply", "pow", "radd", "rsub", "rmul", "rpow", "pipe"}
)
_LARGEST = 2.0**62


def _kind(value: Any) -> str:
    return str(value.dtype.kind) if isinstance(value, pd.Series | np.ndarray) else ""


def _has_whole(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return any(map(_has_whole, value))
    return _kind(value) in ("i", "u", "b")


def cast(value: Any, dtype: Any) -> Any:
    """Arrays of integers or booleans as `dtype`, also in a list. Anything else is left alone."""
    if not _has_whole(value):
        return value
    if isinstance(value, list | tuple):
        return [cast(item, dtype) for item in value]
    return value.astype(dtype)


def operate(name: str, *operands: Any) -> Any:
    """Apply one of OPERATORS. Booleans count as 0 and 1, as in R."""
    apply = OPERATORS[name]
    if not _has_whole(operands) or (name == "Mult" and set(map(_kind, operands)) == {"b"}):
        return apply(*operands)
    try:
        in_floats = apply(*cast(operands, np.float64))
    except TypeError:  # Text can be repeated only a whole number of times.
        return apply(*operands)
    all_whole = all(_has_whole(each) or isinstance(each, int | np.integer) for each in operands)
    if not all_whole or not np.all(np.abs(np.asarray(in_floats)) < _LARGEST):
        return in_floats
    try:
        return apply(*cast(operands, np.int64))
    except (ValueError, OverflowError):  # A negative power, a missing value or a huge constant.
        return in_floats


def call(function: Callable[..., Any], /, *arguments: Any, **keywords: Any) -> Any:
    """Call a function that may do any arithmetic on integers and booleans."""
    if not _has_whole([*arguments, *keywords.values()]):
        return function(*arguments, **keywords)

    def attempt(dtype: Any) -> Any:
        try:
            named = {name: cast(value, dtype) for name, value in keywords.items()}
            return function(*cast(arguments, dtype), **named)
        except Exception:
            return None

    if (in_floats := attempt(np.float64)) is None:
        return function(*arguments, **keywords)
    try:
        as_given = function(*arguments, **keywords)
    except Exception:
        return in_floats
    if np.asarray(as_given).dtype.kind not in "fiub":
        return as_given
    if _equal(as_given, in_floats):
        # Of two equal arrays of floats, the one made from booleans may have only 16 bits.
        return in_floats if _kind(as_given) == "f" else as_given
    # Either the integers overflowed or their type matters. Python's own, being unbounded, tell.
    return as_given if _equal(as_given, attempt(object)) else in_floats


def call_method(name: str, owner: Any, /, *arguments: Any, **keywords: Any) -> Any:
    """Call one of METHODS."""

    def method(owner: Any, /, *arguments: Any, **keywords: Any) -> Any:
        return getattr(owner, name)(*arguments, **keywords)

    return call(method, owner, *arguments, **keywords)


def _equal(one: Any, other: Any) -> bool:
    try:
        first = np.asarray(one, dtype=np.float64)
        second = np.asarray(other, dtype=np.float64)
    except (TypeError, ValueError, OverflowError):
        return False
    if first.shape != second.shape:
        return False
    return np.allclose(first, second, rtol=1e-14, atol=0, equal_nan=True)
