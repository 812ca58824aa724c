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
from nsptgen.analysis.data.provenance import Provenance
from nsptgen.analysis.export import outputs
from nsptgen.analysis.fitting.results import Fit, fitted_families
from nsptgen.analysis.report.tables import lattice_title
from nsptgen.analysis.series.step_size import Lattice
from nsptgen.analysis.statistics.means import Means
from nsptgen.analysis.statistics.shared_noise import joint_covariance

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
    """A dictionary of arrays by n from 1 on: for each ensemble, each fit, and each observable.

    Of the `lattices` at ε = 0 it holds what has no volume fit.
    """
    gvar = require_gvar()
    arrays: dict[str, Any] = {}
    for _, group in itertools.groupby(study, lambda means: (means.ensemble.N, means.ensemble.L)):
        quantities: dict[object, dict[str, Means]] = defaultdict(dict)
        for means in group:
            name = str(means.ensemble).replace("ε", "eps")
            # The same ensemble comes again with another order or measuring interval.
            names = (f"{name} #{i}" if i > 1 else name for i in itertools.count(1))
            key = next(name for name in names if name not in quantities[None])
            quantities[None][key] = means
            for label, each in means.observables.items():
                quantities[each.definition][f"{key}: {label}"] = each
        for same in quantities.values():
            values = np.concatenate([means.values for means in same.values()])
            together = gvar.gvar(values, _symmetric(joint_covariance(list(same.values()))))
            for key, means in same.items():
                arrays[key], together = np.split(together, [len(means.values)])
    fitted = fitted_families(fits)
    for lattice in lattices:
        key = f"{lattice_title(lattice)} extrapolated to eps=0"
        own = {} if lattice.family in fitted else {key: lattice}
        own |= {f"{key}: {label}": each for label, each in lattice.observables.items()}
        arrays |= {k: gvar.gvar(x.values, _symmetric(x.statistical)) for k, x in own.items()}
    for fit in fits:
        energies = [c.value for c in fit.coefficients]
        arrays[f"{fit.name} infinite volume"] = gvar.gvar(energies, _symmetric(fit.covariance))
    # gvar passes over the keys that it does not know.
    document = {"format": outputs.GVAR_FORMAT, "provenance": made.record()}
    document |= json.loads(gvar.gdumps(arrays, method="json"))
    if path.suffix in _PICKLE_ENDINGS:
        return pickle.dumps(document, protocol=4)
    return json.dumps(document).encode()


def _symmetric(covariance: Any) -> Any:
    """gvar refuses a matrix that round-off has left unsymmetric."""
    return (covariance + covariance.T) / 2
