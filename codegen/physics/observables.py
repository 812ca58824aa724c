"""What a run measures beside the energy: lattice means of real, invariant densities.

A built-in observable is a function here. It gives densities by name, each as the text of a sum or
as a SymPy expression in the symbols of an action. Text needs no SymPy, which is slow to import.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from fractions import Fraction
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

from nsptgen.codegen.physics import terms
from nsptgen.codegen.physics.model import Model
from nsptgen.codegen.physics.terms import MAX_FACTORS, MAX_TERMS, Offset, Term, Word

MAX_OWN, MAX_VALUES = 20, 1000
"""Observables of a user's own, and all values that a run measures."""
MAX_NAME = 40

Densities = Callable[[Model, int, tuple[int, ...]], Mapping[str, Any]]
Chosen = tuple[tuple[str, str], ...]
"""What a run is asked for, by name: a density as text, or no text for a built-in observable."""

OBSERVABLES: dict[str, Densities] = {}


def observable(densities: Densities) -> Densities:
    """Make a function of the model, N and L an observable, under its own name with hyphens."""
    OBSERVABLES[densities.__name__.replace("_", "-").lower()] = densities
    return densities


@observable
def two_point(model: Model, N: int, L: tuple[int, ...]) -> dict[str, str]:
    """G(r) along t: one minus the energy of a link, for two sites r apart."""
    distances = range(1, min(L[0] // 2, MAX_VALUES + 1) + 1)
    return {f"G({r})": f"+1/{model.target.norm(N)} ReTr(U(0) Udagger({r}))" for r in distances}


class Density(NamedTuple):
    pattern: str
    """Its text with the offsets numbered from (1) on, so that all G(r) share one kernel."""
    offsets: tuple[Offset, ...]


def resolve(given: object, N: int, dim: int, folder: Path = Path()) -> Chosen:
    """From a built-in name, a Python file, expressions by name, or a list of these."""
    chosen: dict[str, str] = {}
    for name, density, source in _named(given, folder):
        try:
            text = "" if density is None else terms.written(_canonical(density, N, dim))
        except ValueError as error:
            raise ValueError(f"{source}the observable {name}: {error}") from None
        if chosen.setdefault(name, text) != text:
            raise ValueError(f"two different observables are called {name}")
        if sum(map(bool, chosen.values())) > MAX_OWN:
            raise ValueError(f"a run may measure {MAX_OWN} observables of your own at most")
    return tuple(sorted(chosen.items()))


def tidied(chosen: Chosen, model: str, N: int, dim: int) -> Chosen:
    """Return the same observables without the round-off in their weights."""

    def tidy(text: str) -> str:
        sum_ = _canonical(text, N, dim)
        return terms.written({words: terms.tidy_weight(w) for words, w in sum_.items()})

    return tuple((name, text and tidy(text)) for name, text in chosen)


@lru_cache(maxsize=256)
def densities(chosen: Chosen, model: Model, N: int, L: tuple[int, ...]) -> dict[str, Density]:
    """Every value that a run measures, by name."""
    found: dict[str, Density] = {}
    for asked, text in chosen:
        if not text and asked not in OBSERVABLES:
            raise ValueError(f"this nsptgen does not have the observable {asked:.40}: upgrade it")
        named = {asked: text} if text else OBSERVABLES[asked](model, N, L)
        if len(found) + len(named) > MAX_VALUES:
            raise ValueError(f"a run may measure {MAX_VALUES} values at most: lower Lt")
        for name, density in named.items():
            if name in found:
                raise ValueError(f"two different observables are called {name}")
            found[name] = _numbered(_canonical(density, N, len(L)))
    return found


def _named(given: object, folder: Path) -> Iterable[tuple[str, Any, str]]:
    """Each name with its density, or None if it is built in, and the file that it is from."""
    source = ""
    if isinstance(given, str | Path) and str(given).lower().endswith(".py"):
        from nsptgen.codegen.physics import user_terms  # It imports SymPy.

        source = f"{folder / given}: "
        given = user_terms.read_observables(folder / given)
    if isinstance(given, Mapping):
        for name, density in given.items():
            if isinstance(density, str) and not density and name in OBSERVABLES:
                yield name, None, source
            else:
                yield _checked_name(name, source), "None" if density is None else density, source
    elif isinstance(given, str) and (name := _spelt(given)) in OBSERVABLES:
        yield name, None, source
    elif isinstance(given, list | tuple | set | frozenset):
        for each in given:
            yield from _named(each if not isinstance(each, list | tuple) else str(each), folder)
    elif given is not None:
        raise ValueError(
            f"an observable must be {', '.join(OBSERVABLES)}, a .py file or, in Python, "
            f'{{"name": expression}}, not {given!r:.200}'
        )


def _spelt(name: str) -> str:
    return re.sub(r"[\s_]+", "-", name.strip().lower())


def _checked_name(name: object, source: str) -> str:
    if not (isinstance(name, str) and name.isprintable() and 0 < len(name.strip()) <= MAX_NAME):
        raise ValueError(
            f"{source}an observable's name must be 1 to {MAX_NAME} printable characters, "
            f"not {name!r:.100}"
        )
    if _spelt(name) in OBSERVABLES:
        raise ValueError(f"{source}{name} is a built-in observable: choose another name")
    return name.strip()


def _canonical(density: object, N: int, dim: int) -> dict[tuple[Word, ...], Fraction]:
    given: Iterable[Term] | None
    if isinstance(density, str):
        if not (given := terms.parsed(density)):
            raise ValueError(f"it must be a SymPy expression in ReTr, not {density!r:.100}")
    else:
        from nsptgen.codegen.physics import user_terms  # It imports SymPy.

        given = user_terms.of_observable(density, N)
    total: dict[tuple[Word, ...], Fraction] = defaultdict(Fraction)
    for weight, traces in given:
        words = tuple(sorted(terms.alternating(factors, dim) for factors in traces))
        if sum(map(len, words)) > MAX_FACTORS:
            raise ValueError(f"a term may have {MAX_FACTORS} factors U and U† at most")
        if any(abs(n) >= 10**9 for word in words for offset in word for n in offset):
            raise ValueError("an offset may have 9 digits at most")
        total[words] += weight
    kept = {k: terms.checked_weight(w, "an observable") for k, w in sorted(total.items()) if w}
    if not any(kept) or len(kept) > MAX_TERMS:
        raise ValueError(f"it must hold the field, and have {MAX_TERMS} terms at most")
    return kept


def _numbered(sum_: dict[tuple[Word, ...], Fraction]) -> Density:
    offsets = sorted({at for words in sum_ for word in words for at in word if any(at)})

    def number(word: Word) -> Word:
        return tuple((offsets.index(at) + 1 if any(at) else 0,) for at in word)

    pattern = {tuple(map(number, words)): weight for words, weight in sum_.items()}
    return Density(terms.written(pattern), tuple(offsets))
