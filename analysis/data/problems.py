"""Warnings that go with a result.

Write each as "SUBJECT: what is wrong: what to do". Inside `collected`, those that make the same
complaint about different subjects become one line.
"""

import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from types import FrameType

from nsptgen.runtime.io.complaints import grouped
from nsptgen.runtime.io.complaints import listed as listed


class AnalysisWarning(UserWarning):
    """The result stands, but something about its data deserves a look."""

    _ungrouped: Sequence[str] | None = None
    """The single messages of the block that it comes from, so that an outer block can regroup."""


def warn(message: str) -> None:
    _issue(AnalysisWarning(message))


def _issue(warning: AnalysisWarning) -> None:
    """Issue a warning so that Python shows it with the user's line, and not with one of ours."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame and str(frame.f_globals.get("__name__")).startswith(("nsptgen.", "contextlib")):
        frame, level = frame.f_back, level + 1
    warnings.warn(warning, stacklevel=level)


@contextmanager
def collected(pass_on: bool = True, group: bool = True) -> Iterator[list[str]]:
    """Hold back the warnings of a block or function, and give each complaint once at its end.

    The list is filled when the block ends: with a line for each complaint or, without `group`,
    with each distinct message.
    """
    messages: list[str] = []
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", AnalysisWarning)
            yield messages
    finally:
        single: dict[str, None] = {}
        for item in caught:
            if not isinstance(item.message, AnalysisWarning):
                warnings.warn_explicit(item.message, item.category, item.filename, item.lineno)
            elif (ungrouped := item.message._ungrouped) is None:
                single[str(item.message)] = None
            else:
                single |= dict.fromkeys(ungrouped)
        lines = grouped(single)
        messages.extend(lines if group else single)
        for number, line in enumerate(lines if pass_on else ()):
            warning = AnalysisWarning(line)
            warning._ungrouped = () if number else tuple(single)
            _issue(warning)
