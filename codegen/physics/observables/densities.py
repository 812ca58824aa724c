"""Observables that are the lattice mean of a polynomial in invariant products."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from fractions import Fraction
from typing import Any

from nsptgen.codegen.physics import terms
from nsptgen.codegen.physics.fields.notation import Notation
from nsptgen.codegen.physics.lattice import permuted
from nsptgen.codegen.physics.models import MODELS
from nsptgen.codegen.physics.terms import Term, Word
from nsptgen.codegen.physics.theory import LatticeTheory
from nsptgen.codegen.program.declaration import Call, Observable, Probe

Sum = dict[tuple[Word, ...], Fraction]


def own_fields(lattice: LatticeTheory) -> tuple[tuple[str, str], ...]:
    """Return the `Probe.fields` of a program that is written in the fields of the state."""
    state = lattice.physics.target.state(lattice.N, lattice.dim, False)
    return tuple((field, field) for field in state[0].fields)


def of_densities(densities: Mapping[str, Any], lattice: LatticeTheory) -> Observable:
    """Return the observable that has one value for each of these densities."""
    sums = {name: _sum(name, density, lattice) for name, density in densities.items()}
    probes = tuple(probe for _, probe in sums.values())
    images = (
        tuple(x._replace(offsets=tuple(permuted(at, axes) for at in x.offsets)) for x in probes)
        for axes in lattice.symmetries
    )
    values = {name: text for name, (text, _) in sums.items()}
    return Observable(values, probes, tuple(image for image in images if image != probes))


def tidy_text(density: object, model: str, N: int, dim: int) -> str:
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
    for weight, products, power in given:
        if power:
            raise ValueError("beta may stand in an action only: multiply the result by it instead")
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


def _sum(name: str, density: object, lattice: LatticeTheory) -> tuple[str, Probe]:
    """Return a density's definition and its probe.

    The offsets are numbered from (1) on, if the sites can move, so that all G(r) share one kernel.
    """
    N, dim, target = lattice.N, lattice.dim, lattice.physics.target
    sum_, calls = _canonical(density, target.notation, N, dim), (Call("observable", (name,)),)
    fields = own_fields(lattice)
    if not target.notation.movable_sites:
        text = terms.written(sum_, target.notation.text)
        return text, Probe(text, dim, fields, (), calls)
    offsets = sorted({at for words in sum_ for word in words for at in word if any(at)})

    def numbered(word: Word) -> str:
        return target.notation.text(
            tuple((offsets.index(at) + 1 if any(at) else 0,) for at in word)
        )

    def spelt(word: Word) -> str:
        return target.notation.text(tuple(at if any(at) else (0,) for at in word))

    probe = Probe(terms.written(sum_, numbered), 1, fields, tuple(offsets), calls)
    return terms.written(sum_, spelt), probe
