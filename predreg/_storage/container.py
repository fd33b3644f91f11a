"""The bytes of a stored model: a header, JSON, raw arrays and a checksum."""

import hashlib
import json
import math
import struct
from typing import Any

import numpy as np

from predreg._core.errors import InputError
from predreg._version import __version__

FORMAT_VERSION = 2

_MAGIC = b"PREDREG\n"
_HEADER = struct.Struct("<8sIQ")  # Magic, format version, length of the JSON.
_DIGEST_SIZE = 32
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
    """(format version, the release that wrote it, tree, arrays).

    Nothing is parsed before the checksum agrees, and no array can be larger than the file.
    """
    if content[: len(_MAGIC)] != _MAGIC:
        raise InputError(f"{name} is not a predreg model, or its start is damaged.")
    body = memoryview(content)[:-_DIGEST_SIZE]
    if len(body) < _HEADER.size or hashlib.sha256(body).digest() != content[-_DIGEST_SIZE:]:
        raise InputError(
            f"{name} is damaged or cut short: its checksum does not match. Restore it from a "
            "copy, or fit the model again."
        )
    _, version, length = _HEADER.unpack_from(body)
    if version > FORMAT_VERSION:
        raise InputError(
            f"{name} has format version {version}, from a newer predreg. This one, {__version__}, "
            f"reads up to version {FORMAT_VERSION}. Upgrade predreg to open it."
        )
    try:
        offset = _HEADER.size + length
        document = json.loads(bytes(body[_HEADER.size : offset]))
        arrays = []
        for about in document["arrays"]:
            if about["dtype"] not in _DTYPES.values():
                raise ValueError(about["dtype"])
            flat = np.frombuffer(body, about["dtype"], math.prod(about["shape"]), offset)
            arrays.append(flat.reshape(about["shape"]).copy())
            offset += flat.nbytes
        return version, str(document.get("written_by")), document["model"], arrays
    except (KeyError, TypeError, ValueError, OverflowError, RecursionError) as error:
        raise InputError(f"{name} is damaged: its contents are inconsistent.") from error
