"""The tables for SU(3) gauge theory."""

from collections import defaultdict
from collections.abc import Iterable, Mapping

from nsptgen.analysis.data.notation import size_text, with_error
from nsptgen.analysis.statistics.pooling import pooled

from examples.paper import gauge
from examples.paper.gauge import PLAQUETTE, SELF_ENERGY
from examples.paper.tables import Rows, allowed, extrapolated, in_units, probability, with_total
from nsptgen import analysis


def _published(quantity: str) -> dict[int, float]:
    if quantity == SELF_ENERGY:
        return {n: c * gauge.ALPHA_S**n for n, c in enumerate(gauge.RECALLED_SELF_ENERGY, 1)}
    known = {c.n: c.exact or c.recalled for c in gauge.chosen(quantity).coefficients}
    return {n: value for n, value in known.items() if value}


def _orders(quantity: str, orders: Iterable[int], both_errors: bool) -> Rows:
    fit, published = gauge.chosen(quantity), _published(quantity)
    written = in_units if both_errors else with_total
    rows: Rows = [["n", "coefficient", "published", "extrapolated", "ratio", "renormalon"]]
    for c in (fit.coefficients[n - 1] for n in orders):
        known = f"{published[c.n]:.5g}" if c.n in published else ""
        rows.append([c.n, written(c, 1), known, extrapolated(c), "", ""])
        if c.n > 1:
            ratio = written(fit.ratios[c.n - 2], 1 / fit.ratio_limit)
            rows[-1][-2:] = ratio, f"{gauge.predicted_ratio(fit, c.n):.2f}"
    return rows


def plaquette() -> Rows:
    return _orders(PLAQUETTE, (4, 6, 10, 15, 20, 25, 30, 35), both_errors=False)


def self_energy() -> Rows:
    return _orders(SELF_ENERGY, (1, 2, 4, 6, 8, 10, 12, 20), both_errors=False)


def plaquette_orders() -> Rows:
    return _orders(PLAQUETTE, range(1, 36), both_errors=True)


def self_energy_orders() -> Rows:
    return _orders(SELF_ENERGY, range(1, 36), both_errors=True)


def _variants(quantity: str, orders: tuple[int, ...], more: Mapping[str, analysis.Fit]) -> Rows:
    fits: Mapping[str, analysis.Fit] = {
        **analysis.variants(gauge.chosen(quantity)),
        **{f"L ≥ {L}": gauge.fitted(quantity, L) for L in gauge.cuts(quantity)[:-1]},
        **gauge.of_earlier_plans(quantity),
        **more,
    }
    rows: Rows = [["fit", "p", *(f"order {n}" for n in orders), "K", "renormalon from n"]]
    for name, fit in fits.items():
        cells = [in_units(fit.coefficients[n - 1], 1) for n in orders]
        cells += [in_units(fit.normalisation, 1) if fit.normalisation else "not bounded"]
        valid = [probability(fit.p_value), *cells, gauge.onset(fit) or "none"]
        rows.append([name, *(valid if fit.valid else ["not valid", *[""] * (len(valid) - 1)])])
    published = with_error(*gauge.published_normalisation(quantity))
    return [*rows, ["published, from memory", *[""] * (len(orders) + 1), published, ""]]


def plaquette_variants() -> Rows:
    return _variants(PLAQUETTE, (10, 20, 35), gauge.with_three_twists())


def self_energy_variants() -> Rows:
    return _variants(SELF_ENERGY, (4, 8, 12), {})


def gauge_beta0() -> Rows:
    rows: Rows = [["β0 / true", "all orders: 95%", "upper half: 95%", "verdict", "`--free beta0`"]]
    for quantity in gauge.OPTIONS:
        test = analysis.scan_beta0(gauge.chosen(quantity))
        free = gauge.chosen(quantity, free=("beta0",))
        value = in_units(free.parameters["beta0"], 1) if free.valid else "not valid"
        rows.append(
            [quantity, allowed(test.all_orders), allowed(test.upper_half), test.verdict, value]
        )
    return rows


def _finer_runs(quantity: str) -> dict[int, analysis.Means]:
    by_size = defaultdict(list)
    for run in gauge.means(quantity):
        if (run.ensemble.order, run.ensemble.eps) == (70, 0.18):
            by_size[run.ensemble.L[0]].append(run)
    return {L: pooled(runs) for L, runs in by_size.items()}


def twist_noise() -> Rows:
    """Return error² × τ with three twists over that with four, from the finer runs of order 70."""
    three, four = map(_finer_runs, (SELF_ENERGY, PLAQUETTE))
    orders = (5, 10, 15, 20, 25, 30, 35)
    rows: Rows = [["L", "τ, three twists", "τ, four", *(f"n = {n}" for n in orders)]]
    for L in sorted(three.keys() & four.keys()):
        a, b = three[L], four[L]
        gains = (a.errors / b.errors) ** 2 * a.duration / b.duration
        cells = (size_text(gains[n - 1]) for n in orders)
        rows.append([L, f"{a.duration:.0f}", f"{b.duration:.0f}", *cells])
    return rows


ALL = (
    plaquette,
    self_energy,
    plaquette_orders,
    self_energy_orders,
    plaquette_variants,
    self_energy_variants,
    gauge_beta0,
    twist_noise,
)
