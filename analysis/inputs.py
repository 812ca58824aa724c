"""Find the user's files and turn them into means."""

import math
import os
from collections.abc import Iterable
from pathlib import Path

from analysis.history import read_run
from analysis.means import WHOLE, Means, Window, combine, thermalised

PathLike = str | os.PathLike[str]
_RUN_ENDINGS = (".h5", ".hdf5")


def parse_window(text: str) -> Window:
    """FROM:TO. Without FROM the cut is found from the data, and without TO the range is open."""
    first, _, last = text.partition(":")
    try:
        window = (
            float(first) if first.strip() else None,
            float(last) if last.strip() else math.inf,
        )
    except ValueError:
        raise ValueError(f"tau must be FROM:TO, such as 100:500 or 100:, not {text!r}") from None
    if not 0 <= (window[0] or 0) < window[1]:
        raise ValueError(f"tau must have 0 ≤ FROM < TO, not {text!r}")
    return window


def find_files(paths: Iterable[PathLike]) -> list[Path]:
    found: dict[Path, Path] = {}
    for path in map(Path, paths):
        files = [path]
        if path.is_dir():
            files = sorted(f for f in path.rglob("[!.]*") if f.suffix.lower() in _RUN_ENDINGS)
            if not files:
                raise ValueError(f"{path} holds no run files")
        for file in files:
            found.setdefault(file.resolve(), file)
    return list(found.values())


def load(*paths: PathLike, tau: Window = WHOLE) -> list[Means]:
    """The means of all runs in these files and folders."""
    means = combine(thermalised(read_run(file), tau) for file in find_files(paths))
    if not means:
        raise ValueError("no run has 2 measurements in the τ range")
    return means
