"""The tables for the paper's study of SU(N). Each is a list of rows, with the header first."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from nsptgen.analysis.data.notation import error_text, with_error
from nsptgen.analysis.fitting.grid import Gaps, Interval
from nsptgen.analysis.fitting.null_test import beta0_text, joint_p_values

from examples.paper import study
from nsptgen import analysis

Rows = list[list[object]]
HIGH_ORDERS = range(15, 21)
_SUPERSCRIPT = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
VARIANTS: dict[str, dict[str, Any]] = {
    "chosen fit": {},
    "L ≥ 8": {"smallest": 8},
    "L ≥ 16": {"smallest": 16},
    "L ≥ 8, `--l4`": {"smallest": 8, "l4": True},
    "`--loops 1`": {"loops": 1},
    "`--loops 3`": {"loops": 3},
    "`--wilson`": {"wilson": True},
    "`--wilson-rg`": {"wilson_rg": True},
    "`--no-exact`": {"exact": False},
    "`--no-systematics`": {"systematics": False},
    "`--covariance full`": {"covariance": "full"},
    "`--covariance none`": {"covariance": "none"},
    "`--beta0-scale 0.5`": {"beta0_scale": 0.5},
    "`--beta0-scale 2`": {"beta0_scale": 2},
}


def in_units(result: Any, unit: float = 16 * math.pi) -> str:
    """Return a value with its error, and any ansatz error in square brackets.

    The default unit is that of the ratios.
    """
    ansatz = error_text(unit * (getattr(result, "ansatz_error", 0) or 0))
    text = with_error(unit * result.value, unit * result.error) + f" [{ansatz}]" * bool(ansatz)
    return text.replace("-", "−")


def total_error(result: Any) -> float:
    return math.hypot(result.error, result.ansatz_error)


def with_total(result: Any, unit: float = 16 * math.pi) -> str:
    """Return a value with the total of its two errors."""
    return with_error(unit * result.value, unit * total_error(result)).replace("-", "−")


def extrapolated(coefficient: Any) -> str:
    """Return the share of a coefficient that the largest lattice does not hold."""
    return f"{coefficient.extrapolated:z.0%}".replace("-", "−")


def probability(p: float) -> str:
    return f"{p:.2f}" if p >= 0.095 else f"{p:.1g}" if p >= 1e-4 else "< 0.0001"


def interval(ends: Interval, *, gaps: Gaps = ()) -> str:
    """Return an interval on β0 in the words of nsptgen, with two decimals."""
    return beta0_text(ends, gaps, ".2f")


def allowed(scan: Any) -> str:
    """Return the β0 that a null test or a Monte Carlo allows at 95%, without the excluded gaps."""
    return interval(scan.interval_95, gaps=scan.gaps_95)


def ratio(fit: analysis.Fit, n: int) -> str:
    return in_units(fit.ratios[n - 2]) if fit.valid else "not valid"


def over_ranks(fits: list[analysis.Fit]) -> dict[int, Any]:
    return {average.n: average for average in analysis.over_ranks(fits)[0].averages}


def exact() -> Rows:
    rows: Rows = [["N", "10 E_1", "exact", "10³ E_2", "exact", "10⁴ E_3, no prior", "exact"]]
    for N, fit in study.periodic(exact=False).items():
        rows.append([N])
        for c, unit in zip(fit.coefficients[:3], (10, 1e3, 1e4), strict=True):
            rows[-1] += [in_units(c, unit), f"{unit * (c.exact or 0):.{3 if c.n == 3 else 4}f}"]
    return rows


def ratios() -> Rows:
    fits = study.to_order_20(study.periodic())
    averages = over_ranks(fits)
    rows: Rows = [["n", *(f"N = {fit.N}" for fit in fits), "constant over N", "its χ² (3 dof)"]]
    for n in HIGH_ORDERS:
        joint = in_units(averages[n].constant), f"{averages[n].chi2:.1f}"
        rows.append([n, *(ratio(fit, n) for fit in fits), *joint])
    lines: dict[str, Callable[[analysis.Fit], str]] = {
        "10¹³ E_20": lambda fit: in_units(fit.coefficients[-1], 1e13),
        "of it, extrapolated": lambda fit: extrapolated(fit.coefficients[-1]),
        "χ² / dof": lambda fit: f"{fit.chi2:.0f} / {fit.dof}",
        "p": lambda fit: probability(fit.p_value),
    }
    return rows + [[name, *map(cell, fits), "", ""] for name, cell in lines.items()]


def variants() -> Rows:
    rows: Rows = [["variant", "N = 3: n = 15", "n = 20", "p", "over N: n = 15", "n = 20"]]
    for name, changes in VARIANTS.items():
        fits = study.to_order_20(study.periodic(**changes))
        first, averages = fits[0], over_ranks(fits)
        rows.append([name, ratio(first, 15), ratio(first, 20), probability(first.p_value)])
        rows[-1] += [in_units(averages[n].constant) for n in (15, 20)]
    return rows


def cuts() -> Rows:
    rows: Rows = [["N = 3", "16π r_15", "16π r_20", "10¹⁴ E_20", "p"]]
    for name, means in study.other_cuts().items():
        (fit,) = analysis.fit(means)
        rows.append([name, ratio(fit, 15), ratio(fit, 20), in_units(fit.coefficients[-1], 1e14)])
        rows[-1].append(probability(fit.p_value))
    return rows


def small_lattices() -> Rows:
    choices = {f"L ≥ {L}": (L, False) for L in study.CUTS[::-1]}
    choices |= {f"L ≥ {L}, `--l4`": (L, True) for L in (12, 8)}
    rows: Rows = [["N", *choices]]
    for N in (fit.N for fit in study.to_order_20(study.periodic())):
        fits = (study.periodic(L, l4=l4)[N] for L, l4 in choices.values())
        rows.append([N, *(probability(fit.p_value) for fit in fits)])
    return rows


def beta0() -> Rows:
    rows: Rows = [
        ["data", "all orders: 95%", "upper half: 68%", "95%", "Δχ² at ½, 1, 2", "verdict"]
    ]
    for name, test in study.null_tests().items():
        upper = test.upper_half
        narrow = interval(upper.interval_68, gaps=upper.gaps_68)
        ends = allowed(test.all_orders), narrow, allowed(upper)
        rises = np.interp([0.5, 1, 2], upper.scales, upper.delta_chi2)
        rows.append([name, *ends, ", ".join(f"{rise:.1f}" for rise in rises), test.verdict])
    return rows


def beta0_over_ranks() -> Rows:
    """The runs of different N are independent, so their Δχ² add, with one dof for each."""
    rows: Rows = [["N = 3 to 6", "p of ½ β0", "p of the true β0", "p of 2 β0"]]
    for L in study.CUTS:
        tests = [study.null_tests()[f"N = {N}, L ≥ {L}"] for N in (3, 4, 5, 6)]
        rows.append([f"L ≥ {L}", *map(probability, joint_p_values(tests).values())])
    return rows


def twisted() -> Rows:
    fits = {"periodic": study.periodic()[3], "with `twist-ts`": study.with_twist()}
    rows: Rows = [["N = 3", "10⁹ E_10", "10¹² E_15", "10¹⁴ E_20", "16π r_20", "p"]]
    for name, fit in fits.items():
        units = {10: 1e9, 15: 1e12, 20: 1e14}
        energies = (in_units(fit.coefficients[n - 1], unit) for n, unit in units.items())
        rows.append([name, *energies, ratio(fit, 20), probability(fit.p_value)])
    return rows


def resolution() -> Rows:
    rows: Rows = [["runs", "highest n", "L: resolved up to n"]]
    for plan in ("n3", "ranks", "twisted", "order100"):
        lattices = analysis.extrapolate(study.means(plan))
        for series in sorted({lattice.family for lattice in lattices}):
            own = [lattice for lattice in lattices if lattice.family == series]
            highest = {
                x.L[0]: study.resolved(x.values, np.sqrt(x.statistical.diagonal())) for x in own
            }
            listed = ", ".join(f"{L}: {n}" for L, n in highest.items())
            rows.append([str(series).replace("=", " = "), len(own[0].values), listed])
    return rows


def order100() -> Rows:
    def scientific(value: float, error: float) -> str:
        digits, _, exponent = with_error(value, error).partition("e")
        power = f"·10{str(int(exponent)).translate(_SUPERSCRIPT)}" if exponent else ""
        return digits.replace("-", "−") + power

    runs, fit = study.means("order100"), study.order100()
    rows: Rows = [["n", *(f"L = {run.ensemble.L[0]}" for run in runs), "L = ∞, fitted"]]
    for c in fit.coefficients[9::10]:
        measured = (scientific(run.values[c.n - 1], run.errors[c.n - 1]) for run in runs)
        rows.append([c.n, *measured, scientific(c.value, c.error)])
    return rows


ALL = (
    exact,
    ratios,
    variants,
    cuts,
    small_lattices,
    beta0,
    beta0_over_ranks,
    twisted,
    resolution,
    order100,
)
