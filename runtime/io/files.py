"""Write a file so that a kill, a full disk or a second writer never damages it."""

import contextlib
import errno
import fcntl
import io
import os
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any


class LockedError(OSError):
    """Another process is writing this file."""


def _beside(path: Path, ending: str) -> Path:
    return path.with_name(f".{path.name}.{ending}")


def _cannot_write(path: Path, error: OSError) -> OSError:
    return type(error)(f"cannot write {path}: {error.strerror or error}")


@contextlib.contextmanager
def locked(path: Path, timeout: float = 0.2) -> Iterator[None]:
    """Be the only writer of a file. The system frees the lock of a process that dies.

    Wait up to `timeout` seconds, since `is_locked` also holds the lock briefly.
    """
    path = path.resolve()
    if path.exists() and not path.is_file():
        raise OSError(f"cannot write {path}: it is a directory or a device, not a file")
    lock = _beside(path, "lock")
    while True:
        try:
            descriptor = os.open(lock, os.O_RDWR | os.O_CREAT, 0o666)
        except OSError as error:
            raise _cannot_write(path, error) from error
        try:
            _lock(descriptor, path, time.monotonic() + timeout)
            # The holder before us may have removed the file that we have just locked.
            if lock.exists() and os.path.samestat(os.fstat(descriptor), lock.stat()):
                try:
                    _beside(path, "part").unlink(missing_ok=True)
                    yield
                finally:
                    lock.unlink(missing_ok=True)
                return
        finally:
            os.close(descriptor)


def is_locked(path: Path) -> bool:
    try:
        with _beside(path.resolve(), "lock").open("rb") as lock:
            fcntl.flock(lock, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:
        return isinstance(error, BlockingIOError)
    return False


def _lock(descriptor: int, path: Path, deadline: float) -> None:
    while True:
        try:
            return fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            if time.monotonic() > deadline:
                raise LockedError(f"another process is writing {path}") from None
            time.sleep(0.02)
        except OSError as error:
            if error.errno not in (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP):
                raise
            message = f"the file system of {path} has no locks: never start two writers on it"
            return warnings.warn(message, stacklevel=1)


def remove_leftovers(path: Path) -> None:
    """Remove what a killed writer left beside a file, unless a live one holds it."""
    if _beside(path.resolve(), "lock").exists():
        with contextlib.suppress(OSError), locked(path, timeout=0):
            pass


class _DeferredErrorFile(io.FileIO):
    """Keeps a failure for later, because HDF5 cannot close a file whose writes fail."""

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        rest = whole = memoryview(data).cast("B")
        try:
            while rest and not self.failure:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.failure = error
        return len(whole)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = error
            return 0


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[io.FileIO]:
    """A new file that takes the place of `path` once it is whole and on disk. Lock it first."""
    path = path.resolve()
    part = _beside(path, "part")
    try:
        with _DeferredErrorFile(part, "w+") as file:
            try:
                yield file
            finally:
                if file.failure:
                    raise file.failure
            os.fsync(file.fileno())
        part.replace(path)
    except OSError as error:
        raise _cannot_write(path, error) from error
    finally:
        part.unlink(missing_ok=True)
