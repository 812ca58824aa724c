"""Write a file so that a kill, a full disk or a second writer never damages it."""

import contextlib
import errno
import fcntl
import hashlib
import os
import stat
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TypeVar

from nsptgen.runtime.io.section import Section

T = TypeVar("T")

_LOCK, _PART = "lock", "nsptgen.part"
"""The endings of the hidden files beside a file that is being written."""
_ENOTSUPP = 524
"""Linux's internal "not supported", which Lustre, DVS and NFS pass on to programs."""
_CANNOT_SYNC = {errno.EINVAL, errno.EROFS, errno.ENOSYS, errno.ENOTSUP, errno.EOPNOTSUPP, _ENOTSUPP}
_CANNOT_SYNC |= {errno.ENOTTY, errno.EBADF, errno.EACCES, errno.EPERM}
_TRANSIENT = {errno.ESTALE, errno.EAGAIN, errno.EBUSY, errno.EINTR}
_RETRY_SECONDS = (0.0, 0.02, 0.1, 0.5)


class LockedError(OSError):
    """Another process is writing this file."""


def retried(action: Callable[[], T]) -> T:
    """Call `action`, and again after an error that may pass.

    NFS answers ESTALE once another machine has replaced a file. Opening it again cures that.
    """
    for pause in _RETRY_SECONDS:
        try:
            return action()
        except OSError as error:
            if error.errno not in _TRANSIENT:
                raise
        time.sleep(pause)
    return action()


def _status(path: Path) -> os.stat_result | None:
    try:
        return retried(path.stat)
    except FileNotFoundError:
        return None


def has_content(path: Path) -> bool:
    """False for a missing or empty file. If the file system cannot tell, its error is raised."""
    status = _status(path)
    return status is not None and (status.st_size > 0 or not stat.S_ISREG(status.st_mode))


def _target(path: Path) -> Path:
    # Path.resolve raises RuntimeError on a loop of links.
    return Path(os.path.realpath(path))


def _beside(path: Path, ending: str) -> Path:
    """Return the hidden file for `path`. A digest replaces the end of a name that is too long."""
    name, longest = os.fsencode(path.name), 255
    with contextlib.suppress(OSError):
        if (limit := os.pathconf(path.parent, "PC_NAME_MAX")) > 0:
            longest = min(limit, longest)
    if len(name) + len(ending) + 2 <= longest:
        return path.with_name(f".{path.name}.{ending}")
    return path.with_name(f".{path.name[:20]}-{hashlib.sha256(name).hexdigest()[:16]}.{ending}")


@contextlib.contextmanager
def _writing(path: Path) -> Iterator[None]:
    """Name `path` in an error, and not the hidden file that met it."""
    try:
        yield
    except OSError as error:
        named = type(error)(f"cannot write {path}: {error.strerror or error}")
        named.errno = error.errno
        raise named from error


@contextlib.contextmanager
def locked(path: Path, timeout: float = 0.2) -> Iterator[None]:
    """Be the only writer of a file. The system frees the lock of a process that dies.

    Wait up to `timeout` seconds, since `is_locked` also holds the lock briefly.
    """
    path = _target(path)
    with _writing(path):
        if (status := _status(path)) and not stat.S_ISREG(status.st_mode):
            raise OSError("it is a directory or a device, not a file")
        if path.name.endswith(f".{_PART}"):
            raise OSError(f"the ending .{_PART} is kept for temporary files")
        lock = _beside(path, _LOCK)
        if lock.is_symlink() or lock.is_dir():
            raise OSError(f"{lock.name} has the name of its lock, and is a link or a directory")
    flags = os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW
    while True:
        with _writing(path):
            descriptor = retried(lambda: os.open(lock, flags, 0o666))
        try:
            _lock(descriptor, path, time.monotonic() + timeout)
            # The holder before us may have removed the file that we have just locked.
            if _is_at(descriptor, lock):
                try:
                    _beside(path, _PART).unlink(missing_ok=True)
                    yield
                finally:
                    # Our locks are empty. Anything else of that name is the user's.
                    with contextlib.suppress(OSError):
                        if _is_at(descriptor, lock) and not has_content(lock):
                            lock.unlink()
                return
        finally:
            os.close(descriptor)


def _is_at(descriptor: int, path: Path) -> bool:
    status = _status(path)
    try:
        return status is not None and os.path.samestat(os.fstat(descriptor), status)
    except OSError as error:
        if error.errno != errno.ESTALE:
            raise
        return False


def is_locked(path: Path) -> bool:
    """Say whether a live process is writing this file."""
    try:
        descriptor = os.open(_beside(_target(path), _LOCK), os.O_RDONLY | os.O_NONBLOCK)
        try:
            return not _try_lock(descriptor, fcntl.LOCK_SH, _target(path).parent)
        finally:
            os.close(descriptor)
    except OSError:
        return False


def _try_lock(descriptor: int, kind: int, folder: Path) -> bool:
    """False if another process holds the lock. An error means that there are no locks."""
    try:
        fcntl.flock(descriptor, kind | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    except OSError as error:
        if error.errno != errno.EACCES:
            raise
        # SMB says this of a lock that is held. A file that nobody else has tells the two apart.
        with tempfile.TemporaryFile(dir=folder, prefix=".") as probe:
            fcntl.flock(probe, kind | fcntl.LOCK_NB)
        return False
    return True


def _lock(descriptor: int, path: Path, deadline: float) -> None:
    while True:
        try:
            if retried(lambda: _try_lock(descriptor, fcntl.LOCK_EX, path.parent)):
                return
        except OSError as error:
            if _is_at(descriptor, _beside(path, _LOCK)):
                # File systems say so with ENOSYS, ENOLCK, EOPNOTSUPP, EINVAL, 524 and more.
                warnings.warn(
                    f"the file system of {path} has no locks ({error.strerror}): "
                    "never start two writers on it",
                    stacklevel=1,
                )
            return
        if time.monotonic() > deadline:
            raise LockedError(f"another process is writing {path}")
        time.sleep(0.02)


def remove_leftovers(path: Path) -> None:
    """Remove what a killed writer left beside a file, unless a live one holds it."""
    with contextlib.suppress(OSError):
        if _beside(_target(path), _LOCK).exists():
            with locked(path, timeout=0):
                pass


@contextlib.contextmanager
def _if_it_can_sync() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno not in _CANNOT_SYNC:
            raise


def sync(descriptor: int) -> None:
    """Wait until a file is on disk, if the file system offers that. A lost write is an error."""
    with _if_it_can_sync():
        os.fsync(descriptor)


@contextlib.contextmanager
def descriptor_of(path: Path, flags: int, mode: int = 0o666) -> Iterator[int]:
    """`os.open`, closed at the end. It does not wait for the other end of a named pipe."""
    descriptor = os.open(path, flags | os.O_NONBLOCK, mode)
    try:
        os.set_blocking(descriptor, True)
        yield descriptor
    finally:
        os.close(descriptor)


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Section]:
    """Yield a file that replaces `path` once it is whole and on disk. Lock `path` first.

    It gets the permissions of the file that it replaces, and its owner and group where allowed.
    """
    path = _target(path)
    part = _beside(path, _PART)
    with _writing(path):
        old = _status(path)
        mode = stat.S_IMODE(old.st_mode) if old else 0o666
        try:
            with descriptor_of(part, os.O_RDWR | os.O_CREAT | os.O_EXCL, mode | 0o600) as new:
                with Section(new) as file:
                    yield file
                if old:
                    for owner, group in ((-1, old.st_gid), (old.st_uid, -1)):
                        with contextlib.suppress(OSError):
                            os.fchown(new, owner, group)
                    with contextlib.suppress(OSError):  # Not every file system has permissions.
                        os.fchmod(new, mode)
                sync(new)
            part.replace(path)
        finally:
            with contextlib.suppress(OSError):
                part.unlink()
        # A power cut could otherwise undo the rename.
        with _if_it_can_sync(), descriptor_of(path.parent, os.O_RDONLY) as folder:
            os.fsync(folder)
