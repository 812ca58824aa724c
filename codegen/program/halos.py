"""What the processes that share a lattice must exchange, as the offsets of the sweeps imply."""

from collections.abc import Iterable

from nsptgen.codegen.program.declaration import Offset
from nsptgen.codegen.program.sweeps import Sweep

Exchange = dict[str, list[Offset]]
"""The fields that a process fetches from its neighbours, each with the offsets that it reads."""


def exchanges(sweeps: Iterable[Sweep]) -> list[Exchange]:
    """Return the exchange before each sweep of a procedure.

    A field is fetched once, for all the sweeps that read it until it next changes.
    """
    found: list[dict[str, set[Offset]]] = []
    held: dict[str, set[Offset]] = {}
    for sweep in sweeps:
        found.append(fetched := dict[str, set[Offset]]())
        for each in sweep.neighbour_sums:
            if (name := each.args[0].name) not in held:
                held[name] = fetched[name] = set()
            held[name] |= set(each.stencil)
        for target in sweep.targets:
            held.pop(target.name, None)
    return [{name: sorted(each[name]) for name in sorted(each)} for each in found]
