"""A progress bar with the time left: on standard error, or in a notebook's cell."""

import html
import importlib
import time
from datetime import timedelta
from types import TracebackType
from typing import Any

from rich.console import Console
from rich.progress import (
    BarColumn,
    Progress,
    TaskProgressColumn,
    TextColumn,
    TimeElapsedColumn,
    TimeRemainingColumn,
)

_FIRST_LOG_SECONDS, _LOG_SECONDS = 5, 60
"""A log file cannot be redrawn. It gets a line soon, and then ever more rarely, up to this."""
_CELL_SECONDS = 0.5


class ProgressBar:
    """Call it with the work done so far. It appears at the first call."""

    def __init__(self, label: str, total: float, shown: bool = True) -> None:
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
        self._label, self._total, self._shown = label, total, shown
        self._drawn, self._pause = time.monotonic(), _FIRST_LOG_SECONDS
        self._cell: Any = None

    def __enter__(self) -> "ProgressBar":
        return self

    def __call__(self, done: float) -> None:
        if not self._shown:
            return
        display, console = self._display, self._display.console
        if not display.task_ids:
            display.add_task(self._label, total=self._total, completed=int(done))
            if not console.is_jupyter:
                display.start()
        display.update(display.task_ids[0], completed=done)
        waited = time.monotonic() - self._drawn
        if console.is_jupyter:
            if self._cell is None or waited > _CELL_SECONDS:
                self._draw_in_cell()
        elif not console.is_terminal and waited > self._pause:
            console.print(display.get_renderable())
            self._drawn, self._pause = time.monotonic(), min(2 * self._pause, _LOG_SECONDS)

    def _draw_in_cell(self) -> None:
        """Rich would need ipywidgets for this, and a saved notebook would lose its bar."""
        (task,) = self._display.tasks
        spent, left = (
            "?" if seconds is None else timedelta(seconds=round(seconds))
            for seconds in (task.elapsed, task.time_remaining)
        )
        state = f"{task.percentage:.0f}%, {spent} spent, {left} left"
        bar = f'<progress max="100" value="{task.percentage:.1f}"></progress>'
        forms = {
            "text/plain": f"{self._label} {state}",
            "text/html": f"{html.escape(self._label)} {bar} {state}",
        }
        if self._cell is None:
            show = importlib.import_module("IPython.display").display
            self._cell = show(forms, raw=True, display_id=True)
        else:
            self._cell.update(forms, raw=True)
        self._drawn = time.monotonic()

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        if self._cell is not None:
            self._draw_in_cell()
        elif self._display.task_ids:
            self._display.stop()
