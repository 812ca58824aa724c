"""The reversible integrator of Hamilton's equations, as the weights of its drifts and kicks.

It is Omelyan, Mryglod and Folk's scheme of fourth order with five forces (Comput. Phys. Commun.
151, 272), with drifts and kicks exchanged, so that a step begins and ends with a drift.
"""

ORDER = 4
_OUTER, _INNER = 0.08398315262876693, 0.6822365335719091
_FIRST, _SECOND = 0.2539785108410595, -0.03230286765269967
DRIFTS = (_OUTER, _INNER, *[0.5 - _OUTER - _INNER] * 2, _INNER, _OUTER)
KICKS = (_FIRST, _SECOND, 1 - 2 * (_FIRST + _SECOND), _SECOND, _FIRST)


def stages(steps: int) -> tuple[list[float], list[float]]:
    """Return the drifts and kicks of several steps, with the drifts that meet joined."""
    first, *inner, last = DRIFTS
    drifts = [first, *[*inner, last + first] * steps]
    return [*drifts[:-1], last], [*KICKS] * steps
