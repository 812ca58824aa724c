"""Tell what a file is from its content. Its name decides only where the content cannot."""

import enum
import os
import re
from dataclasses import dataclass
from pathlib import Path

import h5py
from nsptgen.analysis.read import marks, nsptpp_layouts, table_layout
from nsptgen.runtime.io import runfile, text

MAX_LINES = 2_000_000
_START_BYTES = 2**17
_HDF5_ENDINGS = (".h5", ".hdf5")
_TABLE_ENDINGS = (".csv", ".tsv", ".txt", ".dat", ".tab", "")
"""Notes and scripts may quote a table's header, so a folder's other files are not tables."""
_UNKNOWN = (
    "it is not a run file, an nsptpp result, reduced data, or a table with the columns "
    "rank, L, eps, n, value and error"
)


class Kind(enum.Enum):
    RUN = enum.auto()
    NSPTPP = enum.auto()
    REDUCED = enum.auto()
    TABLE = enum.auto()


MAX_BYTES = {Kind.NSPTPP: text.MAX_BYTES, Kind.REDUCED: 64 * 10**6, Kind.TABLE: 20 * 10**6}


class NotAnInputError(ValueError):
    """The file holds nothing to analyse. The message is the reason, without the file's name."""


class OtherNsptppFileError(NotAnInputError):
    """The file is another output of nsptpp, which a pattern of the shell may have brought along."""


@dataclass(frozen=True)
class InputFile:
    path: Path
    kind: Kind
    piped: bytes | None = None
    """The content of a pipe, which can be read only once."""

    def lines(self) -> list[str]:
        raw = self.piped or text.read_bytes(self.path, MAX_BYTES[self.kind])
        if max(raw.count(b"\n"), raw.count(b"\r")) > MAX_LINES:
            raise ValueError(f"{self.path} has more than {MAX_LINES:,} lines")
        return _decoded(self.path, raw)


def _decoded(path: Path, raw: bytes) -> list[str]:
    """Return the lines of a file, without the zeros that a crash may have left at its end."""
    return text.decode_lines(path, raw if b"\0" in raw[:16] else raw.rstrip(b"\0"))


def identify(path: Path, named: bool) -> InputFile:
    """Return a file with its kind. A file that the user `named` gets the benefit of the doubt."""
    if not path.is_file():
        piped = text.read_bytes(path, MAX_BYTES[Kind.TABLE])
        return InputFile(path, _kind_of_text(path, piped[:_START_BYTES], named), piped)
    with path.open("rb") as file:
        start = file.read(_START_BYTES)
    if h5py.is_hdf5(os.fspath(path)):
        try:
            runfile.read(path, bool)
        except runfile.NotARunFileError:
            raise OtherNsptppFileError(
                "it is an HDF5 file, but not a run file of nsptgen "
                "(nsptpp's hold fields, and its energies are in the .dat files)"
            ) from None
        except runfile.DamagedError:
            if not named and path.suffix.lower() not in _HDF5_ENDINGS:
                raise NotAnInputError("it is a damaged HDF5 file") from None
        return InputFile(path, Kind.RUN)
    if what := marks.describe(start):
        raise NotAnInputError(f"it is {what}")
    try:
        return InputFile(path, _kind_of_text(path, start, named))
    except NotAnInputError:
        # It may have been a run, so the reader of runs gets to name the damage.
        if path.suffix.lower() in _HDF5_ENDINGS:
            return InputFile(path, Kind.RUN)
        raise


def _kind_of_text(path: Path, start: bytes, named: bool) -> Kind:
    if start.startswith((b"\x1f\x8b", b"PK\x03\x04", b"BZh", b"\xfd7zXZ")):
        raise NotAnInputError("it is compressed or a workbook: unpack it, or save it as CSV")
    if len(start) == _START_BYTES and b"\0" not in start:
        start = start.rsplit(b" ", 1)[0]  # Not in the middle of a character.
    try:
        lines = _decoded(path, start)
    except ValueError:
        raise NotAnInputError("it is not a text file") from None
    joined = "\n".join(lines).lstrip()
    if re.match(r'\{\s*"|\{\s*\}|\[\s*[\[{]', joined):
        # A program that sorts the keys leaves "format" in front of "runs" too.
        if "nsptgen reduced" in joined or (named and joined.startswith("{")):
            return Kind.REDUCED
        raise NotAnInputError("it is JSON, but not reduced data from `nsptgen export`")
    columns = table_layout.known_columns(lines)
    if columns >= 4:
        if named or path.suffix.lower() in _TABLE_ENDINGS:
            return Kind.TABLE
        raise NotAnInputError("a file with that ending is read as a table only if you name it")
    if what := nsptpp_layouts.other_layout(path, lines):
        raise OtherNsptppFileError(f"it is {what}")
    if nsptpp_layouts.is_result(path, lines):
        # Scripts leave bins and statistics beside a result, under its name with another ending.
        if named or ".dat" in path.name.lower()[-5:] or nsptpp_layouts.has_header(lines):
            return Kind.NSPTPP
        raise NotAnInputError("it lacks the header and the ending of nsptpp's results: name it")
    if named and columns == 3:
        return Kind.TABLE
    raise NotAnInputError(_UNKNOWN)
