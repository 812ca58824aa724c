"""The program that SymPy derives, and the passes over it."""

import pytest
import sympy
from nsptgen.codegen import driver
from nsptgen.codegen.backends import taylor
from nsptgen.codegen.physics.fields.matrices.derivative import lie_derivative
from nsptgen.codegen.physics.symbols import U, Udagger
from nsptgen.codegen.program import operations as ops
from nsptgen.codegen.program.operations import ExpI, Field, N, Neighbours, Traceless, eps, g, x
from nsptgen.codegen.program.passes import optimised
from nsptgen.codegen.program.sweeps import Program, assign, mean, norm
from nsptgen.codegen.program.types import Type
from nsptgen.codegen.spec import KernelSpec

NEIGHBOURS = ((1, 0), (-1, 0), (0, 1), (0, -1))
SPEC = KernelSpec.checked(3, 4, "contour")
GROUP = Field("V", Type("matrix", unitary=True, leading=sympy.S.One))
LINK = Field("L", Type("matrix", unitary=True, leading=sympy.S.One, unimodular=True))
ALGEBRA = Field("H", Type("matrix", hermitian=True, traceless=True, start=2))
VECTOR = Field("v", Type("vector", leading=sympy.S.One))


def test_the_force_is_the_papers():
    total = sum(U(*offset) for offset in NEIGHBOURS)
    papers = -sympy.I * N / 2 * (U(0, 0) * sympy.adjoint(total) - total * Udagger(0, 0))
    found = -2 * N * lie_derivative(U(0, 0) * Udagger(1, 0) + U(0, 0) * Udagger(0, 1))
    assert sympy.expand(found - papers) == 0


def test_a_stage_has_one_neighbour_sum_one_product_in_its_force_and_one_projection():
    for stage in optimised(driver.derive(SPEC)).procedures["rk2"]:
        # The first stage also has the values of the step averages.
        (total,), value = stage.neighbour_sums, stage.values[0]
        assert total.stencil == dict.fromkeys(NEIGHBOURS, 1)
        (force,), (_,) = value.atoms(ops.HermitianPart), value.atoms(Traceless)
        assert force.args[0] == -sympy.I * N * total.args[0] * ops.Dagger(total)


def exponents():
    """Of the two stages of rk2, with the plain symbols F and eta for the force and for gη."""
    for stage in driver.derive(SPEC).procedures["rk2"]:
        (H,) = (each.args[0] for each in stage.values[0].atoms(ExpI))
        plain = {
            each: sympy.Symbol("F" if each.has(Neighbours) else "eta")
            for each in H.atoms(Traceless)
        }
        yield sympy.expand(H.xreplace(plain))


def test_the_k5_term_carries_two_powers_of_g():
    k5, (_, corrector) = (5 - 3 * sympy.sqrt(2)) / 12, exponents()
    assert sympy.expand(corrector.coeff("F") + eps * (1 + k5 * eps * N * g**2)) == 0


def test_rk2_samples_a_free_mode_to_second_order():
    z, (predictor, _) = sympy.Symbol("z"), exponents()
    k1, k2 = (predictor.coeff(name).subs(eps, 1) for name in ("F", "eta"))
    variance = 2 * z * (1 + k2 * z) ** 2 / (1 - (1 - z - k1 * z**2) ** 2)
    assert abs(variance.subs(z, sympy.Rational(1, 10**10)).evalf(40) - 1) < 1e-19


def test_exp_and_log_are_inverse():
    degree = 9
    exp, log = (
        sympy.Poly(taylor.coefficients(f, degree)[::-1], x)
        for f in (sympy.exp(x), sympy.log(1 + x))
    )
    assert exp.compose(log).rem(sympy.Poly(x ** (degree + 1))) == sympy.Poly(1 + x, domain="QQ")


@pytest.mark.parametrize(
    ("value", "known"),
    [
        (g * eps * ALGEBRA, "Hermitian traceless matrix, O(g^3)"),
        (sympy.I * ALGEBRA, "traceless matrix, O(g^2)"),
        (ALGEBRA**2, "Hermitian matrix, O(g^4)"),
        (ExpI(ALGEBRA) * GROUP, "unitary matrix, 1 + O(g)"),
        (GROUP * ops.adjoint(GROUP) - 1, "Hermitian matrix, O(g)"),
        (ops.Trace(ops.at(GROUP, (1,)) + GROUP), "complex scalar, 2*N + O(g)"),
        (ops.Dot(VECTOR, VECTOR) * VECTOR, "complex vector, 1 + O(g)"),
    ],
    ids=str,
)
def test_types(value, known):
    assert str(ops.type_of(value)) == known


@pytest.mark.parametrize(
    ("sweeps", "cause"),
    [
        ([assign({GROUP: ExpI(GROUP)})], "ExpI needs"),
        ([assign({GROUP: ALGEBRA})], "cannot take"),
        ([assign({ALGEBRA: sympy.I * ALGEBRA})], "cannot take"),
        ([assign({ALGEBRA: ALGEBRA * ALGEBRA})], "traceless matrix.*cannot take"),
        ([assign({GROUP: (GROUP + ops.at(GROUP, (1,))) / 2})], "unitary matrix.*cannot take"),
        ([assign({LINK: GROUP})], "unimodular unitary matrix.*cannot take"),
        ([assign({LINK: ExpI(ops.Trace(ALGEBRA)) * LINK})], "unimodular.*cannot take"),
        ([assign({ALGEBRA: ALGEBRA * ALGEBRA}, restores=True)], "cannot take"),
        ([assign({VECTOR: GROUP * VECTOR})], "through Dot"),
        ([assign({VECTOR: GROUP + VECTOR})], "cannot be added"),
        ([assign({ALGEBRA: ALGEBRA / g})], "polynomial in g"),
        ([assign({GROUP: Field("W", GROUP.type, "temporary")})], "before it has a value"),
        ([assign({Field("W", GROUP.type, "uniform"): GROUP})], "cannot use V"),
        ([mean(GROUP, GROUP)], "must be uniform"),
        ([norm(Field("n", Type("scalar", hermitian=True)), GROUP)], "cannot take"),
    ],
)
def test_a_program_whose_types_do_not_fit_is_refused(sweeps, cause):
    with pytest.raises(ValueError, match=f"mine: .*{cause}"):
        Program({"mine": sweeps})
