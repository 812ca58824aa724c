"""A progress bar with the time left, on standard error."""

import time
from types import TracebackType

from rich.console import Console
from rich.progress import (
    BarColumn,
    Progress,
    TaskProgressColumn,
    TextColumn,
    TimeElapsedColumn,
    TimeRemainingColumn,
)

_LOG_SECONDS = 60
"""A log file gets one line this often, since it cannot be redrawn."""


class ProgressBar:
    """Call it with the work done so far. It appears at the first call."""

    def __init__(self, label: str, total: float) -> None:
        self._display = Progress(
            TextColumn("{task.description}", markup=False),
            BarColumn(),
            TaskProgressColumn(),
            TimeElapsedColumn(),
            "spent,",
            TimeRemainingColumn(),
            "left",
            console=Console(stderr=True),
            refresh_per_second=2,
            speed_estimate_period=600,
        )
        self._label, self._total, self._logged = label, total, time.monotonic()

    def __enter__(self) -> "ProgressBar":
        return self

    def __call__(self, done: float) -> None:
        display = self._display
        if not display.task_ids:
            display.add_task(self._label, total=self._total, completed=int(done))
            display.start()
        display.update(display.task_ids[0], completed=done)
        if not display.console.is_terminal and time.monotonic() - self._logged > _LOG_SECONDS:
            display.console.print(display.get_renderable())
            self._logged = time.monotonic()

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        if self._display.task_ids:
            self._display.stop()
