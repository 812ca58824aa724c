"""Turn a signal into a request to save and stop."""

import signal
from types import FrameType, TracebackType


class StopRequest:
    """Calling it tells whether one of the signals has come while it was entered."""

    def __init__(self, *extra: signal.Signals) -> None:
        self.signal: int | None = None
        self._watched = (signal.SIGINT, signal.SIGTERM, *extra)

    def __call__(self) -> bool:
        return self.signal is not None

    @property
    def exit_status(self) -> int:
        """What a shell reports for a process that the signal ended."""
        return 128 + (self.signal or signal.SIGTERM)

    def _note(self, number: int, _frame: FrameType | None) -> None:
        self.signal = self.signal or number

    def __enter__(self) -> "StopRequest":
        self._before = {number: signal.signal(number, self._note) for number in self._watched}
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        for number, handler in self._before.items():
            signal.signal(number, handler)
