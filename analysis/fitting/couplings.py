"""A series in another coupling that is a multiple of α = 1/β, such as α_s in gauge theory."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from nsptgen.analysis.data.measured import Measured, first_listed
from nsptgen.analysis.data.power_series.series import INVERSE_BETA, PowerSeries, part, series_of
from nsptgen.analysis.fitting.results import Fit, derived_of
from nsptgen.codegen.physics.known import known


def record(series: PowerSeries) -> dict[str, Any]:
    """Return the keys of JSON."""
    terms = {n: series[n] for n in range(first_listed(series), series.orders.stop)}
    return {
        "name": f"{series.title}, in powers of {series.variable}",
        "coefficients": [
            {"n": n, "value": c.value, "error": c.error, "ansatz_error": c.ansatz_error}
            for n, c in terms.items()
        ],
    }


def spelt(typed: str) -> str:
    return typed.strip().lower().replace("α", "alpha").replace("-", "_")


def expansions(results: Iterable[Fit | Measured], coupling: str | None) -> list[PowerSeries]:
    """Return every series among the means, lattices and fits whose theory has this coupling."""
    found = []
    for result in results if coupling else ():
        theory = result.families[0] if isinstance(result, Fit) else result.ensemble
        if not (multiple := known(theory).couplings.get(str(coupling))):
            continue
        if isinstance(result, Fit):
            every = [result.power_series, *derived_of(result).values()]
        else:
            every = [x.power_series for x in result.quantities]
        found += [
            _rescaled(x, multiple, str(coupling)) for x in every if x.variable == INVERSE_BETA
        ]
    if coupling and not found:
        raise ValueError(f"no series here has the coupling {coupling!r}: gauge theory has alpha_s")
    return found


def _rescaled(series: PowerSeries, multiple: float, coupling: str) -> PowerSeries:
    first, scales = series.orders.start, multiple ** -np.array(series.orders, float)
    values, uncertainty = part(series, first, series.orders.stop)
    # The energy needs no name beside that of its lattice.
    names = (series.subject, "") if series.name == "E" else (series.name, series.subject)
    return series_of(values * scales, first, uncertainty.through(np.diag(scales)), *names, coupling)
