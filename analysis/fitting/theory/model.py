"""The finite-volume ansatz E_n(L) = E_n - F_n(L)/L^D, on the generated F_n."""

import math
from collections.abc import Collection, Sequence
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from nsptgen.analysis.data.ensemble import Family
from nsptgen.codegen import finite_volume
from numpy.typing import NDArray
from scipy.linalg import solve_triangular

Array = NDArray[np.floating]
Point = tuple[Family, float]
"""A lattice: its family and its L."""

generated = cache(finite_volume.load)
"""A model looks its generated module up here, since a module cannot be pickled."""


class Term(NamedTuple):
    """The factor ln^logs(L)/L^power before a series in α_L."""

    power: int
    logs: int = 0


def label(family: Family, among: Collection[Family]) -> str:
    """Return what follows the name of a family's amplitude in a fit of several families."""
    return f"[{family.boundary}]" if len(among) > 1 else ""


def raised(symbol: str, power: int) -> str:
    return symbol + "".join("⁰¹²³⁴⁵⁶⁷⁸⁹"[int(digit)] for digit in str(power)) * (power != 1)


class VolumeModel:
    """The ansatz as a function of one vector: M offsets, M c_i, sets of M amplitudes, and β0.

    Offsets and amplitudes are linear combinations of the paper's E_n and f_k, which doubles could
    not hold: E_50 and F_50(L)/L² cancel to twelve digits on a small lattice. So each term
    f(α_L)/L^p, the leading or the next one of a family of lattices, is written as the integral
    over ln L of a slope s(α_L)/L^p. The amplitudes are the s_k, and they refer to α_L at a lattice
    of typical size. The offsets are the E_n(L) of the first family at that size with the c_i at
    zero, except that an E_n which is known is its own offset.

    β0 is in units of the true one, and is called `scale` where it is passed alone.

    With `wilson_rg` the c_i are functions of β0. Their prefactor then multiplies the integral
    itself and is part of the offsets, so it costs no digits, and the vector's c_i stay zero.
    They follow from ln Z = V f(α) + Φ(α_L) on a torus, of which E is the derivative in β.
    ∂α_L/∂α is the β function at α_L over that at α. The part in α_L goes into the f_k, which
    leaves 1 + Σ c_i α^i = 1/(1 + (β1/β0) α + (β2/β0) α²).

    Lattice artefacts are a sum of pieces (α_L/α)^γ Σ h_k α_L^k/L^(D+2). At N = ∞ only γ = 0 and 1
    occur, and α_L/α = 1 + β0 α_L ln L. That is the one logarithm which `with_logarithm` adds.
    """

    def __init__(
        self,
        points: Sequence[Point],
        highest: int,
        powers: Sequence[int],
        betas: tuple[float, ...],
        known: int,
        wilson_rg: bool = False,
        with_logarithm: bool = False,
    ) -> None:
        """The first of the `powers` is D, and E_n is known up to n = `known`.

        `with_logarithm` gives the last power a second term, ln(L) l(α_L)/L^p.
        """
        self.highest = M = highest
        self._true_betas = betas
        self.typical = {
            family: float(np.exp(np.mean([np.log(L) for own, L in points if own == family])))
            for family in sorted({family for family, _ in points})
        }
        self.families, self._first = list(self.typical), next(iter(self.typical))
        self._on_lattice = np.arange(1, M + 1)[:, None] > known

        self.terms = [Term(power) for power in powers]
        if with_logarithm:
            self.terms.append(Term(powers[-1], generated(M).EXTRA_LOGARITHMS))
        sets = [(family, term) for family in self.typical for term in self.terms]
        self.amplitudes = {key: slice(i * M, (i + 1) * M) for i, key in enumerate(sets, start=2)}
        self.wilson, self.size = slice(M, 2 * M), (2 + len(sets)) * M + 1
        c_i = {f"c_{i}": M + i - 1 for i in range(1, M)}
        self.derived = list(c_i) if wilson_rg else []
        """The parameters that follow from β0."""
        self.true_c = generated(M).wilson_rg(*betas) if wilson_rg else np.zeros(M)
        self.nonlinear = ({} if wilson_rg else c_i) | {"beta0": self.size - 1}
        """Where the free c_i and β0 stand in the vector. The ansatz is linear in all else."""
        self.names = [f"E_{n + 1}" for n in range(M)]
        for family, term in sets:
            letter = "fhl"[self.terms.index(term)]
            self.names += [f"{letter}_{k + 1}{label(family, self.families)}" for k in range(M)]
        self.names += [*self.derived, *self.nonlinear]

    def basis(self, points: Sequence[Point], scale: float) -> Array:
        """Return two linear maps for these lattices: E_n(L) with the c_i at zero, and -F_n/L^D."""
        maps = np.zeros((2, len(points), self.highest, self.size))
        to_infinity = {family: self._growth(family, math.inf, scale) for family in self.typical}
        energies = self._energies(scale)
        for i, (family, L) in enumerate(points):
            growth = self._growth(family, L, scale)
            missing = growth - to_infinity[family]
            maps[0, i] = energies + missing
            if family == self._first:  # This form avoids the cancellation.
                direct = np.eye(self.highest, self.size) + growth
                maps[0, i] = np.where(self._on_lattice, direct, maps[0, i])
            soft = self.amplitudes[family, self.terms[0]]
            maps[1, i, :, soft] = missing[:, soft]
        return maps

    def predict(self, p: Array, basis: Array) -> Array:
        """Return E_n(L), indexed by point and order."""
        plain, soft = basis @ p
        return plain + soft @ generated(self.highest).times(p[self.wilson]).T

    def jacobian(self, p: Array, basis: Array) -> Array:
        """Return the derivative of `predict` by each entry of the vector, at a fixed β0."""
        jacobian = basis[0] + generated(self.highest).times(p[self.wilson]) @ basis[1]
        jacobian[:, :, self.wilson] = generated(self.highest).times(basis[1] @ p)
        return jacobian

    def to_named(self, scale: float) -> Array:
        """Return the matrix that turns the vector into the parameters in `names`."""
        unit, betas = np.eye(self.size), self.betas(scale)
        rows = [self._energies(scale)]
        for (family, term), amplitudes in self.amplitudes.items():
            back = generated(self.highest).running(1 / self.typical[family], *betas)
            whole = _integral(self.highest, math.inf, Term(term.power), betas)
            rows.append(back @ whole @ unit[amplitudes])
            # A slope with ln(L/typical) also adds to the h_k, which come just before.
            if term.logs:
                plain = back @ _integral(self.highest, math.inf, term, betas) @ unit[amplitudes]
                rows[-2] += plain - math.log(self.typical[family]) * rows[-1]
        # A derived c_i is its true value times scale^i, and the vector supplies one such factor.
        powers = np.arange(len(self.derived))
        rows.append(np.outer(self.true_c[powers] * scale**powers, unit[-1]))
        return np.vstack([*rows, unit[list(self.nonlinear.values())]])

    def from_named(self, values: Array) -> Array:
        """Return the vector for these values of the paper's parameters."""
        matrix, p, M = self.to_named(values[-1]), np.zeros(self.size), self.highest
        p[list(self.nonlinear.values())] = values[-len(self.nonlinear) :]
        for i, amplitudes in reversed(list(enumerate(self.amplitudes.values(), start=1))):
            own = slice(i * M, (i + 1) * M)
            left = values[own] - matrix[own] @ p
            p[amplitudes] = solve_triangular(matrix[own, amplitudes], left, lower=True)
        p[:M] = values[:M] - matrix[:M] @ p
        return p

    def betas(self, scale: float) -> tuple[float, ...]:
        return tuple(beta * scale**i for i, beta in enumerate(self._true_betas, start=1))

    def _energies(self, scale: float) -> Array:
        to_infinity = self._growth(self._first, math.inf, scale)
        return np.eye(self.highest, self.size) + self._on_lattice * to_infinity

    def _growth(self, family: Family, L: float, scale: float) -> Array:
        """Return the map to the change of E_n(L) from the typical size to L, without free c_i."""
        growth, typical = np.zeros((self.highest, self.size)), self.typical[family]
        for (owner, term), amplitudes in self.amplitudes.items():
            if owner == family:
                integral = _integral(self.highest, L / typical, term, self.betas(scale))
                if self.derived and term == self.terms[0]:
                    c = self.true_c * scale ** np.arange(1, self.highest + 1)
                    integral = integral + generated(self.highest).times(c) @ integral
                growth[:, amplitudes] = integral / typical**term.power
        return growth


@lru_cache(maxsize=512)
def _integral(highest: int, ratio: float, term: Term, betas: tuple[float, ...]) -> Array:
    return generated(highest).integral(ratio, term.power, *betas, logs=term.logs)
