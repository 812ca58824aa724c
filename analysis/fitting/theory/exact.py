"""What codegen/physics/known states about the families and ensembles of the analysis."""

from nsptgen.analysis.data.ensemble import Ensemble, Family
from nsptgen.analysis.data.formulas import DERIVED_TEXT
from nsptgen.analysis.data.observables import Definition, distances
from nsptgen.codegen.physics.known import known
from nsptgen.codegen.physics.known.observables import built_in_orders
from nsptgen.codegen.physics.model import Known


def infinite_volume(family: Family) -> dict[int, Known]:
    """Return the E_n that a fit may rely on, by n. The boundary does not matter."""
    return known(family).reliable


def in_infinite_volume(ensemble: Ensemble, definition: Definition | None) -> dict[int, Known]:
    """Return the known coefficients of an observable by n, or without one those of the energy."""
    if definition is None:
        return known(ensemble).in_infinite_volume()
    distance = distances(ensemble).get(definition)
    return known(ensemble).two_point_limit(distance) if distance else {}


def finite_volume(ensemble: Ensemble) -> dict[int, Known]:
    """Return the known E_n(L) by n."""
    return known(ensemble).on_lattice(ensemble, ensemble.order // 2)


def on_lattice(ensemble: Ensemble, definition: Definition | None) -> dict[int, Known]:
    """Return the known coefficients of an observable by n, or without one those of the energy."""
    if definition is None:
        return finite_volume(ensemble)
    if distance := distances(ensemble).get(definition):
        return two_point(ensemble, distance)
    is_own = definition.is_density or definition.text.startswith(DERIVED_TEXT)
    return {} if is_own else built_in_orders(ensemble, definition.name)


def two_point(ensemble: Ensemble, distance: int) -> dict[int, Known]:
    """Return the known coefficients of G(r) along t by n."""
    return known(ensemble).two_point(ensemble, distance)


def beta_function(family: Family) -> tuple[float, ...]:
    """Return β0, β1 and any further terms. They are zero if the coupling does not run."""
    return tuple(term.value for term in known(family).beta_function)
