"""What the series kernel does at one site, as programs written from the derived expressions.

A routine reads the field `here` and at its neighbours, and the field `base` at the site alone.
It writes `out`, which may be `base`.
"""

import sympy
from nsptgen.codegen.physics import integrators
from nsptgen.codegen.physics.derive import Physics
from nsptgen.codegen.physics.fields import Field, U, Udagger
from nsptgen.codegen.physics.fields import N as rank
from nsptgen.codegen.physics.taylor import x
from nsptgen.codegen.program import Buffer, Operation, Program, Stencil
from nsptgen.codegen.series.functions import cheapest_exponential, exp_i_taylor, function_of
from nsptgen.codegen.series.matrices import Complex, Hermitian
from nsptgen.codegen.series.real import Real


class Site:
    """Writes the program of one routine."""

    def __init__(self, N: int, order: int, stencils: list[Stencil]) -> None:
        self.program = Program(N, order)
        self.stencils = stencils
        self.here = self.field("here")
        self.exp_i = cheapest_exponential(N, order)

    def field(self, address: str) -> Complex:
        planes = (Buffer("matrix", 1, address, offset) for offset in (0, self.program.N**2))
        return self._matrix(sympy.S.One, *planes)

    def _matrix(self, constant: sympy.Expr, re: Buffer, im: Buffer) -> Complex:
        program = self.program
        return Complex(Real(program, constant) + Real.of(program, re), Real.of(program, im))

    def evaluate(self, expression: sympy.Expr) -> Complex:
        """The value of a polynomial in the fields."""
        factor, rest = expression.subs(rank, self.program.N).as_independent(Field, as_Add=False)
        if rest == 1:
            return Complex(Real(self.program, sympy.S.One), Real(self.program)) * factor
        if rest.is_Mul:
            return self.evaluate(rest.args[0]) @ self.evaluate(sympy.Mul(*rest.args[1:])) * factor
        terms = [term.as_independent(Field, as_Add=False) for term in sympy.Add.make_args(rest)]
        parts = [self.evaluate(c * term) for c, term in terms if not isinstance(term, Field)]
        for kind in (U, Udagger):
            if weights := {term.offset: c for c, term in terms if isinstance(term, kind)}:
                total = self._neighbour_sum(weights)
                parts.append(total.dagger if kind is Udagger else total)
        return sum(parts[1:], parts[0]) * factor

    def _neighbour_sum(self, weights: dict[tuple[int, int], sympy.Expr]) -> Complex:
        if set(weights) == {(0, 0)}:
            return self.here * weights[0, 0]
        stencil = tuple((t, s, float(weight)) for (t, s), weight in sorted(weights.items()))
        if stencil not in self.stencils:
            self.stencils.append(stencil)
        planes = [Buffer("matrix", 1), Buffer("matrix", 1)]
        index = self.stencils.index(stencil)
        self.program.operations.append(Operation("gather", planes, constants=[index]))
        return self._matrix(sum(weights.values()), *planes)

    def output(self, *parts: Real) -> Program:
        # `out` may be `base`, so a part may read from there only the entries that it replaces.
        offset = 0
        for part in parts:
            for view in part.terms:
                if view.buffer.address == "base":
                    assert view.buffer.offset == offset and view[1:] == (False, 0)
            out = Buffer(part.shape, 1, "out", offset, slack=0)
            part.write(out)
            offset += self.program.size(out)
        return self.program.finish()

    def output_field(self, value: Complex) -> Program:
        return self.output(value.re, value.im)


def langevin_stage(site: Site, physics: Physics, exponent: sympy.Expr) -> Program:
    """exp(iH) base, with the force of `here` in H."""
    force = (site.evaluate(physics.half_force).hermitian_part() * 2).traceless().packed
    noise = Real.of(site.program, Buffer("noise", 0, "noise"))
    H = Real(site.program)
    for coefficient, power, matrix in integrators.stage_terms(exponent.subs(rank, site.program.N)):
        H += (force if matrix == integrators.F else noise).shifted(power) * coefficient
    return site.output_field(site.exp_i(Hermitian(H)) @ site.field("base"))


def energy(site: Site, physics: Physics) -> Program:
    total = Real(site.program, physics.energy_offset)
    for term in sympy.Add.make_args(physics.energy_product):
        scalars, (head, *tail) = term.args_cnc()
        left = site.evaluate(sympy.Mul(*scalars, head))
        total += left.real_trace_with(site.evaluate(sympy.Mul(*tail)))
    assert total.constant == 0
    return site.output(total)


def unitarity(site: Site) -> Program:
    """The squared Frobenius norm of each order of U U† - 1."""
    defect = (site.here @ site.here.dagger).hermitian_part().packed
    return site.output(defect.apply("squared_norm", "scalar"))


def unitarise(site: Site) -> Program:
    """Project onto SU(N): exp(-½ log U U†) U, divided by the N-th root of its determinant.

    This removes the Hermitian part and the trace of log U, as the paper does. It never forms log U
    itself, whose Taylor sum loses all digits to cancellation at high order.
    """
    base = site.field("base")
    defect = Hermitian((base @ base.dagger).hermitian_part().packed.varying)
    log = function_of(sympy.log(1 + x), defect)
    W = (function_of(sympy.exp(-x / 2), log).complex() @ base).stored()
    # g d/dg log det W = tr (W† g dW/dg), as W is unitary.
    slope = Complex(*(part.apply("order_power", "matrix", 1) for part in (W.re, W.im)))
    phase = (W.dagger * -sympy.I).real_trace_with(slope).apply("order_power", "scalar", -1)
    root = exp_i_taylor(Hermitian(phase * sympy.Rational(-1, site.program.N)))
    return site.output_field(root @ W)


def zero_mode_rotation(site: Site) -> Program:
    """exp(-m), where m is the traceless part of (M - M†)/2 and `here` is the mean field M."""
    return site.output_field(site.exp_i((site.here * sympy.I).hermitian_part().traceless()))


def rotate(site: Site) -> Program:
    """Multiply from the right by the one matrix `common`."""
    return site.output_field(site.field("base") @ site.field("common"))


def all_routines(physics: Physics, N: int, order: int) -> tuple[dict[str, Program], list[Stencil]]:
    """Every routine of a kernel by name, and the neighbour sums that they use."""
    stencils: list[Stencil] = []
    routines = {
        f"{name}_stage{number}": langevin_stage(Site(N, order, stencils), physics, exponent)
        for name, stages in integrators.INTEGRATORS.items()
        for number, exponent in enumerate(stages)
    }
    routines["energy"] = energy(Site(N, order, stencils), physics)
    for routine in (unitarity, unitarise, zero_mode_rotation, rotate):
        routines[routine.__name__] = routine(Site(N, order, stencils))
    return routines, stencils
