"""Saving and loading fitted models. docs/storage.md describes the format."""

import io
import os
from typing import Any, BinaryIO

from predreg._core.errors import InputError, InputTypeError
from predreg._storage import container, files, migration, schema
from predreg._storage.specs import Reader
from predreg._storage.values import ArrayStore
from predreg._version import __version__

_SIGNS_OF_DAMAGE = (LookupError, TypeError, ValueError, AttributeError, ArithmeticError)


def to_bytes(state: Any) -> bytes:
    arrays = ArrayStore([])
    try:
        tree = schema.MODEL.write(state, arrays)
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
    return _from_file(io.BytesIO(content), name)


def _from_file(file: BinaryIO, name: str) -> Any:
    version, writer, tree, arrays = container.read(file, name)
    try:
        tree = migration.from_format_1(tree, arrays) if version == 1 else tree
        return schema.MODEL.read(tree, Reader(arrays))
    except (*_SIGNS_OF_DAMAGE, RecursionError) as error:
        cause = f"{name} is damaged: it does not describe a model ({error!r:.200})."
        if version == container.FORMAT_VERSION and writer != __version__:
            cause += f" Or it needs predreg {writer:.20}, which wrote it; this is {__version__}."
        raise InputError(cause) from error


def save(state: Any, path: str | os.PathLike[str]) -> None:
    files.replace_whole(path, to_bytes(state))


def read(path: str | os.PathLike[str]) -> Any:
    with open(files.expanded(path), "rb") as file:
        return _from_file(file, repr(str(path)))
