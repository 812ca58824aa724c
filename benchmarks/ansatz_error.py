"""The controls of the ansatz error: does the total error cover the truth, and is it inflated?

    python -m benchmarks.ansatz_error [--method posterior|prior|shift|next-fit|none] [--stretch 4]

The total is √(error² + ansatz_error²). A pull is the distance from the truth in totals. The
inflation is the total over the larger of that distance and the error.
"""

import argparse
import itertools
import math
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import numpy as np
from nsptgen.analysis.data.ensemble import Ensemble
from nsptgen.analysis.fitting import ansatz_error, missing_terms
from nsptgen.analysis.fitting.results import Fit
from nsptgen.analysis.fitting.theory import exact
from nsptgen.analysis.fitting.theory.model import Array
from nsptgen.analysis.fitting.volume import fit_lattices
from nsptgen.analysis.series.step_size import Lattice
from nsptgen.codegen.physics.known import gauge
from nsptgen.codegen.physics.known.general import Running

import nsptgen
from benchmarks.solved_series import Solved, bubble_chain, flowed_large_n, large_n, random_terms
from nsptgen import FitOptions

Sizes = Sequence[int]
Method = Callable[[Fit], Array]
RANGES: tuple[Sizes, ...] = (
    (4, 8, 12),
    (4, 6, 8, 10, 12),
    (6, 8, 12, 16),
    (8, 12, 16),
    (8, 10, 12, 14, 16, 20, 24, 32),
    (12, 16, 20, 24, 32),
    (16, 24, 32),
    (16, 24, 32, 48, 64),
)
SMALL: tuple[Sizes, ...] = ((4, 5, 6, 7, 8), (4, 6, 8, 10))
SU2 = Path(__file__).parents[1] / "tests" / "data" / "su2.json"
"""The reduced data of su2.toml."""
ONE_LOOP = FitOptions(loops=1, exact=False)
GAUGE = Ensemble(3, (4,) * 4, 0, 2, model="gauge", boundary="twist-srq")
SHAPES = {4: (35, 10.0, 5.0), 1: (16, 8.0, 4.0)}
"""By D: the highest n, and a constant and a ratio that give a growth like that of SU(3)."""


def _effects(fit: Fit) -> tuple[Array, Array]:
    return ansatz_error.effects(fit._minimum, [f"E_{c.n}" for c in fit.coefficients])


def _next_fit(fit: Fit) -> Array:
    richer = replace(fit.options, l4=True, l4_log=fit.options.l4)
    other = fit_lattices(fit.lattices, richer, ansatz_error=False)
    return (values(other) - values(fit))[:, None] * other.valid


METHODS: dict[str, Method] = {
    "posterior": lambda fit: fit.ansatz_shifts,
    "prior": lambda fit: _effects(fit)[1],
    "shift": lambda fit: ansatz_error.seen_and_unseen(fit._minimum, *_effects(fit))[0],
    "next-fit": _next_fit,
    "none": lambda fit: fit.ansatz_shifts[:, :0],
}
"""The product's shifts, those of the priors alone, the shift to the fit with all missing terms
under their priors, that to the fit with one more free term, and no ansatz error at all."""


def values(fit: Fit) -> Array:
    return np.array([c.value for c in fit.coefficients])


def errors(fit: Fit, method: Method = METHODS["posterior"]) -> tuple[Array, Array]:
    """Return the errors of the E_n and their totals."""
    own = np.array([c.error for c in fit.coefficients])
    return own, np.hypot(own, np.linalg.norm(method(fit), axis=1))


class Case(NamedTuple):
    fit: Fit
    truth: Solved


class Score(NamedTuple):
    covered: float
    """The share of pulls under two."""
    worst: float
    inflation: float
    """The median inflation."""
    high_inflation: float
    """The inflation that one coefficient in ten exceeds."""

    @staticmethod
    def of(distances: Array, own: Array, totals: Array) -> "Score":
        pulls, inflations = distances / totals, totals / np.maximum(distances, own)
        return Score(float(np.mean(pulls < 2)), pulls.max(), *np.quantile(inflations, [0.5, 0.9]))

    def __str__(self) -> str:
        return "{:4.0%} within two, worst {:6.1f}, inflation {:.1f} (90%: {:.1f})".format(*self)


def score(cases: Iterable[Case], method: Method = METHODS["posterior"]) -> Score:
    """Score the fitted E_n from n = 2 on."""
    rows = [
        np.array([abs(values(fit) - truth.limit[: len(fit.coefficients)]), *errors(fit, method)])
        for fit, truth in cases
    ]
    table = np.hstack([each[:, 1:] for each in rows])
    return Score.of(*table[:, table[1] > 0])


def normalisation_score(cases: Iterable[Case]) -> Score:
    found = [(fit.normalisation, truth.normalisation) for fit, truth in cases]
    rows = [(abs(K.value - x), K.error, math.hypot(K.error, K.ansatz_error)) for K, x in found if K]
    return Score.of(*np.array(rows).T)


def lattice(
    like: Ensemble, L: int, y: Array, dy: Array, rng: np.random.Generator | None
) -> Lattice:
    """Return a lattice at ε = 0. With `rng` its values scatter, and its orders are correlated."""
    n, correlation = np.arange(1, len(y) + 1), np.eye(len(y))
    if rng:
        correlation = np.exp(-(abs(np.log(n[:, None] / n)) ** 1.5))
        y = y + dy * (np.linalg.cholesky(correlation) @ rng.normal(size=len(y)))
    covariance = correlation * np.outer(dy, dy)
    return Lattice(like.family, (L,) * like.dim, (), y, 0 * y, covariance, 0 * y, 0 * y)


def large_n_cases(
    options: FitOptions,
    N: int = 8,
    ranges: Sequence[Sizes] = RANGES,
    precisions: Sequence[float] = (0.01, 0.1, 1, 10),
) -> Iterator[Case]:
    """Fit O(∞) to n = 15 without noise and to n = 20 with it. At 1 the errors are example:o8's/10.

    The table gains the constants that make its lowest E_n those that O(N) is given.
    """
    rng, like, truth = (
        np.random.default_rng(1),
        Ensemble(N, (8, 8), 0, 2, model="on"),
        large_n(20, N),
    )
    constants = np.zeros(20)
    for n, known in exact.infinite_volume(like.family).items() if options.exact else ():
        constants[n - 1] = known.value - truth.limit[n - 1]
    for sizes, precision, (M, noise) in itertools.product(
        ranges, precisions, ((15, None), (20, rng))
    ):
        orders, lattices = np.arange(1, M + 1), []
        for L in sizes:
            dy = precision * 2.3e-6 * (3.5 * (N - 2) / 6 * (L / 12) ** 0.2) ** orders
            lattices.append(lattice(like, L, (truth.on_lattice(L) + constants)[:M], dy, noise))
        if (fit := fit_lattices(lattices, options)).valid:
            yield Case(fit, truth._replace(limit=truth.limit + constants))


def _gauge_case(
    truth: Solved,
    D: int,
    sizes: Sizes,
    precision: float,
    options: FitOptions,
    rng: np.random.Generator,
) -> Case:
    """Fit a series as one of SU(3) gauge theory. At 1, E_10(L) has 0.3% and E_35(L) has 2%."""
    share = precision * 1e-4 * np.arange(1, len(truth.limit) + 1) ** 1.5
    lattices = [lattice(GAUGE, L, y := truth.on_lattice(L), share * abs(y), rng) for L in sizes]
    with mock.patch.dict(gauge._LAWS, {4: Running(D)}):
        return Case(fit_lattices(lattices, replace(options, exact=False)), truth)


def bubble_cases(D: int, l4: bool, precisions: Sequence[float] = (0.2, 1, 5)) -> Iterator[Case]:
    rng, (highest, constant, _) = np.random.default_rng(2), SHAPES[D]
    beta0 = exact.beta_function(GAUGE.family)[0]
    for twisted in (False, True):
        truth = bubble_chain(highest, D, beta0, constant, twisted)
        for sizes, precision in itertools.product(SMALL, precisions):
            yield _gauge_case(truth, D, sizes, precision, FitOptions(running=beta0, l4=l4), rng)


def random_cases(D: int, options: FitOptions, count: int = 30) -> Iterator[Case]:
    rng, (highest, _, ratio) = np.random.default_rng(3), SHAPES[D]
    for i in range(count):
        truth = random_terms(rng, highest, D, exact.beta_function(GAUGE.family), ratio)
        yield _gauge_case(truth, D, SMALL[i % 2], (0.2, 1, 5)[i % 3], options, rng)


def with_relative_errors(
    truth: Solved, like: Ensemble, ranges: Sequence[Sizes], options: FitOptions
) -> Iterator[Case]:
    """Fit a series with errors from a hundredth to a millionth of its value on each lattice."""
    rng = np.random.default_rng(4)
    for sizes, share in itertools.product(ranges, (1e-2, 1e-4, 1e-6)):
        lattices = [lattice(like, L, y := truth.on_lattice(L), share * abs(y), rng) for L in sizes]
        yield Case(fit_lattices(lattices, replace(options, exact=False)), truth)


def flow_cases(times: Sequence[float] = (0.5, 1, 2, 4), l4: bool = False) -> Iterator[Case]:
    """Fit the flowed energy of O(∞), on lattices that are at least two flow radii √(8t) wide."""
    like, options = Ensemble(8, (8, 8), 0, 2, model="on"), replace(ONE_LOOP, l4=l4)
    for time in times:
        ranges = [sizes for sizes in RANGES if sizes[0] ** 2 >= 32 * time]
        yield from with_relative_errors(flowed_large_n(8, time), like, ranges, options)


def power_cases(dim: int) -> Iterator[Case]:
    """Fit O(∞) in three or four dimensions, by one or two powers of 1/L."""
    like, truth = Ensemble(8, (4,) * dim, 0, 2, model="on"), large_n(6, dim=dim)
    for powers in (1, 2):
        yield from with_relative_errors(
            truth, like, (*SMALL, (8, 10, 12)), FitOptions(powers=powers)
        )


def known_cases(model: str, N: int, dim: int, ranges: Sequence[Sizes]) -> Iterator[Case]:
    """Fit the low orders that are known on every lattice, as for O(2) or a scalar field."""

    def ensemble(L: int) -> Ensemble:
        return Ensemble(N, (L,) * dim, 0, 6, model=model)

    @cache
    def on_lattice(L: int) -> Array:
        return np.array([E.value for _, E in sorted(exact.finite_volume(ensemble(L)).items())])

    limits = exact.infinite_volume(ensemble(4).family)
    truth = Solved(on_lattice, np.array([limits[n + 1].value for n in range(len(on_lattice(4)))]))
    return with_relative_errors(truth, ensemble(4), ranges, FitOptions())


def su2_against_o4(options: FitOptions, method: Method = METHODS["posterior"]) -> Array:
    """Return the pulls between each cut of SU(2) and example:o4, from n = 4 on.

    O(4) at 8β is SU(2) at β, so its E_n is 8ⁿ times as large.
    """
    (su2,), (o4,) = (nsptgen.fit(nsptgen.load(x), options) for x in (SU2, "example:o4"))
    scale = 8.0 ** np.arange(1, (M := len(su2.coefficients)) + 1)
    y, dy = (values(o4)[:M] / scale)[3:], (errors(o4, method)[1][:M] / scale)[3:]
    fits = cuts(su2, options, 3 + options.l4).values()
    return np.array([abs(values(x)[3:] - y) / np.hypot(errors(x, method)[1][3:], dy) for x in fits])


def cuts(fit: Fit, options: FitOptions, least: int = 3) -> dict[tuple[int, int], Fit]:
    """Refit every range of at least so many neighbouring lattices. The key is its two ends."""
    lattices = sorted(fit.lattices, key=lambda x: x.size)
    ends = itertools.combinations(range(len(lattices) + 1), 2)
    ranges = (lattices[i:j] for i, j in ends if j - i >= least)
    return {(x[0].L[0], x[-1].L[0]): fit_lattices(x, options) for x in ranges}


def agreement(fits: Iterable[Fit], method: Method = METHODS["posterior"]) -> Array:
    """Return the distance of each pair of fits at each order from n = 4 on, in their totals."""
    found = [(values(fit)[3:], errors(fit, method)[1][3:]) for fit in fits]
    pairs = itertools.combinations(found, 2)
    return np.array([abs(a - b) / np.hypot(da, db) for (a, da), (b, db) in pairs])


def predictions(fit: Fit, others: Sequence[Lattice], with_ansatz: bool = True) -> Array:
    """Return the pulls, from n = 4 on, of the E_n(L) that a fit predicts for other lattices."""
    # With huge errors the other lattices leave the fit alone, and get missing terms of their own.
    muted = [replace(x, statistical=1e12 * x.statistical) for x in others]
    minimum = fit_lattices([*fit.lattices, *muted], fit.options, ansatz_error=False)._minimum
    problem, p, first = minimum.problem, minimum.solution.p, len(fit.lattices)
    model, points = problem.model, [(x.family, x.size) for x in others]
    basis = model.basis(points, p[-1])
    along = model.jacobian(p, basis).reshape(-1, len(p)) @ minimum._axes
    missing = missing_terms.missing_terms(minimum).on_lattices
    changes = problem.weighted(missing)
    biases = along @ minimum.directions.T @ changes - missing[first:].reshape(len(along), -1)
    shifts = np.hstack(ansatz_error.seen_and_unseen(minimum, changes, biases)) * with_ansatz
    variances = np.sum(along @ minimum._scatter * along, axis=1) + np.sum(shifts**2, axis=1)
    measured, own = (np.array([getattr(x, name) for x in others]) for name in ("values", "errors"))
    totals = np.sqrt(variances.reshape(own.shape) + own**2)
    return (abs(model.predict(p, basis) - measured) / totals)[:, 3:]


def _summary(pulls: Array) -> str:
    return f"{np.mean(pulls < 2):4.0%} within two, worst {pulls.max():6.1f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--method", choices=METHODS, nargs="+", default=["none", "posterior"])
    parser.add_argument("--reach", type=float, default=missing_terms.REACH)
    parser.add_argument("--stretch", type=float, default=missing_terms.STRETCH)
    given = parser.parse_args()
    missing_terms.REACH, missing_terms.STRETCH = given.reach, given.stretch
    warnings.simplefilter("ignore", nsptgen.AnalysisWarning)
    own_running = replace(ONE_LOOP, running=6 / (2 * math.pi))
    controls = {
        "O(∞) as O(8), one loop": large_n_cases(ONE_LOOP),
        "the same, l4": large_n_cases(replace(ONE_LOOP, l4=True)),
        "the same, l4_log": large_n_cases(replace(ONE_LOOP, l4_log=True)),
        "O(∞) with its own running": large_n_cases(own_running),
        "the same with l4": large_n_cases(replace(own_running, l4=True)),
        "the same with l4_log": large_n_cases(replace(own_running, l4_log=True)),
        "O(∞) as O(100), defaults": large_n_cases(FitOptions(), N=100),
        "O(∞) as O(8), defaults: a false β1": large_n_cases(FitOptions()),
        "flowed O(∞)": flow_cases(),
        "flowed O(∞), l4": flow_cases(l4=True),
    }
    for D, l4 in itertools.product(SHAPES, (False, True)):
        name = f"D = {D}" + ", l4" * l4
        controls[f"bubble chain, {name}"] = bubble_cases(D, l4)
        controls[f"random terms, {name}"] = random_cases(D, FitOptions(loops=3, l4=l4))
    controls |= {f"O(∞) in {dim} dimensions": power_cases(dim) for dim in (3, 4)}
    controls["E_2 of O(2)"] = known_cases("on", 2, 2, RANGES)
    for dim in (1, 2):
        controls[f"scalar field, d = {dim}"] = known_cases("scalar", 1, dim, ((3, 4), (4, 6, 8)))
    for name, each in controls.items():
        cases = list(each)
        for method in given.method:
            print(f"{name:36}{len(cases):3} fits {method:10}{score(cases, METHODS[method])}")
        if math.isfinite(cases[0].truth.normalisation):
            print(f"{'':45}{'K':10}{normalisation_score(cases)}")
    for l4, method in itertools.product((False, True), given.method):
        pulls = su2_against_o4(FitOptions(l4=l4), METHODS[method])
        print(f"{'SU(2) against O(4)' + ', l4' * l4:45}{method:10}{_summary(pulls)}")
    for example in ("su3", "n3", "o2", "o3", "o4", "o8", "cp3"):
        (fit,) = nsptgen.fit(nsptgen.load(f"example:{example}"))
        for l4 in (False, True):
            fits = cuts(fit, FitOptions(l4=l4), 3 + l4)
            name = f"example:{example}" + ", l4" * l4
            for method in given.method:
                pulls = agreement(fits.values(), METHODS[method])
                print(f"{name + ', cuts':36}{len(fits):3} fits {method:10}{_summary(pulls)}")
            rest = [(x, [y for y in fit.lattices if y.L[0] > L]) for (_, L), x in fits.items()]
            for method, used in (("none", False), ("posterior", True)):
                pulls = np.vstack([predictions(x, larger, used) for x, larger in rest if larger])
                print(f"{name + ', larger lattices':45}{method:10}{_summary(pulls)}")


if __name__ == "__main__":
    main()
