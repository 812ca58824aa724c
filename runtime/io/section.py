"""A stretch of an open file, as the file object through which HDF5 reads and writes.

HDF5 then takes no lock of its own and shares nothing with other handles on the same file, and a
failure of the file system keeps its errno instead of becoming an error of HDF5.
"""

import errno
import io
import os
import zlib
from typing import Any

_BLOCK_BYTES = 2**20


class Section(io.RawIOBase):
    """The `size` bytes from `start` on. Writing makes it grow.

    A failure is raised only when its `with` block ends, because HDF5 cannot close a file whose
    writes fail. It then takes the place of whatever error it has caused.
    """

    def __init__(self, descriptor: int, start: int = 0, size: int = 0) -> None:
        self._descriptor, self._start, self._position = descriptor, start, 0
        # Only the errno is kept. An exception would tie HDF5's handles to this object, in a cycle
        # that Python cannot collect, and HDF5 would crash on freeing them after Python has ended.
        self._failure = 0
        self.size = size

    def __exit__(self, *_error: object) -> None:
        if self._failure:
            raise OSError(self._failure, os.strerror(self._failure))

    def _fail(self, error: OSError) -> None:
        self._failure = self._failure or error.errno or errno.EIO

    def readable(self) -> bool:
        return True

    writable = seekable = readable

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self.size)[whence]
        return self._position

    def readinto(self, buffer: Any) -> int:
        whole, done = memoryview(buffer).cast("B"), 0
        wanted = min(len(whole), self.size - self._position)
        try:
            while done < wanted and not self._failure:
                count = min(wanted - done, _BLOCK_BYTES)
                data = os.pread(self._descriptor, count, self._start + self._position + done)
                if not data:
                    break
                whole[done : done + len(data)] = data
                done += len(data)
        except OSError as error:
            self._fail(error)
        # h5py ignores the count, and HDF5 expects zeros past the end of a file.
        whole[done:] = bytes(len(whole) - done)
        self._position += done
        return done

    def write(self, data: Any) -> int:
        whole, done = memoryview(data).cast("B"), 0
        try:
            while done < len(whole) and not self._failure:
                offset = self._start + self._position + done
                done += os.pwrite(self._descriptor, whole[done:], offset)
        except OSError as error:
            self._fail(error)
        self._position += len(whole)
        self.size = max(self.size, self._position)
        return len(whole)

    def truncate(self, size: int | None = None) -> int:
        self.size = self._position if size is None else size
        try:
            os.ftruncate(self._descriptor, self._start + self.size)
        except OSError as error:
            self._fail(error)
        return self.size

    def checksum(self) -> int:
        """Return the CRC-32 of all of it."""
        self.seek(0)
        value = 0
        while block := self.read(min(self.size, _BLOCK_BYTES)):
            value = zlib.crc32(block, value)
        return value


def read_at(descriptor: int, start: int, size: int) -> bytes:
    """These bytes of a file, or fewer if it ends before."""
    with Section(descriptor, start, size) as section:
        return section.read(size) or b""
