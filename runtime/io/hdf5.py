"""Store large arrays in HDF5, and read a file that may be damaged in limited time and memory."""

import math
from typing import Any, NamedTuple

import h5py
import numpy as np
from nsptgen.runtime.io.section import Section, read_at

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_HEAP_SIGNATURE = b"GCOL\x01\0\0\0"
_CHUNK_BYTES = 2**18
_MAX_ATTRIBUTE_VALUES = 16
_MAX_ATTRIBUTE_CHARACTERS = 100_000
_MAX_COMPRESSION = 20
"""A user may have compressed a file, but measured numbers shrink far less than this."""


class CheckedSection(Section):
    """Hides a damaged global heap, so that HDF5 reports an error.

    That heap holds the text of attributes and has no checksum. HDF5 loops for ever on an entry of
    length zero.
    """

    def readinto(self, buffer: Any) -> int:
        start, view = self.tell(), memoryview(buffer).cast("B")
        count = super().readinto(buffer)
        if view[:8] == _HEAP_SIGNATURE and not self._heap_is_whole(start):
            view[:8] = bytes(8)
        self.seek(start + count)
        return count

    def _heap_is_whole(self, start: int) -> bool:
        """Its head and each entry's are 16 bytes and end in a length. Entry 0 is the free space."""

        def head_at(position: int) -> tuple[int, int]:
            self.seek(position)
            Section.readinto(self, head := bytearray(16))
            return int.from_bytes(head[:2], "little"), int.from_bytes(head[8:], "little")

        position, end = start + 16, start + head_at(start)[1]
        while position + 16 <= end <= self.size:
            index, length = head_at(position)
            if not index:
                return position + length == end
            position += 16 + -(-length // 8) * 8
        return position <= end <= self.size


class Superblock(NamedTuple):
    end: int = 0
    """Of the HDF5 part, or 0 for a layout that nsptgen does not write."""
    open_for_writing: bool = False


def read_superblock(descriptor: int, size: int) -> Superblock | None:
    """Return None for any other file. See "Format Signature and Superblock" in HDF5's manual."""
    offset = 0
    while offset < size:
        head = read_at(descriptor, offset, 48)
        if head.startswith(_SIGNATURE):
            if offset or len(head) < 48 or head[8:10] != bytes([3, 8]):
                return Superblock()
            return Superblock(int.from_bytes(head[28:36], "little"), head[11] in (1, 5))
        offset = max(2 * offset, 512)
    return None


def attribute(file: h5py.File, name: str) -> Any:
    value = np.asarray(file.attrs[name])
    if value.size > _MAX_ATTRIBUTE_VALUES or value.nbytes > 4 * _MAX_ATTRIBUTE_CHARACTERS:
        raise ValueError(f"the attribute {name} is too large")
    return value.tolist()


def member(group: h5py.Group, name: str, kind: type) -> Any:
    if not isinstance(group.get(name, getlink=True), h5py.HardLink):
        raise ValueError(f"{name} is missing, or is only a link")
    if not isinstance(member := group[name], kind):
        raise ValueError(f"{name} is not a {kind.__name__.lower()}")
    return member


def dataset(group: h5py.Group, name: str, shape: tuple[int, ...] | None = None) -> h5py.Dataset:
    """Return a dataset of numbers that the file really holds, with this shape if one is given."""
    found = member(group, name, h5py.Dataset)
    if shape is not None and found.shape != shape:
        raise ValueError(f"{name} has the shape {found.shape} instead of {shape}")
    if found.dtype.kind not in "biufc" or found.is_virtual or found.external:
        raise ValueError(f"{name} does not hold numbers of its own")
    count = max(math.prod(found.shape), math.prod(found.chunks or ()))
    check_size(group.file, f"{name}, of shape {found.shape},", count * found.dtype.itemsize)
    if found.size and found.id.get_space_status() == h5py.h5d.SPACE_STATUS_NOT_ALLOCATED:
        raise ValueError(f"{name} was never written")
    if found.chunks:
        needed = math.prod(-(-n // c) for n, c in zip(found.shape, found.chunks, strict=True))
        if found.id.get_num_chunks() < needed:
            raise ValueError(f"a part of {name} was never written")
    return found


def check_size(file: h5py.File, what: str, nbytes: int) -> None:
    if nbytes > _MAX_COMPRESSION * file.id.get_filesize() + 2**24:
        raise ValueError(f"{what} is far larger than the file")


def chunks(
    shape: tuple[int, ...], itemsize: int, most_bytes: int = _CHUNK_BYTES
) -> tuple[int, ...]:
    """Return the shape of a chunk. They are of equal size, as HDF5 stores the last one in full."""
    if not shape:
        return ()
    if (row := itemsize * math.prod(shape[1:])) > most_bytes:
        return 1, *chunks(shape[1:], itemsize, most_bytes)
    count = max(math.ceil(shape[0] * row / most_bytes), 1)
    return max(math.ceil(shape[0] / count), 1), *shape[1:]
