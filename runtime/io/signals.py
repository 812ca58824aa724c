"""Turn a signal into a request to save and stop."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType, TracebackType


class StopRequest:
    """Calling it tells whether one of the signals has come while it was entered.

    Until the first call there is nothing to save, and a signal raises KeyboardInterrupt at once.
    """

    def __init__(self, *extra: signal.Signals) -> None:
        self.signal: int | None = None
        self._polled = False
        self._watched = (signal.SIGINT, signal.SIGTERM, *extra)

    def __call__(self) -> bool:
        self._polled = True
        return self.signal is not None

    @property
    def exit_status(self) -> int:
        """What a shell reports for a process that the signal ended."""
        return 128 + (self.signal or signal.SIGTERM)

    def _note(self, number: int, _frame: FrameType | None) -> None:
        first, self.signal = self.signal is None, self.signal or number
        if first and not self._polled:
            raise KeyboardInterrupt

    def __enter__(self) -> "StopRequest":
        self._before = {number: signal.signal(number, self._note) for number in self._watched}
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        for number, handler in self._before.items():
            signal.signal(number, handler)


@contextmanager
def deferred() -> Iterator[Callable[[], bool]]:
    """Hold Ctrl-C and SIGTERM back until the block ends. It can ask whether one has come."""
    foreign = None in map(signal.getsignal, (signal.SIGINT, signal.SIGTERM))
    # Only the main thread gets signals, and a handler that was set in C cannot be put back.
    if foreign or threading.current_thread() is not threading.main_thread():
        yield lambda: False
        return
    stop = StopRequest()
    stop()
    with stop:
        yield stop
    if stop.signal:
        signal.raise_signal(stop.signal)
