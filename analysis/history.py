"""The measurements of one run."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from analysis.ensemble import Ensemble
from analysis.problems import warn
from runtime import runfile


@dataclass(frozen=True)
class History:
    name: str
    ensemble: Ensemble
    step: NDArray[np.int64]
    energy: NDArray[np.float64]
    """(measurements, order + 1), by power of g. So is `unitarity`."""
    unitarity: NDArray[np.float64]
    noise: tuple[int, int] | None = None
    """Seed and replica. Histories of one ensemble that share them are not independent."""

    @property
    def tau(self) -> NDArray[np.float64]:
        return self.step * self.ensemble.eps

    @property
    def spacing(self) -> int:
        """Steps between measurements."""
        return int(np.median(np.diff(self.step))) if len(self.step) > 1 else 0

    def rows(self, kept: NDArray[np.bool_]) -> "History":
        arrays = {k: v[kept] for k, v in vars(self).items() if isinstance(v, np.ndarray)}
        return replace(self, **arrays)  # type: ignore[arg-type]

    def cleaned(self) -> "History":
        """Without the rows that are not finite or that repeat a step."""
        finite = np.isfinite(self.energy).all(axis=1)
        if not finite.all():
            warn(f"{self.name}: left out {np.sum(~finite)} measurements that are NaN or infinite")
        history = self.rows(finite)
        new = np.ones(len(history.step), bool)
        new[1:] = history.step[1:] > np.maximum.accumulate(history.step)[:-1]
        if not new.all():
            warn(f"{self.name}: left out {np.sum(~new)} measurements that repeat earlier steps")
        history = history.rows(new)
        if gaps := np.count_nonzero(np.diff(history.step) != history.spacing):
            warn(f"{self.name}: the steps have {gaps} gaps, which tau_int does not account for")
        return history


def read_run(path: Path) -> History:
    with runfile.opened(path) as file:
        header, columns = runfile.read_header(file), runfile.read_history(file)
    p = header.parameters
    if header.progress.failure:
        warn(f"{path} ended early: {header.progress.failure}")
    ensemble = Ensemble(p.N, p.L, p.eps, p.order, p.integrator, p.boundary, p.action)
    arrays = (columns[name] for name in ("step", "energy", "unitarity"))
    return History(str(path), ensemble, *arrays, noise=(p.seed, p.replica))
