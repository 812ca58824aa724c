"""What can be told of a kind of field without SymPy: its shape, its noise and its upkeep."""

import itertools
import math
from abc import ABC, abstractmethod
from typing import Any, ClassVar, NamedTuple

import numpy as np
from nsptgen.codegen.physics.dispersion import FreeModes
from nsptgen.codegen.physics.fields.notation import Notation, Terms
from nsptgen.codegen.program.declaration import (
    CHECK_EVERY,
    Charge,
    Noise,
    NoiseRow,
    OrderParameter,
    Precision,
    Upkeep,
    Variable,
)
from numpy.typing import NDArray

Array = NDArray[np.floating]
NOISE_TOLERANCE = 1e-9
"""A user's noise must have its symmetries to this share of its size."""
ENERGY, ENERGY_SUM, CONTROL_SUM = "energy", "energy_sum", "control_sum"


class Setting(NamedTuple):
    """What the typical size of a field's fluctuations depends on."""

    N: int
    weight: float
    volume: int
    terms: Terms
    modes: FreeModes
    corrections: tuple[Terms, ...] = ()
    """What 1/β, 1/β² and so on add to the weights."""
    softening: tuple[float, float] = (0.0, 0.0)
    """At a complex g the corrections can cancel a mode's ω. This is the mean over the modes, and
    the largest, of the 1/|g|² at which they do."""

    def narrowed(self, variance: float) -> float:
        """Return the |g| at which the series ends, given its 1/|g|² without the corrections."""
        mean, largest = self.softening
        return float(max(variance + mean, largest) ** -0.5)


class Target(ABC):
    package: ClassVar[str]
    """The folder that holds this kind's `space.py`, `action.py` and `monitors.py`."""
    known: ClassVar[str] = "general"
    """The file in `known/` that has its exact values and its approach to infinite volume."""
    lowest_dim: ClassVar[int] = 1
    highest_N: ClassVar[int] = 16
    """The limit for a kernel."""
    only_N: ClassVar[int | None] = None
    """The N of a field that has no components to count."""
    can_twist: ClassVar[bool] = False
    twists_of_a_series: ClassVar[int] = 0
    """A series needs at least so many twisted axes."""
    has_constraint: ClassVar[bool] = True
    accelerates: ClassVar[bool] = False
    """Whether Monte Carlo gains from Fourier acceleration, which adds momenta between sites."""
    flowed: ClassVar[tuple[str, ...]] = ()
    """The names of the densities that `Monitors.flowed` gives."""

    @property
    @abstractmethod
    def notation(self) -> Notation: ...

    @abstractmethod
    def shape(self, N: int) -> tuple[int, ...]:
        """Return the shape of one field at one site."""

    @abstractmethod
    def modes(self, N: int) -> int:
        """Return the dimension of the space in which one field moves."""

    @abstractmethod
    def state(self, N: int, dim: int, averaged_noise: bool) -> tuple[Variable, ...]:
        """Return what the next step needs."""

    @abstractmethod
    def noise(self, N: int, dim: int, averaged_noise: bool) -> Noise: ...

    @abstractmethod
    def drawn(self, eta: NDArray[np.complex128]) -> Array:
        """Return the unit normal numbers that stand for a user's η, or refuse it."""

    @abstractmethod
    def precision(self, setting: Setting) -> Precision: ...

    def norm(self, N: Any) -> Any:
        """Return the cold value of a product of fields, by which the energy divides it."""
        return 1

    def terms_per_site(self, dim: int) -> int:
        """Return the number of links or plaquettes over which the energy is averaged."""
        return dim

    def held_modes(self, N: int, dim: int) -> int:
        """Return the number of a site's modes that the action holds back."""
        return self.modes(N)

    def scratch(self, dim: int, terms: int) -> float:
        """Return the size of a step's temporary fields over the field's, for so many terms."""
        return 1

    def component_entries(self, N: int) -> int:
        """Return the number of entries that the values of `Space.components` have in all."""
        return math.prod(self.shape(N))

    def steepest(self, terms: Terms, dim: int, beta: float) -> float:
        """Return about the highest ω around any field that Monte Carlo meets at this β."""
        fields = len(self.state(self.only_N or 2, dim, False)[0].fields)
        return float(sum(abs(weight) * len(word) ** 2 for word, weight in terms.items()) / fields)

    def upkeep(self, N: int, volume: int, eps: float) -> tuple[Upkeep, ...]:
        return ()

    def order_parameter(self, N: int, terms: Terms) -> OrderParameter | None:
        return None

    def charges(self, N: int, dim: int) -> tuple[Charge, ...]:
        """Return the topological charges. Their `rough` is a share of a random field's energy."""
        return ()

    def gauge_fixing(self, given: float | None, dim: int) -> float:
        """Return the strength of the gauge fixing, chosen if none is given."""
        if given:
            raise ValueError("gauge_fixing belongs to gauge theory, and this model has no gauge")
        return 0.0


def real_noise(eta: NDArray[np.complex128]) -> Array:
    """Return a user's η for a real field, or refuse one with an imaginary part."""
    if abs(eta.imag).max() > NOISE_TOLERANCE * abs(eta).max():
        raise ValueError("noise must be real, as the field is")
    return eta.real


def site_noise(last: float = 0.0) -> tuple[NoiseRow, ...]:
    """Return the rows of a field on sites: the noise that moves it, and the control variate's."""
    # The lattice mean of η only turns a sigma model's field as a whole, so it would add only noise.
    control = NoiseRow("control_noise", ("gη'",), centred=True)
    return NoiseRow("noise", ("gη",), last, 1 - last), control


def sigma_upkeep(N: int, volume: int, eps: float) -> tuple[Upkeep, ...]:
    """Return the upkeep of a field with a zero mode and a constraint.

    Removing the zero mode conjugates old round-off, which lets it grow at high order. The
    rotation's square is about 2Nτ/V, and a series is reunitarised before that reaches ½.
    """
    checks = volume / (4 * N * eps) // CHECK_EVERY if eps else 1
    interval = CHECK_EVERY * int(np.clip(checks, 1, 10))
    return (
        Upkeep("remove_zero_mode", {"series": CHECK_EVERY, "contour": CHECK_EVERY}),
        # Each call squares a defect that starts below 1e-3.
        Upkeep("reunitarise", {"series": interval, "contour": CHECK_EVERY, "float": 1}, 3),
    )


def compact_precision(setting: Setting, variance: float) -> Precision:
    """Return the precision of a field on a compact space, from the variance of its angles.

    Few sites and colours leave little round-off to average over.
    """
    round_off = 10 + 400 / (setting.N * setting.volume**0.5)
    rho = setting.narrowed(variance)
    return Precision(1.2 / setting.volume, rho, round_off, 8, (ENERGY,), ENERGY_SUM)


def softest_share(modes: FreeModes) -> float:
    """Return the variance that the softest mode has on a long lattice beyond a square one's."""
    return max(1 / modes.softest / (modes.momenta + 1) - 0.12 / modes.mean, 0)


def on_each_subspace(degree: int, dim: int, **options: Any) -> tuple[Charge, ...]:
    """Return one charge for each line, plane or volume of this many axes."""
    return tuple(Charge(axes, **options) for axes in itertools.combinations(range(dim), degree))
