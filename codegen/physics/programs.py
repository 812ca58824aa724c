"""The programs of a Langevin run, of hybrid Monte Carlo and of an observable, for any field.

`declarations.py` tells the runtime, without SymPy, what they hold.
"""

import sympy
from nsptgen.codegen.physics import terms
from nsptgen.codegen.physics.fields.derivation import Action, Monitors, Space, observed
from nsptgen.codegen.physics.fields.target import CONTROL_SUM, ENERGY, ENERGY_SUM
from nsptgen.codegen.physics.integrators import INTEGRATORS
from nsptgen.codegen.physics.step import sweeps_of
from nsptgen.codegen.program.operations import Field, eps, type_of
from nsptgen.codegen.program.sweeps import Program, Sweep, assign, measure, norm, slice_means
from nsptgen.codegen.program.types import REAL

_KEPT = (0, sympy.Rational(-17, 32), sympy.Rational(-32, 27))
_MOVED = (sympy.Rational(1, 4), sympy.Rational(8, 9), sympy.Rational(3, 4))
"""Each stage of the flow keeps a multiple of the last direction, adds its force, and moves."""


def langevin(space: Space, action: Action, monitors: Monitors, N: int, name: str) -> Program:
    """Return the program with the step of the integrator of this name."""
    target = space.model.target
    procedures = {ENERGY: measure(ENERGY, action.energy(space.fields))} | monitors.watched()
    if target.has_constraint:
        procedures["unitarity"] = [norm(Field("unitarity", REAL), monitors.defect())]
    procedures |= {"magnetisation": monitors.magnetisation()} | space.upkeep()
    try:
        if name in procedures:
            raise ValueError("another procedure has this name")
        first, *rest = sweeps_of(INTEGRATORS[name].update, space, action)
    except (ValueError, TypeError, AttributeError, NameError) as error:
        raise ValueError(f"{name}: {error}") from error
    # The first sweep also adds the energy and its control variate to their sums at each site.
    added = {ENERGY_SUM: action.energy_beside_force(space.fields), CONTROL_SUM: monitors.control()}
    sums = {Field(total, REAL): Field(total, REAL) + term for total, term in added.items()}
    rows = target.noise(N, space.dim, space.averaged_noise).rows
    noise = tuple(space.drawn(field) for row in rows for field in row.fields)
    return Program({name: [first.also(sums), *rest]} | procedures, noise)


def hybrid(space: Space, action: Action, monitors: Monitors, N: int) -> Program:
    """Return the program of hybrid Monte Carlo (Duane et al., Phys. Lett. B 195, 216).

    The momenta P are scaled such that H = ½ Σ|P|² + S. The kernel runs at g = 1, and a time t
    enters as its eps: g t in a drift and t/g in a kick. `splitting.py` gives their sequence.
    """
    target, fields, speed = space.model.target, space.fields, sympy.sqrt(space.mobility)
    normal = {U: space.unit_noise(U) for U in fields}
    P = {U: Field(f"P[{U}]", type_of(normal[U])) for U in fields}
    forces = zip(fields, action.force(fields), strict=True)
    moves = (space.geodesic(U, P[U], eps * speed) for U in fields)
    procedures = {
        "refresh": [assign({P[U]: normal[U] for U in fields})],
        "kick": [assign({P[U]: space.carried(P[U] - eps / speed * F, U) for U, F in forces})],
        "drift": [assign({field: value for move in moves for field, value in move.items()})],
        ENERGY: measure(ENERGY, action.energy_beside_force(fields)),
    }
    upkeep = {each.procedure for each in target.upkeep(N, 1, 0) if "float" in each.every}
    procedures |= {name: sweeps for name, sweeps in space.upkeep().items() if name in upkeep}
    if target.accelerates:
        along = {U: space.rotate(eps * speed * normal[U], U) for U in fields}
        procedures["drift_along"] = [assign(along)]
    if order_parameter := target.order_parameter(N, {}):
        procedures[order_parameter.procedure] = _slices(space)
    for charge in target.charges(N, space.dim):
        procedures[charge.procedure] = monitors.charge(charge.procedure, charge.axes)
    moving = target.noise(N, space.dim, False).rows[0]
    return Program(procedures, tuple(map(space.drawn, moving.fields)))


def flow(space: Space, action: Action, monitors: Monitors) -> Program:
    """Return the gradient flow of a copy of the field, in which a free mode decays at the rate ω.

    A step of the size eps is Lüscher's scheme of third order (arXiv:1006.4518, appendix C). The
    force has a sweep of its own, so that all three stages share its code.
    """
    copies = [Field(f"flowed {U}", U.type) for U in space.fields]
    forces = dict(zip(copies, action.force(copies), strict=True))
    F, Z = ({V: Field(f"{x}[{V}]", type_of(forces[V]), "temporary") for V in copies} for x in "FZ")
    step = []
    for stage, (kept, moved) in enumerate(zip(_KEPT, _MOVED, strict=True), start=1):
        directions = {V: kept * Z[V] + F[V] for V in copies}
        values = {V: space.pushed(-moved * eps / space.rate * directions[V], V) for V in copies}
        if stage < len(_MOVED):
            values |= {Z[V]: directions[V] for V in copies}
        else:
            values = {V: space.settled(value) for V, value in values.items()}
        step += [assign({F[V]: forces[V] for V in copies}), assign(values)]
    densities = {ENERGY: action.energy(copies)} | monitors.flowed(copies)
    procedures = {"copy": [assign(dict(zip(copies, space.fields, strict=True)))], "flow": step}
    return Program(procedures | {name: observed(name, x) for name, x in densities.items()})


def _slices(space: Space) -> list[Sweep]:
    return [slice_means(f"X{i}", value) for i, value in enumerate(space.components())]


def observable(space: Space, monitors: Monitors, text: str) -> Program:
    """Return the program of this name, or the one that measures the sum with this text."""
    if text == "slices":
        return Program({"slices": _slices(space)})
    if not (parsed := terms.parsed(text)):
        return monitors.programs()[text]
    notation = space.model.target.notation
    density = sympy.Add(
        *(
            sympy.Rational(weight)
            * sympy.Mul(*(space.product(notation.word(x, space.dim), space.fields) for x in words))
            for weight, words, _ in parsed
        )
    )
    return Program({"observable": observed("observable", density)})
