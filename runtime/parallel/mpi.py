"""The processes of an MPI job. Only `launch.joined` imports this file, and so MPI."""

import atexit
import contextlib
import os
import sys
import time
import weakref
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

import numpy as np
from mpi4py import MPI
from nsptgen.codegen.console import one_line
from nsptgen.runtime.parallel.processes import Messages, Places, Processes, bundled
from numpy.typing import NDArray

T = TypeVar("T")
_HALO, _OBJECT, _FAILURE = range(3)
"""The tags of messages."""
_SPIN_SECONDS = 0.2
"""A process that has waited so long sleeps between its looks, as the other may be compiling."""
_AGREEMENT_SECONDS = 1.5
"""How long a process with an error waits to see whether all have one."""


class MpiProcesses(Processes):
    """No call blocks inside MPI. So a waiting process leaves its core to any that needs it, and the
    first process hears of an error on another while it waits.
    """

    def __init__(self) -> None:
        self._world, self._alarm = MPI.COMM_WORLD.Dup(), MPI.COMM_WORLD.Dup()
        self.rank, self.count = self._world.rank, self._world.size
        node = self._world.Split_type(MPI.COMM_TYPE_SHARED)
        self.on_this_node = node.size
        node.Free()
        self._torn = False
        """Whether messages are under way that nobody will take, so that MPI cannot end in order."""
        atexit.register(self._leave)

    def combine(self, values: NDArray[np.float64], largest: bool = False) -> None:
        self._wait(
            self._world.Iallreduce(MPI.IN_PLACE, values, MPI.MAX if largest else MPI.SUM).Test
        )

    def largest(self, value: float) -> float:
        self.combine(values := np.array([value], np.float64), largest=True)
        return float(values[0])

    def on_first(self, task: Callable[[], T], serve: Callable[..., Any] | None = None) -> T:
        message: tuple[str, Any]
        if self.rank:
            while (message := self._receive(0))[0] == "ask":
                assert serve
                self._send([0], [serve(*message[1])])
        else:
            try:
                message = "result", task()
            except (ValueError, OSError, MemoryError) as error:
                if self._torn:
                    raise
                message = "error", error
            self._send(range(1, self.count), [message] * (self.count - 1))
        if message[0] == "error":
            raise message[1]
        return message[1]

    def ask(self, rank: int, *arguments: object) -> Any:
        self._send([rank], [("ask", arguments)])
        return self._receive(rank)

    def swap(self, ranks: Sequence[int], parts: Sequence[T]) -> list[T]:
        own = dict(zip(ranks, parts, strict=True))
        others = [rank for rank in ranks if rank != self.rank]
        sent = [self._world.isend(own[rank], rank, _OBJECT) for rank in others]
        found = [own[rank] if rank == self.rank else self._receive(rank) for rank in ranks]
        self._wait(lambda: MPI.Request.Testall(sent))
        return found

    def transfer(self, sent: Messages, received: Messages) -> Callable[[], None]:
        messages = [
            (start, rank, _datatype(fields))
            for start, by_rank in ((self._world.Irecv, received), (self._world.Isend, sent))
            for rank, places in by_rank.items()
            for fields in bundled(places)
        ]

        def exchange() -> None:
            requests = [start([MPI.BOTTOM, 1, kind], rank, _HALO) for start, rank, kind in messages]
            self._wait(lambda: MPI.Request.Testall(requests))

        for _, _, kind in messages:
            weakref.finalize(exchange, kind.Free)
        return exchange

    @contextlib.contextmanager
    def failing_together(self) -> Iterator[None]:
        """The first process reports any error. If some processes have none, it aborts the job."""
        try:
            yield
        except BaseException as error:
            if self._torn or not self._all_have_failed():
                self._torn = True
                if self.rank:
                    self._report(one_line(error))
            raise

    def _all_have_failed(self) -> bool:
        everyone, end = self._alarm.Ibarrier(), time.monotonic() + _AGREEMENT_SECONDS
        while not (agreed := everyone.Test()) and time.monotonic() < end:
            time.sleep(0.001)
        return agreed

    def _report(self, cause: str) -> None:
        """Tell the first process, and wait for it to end this one."""
        self._alarm.send(f"process {self.rank}: {cause}", 0, _FAILURE)
        while True:
            self._alarm.Iprobe()  # A message may need such calls to get on its way.
            time.sleep(0.05)

    def _leave(self) -> None:
        """A launcher may end all processes once one has gone, so none goes before the first."""
        sys.stdout.flush()
        sys.stderr.flush()
        with contextlib.suppress(OSError):
            if not self._torn:
                self._wait(self._world.Ibarrier().Test)
        if self._torn:
            time.sleep(0.2)  # The launcher must pass the message on before it ends the job.
            self._world.Abort(2)

    def _send(self, ranks: Sequence[int], contents: Sequence[object]) -> None:
        sent = [self._world.isend(x, to, _OBJECT) for to, x in zip(ranks, contents, strict=True)]
        self._wait(lambda: MPI.Request.Testall(sent))

    def _receive(self, rank: int) -> Any:
        return self._wait(lambda: self._world.improbe(rank, _OBJECT)).recv()

    def _wait(self, look: Callable[[], Any]) -> Any:
        began = time.monotonic()
        try:
            while not (found := look()):
                if time.monotonic() - began < _SPIN_SECONDS:
                    os.sched_yield()
                elif not self.rank and (alarm := self._alarm.improbe(tag=_FAILURE)):
                    raise OSError(alarm.recv())
                else:
                    time.sleep(0.0002)
        except BaseException:
            self._torn = True
            raise
        return found


def _datatype(fields: Sequence[Places]) -> MPI.Datatype:
    """Describe scattered numbers to MPI, which then needs no copy of them."""
    parts = []
    for addresses, numbers, stride in fields:
        if stride == 1 and (np.diff(addresses) == 8 * numbers).all():
            addresses, numbers = addresses[:1], numbers * len(addresses)
        site = MPI.DOUBLE.Create_vector(numbers, 1, stride)
        parts.append(site.Create_hindexed_block(1, addresses.tolist()))
        site.Free()
    whole = MPI.Datatype.Create_struct([1] * len(parts), [0] * len(parts), parts).Commit()
    for part in parts:
        part.Free()
    return whole
