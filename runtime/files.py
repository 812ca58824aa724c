"""Write a file so that a kill, a full disk or a second writer never damages it."""

import contextlib
import errno
import fcntl
import io
import os
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any


class ClaimedError(OSError):
    """Another process is writing this file."""


def _beside(path: Path, ending: str) -> Path:
    return path.with_name(f".{path.name}.{ending}")


def _cannot_write(path: Path, error: OSError) -> OSError:
    return type(error)(f"cannot write {path}: {error.strerror or error}")


@contextlib.contextmanager
def claim(path: Path) -> Iterator[None]:
    """Be the only writer of a file. The system frees the claim of a process that dies."""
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
            _lock(descriptor, path)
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


def _lock(descriptor: int, path: Path) -> None:
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise ClaimedError(f"another process is writing {path}") from None
    except OSError as error:
        if error.errno not in (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP):
            raise
        warnings.warn(
            f"the file system of {path} has no locks: never start two processes on this file",
            stacklevel=1,
        )


class _PatientFile(io.FileIO):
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
    """A new file that takes the place of `path` once it is whole and on disk. Claim it first."""
    path = path.resolve()
    part = _beside(path, "part")
    try:
        with _PatientFile(part, "w+") as file:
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
