"""What the contour kernel does at one site, written from the same expressions as the series'.

A site holds U and W = U⁻¹, and W stands wherever a formula has U†. That continues every formula
analytically to complex g.
"""

import sympy
from nsptgen.codegen.contour.matrices import Matrix, new_scalar
from nsptgen.codegen.physics import integrators
from nsptgen.codegen.physics.derive import Physics
from nsptgen.codegen.physics.fields import Field, Udagger
from nsptgen.codegen.physics.fields import N as rank
from nsptgen.codegen.physics.fields import U as field
from nsptgen.codegen.program import Buffer, Operation, Program


class Site:
    """Writes the program of one routine."""

    def __init__(self, N: int) -> None:
        self.program = Program(N)
        self._fields: dict[tuple[int, int], tuple[Matrix, Matrix]] = {}

    def places(self, address: str) -> tuple[Buffer, Buffer]:
        return Buffer("matrix", 0, address), Buffer("matrix", 0, address, self.program.N**2)

    def pair(self, address: str) -> tuple[Matrix, Matrix]:
        U, W = (Matrix.of(self.program, buffer) for buffer in self.places(address))
        return U, W

    def new(self, kind: str, count: int, *arguments: Matrix) -> list[Matrix]:
        outputs = [Buffer("matrix") for _ in range(count)]
        inputs = [argument.factor()[1] for argument in arguments]
        self.program.operations.append(Operation(kind, outputs, inputs))
        return [Matrix.of(self.program, buffer) for buffer in outputs]

    def evaluate(self, expression: sympy.Expr) -> Matrix:
        """The value of a polynomial in the fields."""
        factor, rest = expression.subs(rank, self.program.N).as_independent(Field, as_Add=False)
        if isinstance(rest, Field):
            if rest.offset not in self._fields:
                constants = [len(self._fields), *rest.offset]
                self.program.operations.append(Operation("neighbour", [], constants=constants))
                self._fields[rest.offset] = self.pair(f"neighbours[{constants[0]}]")
            return self._fields[rest.offset][isinstance(rest, Udagger)] * factor
        if rest == 1:
            return Matrix(self.program).one * factor
        if rest.is_Mul:
            return self.evaluate(rest.args[0]) @ self.evaluate(sympy.Mul(*rest.args[1:])) * factor
        assert rest.is_Add
        return sum(map(self.evaluate, rest.args), Matrix(self.program)) * factor

    def output(self, *values: Matrix) -> Program:
        for value, place in zip(values, self.places("out"), strict=False):
            value.write(place)
        return self.program.allocate()


def langevin_stage(site: Site, physics: Physics, exponent: sympy.Expr) -> Program:
    """exp(iH) base, and its inverse."""
    force = site.evaluate(physics.half_force) + site.evaluate(sympy.adjoint(physics.half_force))
    (noise,) = site.new("noise", 1)
    X = Matrix(site.program)
    for coefficient, power, matrix in integrators.stage_terms(exponent.subs(rank, site.program.N)):
        factor = sympy.I * coefficient * integrators.g**power
        X += (force if matrix == integrators.F else noise) * factor
    plus, minus = site.new("exponential", 2, X.traceless())
    U, W = site.pair("base")
    return site.output(U + plus @ U, W + W @ minus)


def energy(site: Site, physics: Physics) -> Program:
    """With Re tr X = (tr X + tr X†)/2."""
    total = physics.energy_offset
    for term in sympy.Add.make_args(physics.energy_product):
        scalars, (head, *tail) = term.args_cnc()
        factors = (sympy.Mul(*scalars, head) / 2, sympy.Mul(*tail))
        for left, right in (factors, map(sympy.adjoint, factors)):
            total += site.evaluate(left).trace_with(site.evaluate(right))
    new_scalar(site.program, "result", [], total)
    return site.program.allocate()


def unitarity(site: Site) -> Program:
    U, W = site.pair("base")
    return site.output(U @ W - U.one)


def add_zero_mode(site: Site) -> Program:
    U, W = site.pair("base")
    return site.output(site.pair("out")[0] + (U - W) * sympy.S.Half)


def zero_mode_rotation(site: Site) -> Program:
    """exp(m) - 1 and exp(-m) - 1, from the mean of (U - W)/2 in `common`."""
    return site.output(*site.new("exponential", 2, site.pair("common")[0].traceless()))


def rotate(site: Site) -> Program:
    """U exp(-m). One Newton step then pulls W back to U⁻¹."""
    (U, W), (plus, minus) = site.pair("base"), site.pair("common")
    U, W = (U + U @ minus).stored(), (W + plus @ W).stored()
    return site.output(U, W + W @ (U.one - U @ W))


def copy(site: Site) -> Program:
    return site.output(*map(site.evaluate, (field(0, 0), Udagger(0, 0))))


def all_routines(physics: Physics, N: int) -> dict[str, Program]:
    routines = {
        f"{name}_stage{number}": langevin_stage(Site(N), physics, exponent)
        for name, stages in integrators.INTEGRATORS.items()
        for number, exponent in enumerate(stages)
    }
    routines["energy"] = energy(Site(N), physics)
    for routine in (unitarity, add_zero_mode, zero_mode_rotation, rotate, copy):
        routines[routine.__name__] = routine(Site(N))
    return routines
