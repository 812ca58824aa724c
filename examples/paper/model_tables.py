"""The tables for O(N) and CP(3)."""

from examples.paper import models, study
from examples.paper.tables import Rows, allowed, extrapolated, in_units, probability
from nsptgen import analysis

ORDERS = (5, 8, 10, 12, 15)
QUOTED = {3: (0.00726994, 0.00599298), 4: (0.0029178, 0.0033288, 0.0015673)}
"""E_n of O(N), in powers of N - 1 from the first: Allés, Buonanno and Cella, hep-lat/9701001."""


def quoted(N: int, n: int) -> float:
    return sum(factor * (N - 1) ** k for k, factor in enumerate(QUOTED[n], 1))


def _ratio(fit: analysis.Fit, n: int) -> str:
    return in_units(fit.ratios[n - 2], 2 / fit.beta0) if fit.valid else "not valid"


def _verdict(name: str, variant: str, running: str = "") -> list[object]:
    fit, test = models.fitted(name, variant, running), models.null_test(name, variant, running)
    ends = map(allowed, (test.all_orders, test.upper_half))
    return [probability(fit.p_value), _ratio(fit, ORDERS[-1]), *ends, test.verdict]


_VERDICT = ["p", "2r_15/β0", "all orders: 95%", "upper half: 95%", "verdict"]


def on_low_orders() -> Rows:
    rows: Rows = [["model", "n", "quoted", "ε = 0.025, 0.05", "ε = 0.06, 0.12"]]
    for fine in analysis.fit(study.means("low-orders")):
        fits = fine, models.fitted(f"o{fine.N}")
        for n in QUOTED:
            found = (in_units(fit.coefficients[n - 1], 1) for fit in fits)
            rows.append([fine.families[0].title, n, f"{quoted(fine.N, n):.5g}", *found])
    return rows


def null_ratios() -> Rows:
    false = models.fitted("o2", running=models.FALSE_RUNNING)
    rows: Rows = [["O(2), in units of O(3)'s β0/2", *(f"r_{n}" for n in ORDERS), "p"]]
    for name, fit in {"no running": models.fitted("o2"), "O(3)'s running": false}.items():
        ratios = (in_units(fit.ratios[n - 2], 2 / false.beta0) for n in ORDERS)
        rows.append([name, *ratios, probability(fit.p_value)])
    return rows


def null_verdicts() -> Rows:
    found = ([each, *_verdict("o2", each, models.FALSE_RUNNING)] for each in models.VARIANTS)
    return [["O(2) with O(3)'s running", *_VERDICT], *found]


def model_ratios() -> Rows:
    rows: Rows = [["2r_n/β0", *(f"n = {n}" for n in ORDERS), "E_15", "of it, extrapolated"]]
    for fit in map(models.fitted, models.RUNNING):
        last = fit.coefficients[-1]
        rows.append([fit.families[0].title, *(_ratio(fit, n) for n in ORDERS)])
        rows[-1] += [in_units(last, 1), extrapolated(last)]
    return rows


def model_verdicts() -> Rows:
    rows: Rows = [["model", "fit", *_VERDICT]]
    for name in models.RUNNING:
        title = models.fitted(name).families[0].title
        rows += [[title, each, *_verdict(name, each)] for each in models.VARIANTS]
    return rows


def normalisations() -> Rows:
    rows: Rows = [["model", "from order", "K", "8/N"]]
    for fit in map(models.fitted, ("o3", "o4", "o8")):
        K = fit.normalisation
        cells = [K.n, in_units(K, 1)] if K else ["", "not bounded"]
        rows.append([fit.families[0].title, *cells, f"{8 / fit.N:.3g}"])
    return rows


ALL = (normalisations, on_low_orders, null_ratios, null_verdicts, model_ratios, model_verdicts)
