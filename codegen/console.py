"""How every command ends: results on standard output, and errors as one line with status 2."""

import argparse
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn


class Parser(argparse.ArgumentParser):
    def __init__(self, prog: str, description: str | None = None, **options: Any) -> None:
        # An abbreviation that works today could become ambiguous with the next new option.
        super().__init__(prog=prog, description=description, allow_abbrev=False, **options)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"error: {message} (see {self.prog} --help)\n")


def one_line(error: BaseException) -> str:
    if isinstance(error, OSError) and error.filename and error.strerror:
        return f"{error.filename}: {error.strerror}"
    return " ".join(str(error).split()) or type(error).__name__


def concerns_user(category: type[Warning]) -> bool:
    """False for one library's notice to another, which would read as a doubt about the physics."""
    return not issubclass(category, DeprecationWarning | PendingDeprecationWarning)


def print_grid(header: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    """Plain columns. Nothing is ever cut or wrapped to fit the terminal."""
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    for row in (header, ["-" * width for width in widths], *rows):
        cells = [row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]
        print("   ".join(cells).rstrip())


def execute(parser: Parser, arguments: Sequence[str] | None) -> int:
    """Call the `command` that the parser sets with the options, and give the exit status."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    options, said = parser.parse_args(arguments), set()

    def warn(message: object, category: type[Warning], *_origin: object) -> None:
        if concerns_user(category) and str(message) not in said:
            said.add(str(message))
            print(f"warning: {message}", file=sys.stderr)

    try:
        with warnings.catch_warnings():
            warnings.showwarning = warn  # type: ignore[assignment]
            status = options.command(options) or 0
        sys.stdout.flush()
    except BrokenPipeError:
        # The reader, such as `head`, has what it wants. Python would complain at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except (ValueError, OSError, MemoryError) as error:
        print(f"error: {one_line(error)}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("interrupted", file=sys.stderr)
        return 130
    return status
