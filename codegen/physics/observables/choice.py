"""The observables that a user asks for, in their one spelling."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from nsptgen.codegen.physics.observables.densities import tidy_text
from nsptgen.codegen.physics.observables.registry import OBSERVABLES, Chosen

MAX_OWN = 20
"""The most observables of a user's own."""
MAX_NAME = 40
_RESERVED = ("two-point", "wilson-loops", "polyakov")
"""A user's own observable may have the name of a later built-in one, as it always could."""


def resolve(given: object, model: str, N: int, dim: int, folder: Path = Path()) -> Chosen:
    """Read a built-in name, a Python file, expressions by name, or a list of these."""
    chosen: dict[str, str] = {}
    built_in: dict[str, list[str]] = defaultdict(list)
    for name, density, source in _named(given, folder):
        if density is None:
            built_in[_spelt(name)] += name.split("=", 1)[1:]
            continue
        try:
            text = tidy_text(density, model, N, dim)
        except ValueError as error:
            raise ValueError(f"{source}the observable {name}: {error}") from None
        _add(chosen, name, text)
        if len(chosen) > MAX_OWN:
            raise ValueError(f"a run may measure {MAX_OWN} observables of your own at most")
    for name, arguments in built_in.items():
        spelt = OBSERVABLES[name].spelt
        if arguments and not spelt:
            raise ValueError(f"the observable {name} takes nothing after an =")
        _add(chosen, f"{name}={spelt(','.join(arguments))}" if spelt else name, "")
    return tuple(sorted(chosen.items()))


def tidied(chosen: Chosen, model: str, N: int, dim: int) -> Chosen:
    """Return the same observables without the round-off in their weights."""
    return tuple((name, text and tidy_text(text, model, N, dim)) for name, text in chosen)


def _add(chosen: dict[str, str], name: str, text: str) -> None:
    if chosen.setdefault(name, text) != text:
        raise ValueError(f"two different observables are called {name}")


def _named(given: object, folder: Path) -> Iterable[tuple[str, Any, str]]:
    """Yield each name with its density, or None if it is built in, and the file that it is from."""
    source = ""
    if isinstance(given, str | Path) and str(given).lower().endswith(".py"):
        from nsptgen.codegen.physics import user_terms  # It imports SymPy.

        source = f"{folder / given}: "
        given = user_terms.read_observables(folder / given)
    if isinstance(given, Mapping):
        for name, density in given.items():
            if isinstance(density, str) and not density and _spelt(str(name)) in OBSERVABLES:
                yield str(name), None, source
            else:
                yield _checked_name(name, source), "None" if density is None else density, source
    elif isinstance(given, str) and _spelt(given) in OBSERVABLES:
        yield given, None, source
    elif isinstance(given, list | tuple | set | frozenset):
        for each in given:
            yield from _named(each if not isinstance(each, list | tuple) else str(each), folder)
    elif given is not None:
        raise ValueError(
            f"an observable must be {usage()}, a .py file or, in Python, "
            f'{{"name": expression}}, not {given!r:.200}'
        )


def usage() -> str:
    """Return the list of the built-in observables, for a message."""
    return ", ".join(name + "=T1,T2,…" * bool(each.spelt) for name, each in OBSERVABLES.items())


def _spelt(name: str) -> str:
    """Return the name of the built-in observable that this may be, without any arguments."""
    return re.sub(r"[\s_]+", "-", name.partition("=")[0].strip().lower())


def _checked_name(name: object, source: str) -> str:
    if not (isinstance(name, str) and name.isprintable() and 0 < len(name.strip()) <= MAX_NAME):
        raise ValueError(
            f"{source}an observable's name must be 1 to {MAX_NAME} printable characters, "
            f"not {name!r:.100}"
        )
    if "=" not in name and _spelt(name) in _RESERVED:
        raise ValueError(f"{source}{name} is a built-in observable: choose another name")
    return name.strip()
