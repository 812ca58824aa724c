"""How many sites a quantity spans, as its lowest order shows. A wide one needs larger lattices."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from nsptgen.analysis.fitting.chosen import local_parts, whole_of
from nsptgen.analysis.series.step_size import Lattice

_RESOLVED = 2
"""So many errors are taken off a finite-size effect, so that noise does not pass for one."""


def extent(lattices: Sequence[Lattice], power: int) -> float:
    """Return the ℓ for which the lowest order has the relative finite-size effect (ℓ/L)^power.

    It is 1 for the energy, and never less. A formula is as wide as the widest of its parts, whose
    effects may cancel in one power of 1/L and not in the next.
    """
    series = defaultdict(list)
    for lattice in lattices:
        for part in (lattice, *local_parts(whole_of(lattice), lattice)):
            series[part.family, part.definition].append(part)
    return max(_of_one(same, power) for same in series.values())


def _of_one(lattices: Sequence[Lattice], power: int) -> float:
    small, large = (end(lattices, key=lambda x: x.size) for end in (min, max))
    with np.errstate(all="ignore"):
        change = large.values[0] - small.values[0]
        lever = np.float64(small.size**-power - large.size**-power)
        limit = large.values[0] + change / lever / large.size**power
        resolved = abs(change) - _RESOLVED * np.hypot(small.errors[0], large.errors[0])
        found = np.nan_to_num(resolved / lever / abs(limit))
    return float(np.clip(found, 1, small.size**power) ** (1 / power))
