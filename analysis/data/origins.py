"""The identity of data. An origin names the noise of a run, and a stretch adds a range of τ.

Two results share measurements just if they have one ensemble and overlapping stretches. They are
correlated just if the stretches of their noise overlap.
"""

import hashlib
import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from nsptgen.analysis.data.ensemble import Ensemble

_SEEDED = re.compile(r"seed (\d{1,20}) replica (\d{1,20})(.*?)(?: noise (\d[\d.]*(?:e[+-]\d+)?))?")
_STRETCH = re.compile(r"(.+) order (\d{1,3}) tau (\d[\d.e+-]*):(\d[\d.e+-]*|inf)")
_MOVED_CUT = 0.05
"""The automatic cut moves as a run goes on. That may cost this share of the longer range."""
UNNAMED = "table "
"""The start of the origin of means that do not name their runs."""


def digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


def of_run(ensemble: Ensemble, given: Mapping[str, Any]) -> str:
    """Return the origin of a run with these parameters.

    Beside the seed and the replica it states whatever else keys the noise and is not in the
    ensemble: numbers with their round-off, the gauge fixing, and a finer step size.
    """
    typed = replace(ensemble.theory, action=str(given.get("action") or ensemble.action)).terms.name
    beta, noise = given.get("beta") or 0, given.get("noise_eps") or given.get("eps") or 0
    particulars = {
        "action": typed != ensemble.action and digest(typed.encode())[:8],
        "beta": beta != ensemble.beta and float(beta),
        "gauge fixing": given.get("gauge_fixing"),
        "noise": noise != ensemble.eps and float(noise),
    }
    words = (f" {name} {value}" for name, value in particulars.items() if value)
    return of_seed(given["seed"], given["replica"]) + "".join(words)


def of_seed(seed: int, replica: int) -> str:
    """Return the origin of a run whose noise nothing else keys."""
    return f"seed {seed} replica {replica}"


def as_stored(origin: str, ensemble: Ensemble, given: Mapping[str, Any]) -> str:
    """Return today's name for a file's origin or stretch. Older releases left round-off out."""
    run_name, word, rest = origin.partition(" order ")
    if not (found := _SEEDED.fullmatch(run_name)) or found[3]:
        return origin
    run = {"seed": found[1], "replica": found[2], "noise_eps": float(found[4] or 0)}
    return of_run(ensemble, {**given, **run}) + word + rest


def seed_and_replica(origin: str) -> tuple[int, int] | None:
    found = _SEEDED.fullmatch(origin)
    return (int(found[1]), int(found[2])) if found else None


def finer_step(origin: str) -> float:
    """Return the step size that keys the noise, or zero if that is the run's own."""
    return float(origin.partition(" noise ")[2] or 0)


def noise_of(origin: str, ensemble: Ensemble) -> str:
    """Return a name that is the same for all step sizes on one noise."""
    return origin if finer_step(origin) else f"{origin} noise {ensemble.eps}"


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

    def goes_as_far_as(self, other: "Stretch") -> bool:
        return self.run == other.run and other.last <= self.last * (1 + 1e-11)

    def covers(self, other: "Stretch") -> bool:
        missed = self.first - other.first
        return self.goes_as_far_as(other) and missed <= _MOVED_CUT * (self.last - self.first)


def parse(texts: Iterable[str]) -> list[Stretch]:
    """Return the stretches whose texts an exported table holds."""
    found = (_STRETCH.fullmatch(text.strip().lower()) for text in texts)
    return [Stretch(m[1], int(m[2]), float(m[3]), float(m[4])) for m in found if m]
