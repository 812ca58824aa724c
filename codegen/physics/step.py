"""The symbols in which an integrator is written, and the sweeps that it comes to."""

import sympy
from nsptgen.codegen.physics.manifold import Manifold
from nsptgen.codegen.program.operations import Field, eps, g, type_of
from nsptgen.codegen.program.sweeps import Sweep, assign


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
        The constants of `manifold.Curvature`.
    sqrt, Rational
        SymPy's, for exact coefficients. Floats serve too.
    """

    eps, g = eps, g
    sqrt, Rational = staticmethod(sympy.sqrt), sympy.Rational

    def __init__(self, manifold: Manifold, noise: sympy.Expr) -> None:
        self._manifold, self.U, self.kick = manifold, manifold.U, sympy.sqrt(eps) * noise
        self.ricci, self.force_transport, self.noise_transport = manifold.curvature
        self._stages: dict[Field, sympy.Expr] = {}
        self._forces: dict[Field, sympy.Expr] = {}

    def force(self, U: Field) -> Field:
        """F on the field at the start of the step, or on the result of a stage."""
        self._require_field(U, "force")
        value = self._manifold.force(U)
        name = Field(f"F[{U}]", type_of(value), "temporary")
        self._forces[name] = value
        return name

    def rotate(self, H: sympy.Expr, U: Field) -> Field:
        """One stage: exp(iH) U for a matrix. H sums forces and kicks with real coefficients."""
        self._require_field(U, "rotate")
        elsewhere = [force for force in self._forces if force.name != f"F[{U}]"]
        if self.U != U or sympy.sympify(H).has(*elsewhere):
            H = self._manifold.carried(H, U)
        value = self._manifold.rotate(H, U)
        stage = Field(f"{self.U}{len(self._stages) + 1}", type_of(value), "temporary")
        self._stages[stage] = value
        return stage

    def sweeps(self, result: Field) -> list[Sweep]:
        """One for each stage. A force is stored only if a later stage needs it again."""
        if not self._stages or result != list(self._stages)[-1]:
            raise ValueError("an integrator must return the result of its last `rotate`")
        sweeps, waiting, stages = [], dict(self._forces), list(self._stages.items())
        for number, (stage, value) in enumerate(stages, start=1):
            later = sympy.Tuple(*(value for _, value in stages[number:]))
            if stage != result and not later.xreplace(waiting).has(stage):
                raise ValueError(f"the result of stage {number} is never used")
            new = {name: waiting.pop(name) for name in list(waiting) if value.has(name)}
            stored = {name: force for name, force in new.items() if later.has(name)}
            target = self.U if stage == result else stage
            sweeps.append(assign({target: value.xreplace(new), **stored}))
        return sweeps

    def _require_field(self, U: object, function: str) -> None:
        if self.U != U and U not in self._stages:
            raise ValueError(f"`{function}` takes the field U or a result of `rotate`, not {U}")
