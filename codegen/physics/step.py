"""The symbols in which an integrator is written, and the sweeps that it comes to."""

from collections.abc import Callable
from functools import cache

import sympy
from nsptgen.codegen.physics.fields.derivation import Action, Space
from nsptgen.codegen.program.operations import Field, eps, g, type_of
from nsptgen.codegen.program.sweeps import Sweep, assign

Stage = dict[Field, sympy.Expr]


def sweeps_of(update: Callable[["Step"], sympy.Expr], space: Space, action: Action) -> list[Sweep]:
    """Return one sweep for each stage of an integrator. It moves each of a site's fields alike."""

    @cache
    def forces(stage: int) -> Stage:
        """The action gives the force on all of a site's fields at once, so their steps share it."""
        found = action.force([_at_stage(U, stage) for U in space.fields])
        return dict(zip(space.fields, found, strict=True))

    steps = [Step(space, forces, U) for U in space.fields]
    stages = zip(*(step.stages(update(step)) for step in steps), strict=True)
    *earlier, last = ({U: x for part in stage for U, x in part.items()} for stage in stages)
    return [*map(assign, earlier), *space.finished(last)]


class Step:
    """An integrator calls `rotate` once for each stage, and returns the last result.

    Attributes
    ----------
    U
        The field at the start of the step.
    eps, g
        The step size, and g = β^(-1/2).
    kick
        g √ε η. All stages of a step share the noise η.
    ricci, force_transport, noise_transport
        The constants of `fields.derivation.Curvature`.
    sqrt, Rational
        SymPy's, for exact coefficients. Floats serve too.
    """

    eps, g = eps, g
    sqrt, Rational = staticmethod(sympy.sqrt), sympy.Rational

    def __init__(self, space: Space, forces: Callable[[int], Stage], U: Field) -> None:
        self._space, self._forces_at = space, forces
        self.U, self.kick = U, sympy.sqrt(eps) * space.noise(U)
        self.ricci, self.force_transport, self.noise_transport = space.curvature
        self._stages: Stage = {}
        self._forces: Stage = {}

    def force(self, U: Field) -> Field:
        """Return F on the field at the start of the step, or on the result of a stage."""
        self._require_field(U, "force")
        value = self._forces_at([self.U, *self._stages].index(U))[self.U]
        name = Field(f"F[{U}]", type_of(value), "temporary")
        self._forces[name] = value
        return name

    def rotate(self, H: sympy.Expr, U: Field) -> Field:
        """Make one stage: exp(iH) U for a matrix. H is a real sum of forces and kicks."""
        self._require_field(U, "rotate")
        elsewhere = [force for force in self._forces if force.name != f"F[{U}]"]
        if self.U != U or sympy.sympify(H).has(*elsewhere):
            H = self._space.carried(H, U)
        stage = _at_stage(self.U, len(self._stages) + 1)
        self._stages[stage] = self._space.rotate(H, U)
        type_of(self._stages[stage])  # A slip shows in the line of the integrator that made it.
        return stage

    def stages(self, result: Field) -> list[Stage]:
        """Return what each stage assigns. A force is stored only if a later stage needs it."""
        if not self._stages or result != list(self._stages)[-1]:
            raise ValueError("an integrator must return the result of its last `rotate`")
        found, waiting, stages = [], dict(self._forces), list(self._stages.items())
        for number, (stage, value) in enumerate(stages, start=1):
            later = sympy.Tuple(*(value for _, value in stages[number:]))
            read = {field.name for field in later.atoms(Field)}
            if stage != result and read.isdisjoint((stage.name, f"F[{stage}]")):
                raise ValueError(f"the result of stage {number} is never used")
            new = {name: waiting.pop(name) for name in list(waiting) if value.has(name)}
            stored = {name: force for name, force in new.items() if later.has(name)}
            found.append({self.U if stage == result else stage: value.xreplace(new), **stored})
        return found

    def _require_field(self, U: object, function: str) -> None:
        if self.U != U and U not in self._stages:
            raise ValueError(f"`{function}` takes the field U or a result of `rotate`, not {U}")


def _at_stage(U: Field, number: int) -> Field:
    return Field(f"{U}{number}", U.type, "temporary") if number else U
