"""The choices of the algorithm. None of them biases a result, and none looks at a clock.

Time is in units of the stiffest free mode's 1/ω. Other splittings, masses and longer
trajectories cost the same or more for a given error: see benchmarks/monte_carlo.py.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

from nsptgen.codegen.physics import splitting
from nsptgen.runtime.parameters import Parameters

TUNING = 200
"""Trajectories before the first that counts. They thermalise the field and tune the step."""
UNCONDITIONAL = 30
"""The first of them are all accepted, since ΔH grows with the volume on a cold field."""
ACCEPTANCE = 0.88
_OVERRELAXATION = -0.9
_LONGEST = 64.0
"""The motion is chaotic, so round-off would spoil the reversibility of much longer trajectories."""


@dataclass(frozen=True)
class Schedule:
    mass_squared: float
    """Of the Fourier acceleration, or zero without it."""
    shortest: float
    longest: float
    first_step: float

    def length(self, uniform: float) -> float:
        """Draw a length with the density 1/length², so that all scales get the same time."""
        return 1 / (1 / self.shortest - uniform * (1 / self.shortest - 1 / self.longest))

    @property
    def usual_kicks(self) -> float:
        """The mean number of kicks in a trajectory, for estimates of the cost."""
        mean = math.log(self.longest / self.shortest) / (1 / self.shortest - 1 / self.longest)
        return len(splitting.KICKS) * max(mean / self.first_step, 1)

    def tuned(self, step: float, probability: float, done: int) -> float:
        """Robbins and Monro's iteration towards the wanted acceptance, with a falling gain."""
        gain = 1 / (2 + max(done - UNCONDITIONAL, 0) / 4)
        return step * math.exp(gain * (probability - ACCEPTANCE))


def overrelaxed(kinetic: float, freedom: int, normal: float) -> float:
    """Return the next kinetic energy: on the other side of its distribution, which stays as it is.

    A trajectory shares any excess of S with the momenta. A fresh draw would remove their share,
    and this removes nearly twice as much. It is Adler's step, on the normal score of a χ².
    """
    from scipy import special  # It would slow the start of every series run.

    score = special.ndtri(special.gammainc(freedom / 2, kinetic))
    # Beyond seven σ the distribution function has no digits left. Only a cold start gets there.
    score = _OVERRELAXATION * min(max(score, -7), 7) + math.sqrt(1 - _OVERRELAXATION**2) * normal
    inverse = special.gammainccinv if score > 0 else special.gammaincinv
    return float(inverse(freedom / 2, special.ndtr(-abs(score))))


@lru_cache(maxsize=64)
def schedule_for(p: Parameters, accelerate: bool = True) -> Schedule:
    softest, stiffest, freedom = p.softest_mode, p.dispersion.highest, p.declaration.hybrid.freedom
    # The variance of ΔH goes as the volume times the step to twice the order.
    step, mass_squared, shortest = 5.2 * freedom ** (-0.5 / splitting.ORDER), 0.0, 2.0
    if accelerate and p.declaration.hybrid.drift_along:
        mass_squared, shortest = math.sqrt(softest * stiffest / 8), 1.4
        softest, stiffest = (omega / (omega + mass_squared) for omega in (softest, stiffest))
        step *= 0.7
    longest = min(max(math.sqrt(stiffest / softest), 1.5 * shortest), _LONGEST)
    return Schedule(mass_squared, shortest, longest, min(step, shortest))
