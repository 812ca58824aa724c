"""A straight-line program for one site: the form in which the templates get the physics.

In the contour engine a buffer holds a complex matrix. In the series engine it holds the orders
1..top of a real matrix or scalar series. Order 0 is always a known multiple of the unit matrix and
is never stored. `top` is the kernel's order, or less during the staged start.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import sympy

Shape = Literal["matrix", "scalar", "noise"]
Stencil = tuple[tuple[int, int, float], ...]
"""A weighted sum of the field over offsets: (t, s, weight)."""


@dataclass(eq=False)
class Buffer:
    shape: Shape
    """The noise is a matrix with order 0 alone."""
    first: int = 0
    """All lower orders vanish."""
    address: str | None = None
    """A place outside the workspace, by its name in the template."""
    offset: int = 0
    """In entries, from the address or from the start of the workspace."""
    slack: int | None = None
    """Nothing reads the orders above top - slack. None if nothing reads it at all."""


class View(NamedTuple):
    """g^shift times a buffer or its transpose."""

    buffer: Buffer
    transposed: bool = False
    shift: int = 0

    @property
    def first(self) -> int:
        return self.buffer.first + self.shift


@dataclass
class Operation:
    """outputs ← kind(inputs). The engine's operations.pyx.j2 has a macro for each kind."""

    kind: str
    outputs: list[Buffer]
    inputs: list[View] = field(default_factory=list)
    reach: list[int] = field(default_factory=list)
    """For each input, how many orders the operation moves it up by at least."""
    constants: list[sympy.Expr] = field(default_factory=list)
    scratch: int = 0
    """Series of workspace that it needs while it runs, from scratch_offset on."""
    scratch_offset: int = 0

    @property
    def pairs(self) -> Iterator[tuple[View, View]]:
        """The factors of a sum of products."""
        return zip(self.inputs[::2], self.inputs[1::2], strict=True)


@dataclass
class Program:
    N: int
    order: int = 0
    operations: list[Operation] = field(default_factory=list)
    stored: dict[object, Buffer] = field(default_factory=dict)
    """Sums that are already in a buffer."""
    workspace: int = 0
    """In entries."""

    def size(self, buffer: Buffer) -> int:
        return 1 if buffer.shape == "scalar" else self.N**2

    def finish(self) -> "Program":
        """Drop the orders that nothing reads, and lay out the workspace."""
        self._trim()
        return self.allocate()

    def _trim(self) -> None:
        needed = []
        for operation in reversed(self.operations):
            slacks = [out.slack for out in operation.outputs if out.slack is not None]
            if not slacks:
                continue
            needed.append(operation)
            for view, reach in zip(operation.inputs, operation.reach, strict=True):
                slack, buffer = min(slacks) + reach, view.buffer
                buffer.slack = slack if buffer.slack is None else min(slack, buffer.slack)
        self.operations = needed[::-1]

    def allocate(self) -> "Program":
        last_use = {
            buffer: step
            for step, operation in enumerate(self.operations)
            for buffer in (*operation.outputs, *(view.buffer for view in operation.inputs))
            if buffer.address is None
        }
        # The place that was freed last is the one most likely to be in the cache.
        free: dict[int, list[int]] = defaultdict(list)

        def take(size: int) -> int:
            if free[size]:
                return free[size].pop()
            self.workspace += size
            return self.workspace - size

        for step, operation in enumerate(self.operations):
            for out in operation.outputs:
                if out.address is None:
                    out.offset = take(self.size(out))
            operation.scratch_offset = take(operation.scratch)
            free[operation.scratch].append(operation.scratch_offset)
            for buffer in [buffer for buffer, last in last_use.items() if last == step]:
                free[self.size(buffer)].append(buffer.offset)
        return self
