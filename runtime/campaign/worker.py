"""One run of a campaign, in a local worker or in a SLURM job."""

import contextlib
import os
import warnings
from collections.abc import Callable
from multiprocessing.connection import Connection
from pathlib import Path
from typing import NamedTuple

from nsptgen.codegen.console import concerns_user, one_line
from nsptgen.runtime.campaign.folder import note_outcome
from nsptgen.runtime.chains import job
from nsptgen.runtime.io import files
from nsptgen.runtime.io.signals import StopRequest
from nsptgen.runtime.parallel import launch
from nsptgen.runtime.parallel.processes import ALONE


class Outcome(NamedTuple):
    state: str
    """done, stopped, busy (another process has the run) or failed."""
    reason: str = ""
    warnings: tuple[str, ...] = ()


def attempt(
    task: job.Job, path: Path, stop: Callable[[], bool], report: Callable[[float], None]
) -> Outcome:
    processes = ALONE
    with warnings.catch_warnings(record=True) as caught:
        try:
            processes = launch.joined() if task.processes > 1 else ALONE
            done = job.run(task, path, report=report, stop=stop, processes=processes)
            outcome = Outcome("done" if done else "stopped")
        except files.LockedError:
            outcome = Outcome("busy")
        except KeyboardInterrupt:
            outcome = Outcome("stopped")
        except (ValueError, OSError, MemoryError) as error:
            outcome = Outcome("failed", one_line(error))
    if not processes.rank:
        note_outcome(path, outcome.reason)
    messages = tuple(str(item.message) for item in caught if concerns_user(item.category))
    return outcome._replace(warnings=messages)


def serve(connection: Connection, parent: int) -> None:
    """Take (job, path), send the work done as it grows, and end each run with an Outcome.

    None asks it to save and stop the current run.
    """

    def report(work: float) -> None:
        with contextlib.suppress(OSError):
            connection.send(work)

    def is_recalled() -> bool:
        # A worker whose campaign was killed saves and leaves.
        return os.getppid() != parent or connection.poll()

    with contextlib.suppress(EOFError, OSError, KeyboardInterrupt):
        while True:
            if (order := connection.recv()) is None:
                continue
            task, path = order
            with StopRequest() as stop:
                outcome = attempt(task, path, lambda: stop() or is_recalled(), report)
            connection.send(outcome)
            if stop.signal:
                return
