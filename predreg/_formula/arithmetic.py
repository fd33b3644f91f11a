"""Arithmetic on the integers and booleans of an expression, without silent overflow.

NumPy's integers wrap around when they overflow. Converting every column to floats would prevent
that, but floats print 102 as "102.0" and cannot serve as conditions. So each operation is also done
in floats, and the result keeps its own type only where that loses nothing.

Here a "whole" value is an array or a Series of integers or booleans.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

# These operators can go wrong on integers. The keys are the names of their nodes in `ast`.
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
# These methods of a Series do arithmetic, or hand the whole Series to a function.
METHODS = frozenset(
    {"add", "sub", "subtract", "mul", "multiply", "pow", "radd", "rsub", "rmul", "rpow", "pipe"}
)
# This is half the range of int64, so rounding in the float result cannot hide an overflow.
_LARGEST = 2.0**62


def _kind(value: Any) -> str:
    return str(value.dtype.kind) if isinstance(value, pd.Series | np.ndarray) else ""


def _has_whole(value: Any) -> bool:
    """Return whether the value is an array of integers or booleans, or a list that has one."""
    if isinstance(value, list | tuple):
        return any(map(_has_whole, value))
    return _kind(value) in ("i", "u", "b")


def cast(value: Any, dtype: Any) -> Any:
    """Return arrays of integers or booleans as `dtype`, and anything else unchanged.

    Lists and tuples are converted item by item.
    """
    if not _has_whole(value):
        return value
    if isinstance(value, list | tuple):
        return [cast(item, dtype) for item in value]
    return value.astype(dtype)


def operate(name: str, *operands: Any) -> Any:
    """Apply the operator called `name` in OPERATORS, in int64 if that is safe and else in floats.

    Booleans count as 0 and 1, as in R. A product of two boolean arrays stays boolean.
    """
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
    """Call a function whose arithmetic on integers and booleans might overflow.

    The function is called on the arguments as given, and again on floats. If one call fails, the
    other decides. If they give different numbers, the float result is returned, unless a third call
    on Python's unbounded integers confirms the result of the arguments as given.
    """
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
        # NumPy may compute a function of booleans in float16, so prefer the float64 result.
        return in_floats if _kind(as_given) == "f" else as_given
    # Either the integers overflowed, or the function treats integers and floats differently.
    # Python's integers cannot overflow, so they show which it is.
    return as_given if _equal(as_given, attempt(object)) else in_floats


def call_method(name: str, owner: Any, /, *arguments: Any, **keywords: Any) -> Any:
    """Call the method `name` of `owner`, which is one of METHODS, with the checks of `call`."""

    def method(owner: Any, /, *arguments: Any, **keywords: Any) -> Any:
        return getattr(owner, name)(*arguments, **keywords)

    return call(method, owner, *arguments, **keywords)


def _equal(one: Any, other: Any) -> bool:
    """Return whether two results are numbers of the same shape that agree up to rounding."""
    try:
        first = np.asarray(one, dtype=np.float64)
        second = np.asarray(other, dtype=np.float64)
    except (TypeError, ValueError, OverflowError):
        return False
    if first.shape != second.shape:
        return False
    return np.allclose(first, second, rtol=1e-14, atol=0, equal_nan=True)
