"""Saving and loading fitted models. docs/storage.md describes the format."""

import io
import os
from typing import Any, BinaryIO

from predreg._core import checks
from predreg._core.errors import InputError, InputTypeError
from predreg._core.file_types import FileToRead, FileToWrite
from predreg._core.messages import function, keyword
from predreg._state.batch import Fitted
from predreg._storage import container, file_objects, files, migration, removal, schema
from predreg._storage.specs import Reader
from predreg._storage.values import ArrayStore
from predreg._version import __version__

# The errors that reading can raise when a tree does not follow the schema.
_SIGNS_OF_DAMAGE = (LookupError, TypeError, ValueError, AttributeError, ArithmeticError)


def to_bytes(state: Any) -> bytes:
    """Return the stored form of a model's state, or raise InputTypeError if it has none."""
    arrays = ArrayStore([])
    try:
        tree = schema.MODEL.write(state, arrays)
        # Read the tree back at once, so that a file that would not open is never written.
        schema.MODEL.read(tree, Reader(arrays.items))
    except InputTypeError:
        raise
    except (*_SIGNS_OF_DAMAGE, RecursionError) as error:
        raise InputTypeError(
            f"This model cannot be saved, because it would not open again ({error!r}). Use plain "
            "row labels and constants; or, for short-term use, pickle it, as with joblib.dump."
        ) from error
    return container.pack(tree, arrays.items)


def from_bytes(content: bytes | bytearray, name: str) -> Any:
    """Return the state that `content` stores. `name` is what error messages call it."""
    return _from_file(io.BytesIO(content), name)


def _from_file(file: BinaryIO, name: str) -> Any:
    """Read a state from an open file, migrating it if its format is an earlier one."""
    version, writer, tree, arrays = container.read(file, name)
    try:
        tree = migration.from_format_1(tree, arrays) if version == 1 else tree
        return schema.MODEL.read(tree, Reader(arrays))
    except (*_SIGNS_OF_DAMAGE, RecursionError) as error:
        cause = f"{name} is damaged: it does not describe a model ({error!r:.200})."
        if version == container.FORMAT_VERSION and writer != __version__:
            cause += f" Or it needs predreg {writer:.20}, which wrote it; this is {__version__}."
        raise InputError(cause) from error


def save(state: Any, path: FileToWrite, remove_data: bool = False) -> None:
    """Write a state to a path or a file object. Nothing is written unless it can be stored."""
    content = to_bytes(_without_data(state) if checks.flag("remove_data", remove_data) else state)
    if isinstance(path, str | os.PathLike):
        files.replace_whole(path, content)
    else:
        file_objects.write_all(path, content)


def _without_data(state: Any) -> Any:
    if not isinstance(state, Fitted):
        raise InputError(
            "A stream cannot be saved with "
            + keyword("remove_data", True)
            + ", because it goes on learning from its rows, or from sums and errors that reveal "
            "the latest of them. To hand on a model without its data, fit a batch method such as "
            + function("CVPlus")
            + "."
        )
    return removal.without_data(state)


def read(path: FileToRead) -> Any:
    """Return the state that a path or a file object stores."""
    if not isinstance(path, str | os.PathLike):
        return from_bytes(file_objects.read_all(path), file_objects.name_of(path))
    with open(os.path.expanduser(path), "rb") as file:
        return _from_file(file, repr(str(path)))
