"""What is known of observables: their exact orders, and their approach to infinite volume."""

import re
from collections.abc import Collection, Mapping
from functools import lru_cache

import numpy as np
from nsptgen.codegen.physics.known import known
from nsptgen.codegen.physics.known.general import (
    Exponential,
    Knowledge,
    NoLimit,
    Powers,
    Running,
    VolumeLaw,
)
from nsptgen.codegen.physics.model import Known
from nsptgen.codegen.physics.theory import LatticeTheory, Theory
from numpy.typing import NDArray

_MOST_POWERS = 6


class OfAnObservable(Knowledge):
    """What a volume fit knows of an observable. Its orders count from the first fitted one."""

    def __init__(
        self,
        theory: Theory,
        law: VolumeLaw,
        zeros: Collection[int] = (),
        exact: Mapping[int, Known] | None = None,
        given: bool = False,
    ) -> None:
        """The `exact` orders are a check of the fit, unless they are `given` to it."""
        super().__init__(theory)
        self._law, self._zeros, self._exact, self._given = law, zeros, dict(exact or {}), given

    @property
    def volume_law(self) -> VolumeLaw:
        return self._law

    @property
    def beta_function(self) -> tuple[Known, ...]:
        return known(self.theory).beta_function

    @property
    def reliable(self) -> dict[int, Known]:
        return super().reliable if self._given else {}

    def in_infinite_volume(self) -> dict[int, Known]:
        return self._exact

    def vanishes(self, n: int) -> bool:
        return n in self._zeros


def built_in_orders(lattice: LatticeTheory, name: str) -> dict[int, Known]:
    """Return the known coefficients of a sum over slices, or of a flowed energy."""
    if flowed := re.fullmatch(r"E\(t=(\d+\.?\d*(?:e[+-]?\d{1,2})?)\)", name):
        return known(lattice).flowed(lattice, float(flowed[1]))
    r = np.arange(lattice.L[0])
    weights = {"chi": r**0, "chi_p": np.cos(2 * np.pi * r / len(r))}.get(name)
    if distance := re.fullmatch(r"C\((\d{1,9})\)", name):
        weights = r == int(distance[1]) % len(r)
    if weights is None:
        return {}
    return {n: Known(float(weights @ C)) for n, C in _slices(lattice).items()}


@lru_cache(maxsize=4)
def _slices(lattice: LatticeTheory) -> dict[int, NDArray[np.floating]]:
    return known(lattice).slices(lattice)


def local_law(theory: Theory) -> VolumeLaw:
    """Return the law of an observable of fixed extent. It feels the volume as the energy does."""
    if not isinstance(law := known(theory).volume_law, Powers):
        return law
    # Only in the energy does equipartition leave the first order no term beyond 1/V.
    return Powers((tuple(range(theory.dim, theory.dim + 6, 2)), *law.by_order[1:]), law.end)


def built_in_law(theory: Theory, name: str) -> VolumeLaw:
    """Return the law of a built-in observable."""
    law = local_law(theory)
    if name == "P":
        return NoLimit(
            "for P, whose logarithm grows with Lt. For the static self-energy, give "
            "--derive 'dm = -log(P)/Lt' --observable dm --falloff 1"
        )
    if name == "chi_p":
        return NoLimit("for chi_p, whose momentum 2π/Lt changes with the lattice")
    if re.fullmatch(r"chi|C\(\d+\)", name) and not isinstance(law, Exponential):
        return NoLimit(
            f"for {name}, a sum over massless correlations, which grows with the lattice at every "
            "order"
        )
    return law


def with_falloff(theory: Theory, power: int) -> VolumeLaw:
    """Return the law of a quantity whose finite-size effect starts with this power of 1/L."""
    law = known(theory).volume_law
    if isinstance(law, NoLimit):
        return law
    if isinstance(law, Running):
        return Running(power)
    powers = tuple(range(power, power + _MOST_POWERS))
    if isinstance(law, Powers) and law.end:
        return Powers((powers,) * len(law.by_order), law.end)
    return Powers((powers,))
