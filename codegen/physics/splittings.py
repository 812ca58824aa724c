"""Reversible integrators of Hamilton's equations, as the weights of drifts and kicks in one step.

The coefficients are those of Omelyan, Mryglod and Folk, Comput. Phys. Commun. 151 (2003) 272.
"""

from typing import NamedTuple


class Splitting(NamedTuple):
    """A step begins and ends with a drift, and a kick lies between any two."""

    drifts: tuple[float, ...]
    kicks: tuple[float, ...]
    order: int

    def stages(self, steps: int) -> tuple[list[float], list[float]]:
        """The drifts and kicks of several steps, with the drifts that meet joined."""
        first, *inner, last = self.drifts
        drifts = [first, *[*inner, last + first] * steps]
        return [*drifts[:-1], last], [*self.kicks] * steps


def _symmetric(drifts: tuple[float, ...], kicks: tuple[float, ...], order: int) -> Splitting:
    """From the outer weights. Those in the middle make each kind sum to one."""

    def whole(outer: tuple[float, ...], middles: int) -> tuple[float, ...]:
        return *outer, *[(1 - 2 * sum(outer)) / middles] * middles, *reversed(outer)

    longer = len(drifts) > len(kicks)
    return Splitting(whole(drifts, 2 - longer), whole(kicks, 1 + longer), order)


SECOND_ORDER = _symmetric((0.1931833275037836,), (), 2)
FOURTH_ORDER = _symmetric(
    (0.08398315262876693, 0.6822365335719091), (0.2539785108410595, -0.03230286765269967), 4
)
