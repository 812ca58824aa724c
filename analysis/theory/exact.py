"""Coefficients that are known without simulation, at ε = 0. docs/method.md lists them."""

import math
from typing import NamedTuple

import numpy as np
from nsptgen.analysis.ensemble import Ensemble, Family

Q1, Q2, Q2_ERROR = 0.0958876, -0.0670, 0.0002
G1 = 0.04616363
G_CONSTANT = (np.euler_gamma + math.log(32 * math.pi / math.gamma(0.25) ** 4) / 2) / (2 * math.pi)
"""On a large L×L lattice, `propagator_at_origin` is ln(L)/(2π) + G_CONSTANT + O(1/L²)."""
_PLAIN = ("standard", "periodic")
_N2_ON_2X2 = (9 / 128, -3 / 2**15, -27 / 2**21, -2943 / 2**31, -5211 / 2**35)


class Known(NamedTuple):
    value: float
    error: float = 0.0


def infinite_volume(series: Family) -> dict[int, Known]:
    """E_n by n. The boundary does not matter."""
    N = series.N
    e = (N**2 - 1) / (8 * N**2)
    if series.action != "standard":
        return {1: Known(e)}
    with_q1, with_q2 = ((N**4 - 4 * a * N**2 + 12 * a) / (64 * N**4) for a in (1, 2))
    third = (3 * N**4 - 14 * N**2 + 20) / (768 * N**4) + with_q1 * Q1 + with_q2 * Q2
    return {
        1: Known(e),
        2: Known(e * (N**2 - 2) / (32 * N**2)),
        3: Known(e * third, e * with_q2 * Q2_ERROR),
    }


def finite_volume(ensemble: Ensemble) -> dict[int, Known]:
    """E_n(L) by n."""
    N, L, plain = ensemble.N, ensemble.L, (ensemble.action, ensemble.boundary) == _PLAIN
    if plain and (N, L) == (2, (2, 2)):
        return {n: Known(value) for n, value in enumerate(_N2_ON_2X2, start=1)}
    limit, volume = infinite_volume(ensemble.series), L[0] * L[1]
    known = {1: Known(limit[1].value - amplitudes(ensemble.series)[1] / volume)}
    if plain and L[0] == L[1]:
        known[2] = Known(_second_order(ensemble.series, L[0]))
    return known


def amplitudes(series: Family, c_1: float = 0.0) -> dict[int, float]:
    """The f_k of the volume ansatz by k, from the 1/L² terms of E_1(L) and E_2(L)."""
    N, limit = series.N, infinite_volume(series)
    # Equipartition: every mode but the zero modes holds the same share.
    zero_modes = {"periodic": N**2 - 1, "twist-t": N - 1, "twist-ts": 0}[series.boundary]
    f = {1: zero_modes / (8 * N**2)}
    if (series.action, series.boundary) == _PLAIN and series.aspect == (1, 1):
        f[2] = 2 * limit[2].value + limit[1].value * G_CONSTANT / 4 - c_1 * f[1]
    return f


def second_order_remainder(series: Family, L: int) -> float:
    """What E_2(L) has beyond its 1/L² term, which is O(1/L⁴). Zero where it is not known."""
    f = amplitudes(series)
    if 2 not in f:
        return 0.0
    F_2 = f[2] + f[1] * beta_function(series)[0] * math.log(L)
    return _second_order(series, L) - (infinite_volume(series)[2].value - F_2 / L**2)


def _second_order(series: Family, L: int) -> float:
    """E_2 on a periodic L×L lattice with the standard action."""
    limit, volume = infinite_volume(series), L**2
    zero_mode = limit[1].value * propagator_at_origin(L) / (4 * volume)
    return limit[2].value * (1 - 1 / volume) ** 2 - zero_mode


def propagator_at_origin(L: int) -> float:
    """Σ 1/p̂² / L² over the momenta but zero. The sum over p_s is done in closed form."""
    mass = 2 * np.arcsinh(np.sin(np.pi * np.arange(1, L) / L))
    massive = L / (2 * np.sinh(mass) * np.tanh(L * mass / 2))
    return float((L**2 - 1) / 12 + massive.sum()) / L**2


def beta_function(series: Family) -> tuple[float, ...]:
    """β0, β1 and, for the standard action, the lattice scheme's β2."""
    N, pi, kappa = series.N, math.pi, float(series.dispersion.stiffness)
    universal = (1 / (8 * pi * kappa), 1 / (128 * pi**2 * kappa**2))
    if series.action != "standard":
        return universal
    bracket = (2 * N**4 - 13 * N**2 + 18) / (6 * N**4) + 4 * G1
    beta2 = (1 + pi * (N**2 - 2) / (2 * N**2) - pi**2 * bracket) / (128 * (2 * pi) ** 3)
    return (*universal, beta2)
