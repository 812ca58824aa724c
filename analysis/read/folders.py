"""List the files under the user's paths, following links, and note what is passed over."""

import os
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from nsptgen.analysis.data.problems import listed

MAX_ENTRIES = 1_000_000
_BOOKKEEPING = re.compile(
    r"\.(.+\.(lock|part|failed)|(campaign|arrays)\.json|submission_file_\w+\.sh)"
    r"|[\d_]+_(log\.(out|err)|submission\.sh|submitted\.pkl|result\.pkl)"
)
"""The files that runs, campaigns and their SLURM jobs keep for themselves."""


class LeftOut:
    """The files that do not count, grouped by the reason."""

    def __init__(self) -> None:
        self._names: dict[str, list[str]] = defaultdict(list)

    def add(self, name: object, reason: str) -> None:
        self._names[reason].append(str(name))

    @contextmanager
    def if_unreadable(self, path: Path, in_folder: bool) -> Iterator[None]:
        """Leave out a file of a folder if the block cannot read it. A named file is refused."""
        try:
            yield
        except (ValueError, OSError) as error:
            if not in_folder:
                raise
            cause = getattr(error, "strerror", "") or str(error).removeprefix(str(path))
            # A message that goes on from the file's name with a verb is a reason already.
            start = "it" if cause.startswith(" ") else "it cannot be read:"
            self.add(path, f"{start} {cause.lstrip(':, ')[:400]}")

    def messages(self) -> list[str]:
        return [
            f"{listed(names, 100)}: left out, as {reason}{_advice(reason)}"
            for reason, names in self._names.items()
        ]


def _advice(reason: str) -> str:
    if ": " in reason or "name it" in reason:  # It says what to do already.
        return ""
    if "setup" in reason:
        return ": edit [[exclude]] to keep it"
    return ": check it if it should count, or else move it away"


def find_files(paths: Iterable[Path], left_out: LeftOut) -> dict[Path, Path | None]:
    """Return each file once, with the folder in which it was found, or None if it was named."""
    found: dict[tuple[int, int], tuple[Path, Path | None]] = {}
    entered: dict[tuple[int, int], Path] = {}
    for path in sorted(paths, key=Path.is_dir):
        folder = path if path.is_dir() else None
        for file in _walk(path, entered, left_out) if folder else [path]:
            first, _ = found.setdefault(_identity(file), (file, folder))
            if first.absolute() != file.absolute():
                left_out.add(file, f"it is the same file as {first}")
    return dict(found.values())


def _identity(path: Path) -> tuple[int, int]:
    status = path.stat()
    # Some network and FUSE file systems give every file the inode 0.
    return status.st_dev, status.st_ino or hash(path.resolve())


def _walk(top: Path, entered: dict[tuple[int, int], Path], left_out: LeftOut) -> Iterator[Path]:
    """Yield the files under a folder. Links come last, so that a file goes by its own name."""
    waiting, links, count = [top], list[Path](), 0
    while waiting or links:
        path = (waiting or links).pop()
        try:
            identity = _identity(path)
            if path.is_file():
                yield path
            elif not path.is_dir():
                left_out.add(path, "it is a pipe, a socket or a device")
            elif identity in entered:
                if entered[identity].absolute() != path.absolute():
                    left_out.add(path, f"it leads to {entered[identity]}, which is read once")
            else:
                entered[identity] = path
                with os.scandir(path) as listing:
                    entries = sorted(listing, key=lambda entry: entry.name, reverse=True)
                if (count := count + len(entries)) > MAX_ENTRIES:
                    raise ValueError(f"{top} holds more than {MAX_ENTRIES:,} files")
                for entry in entries:
                    if _BOOKKEEPING.fullmatch(entry.name):
                        continue
                    if entry.name.startswith("."):
                        left_out.add(path / entry.name, "it is hidden")
                    else:
                        (links if entry.is_symlink() else waiting).append(path / entry.name)
        except OSError as error:
            if path == top:
                raise
            broken = os.path.islink(path) and not isinstance(error, PermissionError)  # noqa: PTH114
            cause = "it is a broken link" if broken else "it cannot be read"
            left_out.add(path, f"{cause} ({error.strerror})")
