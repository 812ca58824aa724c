"""Turn a signal into a request to save and stop."""

import signal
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
