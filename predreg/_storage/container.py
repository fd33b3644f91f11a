"""The bytes of a stored model: a header, JSON, raw arrays and a checksum."""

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

_MAGIC = b"PREDREG\n"
_HEADER = struct.Struct("<8sIQ")  # Magic, format version, length of the JSON.
_DIGEST_SIZE = 32
_CHUNK = 2**22
_DTYPES = {"f": "<f8", "i": "<i8", "u": "<u8", "b": "|b1"}


def pack(tree: Any, arrays: list[Any]) -> bytes:
    plain = [np.asarray(each, dtype=_DTYPES[each.dtype.kind], order="C") for each in arrays]
    shapes = [{"dtype": each.dtype.str, "shape": each.shape} for each in plain]
    document = {"written_by": __version__, "arrays": shapes, "model": tree}
    text = json.dumps(document, allow_nan=False, separators=(",", ":")).encode()
    parts = [_HEADER.pack(_MAGIC, FORMAT_VERSION, len(text)), text]
    parts += [each.reshape(-1).view(np.uint8).data for each in plain]  # type: ignore[misc]
    digest = hashlib.sha256()
    for part in parts:
        digest.update(part)
    return b"".join([*parts, digest.digest()])


def unpack(content: bytes | bytearray, name: str) -> tuple[int, str, Any, list[Any]]:
    return read(io.BytesIO(content), name)


def read(file: BinaryIO, name: str) -> tuple[int, str, Any, list[Any]]:
    """(format version, the release that wrote it, tree, arrays).

    The arrays are read only if their sizes add up to the file's, and nothing is returned unless
    the checksum agrees.
    """
    header = file.read(_HEADER.size)
    if not header.startswith(_MAGIC):
        raise InputError(f"{name} is not a predreg model, or its start is damaged.")
    if not file.seekable():  # A pipe tells its size only by ending.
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
    """Reads what lies between the header and the checksum, and adds it to `digest`."""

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
            if b"\0" in chunks[-1]:  # So a wrong length does not take in the arrays.
                raise ValueError("JSON has no zero bytes")
        return json.loads(b"".join(chunks))

    def read_arrays(self, listed: list[dict[str, Any]], size: int) -> list[Any]:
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
        return bool(self.file.read(_DIGEST_SIZE) == self.digest.digest())
