"""χ² profiles of a fit's parameters, and contours of two."""

import re
from dataclasses import dataclass

import numpy as np
from nsptgen.analysis.fitting.results import Fit
from nsptgen.analysis.theory.model import Array

_SIGMAS = 3.0


@dataclass(frozen=True)
class Scan:
    """Δχ² is calibrated: 1 is the 68% level, whatever the weights of the fit."""

    parameter: str
    best: float
    interval: tuple[float, float] | None
    """From MINOS."""
    values: Array
    delta_chi2: Array
    priors: tuple[str, ...] = ()
    """The scanned parameters whose known value entered the fit as a prior."""


@dataclass(frozen=True)
class Contour:
    """delta_chi2[i, j] belongs to (x[i, j], y[i, j]). The 68% and 95% levels are 2.30 and 5.99."""

    parameters: tuple[str, str]
    best: tuple[float, float]
    x: Array
    y: Array
    delta_chi2: Array
    priors: tuple[str, ...] = ()
    """The scanned parameters whose known value entered the fit as a prior."""


def _weights(fit: Fit, names: tuple[str, ...]) -> tuple[list[str], Array]:
    if not fit.valid:
        raise ValueError(f"{fit.name}: an invalid fit cannot be scanned: {fit.reason}")
    problem = fit._minimum.problem
    free = {name: row for name, row in problem.model.named().items() if row[problem.free].any()}
    spelling = {name.lower().replace("_", ""): name for name in free}
    for name in names:
        if name.strip().lower().replace("_", "") not in spelling:
            kinds: dict[str, list[str]] = {}
            for each in free:
                kinds.setdefault(re.sub(r"\d+", "", each), []).append(each)
            choices = ", ".join(f"{kind[0]}..{kind[-1]}" for kind in kinds.values())
            raise ValueError(f"{fit.name} has no free parameter {name!r}: use beta0, {choices}")
    found = [spelling[name.strip().lower().replace("_", "")] for name in names]
    if len(set(found)) < len(found):
        raise ValueError("a contour needs two different parameters")
    return found, np.array([free[name] for name in found])


def scan(fit: Fit, parameter: str, points: int = 25) -> Scan:
    """The profile of a parameter such as "E_20", "f_3" or "c_1", over three errors each way."""
    (name,), weights = _weights(fit, (parameter,))
    minimum = fit._minimum
    best, error = float(minimum.value(weights)[0]), np.sqrt(minimum.covariance(weights)[0, 0])
    offsets, ends = np.linspace(-_SIGMAS, _SIGMAS, points) * error, minimum.minos(weights[0])
    interval = ends and (best + ends[0], best + ends[1])
    rise = minimum.profile(weights[0], offsets)
    return Scan(name, best, interval, best + offsets, rise, _priors(fit, name))


def contour(fit: Fit, first: str, second: str, points: int = 13) -> Contour:
    """The profile of two parameters, on a grid along their error ellipse."""
    (a, b), weights = _weights(fit, (first, second))
    minimum, line = fit._minimum, np.linspace(-_SIGMAS, _SIGMAS, points)
    best, covariance = minimum.value(weights), minimum.covariance(weights)
    errors = np.sqrt(np.diag(covariance))
    rho = np.clip(covariance[0, 1] / errors.prod(), -1, 1)
    u, v = (axis.ravel() for axis in np.meshgrid(line, line, indexing="ij"))
    offsets = np.stack([u, rho * u + np.sqrt(1 - rho**2) * v], axis=1) * errors
    x, y = (best + offsets).T.reshape(2, points, points)
    rise = minimum.surface(weights, offsets).reshape(points, points)
    return Contour((a, b), (float(best[0]), float(best[1])), x, y, rise, _priors(fit, a, b))


def _priors(fit: Fit, *names: str) -> tuple[str, ...]:
    return tuple(f"E_{c.n}" for c in fit.coefficients if c.prior and f"E_{c.n}" in names)
