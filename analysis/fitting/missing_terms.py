"""The terms that a volume ansatz leaves out, each at its natural size (see docs/fits.md)."""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from nsptgen.analysis.data.ensemble import Family
from nsptgen.analysis.fitting.ansatz import beta_function
from nsptgen.analysis.fitting.extent import extent
from nsptgen.analysis.fitting.minimum import Minimum
from nsptgen.analysis.fitting.theory.model import Array, Term, VolumeModel, generated
from nsptgen.analysis.fitting.theory.powers import PowerModel
from nsptgen.codegen.physics.known.general import Exponential, Powers

REACH = 2.0
"""Each further power of 1/L is smaller by REACH/L. The softest mode has p̂²/p² = 1 - (1.8/L)².

The `extent` of a quantity takes its place if that is larger.
"""
STRETCH = 4.0
"""An artefact changes the weight of the soft modes, and ln L in their coupling so many times more.

That rules the high orders. The cuts of example:su3 need this size, and O(∞) alone would take 1.
"""
_WINDINGS = 4
"""In one dimension E_2 holds G(0)², and each of the two factors winds in two directions."""
_STEP = 0.05
"""Half the interval in ln L over which the fit's slope is taken."""


class Missing(NamedTuple):
    """Changes of a series. The last axis counts independent unknowns of 0 ± 1."""

    on_lattices: Array
    """The changes of E_n(L), by lattice and order."""
    limits: Array
    """The changes of E_n in infinite volume, by order."""


def missing_terms(minimum: Minimum, guessed: bool = False) -> Missing:
    """Return what the fit's ansatz lacks. Its size follows that of the fitted dependence on L.

    If the data are `guessed` they show no such dependence, and the E_n alone set the size.
    """
    model = minimum.problem.model
    if isinstance(model, VolumeModel):
        running = _Running(minimum, model, guessed)
        parts = [*running.powers(), running.loops(), running.prefactor()]
    elif isinstance(minimum.problem.knowledge.volume_law, Exponential):
        parts = [_winding(minimum)]
    else:
        parts = [*_next_powers(minimum, model)]
    return Missing(*(np.concatenate(each, axis=-1) for each in zip(*parts, strict=True)))


def with_next_loop(betas: Sequence[float]) -> tuple[float, ...]:
    """Return the known terms of the β function, and then the natural size of the next.

    The last ratio of two terms is continued, with a factorial growth from β3 on.
    """
    return *betas, (len(betas) - 1) * betas[-1] ** 2 / betas[-2] if betas[-2] else 0.0


def wilson_unit(betas: Sequence[float]) -> float:
    """Return the u of c_i = 0 ± u^i. The energy has c_1 = -β1/β0 and c_2 = c_1² - β2/β0."""
    return max(abs(beta / betas[0]) ** (1 / i) for i, beta in enumerate(betas[1:], start=1))


@lru_cache(maxsize=8)
def _smooth(highest: int) -> Array:
    """Return the root of the correlation m/n between the orders m ≤ n of a missing term."""
    n = np.arange(1, highest + 1)
    return np.linalg.cholesky(np.minimum.outer(n, n) / np.maximum.outer(n, n))


class _Running:
    """Changes of the slope dE_n/d ln L, which are integrated from a typical size.

    The slope is what the lattices measure. Unlike F_n(L)/L^D, it does not cancel against E_n.
    """

    def __init__(self, minimum: Minimum, model: VolumeModel, guessed: bool) -> None:
        p, constraints = minimum.solution.p, minimum.constraints
        self._model, self._lattices, self._fixed = (
            model,
            minimum.problem.lattices,
            constraints.fixed,
        )
        self._module, self._leading = generated(model.highest), model.terms[0]
        self._known = beta_function(model.families[0], minimum.problem.options)
        self._scale, self._betas = p[-1], model.betas(p[-1])
        self._flow, self._taylor = self._module.flow(*self._betas), self._expansion(self._betas)
        given = {*constraints.fixed, *constraints.priors}
        self._fitted = np.array([[name not in given] for name in model.names[: model.highest]])
        self._extent = extent(self._lattices, self._leading.power)
        self._slopes: dict[Family, Array] = {}
        self._usual: dict[Family, Array] = {}
        """The size that the term in 1/L^D has unless it is small by accident, as with a twist."""
        for family, L in model.typical.items():
            points = [(family, L * math.exp(step)) for step in (-_STEP, _STEP)]
            below, above = model.predict(p, model.basis(points, self._scale))
            self._usual[family] = (above + below) / 2 * (self._extent / L) ** self._leading.power
            self._slopes[family] = (above - below) / (2 * _STEP)
            if guessed:  # With f_k = E_k, as for a periodic E_1.
                F = self._module.running(L, *self._betas) @ self._usual[family]
                self._slopes[family] = self._leading.power * F - self._flow @ F

    def powers(self) -> Iterator[Missing]:
        """Yield each power up to the first that the ansatz lacks, with and without its ln L."""
        model, D = self._model, self._leading.power
        for family, slope in self._slopes.items():
            sizes = np.hypot.reduce([slope, STRETCH * self._flow @ slope, self._usual[family]])
            slopes = self._taylor @ (sizes[:, None] * _smooth(model.highest))
            for power in range(D + 2, model.terms[-1].power + 3, 2):
                smaller = (max(REACH, self._extent) / model.typical[family]) ** (power - D)
                for logs in range(self._module.EXTRA_LOGARITHMS + 1):
                    yield self._integrated({family: smaller * slopes}, Term(power, logs))

    def loops(self) -> Missing:
        """Return the effect of each known loop that the fit lacks, and of the first unknown one."""
        betas = [x * self._scale**i for i, x in enumerate(with_next_loop(self._known), start=1)]
        more = (self._expansion(betas[: i + 1]) for i in range(len(self._betas), len(betas)))
        changes = np.diff([self._taylor, *more], axis=0)
        slopes = {x: np.moveaxis(changes @ slope, 0, -1) for x, slope in self._slopes.items()}
        return self._integrated(slopes, self._leading)

    def prefactor(self) -> Missing:
        """Return the effect of each c_i that is fixed, or derived from too few loops."""
        model, i = self._model, np.arange(1, self._model.highest + 1)
        left_out = np.array([f"c_{each}" in self._fixed for each in i])
        left_out |= bool(model.derived) & (i >= len(self._betas))
        c = np.diag((wilson_unit(self._known) * self._scale) ** i)[left_out]
        times = self._module.times(c)
        slopes = {x: (times @ (self._taylor @ slope).T).T for x, slope in self._slopes.items()}
        return self._integrated(slopes, self._leading)

    def _expansion(self, betas: Sequence[float]) -> Array:
        """Return the running as a Taylor series in ln L, with one matrix for each power."""
        flow, terms = self._module.flow(*betas), [np.eye(self._model.highest)]
        for j in range(1, self._model.highest):
            terms.append(flow @ terms[-1] / j)
        return np.array(terms)

    def _integrated(self, slopes: Mapping[Family, Array], term: Term) -> Missing:
        """Integrate slopes that are given by power of ln(L/typical), order and unknown."""
        model, none = self._model, 0 * next(iter(slopes.values()))

        def growth(family: Family, L: float) -> Array:
            moments = self._module.moments(L / model.typical[family], *term)
            return np.tensordot(moments, slopes.get(family, none), 1)

        # A fitted E_n may move by any constant. This choice keeps the digits of E_n(L) at high n.
        tails = {family: growth(family, math.inf) for family in model.families}
        limits = self._fitted * tails[model.families[0]]
        changes = [growth(x.family, x.size) + (limits - tails[x.family]) for x in self._lattices]
        return Missing(np.array(changes), limits)


def _by_order(sizes: Array) -> Missing:
    """Return terms that vanish in infinite volume, from their sizes by lattice and order."""
    highest = sizes.shape[1]
    return Missing(sizes[..., None] * _smooth(highest), np.zeros((highest, highest)))


def _next_powers(minimum: Minimum, model: PowerModel) -> Iterator[Missing]:
    """Yield, for each family, the power of 1/L that follows the last fitted one of each order."""
    problem, p = minimum.problem, minimum.solution.p
    law, limits = problem.knowledge.volume_law, p[: model.highest]
    for family, by_order in model.powers.items():
        reach = max([REACH, *(extent(problem.lattices, power) for power in by_order[0][:1])])
        L = np.array([x.size if x.family == family else math.inf for x in problem.lattices])
        (effects,) = model.predict(p, model.basis([(family, L.min())], 1.0)) - limits
        sizes = np.zeros((len(L), model.highest))
        for i, fitted in enumerate(by_order):
            stated = law.of_order(i + 1) if isinstance(law, Powers) else (0, 2)
            if fitted and stated[1:]:  # A law with a single power is exact.
                power = fitted[-1] + stated[1] - stated[0]
                leading = math.hypot(effects[i] * L.min() ** fitted[0], limits[i])
                sizes[:, i] = leading * reach ** (power - fitted[0]) / L**power
        yield _by_order(sizes)


def _winding(minimum: Minimum) -> Missing:
    """Return the effect of a propagator that winds round the lattice, which grows as n."""
    lattices, highest = minimum.problem.lattices, minimum.problem.model.highest
    omega = lattices[0].family.dispersion
    mass = 2 * math.asinh(math.sqrt(omega.mass_squared / (omega.stiffness or 1)) / 2)
    shares = [_WINDINGS * math.exp(-mass * min(x.L)) for x in lattices]
    return _by_order(np.outer(shares, np.arange(1, highest + 1) * minimum.solution.p[:highest]))
