"""What a volume fit gives."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np
from nsptgen.analysis.data.display import Shown
from nsptgen.analysis.data.ensemble import Family
from nsptgen.analysis.data.provenance import Provenance, merged, of_fit
from nsptgen.analysis.fitting.goodness import POOR_P_VALUE
from nsptgen.analysis.fitting.minimum import Minimum
from nsptgen.analysis.fitting.normalisation import Normalisation
from nsptgen.analysis.fitting.options import FitOptions
from nsptgen.analysis.series.step_size import Lattice
from numpy.typing import NDArray


@dataclass(frozen=True)
class Coefficient:
    """E_n in infinite volume."""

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


@dataclass(frozen=True, repr=False)
class Fit(Shown):
    """The result of `fit` for one set of runs.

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
        runs = [run for lattice in self.lattices for run in lattice.runs]
        loaded = merged(run.provenance for run in runs)
        return of_fit(loaded, (run.ensemble for run in runs), self.options)

    @property
    def name(self) -> str:
        boundaries = "+".join(family.boundary for family in self.families)
        return str(replace(self.families[0], boundary=boundaries))


def fitted_families(fits: Iterable[Fit]) -> set[Family]:
    """Return the families of the runs behind these fits, which may pool several integrators."""
    return {run.ensemble.family for fit in fits for x in fit.lattices for run in x.runs}
