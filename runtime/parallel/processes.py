"""What the processes of a run do together. This class is one process, which needs no MPI."""

import contextlib
import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

T = TypeVar("T")
_OWN_MESSAGE = 2**15
"""A field with so many doubles travels alone. MPI then copies a face that lies together at once."""


class Places(NamedTuple):
    """Where the numbers of some sites lie in memory."""

    addresses: NDArray[np.int64]
    numbers: int
    """The doubles of one site."""
    stride: int
    """In doubles, from one of them to the next."""


Messages = Mapping[int, Sequence[Places]]
"""What goes to, or comes from, the process of each rank."""


def bundled(fields: Sequence[Places]) -> list[list[Places]]:
    """Return the messages that carry these fields between two processes."""
    large = [len(each.addresses) * each.numbers >= _OWN_MESSAGE for each in fields]
    small = [each for each, alone in zip(fields, large, strict=True) if not alone]
    return [[each] for each in itertools.compress(fields, large)] + [small] * bool(small)


class Processes:
    """All processes must call each method, in the same order, unless the method says otherwise."""

    rank, count, on_this_node = 0, 1, 1

    def combine(self, values: NDArray[np.float64], largest: bool = False) -> None:
        """Replace each value by its sum over the processes, or by its largest."""

    def largest(self, value: float) -> float:
        return value

    def any(self, condition: object) -> bool:
        return bool(self.largest(bool(condition)))

    def on_first(self, task: Callable[[], T], serve: Callable[..., Any] | None = None) -> T:
        """Let the first process alone do a task. All get its result, or raise its error.

        Meanwhile the others answer its `ask` with `serve`.
        """
        return task()

    def ask(self, rank: int, *arguments: object) -> Any:
        """Return what another process serves. Only a task of `on_first` may call this."""
        raise NotImplementedError

    def swap(self, ranks: Sequence[int], parts: Sequence[T]) -> list[T]:
        """Give each of these processes its part, and return what each has for this one."""
        return list(parts)

    def transfer(self, sent: Messages, received: Messages) -> Callable[[], None]:
        """Return a function that sends and receives these places each time that it is called."""
        return lambda: None

    def failing_together(self) -> contextlib.AbstractContextManager[None]:
        """Return a context that no process leaves by an error while the others wait for it."""
        return contextlib.nullcontext()


ALONE = Processes()
