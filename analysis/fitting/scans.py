"""χ² profiles of one parameter of a fit, and of two."""

from dataclasses import dataclass

import numpy as np
from nsptgen.analysis.data.display import Shown
from nsptgen.analysis.fitting.constraints import find_name, in_ranges
from nsptgen.analysis.fitting.options import unquoted
from nsptgen.analysis.fitting.profile import Profile
from nsptgen.analysis.fitting.results import Fit
from nsptgen.analysis.fitting.theory.model import Array
from nsptgen.codegen.checks import whole_number

_SIGMAS = 3.0


@dataclass(frozen=True, repr=False)
class Scan(Shown):
    """The result of `scan`. Δχ² is calibrated: 1 is the 68% level, whatever the fit's weights."""

    parameter: str
    best: float
    interval: tuple[float, float] | None
    """The 68% interval from MINOS."""
    values: Array
    delta_chi2: Array
    priors: tuple[str, ...] = ()
    """The scanned parameters whose known value entered the fit as a prior."""


@dataclass(frozen=True, repr=False)
class PairScan(Shown):
    """The result of `scan_pair`. delta_chi2[i, j] belongs to (x[i, j], y[i, j]).

    Δχ² = 2.30 encloses 68%, and 5.99 encloses 95%.
    """

    parameters: tuple[str, str]
    best: tuple[float, float]
    x: Array
    y: Array
    delta_chi2: Array
    priors: tuple[str, ...] = ()
    """The scanned parameters whose known value entered the fit as a prior."""


def scan(fit: Fit, parameter: str, points: int = 25) -> Scan:
    """Profile χ² over one parameter, three errors each way or up to its limits.

    Parameters
    ----------
    fit : Fit
        A valid fit.
    parameter : str
        A free parameter, such as "E_20", "f_3" or "c_1". For β0 see also `scan_beta0`.
    points : int
        How many values to try.

    Returns
    -------
    Scan
        The `values`, their `delta_chi2`, and the 68% `interval`.

    Examples
    --------
    >>> (fit,) = nsptgen.fit(nsptgen.load("example:n3", min_L=12))
    >>> low, high = nsptgen.scan(fit, "E_10", points=5).interval
    >>> bool(low < fit.coefficients[9].value < high)
    True
    """
    (name,) = names = _free_names(fit, parameter)
    profile, points = Profile(fit._minimum, names), whole_number("points", unquoted(points), 1)
    best, ends = float(profile.best[0]), profile.interval()
    span = np.array([-_SIGMAS, _SIGMAS]) * fit._minimum.errors(names)
    low, high = np.clip(span, *(profile.limits[0] - best))
    offsets = np.linspace(low, high, points)
    interval = ends and (best + ends[0], best + ends[1])
    rises = profile.rises(offsets[:, None])
    return Scan(name, best, interval, best + offsets, rises, _priors(fit, names))


def scan_pair(fit: Fit, first: str, second: str, points: int = 13) -> PairScan:
    """Profile χ² over two parameters, on a grid along their error ellipse.

    Parameters
    ----------
    fit : Fit
        A valid fit.
    first, second : str
        Free parameters, named as for `scan`.
    points : int
        The grid has so many points each way, over three errors on either side.

    Returns
    -------
    PairScan
        The grid `x`, `y` and its `delta_chi2`, which is NaN beyond a limit.

    Examples
    --------
    >>> (fit,) = nsptgen.fit(nsptgen.load("example:n3", min_L=12))
    >>> nsptgen.scan_pair(fit, "E_9", "E_10", points=5).delta_chi2.shape
    (5, 5)
    """
    a, b = names = _free_names(fit, first, second)
    points = whole_number("points", unquoted(points), 1)
    profile, line = Profile(fit._minimum, names), np.linspace(-_SIGMAS, _SIGMAS, points)
    # A triangular map keeps x constant along each row of the grid.
    triangle = np.linalg.qr(profile.ellipse.T)[1].T
    grid = np.stack(np.meshgrid(line, line, indexing="ij"), axis=-1).reshape(-1, 2)
    offsets = grid @ (triangle * np.copysign(1, triangle.diagonal())).T
    values, (low, high) = profile.best + offsets, profile.limits.T
    allowed = ((low <= values) & (values <= high)).all(axis=1)
    rises = np.full(len(grid), np.nan)
    rises[allowed] = profile.rises(offsets[allowed])
    x, y = values.T.reshape(2, points, points)
    best = float(profile.best[0]), float(profile.best[1])
    return PairScan((a, b), best, x, y, rises.reshape(points, points), _priors(fit, names))


contour = scan_pair
"""An earlier name of `scan_pair`."""


def _free_names(fit: Fit, *typed: str) -> list[str]:
    if not fit.valid:
        raise ValueError(f"{fit.name}: an invalid fit cannot be scanned: {fit.reason}")
    free, names = fit._minimum.free, []
    for each in typed:
        if name := find_name(each, free):
            names.append(name)
        elif find_name(each, ["beta0"]) and fit.beta0:
            raise ValueError("beta0 is scanned alone, by the null test, unless it is set free")
        else:
            choices = in_ranges(["beta0", *free] if fit.beta0 else free)
            raise ValueError(f"{fit.name} has no free parameter {each!r}: use {choices}")
    if len(set(names)) < len(names):
        raise ValueError("a contour needs two different parameters")
    return names


def _priors(fit: Fit, names: list[str]) -> tuple[str, ...]:
    return tuple(name for name in names if name in fit._minimum.constraints.priors)
