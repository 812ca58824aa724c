"""The state, the noise and the upkeep of a matrix of SU(N) on each link."""

from dataclasses import dataclass

from nsptgen.codegen.physics.fields import target
from nsptgen.codegen.physics.fields.links.notation import Loops
from nsptgen.codegen.physics.fields.matrices.target import Matrices
from nsptgen.codegen.physics.fields.notation import Notation
from nsptgen.codegen.physics.lattice import AXES
from nsptgen.codegen.program.declaration import (
    CHECK_EVERY,
    Charge,
    Noise,
    NoiseRow,
    Precision,
    Upkeep,
    Variable,
    inverts_by_adjugate,
)

_GAUGE_FIXING = 0.32
"""The usual strength κ, times the dimension. The limit of stability is ½."""


def names(symbol: str, dim: int) -> tuple[str, ...]:
    """Return the name of a field on the links along each axis."""
    return tuple(f"{symbol}_{axis}" for axis in AXES[:dim])


@dataclass(frozen=True)
class GaugeLinks(Matrices):
    """U_μ is a matrix of SU(N) on the link from x to x + μ."""

    package, known = __package__, "gauge"
    lowest_dim = 2
    twists_of_a_series = 2
    flowed = ("clover",)

    @property
    def notation(self) -> Notation:
        return Loops()

    def terms_per_site(self, dim: int) -> int:
        return dim * (dim - 1) // 2

    def held_modes(self, N: int, dim: int) -> int:
        return (dim - 1) * self.modes(N)

    def state(self, N: int, dim: int, averaged_noise: bool) -> tuple[Variable, ...]:
        return (Variable("", names("U", dim), (N, N), 1, 1 if inverts_by_adjugate(N) else 2),)

    def scratch(self, dim: int, terms: int) -> float:
        """Return the moved links, the gauge transformation, and each loop's Hermitian matrix."""
        return 1 + (1 + terms / 2) / dim

    def noise(self, N: int, dim: int, averaged_noise: bool) -> Noise:
        """The last step's noise comes apart, since the gauge transformation must turn it."""
        fresh = NoiseRow("noise", names("gη", dim))
        last = NoiseRow("last_noise", names("gη_old", dim), last=1, fresh=0)
        rows = (fresh, last) if averaged_noise else (fresh,)
        return super().noise(N, dim, averaged_noise)._replace(rows=rows)

    def upkeep(self, N: int, volume: int, eps: float) -> tuple[Upkeep, ...]:
        """Where the adjugate serves as the inverse, only the determinant can drift."""
        every = {"series": CHECK_EVERY, "float": 1}
        every |= {} if inverts_by_adjugate(N) else {"contour": CHECK_EVERY}
        seldom = {"series": CHECK_EVERY, "contour": 400, "float": 50}
        return Upkeep("reunitarise", every, restores=3), Upkeep("fix_determinant", seldom, 1)

    def precision(self, setting: target.Setting) -> Precision:
        """The constants follow runs of SU(2) and SU(3). Soft modes see the coupling g² L^(4-d)."""
        dim, volume = len(next(iter(setting.terms))[0]), setting.volume
        share = 1.2 * dim / setting.modes.mean + 0.21 * volume ** (4 / dim - 1)
        found = target.compact_precision(setting, (setting.N**2 - 0.7) * share)
        # The energy cannot see the gauge modes, and a recovery needs their orders too.
        return found._replace(amplitude=0.3 / volume**0.75, watched=(*found.watched, "link_trace"))

    def charges(self, N: int, dim: int) -> tuple[Charge, ...]:
        """The charge is that of a smoothed copy of the field, which costs several forces."""
        return target.on_each_subspace(4, dim, every=4)

    def gauge_fixing(self, given: float | None, dim: int) -> float:
        if given is not None and given >= 1 / (2 * dim):
            raise ValueError(
                f"gauge_fixing = {given:g} is unstable: "
                f"in {dim} dimensions it must be under {1 / (2 * dim):.4g}"
            )
        return round(_GAUGE_FIXING / dim, 3) if given is None else given
