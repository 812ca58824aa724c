"""Warnings that go with a result."""

import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class AnalysisWarning(UserWarning):
    """The result stands, but something about its data deserves a look."""


def warn(message: str) -> None:
    warnings.warn(message, AnalysisWarning, stacklevel=1)


def listed(items: Iterable[object], most: int = 20) -> str:
    """The distinct items for a message, up to `most` of them."""
    distinct = list(map(str, dict.fromkeys(items)))
    more = f" and {len(distinct) - most} more" if len(distinct) > most else ""
    return ", ".join(distinct[:most]) + more


@contextmanager
def collected(pass_on: bool = True) -> Iterator[list[str]]:
    """Collect the distinct warnings of a block in a list, which is filled when the block ends."""
    messages: list[str] = []
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", AnalysisWarning)
            yield messages
    finally:
        ours = (str(item.message) for item in caught if item.category is AnalysisWarning)
        messages.extend(dict.fromkeys(ours))
        for message in messages if pass_on else ():
            warn(message)
