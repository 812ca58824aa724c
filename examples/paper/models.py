"""The cuts and fits of the study of O(N) and CP(3). All were fixed before any run was made."""

from functools import cache
from typing import Any

from examples.paper import study
from nsptgen import analysis

MAIN = "chosen fit"
"""The default fit on all lattices, with the default cut in τ. It alone gives the verdicts."""
VARIANTS: dict[str, dict[str, Any]] = {
    MAIN: {},
    "L ≥ 16": {"min_L": 16},
    "`--l4`": {"l4": True},
    "`--wilson-rg`": {"wilson_rg": True},
}
FALSE_RUNNING = "on:3"
"""What the null experiment gives the fit of O(2)."""
RUNNING = ("o3", "o4", "o8", "cp3")


@cache
def fitted(name: str, variant: str = MAIN, running: str = "") -> analysis.Fit:
    changes: dict[str, Any] = VARIANTS[variant] | ({"running": running} if running else {})
    runs = study.from_size(study.means(name), changes.pop("min_L", 0))
    return analysis.fit(runs, analysis.FitOptions(**changes))[0]


@cache
def null_test(name: str, variant: str = MAIN, running: str = "") -> Any:
    return analysis.scan_beta0(fitted(name, variant, running))
