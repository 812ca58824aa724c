"""What a routine of the contour back end fetches for the next site while it works on this one.

A core can wait for only a dozen cache lines at a time, so the requests are spread over the routine.
"""

from collections.abc import Collection, Sequence
from typing import NamedTuple

from nsptgen.codegen.backends.instructions import Routine
from nsptgen.codegen.backends.site import Stencil

_WORK = {"product": 2, "exponential": 6, "adjugate": 1, "combine": 1}
"""The time that an instruction on matrices takes, roughly."""


class Stream(NamedTuple):
    field: int
    hop: int | None
    """The number of the offset at which the field is read, or None at the site itself."""


class Part(NamedTuple):
    stream: int
    first: int
    size: int
    leads: bool
    """Whether the sweep meets a site first in this stream. The others lie a row or less behind."""


class Fetches(NamedTuple):
    streams: list[Stream]
    parts: list[list[Part]]
    """Those that follow each instruction."""


def planned(
    routine: Routine, sizes: Sequence[int], hops: Sequence[Stencil], rings: Collection[int]
) -> Fetches:
    """`sizes` has the entries of each field at a site, and `rings` the fields with few rows."""
    streams = [
        Stream(i, None) for i, n in enumerate(sizes) if n and f"field{i}" in routine.addresses
    ]
    # A neighbour along the last axis alone lies next to the site in memory.
    read = (Stream(*each.constants) for each in routine.instructions if each.kind == "neighbour")
    streams += [each for each in read if _is_far(hops[each.hop or 0])]
    work = [
        _WORK.get(each.kind, 0) * max(map(routine.size, each.outputs), default=0)
        for each in routine.instructions
    ]
    waiting = [(i, entry) for i, each in enumerate(streams) for entry in range(sizes[each.field])]
    parts, done = list[list[Part]](), 0
    for number in range(len(work)):
        until = len(waiting) * sum(work[: number + 1]) // max(sum(work), 1)
        now, done = waiting[done:until], until
        parts.append([])
        for i in dict(now):
            own, (field, hop) = [entry for stream, entry in now if stream == i], streams[i]
            leads = hop is not None and hops[hop] == max(hops) and field not in rings
            parts[-1].append(Part(i, own[0], len(own), leads))
    return Fetches(streams, parts)


def _is_far(hop: Stencil) -> bool:
    ((offset, _),) = hop
    return any(offset[:-1]) or len(offset) == 1
