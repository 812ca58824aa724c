"""What is known of SU(N) gauge theory."""

import math

from nsptgen.codegen.physics.known import one_plaquette
from nsptgen.codegen.physics.known.general import Knowledge, NoLimit, Powers, Running, VolumeLaw
from nsptgen.codegen.physics.model import RECALLED, SECOND_HAND, Known
from nsptgen.codegen.physics.theory import LatticeTheory

# In three dimensions the soft modes see the coupling αL, so E_n(L) - E_n starts at 1/L^(4-n).
_LAWS: dict[int, VolumeLaw] = {
    2: NoLimit(
        "for gauge theory in two dimensions, where the twisted series is the same on every "
        "lattice and is not that of infinite volume"
    ),
    3: Powers(
        ((), (2, 3, 4, 5), (1, 2, 3, 4)),
        "in three dimensions E_4 diverges as ln L, and the higher orders as powers of L",
    ),
    4: Running(4),
}
_B2_OF_SU3 = -0.00159983
_QUOTED_FOR_SU3 = {
    3: (SECOND_HAND, {2: 1.951315, 3: 6.8612}),
    4: (RECALLED, {4: 9.417, 5: 34.39, 6: 136.8, 7: 577.4, 8: 2545.0, 9: 11590.0, 10: 54160.0}),
}
"""The E_n of the standard action by dimension. The recalled ones are from hep-lat/0011067."""


class GaugeTheory(Knowledge):
    running_in = "four dimensions"

    @property
    def volume_law(self) -> VolumeLaw:
        return _LAWS[self.theory.dim]

    def standard_beta_function(self) -> tuple[Known, ...]:
        N = self.theory.N
        universal = Known(11 * N**2 / (12 * math.pi**2)), Known(17 * N**4 / (48 * math.pi**4))
        third = Known(16 * N**3 * _B2_OF_SU3, source=SECOND_HAND)
        return (*universal, third) if N == 3 else universal

    @property
    def couplings(self) -> dict[str, float]:
        return {"alpha_s": self.theory.N / (2 * math.pi)}

    def in_infinite_volume(self) -> dict[int, Known]:
        N, dim = self.theory.N, self.theory.dim
        found = {1: Known((N**2 - 1) / dim)}
        if self.theory.action == "standard" and dim == 4:
            # These two are the Parma group's, from plaq.pl in parmalgt.
            second = 4 * N**2 * (0.0051069297 - 1 / (128 * N**2))
            third = 8 * N**3 * (0.000794223 * N - 0.002265487 / N + 0.0023152583 / N**3)
            found |= {2: Known((N**2 - 1) * second), 3: Known((N**2 - 1) * third)}
        if self.theory.action == "standard" and N == 3 and dim in _QUOTED_FOR_SU3:
            source, values = _QUOTED_FOR_SU3[dim]
            found |= {n: Known(value, source=source) for n, value in values.items()}
        return found

    def on_lattice(self, lattice: LatticeTheory, highest: int) -> dict[int, Known]:
        if not self.amplitudes(lattice):
            return {}
        if (lattice.dim, lattice.action) == (2, "standard"):
            solved = one_plaquette.twisted_series(lattice.N, highest)
            return {n: Known(value) for n, value in enumerate(solved, start=1)}
        return {1: self.in_infinite_volume()[1]}

    def amplitudes(self, lattice: LatticeTheory) -> dict[int, float]:
        # Two twists leave no zero mode, so equipartition gives E_1 on every lattice.
        return {1: 0.0} if len(lattice.twists) > 1 else {}


KNOWLEDGE = GaugeTheory
