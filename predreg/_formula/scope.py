"""Finding the user's variables and functions that a formula names, and keeping them for later."""

import copy
import importlib
import sys
from collections import ChainMap
from collections.abc import Mapping
from dataclasses import dataclass
from types import FrameType, ModuleType
from typing import Any

from predreg._core.errors import calling_frame

_COMPREHENSIONS = ("<listcomp>", "<dictcomp>", "<setcomp>", "<genexpr>")


@dataclass(frozen=True)
class ModuleName:
    """The name of a module, kept in its place because a module cannot be pickled."""

    name: str


def callers_names() -> Mapping[str, Any]:
    """Return the local and global variables of the code that called predreg."""
    frame: FrameType = calling_frame()[0]
    layers = [frame.f_locals]
    # A comprehension can have its own frame, which lacks the variables of the enclosing function.
    while frame.f_code.co_name in _COMPREHENSIONS and frame.f_back:
        frame = frame.f_back
        layers.append(frame.f_locals)
    return ChainMap(*layers, frame.f_globals)


def frozen(value: Any) -> Any:
    """Return the value in a form that later changes to the user's variable cannot affect.

    A module is replaced by its name. Functions, and objects that cannot be copied, stay as they
    are.
    """
    if isinstance(value, ModuleType):
        return ModuleName(value.__name__) if value.__name__ in sys.modules else value
    if callable(value):
        return value
    try:
        return copy.deepcopy(value)
    except (TypeError, NotImplementedError):  # patsy's objects raise NotImplementedError.
        return value


def thawed(names: Mapping[str, Any]) -> dict[str, Any]:
    """Return the `frozen` values ready for use, with each module imported again."""
    return {
        name: importlib.import_module(value.name) if isinstance(value, ModuleName) else value
        for name, value in names.items()
    }
