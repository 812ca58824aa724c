"""The derived expressions as text, for `--show`."""

import sympy
from nsptgen.codegen.physics import taylor
from nsptgen.codegen.physics.action import from_text
from nsptgen.codegen.physics.derive import derive
from nsptgen.codegen.physics.fields import Field
from nsptgen.codegen.physics.integrators import INTEGRATORS
from nsptgen.codegen.physics.running import volume_polynomial
from nsptgen.codegen.physics.taylor import x
from nsptgen.codegen.series.functions import cheapest_exponential
from nsptgen.codegen.spec import KernelSpec

_SHOWN_F = 4


def derivation(spec: KernelSpec) -> str:
    physics = derive(from_text(spec.action).products)
    dispersion = from_text(spec.action).dispersion
    schedule = (cheapest_exponential(spec.N, spec.order).__doc__ or "").splitlines()[0]
    lines = [
        "action",
        f"  S = -2βN Σ_x Re tr [{from_text(spec.action).products}]",
        f"  ω(p) = {dispersion.omega}",
        f"  κ = {dispersion.stiffness},  eps < {2 / (spec.N * dispersion.highest):.6g}",
        "force",
        "  F = traceless part of K + K†",
        f"  K = {physics.half_force}",
        f"  stencil: {sorted({field.offset for field in physics.half_force.atoms(Field)})}",
        "energy",
        f"  E = {physics.energy_offset} + Re tr [{physics.energy_product}]",
    ]
    for name, stages in INTEGRATORS.items():
        lines.append(f"{name} update")
        for number, exponent in enumerate(stages):
            result = "U " if number == len(stages) - 1 else "U'"
            force = "F(U')" if number else "F(U)"
            lines.append(f"  {result} ← exp(iH) U,  H = {exponent},  F = {force}")
    lines += [
        f"truncated exp and log, through x**{spec.order}",
        *(f"  {f} = {_truncated(f, spec.order)}" for f in (sympy.exp(x), sympy.log(1 + x))),
        f"  schedule: {schedule}",
        f"finite volume (the generated module goes up to F_{spec.order // 2})",
        *(
            f"  F_{n} = {volume_polynomial(n)}"
            for n in range(1, min(spec.order // 2, _SHOWN_F) + 1)
        ),
    ]
    return "\n".join(lines)


def _truncated(function: sympy.Expr, degree: int) -> str:
    terms = [str(c * x**n) for n, c in enumerate(taylor.coefficients(function, degree)) if c]
    shown = terms if len(terms) <= 7 else [*terms[:5], "…", terms[-1]]
    return " + ".join(shown).replace("+ -", "- ")
