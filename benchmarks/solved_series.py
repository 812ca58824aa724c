"""Series whose E_n(L) and infinite-volume limit are both known, as controls for the volume fit."""

import itertools
import math
from collections.abc import Callable, Sequence
from functools import cache, reduce
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.special
from nsptgen.analysis.fitting.theory.model import Array
from nsptgen.codegen import finite_volume


class Solved(NamedTuple):
    on_lattice: Callable[[int], Array]
    """E_1(L), E_2(L), ... for a lattice's L."""
    limit: Array
    normalisation: float = math.nan
    """The K of E_n → K (β0/D)ⁿ Γ(n + b)."""


def _omega(L: int, dim: int, shift: float = 0.0) -> Array:
    """Return p̂² at the momenta 2π(k + shift)/L, without a zero mode."""
    each = 4 * np.sin(np.pi * (np.arange(L) + shift) / L) ** 2
    omega = reduce(np.add.outer, [each] * dim).ravel()
    return omega[omega > 0]


def large_n(highest: int, N: int = 8, dim: int = 2) -> Solved:
    """Return O(∞) with the β0 of O(N): 1/t = (1/V) Σ 1/(p̂² + m²) and E = (t - m²)/(2d).

    With t = (N - 2)α the gap equation is m² = t φ(m²), where φ = (1/V) Σ m²/(p̂² + m²). Lagrange's
    inversion gives m² the coefficients [m^(2n - 2)] φⁿ/n. They cancel, so integers hold them.
    """
    bits = 600

    @cache
    def on_lattice(L: int) -> Array:
        omega, counts = np.unique(_omega(L, dim), return_counts=True)
        inverse = np.array([int(2.0**60 / x) << bits - 60 for x in omega], object)
        phi, term = [1 << bits], inverse
        for _ in range(1, highest):
            phi.append(term @ counts.astype(object))
            term = -(term * inverse >> bits)
        series, power, mass = np.array(phi, object), np.array([1 << bits], object), []
        for n in range(1, highest + 1):
            power = np.convolve(power, series)[:highest] >> bits
            mass.append(power[n - 1] * (N - 2) ** n / (n * L ** (dim * n) << bits))
        return limit - np.array(mass) / (2 * dim)

    limit = (N - 2) / (2 * dim) * np.eye(highest)[0]
    return Solved(on_lattice, limit, 0.0 if dim == 2 else math.nan)


def flowed_large_n(highest: int, time: float, N: int = 8) -> Solved:
    """Return the flowed energy of O(∞) in two dimensions: Σ p̂² G/(4 Σ G), with G = w/(p̂² + m²).

    The flow damps each mode by w = exp(-2p̂² time), and keeps the field's length at one.
    """
    bare, t, powers = large_n(highest, N), (N - 2) * np.eye(highest + 1)[1], np.arange(highest)

    def times(series: Array) -> Array:
        return scipy.linalg.toeplitz(series, np.zeros(highest + 1))

    def quotient(above: Array, below: Array) -> Array:
        return np.asarray(np.linalg.solve(times(below + np.eye(highest + 1)[0]), above)[1:] / 4)

    @cache
    def on_lattice(L: int) -> Array:
        omega, mass = _omega(L, 2), times(t - 4 * np.append(0, bare.on_lattice(L)))
        of_mass = np.array([np.linalg.matrix_power(mass, k + 1)[:, 0] for k in powers])
        modes = (np.exp(-2 * omega * time) / omega)[:, None] / (-omega[:, None]) ** powers @ of_mass
        return quotient(omega @ modes, modes.sum(axis=0))

    # Both integrands are smooth, so a grid that misses p = 0 converges exponentially.
    omega = _omega(128, 2, 0.5)
    damped = np.exp(-2 * omega * time)
    return Solved(on_lattice, quotient(t * damped.mean(), t * np.mean((damped - 1) / omega)))


def bubble_chain(highest: int, D: int, beta0: float, constant: float, twisted: bool) -> Solved:
    """Return a one-loop diagram whose coupling runs with its momentum, summed over a lattice.

    E_n(L) = (1/V) Σ_p w(p) [β0 (constant - ln p̂²)/2]^(n-1). For D = 1, w is the propagator 1/p̂²
    of three dimensions, as in a static self-energy. Otherwise w = 1 in D dimensions. A twist
    shifts all momenta by half a step. Every missing power of 1/L is that of a real lattice.
    """
    dim = 3 if D == 1 else D

    def terms(omega: Array, weights: Array | float) -> Array:
        logs = np.vander(beta0 * (constant - np.log(omega)) / 2, highest, increasing=True)
        return (weights * omega ** ((D - dim) / 2)) @ logs

    # The zone is a nest of shells, each made of cubes on which the integrand is smooth.
    nodes, weights = np.polynomial.legendre.leggauss(7)
    limit = np.zeros(highest)
    for shell, outer in itertools.product(range(1, (4 * highest + 40) // D), range(1, dim + 1)):
        side = math.pi / 2**shell
        axes = [4 * np.sin(side * ((nodes + 1) / 2 + (i < outer)) / 2) ** 2 for i in range(dim)]
        volumes = reduce(np.multiply.outer, [weights * side / (2 * math.pi)] * dim)
        limit += math.comb(dim, outer) * terms(reduce(np.add.outer, axes).ravel(), volumes.ravel())
    sphere = 2 * math.pi ** (dim / 2) / math.gamma(dim / 2) / (2 * math.pi) ** dim
    on_lattice = cache(lambda L: terms(_omega(L, dim, twisted / 2), 1 / L**dim))
    return Solved(on_lattice, limit, sphere * math.exp(D * constant / 2) / beta0)


def random_terms(
    rng: np.random.Generator, highest: int, D: int, betas: Sequence[float], ratio: float
) -> Solved:
    """Return a series with four loops, c_i and two further powers of 1/L, all drawn at random.

    The slope dE/d ln L is C(α) s(α_L)/L^D, with s_k = ratio^k. It gains the same times
    (2/L)^(2m) (α_L/α)^γ t(α_L), for m = 1 and 2 and γ = 0, 1 and 2. Each t has three terms.
    """
    module, orders = finite_volume.load(highest), np.arange(highest)
    unit = abs(betas[2] / betas[0]) ** 0.5
    flow = module.flow(*betas, 4 * betas[0] * unit**3 * rng.normal())

    def times(series: Array) -> Array:
        return scipy.linalg.toeplitz(np.pad(series, (0, highest))[:highest], np.zeros(highest))

    s, prefactor = ratio**orders, times(np.append(1, rng.normal(size=3) * unit ** orders[1:4]))
    taylor = np.array([np.linalg.matrix_power(flow, j) / math.factorial(j) for j in orders])
    slopes = {D: (taylor @ s) @ prefactor.T}
    for m in (1, 2):
        slopes[D + 2 * m] = np.zeros((highest, highest))
        for gamma in range(3):
            t = 4.0**m / 3**0.5 * rng.normal(size=3) * (betas[0] / 2) ** orders[:3]
            # (α_L/α)^γ α_L^k runs as α_L^(k+γ) does.
            own = finite_volume.load(highest + 2).flow(*betas)[gamma:, gamma:][:highest, :highest]
            term = times(t) @ s
            for j in orders:
                slopes[D + 2 * m][j] += term
                term = own @ term / (j + 1)

    def on_lattice(L: float) -> Array:
        # The modes of the cut-off give a constant.
        return s + sum(module.moments(L, power) @ slope for power, slope in slopes.items())

    return Solved(cache(on_lattice), on_lattice(math.inf))
