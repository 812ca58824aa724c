import subprocess
import sys

import mpmath
import numpy as np
import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st
from nsptgen.codegen import finite_volume
from nsptgen.codegen.physics.running import log_moment, volume_polynomial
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


@pytest.mark.parametrize("j", [0, 1, 4])
def test_the_moments_are_the_integrals(j):
    log, end = sympy.symbols("log end", positive=True)
    for upper in (end, -end, sympy.oo):
        integral = sympy.integrate(log**j * sympy.exp(-2 * log), (log, 0, upper))
        difference = log_moment(sympy.S(j), sympy.S(2), upper) - integral
        assert abs(difference.subs(end, sympy.Rational(3, 2)).evalf(30, chop=True)) < 1e-25


@pytest.mark.parametrize("L", [0.2, 0.99, 1.0, 7.0, np.inf])
def test_the_generated_integral_keeps_its_digits_at_n_50(L):
    """With one loop, the coefficient of α^n in α_L is (β0 ln L)^(n-1)."""
    found = finite_volume.load(50).integral(L, 2, 0.04)[:, 0]
    with mpmath.workdps(250):
        end = 2 * mpmath.log(L)
        head = np.cumsum([end**j / mpmath.factorial(j) for j in range(50)])
        shares = np.ones(50) if np.isinf(L) else 1 - head * mpmath.exp(-end)
        expected = [float(mpmath.factorial(j) * 0.02**j / 2 * shares[j]) for j in range(50)]
    assert found == pytest.approx(expected, rel=1e-12, abs=0)


def test_a_cached_module_loads_without_sympy():
    finite_volume.load(3)
    script = "import sys; from nsptgen.codegen import finite_volume as v; v.load(3)"
    subprocess.run(
        [sys.executable, "-c", f"{script}; sys.exit('sympy' in sys.modules)"], check=True
    )
