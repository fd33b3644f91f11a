"""What ``save`` and ``load`` accept. Naming these types does not import the code for storage."""

import os
from typing import Protocol, TypeAlias


class Readable(Protocol):
    """A file that is open for reading bytes."""

    def read(self, size: int, /) -> bytes | None: ...


class Writable(Protocol):
    """A file that is open for writing bytes."""

    def write(self, content: bytes, /) -> object: ...


FileToRead: TypeAlias = str | os.PathLike[str] | Readable
FileToWrite: TypeAlias = str | os.PathLike[str] | Writable
