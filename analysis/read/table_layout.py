"""Find a table's header, and split its lines into named cells."""

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from nsptgen.analysis.data.problems import warn
from nsptgen.codegen.physics.lattice import AXES

REQUIRED = ("rank", "l", "eps", "n", "value", "error")
OPTIONAL = ("integrator", "boundary", "action", "faults")
OF_MODELS, OF_MONTE_CARLO, LABELS = ("model", "dim"), ("beta",), ("action_name",)
OF_OBSERVABLES = ("observable", "definition")
"""These columns are optional too, and an export has them only if it needs them."""
SIZES = tuple(f"l{axis}" for axis in AXES)
EXPORTED = ("origins", "provenance", "checksum")
MAX_LINE = 100_000
MAX_TITLE = 100
_SEPARATORS = ",;\t|& "
_SYNONYMS = {"nc": "rank", "epsilon": "eps", "ε": "eps", "ϵ": "eps", "err": "error", "β": "beta"}
_SYNONYMS["actionname"] = "action_name"
_PLUS_MINUS = r"(?:±|\+/?-|\\pm)"
_ERROR = r"(?:error|err|sigma|σ|std|delta|δ|d)"
_VALUE_OF = re.compile(r"(?:e|value)?(\d{1,9})")
_ERROR_OF = re.compile(rf"{_ERROR}e?(\d{{1,9}})|e?(\d{{1,9}}){_ERROR}")
_NEXT_ERROR = re.compile(rf"(?:{_ERROR}|{_PLUS_MINUS})(?:\.\d+)?")


@dataclass(frozen=True)
class Header:
    """The names of a table's columns. Those of a wide table are "value 1", "error 1" and so on."""

    names: tuple[str, ...]
    separator: str

    @cached_property
    def orders(self) -> list[int]:
        """The n that have a column of their own."""
        return [int(name[6:]) for name in self.names if name.startswith("value ")]

    @cached_property
    def known(self) -> set[str]:
        implied = {"n", "value"} if self.orders else set()
        implied |= {"l"} if set(SIZES[:2]) <= set(self.names) else set()
        return implied | set(REQUIRED).intersection(self.names)

    @cached_property
    def ignored(self) -> list[str]:
        used = {
            *REQUIRED,
            *OPTIONAL,
            *OF_MODELS,
            *OF_MONTE_CARLO,
            *OF_OBSERVABLES,
            *LABELS,
            *EXPORTED,
        }
        used |= set() if "l" in self.names else set(SIZES)
        ours = re.compile(r"(value|error) \d+|unnamed:\d+|")
        return [name for name in self.names if name not in used and not ours.fullmatch(name)]

    def problem(self) -> str:
        """Return why a table with this header cannot be read, or an empty text if it can."""
        for name in (*REQUIRED, *self.names):
            hint = " (the column for N is called rank)" if name in ("rank", "n") else ""
            if self.names.count(name) > 1 and name and name not in self.ignored:
                return f"the column {name} comes twice{hint}"
            # The errors may stand in brackets, which only the rows can show.
            if name in REQUIRED[:-1] and name not in self.known:
                return f"the column {name} is missing{hint}"
            if name.startswith("error ") and f"value {name[6:]}" not in self.names:
                return f"E_{name[6:]} has a column for its error, but none for its value"
        return ""


@dataclass(frozen=True)
class Row:
    line: int
    header: Header
    cells: list[str]

    @cached_property
    def _named(self) -> dict[str, str]:
        return dict(zip(self.header.names, self.cells, strict=False))

    def get(self, name: str) -> str:
        return self._named.get(name, "").removeprefix("'")


def known_columns(lines: list[str]) -> int:
    """Return how many of the required columns the likeliest header has."""
    return len(_find_header(lines)[1].known)


def read_rows(path: Path, lines: list[str]) -> Iterator[Row]:
    """Yield the rows under the header. A later header, as in joined files, holds from there on."""
    start, header = _find_header(lines)
    _check(path, start, header)
    indices: set[str] = set()
    for number, line in enumerate(lines[start:], start=start + 1):
        if len(line) > MAX_LINE:
            raise ValueError(f"{path}, line {number}: longer than {MAX_LINE:,} characters")
        if re.search("eps|ε|ϵ", line, re.IGNORECASE) and not re.match(r"\d+,", line):
            later = _best_header(line)
            if len(later.known) >= 5 and not later.problem():
                _check(path, number, header := later)
                indices.clear()
                continue
        line = _without_comment(line)
        if re.fullmatch(r"[-=:+|,;&\"\s]*|\s*\\(\w*rule|hline|end\{\w+\})\s*", line):
            continue
        try:
            yield Row(number, header, _fitted(line, header, indices))
        except (csv.Error, ValueError) as error:
            raise ValueError(f"{path}, line {number}: {error}") from None


def _check(path: Path, number: int, header: Header) -> None:
    if problem := header.problem():
        raise ValueError(f"{path}, line {number}: {problem}")


def warn_of_ignored_columns(path: Path, header: Header) -> None:
    if header.ignored:
        names = ", ".join(header.ignored)[:300]
        warn(f"{path}: these columns are not read: {names}. If one matters, correct its name")


def _without_comment(line: str) -> str:
    if re.match(r"\s*\"?\s*(#|%|//|!)", line):
        return ""
    # #N/A and its like are what a spreadsheet leaves in a cell.
    for match in re.finditer(r'"[^"]*"|#(?!N/A|[A-Z/0]+[!?])|\s%|\s//', line):
        if not match[0].startswith('"'):
            return line[: match.start()]
    return line


def _split(line: str, separator: str) -> list[str]:
    line = line.rstrip().removesuffix("\\\\")
    if separator == " ":
        line = " ".join(line.split())
        line = re.sub(rf" ?({_PLUS_MINUS}|×) ?", r"\1", line)
        line = re.sub(r" (?=\([\d.,]+\))", "", line)
    cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    return [cell.strip() for cell in cells]


def _fitted(line: str, header: Header, indices: set[str]) -> list[str]:
    """Return the cells of a row. numpy.savetxt puts spaces between them, under any header."""
    width = max(i for i, name in enumerate(header.names, start=1) if name)
    cells, separator = _split(line, header.separator), header.separator
    if 2 * len(cells) <= width:
        others = [s for s in ";\t|, " if s != separator and (s != "," or "." in line)]
        separator = max((separator, *others), key=lambda s: min(len(_split(line, s)), width))
        cells = _split(line, separator)
    if separator == " ":
        cells = _with_errors_apart(cells, header)
        # pandas and R print an index in front of each row, and no name above it.
        if len(cells) == width + 1 and cells[0].isdecimal() and cells[0] not in indices:
            if indices or int(cells[0]) < 2 or header.names[0] != "rank":
                indices.add(cells.pop(0))
        elif indices:
            raise ValueError(f"{len(cells)} cells, where the rows above have {width + 1}")
    if any(cells[width:]):
        raise ValueError(
            f"{len(cells)} cells under {width} columns; "
            "with decimal commas, separate the columns by semicolons"
        )
    return cells


def _with_errors_apart(cells: list[str], header: Header) -> list[str]:
    """Return the cells with "value ± error" split in two, if the errors have their own column."""
    if not any(name.startswith("error") for name in header.names):
        return cells
    # The two numbers of (1 ± 2)e-3 share their exponent, so they stay in one cell.
    parts = ([cell] if cell.startswith("(") else re.split(_PLUS_MINUS, cell) for cell in cells)
    return [part for each in parts for part in each]


def _find_header(lines: list[str]) -> tuple[int, Header]:
    """Return the header and its line number. A title may list the columns, so the last counts."""
    best = 0, Header((), "")
    for number, line in enumerate(lines[:MAX_TITLE], start=1):
        if len(best[1].known) >= 3 and re.match(r"[\s\"|]*[-+.]?\d", line):
            if len(best[1].known) >= 5:
                break
            continue
        header = _best_header(line)
        if _merit(header) >= _merit(best[1]):
            best = number, header
    return best


def _merit(header: Header) -> tuple[int, int]:
    return len(header.known), -len(header.ignored)


def _best_header(line: str) -> Header:
    if len(line) > 10_000:
        return Header((), "")
    line = re.sub(r"\s#.*", "", re.sub(r"^[#%!/ ]+|^\s+#+", "", line))
    line = re.sub(r"(?i)^(columns?|fields?) ?: *", "", line)
    present = [separator for separator in _SEPARATORS if separator in line] or [","]
    return max((Header(_names(_split(line, s)), s) for s in present), key=_merit)


def _names(cells: list[str]) -> tuple[str, ...]:
    plain = [re.sub(r"[\s_$\\{}()\[\]#*]", "", cell) for cell in cells]
    names = [_SYNONYMS.get(name.lower(), name.lower()) for name in plain]
    if "value" not in names and "en" in names:
        names[names.index("en")] = "value"
    if "value" not in names and {"eps", "l"} & set(names):
        for i, name in enumerate(names):
            if value := _VALUE_OF.fullmatch(name):
                names[i] = f"value {int(value[1])}"
            elif error := _ERROR_OF.fullmatch(name):
                names[i] = f"error {int(error[1] or error[2])}"
            elif _NEXT_ERROR.fullmatch(name) and i and names[i - 1].startswith("value "):
                names[i] = names[i - 1].replace("value", "error")
    # N is the rank where the order has a column n of its own, or needs none.
    if "rank" not in names:
        if "N" in plain and "n" in plain:
            names[plain.index("N")] = "rank"
        elif "n" in names and any(name.startswith("value ") for name in names):
            names[names.index("n")] = "rank"
    return tuple(names)
