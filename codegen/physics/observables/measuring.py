"""From what a run is asked for to its values, and the probes that measure them."""

from dataclasses import replace
from functools import lru_cache

from nsptgen.codegen.physics.observables.densities import of_densities
from nsptgen.codegen.physics.observables.registry import MAX_VALUES, OBSERVABLES, Chosen, Request
from nsptgen.codegen.physics.theory import LatticeTheory
from nsptgen.codegen.program.declaration import Observable


def each_measured(chosen: Chosen, lattice: LatticeTheory, order: int = 0) -> tuple[Observable, ...]:
    """Return one observable for each entry of the choice."""
    keys = {key: getattr(lattice, key) for key in ("N", "model", "action", "L", "boundary", "beta")}
    return _measured(chosen, Request(**keys, order=order))


def measured(chosen: Chosen, lattice: LatticeTheory) -> Observable:
    """Return every value that a run measures, and how, as one observable."""
    found = each_measured(chosen, lattice)
    values = {name: text for each in found for name, text in each.values.items()}
    return Observable(values, tuple(probe for each in found for probe in each.probes))


@lru_cache(maxsize=256)
def _measured(chosen: Chosen, run: Request) -> tuple[Observable, ...]:
    found, names, needed = [], set[str](), 0
    for asked, text in chosen:
        name, _, arguments = asked.partition("=")
        if not text and name not in OBSERVABLES:
            raise ValueError(f"this nsptgen does not have the observable {asked:.40}: upgrade it")
        given = (
            {asked: text} if text else OBSERVABLES[name].measure(replace(run, arguments=arguments))
        )
        own, spare = (given.values, given.spare) if isinstance(given, Observable) else (given, ())
        if (needed := needed + len(own) - len(spare)) > MAX_VALUES:
            raise ValueError(f"a run may measure {MAX_VALUES} values at most: lower Lt")
        if twice := names & set(own):
            raise ValueError(f"two different observables are called {min(twice)}")
        names |= set(own)
        found.append(given if isinstance(given, Observable) else of_densities(given, run))
    left_out = set([name for each in found for name in each.spare][MAX_VALUES - needed :])
    return tuple(
        each._replace(values={k: text for k, text in each.values.items() if k not in left_out})
        for each in found
    )
