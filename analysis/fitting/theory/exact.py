"""What codegen/physics/known states about the families and ensembles of the analysis."""

from nsptgen.analysis.data.ensemble import Ensemble, Family
from nsptgen.analysis.data.observables import Definition, distances
from nsptgen.codegen.physics import theory
from nsptgen.codegen.physics.known import known
from nsptgen.codegen.physics.known.general import Knowledge
from nsptgen.codegen.physics.model import Known as Known


def knowledge(x: Family | Ensemble) -> Knowledge:
    return known(theory.Theory(N=x.N, model=x.model, dim=x.dim, action=x.action))


def _lattice(x: Family | Ensemble, L: tuple[int, ...]) -> theory.LatticeTheory:
    return theory.on_lattice(knowledge(x).theory, L, x.boundary)


def infinite_volume(family: Family) -> dict[int, Known]:
    """Return the E_n that a fit may rely on, by n. The boundary does not matter."""
    return {n: E for n, E in knowledge(family).in_infinite_volume().items() if not E.source}


def finite_volume(ensemble: Ensemble) -> dict[int, Known]:
    """Return the known E_n(L) by n."""
    return knowledge(ensemble).on_lattice(_lattice(ensemble, ensemble.L), ensemble.order // 2)


def on_lattice(ensemble: Ensemble, definition: Definition | None) -> dict[int, Known]:
    """Return the known coefficients of an observable by n, or without one those of the energy."""
    if definition is None:
        return finite_volume(ensemble)
    distance = distances(ensemble).get(definition)
    return two_point(ensemble, distance) if distance else {}


def two_point(ensemble: Ensemble, distance: int) -> dict[int, Known]:
    """Return the known coefficients of G(r) along t by n."""
    return knowledge(ensemble).two_point(_lattice(ensemble, ensemble.L), distance)


def amplitudes(family: Family, c_1: float = 0.0) -> dict[int, float]:
    """Return the known f_k of the volume ansatz by k."""
    f = knowledge(family).amplitudes(_lattice(family, family.aspect))
    return {k: value - c_1 * f.get(k - 1, 0) for k, value in f.items()}


def second_order_remainder(family: Family, L: int) -> float:
    """Return what E_2(L) holds beyond its leading power of 1/L, or zero if that is not known."""
    lattice = _lattice(family, tuple(L * n // family.aspect[0] for n in family.aspect))
    return knowledge(family).beyond_the_ansatz(lattice).get(2, 0.0)


def beta_function(family: Family) -> tuple[float, ...]:
    """Return β0, β1 and any further terms. They are zero if the coupling does not run."""
    return tuple(term.value for term in knowledge(family).beta_function)
