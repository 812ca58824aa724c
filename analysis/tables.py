"""Results as tables of text, for the terminal and the report."""

import math
from dataclasses import dataclass

from analysis import exact
from analysis.means import Means
from analysis.results import Fit


@dataclass(frozen=True)
class Table:
    title: str
    note: str
    header: tuple[str, ...]
    rows: list[tuple[str, ...]]


def with_error(value: float, error: float) -> str:
    """1.234(56)e-03: two digits of the error, in units of the value's last digit."""
    if not (math.isfinite(value) and math.isfinite(error) and error > 0):
        return f"{value:.7g}"
    last = math.floor(math.log10(error * 1.005)) - 1
    exponent = max(math.floor(math.log10(max(abs(value), error))), last + 1)
    exponent = 0 if -1 <= exponent <= 0 else exponent
    digits = f"{value / 10**exponent:.{exponent - last}f}({round(error / 10**last)})"
    return f"{digits}e{exponent:+03d}" if exponent else digits


def means_table(means: Means) -> Table:
    ensemble = means.ensemble
    known = exact.finite_volume(ensemble.N, ensemble.L)
    rows = [
        (
            str(n),
            with_error(value, error),
            f"{tau:.2f}",
            f"{known[n].value:.7g}" if n in known else "",
        )
        for n, (value, error, tau) in enumerate(
            zip(means.values, means.errors, means.tau_int, strict=True), start=1
        )
    ]
    ranges = ", ".join(f"{first:g} to {last:g}" for first, last in sorted(set(means.windows)))
    runs = f" in {len(means.windows)} runs" if len(means.windows) > 1 else ""
    note = f"{means.measurements} measurements{runs}, τ from {ranges}" if ranges else ""
    return Table(str(ensemble), note, ("n", "E_n", "tau_int", "exact at ε=0"), rows)


def verdict(fit: Fit) -> str:
    quality = f"χ² = {fit.chi2:.2f} for {fit.dof} degrees of freedom"
    if fit.dof:
        quality += f" (expected {fit.expected_chi2:.1f}, p = {fit.p_value:.2g})"
    return quality if fit.valid else f"NOT VALID: {fit.reason}. {quality}"


def fit_table(fit: Fit) -> Table:
    ratios = {r.n: with_error(2 * r.value / fit.beta0, 2 * r.error / fit.beta0) for r in fit.ratios}
    columns = {
        "n": [str(c.n) for c in fit.coefficients],
        "E_n": [with_error(c.value, c.error) if c.error else "given" for c in fit.coefficients],
        "MINOS": ["{:+.2e} {:+.2e}".format(*c.minos) if c.minos else "" for c in fit.coefficients],
        "exact": ["" if c.exact is None else f"{c.exact:.7g}" for c in fit.coefficients],
        "extrapolated": [f"{c.extrapolated:.1%}" for c in fit.coefficients],
        ratio_label(fit): [ratios.get(c.n, "") for c in fit.coefficients],
    }
    columns = {name: column for name, column in columns.items() if any(column)}
    sizes = ", ".join(dict.fromkeys(f"{x.L[0]}x{x.L[1]}" for x in fit.lattices))
    rows = list(zip(*columns.values(), strict=True))
    return Table(f"{fit.name} in infinite volume, from {sizes}", verdict(fit), tuple(columns), rows)


def ratio_label(fit: Fit) -> str:
    """r_n in units of the renormalon's limit β0/2."""
    return "16π r_n" if math.isclose(fit.beta0, 1 / (8 * math.pi)) else "16πκ r_n"
