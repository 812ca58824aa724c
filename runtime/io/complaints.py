"""One line for many runs with one complaint.

A warning reads "SUBJECT: complaint". Two make the same complaint if only their figures and file
names differ. Working on the text lets this serve the warnings stored in reduced data too.
"""

import re
from collections import defaultdict
from collections.abc import Iterable

_WORD = r"[^\s(]*(?:[\d/]|\w\.[a-z])(?:\S*[^\s,.:;)])?"
_PARTICULARS = re.compile(rf"(?<![^\s(]){_WORD}(?:,? {_WORD})*")
"""Successive words that hold a digit or look like a path."""
_MOST_NAMED = 8
_MOST_LEFT_OUT = 100
"""Data that do not count are worth a longer line."""


def listed(items: Iterable[object], most: int = 20, separator: str = ", ") -> str:
    """Return the distinct items for a message, up to `most` of them."""
    distinct = list(map(str, dict.fromkeys(items)))
    more = f" and {len(distinct) - most} more" if len(distinct) > most else ""
    return separator.join(distinct[:most]) + more


def grouped(messages: Iterable[str]) -> list[str]:
    """For each complaint its first message, followed by the other subjects and their figures."""
    groups: dict[object, list[str]] = defaultdict(list)
    for message in dict.fromkeys(messages):
        complaint = message.partition(": ")[2]
        groups[tuple(_PARTICULARS.split(complaint)) if complaint else message].append(message)
    return [_line(*same) for same in groups.values()]


def _line(first: str, *others: str) -> str:
    if not others:
        return first
    subject, _, complaint = first.partition(": ")
    figures, named = _PARTICULARS.findall(complaint), []
    for other in others:
        name, _, text = other.partition(": ")
        pairs = zip(figures, _PARTICULARS.findall(text), strict=True)
        changed = [(ours, theirs) for ours, theirs in pairs if theirs != ours]
        if name == subject:
            named.append(", ".join(theirs for _, theirs in changed))
        else:
            own = ", and ".join(f"{theirs} instead of {ours}" for ours, theirs in changed)
            named.append(f"{name} ({own})" if own else name)
    names = listed(named, _MOST_LEFT_OUT if "left out" in complaint else _MOST_NAMED, "; ")
    stop = "" if first.endswith((".", "?")) else "."
    return f"{first}{stop} Likewise for {len(others)} more: {names}"
