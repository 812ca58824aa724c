"""Coefficients that are known without simulation, at ε = 0. docs/method.md lists them.

A model states them for the standard action in two dimensions and in infinite volume.
"""

import math

import numpy as np
from nsptgen.analysis.data.ensemble import Ensemble, Family
from nsptgen.analysis.data.observables import Definition, distances
from nsptgen.analysis.fitting.theory import momentum_sums
from nsptgen.codegen.physics.model import Known as Known

G_CONSTANT = (np.euler_gamma + math.log(32 * math.pi / math.gamma(0.25) ** 4) / 2) / (2 * math.pi)
"""On a large L×L lattice, the propagator at the origin is ln(L)/(2π) + G_CONSTANT + O(1/L²)."""


def _is_plain(family: Family | Ensemble) -> bool:
    return (family.action, family.boundary) == ("standard", "periodic")


def infinite_volume(family: Family) -> dict[int, Known]:
    """E_n by n. The boundary does not matter."""
    known = {1: Known(family.physics.equipartition(family.N, family.dim))}
    stated = family.physics.energies(family.N) if family.action == "standard" else {}
    if family.dim == 2:
        return known | stated
    scale = 4 / family.dim**2
    return known | {n: Known(scale * E.value, scale * E.error) for n, E in stated.items() if n == 2}


def finite_volume(ensemble: Ensemble) -> dict[int, Known]:
    """E_n(L) by n."""
    family, L, volume = ensemble.family, ensemble.L, math.prod(ensemble.L)
    if _is_plain(family) and (solved := family.physics.solved(family.N, L)):
        return {n: Known(value) for n, value in enumerate(solved, start=1)}
    limit = infinite_volume(family)
    known = {1: Known(limit[1].value - amplitudes(family)[1] / volume)}
    if _is_plain(family) and 2 in limit and volume <= min(L) * momentum_sums.MAX_TERMS:
        known[2] = Known(_second_order(family, L))
    return known


def on_lattice(ensemble: Ensemble, definition: Definition | None) -> dict[int, Known]:
    """The coefficients of an observable by n, or without one those of the energy."""
    if definition is None:
        return finite_volume(ensemble)
    distance = distances(ensemble).get(definition)
    return two_point(ensemble, distance) if distance else {}


def two_point(ensemble: Ensemble, distance: int) -> dict[int, Known]:
    """The coefficients of G(r) along t by n, as far as the model knows them."""
    if not _is_plain(ensemble) or math.prod(ensemble.L) > momentum_sums.MAX_TERMS:
        return {}
    sums = momentum_sums.two_point_sums(ensemble.L)[distance % ensemble.L[0]]
    orders = ensemble.physics.two_point(ensemble.N, *sums.tolist())
    return {n: Known(value) for n, value in enumerate(orders, start=1)}


def amplitudes(family: Family, c_1: float = 0.0) -> dict[int, float]:
    """The f_k of the volume ansatz by k, from the 1/V terms of E_1(L) and E_2(L)."""
    N, limit = family.N, infinite_volume(family)
    # Equipartition: every mode but the zero modes holds the same share.
    modes = family.physics.target.modes(N)
    zero_modes = {"periodic": modes, "twist-t": N - 1, "twist-ts": 0}[family.boundary]
    f = {1: limit[1].value * (zero_modes / modes)}
    if _is_plain(family) and family.aspect == (1, 1) and 2 in limit:
        f[2] = 2 * limit[2].value + _zero_mode_weight(family) * G_CONSTANT - c_1 * f[1]
    return f


def second_order_remainder(family: Family, L: int) -> float:
    """What E_2(L) has beyond its 1/L² term, which is O(1/L⁴). Zero where it is not known."""
    f = amplitudes(family)
    if 2 not in f:
        return 0.0
    F_2 = f[2] + f[1] * beta_function(family)[0] * math.log(L)
    return _second_order(family, (L, L)) - (infinite_volume(family)[2].value - F_2 / L**2)


def _zero_mode_weight(family: Family) -> float:
    """Of G/V in E_2(L). It is 2πβ0 E_1 in any dimension, with the β0 of two."""
    beta0 = family.physics.beta_function(family.N)[0]
    return 2 * math.pi * beta0 * infinite_volume(family)[1].value


def _second_order(family: Family, L: tuple[int, ...]) -> float:
    """E_2 on a periodic lattice with the standard action."""
    # With equal sides this is (1 - 1/V)². Otherwise the links of each axis have their own share.
    links = len(L) * sum(share**2 for share in momentum_sums.link_shares(L))
    zero_mode = _zero_mode_weight(family) * momentum_sums.propagator_at_origin(L) / math.prod(L)
    return infinite_volume(family)[2].value * links - zero_mode


def beta_function(family: Family) -> tuple[float, ...]:
    """β0, β1 and, for the standard action, any further terms. Zeros outside two dimensions."""
    if family.dim != 2:
        return 0.0, 0.0
    stated, kappa = family.physics.beta_function(family.N), family.dispersion.stiffness
    return stated if family.action == "standard" else (stated[0] / kappa, stated[1] / kappa**2)
