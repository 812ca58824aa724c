"""What a run measures beside the energy: lattice means of real, invariant densities.

A built-in observable is a function here. It gives densities by name, each as the text of a sum or
as a SymPy expression in the symbols of an action. Text needs no SymPy, which is slow to import.
"""

import itertools
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from fractions import Fraction
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

from nsptgen.codegen.physics import terms
from nsptgen.codegen.physics.fields.links.notation import Loops
from nsptgen.codegen.physics.fields.notation import Notation
from nsptgen.codegen.physics.lattice import hop
from nsptgen.codegen.physics.model import Model
from nsptgen.codegen.physics.models import MODELS
from nsptgen.codegen.physics.terms import Term, Word
from nsptgen.codegen.physics.theory import LatticeTheory, on_lattice
from nsptgen.codegen.program.declaration import Probe

MAX_OWN, MAX_VALUES = 20, 1000
"""Observables of a user's own, and all values that a run measures."""
MAX_NAME = 40


class Measured(NamedTuple):
    """Some values, and the calls that measure them."""

    values: dict[str, str]
    """The definition of each, in its one spelling, by name."""
    probes: tuple[Probe, ...]


Densities = Callable[[Model, int, tuple[int, ...]], Mapping[str, Any] | Measured]
Chosen = tuple[tuple[str, str], ...]
"""What a run is asked for, by name: a density as text, or no text for a built-in observable."""
Sum = dict[tuple[Word, ...], Fraction]

OBSERVABLES: dict[str, Densities] = {}


def observable(densities: Densities) -> Densities:
    """Make a function of the model, N and L an observable, under its own name with hyphens."""
    OBSERVABLES[densities.__name__.replace("_", "-").lower()] = densities
    return densities


@observable
def two_point(model: Model, N: int, L: tuple[int, ...]) -> dict[str, str]:
    """G(r) is the two-point function along t."""
    notation, distances = model.target.notation, range(1, min(L[0] // 2, MAX_VALUES + 1) + 1)
    return {f"G({r})": notation.correlator(r, model.target.norm(N)) for r in distances}


@observable
def wilson_loops(model: Model, N: int, L: tuple[int, ...]) -> Measured:
    """W(a,b) is Re tr/N of an a×b rectangle, averaged over the ordered pairs of axes."""
    sides, pairs = (
        range(1, min(min(L) // 2, 50) + 1),
        list(itertools.permutations(range(len(L)), 2)),
    )
    calls = []
    for a in sides:
        calls += [("lengthen" if a > 1 else "start", "", 0.0), ("widen", "", 0.0)]
        for b in sides:
            calls += [("raise", "", 0.0)] + [("rectangle", f"W({a},{b})", 1 / len(pairs))] * (
                b >= a
            )
    probes = tuple(_lines("wilson-loops", model, N, len(L), axes, calls) for axes in pairs)
    return Measured({name: "rectangle" for _, name, _ in calls if name}, probes)


@observable
def polyakov(model: Model, N: int, L: tuple[int, ...]) -> Measured:
    """P is Re tr/N of the product of the links along t."""
    calls = [("start", "", 0.0), *[("lengthen", "", 0.0)] * (L[0] - 1), ("line_trace", "P", 1.0)]
    return Measured({"P": "line along t"}, (_lines("polyakov", model, N, len(L), (0, 1), calls),))


def _lines(
    name: str,
    model: Model,
    N: int,
    dim: int,
    axes: tuple[int, ...],
    calls: list[tuple[str, str, float]],
) -> Probe:
    if not isinstance(model.target.notation, Loops):
        raise ValueError(f"{name} is a product of links, so it belongs to the model gauge")
    links = model.target.state(N, dim, False)[0].fields
    fields = tuple(zip("AB", (links[axis] for axis in axes), strict=True))
    return Probe("lines", 2, fields, tuple(hop(axis, dim) for axis in axes), tuple(calls))


def resolve(given: object, model: str, N: int, dim: int, folder: Path = Path()) -> Chosen:
    """Read a built-in name, a Python file, expressions by name, or a list of these."""
    chosen: dict[str, str] = {}
    for name, density, source in _named(given, folder):
        try:
            text = "" if density is None else _tidy_text(density, model, N, dim)
        except ValueError as error:
            raise ValueError(f"{source}the observable {name}: {error}") from None
        if chosen.setdefault(name, text) != text:
            raise ValueError(f"two different observables are called {name}")
        if sum(map(bool, chosen.values())) > MAX_OWN:
            raise ValueError(f"a run may measure {MAX_OWN} observables of your own at most")
    return tuple(sorted(chosen.items()))


def tidied(chosen: Chosen, model: str, N: int, dim: int) -> Chosen:
    """Return the same observables without the round-off in their weights."""
    return tuple((name, text and _tidy_text(text, model, N, dim)) for name, text in chosen)


def measured(chosen: Chosen, lattice: LatticeTheory) -> Measured:
    """Return every value that a run measures, and how."""
    return _measured(chosen, on_lattice(lattice, lattice.L, lattice.boundary))


@lru_cache(maxsize=256)
def _measured(chosen: Chosen, lattice: LatticeTheory) -> Measured:
    values: dict[str, str] = {}
    probes: list[Probe] = []
    for asked, text in chosen:
        if not text and asked not in OBSERVABLES:
            raise ValueError(f"this nsptgen does not have the observable {asked:.40}: upgrade it")
        found = {asked: text} if text else OBSERVABLES[asked](lattice.physics, lattice.N, lattice.L)
        if OBSERVABLES.get(asked) is polyakov and 0 in lattice.twists:
            raise ValueError(
                f"polyakov runs along t, which {lattice.boundary} twists, so it has no series "
                "about 1: twist other axes, as twist-srq does"
            )
        names = found.values if isinstance(found, Measured) else found
        if len(values) + len(names) > MAX_VALUES:
            raise ValueError(f"a run may measure {MAX_VALUES} values at most: lower Lt")
        if twice := set(values) & set(names):
            raise ValueError(f"two different observables are called {min(twice)}")
        parts = (
            [found]
            if isinstance(found, Measured)
            else (_sum(k, v, lattice) for k, v in found.items())
        )
        for part in parts:
            values |= part.values
            probes += part.probes
    return Measured(values, tuple(probes))


def _named(given: object, folder: Path) -> Iterable[tuple[str, Any, str]]:
    """Yield each name with its density, or None if it is built in, and the file that it is from."""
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


def _tidy_text(density: object, model: str, N: int, dim: int) -> str:
    notation = MODELS[model].target.notation
    return terms.written(_canonical(density, notation, N, dim, tidy=True), notation.text)


def _canonical(density: object, notation: Notation, N: int, dim: int, tidy: bool = False) -> Sum:
    given: Iterable[Term] | None
    if isinstance(density, str):
        if not (given := terms.parsed(density)):
            raise ValueError(f"it must be a SymPy expression in ReTr or phi, not {density!r:.100}")
    else:
        from nsptgen.codegen.physics import user_terms  # It imports SymPy.

        given = user_terms.of_observable(density, N)
    weights: dict[tuple[Word, ...], list[Fraction]] = defaultdict(list)
    for weight, products in given:
        words = tuple(sorted(notation.read(factors, dim) for factors in products))
        if sum(map(len, words)) > notation.max_factors:
            raise ValueError(f"a term may have {notation.max_factors} factors at most")
        if any(abs(n) >= 10**9 for word in words for offset in word for n in offset):
            raise ValueError("an offset may have 9 digits at most")
        weights[words].append(weight)
    total = {words: terms.total(each, tidy) for words, each in sorted(weights.items())}
    kept = {words: terms.checked_weight(w, "an observable") for words, w in total.items() if w}
    if not any(kept) or len(kept) > notation.max_terms:
        raise ValueError(f"it must hold the field, and have {notation.max_terms} terms at most")
    return kept


def _sum(name: str, density: object, lattice: LatticeTheory) -> Measured:
    """Number the offsets from (1) on, if the sites can move, so that all G(r) share one kernel."""
    N, dim, target = lattice.N, lattice.dim, lattice.physics.target
    sum_, calls = _canonical(density, target.notation, N, dim), (("observable", name, 1.0),)
    fields = tuple((field, field) for field in target.state(N, dim, False)[0].fields)
    if not target.notation.movable_sites:
        text = terms.written(sum_, target.notation.text)
        return Measured({name: text}, (Probe(text, dim, fields, (), calls),))
    offsets = sorted({at for words in sum_ for word in words for at in word if any(at)})

    def numbered(word: Word) -> str:
        return target.notation.text(
            tuple((offsets.index(at) + 1 if any(at) else 0,) for at in word)
        )

    def spelt(word: Word) -> str:
        return target.notation.text(tuple(at if any(at) else (0,) for at in word))

    probe = Probe(terms.written(sum_, numbered), 1, fields, tuple(offsets), calls)
    return Measured({name: terms.written(sum_, spelt)}, (probe,))
