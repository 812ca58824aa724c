"""The reduced data of the four plans, and the fits to them."""

from collections.abc import Iterable
from functools import cache
from pathlib import Path
from typing import Any

import analysis

DATA = Path(__file__).parent / "data"
SMALLEST = 12
"""The main fit is the default one on lattices from this L on. Like cuts.toml, this was fixed before
any r_n of these runs was seen."""


@cache
def means(*plans: str) -> list[analysis.Means]:
    return analysis.load(DATA / f"{plan}.json" for plan in plans)


def from_size(study: Iterable[analysis.Means], smallest: int) -> list[analysis.Means]:
    return [run for run in study if run.ensemble.L[0] >= smallest]


@cache
def periodic(smallest: int = SMALLEST, **changes: Any) -> dict[int, analysis.Fit]:
    """The fit for each N."""
    fits = analysis.fit(from_size(means("n3", "ranks"), smallest), analysis.FitOptions(**changes))
    return {fit.N: fit for fit in fits}
