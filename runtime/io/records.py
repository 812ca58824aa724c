"""Checkpoints that follow the end of a run file's HDF5 part, where HDF5 does not look.

A record is a head, the rows measured since the one before, and a small HDF5 image of the run's
attributes and state. Bytes that are in the file never change, so readers need no lock.
"""

import contextlib
import os
import struct
import zlib
from collections.abc import Callable, Iterable
from typing import NamedTuple

from nsptgen.runtime.io import files
from nsptgen.runtime.io.section import Section, read_at

_MARK = b"nsptgen+"
_FIELDS = struct.Struct("<8sQQQII")
_HEAD_BYTES = _FIELDS.size + 4


class Record(NamedTuple):
    start: int
    """In the file. The other fields are stored in the head, in this order."""
    rows: int
    rows_bytes: int
    image_bytes: int
    rows_checksum: int
    image_checksum: int

    @property
    def end(self) -> int:
        return self.start + _HEAD_BYTES + self.rows_bytes + self.image_bytes

    def head(self, key: bytes) -> bytes:
        """Its checksum covers the `key` of the HDF5 part, so it is valid behind no other."""
        fields = _FIELDS.pack(_MARK, *self[1:])
        return fields + zlib.crc32(key + fields).to_bytes(4, "little")

    def image(self, descriptor: int) -> Section:
        return Section(descriptor, self.end - self.image_bytes, self.image_bytes)

    def read_rows(self, descriptor: int) -> bytes:
        data = read_at(descriptor, self.start + _HEAD_BYTES, self.rows_bytes)
        if zlib.crc32(data) != self.rows_checksum:
            raise ValueError(f"the rows of the checkpoint at byte {self.start} fail their checksum")
        return data

    def is_whole(self, descriptor: int) -> bool:
        rows = Section(descriptor, self.start + _HEAD_BYTES, self.rows_bytes)
        with rows, self.image(descriptor) as image:
            return (rows.checksum(), image.checksum()) == (self.rows_checksum, self.image_checksum)


def find(descriptor: int, start: int, key: bytes) -> list[Record]:
    """Return the records from byte `start` on, without a last one that is not yet whole."""
    found, size = list[Record](), os.fstat(descriptor).st_size
    while start < size and len(head := read_at(descriptor, start, _HEAD_BYTES)) == _HEAD_BYTES:
        record = Record(start, *_FIELDS.unpack_from(head)[1:])
        if head != record.head(key) or record.end > size:
            break
        found.append(record)
        start = record.end
    # Each record was on disk before the next began, so only the last can be torn.
    if found and not found[-1].is_whole(descriptor):
        found.pop()
        if found and not found[-1].is_whole(descriptor):
            raise ValueError("its last two checkpoints fail their checksums")
    return found


def append(
    descriptor: int,
    key: bytes,
    rows: int,
    columns: Iterable[bytes],
    write_image: Callable[[Section], None],
) -> None:
    """Add a record and wait until it is on disk. After a failure the file is as it was."""
    start = os.fstat(descriptor).st_size
    try:
        with Section(descriptor, start + _HEAD_BYTES) as table:
            for column in columns:
                table.write(column)
            rows_checksum = table.checksum()
        with Section(descriptor, start + _HEAD_BYTES + table.size) as image:
            write_image(image)
            record = Record(start, rows, table.size, image.size, rows_checksum, image.checksum())
        with Section(descriptor, start) as head:
            head.write(record.head(key))
        files.sync(descriptor)
    except BaseException:
        with contextlib.suppress(OSError):
            os.ftruncate(descriptor, start)
        raise
