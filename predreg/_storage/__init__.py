"""Saving and loading fitted models. docs/storage.md describes the format."""

import os
import secrets
import shutil
from pathlib import Path
from typing import Any

from predreg._core.errors import InputError, InputTypeError
from predreg._storage import container, migration, schema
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
    version, writer, tree, arrays = container.unpack(content, name)
    try:
        tree = migration.from_format_1(tree, arrays) if version == 1 else tree
        return schema.MODEL.read(tree, Reader(arrays))
    except (*_SIGNS_OF_DAMAGE, RecursionError) as error:
        cause = f"{name} is damaged: it does not describe a model ({error!r:.200})."
        if version == container.FORMAT_VERSION and writer != __version__:
            cause += f" Or it needs predreg {writer:.20}, which wrote it; this is {__version__}."
        raise InputError(cause) from error


def save(state: Any, path: str | os.PathLike[str]) -> None:
    """Write beside the target, then rename, so that the old file stays whole until then."""
    target = _as_path(path).resolve()
    content = to_bytes(state)
    partial = target.with_name(f".predreg-{secrets.token_hex(8)}.tmp")
    try:
        with partial.open("xb") as file:
            if target.is_file():
                shutil.copymode(target, partial)
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        os.replace(partial, target)
    except OSError as error:
        raise type(error)(error.errno, error.strerror, str(path)) from error
    finally:
        partial.unlink(missing_ok=True)


def read(path: str | os.PathLike[str]) -> Any:
    return from_bytes(_as_path(path).read_bytes(), repr(str(path)))


def _as_path(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputTypeError(f"path must be a file name or a Path; got {type(path).__name__}.")
    return Path(path)
