"""Write the checkpoints of a run in a number of bytes that is linear in its length."""

import contextlib
import dataclasses
import os
import stat
from pathlib import Path

from nsptgen.runtime.io import files, records, runfile
from nsptgen.runtime.io.history import Measurements
from nsptgen.runtime.io.section import read_at

_SMALL_SHARE = 1 / 8
"""While the history is at most this share of the file, to append would save next to nothing."""
_SAMPLE_BYTES = 4096


class CheckpointWriter:
    """Appends a record to a run file, or writes the file whole. Hold `files.locked` to call it.

    The history is written again only once the records take as many bytes as it did the last time.
    So all the rewriting costs at most twice the bytes of the records.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self._fingerprint: tuple[object, ...] | None = None
        self._key, self._rows, self._size_limit = b"", 0, 0

    @property
    def file_is_unchanged(self) -> bool:
        """Whether the path still holds just what this writer left there."""
        return self._fingerprint is not None and self._fingerprint == self._take_fingerprint()

    def write(
        self,
        header: runfile.Header,
        history: Measurements,
        write_state: runfile.StateWriter,
        whole: bool,
    ) -> None:
        if whole or not self._append(header, history, write_state):
            files.retried(lambda: runfile.write(self.path, header, history, write_state))
            size = files.retried(self.path.stat).st_size
            self._size_limit = size + history.nbytes if history.nbytes > _SMALL_SHARE * size else 0
            self._key = runfile.record_key(
                header.parameters.settings | dataclasses.asdict(header.progress)
            )
        self._rows, self._fingerprint = len(history), self._take_fingerprint()

    def _append(
        self, header: runfile.Header, history: Measurements, write_state: runfile.StateWriter
    ) -> bool:
        """False if the file is to be written whole."""
        # Some file systems cannot append. An error such as a full disk shows again in the rewrite.
        with contextlib.suppress(OSError), contextlib.ExitStack() as stack:
            status = self.path.stat()
            # A second hard link is somebody's backup, and must stay as it is.
            if status.st_size >= self._size_limit or status.st_nlink > 1:
                return False
            if not self.file_is_unchanged:
                return False
            if not status.st_mode & stat.S_IWUSR:
                self.path.chmod(stat.S_IMODE(status.st_mode) | stat.S_IWUSR)
                stack.callback(self.path.chmod, stat.S_IMODE(status.st_mode))
            records.append(
                stack.enter_context(files.descriptor_of(self.path, os.O_RDWR)),
                self._key,
                len(history) - self._rows,
                (history[name][self._rows :].tobytes() for name in history.names),
                lambda image: runfile.write_hdf5(image, header, None, write_state),
            )
            stack.close()
            return True
        return False

    def _take_fingerprint(self) -> tuple[object, ...] | None:
        # Not the time of the last change: a network file system may set it late.
        try:
            with files.descriptor_of(self.path, os.O_RDONLY) as descriptor:
                status = os.fstat(descriptor)
                starts = (0, max(status.st_size - _SAMPLE_BYTES, 0))
                ends = (read_at(descriptor, start, _SAMPLE_BYTES) for start in starts)
                return (status.st_ino, status.st_size, *ends)
        except OSError:
            return None
