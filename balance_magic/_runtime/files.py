"""Write a file so that a failure, such as a full disk, leaves the older one whole."""

from __future__ import annotations

import errno
import os
import secrets
import shutil
from contextlib import suppress
from pathlib import Path

from .._errors import BalanceError


class MissingFolder(FileNotFoundError, BalanceError):
    """A mistake in the input, which `except FileNotFoundError` catches too."""


def check_writable(file: Path) -> None:
    """Raise what writing would, before the content is made."""
    folder = Path(os.path.realpath(file)).parent
    if file.is_dir():
        raise IsADirectoryError(errno.EISDIR, "This is a folder. Name a file in it instead", str(file))
    try:
        file.stat()
    except FileNotFoundError:
        if not folder.is_dir():
            message = f"The folder {folder} does not exist. Create it, or choose another place for"
            raise MissingFolder(errno.ENOENT, message, str(file)) from None
    if not os.access(file if file.exists() else folder, os.W_OK):
        raise PermissionError(errno.EACCES, "You have no permission to write this file", str(file))


def write_safely(file: Path, content: bytes) -> None:
    if file.exists() and not file.is_file():  # a device or a pipe, which holds nothing to lose
        file.write_bytes(content)
    elif not _replaced(file, content):
        older = file.read_bytes()
        try:
            _overwrite(file, content)
        except BaseException:
            with suppress(OSError):  # if this fails at the same byte, the bytes after it were never changed
                _overwrite(file, older)
            raise


def _replaced(file: Path, content: bytes) -> bool:
    """Write a draft beside the file, and rename it. False if an older file must be overwritten where it is."""
    target = Path(os.path.realpath(file))  # a symbolic link stays a link
    older = file.stat() if file.exists() else None
    # Other hard links, or the open stream behind /dev/stdout, would be left with the older content.
    if older and (older.st_nlink != 1 or os.path.abspath(file).startswith(("/dev/", "/proc/"))):
        return False
    draft = target.with_name(f".balance-magic-{secrets.token_hex(8)}")
    try:
        with draft.open("xb") as stream:
            if older:
                shutil.copystat(target, draft)
                if hasattr(os, "chown"):
                    os.chown(draft, older.st_uid, older.st_gid)
            stream.write(content)
            stream.flush()
            os.fsync(stream.fileno())
        draft.replace(target)
    except OSError as error:
        # The folder is read-only, the file is someone else's, or it is mounted by itself into a container.
        if older and error.errno in (errno.EACCES, errno.EPERM, errno.EROFS, errno.EBUSY, errno.EINVAL, errno.ENOTSUP):
            return False
        raise OSError(error.errno, error.strerror, str(file)) from None
    finally:
        with suppress(OSError):
            draft.unlink()
    return True


def _overwrite(file: Path, content: bytes) -> None:
    with file.open("r+b") as stream:
        stream.write(content)
        stream.truncate()
