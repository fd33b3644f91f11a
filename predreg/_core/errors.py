"""The exception tree, and warnings that point at the caller's line."""

import importlib
import sys
import warnings
from collections.abc import Iterable
from itertools import islice
from types import FrameType, ModuleType

# contextlib runs parts of our own functions.
_INSIDE = ("predreg", "contextlib")


class PredregError(Exception):
    """Base class of every error that predreg raises on purpose."""


class InputError(PredregError, ValueError):
    """An argument, a column or a file holds a value that cannot be used."""


class InputTypeError(PredregError, TypeError):
    """An argument is of the wrong type, or a keyword is unknown."""


class FitError(PredregError, ValueError):
    """The estimator has no fit on these rows."""


class MissingExtraError(PredregError, ImportError):
    """An optional dependency is not installed."""


class PredregWarning(UserWarning):
    """A result is valid but probably not what the caller hoped for."""


def calling_frame() -> tuple[FrameType, int]:
    """The nearest frame outside predreg, and its depth above the caller of this function."""
    frame = sys._getframe(1)
    depth = 0
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in _INSIDE:
        frame = frame.f_back
        depth = depth + 1
    return frame, depth


def warn(message: str) -> None:
    warnings.warn(message, PredregWarning, stacklevel=calling_frame()[1] + 1)


def listing(values: Iterable[object], most: int = 12) -> str:
    """The first few values, quoted, for a message."""
    shown = [repr(value) for value in islice(values, most + 1)]
    return ", ".join(shown[:most]) + (", ..." if len(shown) > most else "")


def import_extra(module: str, package: str, extra: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"This needs {package}, from predreg's {extra!r} extra. "
            f"Install it with: python -m pip install {package}"
        ) from error
