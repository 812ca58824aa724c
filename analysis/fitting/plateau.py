"""Choose the lattices of a constant fit, where finite-size effects fall exponentially."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from nsptgen.analysis.fitting.ansatz import has_order
from nsptgen.analysis.fitting.chosen import knowledge_of
from nsptgen.analysis.series.step_size import Lattice
from nsptgen.codegen.physics.theory import on_lattice

_MOST_PULL = 3
_MOST_EFFECT = 0.5
"""The finite-size effect that a lattice may be expected to have, in units of its error."""


def agreeing(lattices: Sequence[Lattice], n: int) -> list[Lattice]:
    """Return the largest lattices that agree on order n. They always include the very largest."""
    kept = sorted((x for x in lattices if has_order(x, n)), key=lambda x: x.size)
    while kept[1:]:
        values, errors = np.array([(x.values[n - 1], x.errors[n - 1]) for x in kept]).T
        mean, weight = np.average(values[1:], weights=errors[1:] ** -2, returned=True)
        pull = abs(values[0] - mean) / np.sqrt(errors[0] ** 2 + 1 / weight)
        if pull < _MOST_PULL and not is_too_small(kept[0], n):
            break
        kept = kept[1:]
    return kept


def left_out(lattices: Sequence[Lattice], highest: int) -> dict[tuple[int, ...], list[int]]:
    """Return, by a lattice's sizes, the orders for which it is not among those that agree."""
    found = defaultdict(list)
    for n in range(1, highest + 1):
        kept = {x.L for x in agreeing(lattices, n)}
        for L in {x.L for x in lattices if has_order(x, n)} - kept:
            found[L].append(n)
    return dict(found)


def is_too_small(lattice: Lattice, n: int) -> bool:
    """Return whether the exactly known orders predict a finite-size effect that order n resolves.

    Data alone would let an effect of two errors pass. Order n has n - 1 vertices, so beyond the
    known orders the relative effect is taken to grow as that number.
    """
    knowledge, family = knowledge_of(lattice), lattice.family
    own = knowledge.on_lattice(on_lattice(family, lattice.L, family.boundary), n)
    limits = knowledge.reliable
    if not (orders := [k for k in own.keys() & limits.keys() if 1 < k <= n and limits[k].value]):
        return False
    k = max(orders)
    share = abs(own[k].value / limits[k].value - 1) * (n - 1) / (k - 1)
    return bool(share * abs(lattice.values[n - 1]) > _MOST_EFFECT * lattice.errors[n - 1])
