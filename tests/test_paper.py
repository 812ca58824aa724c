"""The reduced data behind docs/results.md."""

import numpy as np
import pytest
import scipy.stats
from nsptgen.analysis.fitting.theory import exact
from nsptgen.analysis.read import examples
from nsptgen.runtime.campaign.plan import read_plan

from examples.paper import full_theory, model_tables, study
from examples.paper.__main__ import with_table
from nsptgen import analysis

pytestmark = pytest.mark.filterwarnings("ignore::analysis.AnalysisWarning")
PLANS = [name for name in examples.NAMES if name != "monte-carlo"]


def limit(comparisons):
    """The pull that one in a hundred such sets of comparisons exceeds by chance."""
    return scipy.stats.norm.isf(0.005 / comparisons)


def planned(name):
    """The jobs of a plan, and of those that add to it."""
    return [job for path in study.plans(name) for job in read_plan(path).jobs.values()]


@pytest.mark.parametrize("plan", PLANS)
def test_the_data_hold_each_planned_run_to_its_end(plan):
    def key(p):
        return p.N, p.order, p.L, p.eps, p.boundary

    ends = {
        (key(run.ensemble), round(end, 6)) for run in study.means(plan) for _, end in run.windows
    }
    assert ends == {
        (key(j.parameters), round(j.measurements * j.measure_every * j.parameters.eps, 6))
        for j in planned(plan)
    }


def test_the_monte_carlo_data_are_complete_and_in_equilibrium():
    def key(p):
        return p.model, p.beta, p.L

    runs = study.means("monte-carlo")
    ends = {(key(x.ensemble), stretch[3]) for x in runs for stretch in x.stretches}
    assert ends == {(key(j.parameters), j.steps) for j in planned("monte-carlo")}
    pulls = [(x.exp_minus_delta_H.value - 1) / x.exp_minus_delta_H.error for x in runs]
    assert max(map(abs, pulls)) < limit(len(pulls))


def test_each_lattice_has_its_exact_coefficients():
    pulls = [
        (lattice.values[n - 1] - known.value) / np.sqrt(lattice.statistical[n - 1, n - 1])
        for lattice in analysis.extrapolate(study.means("n3", "ranks", "twisted"))
        for n, known in exact.finite_volume(lattice.runs[0].ensemble).items()
    ]
    assert max(map(abs, pulls)) < limit(len(pulls))


def test_the_bias_of_the_second_order_is_the_same_on_every_lattice():
    """One that depended on L would pass for a term in 1/L⁴."""
    lattices = analysis.extrapolate(study.means("su3"))
    known = np.array([exact.finite_volume(x.runs[0].ensemble)[2].value for x in lattices])
    biases = np.array([x.values[1] for x in lattices]) / known - 1
    errors = np.sqrt([x.statistical[1, 1] for x in lattices]) / known
    pulls = (biases - np.average(biases, weights=errors**-2)) / errors
    assert max(abs(pulls)) < limit(len(pulls))


def test_the_protocol_takes_the_fits_that_the_results_name():
    assert [full_theory.main_rung(x) for x in full_theory.MODELS] == ["L ≥ 12, `--l4`", "L ≥ 12"]


def test_the_free_fits_find_the_exact_coefficients():
    fits = study.periodic(exact=False).values()
    pulls = [(c.value - c.exact) / c.error for fit in fits for c in fit.coefficients[:3]]
    assert max(map(abs, pulls)) < limit(len(pulls))


def test_the_quoted_third_and_fourth_orders_of_O_N_are_right():
    pulls = [
        (c.value - model_tables.quoted(fit.N, c.n)) / c.error
        for fit in analysis.fit(study.means("low-orders"))
        for c in fit.coefficients[2:]
    ]
    assert len(pulls) == 8
    assert max(map(abs, pulls)) < limit(len(pulls))


def test_resolved_ends_at_the_first_order_that_is_not():
    assert study.resolved(np.array([9, -4, 2, 5]), np.ones(4)) == 2


def test_only_the_named_table_is_replaced():
    page = "<!-- make paper: a -->\n\n| x |\n|---|\n\ntext\n\n| y |\n"
    expected = "<!-- make paper: a -->\n\n| n |\n|---|\n| \\1 |\n\ntext\n\n| y |\n"
    assert with_table(page, "a", [["n"], ["\\1"]]) == expected
    with pytest.raises(SystemExit, match="make paper: b"):
        with_table(page, "b", [["n"]])
