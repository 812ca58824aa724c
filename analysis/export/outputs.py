"""Write derived files, over nothing but an earlier output of the same kind that is unchanged."""

import hashlib
import os
import re
from collections.abc import Callable, Collection, Mapping
from pathlib import Path

from nsptgen.analysis.read.marks import LATEX_START, START_BYTES, is_page, report_folder
from nsptgen.runtime.io import files

PDF_CREATOR = "nsptgen report"
PLOT_CREATOR = "nsptgen sum"
_LARGEST_PLOT = 10**8
_TABLE_HEADER = b"rank,L,eps,n,value,error,integrator,boundary,action,faults"
_MANIFEST = re.compile(rb"<!-- checksums of this page and its files:((?: \w+=\w+)*) -->\n\Z")

IsOurs = Callable[[Path, bytes], bool]
"""A function that judges an existing file by its path and its first bytes."""


def require_no_input(path: Path, needed: Collection[Path]) -> None:
    if path.exists() and any(other.exists() and path.samefile(other) for other in needed):
        raise _refusal(path, "is one of the inputs")


def require_replaceable(path: Path, is_ours: IsOurs, needed: Collection[Path]) -> None:
    """Refuse a target that is an input, or that holds anything but what `is_ours` accepts."""
    if not path.exists():
        return
    if not path.is_file():
        raise OSError(f"cannot write {path}: it is a directory or a device, not a file")
    require_no_input(path, needed)
    with path.open("rb") as file:
        start = file.read(START_BYTES)
    if start and not is_ours(path, start):
        raise _refusal(path, "is not an earlier, unchanged output of this kind")


def _refusal(path: Path, what: str) -> FileExistsError:
    return FileExistsError(
        f"{path} {what}, and would be overwritten: choose another --out, or move that file"
    )


def write_all(contents: Mapping[Path, tuple[bytes, IsOurs]], needed: Collection[Path]) -> None:
    """Write every file, or none if one of them would replace something else."""
    for path, (_, is_ours) in contents.items():
        require_replaceable(path, is_ours, needed)
    for path, (content, _) in contents.items():
        with files.locked(path), files.replacing(path) as file:
            file.write(content)


def is_reduced(_: Path, start: bytes) -> bool:
    return bool(re.match(rb'{"format": "nsptgen reduced", "format_version": \d, "runs": \[', start))


def is_plot(path: Path, start: bytes) -> bool:
    """Return whether the file is a plot by `nsptgen sum`. A PDF names its creator near its end."""
    if not start.startswith((b"%PDF", b"\x89PNG", b"<?xml")) or path.stat().st_size > _LARGEST_PLOT:
        return False
    return PLOT_CREATOR.encode() in path.read_bytes()


def as_latex_export(text: str) -> bytes:
    """Return the text with a first and a last line that show whether it has been edited."""
    return LATEX_START + f"{text}% checksum {_digest(text.encode())}\n".encode()


def is_latex(path: Path, start: bytes) -> bool:
    if not start.startswith(LATEX_START):
        return False
    old = path.read_bytes()
    text = old.removeprefix(LATEX_START).rpartition(b"% checksum ")[0]
    return as_latex_export(text.decode(errors="replace")) == old


def _digest(content: bytes) -> str:
    return "x" + hashlib.sha256(content).hexdigest()[:12]  # The x keeps it text in a spreadsheet.


def with_checksum(table: str) -> str:
    """Add a column that shows whether the table is still as it was exported."""
    header, *rows = table.splitlines()
    digest = _digest(table.encode())
    return "".join([f"{header},checksum\n", *(f"{row},{digest}\n" for row in rows)])


def is_table_like(new: bytes) -> IsOurs:
    """Accept an unchanged export, or one without a checksum whose values are all in `new`."""

    def is_ours(path: Path, start: bytes) -> bool:
        if not start.startswith(_TABLE_HEADER):
            return False
        old = path.read_bytes()
        header, *rows = old.splitlines()
        if header == _TABLE_HEADER:
            values = {tuple(row.split(b",")[:5]) for row in new.splitlines()}
            return all(tuple(row.split(b",")[:5]) in values for row in rows)
        table = b"".join(line.rpartition(b",")[0] + b"\n" for line in (header, *rows))
        return with_checksum(table.decode(errors="replace")).encode() == old

    return is_ours


def is_report(path: Path, start: bytes) -> bool:
    if not is_page(start):
        return False
    page = path.read_bytes()
    if not (manifest := _MANIFEST.search(page)):
        return page.rstrip().endswith(b"</html>")
    return f"page={_digest(page[: manifest.start()])}".encode() in manifest[1]


def require_place_for_report(path: Path, needed: Collection[Path]) -> None:
    require_replaceable(path, is_report, needed)
    if not path.parent.is_dir():
        raise OSError(f"cannot write {path}: there is no folder {path.parent}")
    if os.path.lexists(folder := report_folder(path)) and not folder.is_dir():
        raise _refusal(folder, "has the name of the report's folder")


def write_report(
    path: Path, page: bytes, beside: Mapping[str, bytes], needed: Collection[Path]
) -> None:
    """Write a page and the files of its folder, which `beside` holds by their paths from the page.

    The page records their checksums, by which the next report knows what it may replace or remove.
    """
    require_place_for_report(path, needed)
    folder = report_folder(path)
    old = path.read_bytes() if path.exists() else b""
    manifest = _MANIFEST.search(old)
    recorded = dict(pair.split("=") for pair in manifest[1].decode().split()) if manifest else {}

    def key(name: str) -> str:
        return _digest(name.encode(errors="replace"))

    def is_ours(file: Path, start: bytes) -> bool:
        new = beside[name := f"{folder.name}/{file.name}"]
        if file.stat().st_size > 100 * len(new) + 10**7:
            return False
        if (content := file.read_bytes()) == new:
            return True
        if new.startswith(_TABLE_HEADER) and is_table_like(new)(file, start):
            return True
        if key(name) in recorded:
            return recorded[key(name)] == _digest(content)
        return _looks_derived(content, new)

    def is_outdated(file: Path) -> bool:
        """Return whether the previous report left this file, unedited, and the new one lacks it."""
        name = f"{folder.name}/{file.name}"
        if name in beside or key(name) not in recorded or not file.is_file():
            return False
        return recorded[key(name)] == _digest(file.read_bytes())

    page = page.rstrip() + b"\n"
    checksums = "".join(f" {key(name)}={_digest(content)}" for name, content in beside.items())
    checksums = f"page={_digest(page)}{checksums}"
    page += f"<!-- checksums of this page and its files: {checksums} -->\n".encode()
    contents: dict[Path, tuple[bytes, IsOurs]] = {
        path.parent / name: (content, is_ours) for name, content in beside.items()
    }
    folder.mkdir(exist_ok=True)
    write_all(contents | {path: (page, is_report)}, needed)
    for file in filter(is_outdated, list(folder.iterdir())):
        file.unlink()


def _looks_derived(old: bytes, new: bytes) -> bool:
    """Judge a file in the folder of a report whose page has been deleted."""
    if new.startswith(b"%PDF"):
        return old.startswith(b"%PDF") and b"/Creator (" + PDF_CREATOR.encode() in old
    header, *rows = old.rstrip(b"\n").split(b"\n")
    # A table of means is the one file that users also write themselves.
    if new.startswith(_TABLE_HEADER):
        return False
    same_columns = new.startswith(header + b"\n")
    return same_columns and all(row.count(b",") >= header.count(b",") for row in rows)


def with_plan_checksum(plan: str) -> str:
    """Return the plan with a last line by which `is_plan` knows that it is unedited."""
    return f"{plan}\n# checksum {_digest(plan.encode())}\n"


def is_plan(path: Path, start: bytes) -> bool:
    """Return whether the file is an unedited plan that `nsptgen plan` wrote."""
    whole = path.read_bytes() if start.startswith(b"# Written by ") else b""
    plan, _, checksum = whole.rpartition(b"\n# checksum ")
    return checksum.strip() == _digest(plan).encode()
