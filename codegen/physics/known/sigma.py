"""What is known of a sigma model. Its file in `models/` states the values of two dimensions."""

import math

import numpy as np
from nsptgen.codegen.physics.known import momentum_sums
from nsptgen.codegen.physics.known.general import Knowledge, NoLimit, Powers, Running, VolumeLaw
from nsptgen.codegen.physics.model import Known
from nsptgen.codegen.physics.theory import LatticeTheory

G_CONSTANT = (np.euler_gamma + math.log(32 * math.pi / math.gamma(0.25) ** 4) / 2) / (2 * math.pi)
"""On a large L×L lattice, the propagator at the origin is ln(L)/(2π) + G_CONSTANT + O(1/L²)."""

# The soft modes see the coupling α/L^(d-2), so each loop brings that power beside 1/V.
# Equipartition leaves E_1(L) no term but 1/V.
_LAWS: dict[int, VolumeLaw] = {
    1: NoLimit("in one dimension, where the high orders of E_n(L) grow with L and have no limit"),
    2: Running(2),
    3: Powers(((3,), (3, 4, 5, 6, 7, 8))),
    4: Powers(((4,), (4, 6, 8))),
}


class SigmaModel(Knowledge):
    running_in = "two dimensions"

    @property
    def volume_law(self) -> VolumeLaw:
        return _LAWS[self.theory.dim]

    def in_infinite_volume(self) -> dict[int, Known]:
        theory, first = self.theory, super().in_infinite_volume()
        stated = theory.physics.energies(theory.N) if theory.action == "standard" else {}
        if theory.dim == 2:
            return first | stated
        scale = 4 / theory.dim**2
        return first | {
            n: Known(scale * E.value, scale * E.error, E.source)
            for n, E in stated.items()
            if n == 2
        }

    def on_lattice(self, lattice: LatticeTheory, highest: int) -> dict[int, Known]:
        L, volume = lattice.L, lattice.volume
        if _is_plain(lattice) and (solved := lattice.physics.solved(lattice.N, L)):
            return {n: Known(value) for n, value in enumerate(solved, start=1)}
        limit = self.in_infinite_volume()
        found = {1: Known(limit[1].value - self.amplitudes(lattice)[1] / volume)}
        if _is_plain(lattice) and 2 in limit and volume <= min(L) * momentum_sums.MAX_TERMS:
            found[2] = Known(self._second_order(L))
        return found

    def two_point(self, lattice: LatticeTheory, distance: int) -> dict[int, Known]:
        if not _is_plain(lattice) or lattice.volume > momentum_sums.MAX_TERMS:
            return {}
        sums = momentum_sums.two_point_sums(lattice.L)[distance % lattice.L[0]]
        orders = lattice.physics.two_point(lattice.N, *sums.tolist())
        return {n: Known(value) for n, value in enumerate(orders, start=1)}

    def slices(self, lattice: LatticeTheory) -> dict[int, momentum_sums.Array]:
        if not _is_plain(lattice) or lattice.volume > momentum_sums.MAX_TERMS:
            return {}
        orders = lattice.physics.two_point(
            lattice.N, *momentum_sums.two_point_sums_everywhere(lattice.L)
        )
        return {n: np.sum(G, axis=1) for n, G in enumerate(orders, start=1)}

    def two_point_limit(self, distance: int) -> dict[int, Known]:
        theory = self.theory
        if theory.action != "standard" or theory.dim == 1:
            return {}
        D = momentum_sums.propagator_difference(distance, theory.dim)
        orders = theory.physics.two_point(theory.N, D, 0.0, D / theory.dim)
        return {n: Known(value) for n, value in enumerate(orders, start=1)}

    def amplitudes(self, lattice: LatticeTheory) -> dict[int, float]:
        # Every mode but the zero modes holds the same share of E_1. One twist leaves the diagonal
        # constant modes, and two leave none.
        limit, modes = self.in_infinite_volume(), lattice.modes
        zero_modes = (modes, lattice.N - 1, 0)[min(len(lattice.twists), 2)]
        f = {1: limit[1].value * (zero_modes / modes)}
        if _is_plain(lattice) and lattice.L[:1] * 2 == lattice.L and 2 in limit:
            f[2] = 2 * limit[2].value + self._zero_mode_weight() * G_CONSTANT
        return f

    def beyond_the_ansatz(self, lattice: LatticeTheory) -> dict[int, float]:
        f, L = self.amplitudes(lattice), lattice.L[0]
        if 2 not in f:
            return {}
        F_2 = f[2] + f[1] * self.beta_function[0].value * math.log(L)
        ansatz = self.in_infinite_volume()[2].value - F_2 / L**2
        return {2: self._second_order(lattice.L) - ansatz}

    def _zero_mode_weight(self) -> float:
        """Return the weight of G/V in E_2(L): 2πβ0 E_1 in any dimension, with the β0 of two."""
        beta0 = self.standard_beta_function()[0].value
        return 2 * math.pi * beta0 * self.in_infinite_volume()[1].value

    def _second_order(self, L: tuple[int, ...]) -> float:
        """Return E_2 on a periodic lattice with the standard action."""
        # With equal sides this is (1 - 1/V)². Otherwise the links of each axis have their share.
        links = len(L) * sum(share**2 for share in momentum_sums.link_shares(L))
        zero_mode = self._zero_mode_weight() * momentum_sums.propagator_at_origin(L) / math.prod(L)
        return self.in_infinite_volume()[2].value * links - zero_mode


def _is_plain(lattice: LatticeTheory) -> bool:
    return lattice.action == "standard" and not lattice.twists


KNOWLEDGE = SigmaModel
