"""The state and the noise of a real number at each site. It needs no upkeep."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
from nsptgen.codegen.physics.fields import target
from nsptgen.codegen.physics.fields.notation import Notation, Terms
from nsptgen.codegen.physics.fields.scalars.notation import Monomials
from nsptgen.codegen.program.declaration import Noise, OrderParameter, Precision, Variable
from numpy.typing import NDArray

_EXCURSION = 3.5
"""The coefficients grow as those of a field that is so many of its standard deviations large."""
_RAREST_ACTION = 25
"""No site of a Monte Carlo run has a larger share of S."""


@dataclass(frozen=True)
class RealNumbers(target.Target):
    """The field is a real number φ, and its noise η one of the variance 2."""

    package, known = __package__, "scalar"
    only_N = 1
    has_constraint = False

    @property
    def notation(self) -> Notation:
        return Monomials()

    def shape(self, N: int) -> tuple[int, ...]:
        return ()

    def modes(self, N: int) -> int:
        return 1

    def terms_per_site(self, dim: int) -> int:
        return 1

    def state(self, N: int, dim: int, averaged_noise: bool) -> tuple[Variable, ...]:
        return (Variable("", ("φ",), (), 0, contour_parts=1),)

    def noise(self, N: int, dim: int, averaged_noise: bool) -> Noise:
        moving, control = target.site_noise(last=0.5 * averaged_noise)
        # The lattice mean of η moves a mode like any other.
        return Noise((), (), (moving, control._replace(centred=False)))

    def drawn(self, eta: NDArray[np.complex128]) -> target.Array:
        return target.real_noise(eta) / 2**0.5

    def precision(self, setting: target.Setting) -> Precision:
        """The series ends where an interaction pulls on an excursion as hard as the free action."""
        width, pulls = setting.modes.mean_inverse**0.5, defaultdict[int, float](float)
        for n, terms in enumerate((setting.terms, *setting.corrections)):
            for word, weight in terms.items():
                if len(word) > 2:
                    pull = len(word) * abs(weight) * width**2 / (_EXCURSION * width) ** (2 * n)
                    pulls[len(word) - 2 + 2 * n] += pull
        # Each ratio of these two forces is pull × (g φ)^power. A free field has none.
        limits = [pull ** (-1 / power) for power, pull in pulls.items()]
        rho = min(limits) / (_EXCURSION * width) if limits else 1.0
        if any(setting.softening):
            rho = setting.narrowed(rho**-2 * bool(limits))
        return Precision(
            amplitude=1.2 * rho**2 / setting.volume,
            rho=rho,
            round_off=10 + 400 / setting.volume**0.5,
            from_order=24,
            watched=(target.ENERGY,),
            watched_sum=target.ENERGY_SUM,
            g_unit=rho,
            energy_unit=rho**2,
            field_unit=rho * width,
        )

    def steepest(self, terms: Terms, dim: int, beta: float) -> float:
        """The terms of each degree are taken at the largest φ that they alone would allow."""
        sizes = defaultdict[int, float](float)
        for word, weight in terms.items():
            sizes[len(word)] += abs(weight)
        return sum(
            n * (n - 1) * size * (_RAREST_ACTION / (beta * size)) ** (1 - 2 / n)
            for n, size in sizes.items()
        )

    def order_parameter(self, N: int, terms: Terms) -> OrderParameter | None:
        """With an odd term φ has a mean, which would pass for a long correlation."""
        return None if any(len(word) % 2 for word in terms) else OrderParameter(1)
