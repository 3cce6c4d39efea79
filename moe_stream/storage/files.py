"""Writes that happen wholly or not at all, and a lock for read-change-write cycles."""

import contextlib
import errno
import os
import re
import secrets
import stat
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO

from moe_stream.errors import StateError
from moe_stream.storage.campaign_file import is_database

_WAYS_OUT = {
    errno.ENOSPC: "Free some disk space and try again.",
    errno.EDQUOT: "Free some disk space and try again.",
    errno.ENOENT: "Create the folder, or choose another path.",
    errno.EACCES: "Check the permissions of the file and its folder.",
}
_PAUSES = [0.01 * 2**attempt for attempt in range(9)]


def write_atomic(path: str | os.PathLike[str], *pieces: bytes | memoryview) -> None:
    """Replace a file's content, so that a crash at any moment leaves either the old bytes or the new."""
    with replacing(path) as file:
        file.writelines(pieces)


@contextlib.contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[IO[bytes]]:
    """A file to write, which takes the place of the old one if the block ends well."""
    target = Path(os.path.realpath(path))
    temporary = target.parent / f"{_hidden_name(target)}.{secrets.token_hex(8)}.tmp"
    try:
        mode = _mode_to_keep(target)
        with open(temporary, "xb") as file:
            if mode is not None:
                os.chmod(temporary, mode)
            yield file
            file.flush()
            os.fsync(file.fileno())
        _replace(temporary, target)
    except OSError as error:
        raise _refusal("write", path, error) from None
    finally:
        with contextlib.suppress(OSError):
            temporary.unlink()
    _sync_folder(target.parent)


@contextlib.contextmanager
def locked(path: str | os.PathLike[str], *, on_wait: Callable[[], None] | None = None) -> Iterator[None]:
    """Hold the lock of a file; other holders wait. The system frees it when the process dies.

    `on_wait` is called once if the lock is still taken after a second.
    """
    import filelock  # Slow to import, and only writers need it.

    def acquired(lock: filelock.BaseFileLock) -> filelock.BaseFileLock:
        try:
            lock.acquire(timeout=1)
        except filelock.Timeout:
            if on_wait:
                on_wait()
            lock.acquire()
        return lock

    target = Path(os.path.realpath(path))
    lock_path = target.parent / f"{_hidden_name(target)}.lock"
    try:
        try:
            lock = acquired(filelock.FileLock(lock_path, mode=_lock_mode(lock_path, target), fallback_to_soft=False))
        except OSError as error:
            if error.errno not in (errno.ENOSYS, errno.EOPNOTSUPP):
                raise
            # With no flock, the lock is a file that exists while it is held. The usual one exists always.
            lock = acquired(filelock.SoftFileLock(lock_path.with_suffix(".held")))
    except OSError as error:
        raise _refusal("lock", path, error) from None
    try:
        _remove_leftovers(target)
        yield
    finally:
        lock.release()


def _lock_mode(lock: Path, target: Path) -> int:
    """Whoever may write the state must be able to lock it. Creating the file shows what the umask allows.

    It fails for a mistyped folder, which filelock would create.
    """
    descriptor = os.open(lock, os.O_RDONLY | os.O_CREAT | getattr(os, "O_NOFOLLOW", 0), 0o666)
    try:
        mode = os.fstat(descriptor).st_mode & 0o666
        with contextlib.suppress(OSError, AttributeError):  # There is no state yet, or the lock is another user's.
            mode |= target.stat().st_mode & 0o666
            os.fchmod(descriptor, mode)
        return mode
    finally:
        os.close(descriptor)


def _replace(temporary: Path, target: Path) -> None:
    """Windows refuses while a reader has the target open, which it has only for a moment."""
    for pause in _PAUSES if sys.platform == "win32" else ():
        with contextlib.suppress(PermissionError):
            return os.replace(temporary, target)
        time.sleep(pause)
    return os.replace(temporary, target)


def _hidden_name(target: Path) -> str:
    """Shortened by whole characters, so that a suffix still fits within the limit on a file name's length."""
    name = target.name[:200]
    while len(os.fsencode(name)) > 200:
        name = name[:-1]
    return "." + name


def _mode_to_keep(target: Path) -> int | None:
    try:
        mode = target.stat().st_mode
    except FileNotFoundError:
        return None
    if not stat.S_ISREG(mode):
        raise OSError(errno.EINVAL, "it is a folder or a device, not a file")
    if not os.access(target, os.W_OK):
        raise OSError(errno.EACCES, "the file is read-only")
    if is_database(target):
        raise OSError(errno.EEXIST, "it is a campaign or another database")
    return stat.S_IMODE(mode)


def _sync_folder(folder: Path) -> None:
    # Windows and some network file systems cannot sync a folder. The new file is in place by now either way.
    with contextlib.suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def _remove_leftovers(target: Path) -> None:
    """Delete the temporary files of writers that were killed."""
    leftover = re.compile(re.escape(_hidden_name(target)) + r"\.[0-9a-f]{16}\.tmp")
    with contextlib.suppress(OSError):
        for name in filter(leftover.fullmatch, os.listdir(target.parent)):
            (target.parent / name).unlink()


def _refusal(verb: str, path: str | os.PathLike[str], error: OSError) -> StateError:
    way_out = _WAYS_OUT.get(error.errno or 0, "Choose another path.")
    return StateError(f"Cannot {verb} {os.fspath(path)}: {error.strerror or error}. Nothing was changed. {way_out}")
