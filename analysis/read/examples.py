"""The studies behind docs/results.md, which come with the package as reduced data."""

from pathlib import Path

from nsptgen._folders import INSTALLED, ROOT

PREFIX = "example:"
NAMES = (
    "n3",
    "ranks",
    "twisted",
    "order100",
    "o2",
    "o3",
    "o4",
    "o8",
    "cp3",
    "low-orders",
    "su3",
    "monte-carlo",
    "gauge",
    "plaquette",
)
_FOLDER = ROOT / ("example_data" if INSTALLED else "examples/paper/data")


def resolve(path: Path) -> Path:
    """Return the file for a name such as example:n3. A user's file of that name goes first."""
    text = str(path).lower()
    if not text.startswith(PREFIX) or path.exists():
        return path
    if (name := text.removeprefix(PREFIX)) not in NAMES:
        known = ", ".join(PREFIX + name for name in NAMES)
        raise ValueError(f"{path} is not one of the examples: use {known}")
    return _FOLDER / f"{name}.json"
