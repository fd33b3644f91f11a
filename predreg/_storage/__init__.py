"""Saving and loading fitted models. docs/storage.md describes the format."""

import os
import secrets
import shutil
from pathlib import Path
from typing import Any

from predreg._core.errors import InputError, InputTypeError
from predreg._storage import codec, container


def to_bytes(model: Any) -> bytes:
    return container.pack(*codec.encode(model))


def from_bytes(content: bytes | bytearray, name: str) -> Any:
    tree, arrays = container.unpack(content, name)
    try:
        return codec.decode(tree, arrays)
    except (KeyError, IndexError, TypeError, ValueError, AttributeError) as error:
        raise InputError(f"{name} is damaged: it does not describe a model ({error!r}).") from error


def save(model: Any, path: str | os.PathLike[str]) -> None:
    """Write beside the target, then rename, so that the old file stays whole until then."""
    target = _as_path(path).resolve()
    content = to_bytes(model)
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


def load(path: str | os.PathLike[str]) -> Any:
    """Open the results or the stream that `save` wrote.

    The file holds no pickle, but a stored formula is code, which runs when the model predicts.
    Open only files that you trust.
    """
    return from_bytes(_as_path(path).read_bytes(), repr(str(path)))


def _as_path(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputTypeError(f"path must be a file name or a Path; got {type(path).__name__}.")
    return Path(path)
