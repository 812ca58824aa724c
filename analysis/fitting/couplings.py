"""A series in another coupling that is a multiple of α = 1/β, such as α_s in gauge theory."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from nsptgen.analysis.data.means import Means
from nsptgen.analysis.fitting.results import Fit
from nsptgen.analysis.fitting.theory.model import Array
from nsptgen.analysis.series.step_size import Lattice
from nsptgen.codegen.physics.known import known


class Expansion(NamedTuple):
    """The coefficients of one series in another coupling, from its first power on."""

    name: str
    values: Array
    errors: Array

    def record(self) -> dict[str, Any]:
        rows = enumerate(zip(self.values, self.errors, strict=True), start=1)
        return {
            "name": self.name,
            "coefficients": [{"n": n, "value": y, "error": dy} for n, (y, dy) in rows],
        }


def spelt(typed: str) -> str:
    return typed.strip().lower().replace("α", "alpha").replace("-", "_")


def expansions(results: Iterable[Any], coupling: str | None) -> list[Expansion]:
    """Return every series among the means, lattices and fits whose theory has this coupling."""
    found = []
    for result in results if coupling else ():
        if isinstance(result, Fit):
            theory, title = result.families[0], f"{result.name} in infinite volume"
            series = {"": np.array([(c.value, c.error) for c in result.coefficients]).T}
        elif isinstance(result, Lattice) or (isinstance(result, Means) and result.ensemble.order):
            if isinstance(result, Means):
                theory, title = result.ensemble.family, str(result.ensemble)
            else:
                theory, title = result.family, result.name + " at ε = 0" * result.reaches_zero_step
            named = {"": result} | {f": {name}": x for name, x in result.observables.items()}
            series = {name: np.array([x.values, x.errors]) for name, x in named.items()}
        else:
            continue
        if multiple := known(theory).couplings.get(str(coupling)):
            for name, numbers in series.items():
                values, errors = numbers / multiple ** np.arange(1, numbers.shape[1] + 1)
                found.append(Expansion(f"{title}{name}, in powers of {coupling}", values, errors))
    if coupling and not found:
        raise ValueError(f"no series here has the coupling {coupling!r}: gauge theory has alpha_s")
    return found
