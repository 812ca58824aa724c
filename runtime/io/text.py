"""Read text files as people really save them."""

import codecs
import os
import re
import select
import stat
import time
from pathlib import Path

MAX_BYTES = 500 * 10**6
PIPE_SECONDS = 5.0
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_LOOKALIKES = str.maketrans("\u2212\u00a0\u202f“”‘’", "-  \"\"''", "\ufeff\u200b\x1a")


class AmbiguousNumberError(ValueError):
    """A comma may be a decimal sign or a separator of thousands."""


def read_bytes(path: Path, limit: int = MAX_BYTES) -> bytes:
    """Read a file or a pipe. Refuse a device, more than `limit` bytes, or a pipe that stalls."""
    too_large = ValueError(f"{path} is too large: the limit is {limit / 1e6:g} MB")
    status = path.stat()
    if stat.S_ISFIFO(status.st_mode):
        raw = _read_pipe(path, limit + 1)
    elif not stat.S_ISREG(status.st_mode):
        kind = "folder" if stat.S_ISDIR(status.st_mode) else "device"
        raise ValueError(f"{path} is a {kind}, not a text file")
    elif status.st_size > limit:
        raise too_large
    else:
        raw = path.read_bytes()
    if len(raw) > limit:
        raise too_large
    return raw


def _read_pipe(path: Path, most: int) -> bytes:
    raw, deadline = bytearray(), time.monotonic() + PIPE_SECONDS
    # Without O_NONBLOCK, opening would wait for a writer for ever.
    with os.fdopen(os.open(path, os.O_RDONLY | os.O_NONBLOCK), "rb", buffering=0) as pipe:
        while len(raw) < most:
            left = deadline - time.monotonic()
            if left <= 0 or not select.select([pipe], [], [], left)[0]:
                raise ValueError(
                    f"{path} is a pipe that did not end within {PIPE_SECONDS:g} s: "
                    "save its content in a file"
                )
            if (chunk := pipe.read(2**16)) == b"":
                break
            raw += chunk or b""
    return bytes(raw)


def read_lines(path: Path, limit: int = MAX_BYTES) -> list[str]:
    """Return the lines of a file in any usual encoding, with typographic signs made plain."""
    return decode_lines(path, read_bytes(path, limit))


def decode_lines(path: Path, raw: bytes) -> list[str]:
    """Like `read_lines`, for bytes that have been read from `path` already."""
    encoding = next((name for mark, name in _MARKS.items() if raw.startswith(mark)), "utf-8")
    if encoding == "utf-8" and raw[:200].count(0) > len(raw[:200]) // 3:
        encoding = "utf-16-le" if raw[1:200:2].count(0) > raw[:200:2].count(0) else "utf-16-be"
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError:
        # Numbers and keys are ASCII, so the code page can matter only to titles and comments.
        text = raw.decode("cp1252", errors="replace")
    if "\0" in text:
        raise ValueError(f"{path} is not a text file")
    lines = re.split(r"\r{0,3}\n|\r", text.translate(_LOOKALIKES))
    # Text that is copied from a manual may bring its Markdown fences along.
    return ["" if line.startswith("```") else line for line in lines]


def number(text: str) -> float:
    """Return a number with a decimal point or comma, and an exponent in E or in Fortran's D."""
    if re.fullmatch(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([ed][+-]?\d+)?", text.strip().lower()):
        return float(text.lower().replace(",", ".").replace("d", "e"))
    raise ValueError(f"{text!r} is not a number")


def typed_number(text: str) -> float:
    """Like `number`, for a value that stands alone, with no column to show what its comma means."""
    if re.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}", text := text.strip()):
        raise AmbiguousNumberError(
            f"{text} is ambiguous: write {text.replace(',', '')} or {text.replace(',', '.')}"
        )
    return number(text)
