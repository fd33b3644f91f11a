"""The layout of a stored model's bytes: a header, JSON, raw arrays and a SHA-256 checksum.

The JSON lists the type and shape of each array, and holds the tree that describes the model. This
module does not look inside that tree.
"""

import hashlib
import io
import json
import math
import operator
import os
import struct
from dataclasses import dataclass
from typing import Any, BinaryIO

import numpy as np

from predreg._core.errors import InputError
from predreg._version import __version__

FORMAT_VERSION = 2

MAGIC = b"PREDREG\n"
# The header holds the magic bytes, the format version and the length of the JSON.
_HEADER = struct.Struct("<8sIQ")
_DIGEST_SIZE = 32
_CHUNK = 2**22
# The stored type for each kind of NumPy array. It is the same on every platform.
_DTYPES = {"f": "<f8", "i": "<i8", "u": "<u8", "b": "|b1"}


def pack(tree: Any, arrays: list[Any]) -> bytes:
    """Return the bytes of a file that holds this JSON tree and the arrays that it refers to."""
    plain = [np.asarray(each, dtype=_DTYPES[each.dtype.kind], order="C") for each in arrays]
    shapes = [{"dtype": each.dtype.str, "shape": each.shape} for each in plain]
    document = {"written_by": __version__, "arrays": shapes, "model": tree}
    text = json.dumps(document, allow_nan=False, separators=(",", ":")).encode()
    parts = [_HEADER.pack(MAGIC, FORMAT_VERSION, len(text)), text]
    parts += [each.reshape(-1).view(np.uint8).data for each in plain]  # type: ignore[misc]
    digest = hashlib.sha256()
    for part in parts:
        digest.update(part)
    return b"".join([*parts, digest.digest()])


def unpack(content: bytes | bytearray, name: str) -> tuple[int, str, Any, list[Any]]:
    return read(io.BytesIO(content), name)


def read(file: BinaryIO, name: str) -> tuple[int, str, Any, list[Any]]:
    """Return the format version, the release that wrote the file, the tree and the arrays.

    The arrays are read only if their sizes add up to the file's, and nothing is returned unless the
    checksum agrees. `name` is what error messages call the file.
    """
    header = file.read(_HEADER.size)
    if not header.startswith(MAGIC):
        raise InputError(f"{name} is not a predreg model, or its start is damaged.")
    # The size of a pipe is known only once it has been read to the end.
    if not file.seekable():
        return unpack(header + file.read(), name)
    body_size = file.seek(0, os.SEEK_END) - _HEADER.size - _DIGEST_SIZE
    file.seek(len(header))
    damaged = InputError(
        f"{name} is damaged or cut short: its sizes or its checksum do not match. Restore it from "
        "a copy, or fit the model again."
    )
    if body_size < 0:
        raise damaged
    _, version, length = _HEADER.unpack(header)
    body = _Body(file, hashlib.sha256(header))
    # Damage can also raise the version, so test the checksum before advising an upgrade.
    if version > FORMAT_VERSION:
        for start in range(0, body_size, _CHUNK):
            body.read(min(_CHUNK, body_size - start))
        if not body.is_intact():
            raise damaged
        raise InputError(
            f"{name} has format version {version}, from a newer predreg. This one, {__version__}, "
            f"reads up to version {FORMAT_VERSION}. Upgrade predreg to open it."
        )
    try:
        document = body.read_json(length) if length <= body_size else {}
        arrays = body.read_arrays(document["arrays"], body_size - length)
        tree = document["model"]
    except (KeyError, TypeError, ValueError, OverflowError, RecursionError) as error:
        raise damaged from error
    if not body.is_intact():
        raise damaged
    return version, str(document.get("written_by")), tree, arrays


@dataclass(frozen=True)
class _Body:
    """A reader for the bytes between the header and the checksum, which adds them to `digest`."""

    file: BinaryIO
    digest: Any

    def read(self, size: int) -> bytes:
        content = self.file.read(size)
        self.digest.update(content)
        return content

    def read_json(self, length: int) -> Any:
        chunks = []
        for start in range(0, length, _CHUNK):
            chunks.append(self.read(min(_CHUNK, length - start)))
            # Stop early if a damaged length has run on into the arrays, which may be large.
            if b"\0" in chunks[-1]:
                raise ValueError("JSON has no zero bytes")
        return json.loads(b"".join(chunks))

    def read_arrays(self, listed: list[dict[str, Any]], size: int) -> list[Any]:
        """Read the arrays that the JSON lists, which must take exactly `size` bytes in all."""
        if any(about["dtype"] not in _DTYPES.values() for about in listed):
            raise ValueError("a type of array is unknown")
        shapes = [[operator.index(length) for length in about["shape"]] for about in listed]
        types = [np.dtype(about["dtype"]) for about in listed]
        sizes = [
            math.prod(shape) * kind.itemsize for shape, kind in zip(shapes, types, strict=True)
        ]
        if sum(sizes) != size or min(sizes, default=0) < 0:
            raise ValueError("the arrays do not fill the file")
        return [
            np.frombuffer(self.read(size), kind).reshape(shape).copy()
            for shape, kind, size in zip(shapes, types, sizes, strict=True)
        ]

    def is_intact(self) -> bool:
        """Read the checksum, and return whether it matches all that was read before it."""
        return bool(self.file.read(_DIGEST_SIZE) == self.digest.digest())
