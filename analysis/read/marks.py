"""The marks by which nsptgen knows its own outputs among a user's files."""

import re
import zlib
from pathlib import Path

PYERRORS_DESCRIPTION = "nsptgen: E_n"
GVAR_FORMAT = "nsptgen export for gvar"
LATEX_START = b"% nsptgen export for LaTeX\n"
_FOLDER_ENDING = "-files"
START_BYTES = 4096


def describe(start: bytes) -> str:
    """Say what a file with this start is, if it is an output of ours that cannot be read back."""
    if is_page(start):
        return "a report of nsptgen"
    if start.startswith(b"%PDF"):
        return "a PDF file"
    if start.startswith(LATEX_START):
        return "an export for LaTeX"
    if is_for_gvar(Path(), start):
        return "an export for gvar"
    return "an export for pyerrors" if is_for_pyerrors(Path(), start) else ""


def is_for_pyerrors(_: Path, start: bytes) -> bool:
    if start.startswith(b"\x1f\x8b"):
        try:
            start = zlib.decompressobj(wbits=31).decompress(start, START_BYTES)
        except zlib.error:
            return False
    ours = rf'\{{\s*"program":\s*"pyerrors.*"description":\s*"{PYERRORS_DESCRIPTION}[";]'
    return bool(re.match(ours.encode(), start[:START_BYTES], re.DOTALL))


def is_for_gvar(_: Path, start: bytes) -> bool:
    as_json = start.startswith(f'{{"format": "{GVAR_FORMAT}", '.encode())
    return as_json or (start.startswith(b"\x80\x04") and GVAR_FORMAT.encode() in start[:64])


def is_page(start: bytes) -> bool:
    title = b"<title>nsptgen report</title>"
    return start.lstrip().startswith(b"<!DOCTYPE html>") and title in start[:START_BYTES]


def report_folder(page: Path) -> Path:
    """Return the folder for the figures and tables of a report."""
    return page.parent / f"{page.stem}{_FOLDER_ENDING}"


def in_brief(path: Path) -> Path:
    """Return a file's name for a message. The files of a report go by one pattern."""
    ours = path.parent.name.endswith(_FOLDER_ENDING) and path.suffix in (".pdf", ".csv")
    if ours and (path.parent / "zero-step.csv").exists():
        return path.with_name(f"*{path.suffix}")
    return path
