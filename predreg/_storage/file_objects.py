"""Reading and writing a stored model through a file object that the caller has opened.

Only ``read`` or ``write`` is needed, so a download or a database's large object will do. The
object is used from its current position, and is left open.
"""

import errno
import io
import zlib
from typing import Any

from predreg._core.errors import InputError, InputTypeError
from predreg._storage import container

_CHUNK = 2**22


def name_of(file: Any) -> str:
    """Return what error messages call the file."""
    name = getattr(file, "name", None)
    return repr(name) if isinstance(name, str) and name else "The file object"


def read_all(file: Any) -> bytes:
    """Return the rest of the file, or only its start if that is not the start of a model."""
    _check_has(file, "read")
    content = io.BytesIO()
    try:
        if isinstance(file.read(0), str):
            raise _needs_binary_mode("rb")
        # A stream may give fewer bytes than were asked for, so only an empty read marks its end.
        while chunk := file.read(_CHUNK):
            is_new = content.tell() < len(container.MAGIC)
            content.write(chunk)
            if is_new and not container.MAGIC.startswith(
                content.getvalue()[: len(container.MAGIC)]
            ):
                break
    except (EOFError, zlib.error) as error:
        raise InputError(f"{name_of(file)} is damaged or cut short: {error}.") from error
    except OSError as error:
        if _is_wrong_mode(error):
            raise _needs_binary_mode("rb") from error
        raise
    if chunk is None:
        raise BlockingIOError(errno.EAGAIN, "A model cannot be read from a non-blocking file")
    if not content.tell():
        raise InputError(
            f"{name_of(file)} has nothing left to read. If the model was just written to it, go "
            "back to its start with seek(0)."
        )
    return content.getvalue()


def write_all(file: Any, content: bytes) -> None:
    """Write all of `content` to the file, and flush it."""
    _check_has(file, "write")
    try:
        # This fails for a file in text mode, whatever class wraps it.
        file.write(b"")
    except (TypeError, OSError) as error:
        if isinstance(error, TypeError) or _is_wrong_mode(error):
            raise _needs_binary_mode("wb") from error
        raise
    # A file may take only some of the bytes at a time, and then returns their number.
    rest: bytes | memoryview = content
    while rest:
        count = file.write(rest)
        if type(count) is not int and not isinstance(file, io.RawIOBase):
            break  # It does not count what it takes.
        if not count or count < 0:
            raise BlockingIOError(errno.EAGAIN, "The file took only a part of the model")
        rest = memoryview(rest)[count:]
    if hasattr(file, "flush"):
        file.flush()


def _is_wrong_mode(error: OSError) -> bool:
    return isinstance(error, io.UnsupportedOperation) or error.errno == errno.EBADF


def _check_has(file: Any, method: str) -> None:
    if not callable(getattr(file, method, None)):
        is_content = method == "read" and isinstance(file, bytes | bytearray | memoryview)
        raise InputTypeError(
            f"path must be a file name, a Path or a binary file object; got {type(file).__name__}."
            + (" To load a model from its bytes, wrap them in io.BytesIO." if is_content else "")
        )


def _needs_binary_mode(mode: str) -> InputTypeError:
    purpose = "reading" if mode == "rb" else "writing"
    return InputTypeError(
        f"A stored model is binary, so the file must be open for {purpose} bytes, and not text. "
        f"Open it with the mode {mode!r}, or use io.BytesIO."
    )
