"""Pool the lattices of integrators that both reach ε = 0, so that new runs add to old ones."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
from nsptgen.analysis.data.ensemble import Family
from nsptgen.analysis.data.means import Means
from nsptgen.analysis.data.measured import assembled, by_measured_quantity
from nsptgen.analysis.series.step_size import Lattice

_POOLED = {"lm", "rk2"}


def pooled_integrators(lattices: Iterable[Lattice]) -> list[Lattice]:
    """Join the families that differ only in being lm or rk2, if all their lattices reach ε = 0."""
    groups: dict[Family, list[Lattice]] = defaultdict(list)
    for lattice in lattices:
        family = lattice.family
        key = replace(family, integrator="lm+rk2") if family.integrator in _POOLED else family
        groups[key].append(lattice)
    found = []
    for family, group in groups.items():
        if {x.family.integrator for x in group} == _POOLED and all(
            x.reaches_zero_step for x in group
        ):
            group = by_size(group, family)
        found += group
    return found


def by_size(lattices: Sequence[Lattice], family: Family) -> list[Lattice]:
    """Return one lattice of this family for each size, merged from all results of that size."""
    sizes = sorted({lattice.L for lattice in lattices})
    quantities = (
        by_measured_quantity(x for x in lattices if size == x.L).values() for size in sizes
    )
    return [assembled((_merged(same, family) for same in each), family) for each in quantities]


def _merged(same: Sequence[Lattice], family: Family) -> Lattice:
    """Return the weighted mean of independent results for one quantity, order by order."""
    longest = max(same, key=lambda lattice: len(lattice.values))
    highest = len(longest.values)

    def stacked(name: str) -> np.ndarray:
        arrays = (np.nan_to_num(getattr(lattice, name)) for lattice in same)
        return np.array([np.pad(array, (0, highest - len(array))) for array in arrays])

    covariances = stacked("statistical")
    variances = np.einsum("rnn->rn", covariances)
    weights = np.divide(1, variances, out=np.zeros_like(variances), where=variances > 0)
    known = weights.any(axis=0)
    weights[:, known] /= weights[:, known].sum(axis=0)
    means = {n: (weights * stacked(n)).sum(0) for n in ("values", "slopes", "systematic", "shift")}
    means["values"][~known] = longest.values[~known]  # NaN, or an observable's constant.
    means["statistical"] = np.einsum("rn,rm,rnm->nm", weights, weights, covariances)
    pairs = zip(weights, same, strict=True)
    terms = tuple((w[:, None] * W, run) for w, x in pairs for W, run in _padded(x, highest))
    return Lattice(family, longest.L, sum((x.runs for x in same), ()), terms=terms, **means)


def _padded(x: Lattice, highest: int) -> list[tuple[np.ndarray, Means]]:
    return [(np.pad(W, ((0, highest - len(W)), (0, 0))), run) for W, run in x.terms]
