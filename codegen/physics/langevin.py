"""The whole program of a Langevin simulation, from a model, the integrators and the observables."""

import sympy
from nsptgen.codegen.physics.integrators import INTEGRATORS
from nsptgen.codegen.physics.model import Model
from nsptgen.codegen.physics.observables import OBSERVABLES
from nsptgen.codegen.physics.step import Step
from nsptgen.codegen.physics.symbols import on_field, require_invariant
from nsptgen.codegen.program.operations import Field, type_of
from nsptgen.codegen.program.sweeps import Program, Sweep, assign, norm
from nsptgen.codegen.program.types import Type

_REAL = Type("scalar", hermitian=True)


def langevin_program(model: Model) -> Program:
    """Each procedure that measures leaves its result in the field of its own name."""
    common = {
        "unitarity": [norm(Field("unitarity", _REAL), model.defect)],
        "magnetisation": model.magnetisation(),
        "remove_zero_mode": model.remove_zero_mode(),
        "reunitarise": model.reunitarise(),
        "fix_determinant": model.fix_determinant(),
    }
    procedures: dict[str, list[Sweep]] = {}
    for names, sweeps_of in ((INTEGRATORS, _integrate), (OBSERVABLES, _measure)):
        for name in names:
            try:
                if name in procedures or name in common:
                    raise ValueError("another procedure has this name")
                procedures[name] = sweeps_of(model, name)
            except (ValueError, TypeError, AttributeError, NameError) as error:
                raise ValueError(f"{name}: {error}") from error
    return Program(procedures | common)


def _integrate(model: Model, name: str) -> list[Sweep]:
    """The first sweep also adds the energy and its control variate to their sums at each site."""
    step = Step(model)
    first, *rest = step.sweeps(INTEGRATORS[name].update(step))
    terms = {"energy_sum": on_field(model.symmetric_energy, model.U), "control_sum": model.control}
    sums = {Field(name, _REAL): Field(name, _REAL) + term for name, term in terms.items()}
    return [assign(dict(zip(first.targets, first.values, strict=True)) | sums), *rest]


def _measure(model: Model, name: str) -> list[Sweep]:
    if not isinstance(written := OBSERVABLES[name](model), sympy.Expr):
        raise ValueError(f"an observable must return a SymPy expression, not {written!r}")
    require_invariant(written)
    density = on_field(written, model.U)
    if (kind := type_of(density)).shape != "scalar" or not kind.hermitian:
        raise ValueError(f"an observable must be a real scalar, not a {kind}")
    return [assign({Field(name, kind): density})]
