import numpy as np
import sympy

from codegen import action, integrators, taylor
from codegen.action import ACTIONS, N, U, Udagger
from codegen.derive import derive, force
from runtime import Simulation
from tests import reference
from tests.helpers import assert_follows, beside_reference

NEIGHBOURS = ((1, 0), (-1, 0), (0, 1), (0, -1))


def test_the_force_is_the_papers():
    total = sum(U(*offset) for offset in NEIGHBOURS)
    papers = -sympy.I * N / 2 * (U(0, 0) * sympy.adjoint(total) - total * Udagger(0, 0))
    assert sympy.expand(force(ACTIONS["standard"]) - papers) == 0


def test_the_force_takes_one_matrix_product():
    _, factors = derive(ACTIONS["standard"]).half_force.args_cnc()
    assert factors == [U(0, 0), sum(Udagger(*offset) for offset in NEIGHBOURS)]


def test_the_k5_term_carries_two_powers_of_g():
    terms = integrators.stage_terms(integrators.INTEGRATORS["rk2"][1])
    drift = {power: c for c, power, matrix in terms if matrix == integrators.F}
    k5 = (5 - 3 * sympy.sqrt(2)) / 12
    assert drift == {0: -integrators.eps, 2: sympy.expand(-k5 * N * integrators.eps**2)}


def test_rk2_samples_a_free_mode_to_second_order():
    z = sympy.Symbol("z")
    variance = 2 * z * (1 + integrators.k2 * z) ** 2 / (1 - (1 - z - integrators.k1 * z**2) ** 2)
    assert sympy.simplify(sympy.series(variance, z, 0, 2).removeO()) == 1


def test_exp_and_log_are_inverse():
    x, degree = taylor.x, 9
    exp, log = (
        sympy.Poly(taylor.coefficients(f, degree)[::-1], x)
        for f in (sympy.exp(x), sympy.log(1 + x))
    )
    assert exp.compose(log).rem(sympy.Poly(x ** (degree + 1))) == sympy.Poly(1 + x, domain="QQ")


def test_another_action_gives_another_kernel(monkeypatch, tmp_path):
    class Stretched:
        @staticmethod
        def force(V):
            hops = sum(np.roll(V, hop, 1) + np.roll(V, hop, 2) / 2 for hop in (1, -1))
            M = reference.times(V, reference.dagger(hops))
            return reference.traceless(-1j * (M - reference.dagger(M)))

        @staticmethod
        def energy(V):
            hops = np.roll(V, -1, 1) + np.roll(V, -1, 2) / 2
            links = reference.trace(reference.times(V, reference.dagger(hops))).real
            return -links.mean(axis=(1, 2)) / 4

    monkeypatch.setenv("NSPTGEN_CACHE", str(tmp_path))
    stretched = U(0, 0) * Udagger(1, 0) + U(0, 0) * Udagger(0, 1) / 2
    monkeypatch.setitem(action.ACTIONS, "standard", stretched)
    simulation = Simulation(2, 4, (3, 4), 0.02, engine="series")
    assert_follows(*beside_reference(simulation, 0.02, physics=Stretched)[:2])
