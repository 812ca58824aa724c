"""The volume fit as an `iminuit.Minuit` whose parameters are the paper's."""

import math
import warnings
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NoReturn, Self

import iminuit.util
import numpy as np
import scipy.interpolate
from iminuit import Minuit
from nsptgen.analysis.fitting.constraints import Constraints, derived_error
from nsptgen.analysis.fitting.coordinates import moved
from nsptgen.analysis.fitting.levels import delta_chi2
from nsptgen.analysis.fitting.migrad import minimise
from nsptgen.analysis.fitting.minimum import Minimum
from nsptgen.analysis.fitting.options import FitOptions
from nsptgen.analysis.fitting.profile import Profile
from nsptgen.analysis.fitting.results import Fit
from nsptgen.analysis.fitting.theory.model import Array
from nsptgen.analysis.fitting.volume import result_at

Key = int | str


def minuit(fit: Fit) -> "VolumeMinuit":
    """Take a fit up in iminuit, to fix, limit, minimise and scan its parameters by name.

    Parameters
    ----------
    fit : Fit
        Gives the data, the options and the starting point. It is not changed.

    Returns
    -------
    iminuit.Minuit
        At the fit's minimum, with the parameters E_n, f_k, c_i and beta0, the last in units of the
        true β0, or those of its series in 1/L. Errors, MINOS intervals, profiles and contours are
        calibrated, and `fval` is the plain χ². Its extra method `result()` gives a `Fit`.

    Notes
    -----
    Minuit does not converge on the named parameters, so `migrad` runs it in other coordinates. If
    beta0 or a c_i is free, Minuit varies those, and the E_n and f_k follow by linear algebra. So
    `simplex`, `scan` and `scipy` are not available, and `tol`, `strategy`, `errordef` and `ncall`
    have no effect. After a change, `hesse`, `minos`, `mnprofile` and `mncontour` first find the new
    minimum. With a free c_i, χ² has a curved valley, which profiles follow by Levenberg–Marquardt
    steps. There, and with limits, an interval ends where the profile reaches its level.

    Examples
    --------
    >>> m = nsptgen.minuit(nsptgen.fit(nsptgen.load("example:n3", min_L=12))[0])
    >>> m.limits["E_10"] = (0, None)
    >>> m.migrad().minos("E_10").merrors["E_10"].is_valid
    True
    >>> m.fixed["E_4"] = True
    >>> m.result().parameters["E_4"].state
    'fixed'
    """
    if not isinstance(fit, Fit):
        raise TypeError(f"this takes one of the fits that `fit` returns, not {fit!r:.60}")
    return VolumeMinuit(fit)


class VolumeMinuit(Minuit):
    """The base class of this Minuit keeps the values, errors, limits and what is fixed.

    Minuit cannot converge on the named parameters. So each method that minimises hands that state
    to a second Minuit, which works in the coordinates of `coordinates.py`.
    """

    def __init__(self, fit: Fit) -> None:
        self._fit, self._problem, start = fit, fit._minimum.problem, fit._minimum
        names = self._problem.model.names
        super().__init__(self._chi2, [start.values[name] for name in names], name=names)

    def __reduce__(self) -> tuple[Any, ...]:
        """Minuit's own state holds a bound method of this object, so a copy is made anew."""
        shown = *self._state(), list(self.errors), dict(self.merrors)
        return type(self), (self._fit,), (self._minimum, self._calls, self._adopted, shown)

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        self._minimum, self._calls, self._adopted, (values, fixed, limits, errors, merrors) = state
        self.limits, self.values, self.fixed, self.errors = limits, values, fixed, errors
        self.merrors.update(merrors)

    def reset(self) -> Self:
        """Return to the fit from which this was made."""
        super().reset()
        self._calls, constraints = 0, self._fit._minimum.constraints
        for name in self.parameters:
            self.limits[name] = constraints.limits.get(name)
        self._adopt(self._fit._minimum)
        return self

    def migrad(self, *args: Any, **kwargs: Any) -> Self:
        """Minimise from the present values. Calls and retries are managed, so no option is used."""
        options = self._options()
        constraints = Constraints.of(options, self._problem.model, self._problem.knowledge)
        constraints = replace(constraints, priors=self._problem.constraints.priors)
        last = self._minimum
        changed = {name: v for name, v in self.values.to_dict().items() if v != last.values[name]}
        start = moved(self._problem, last.solution.p, changed)
        solution = minimise(self._problem, constraints, start)
        self._calls += solution.calls
        self._adopt(Minimum(self._problem, constraints, solution))
        return self

    def hesse(self, ncall: int | None = None) -> Self:
        """Find the minimum again after a change. The errors come with the minimum."""
        self._current()
        return self

    def minos(self, *parameters: Key, cl: float | None = None, ncall: int | None = None) -> Self:
        """Find the MINOS intervals of these parameters, or of all free ones: see `merrors`."""
        level = 1.0 if cl is None else delta_chi2(_probability(cl))
        minimum = self._valid_minimum()
        for name in map(self._name, parameters or minimum.free):
            if name not in minimum.free:
                message = f"Cannot scan over fixed parameter {name!r}"
                warnings.warn(message, iminuit.util.IMinuitWarning, stacklevel=2)
                continue
            profile, value = Profile(minimum, [name]), minimum.values[name]
            ends = profile.interval(level)
            distances = ends or (math.nan, math.nan)
            at_limits = np.isclose(distances, profile.limits[0] - value, rtol=1e-9, atol=0).tolist()
            flags = [ends is not None] * 3 + at_limits + [False] * 4
            self.merrors[name] = iminuit.util.MError(
                self.var2pos[name], name, *distances, *flags, 0, value
            )
        return self

    def mnprofile(
        self,
        vname: Key,
        *,
        size: int = 30,
        bound: Any = 2,
        grid: Any = None,
        subtract_min: bool = False,
        **managed: Any,
    ) -> tuple[Array, Array, np.ndarray]:
        """Return values of a parameter, `fval` plus the calibrated Δχ² at each, and validity."""
        minimum, name = self._valid_minimum(), self._name(vname)
        if name in self._problem.model.derived:
            raise derived_error(name)
        if name not in minimum.free:  # The calibration needs its error.
            freed = minimum.constraints.without([name])
            solution = minimise(self._problem, freed, minimum.solution.p)
            minimum = Minimum(self._problem, freed, solution)
        if grid is None and not isinstance(bound, Iterable):
            span = self.values[name] + np.array([-bound, bound]) * minimum.errors([name])
            bound = np.clip(span, *self.limits[name])
        values = np.linspace(bound[0], bound[1], size) if grid is None else np.array(grid, float)
        if values.ndim != 1:
            raise ValueError("grid must be 1D array-like")
        rises = Profile(minimum, [name]).rises(values[:, None] - minimum.values[name])
        chi2 = rises - np.nanmin(rises) if subtract_min else rises + minimum.solution.chi2
        return values, chi2, np.isfinite(rises)

    def mncontour(
        self,
        x: Key,
        y: Key,
        *,
        cl: float | None = None,
        size: int = 100,
        interpolated: int = 0,
        **managed: Any,
    ) -> Array:
        """Return the line around the region that holds both parameters with the probability cl."""
        minimum, names = self._valid_minimum(), [self._name(x), self._name(y)]
        if len(set(names) & set(minimum.free)) < 2:
            raise ValueError(f"mncontour needs two different free parameters, not {names}")
        level = delta_chi2(_probability(0.68 if cl is None else cl), 2)
        profile, angles = Profile(minimum, names), np.linspace(0, 2 * np.pi, size, endpoint=False)
        rays = np.column_stack([np.cos(angles), np.sin(angles)])
        points = profile.best + np.array([profile.crossing(ray, level) for ray in rays])
        points = points[np.isfinite(points).all(axis=1)]
        points = np.vstack([points, points[:1]])
        if interpolated > size:
            along = np.linspace(0, 1, len(points))
            spline = scipy.interpolate.CubicSpline(along, points, bc_type="periodic")
            return spline(np.linspace(0, 1, interpolated))
        return points

    def result(self) -> Fit:
        """Return the `Fit` at the present minimum, with options that reproduce it."""
        return result_at(self._current(), self._options())

    def simplex(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Refuse, as `scan` and `scipy` do: all three would work on the named parameters."""
        raise NotImplementedError("the volume fit converges only in the coordinates of migrad()")

    scan = scipy = simplex

    @property
    def fval(self) -> float:
        """χ² at the last minimum."""
        return self._minimum.solution.chi2

    @property
    def fmin(self) -> Any:
        """What the Minuit that found the last minimum says of it."""
        return self._minimum.solution.fmin

    @property
    def valid(self) -> bool:
        """Whether Minuit converged, and the data determine every free parameter."""
        return self._minimum.solution.converged and not self._minimum.undetermined

    accurate = valid

    @property
    def ndof(self) -> int:
        """The number of data and priors, less that of the free parameters."""
        return len(self._minimum.residuals) - self.nfit

    @property
    def nfcn(self) -> int:
        """The calls of χ² that `migrad` has made."""
        return self._calls

    @property
    def covariance(self) -> iminuit.util.Matrix:
        """The covariance of the data, carried through to the parameters."""
        matrix = iminuit.util.Matrix(self.parameters)
        matrix[:] = self._minimum.covariance(self.parameters)
        return matrix

    def _name(self, key: Key) -> str:
        if isinstance(key, str) and key not in self.parameters:
            raise ValueError(f"unknown parameter {key!r}")
        return key if isinstance(key, str) else self.parameters[key]

    def _chi2(self, values: Array) -> float:
        """Return χ² of the named parameters, which at high orders lack the digits for it."""
        return float(np.sum(self._problem.residuals(self._problem.model.from_named(values)) ** 2))

    def _state(self) -> tuple[list[Any], ...]:
        return list(self.values), list(self.fixed), list(self.limits)

    def _adopt(self, minimum: Minimum) -> None:
        self._minimum = minimum
        for name, error in zip(self.parameters, minimum.errors(self.parameters), strict=True):
            self.values[name] = minimum.values[name]
            self.fixed[name] = name not in minimum.free
            if error > 0:
                self.errors[name] = error
        self.merrors.clear()
        self._adopted = self._state()

    def _current(self) -> Minimum:
        if self._state() != self._adopted:
            self.migrad()
        return self._minimum

    def _valid_minimum(self) -> Minimum:
        minimum = self._current()
        if not self.valid:
            raise RuntimeError(f"Function minimum is not valid: {self.result().reason}")
        return minimum

    def _options(self) -> FitOptions:
        """Return the fit's options, with the present state as `fix`, `limit` and `free`."""
        bare, model = replace(self._fit.options, fix=(), limit=(), free=()), self._problem.model
        for name in model.derived:
            if not self.fixed[name] or self.values[name] != self._minimum.values[name]:
                raise derived_error(name)
        usual = Constraints.of(bare, model, self._problem.knowledge)
        given = Constraints.of(replace(bare, beta0_scale=1), model, self._problem.knowledge).fixed
        names = [name for name in self.parameters if name not in model.derived]
        fixed = {name: self.values[name] for name in names if self.fixed[name]}
        free = [name for name in names if name not in fixed]
        without_prior = usual.priors.keys() - self._problem.constraints.priors.keys()
        return replace(
            bare,
            fix={name: value for name, value in fixed.items() if usual.fixed.get(name) != value},
            limit={
                name: self.limits[name] for name in free if np.isfinite(self.limits[name]).any()
            },
            free=[name for name in free if name in given or name in without_prior],
        )


def _probability(cl: float) -> float:
    """Read a confidence level as iminuit does: from 1 on it counts standard deviations."""
    if not cl > 0:
        raise ValueError("cl must be positive")
    return cl if cl < 1 else math.erf(cl / math.sqrt(2))
