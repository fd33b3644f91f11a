"""predreg's exceptions, and warnings that point at the line in the user's code."""

import contextlib
import importlib
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextvars import ContextVar
from itertools import islice
from types import FrameType, ModuleType

# Frames in these packages are not the user's. contextlib is listed because it runs parts of
# predreg's own functions.
_INSIDE = ("predreg", "contextlib")


class PredregError(Exception):
    """Base class of every error that predreg raises on purpose."""


class InputError(PredregError, ValueError):
    """An argument, a column or a file holds a value that cannot be used."""


class DataRemovedError(InputError, AttributeError):
    """This needs data that were left out of the file. For `hasattr`, the attribute is absent."""


class InputTypeError(PredregError, TypeError):
    """An argument is of the wrong type, or a keyword is unknown."""


class FitError(PredregError, ValueError):
    """The estimator cannot be fitted to these rows."""


class MissingExtraError(PredregError, ImportError):
    """An optional dependency is not installed."""


class PredregWarning(UserWarning):
    """A result is valid but probably not what the caller hoped for."""


def calling_frame() -> tuple[FrameType, int]:
    """Return the nearest frame outside predreg, and how far it is above this function's caller."""
    frame = sys._getframe(1)
    depth = 0
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in _INSIDE:
        frame = frame.f_back
        depth = depth + 1
    return frame, depth


def warn(message: str) -> None:
    """Issue a `PredregWarning` that points at the user's call into predreg."""
    warnings.warn(message, PredregWarning, stacklevel=calling_frame()[1] + 1)


_IS_IGNORING = ContextVar("predreg is ignoring warnings", default=False)


class _WhileIgnoring(type):
    def __subclasscheck__(cls, subclass: type) -> bool:
        return _IS_IGNORING.get()


class _Ignored(Warning, metaclass=_WhileIgnoring):
    """A category that includes every warning inside `warnings_ignored`, and none elsewhere."""


@contextlib.contextmanager
def warnings_ignored() -> Iterator[None]:
    """Ignore the warnings of this thread, and of no other.

    All threads share one list of filters. A plain filter would hide the warnings of other threads,
    and would stay for good if two threads restored the list in the wrong order.
    """
    before = _IS_IGNORING.set(True)
    try:
        with warnings.catch_warnings(action="ignore", category=_Ignored):
            yield
    finally:
        _IS_IGNORING.reset(before)


def listing(values: Iterable[object], most: int = 12) -> str:
    """Return the reprs of the first `most` values, separated by commas, for use in a message."""
    shown = [repr(value) for value in islice(values, most + 1)]
    return ", ".join(shown[:most]) + (", ..." if len(shown) > most else "")


def import_extra(module: str, package: str, extra: str) -> ModuleType:
    """Import an optional dependency, or raise an error that says how to install it.

    `package` is its name for pip, and `extra` is the extra of predreg that includes it.
    """
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"This needs {package}, from predreg's {extra!r} extra. "
            f"Install it with: python -m pip install {package}"
        ) from error
