"""The program and the derived expressions as text, for `--show`."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

import sympy
from nsptgen.codegen import driver
from nsptgen.codegen.backends import taylor
from nsptgen.codegen.backends.series.functions import cheapest_exponential
from nsptgen.codegen.physics.action import from_text
from nsptgen.codegen.physics.models import MODELS
from nsptgen.codegen.physics.running import volume_polynomial
from nsptgen.codegen.program.operations import Analytic, ExpI, type_of, x
from nsptgen.codegen.program.printing import listing
from nsptgen.codegen.program.sweeps import Program, Sweep
from nsptgen.codegen.spec import KernelSpec, contour_points

_SHOWN_F = 4


def derivation(specs: Sequence[KernelSpec], order: int) -> str:
    """The specifications differ in their integrator and back end. Each gives operation counts."""
    first, rank = specs[0], sympy.Symbol("N")
    N, model = first.N, MODELS[first.model]
    action = from_text(first.action, first.model, first.dim)
    # Only the upper half of the circle is simulated.
    copies = {"series": 1, "contour": contour_points(order) // 2}
    counts: dict[Sweep, dict[str, int]] = defaultdict(dict)
    procedures: dict[str, Iterable[Sweep]] = {}
    for spec in reversed(specs):
        backend = driver.lower(driver.derive(spec), spec)
        procedures = {spec.integrator: ()} | procedures | dict(backend.program.procedures)
        for sweep in backend.routines:
            counts[sweep] = {spec.engine: copies[spec.engine] * backend.flops(sweep)} | counts[
                sweep
            ]
    program = Program(procedures)
    costs = {
        sweep: f"flops {'in all' if sweep.uniform else 'for each site'}: "
        + ", ".join(f"{engine} {count:,}" for engine, count in each.items())
        for sweep, each in counts.items()
    }
    values = sympy.Tuple(*(value for sweep in program.sweeps for value in sweep.values))
    functions = [sympy.exp(x), *sorted({each.args[1] for each in values.atoms(Analytic)}, key=str)]
    stiffness = sympy.root(sympy.Rational(action.dispersion.determinant), first.dim)
    of_matrices = any(type_of(each).shape == "matrix" for each in values.atoms(ExpI))
    schedules = [cheapest_exponential(N, order).__doc__ or ""] if of_matrices else []
    weight = "" if model.weight(rank) == 1 else f" {model.weight(rank)}".replace("*", "")
    lines = [
        f"action of {model.title(N)}",
        f"  S = {'-' * model.target.has_constraint}β{weight} Σ_x [{action.text}]",
        f"  ω(p) = {action.dispersion}",
        f"  κ = {stiffness},  ε < {2 / (model.rate(N) * action.dispersion.highest):.6g}",
        listing(program, costs),
        "  gη' is g times the step's fresh noise less its lattice mean. It moves nothing: with the",
        "  sums over steps it only serves the averages and their control variate.",
        f"truncated functions, through x**{order}",
        *(f"  {function} = {_truncated(function, order)}" for function in functions),
        *(f"  as series: {schedule.splitlines()[0]}" for schedule in schedules),
        f"finite volume (the generated module goes up to F_{order // 2})",
        *(f"  F_{n} = {volume_polynomial(n)}" for n in range(1, min(order // 2, _SHOWN_F) + 1)),
    ]
    return "\n".join(lines)


def _truncated(function: sympy.Expr, degree: int) -> str:
    terms = [str(c * x**n) for n, c in enumerate(taylor.coefficients(function, degree)) if c]
    shown = terms if len(terms) <= 7 else [*terms[:5], "…"]
    return " + ".join(shown).replace("+ -", "- ")
