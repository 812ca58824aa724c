"""A pool of processes on this machine that keeps within its cores and its memory."""

import contextlib
import multiprocessing
import multiprocessing.connection
import os
import signal
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import psutil
from nsptgen.runtime.campaign import lending
from nsptgen.runtime.campaign.folder import note_lent, note_outcome
from nsptgen.runtime.campaign.worker import Outcome, serve
from nsptgen.runtime.chains import memory
from nsptgen.runtime.chains.job import Job
from nsptgen.runtime.io.complaints import grouped

MAX_CORES = 2**16
_BUSY_SECONDS = 1.0
"""How long a run waits for another try while some other process has it."""


@dataclass
class _Worker:
    process: multiprocessing.process.BaseProcess
    connection: multiprocessing.connection.Connection
    run: str | None = None
    work: float | None = None
    """How far the run has come, once it has said so."""


class Pool:
    def __init__(self, jobs: dict[str, Job], folder: Path, cores: int) -> None:
        """The jobs start in their order, as far as they fit."""
        self._jobs, self._folder, self._cores = dict(jobs), folder, cores
        self._memory = min(psutil.virtual_memory().available, memory.machine_bytes())
        self._waiting = dict.fromkeys(jobs, 0.0)
        """For each run, the time before which it is not tried."""
        self._workers: list[_Worker] = []
        self._warnings: list[str] = []
        """Kept to the end, so that many runs with one complaint give one line."""
        self.failures: dict[str, str] = {}

    def run(self, stop: Callable[[], bool], report: Callable[[str, float], None]) -> bool:
        """True once every run has ended, False if it was stopped. No worker outlives this."""
        try:
            while (self._waiting or self._running()) and not stop():
                self._start_what_fits()
                self._lend_idle_cores()
                self._listen(report)
            return not (self._waiting or self._running())
        finally:
            for worker in self._workers:
                worker.connection.close()
                worker.process.terminate()
            for worker in self._workers:
                worker.process.join()
            for line in grouped(self._warnings):
                warnings.warn(line, stacklevel=1)

    def _running(self) -> list[Job]:
        return [self._jobs[worker.run] for worker in self._workers if worker.run]

    def _fit(self, jobs: list[Job]) -> bool:
        threads, needed = sum(x.all_threads for x in jobs), sum(x.needed_bytes for x in jobs)
        return threads <= self._cores and needed <= self._memory

    def _start_what_fits(self) -> None:
        started = []
        for name, not_before in self._waiting.items():
            together = [*self._running(), self._jobs[name]]
            if sum(job.all_threads for job in together[:-1]) >= self._cores:
                break
            if time.monotonic() >= not_before and (self._fit(together) or len(together) == 1):
                worker = next((w for w in self._workers if not w.run), None) or self._new_worker()
                worker.run, worker.work = name, None
                with contextlib.suppress(OSError):  # _listen finds that it has died.
                    worker.connection.send((self._jobs[name], self._folder / name))
                started.append(name)
        for name in started:
            del self._waiting[name]

    def _lend_idle_cores(self) -> None:
        """Once no run waits, recall the one that would end last. It resumes on more threads."""
        workers = {worker.run: worker for worker in self._workers if worker.run}
        work = {name: x.work for name, x in workers.items() if x.work is not None}
        if self._waiting or len(work) < len(workers):
            return
        for name, wider in lending.offers(self._jobs, work):
            if self._fit([wider, *(self._jobs[other] for other in work if other != name)]):
                self._jobs[name] = wider
                note_lent(self._folder / name, wider.lent)
                with contextlib.suppress(OSError):
                    workers[name].connection.send(None)
                return

    def _new_worker(self) -> _Worker:
        # OpenMP can hang in a forked process.
        context = multiprocessing.get_context("spawn")
        ours, theirs = context.Pipe()
        process = context.Process(target=serve, args=(theirs, os.getpid()))
        # The worker inherits this, or Ctrl-C would print a traceback while it is importing.
        handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
        try:
            process.start()
        finally:
            signal.signal(signal.SIGINT, handler)
        theirs.close()
        self._workers.append(_Worker(process, ours))
        return self._workers[-1]

    def _listen(self, report: Callable[[str, float], None]) -> None:
        ready = multiprocessing.connection.wait([w.connection for w in self._workers], timeout=0.2)
        for worker in [worker for worker in self._workers if worker.connection in ready]:
            try:
                message = worker.connection.recv()
            except (EOFError, OSError):
                worker.process.join()
                self._workers.remove(worker)
                code = worker.process.exitcode or 0
                how = f"was killed by signal {-code}" if code < 0 else f"ended with status {code}"
                message = Outcome("failed", f"its process {how}")
            if not (name := worker.run):
                continue
            if not isinstance(message, Outcome):
                worker.work = message
                report(name, message)
                continue
            worker.run = None
            for warning in message.warnings:
                self._warnings.append(f"{name}: {warning}")
            if message.state == "failed":
                self.failures[name] = message.reason
                note_outcome(self._folder / name, message.reason)
            if message.state in ("busy", "stopped"):
                self._waiting[name] = time.monotonic() + _BUSY_SECONDS
            else:
                report(name, self._jobs[name].work())
