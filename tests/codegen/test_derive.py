import sympy
from nsptgen.codegen.physics import integrators, taylor
from nsptgen.codegen.physics.action import from_text
from nsptgen.codegen.physics.derive import derive, force
from nsptgen.codegen.physics.fields import N, U, Udagger

NEIGHBOURS = ((1, 0), (-1, 0), (0, 1), (0, -1))


def test_the_force_is_the_papers():
    total = sum(U(*offset) for offset in NEIGHBOURS)
    papers = -sympy.I * N / 2 * (U(0, 0) * sympy.adjoint(total) - total * Udagger(0, 0))
    assert sympy.expand(force(from_text("standard").products) - papers) == 0


def test_the_force_takes_one_matrix_product():
    _, factors = derive(from_text("standard").products).half_force.args_cnc()
    assert factors == [U(0, 0), sum(Udagger(*offset) for offset in NEIGHBOURS)]


def test_the_k5_term_carries_two_powers_of_g():
    terms = integrators.stage_terms(integrators.INTEGRATORS["rk2"][1])
    drift = {power: c for c, power, matrix in terms if matrix == integrators.F}
    k5 = (5 - 3 * sympy.sqrt(2)) / 12
    assert drift == {0: -integrators.eps, 2: sympy.expand(-k5 * N * integrators.eps**2)}


def test_rk2_samples_a_free_mode_to_second_order():
    z = sympy.Symbol("z")
    variance = 2 * z * (1 + integrators.k2 * z) ** 2 / (1 - (1 - z - integrators.k1 * z**2) ** 2)
    assert abs(variance.subs(z, sympy.Rational(1, 10**10)).evalf(40) - 1) < 1e-19


def test_exp_and_log_are_inverse():
    x, degree = taylor.x, 9
    exp, log = (
        sympy.Poly(taylor.coefficients(f, degree)[::-1], x)
        for f in (sympy.exp(x), sympy.log(1 + x))
    )
    assert exp.compose(log).rem(sympy.Poly(x ** (degree + 1))) == sympy.Poly(1 + x, domain="QQ")
