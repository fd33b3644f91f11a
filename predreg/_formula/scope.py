"""The caller's variables and functions, as a formula sees them."""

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
    """Stands for a module, which cannot be pickled."""

    name: str


def callers_names() -> Mapping[str, Any]:
    frame: FrameType = calling_frame()[0]
    layers = [frame.f_locals]
    while frame.f_code.co_name in _COMPREHENSIONS and frame.f_back:
        frame = frame.f_back
        layers.append(frame.f_locals)
    return ChainMap(*layers, frame.f_globals)


def frozen(value: Any) -> Any:
    """The value as it is now, safe from what the caller does to it later."""
    if isinstance(value, ModuleType):
        return ModuleName(value.__name__) if value.__name__ in sys.modules else value
    if callable(value):
        return value
    try:
        return copy.deepcopy(value)
    except (TypeError, NotImplementedError):  # The second is how patsy's objects decline.
        return value


def thawed(names: Mapping[str, Any]) -> dict[str, Any]:
    return {
        name: importlib.import_module(value.name) if isinstance(value, ModuleName) else value
        for name, value in names.items()
    }
