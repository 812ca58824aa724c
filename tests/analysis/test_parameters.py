"""Fixing, limiting and freeing named parameters, against linear algebra in the paper's own."""

import json
from dataclasses import replace

import iminuit
import numpy as np
import pytest
import scipy.linalg
import scipy.optimize
from hypothesis import given, settings
from hypothesis import strategies as st
from nsptgen.analysis import FitOptions, extrapolate, fit, minuit
from nsptgen.analysis.cli import main
from nsptgen.analysis.fitting.theory import exact
from nsptgen.analysis.read import reduced
from nsptgen.codegen import finite_volume

from nsptgen import analysis
from tests.analysis import synthetic
from tests.helpers import DATA

pytestmark = pytest.mark.filterwarnings("ignore::analysis.AnalysisWarning")
M = 6
NAMES = [f"{letter}_{n}" for letter in "Ef" for n in range(1, M + 1)]
FREE = FitOptions(exact=False, systematics=False)
STUDY = [
    replace(run, values=(run.values + 29 * clean.values) / 30, covariance=run.covariance / 900)
    for run, clean in zip(
        synthetic.means(np.random.default_rng(0), M), synthetic.means(None, M), strict=True
    )
]
LATTICES = extrapolate(STUDY)
SIGMA = np.concatenate([np.sqrt(x.statistical.diagonal()) for x in LATTICES])
MEASURED = np.concatenate([x.values for x in LATTICES]) / SIGMA
NOISE = scipy.linalg.block_diag(*(x.statistical for x in LATTICES)) / np.outer(SIGMA, SIGMA)


def design(beta0=1.0, c=()):
    """Weighted, with a column for each of NAMES."""
    b0, b1, _ = exact.beta_function(synthetic.series())
    F = finite_volume.load(M).F
    blocks = [
        np.transpose([F(x.size, f, c, beta0 * b0, beta0**2 * b1) for f in np.eye(M)]) / x.size**2
        for x in LATTICES
    ]
    return np.vstack([np.hstack([np.eye(M), -block]) for block in blocks]) / SIGMA[:, None]


def solve(fixed, **nonlinear):
    """Values, covariance and χ²."""
    matrix, free = design(**nonlinear), np.array([name not in fixed for name in NAMES])
    values, solver = np.array([fixed.get(name, 0.0) for name in NAMES]), np.zeros(matrix.T.shape)
    norms = np.linalg.norm(matrix[:, free], axis=0)
    solver[free] = np.linalg.pinv(matrix[:, free] / norms) / norms[:, None]
    values += solver @ (MEASURED - matrix @ values)
    return values, solver @ NOISE @ solver.T, np.sum((matrix @ values - MEASURED) ** 2)


BEST, COVARIANCE, CHI2 = solve({})
ERRORS = np.sqrt(COVARIANCE.diagonal())


def away(name, errors):
    return BEST[NAMES.index(name)] + errors * ERRORS[NAMES.index(name)]


def pulls(values, expected):
    return np.max(abs(np.array([values[name] for name in NAMES]) - expected) / ERRORS)


@pytest.fixture
def m():
    return minuit(fit(STUDY, FREE)[0])


@settings(max_examples=20, deadline=None)
@given(st.dictionaries(st.sampled_from(NAMES), st.floats(-3, 3), max_size=4))
def test_fixed_parameters_give_the_reduced_linear_problem(distances):
    fixed = {name: away(name, errors) for name, errors in distances.items()}
    (result,), (values, covariance, chi2) = fit(STUDY, replace(FREE, fix=fixed)), solve(fixed)
    assert result.valid
    assert result.dof == len(SIGMA) - 2 * M + len(fixed)
    assert result.chi2 == pytest.approx(chi2, rel=1e-7)
    assert pulls({name: p.value for name, p in result.parameters.items()}, values) < 1e-4
    errors = [result.parameters[name].error for name in NAMES]
    assert errors == pytest.approx(np.sqrt(covariance.diagonal()), rel=1e-6, abs=0)


def test_migrad_finds_the_minimum_from_afar_and_after_each_change(m):
    assert isinstance(m, iminuit.Minuit)
    assert m.fcn(m.values) == pytest.approx(CHI2)
    m.values["E_4"] *= 3
    m.values["f_2"] = 0
    assert m.fcn(m.values) > 1e4
    assert m.migrad().valid
    assert pulls(m.values, BEST) < 1e-3
    m.values["E_4"], m.fixed["E_4"] = away("E_4", 2), True
    m.fixto("c_1", -0.02)
    values, covariance, chi2 = solve({"E_4": away("E_4", 2)}, c=[-0.02])
    assert m.migrad().fval == pytest.approx(chi2)
    assert pulls(m.values, values) < 1e-3
    assert m.covariance["E_5", "f_3"] == pytest.approx(covariance[4, 8], rel=1e-6, abs=0)
    assert fit(STUDY, m.result().options)[0].chi2 == pytest.approx(chi2)
    assert "E_4" in str(m) and "E_4" in m._repr_html_()
    assert m.reset().migrad().fval == pytest.approx(CHI2)


@settings(max_examples=20, deadline=None)
@given(st.dictionaries(st.sampled_from(NAMES), st.floats(-3, 3), min_size=1, max_size=4))
def test_limits_give_the_bounded_linear_problem(distances):
    limits = {name: (away(name, low), away(name, low + 1)) for name, low in distances.items()}
    (result,) = fit(STUDY, replace(FREE, limit=limits))
    low = np.array([distances.get(name, -np.inf) for name in NAMES])
    bounds = low, np.where(np.isfinite(low), low + 1, np.inf)
    matrix = design()
    expected = scipy.optimize.lsq_linear(matrix * ERRORS, MEASURED - matrix @ BEST, bounds, "bvls")
    assert result.valid
    assert result.chi2 == pytest.approx(2 * expected.cost, abs=1e-3, rel=1e-6)
    assert all(low <= result.parameters[name].value <= high for name, (low, high) in limits.items())


def test_a_limit_ends_the_minos_interval_and_is_reported(m):
    m.limits["E_5"] = (away("E_5", -0.5), None)
    found = m.migrad().minos("E_5").merrors["E_5"]
    assert (found.lower, found.upper) == pytest.approx(ERRORS[4] * np.array([-0.5, 1]), rel=2e-3)
    assert (found.at_lower_limit, found.at_upper_limit) == (True, False)
    with pytest.warns(analysis.AnalysisWarning, match="limit of E_5"):
        (result,) = fit(STUDY, replace(FREE, limit={"E_5": (away("E_5", 1), None)}))
    assert result.parameters["E_5"].state == "at limit"


def test_profiles_intervals_and_contours_are_calibrated(m):
    values, chi2, valid = m.mnprofile("f_3", size=5)
    assert valid.all()
    assert values == pytest.approx([away("f_3", k) for k in range(-2, 3)])
    assert chi2 - CHI2 == pytest.approx([4, 1, 0, 1, 4], abs=1e-4)
    assert m.minos("E_6", cl=2).merrors["E_6"].upper == pytest.approx(2 * ERRORS[5], rel=1e-3)
    offsets = m.mncontour("E_5", "E_6", cl=0.95, size=8) - BEST[4:6]
    rises = np.einsum("pi,ij,pj->p", offsets, np.linalg.inv(COVARIANCE[4:6, 4:6]), offsets)
    assert rises == pytest.approx(np.full(9, 5.9915), rel=1e-3)


@pytest.mark.parametrize("fixed", [{}, {"E_6": away("E_6", 1), "f_2": away("f_2", -1)}], ids=len)
def test_a_free_beta0_is_found_from_a_wrong_start(fixed):
    options = replace(FREE, beta0_scale=2, free=["β0"], fix=fixed)
    (result,) = fit(STUDY, options)
    best = scipy.optimize.minimize_scalar(lambda x: solve(fixed, beta0=x)[2], (0.5, 1.5))
    found = result.parameters["beta0"]
    assert result.valid
    assert result.chi2 == pytest.approx(best.fun, abs=1e-4)
    assert found.value == pytest.approx(best.x, abs=0.01 * found.error)

    values = solve(fixed, beta0=best.x)[0]
    slope = (design(best.x + 1e-4) - design(best.x - 1e-4)) @ values / 2e-4
    columns = np.column_stack([design(best.x)[:, [name not in fixed for name in NAMES]], slope])
    norms = np.linalg.norm(columns, axis=0)
    row = np.linalg.pinv(columns / norms)[-1] / norms[-1]
    assert found.error == pytest.approx(np.sqrt(row @ NOISE @ row), rel=1e-3)
    ends = minuit(result).minos("beta0").merrors["beta0"]
    interval = analysis.scan_beta0(result).all_orders.interval_68
    assert best.x + np.array([ends.lower, ends.upper]) == pytest.approx(
        interval, abs=0.02 * found.error
    )


def test_one_c_i_can_be_set_free(m):
    m.fixed["c_1"] = False
    best = scipy.optimize.minimize_scalar(lambda x: solve({}, c=[x])[2], (-0.01, 0.01))
    assert m.migrad().fval == pytest.approx(best.fun, abs=1e-4)
    assert m.values["c_1"] == pytest.approx(best.x, abs=0.01 * m.errors["c_1"])


def test_fixing_can_determine_a_fit():
    two = [run for run in STUDY if run.ensemble.L[0] < 20]
    assert not fit(two, replace(FREE, l4=True))[0].valid
    (result,) = fit(two, replace(FREE, l4=True, fix={f"h_{k + 1}": 0 for k in range(M)}))
    assert result.valid
    assert result.covariance == pytest.approx(fit(two, FREE)[0].covariance, rel=1e-6, abs=0)
    assert "without 1/L⁴ term" not in analysis.variants(result)


def test_constraints_work_at_n_50():
    (result,) = fit(analysis.load(DATA / "N6-order100.csv"), FREE)
    top, m = result.coefficients[-1], minuit(result)
    m.limits["E_50"] = (top.value + 2 * top.error, None)
    assert m.migrad().valid
    assert m.fval - result.chi2 == pytest.approx(4, abs=1e-3)
    m.reset().fixed["beta0"] = False
    assert m.migrad().valid
    assert m.values["beta0"] == pytest.approx(analysis.scan_beta0(result).all_orders.best, abs=2e-3)


@pytest.fixture
def path(tmp_path):
    (tmp_path / "study.json").write_text(reduced.dumps(STUDY))
    return str(tmp_path / "study.json")


def test_the_command_line(path, capsys):
    words = ["fit", path, "--fix", "e4=5e-5", "--limit", "beta0=0.5:", "--free", "E_3"]
    assert main([*words, "--json"]) == 0
    (record,) = json.loads(capsys.readouterr().out)["fits"]
    options = FitOptions(fix={"E_4": 5e-5}, limit={"beta0": (0.5, None)}, free="E_3")
    assert record["chi2"] == pytest.approx(fit(STUDY, options)[0].chi2)
    states = {p["name"]: p["state"] for p in record["parameters"]}
    assert [states[name] for name in ("E_2", "E_3", "E_4")] == ["fixed", "free", "fixed"]
    assert main(words) == 0
    shown = capsys.readouterr().out
    assert "5e-05 (fixed)" in shown and "times the true β0" in shown


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--fix E_4", "NAME=VALUE"),
        ("--fix E_4=nan", "finite number"),
        ("--fix E_4=1e300", "within ±1e+30"),
        ("--limit E_4=1e300:", "within ±1e+30"),
        ("--fix E_4=1,5", "finite number"),
        ("--fix E_9=1", "use E_1..E_6, f_1..f_6, c_1..c_5, beta0"),
        ("--fix E_4=1 --fix e4=2", "twice"),
        ("--fix E_4=1 --limit E_4=2:3", "both fixed"),
        ("--fix c_1=1 --free c_1", "both fixed"),
        ("--fix beta0=1e9", "from -100 to 100"),
        ("--limit beta0=1e9:", "from -100 to 100"),
        ("--limit E_4=1", "NAME=LOW:HIGH"),
        ("--limit E_4=2:1", "must rise"),
        ("--limit E_4=a:b", "two numbers"),
        ("--scan beta0,E_4", "scanned alone"),
    ],
)
def test_bad_requests_are_refused_with_the_cause(path, capsys, words, cause):
    assert main(["fit", path, *words.split()]) == 2
    assert cause in capsys.readouterr().err
