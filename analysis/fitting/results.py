"""What a volume fit gives."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from nsptgen.analysis.data import formulas, origins
from nsptgen.analysis.data.display import Shown
from nsptgen.analysis.data.ensemble import Family
from nsptgen.analysis.data.observables import Definition, UnknownNameError, find_label
from nsptgen.analysis.data.power_series.series import PowerSeries, series_of
from nsptgen.analysis.data.power_series.uncertainty import Kind, Uncertainty
from nsptgen.analysis.data.problems import listed
from nsptgen.analysis.data.provenance import Provenance, merged, of_fit
from nsptgen.analysis.fitting.chosen import Chosen, whole_of
from nsptgen.analysis.fitting.goodness import POOR_P_VALUE
from nsptgen.analysis.fitting.minimum import Minimum
from nsptgen.analysis.fitting.normalisation import Normalisation
from nsptgen.analysis.fitting.options import FitOptions
from nsptgen.analysis.series.step_size import Lattice
from numpy.typing import NDArray


@dataclass(frozen=True)
class Coefficient:
    """E_n, or that order of an observable, in infinite volume."""

    n: int
    value: float
    error: float
    """The error is zero if the fit was given the value."""
    minos: tuple[float, float] | None
    """The ends of the 68% interval, as distances from the value."""
    exact: float | None
    extrapolated: float
    """The share of the value that the largest lattice does not hold."""
    prior: bool = False
    """Whether the known value entered the fit with its error. If so, agreement is no check."""
    source: str = ""
    """The source is "second hand" if `exact` was not read there. No fit is then given `exact`."""
    recalled: float | None = None
    """A published value that is quoted from memory, for comparison alone."""
    ansatz_error: float = 0.0
    """The error from the terms that the ansatz leaves out. It adds to `error` in quadrature."""


@dataclass(frozen=True)
class Ratio:
    """r_n = E_n / (n E_(n-1))"""

    n: int
    value: float
    error: float
    ansatz_error: float = 0.0


@dataclass(frozen=True)
class Parameter:
    """A parameter of the ansatz: E_n, an amplitude such as f_k, c_i, or beta0 / `Fit.beta0`."""

    name: str
    value: float
    error: float
    state: str
    """The state is "free", "fixed", "prior", "at limit", or "derived" if β0 gives the value."""
    ansatz_error: float | None = None
    """Only the E_n and beta0 have one, as the amplitudes mean nothing outside the ansatz."""


@dataclass(frozen=True, repr=False)
class Fit(Shown):
    """The result of `fit` for one set of runs.

    ``fit["E"]`` gives the result as a `PowerSeries`, which stays correlated with its data. The name
    of another observable fits that one in the same way, and a derived name applies its formula to
    such fits.

    Attributes
    ----------
    valid : bool
        Whether Minuit converged and the data determine every parameter. If not, see `reason`.
    poor : bool
        Whether `p_value` is so small that the ansatz does not describe the data.
    coefficients : tuple of Coefficient
        E_1, E_2, ... in infinite volume, each with `value`, `error` and `ansatz_error`. See also
        `covariance` and `ansatz_shifts`.
    ratios : tuple of Ratio
        r_2, r_3, ... A renormalon makes them approach `ratio_limit`, which is `beta0`/`falloff`.
    normalisation : Normalisation or None
        The K of E_n → K (β0/D)ⁿ Γ(n + b), with `value`, `error`, `ansatz_error` and its order `n`.
        It is None if the coupling does not run, or if the fit cannot bound K, as before E_4.
    parameters : dict of Parameter
        Every parameter of the ansatz by its name.
    chi2, dof, expected_chi2, p_value
        The goodness of the fit. Judge it by `p_value`, which knows the correlations.
    lattices : tuple of Lattice
        The data at ε = 0.
    provenance : Provenance
        The version, the command and the cuts that made it.

    Examples
    --------
    >>> (fit,) = nsptgen.fit(nsptgen.load("example:n3", min_L=12))
    >>> fit.coefficients[9].n, fit.parameters["f_1"].state
    (10, 'free')
    """

    families: tuple[Family, ...]
    options: FitOptions
    lattices: tuple[Lattice, ...] = field(repr=False)
    chi2: float
    dof: int
    expected_chi2: float
    """The mean of χ² differs from dof when the weights ignore the correlation between orders."""
    p_value: float
    valid: bool
    reason: str
    """Why the fit is not valid."""
    coefficients: tuple[Coefficient, ...]
    covariance: NDArray[np.floating] = field(repr=False)
    """The covariance of the coefficients."""
    ratios: tuple[Ratio, ...]
    shrinkage: tuple[float, ...]
    """With covariance="full", the weight of the unit matrix in each lattice's correlation."""
    beta0: float
    """The β0 of the theory or of `options.running`, or zero if the coupling does not run."""
    parameters: dict[str, Parameter] = field(repr=False, compare=False)
    _minimum: Minimum = field(repr=False, compare=False)
    falloff: int = 0
    """The D of the ansatz E_n - F_n(L)/L^D, or zero for any other ansatz."""
    left_out: tuple[tuple[tuple[int, ...], tuple[int, ...]], ...] = ()
    """The sizes of each lattice that is too small for a constant fit, with those orders n."""
    ansatz_shifts: NDArray[np.floating] = field(
        default_factory=lambda: np.zeros((0, 0)), repr=False, compare=False
    )
    """The signed shifts S of the coefficients, by order and by independent unknown of 0 ± 1.

    The ansatz covariance is S Sᵀ, and `ansatz_error` is the norm of a row.
    """
    normalisation: Normalisation | None = None
    _beside: Callable[["Fit", str], "Fit"] | None = field(default=None, repr=False, compare=False)
    __iter__ = None  # Python would otherwise iterate by asking for the names 0, 1, ….

    @property
    def quantity(self) -> Definition:
        return self.lattices[0].quantity

    @cached_property
    def power_series(self) -> PowerSeries:
        last, names = self.lattices[-1], [f"E_{c.n}" for c in self.coefficients]
        values = dict(last.constants if isinstance(last, Chosen) else {})
        values |= {c.n: c.value for c in self.coefficients}
        placed = np.eye(len(values), len(names), len(names) - len(values))
        # Nothing tells how the ansatz errors of two different fits are related.
        shifts = self.ansatz_shifts if self.ansatz_shifts.size else np.zeros(len(names))
        own = Uncertainty.of_unknowns(Kind.ANSATZ, origins.digest(shifts.tobytes()), shifts)
        uncertainty = (self._minimum.uncertainty(names) + own).through(placed)
        subject = f"{self.family_name} in infinite volume"
        numbers = np.nan_to_num(list(values.values()))
        return series_of(numbers, min(values), uncertainty, self.quantity.name, subject)

    @cached_property
    def _by_name(self) -> dict[str, Lattice]:
        return {k: x for lattice in self.lattices for k, x in whole_of(lattice).by_name.items()}

    @cached_property
    def _others(self) -> dict[str, PowerSeries]:
        return {}

    def __contains__(self, name: object) -> bool:
        return isinstance(name, str) and find_label(name, self._by_name) is not None

    def __getitem__(self, name: str) -> PowerSeries:
        """Return the energy "E", an observable or a derived series in infinite volume."""
        if (label := find_label(name, self._by_name)) is None:
            raise UnknownNameError(
                f"{self.name} has no {name!r:.60}: it has {listed(self._by_name)}"
            )
        if (quantity := self._by_name[label].quantity) == self.quantity:
            return self.power_series
        if label not in self._others:
            assert self._beside
            every = (formula for x in self.lattices for formula in whole_of(x).formulas)
            formula = next((x for x in every if x.definition == quantity), None)
            found = formula.evaluate(self._find) if formula else self._beside(self, label)[label]
            self._others[label] = found
        return self._others[label]

    def _find(self, typed: str) -> PowerSeries:
        name, is_constant = formulas.meaning(typed, self._by_name)
        return formulas.constant(name, self.families[0], ()) if is_constant else self[name]

    @property
    def poor(self) -> bool:
        return self.p_value < POOR_P_VALUE

    @property
    def ratio_limit(self) -> float:
        return self.beta0 and self.beta0 / self.falloff

    @property
    def series(self) -> tuple[Family, ...]:
        """The released name of `families`."""
        return self.families

    @property
    def N(self) -> int:
        return self.families[0].N

    @property
    def beta0_name(self) -> str:
        """What the parameter beta0 is a multiple of."""
        return "assumed β0" if self.options.running else "true β0"

    @property
    def provenance(self) -> Provenance:
        runs = [run for lattice in self.lattices for run in whole_of(lattice).runs]
        loaded = merged(run.provenance for run in runs)
        return of_fit(loaded, (run.ensemble for run in runs), self.options)

    @property
    def name(self) -> str:
        return self.family_name + f" {self.quantity.name}" * bool(self.lattices[0].definition)

    @property
    def family_name(self) -> str:
        boundaries = "+".join(family.boundary for family in self.families)
        return str(replace(self.families[0], boundary=boundaries))


def derived_of(fit: Fit) -> dict[str, PowerSeries]:
    """Return the other derived series of the fit's lattices, as far as their parts have limits."""
    found = {}
    for name, x in fit._by_name.items():
        if x.derivation and x.quantity != fit.quantity:
            with suppress(ValueError):
                found[name] = fit[name]
    return found


def fitted_families(fits: Iterable[Fit]) -> set[Family]:
    """Return the families of the runs behind these fits, which may pool several integrators."""
    return {run.ensemble.family for fit in fits for x in fit.lattices for run in x.runs}
