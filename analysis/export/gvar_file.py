"""Means and fitted coefficients in the form that `gvar.gload` reads."""

import itertools
import json
import pickle
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
from nsptgen.analysis.data.means import Means, Measured, joint_covariance, lacks_correlations
from nsptgen.analysis.data.problems import warn
from nsptgen.analysis.data.provenance import Provenance
from nsptgen.analysis.export.wording import in_ascii
from nsptgen.analysis.fitting.results import Fit, fitted_families
from nsptgen.analysis.read import marks
from nsptgen.analysis.series.step_size import Lattice
from nsptgen.analysis.statistics.correlations import MOST_MEANS, MOST_VALUES

_PICKLE_ENDINGS = (".pickle", ".pkl", ".p")
"""gvar takes files with these endings for pickles, and all others for JSON."""


def require_gvar() -> ModuleType:
    try:
        import gvar
    except ImportError:
        raise OSError("this format needs the gvar package: pip install gvar") from None
    return gvar


def dumps(
    study: Sequence[Means],
    lattices: Sequence[Lattice],
    fits: Sequence[Fit],
    made: Provenance,
    path: Path,
) -> bytes:
    """Return a dictionary with each quantity of each ensemble, of each lattice and of each fit.

    A series is an array from n = 1 on. Of the `lattices` at ε = 0 it holds what has no volume fit.
    """
    gvar, fitted = require_gvar(), fitted_families(fits)
    groups: dict[object, dict[str, Measured]] = defaultdict(dict)
    for means in study:
        ensemble, name = means.ensemble, in_ascii(means.ensemble)
        group = groups[ensemble.family, ensemble.L, ensemble.beta]
        # The same ensemble comes again with another order or measuring interval.
        names = (f"{name} #{i}" if i > 1 else name for i in itertools.count(1))
        group |= _named(next(name for name in names if name not in group), means)
    for x in lattices:
        named = _named(key := f"{x.name} extrapolated to eps=0", x)
        groups[x.family, x.L, 0] |= {
            k: each for k, each in named.items() if k != key or x.family not in fitted
        }
    arrays: dict[str, Any] = {}
    for group in groups.values():
        _warn_of_losses([each for each in group.values() if isinstance(each, Means)])
        for same in _correlated_sets(group):
            values = np.concatenate([each.values for each in same.values()])
            together = gvar.gvar(values, joint_covariance(list(same.values())))
            for key, each in same.items():
                own, together = np.split(together, [len(each.values)])
                arrays[key] = own[0] if isinstance(each, Means) and each.ensemble.beta else own
    for fit in fits:
        # gvar refuses a matrix that round-off has left unsymmetric.
        covariance = (fit.covariance + fit.covariance.T) / 2
        energies = [c.value for c in fit.coefficients]
        arrays[f"{fit.name} infinite volume"] = gvar.gvar(energies, covariance)
        warn(
            f"{fit.name}: the export lacks the correlation of the infinite-volume fit with its "
            "means: use one or the other, or give --no-fit"
        )
    # gvar passes over the keys that it does not know.
    document = {"format": marks.GVAR_FORMAT, "provenance": made.record()}
    document |= json.loads(gvar.gdumps(arrays, method="json"))
    if path.suffix in _PICKLE_ENDINGS:
        return pickle.dumps(document, protocol=4)
    return json.dumps(document).encode()


def _named(key: str, result: Measured) -> dict[str, Measured]:
    return {key: result} | {f"{key}: {label}": x for label, x in result.observables.items()}


def _correlated_sets(group: dict[str, Measured]) -> list[dict[str, Measured]]:
    """Return one lattice's results as one set or, if they are too many, a set for each quantity."""
    if (
        len(group) <= 2 * MOST_MEANS
        and sum(len(x.values) for x in group.values()) <= 2 * MOST_VALUES
    ):
        return [group]
    warn(
        f"{next(iter(group))}: the export lacks the correlations between its observables, as they "
        "are too many: use --format pyerrors for them"
    )
    sets: dict[object, dict[str, Measured]] = defaultdict(dict)
    for key, each in group.items():
        sets[each.quantity][key] = each
    return list(sets.values())


def _warn_of_losses(lattice: Sequence[Means]) -> None:
    typed = any(not x.measurements and len(x.values) + len(x.observables) > 1 for x in lattice)
    if typed or lacks_correlations(lattice):
        warn(
            f"{lattice[0].ensemble}: some correlations between its orders, observables or step "
            "sizes are not known, and the export has zero for them: export the runs themselves"
        )
