"""Straight-line code for one site: the form in which a sweep reaches the templates.

With complex arithmetic a buffer holds a complex matrix or vector. With series it holds the orders
1..top of a real one, or of a scalar. Order 0 is always a known multiple of the unit and is never
stored. `top` is the kernel's order, or less during the staged start.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from nsptgen.codegen.program.types import Shape, entries

NOISE = "noise"
"""The address of the site's noise. As a series it has order 0 alone."""
UNIT = "unit"
"""The address of the unit, for a series that is a power of g times it. It takes no memory."""


@dataclass(eq=False)
class Buffer:
    shape: Shape
    first: int = 0
    """All lower orders vanish."""
    address: str | None = None
    """A place outside the workspace, by its name in the template."""
    offset: int = 0
    """In entries, from the address or from the start of the workspace."""
    unread_orders: int | None = None
    """Nothing reads this many of the top orders. None if nothing reads the buffer at all."""


class View(NamedTuple):
    """g^shift times a buffer or its transpose."""

    buffer: Buffer
    transposed: bool = False
    shift: int = 0

    @property
    def first(self) -> int:
        return self.buffer.first + self.shift


@dataclass
class Instruction:
    """outputs ← kind(inputs). The arithmetic's instructions.pyx.j2 has a macro for each kind."""

    kind: str
    outputs: list[Buffer]
    inputs: list[View] = field(default_factory=list)
    raised_by: list[int] = field(default_factory=list)
    """For each input, by how many orders the instruction raises it at least."""
    constants: list[Any] = field(default_factory=list)
    scratch: int = 0
    """Series of workspace that it needs while it runs, from scratch_offset on."""
    scratch_offset: int = 0

    @property
    def pairs(self) -> Iterator[tuple[View, View]]:
        """The factors of a sum of products."""
        return zip(self.inputs[::2], self.inputs[1::2], strict=True)


@dataclass
class Routine:
    N: int
    order: int = 0
    instructions: list[Instruction] = field(default_factory=list)
    stored: dict[object, Buffer] = field(default_factory=dict)
    """Sums and products that are already in a buffer."""
    named: dict[object, Any] = field(default_factory=dict)
    """Scalars that are already computed, with their symbols."""
    last_scalar: int = 0
    """The highest number that a complex scalar has."""
    workspace: int = 0
    """In entries."""

    def size(self, buffer: Buffer) -> int:
        return entries(buffer.shape, self.N)

    @property
    def addresses(self) -> set[str | None]:
        """The places outside the workspace that it reads or writes."""
        return {
            buffer.address
            for each in self.instructions
            for buffer in (*each.outputs, *(view.buffer for view in each.inputs))
        }

    def drop_unread_orders(self) -> "Routine":
        """Keep only the instructions and the orders that reach an output."""
        needed = []
        for each in reversed(self.instructions):
            unread = [out.unread_orders for out in each.outputs if out.unread_orders is not None]
            if not unread:
                continue
            needed.append(each)
            for view, raised_by in zip(each.inputs, each.raised_by, strict=True):
                here, before = min(unread) + raised_by, view.buffer.unread_orders
                view.buffer.unread_orders = here if before is None else min(here, before)
        self.instructions = needed[::-1]
        return self

    def allocate(self) -> "Routine":
        """Give each buffer its place in the workspace."""
        last_use = {
            buffer: step
            for step, each in enumerate(self.instructions)
            for buffer in (*each.outputs, *(view.buffer for view in each.inputs))
            if buffer.address is None
        }
        # The place that was freed last is the one most likely to be in the cache.
        free: dict[int, list[int]] = defaultdict(list)

        def take(size: int) -> int:
            if free[size]:
                return free[size].pop()
            self.workspace += size
            return self.workspace - size

        for step, each in enumerate(self.instructions):
            for out in each.outputs:
                if out.address is None:
                    out.offset = take(self.size(out))
            each.scratch_offset = take(each.scratch)
            free[each.scratch].append(each.scratch_offset)
            for buffer in [buffer for buffer, last in last_use.items() if last == step]:
                free[self.size(buffer)].append(buffer.offset)
        return self
