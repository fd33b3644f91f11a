"""Atomic writing of files, so that a failed save leaves the old file as it was."""

import contextlib
import errno
import os
import secrets
import stat
from pathlib import Path

from predreg._core.errors import PredregError


class NotAFileError(PredregError, OSError):
    """The path names a pipe, a socket or a device."""


class ReadOnlyError(PredregError, PermissionError):
    """The path names a file that may not be written."""


def replace_whole(path: str | os.PathLike[str], content: bytes) -> None:
    """Write `content` to a temporary file beside the target, and then rename it to the target.

    A symbolic link is followed. Any error names `path` as it was given, and not the temporary file.
    """
    name = os.path.expanduser(path)
    target = Path(os.path.realpath(name))
    partial = target.parent / f".predreg-{secrets.token_hex(8)}.tmp"
    try:
        old = _status_if_replaceable(name)
        with partial.open("xb") as file:
            if old is not None:
                _copy_owner_and_mode(old, partial)
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        os.replace(partial, target)
    except OSError as error:
        raise type(error)(error.errno, error.strerror, str(path)) from None
    finally:
        with contextlib.suppress(OSError):  # It is gone already, or was never made.
            partial.unlink()


def _status_if_replaceable(name: str) -> os.stat_result | None:
    """Return the status of the file, or None if there is none. Raise if it must not be replaced.

    A rename would replace even a read-only file or a device, so those are refused here first.
    """
    try:
        status = os.stat(name)
    except FileNotFoundError:
        return None
    if stat.S_ISDIR(status.st_mode):
        raise IsADirectoryError(errno.EISDIR, "This is a folder, so add the name of a file")
    if not stat.S_ISREG(status.st_mode):
        raise NotAFileError(errno.EINVAL, "This is not a regular file, so it is not replaced")
    # The superuser may write anything, but a file with no write permission is meant to be kept.
    may_write = os.access(name, os.W_OK, effective_ids=os.access in os.supports_effective_ids)
    if not (may_write and status.st_mode & 0o222):
        raise ReadOnlyError(errno.EACCES, "This file is read-only, so it is not replaced")
    return status


def _copy_owner_and_mode(old: os.stat_result, new: Path) -> None:
    """Give the new file the old one's permissions and, where allowed, its owner and group."""
    if hasattr(os, "chown"):
        # Only the superuser may give a file away, but others may still keep its group.
        for owner, group in ((-1, old.st_gid), (old.st_uid, -1)):
            with contextlib.suppress(OSError):
                os.chown(new, owner, group)
    new.chmod(stat.S_IMODE(old.st_mode))
