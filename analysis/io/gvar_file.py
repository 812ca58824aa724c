"""Means and fitted coefficients in the form that `gvar.gload` reads."""

import itertools
import json
import pickle
from collections.abc import Sequence
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
from nsptgen.analysis.fitting.results import Fit
from nsptgen.analysis.io import outputs
from nsptgen.analysis.provenance import Provenance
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


def dumps(study: Sequence[Means], fits: Sequence[Fit], made: Provenance, path: Path) -> bytes:
    """A dictionary of arrays E_1, E_2, …: one for each ensemble, and one for each fit."""
    gvar = require_gvar()
    arrays: dict[str, Any] = {}
    for _, group in itertools.groupby(study, lambda means: (means.ensemble.N, means.ensemble.L)):
        lattice = list(group)
        values = np.concatenate([means.values for means in lattice])
        together = gvar.gvar(values, _symmetric(joint_covariance(lattice)))
        for means in lattice:
            name = str(means.ensemble).replace("ε", "eps")
            # The same ensemble comes again with another order or measuring interval.
            names = (f"{name} #{i}" if i > 1 else name for i in itertools.count(1))
            key = next(name for name in names if name not in arrays)
            arrays[key], together = np.split(together, [len(means.values)])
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
