"""Which batch method takes which keyword. The signature of each constructor decides that."""

import functools
import inspect
from collections.abc import Callable, Mapping
from typing import Any, ParamSpec, TypeVar

from predreg._core import checks
from predreg._core.errors import InputTypeError
from predreg._core.messages import argument, compose, function
from predreg._methods.catalogue import CATALOGUE

P = ParamSpec("P")
T = TypeVar("T")

# For each key of the catalogue, the options that the method takes. `of_method` fills this in.
OPTIONS_OF: dict[str, list[str]] = {}
# Each of these sets how one kind of method holds rows out or tries responses.
OWN_OPTIONS = frozenset({"folds", "holdout", "grid", "smoothed", "resamples"})
# This keyword says what the model is, and so is no option of a method.
_ABOUT_THE_MODEL = ("random_effects",)
_WHY_NOT = {
    "weights": " It fits nothing, or would need the weights of new rows.",
    "conditional": " That option needs held-out scores, and bounds around a single fit.",
}


def of_method(method: str) -> Callable[[Callable[P, T]], Callable[P, T]]:
    """Mark the constructor of a method, so that a wrong keyword gets a helpful error."""

    def decorate(constructor: Callable[P, T]) -> Callable[P, T]:
        parameters = inspect.signature(constructor).parameters
        OPTIONS_OF[method] = [
            name
            for name, parameter in parameters.items()
            if parameter.kind is parameter.KEYWORD_ONLY and name not in _ABOUT_THE_MODEL
        ]
        owner = constructor.__qualname__.removesuffix(".__init__")

        @functools.wraps(constructor)
        def checked(*arguments: P.args, **given: P.kwargs) -> T:
            others = {name: given.pop(name) for name in list(given) if name not in parameters}
            refuse_others(method, owner, others)
            return constructor(*arguments, **given)

        return checked

    return decorate


def refuse_others(method: str, owner: str, given: Mapping[str, Any]) -> None:
    """Refuse keywords that the method does not take. Another method's may be given if unset."""
    for name, value in given.items():
        if name in OPTIONS_OF[method]:
            continue
        if not (titles := methods_with(name)):
            checks.check_keywords([name], OPTIONS_OF[method], owner)
        if not is_unset(name, value):
            raise InputTypeError(
                compose(
                    "{owner} has no {argument}.{reason} These methods take it: {titles}.",
                    owner=function(owner),
                    argument=argument(name),
                    reason=_WHY_NOT.get(name, ""),
                    titles=", ".join(titles),
                )
            )


def methods_with(option: str) -> list[str]:
    """Return the titles of the methods that take an option."""
    return [entry.title for method, entry in CATALOGUE.items() if option in OPTIONS_OF[method]]


def is_unset(name: str, value: Any) -> bool:
    return value is None or (name == "exchangeable" and value == "rows")
