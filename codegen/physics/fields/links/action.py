"""The energy and the force of a sum of loops.

Every link of a loop feels the same Hermitian matrix H, once H is carried to that link's site. So
each loop is multiplied out once, at its first site, and not once for each of its links.
"""

from collections import defaultdict

import sympy
from nsptgen.codegen.physics.fields.derivation import Action, Fields
from nsptgen.codegen.physics.fields.links.notation import Link, backwards, links, path_text
from nsptgen.codegen.physics.fields.links.space import along, loop
from nsptgen.codegen.physics.fields.matrices.derivative import gradient_of_trace
from nsptgen.codegen.physics.lattice import moved
from nsptgen.codegen.program.operations import Shared, Traceless, Turned, adjoint, at

Carried = tuple[tuple[Link, ...], sympy.Expr]
"""A path that ends at x, and a matrix at its start."""


class SumOfLoops(Action):
    def energy_beside_force(self, fields: Fields) -> sympy.Expr:
        return Shared("E", self.energy(fields))

    def force(self, fields: Fields) -> list[sympy.Expr]:
        """The loop that starts with a link is T†PT, with T the path from the first site to it."""
        felt: list[list[Carried]] = [[] for _ in fields]
        for word, weight in self.weights.items():
            path = links(word)
            slope = gradient_of_trace(loop(word, fields), -2 * self.space.rate * weight)
            H = Shared(f"H_{path_text(path)}", slope)
            for number, link in enumerate(path):
                steps = number + (link.sign < 0)
                # H commutes with P, so it may be carried either way round.
                shorter = min(path[:steps], backwards(path[steps:]), key=len)
                way = tuple(x._replace(site=moved(x.site, link.site, -1)) for x in shorter)
                felt[link.axis].append((way, link.sign * at(H, moved(word[0], link.site, -1))))
        return [Traceless(_carried_here(each, fields)) for each in felt]


def _carried_here(matrices: list[Carried], fields: Fields) -> sympy.Expr:
    """Add the matrices whose paths end with the same link before that link carries them."""
    by_last_link: dict[Link, list[Carried]] = defaultdict(list)
    for path, H in matrices:
        if path:
            by_last_link[path[-1]].append((path[:-1], H))
    carried = (
        Turned(_carried_here(each, fields), adjoint(along([link], fields)))
        for link, each in by_last_link.items()
    )
    return sympy.Add(*(H for path, H in matrices if not path), *carried)


PART = SumOfLoops
