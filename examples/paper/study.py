"""The reduced data of the plans, and the fits to those of SU(N)."""

from collections.abc import Iterable
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from nsptgen import analysis

DATA = Path(__file__).parent / "data"
SMALLEST = 12
"""The main fit is the default one on lattices from this L on. Like cuts.toml, this was fixed before
any r_n of these runs was seen."""
CUTS = (8, 12, 16)
"""The smallest L of each fit that is shown."""


@cache
def means(*plans: str, derive: tuple[str, ...] = ()) -> list[Any]:
    return analysis.load((DATA / f"{plan}.json" for plan in plans), derive=derive)


def plans(example: str) -> list[Path]:
    """Return the plans whose runs an example holds, in the order in which they ran."""
    return [*DATA.parent.glob(f"{example}.toml"), *sorted(DATA.parent.glob(f"{example}-*.toml"))]


def from_size(study: Iterable[analysis.Means], smallest: int) -> list[analysis.Means]:
    return [run for run in study if run.ensemble.L[0] >= smallest]


def periodic(smallest: int = SMALLEST, **changes: Any) -> dict[int, analysis.Fit]:
    """The fit for each N."""
    return _periodic(smallest, analysis.FitOptions(**changes))


@cache
def _periodic(smallest: int, options: analysis.FitOptions) -> dict[int, analysis.Fit]:
    """Keyed on the whole options, so that a default which is spelt out finds the same fits."""
    return {fit.N: fit for fit in analysis.fit(from_size(means("n3", "ranks"), smallest), options)}


@cache
def with_twist(smallest: int = SMALLEST) -> analysis.Fit:
    """N = 3, with the twisted lattices sharing the E_n of the periodic ones."""
    study = from_size(means("n3"), smallest) + means("twisted")
    return analysis.fit(study, analysis.FitOptions(joint=True))[0]


def order100(beta0_scale: float = 1) -> analysis.Fit:
    """On all three lattices. With the bias of one step size in them, E_1..E_3 must be free."""
    options = analysis.FitOptions(exact=False, beta0_scale=beta0_scale)
    return analysis.fit(means("order100"), options)[0]


def other_cuts() -> dict[str, list[analysis.Means]]:
    """The runs of n3.toml, exported in other ways."""
    files = {"chosen fit": "n3", "`--no-slow-modes`": "other-cuts/plain-window"}
    found = {name: from_size(means(file), SMALLEST) for name, file in files.items()}
    setups = ("I", "II", "III")
    return found | {f"the paper's setup {name}": means(f"other-cuts/{name}") for name in setups}


def to_order_20(fits: dict[int, analysis.Fit]) -> list[analysis.Fit]:
    return [fit for fit in fits.values() if len(fit.coefficients) == 20]


@cache
def null_tests() -> dict[str, Any]:
    """Every cut for every N, then the twisted runs and order 100."""
    fits = {f"N = {N}, L ≥ {L}": periodic(L)[N] for N in (3, 4, 5, 6) for L in CUTS}
    fits["N = 12, L ≥ 8"], fits["N = 12, L ≥ 12"] = periodic(8)[12], periodic(12)[12]
    fits |= {f"N = 3, L ≥ {L}, with twist-ts": with_twist(L) for L in CUTS}
    fits["N = 6, order 100"] = order100()
    return {name: analysis.scan_beta0(fit) for name, fit in fits.items()}


def resolved(values: np.ndarray, errors: np.ndarray) -> int:
    """The n up to which every E_n lies over three errors from zero."""
    return int(np.cumprod(abs(values) > 3 * errors).sum())
