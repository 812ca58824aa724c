"""The tables for the long SU(3) study and the test against the Monte Carlo."""

from nsptgen.analysis.data.notation import with_error
from nsptgen.analysis.report.finite_beta_tables import powers_text
from nsptgen.analysis.summation.remainder import PowerFit, Remainder

from examples.paper import full_theory, study
from examples.paper.tables import Rows, allowed, extrapolated, in_units, probability, ratio
from nsptgen import analysis

ORDERS = {4: 1e5, 5: 1e6, 10: 1e9, 15: 1e12, 18: 1e13, 20: 1e14}
"""With the factor by which each is shown."""


def _plain(value: float, error: float) -> str:
    return with_error(value, error).replace("-", "−")


def _amplitude(fit: PowerFit | None) -> str:
    return _plain(fit.amplitude, fit.amplitude_error) if fit else ""


def _power_cells(found: Remainder | None) -> list[object]:
    """Return A and the p of d = 2, and then the interval and the p of a free d."""
    assert found and found.fixed_power and found.free_power
    fixed, free = found.fixed_power, found.free_power
    return [
        _amplitude(fixed),
        probability(fixed.p_value),
        powers_text(free),
        probability(free.p_value),
    ]


def su3_series() -> Rows:
    fit = full_theory.main_fit("SU(3)")
    shown = [fit.coefficients[n - 1] for n in ORDERS]
    return [
        ["n", *ORDERS],
        ["E_n", *(in_units(c, 1) for c in shown)],
        ["its error", *(f"{c.error / c.value:.2%}" for c in shown)],
        ["of it, extrapolated", *map(extrapolated, shown)],
        ["16π r_n", *(ratio(fit, n) for n in ORDERS)],
    ]


def su3_variants() -> Rows:
    rows: Rows = [["fit", "p", "10⁹ E_10", "10¹⁴ E_20", "16π r_20", "β0, upper half: 95%"]]
    for name, fit in full_theory.variants("SU(3)").items():
        energies = (in_units(fit.coefficients[n - 1], ORDERS[n]) for n in (10, 20))
        # With free c_i the scan takes many minutes, and stays in one of many minima.
        beta0 = "" if fit.options.wilson else allowed(analysis.scan_beta0(fit).upper_half)
        rows.append([name, probability(fit.p_value), *energies, ratio(fit, 20), beta0])
    return rows


def su3_smallest_lattice() -> Rows:
    sizes = (8, 12, 16, 20, 24)
    rows: Rows = [["10¹⁴ E_20; p", *(f"L ≥ {L}" for L in sizes)]]
    for name, l4 in (("1/L² alone", {}), ("`--l4`", {"l4": True})):
        fits = (full_theory.fitted("SU(3)", min_L=L, **l4) for L in sizes)
        cells = (
            f"{in_units(x.coefficients[-1], ORDERS[20])}; {probability(x.p_value)}" for x in fits
        )
        rows.append([name, *cells])
    return rows


def su3_step_sizes() -> Rows:
    steps = sorted({run.ensemble.eps for run in study.means("su3")}, reverse=True)
    rows: Rows = [["10¹⁴ E_20, with `--no-exact`", *(f"ε = {eps:g}" for eps in steps), "ε → 0"]]
    for name, options in full_theory.LADDER.items():
        fits = (full_theory.fitted("SU(3)", eps=x, exact=False, **options) for x in (*steps, None))
        rows.append([name, *(in_units(fit.coefficients[-1], ORDERS[20]) for fit in fits)])
    return rows


def remainders() -> Rows:
    rows: Rows = [
        ["model", "β", "L", "ξ", "E", "10⁴ (E − cut)", "10⁴ (E − Borel)", "10⁴ ambiguity"]
    ]
    for model in full_theory.MODELS:
        result = full_theory.summed(model, full_theory.main_fit(model), windowed=False)
        assert result.borel
        for i, run in enumerate(result.monte_carlo):
            measured = (_plain(*x[:2]) for x in (run.correlation_length, run.energy))
            missed = (
                _plain(1e4 * x.values[i], 1e4 * x.errors[i]) for x in result.remainders.values()
            )
            where = [model * (i == 0), f"{run.ensemble.beta:g}", run.ensemble.L[0]]
            rows.append([*where, *measured, *missed, f"{1e4 * result.borel.ambiguity[i]:.3g}"])
    return rows


def remainder_fits() -> Rows:
    head = ["A, with d = 2", "p", "d: 95%", "p", "β0, up to Λ²: 95%", "β0, exactly: 95%", "p"]
    rows: Rows = [["model", "β", *head]]
    for model in full_theory.MODELS:
        for windowed in (True, False):
            result = full_theory.summed(model, full_theory.main_fit(model), windowed, scan=True)
            found, (loose, strict) = result.remainders["borel"], result.beta0.values()
            beta0 = allowed(loose), allowed(strict), probability(strict.p_value)
            window = f"≥ {result.min_beta:g}" if windowed else "all"
            rows.append([model, window, *_power_cells(found), *beta0])
            rows.append(["", "with the ansatz error", *_power_cells(found.with_ansatz), "", "", ""])
    return rows


def _remainder_cells(model: str, fit: analysis.Fit) -> list[object]:
    """A and d. SU(3) also gets the p of d = 2, and β0, as they depend on the variant."""
    scan = model == "SU(3)" and not fit.options.wilson
    result = full_theory.summed(model, fit, scan=scan)
    amplitude, p, powers, _ = _power_cells(result.remainders["borel"].with_ansatz)
    if model != "SU(3)":
        return [amplitude, powers]
    return [amplitude, p, powers, allowed(result.beta0["with_power"]) if scan else ""]


def remainder_variants() -> Rows:
    columns: dict[str, list[object]] = {}
    for model, place in (("SU(3)", slice(4)), ("O(8)", slice(4, 6))):
        for name, fit in full_theory.variants(model).items():
            cells = columns.setdefault(name.removesuffix(" (chosen)"), [""] * 6)
            cells[place] = _remainder_cells(model, fit)
    rows: Rows = [
        ["fit of the series", "SU(3): A", "p", "d: 95%", "β0, up to Λ²: 95%", "O(8): A", "d: 95%"]
    ]
    return rows + [[name, *cells] for name, cells in columns.items()]


ALL = (
    su3_series,
    su3_variants,
    su3_smallest_lattice,
    su3_step_sizes,
    remainders,
    remainder_fits,
    remainder_variants,
)
