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
from nsptgen.runtime.campaign.folder import note_outcome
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


class Pool:
    def __init__(self, jobs: dict[str, Job], folder: Path, cores: int) -> None:
        """The jobs start in their order, as far as they fit."""
        self._jobs, self._folder, self._cores = jobs, folder, cores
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

    def _start_what_fits(self) -> None:
        started = []
        for name, not_before in self._waiting.items():
            together = [*self._running(), self._jobs[name]]
            if sum(job.threads for job in together[:-1]) >= self._cores:
                break
            needed = sum(job.needed_bytes for job in together)
            fits = sum(job.threads for job in together) <= self._cores and needed <= self._memory
            if time.monotonic() >= not_before and (fits or len(together) == 1):
                worker = next((w for w in self._workers if not w.run), None) or self._new_worker()
                worker.run = name
                with contextlib.suppress(OSError):  # _listen finds that it has died.
                    worker.connection.send((self._jobs[name], self._folder / name))
                started.append(name)
        for name in started:
            del self._waiting[name]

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
