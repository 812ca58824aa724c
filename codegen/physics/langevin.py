"""The programs of a Langevin simulation, from a model, its action and the integrators."""

import sympy
from nsptgen.codegen.physics import terms
from nsptgen.codegen.physics.action import Action
from nsptgen.codegen.physics.group import Group
from nsptgen.codegen.physics.integrators import INTEGRATORS, Integrator
from nsptgen.codegen.physics.manifold import Manifold
from nsptgen.codegen.physics.model import Model
from nsptgen.codegen.physics.sphere import Sphere
from nsptgen.codegen.physics.step import Step
from nsptgen.codegen.physics.targets import UnitVectors
from nsptgen.codegen.program.operations import Field, HermitianPart, type_of
from nsptgen.codegen.program.sweeps import Program, Sweep, assign, norm
from nsptgen.codegen.program.types import Type

_REAL = Type("scalar", hermitian=True)


def manifold_of(model: Model, action: Action) -> Manifold:
    if isinstance(model.target, UnitVectors):
        return Sphere(model, model.target, action)
    return Group(model, action)


def langevin_program(manifold: Manifold) -> Program:
    """Each procedure that measures leaves its result in the field of its own name."""
    common = {
        "energy": measure("energy", manifold.energy),
        "unitarity": [norm(Field("unitarity", _REAL), manifold.defect)],
        "magnetisation": manifold.magnetisation(),
        "remove_zero_mode": manifold.remove_zero_mode(),
        "reunitarise": manifold.reunitarise(),
        "fix_determinant": manifold.fix_determinant(),
    }
    procedures: dict[str, list[Sweep]] = {}
    for name in INTEGRATORS:
        try:
            if name in common:
                raise ValueError("another procedure has this name")
            procedures[name] = _integrate(manifold, INTEGRATORS[name])
        except (ValueError, TypeError, AttributeError, NameError) as error:
            raise ValueError(f"{name}: {error}") from error
    return Program(procedures | common)


def observable_program(manifold: Manifold, pattern: str) -> Program:
    """It reads the field of the Langevin program, which stays as it is without the observable."""
    density = sympy.Add(
        *(
            sympy.Rational(weight)
            * sympy.Mul(*(manifold.trace(terms.alternating(x, 1)) for x in traces))
            for weight, traces in terms.parsed(pattern) or ()
        )
    )
    return Program({"observable": measure("observable", density)})


def _integrate(manifold: Manifold, integrator: Integrator) -> list[Sweep]:
    """The first sweep also adds the energy and its control variate to their sums at each site."""
    step = Step(manifold, manifold.averaged_noise if integrator.averaged_noise else manifold.noise)
    sweeps = step.sweeps(integrator.update(step))
    sweeps[-1:] = manifold.finished(sweeps[-1], integrator.averaged_noise)
    added = {"energy_sum": manifold.symmetric_energy, "control_sum": manifold.control}
    sums = {Field(name, _REAL): Field(name, _REAL) + term for name, term in added.items()}
    first, *rest = sweeps
    return [assign(dict(zip(first.targets, first.values, strict=True)) | sums), *rest]


def measure(name: str, density: sympy.Expr) -> list[Sweep]:
    """The sweep that puts the real part of a density into the field of this name."""
    real = density if type_of(density).hermitian else HermitianPart(density)
    return [assign({Field(name, type_of(real)): real})]
