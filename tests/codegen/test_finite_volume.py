import numpy as np
import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st
from nsptgen.codegen import finite_volume
from nsptgen.codegen.physics.running import volume_polynomial
from scipy.integrate import solve_ivp

PAPER = (
    "f1",
    "(f2 + c1*f1) + f1*beta0*lnL",
    "(c1*f2 + c2*f1 + f3) + (beta0*(c1*f1 + 2*f2) + beta1*f1)*lnL + f1*beta0**2*lnL**2",
)


@pytest.mark.parametrize("n", [1, 2, 3])
def test_the_derived_polynomials_are_the_papers(n):
    assert sympy.expand(volume_polynomial(n) - sympy.sympify(PAPER[n - 1])) == 0


@given(st.lists(st.floats(-2, 2), min_size=8, max_size=8), st.floats(1, 100))
def test_the_generated_module_is_the_papers(numbers, L):
    names = ("f1", "f2", "f3", "c1", "c2", "beta0", "beta1", "beta2", "lnL")
    expected = sympy.lambdify(names, sympy.sympify(PAPER))(*numbers, np.log(L))
    found = finite_volume.load(3).F(L, numbers[:3], numbers[3:5], *numbers[5:])
    assert found == pytest.approx(expected, rel=1e-12, abs=1e-12)


@pytest.mark.parametrize("highest", [20, 60])
def test_high_orders_follow_the_running_coupling(highest):
    """Solve for α_L at complex α on a circle, and read the F_n off by Cauchy's formula."""
    betas, L, points = (0.04, 0.003, 0.0007), 24.0, 1024
    rng = np.random.default_rng(1)
    f, c = rng.uniform(0.5, 1, (2, highest)) / 5.0 ** np.arange(1, highest + 1)
    radius = 2.5
    alpha = radius * np.exp(2j * np.pi * np.arange(points) / points)

    def flow(_, a):
        return a**2 * np.polyval(betas[::-1], a)

    alpha_L = solve_ivp(flow, (0, np.log(L)), alpha, "DOP853", rtol=1e-13, atol=1e-14).y[:, -1]
    values = np.polyval([*c[::-1], 1], alpha) * np.polyval([*f[::-1], 0], alpha_L)
    expected = np.fft.fft(values).real[1 : highest + 1] / points
    found = finite_volume.load(highest).F(L, f, c, *betas) * radius ** np.arange(1, highest + 1)
    assert found == pytest.approx(expected, rel=1e-7)
