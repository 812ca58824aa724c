"""Which measurements lie behind a mean: a stream of noise and a range of τ for each run."""

import hashlib
import math
import re
from collections.abc import Iterable
from typing import NamedTuple

from nsptgen.analysis.statistics.means import Means

_TEXT = re.compile(r"(.+) order (\d{1,3}) tau (\d[\d.e+-]*):(\d[\d.e+-]*|inf)")
_MOVED_CUT = 0.05
"""The automatic cut moves as a run goes on. That may cost this share of the longer range."""


class Stretch(NamedTuple):
    origin: str
    order: int
    """Runs of different order draw different noise from one seed."""
    first: float
    last: float

    def __str__(self) -> str:
        return f"{self.origin} order {self.order} tau {self.first:.12g}:{self.last:.12g}"

    @property
    def run(self) -> tuple[str, int]:
        return self.origin, self.order

    def overlaps(self, other: "Stretch") -> bool:
        start, end = max(self.first, other.first), min(self.last, other.last)
        return self.run == other.run and start <= end * (1 + 1e-11)

    def reaches(self, other: "Stretch") -> bool:
        """Whether it is the same run, and goes at least as far."""
        return self.run == other.run and other.last <= self.last * (1 + 1e-11)

    def covers(self, other: "Stretch") -> bool:
        missed = self.first - other.first
        return self.reaches(other) and missed <= _MOVED_CUT * (self.last - self.first)


def parse(texts: Iterable[str]) -> list[Stretch]:
    """From the text of stretches, as an exported table holds it."""
    found = (_TEXT.fullmatch(text.strip().lower()) for text in texts)
    return [Stretch(m[1], int(m[2]), float(m[3]), float(m[4])) for m in found if m]


def stretches(means: Means) -> list[Stretch]:
    """A table that does not name its runs stands for itself, under a digest of its values."""
    if means.measurements and means.origins:
        known = len(means.windows) == len(means.origins)
        windows = means.windows if known else [(0.0, math.inf)] * len(means.origins)
        pairs = zip(means.origins, windows, strict=True)
        return [Stretch(origin, means.ensemble.order, *window) for origin, window in pairs]
    digest = hashlib.sha256(repr(means.values.tolist()).encode()).hexdigest()[:16]
    return parse(means.origins) or [Stretch(f"table {digest}", 0, 0, 0)]
