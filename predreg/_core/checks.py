"""Checks of scalar arguments and of keywords.

A check of a value returns it in a standard type, or raises an error that says what is wrong. Its
`name` argument is what the message calls the value.
"""

import functools
import inspect
import math
from collections.abc import Callable, Collection
from numbers import Integral, Real
from typing import Any, ParamSpec, TypeVar

import numpy as np

from predreg._core.errors import InputError, InputTypeError, listing
from predreg._core.messages import literal

P = ParamSpec("P")
T = TypeVar("T")

TRUE_OR_FALSE = literal(True) + " or " + literal(False)
_AS_ALPHA = "For a 90% interval, call predict_interval(new, alpha=0.1)."
_AS_NEW = "Give the new rows as the first argument."
_AS_FOLDS = "Use CVPlus(..., folds=5), which also takes a scikit-learn splitter."
_AS_WEIGHTS = 'Use weights=, with a value for each row or an expression such as "1 / x".'
# Keywords that people know from statsmodels, scikit-learn, MAPIE and R, and what to use instead.
_HABITS = {
    "family": 'Use estimator=PenalizedGLM("poisson"), or PenalizedGLM with a statsmodels family.',
    "exposure": 'Write "n ~ x + offset(log(e))", with estimator=PenalizedGLM("poisson").',
    "offset": 'Put it in the formula, as in "y ~ x + offset(z)".',
    "subset": "Select the rows first, as in data[mask].",
    "prefit": "For a trained model, use conformalize(model, data, y), which refits nothing.",
    **dict.fromkeys(["confidence_level", "confidence", "level", "coverage"], _AS_ALPHA),
    **dict.fromkeys(["cv", "n_folds", "n_splits"], _AS_FOLDS),
    **dict.fromkeys(["exog", "newdata", "new_data"], _AS_NEW),
    **dict.fromkeys(["sample_weight", "freq_weights", "var_weights"], _AS_WEIGHTS),
}


def suggestion(word: object, known: Collection[str]) -> str:
    """Return " Did you mean ...?" with the closest known word, or "" if none is close."""
    import difflib

    close = difflib.get_close_matches(str(word).lower(), known, n=1)
    return f" Did you mean {close[0]!r}?" if close else ""


def checked_keywords(function: Callable[P, T]) -> Callable[P, T]:
    """Turn Python's error for an unknown keyword into one that lists the known ones."""
    known = [name for name in inspect.signature(function).parameters if name not in ("self", "cls")]

    @functools.wraps(function)
    def checked(*args: P.args, **kwargs: P.kwargs) -> T:
        check_keywords(kwargs, known, function.__qualname__.removesuffix(".__init__"))
        return function(*args, **kwargs)

    return checked


def check_keywords(given: Collection[str], known: Collection[str], owner: str) -> None:
    """Refuse a keyword that is not `known`. `owner` names the function or class that was called."""
    for name in given:
        if name not in known:
            hint = f" {_HABITS[name]}" if name in _HABITS else suggestion(name, known)
            raise InputTypeError(
                f"{owner} has no keyword {name!r}.{hint} It takes {listing(known, 30)}."
            )


def one_of(name: str, value: object, known: Collection[str]) -> str:
    if not isinstance(value, str) or value not in known:
        raise InputError(
            f"{name} must be one of {listing(known)}; got {value!r}.{suggestion(value, known)}"
        )
    return value


def number(name: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, Real):
        raise InputTypeError(f"{name} must be a number; got {value!r}.")
    return float(value)


def non_negative(name: str, value: object) -> float:
    found = number(name, value)
    if not 0 <= found < math.inf:
        raise InputError(f"{name} must be finite and at least 0; got {value}.")
    return found


def share(name: str, value: object) -> float:
    """Return a number that lies strictly between 0 and 1."""
    found = number(name, value)
    if not 0 < found < 1:
        raise InputError(f"{name} must lie strictly between 0 and 1; got {value}.")
    return found


def whole(name: str, value: object, least: int) -> int:
    """Return a whole number that is at least `least`. A float such as 5.0 is accepted."""
    found = number(name, value)
    if not (found.is_integer() and found >= least):
        raise InputError(f"{name} must be a whole number, at least {least}; got {value}.")
    return int(value) if isinstance(value, Integral) else int(found)


def flag(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputTypeError(f"{name} must be " + TRUE_OR_FALSE + f"; got {value!r}.")
    return bool(value)


def seed(random_state: Any) -> int:
    """Return an integer seed for `random_state`, so that draws can be repeated and stored."""
    if isinstance(random_state, np.random.RandomState):
        return int(random_state.randint(2**31 - 1))
    if random_state is None or isinstance(random_state, np.random.Generator):
        return int(np.random.default_rng(random_state).integers(2**31 - 1))
    return whole("random_state", random_state, 0)


def limits(value: Any) -> tuple[float, float]:
    """Return the range (low, high) as floats. An end that is given as None becomes infinite."""
    pair = (None, None) if value is None else value
    if np.shape(np.asarray(pair, dtype=object)) != (2,):
        raise InputError(f"limits must be a pair such as (0, None) or (0, 100); got {value!r}.")
    low, high = (
        end if given is None else number("each of limits", given)
        for given, end in zip(pair, (-math.inf, math.inf), strict=True)
    )
    if not low < high:
        raise InputError("limits must have the lower first; got " + literal((low, high)) + ".")
    return low, high
