"""The fit whose c_i follow from the β function, and whose f_1 and f_2 are exact."""

import json
import math
from dataclasses import replace
from decimal import Decimal, localcontext

import numpy as np
import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st
from nsptgen.analysis.cli import main
from nsptgen.analysis.data.ensemble import Ensemble
from nsptgen.analysis.data.means import Means
from nsptgen.analysis.fitting.theory import exact
from nsptgen.codegen import finite_volume
from nsptgen.codegen.physics.running import rg_prefactor

from examples.paper import study
from nsptgen import analysis
from tests.analysis import synthetic
from tests.helpers import DATA

pytestmark = pytest.mark.filterwarnings("ignore::analysis.AnalysisWarning")
RG = analysis.FitOptions(wilson_rg=True, systematics=False)
M, C_1 = 8, -1 / (16 * math.pi)


def fit(means, **changes):
    return analysis.fit(means, replace(RG, **changes))[0]


def design(L, highest, betas):
    """F_n(L) by f_k, from power series of decimal numbers and without the generated module."""

    def product(a, b):
        return np.convolve(a, b)[: highest + 1]

    one = np.array([Decimal(1)] + [Decimal(0)] * highest)
    flow = np.array([0, 0, *map(Decimal, betas)])
    term = alpha_L = np.roll(one, 1)
    for j in range(1, highest):  # The Lie series, in which d/d ln L = flow(α) d/dα.
        term = product(flow, term[1:] * np.arange(1, highest + 1)) * Decimal(L).ln() / j
        alpha_L = alpha_L + term
    column = one.copy()  # The prefactor, by long division.
    for i in range(1, highest + 1):
        column[i] = -sum(b * column[i - k] for k, b in enumerate(flow[3 : 3 + i], 1)) / flow[2]
    return np.array([(column := product(column, alpha_L))[1:] for _ in range(highest)]).T


def scaled_betas(scale, loops=2, N=3):
    betas = exact.beta_function(synthetic.series(N))[:loops]
    return [beta * scale**i for i, beta in enumerate(betas, start=1)]


def planted(scale=1.0, loops=2, rng=None, boundary="periodic"):
    """Data with the derived c_i, and f_k = E_k."""
    limit, runs = synthetic.infinite_volume(M), []
    for L in synthetic.SIZES:
        spread = synthetic.covariance(M, L)
        values = limit - design(L, M, scaled_betas(scale, loops)).astype(float) @ limit / L**2
        if rng:
            values += np.linalg.cholesky(spread) @ rng.normal(size=M)
        ensemble = Ensemble(3, (L, L), 0.01, 2 * M, boundary=boundary)
        runs.append(Means(ensemble, values, spread, np.full(M, 2.0), 1000, ()))
    return runs


def exact_runs(boundary="periodic", action="standard", aspect=1, sizes=(4, 6, 8, 12, 16)):
    """The exact E_1(L) and E_2(L) as data. Where f_2 is not known, E_2(L) gets a large error."""
    runs = []
    for L in sizes:
        ensemble = Ensemble(3, (aspect * L, L), 0.01, 4, boundary=boundary, action=action)
        known, limit = exact.finite_volume(ensemble), exact.infinite_volume(synthetic.series())
        known = {n: known[n] for n in synthetic.amplitudes(ensemble.family)}
        values = np.array([known.get(n, limit[n]).value for n in (1, 2)])
        variances = np.diag([1e-18 if n in known else 1e-4 for n in (1, 2)])
        runs.append(Means(ensemble, values, variances, np.full(2, 2.0), 1000, ()))
    return runs


def normal_equations(runs, highest, betas):
    """E_1..E_M and f_1..f_M, and χ²."""
    rows, data = [], []
    for run in runs:
        L, weights = run.ensemble.L[0], np.array([1 / Decimal(x) for x in run.errors])
        block = np.hstack([np.eye(highest, dtype=object), -design(L, highest, betas) / L**2])
        rows += (block * weights[:, None]).tolist()
        data += [Decimal(x) * w for x, w in zip(run.values, weights, strict=True)]
    both = np.column_stack([rows, data])
    system = both.T @ both
    for i in range(2 * highest):  # Gauss-Jordan elimination, which leaves χ² in the corner.
        pivot = system[i] / system[i, i]
        system -= np.outer(system[:, i], pivot)
        system[i] = pivot
    return system[:-1, -1].astype(float), float(system[-1, -1])


def test_the_derived_prefactor():
    expected = sympy.sympify("1 / (1 + beta1/beta0*alpha + beta2/beta0*alpha**2)")
    assert sympy.cancel(rg_prefactor() - expected) == 0


@given(st.floats(0.5, 2), st.floats(-1, 1), st.floats(-1, 1))
def test_the_generated_c_i_invert_the_beta_function(beta0, beta1, beta2):
    c = finite_volume.load(M).wilson_rg(beta0, beta1, beta2)
    product = np.convolve([1, *c], [beta0, beta1, beta2])[1 : M + 1]
    assert product == pytest.approx(np.zeros(M), abs=1e-10)


@pytest.mark.parametrize(("loops", "scale"), [(1, 1), (2, 1), (2, 0.5), (3, 1), (3, 2)])
def test_the_fit_is_that_of_independent_linear_algebra(loops, scale):
    runs = planted(scale, loops, np.random.default_rng(1))
    result = fit(runs, exact=False, loops=loops, beta0_scale=scale)
    with localcontext(prec=60):
        expected, chi2 = normal_equations(runs, M, scaled_betas(scale, loops))
    values = [parameter.value for parameter in result.parameters.values()]
    assert values[: 2 * M] == pytest.approx(expected, rel=1e-7, abs=0)
    assert (result.chi2, result.dof) == (pytest.approx(chi2), (len(runs) - 2) * M)
    c_1 = result.parameters["c_1"]
    assert (c_1.value, c_1.error) == (pytest.approx(C_1 * scale * (loops > 1)), 0)


def test_no_digits_are_lost_at_n_50():
    runs = analysis.load(DATA / "N6-order100.csv")
    result = fit(runs, exact=False)
    with localcontext(prec=200):
        expected, chi2 = normal_equations(runs, 50, scaled_betas(1, N=6))
    assert result.valid
    assert result.chi2 == pytest.approx(chi2, rel=1e-8)
    assert [c.value for c in result.coefficients] == pytest.approx(expected[:50], rel=1e-8, abs=0)


def test_the_c_i_follow_a_free_beta0():
    result = fit(planted(1.5), free=["beta0"])
    beta0, c_2 = result.parameters["beta0"], result.parameters["c_2"]
    assert beta0.value == pytest.approx(1.5, abs=0.01 * beta0.error)
    assert (c_2.value, c_2.state) == (pytest.approx((C_1 * beta0.value) ** 2), "derived")
    assert c_2.error / c_2.value == pytest.approx(2 * beta0.error / beta0.value)


def test_the_c_i_follow_the_stiffness():
    stiff = "+2 ReTr(U(0,0) Udagger(1,0)) +2 ReTr(U(0,0) Udagger(0,1))"
    runs = [replace(x, ensemble=replace(x.ensemble, action=stiff)) for x in exact_runs()]
    assert fit(runs, exact=False).parameters["c_1"].value == pytest.approx(C_1 / 2)


def test_the_exact_f_2_does_not_bias_the_null_test():
    runs = planted(1.5)
    scan = analysis.scan_beta0(result := fit(runs)).all_orders
    assert result.parameters["f_2"].state == "fixed"
    assert scan.best == pytest.approx(1.5, abs=1e-3)
    assert fit(runs, beta0_scale=1.5).parameters["f_2"].state == "free"
    freed = analysis.scan_beta0(fit(runs, free=["f_2"])).all_orders
    assert scan.delta_chi2 == pytest.approx(freed.delta_chi2)


def test_minuit_releases_f_2_with_beta0_and_keeps_the_c_i():
    m = analysis.minuit(fit(planted(1.5)))
    assert m.fixed["f_2"]
    m.fixed["beta0"] = False
    assert not m.migrad().fixed["f_2"]
    assert m.values["c_1"] == pytest.approx(1.5 * C_1, rel=1e-3)
    assert m.ndof == m.result().dof
    m.fixed["c_1"] = False
    with pytest.raises(ValueError, match="derives c_1"):
        m.migrad()
    assert m.reset().fixed["f_2"]


def test_the_remainder_of_the_second_order_goes_as_one_over_l4():
    """A wrong f_2 would leave a term in 1/L²."""
    terms = [synthetic.beyond_the_ansatz(synthetic.series(), L) * L**4 for L in (64, 256)]
    assert terms[0] == pytest.approx(terms[1], rel=1e-3)


@pytest.mark.parametrize("loops", [1, 2, 3])
def test_exact_data_on_small_lattices_fit_without_a_free_parameter(loops):
    result = fit(exact_runs(), loops=loops)
    assert (result.valid, result.dof) == (True, 10)
    assert result.chi2 < 1e-6


def test_h_2_takes_the_remainder_with_l4():
    h_2 = fit(exact_runs(sizes=(16, 20, 24)), l4=True).parameters["h_2"].value
    assert -h_2 == pytest.approx(synthetic.beyond_the_ansatz(synthetic.series(), 16) * 16**4, 0.02)


@pytest.mark.parametrize(
    "lattices",
    [{"boundary": "twist-t"}, {"boundary": "twist-ts"}, {"action": "symanzik"}, {"aspect": 2}],
)
def test_f_1_is_always_known_and_f_2_is_not(lattices):
    runs = exact_runs(**lattices)
    exactly, fitted = fit(runs).parameters, fit(runs, exact=False).parameters
    assert [exactly["f_1"].state, exactly["f_2"].state] == ["fixed", "free"]
    assert fitted["f_1"].state == "free"
    assert exactly["f_1"].value == pytest.approx(fitted["f_1"].value, abs=1e-9)


def test_each_boundary_of_a_joint_fit_has_its_own_amplitudes():
    parameters = fit(exact_runs() + exact_runs("twist-t"), joint=True).parameters
    fixed = {name: p.value for name, p in parameters.items() if p.state == "fixed" and "[" in name}
    assert fixed.keys() == {"f_1[periodic]", "f_2[periodic]", "f_1[twist-t]"}
    assert [fixed["f_1[periodic]"], fixed["f_1[twist-t]"]] == pytest.approx([1 / 9, 1 / 36])


def test_the_study_of_su3():
    runs = study.from_size(study.means("n3"), 8)
    derived = fit(runs, free=["f_1", "f_2"])
    by_hand = fit(runs, wilson_rg=False, fix={f"c_{i}": C_1**i for i in range(1, 20)})
    assert derived.covariance == pytest.approx(by_hand.covariance, rel=1e-6, abs=0)
    assert derived.ratios[-1].value == pytest.approx(by_hand.ratios[-1].value, rel=1e-8)
    f = synthetic.amplitudes(derived.families[0])
    for k, value in {1: f[1], 2: f[2] - C_1 * f[1]}.items():
        measured = derived.parameters[f"f_{k}"]
        assert measured.value == pytest.approx(value, abs=3 * measured.error)


def test_the_variants_lead_to_it_and_back():
    plain = analysis.variants(fit(planted(), wilson_rg=False))
    derived = analysis.variants(plain["with c_i from the β function"])
    assert derived["as chosen"].options == RG
    assert derived["without c_i"].options == plain["as chosen"].options
    assert derived["with c_i"].options == plain["with c_i"].options


def test_the_command(capsys):
    assert main(["fit", str(DATA / "N3-finite-volume.csv"), "--wilson-rg", "--json"]) == 0
    (record,) = json.loads(capsys.readouterr().out)["fits"]
    values = {parameter["name"]: parameter["value"] for parameter in record["parameters"]}
    assert record["options"]["wilson_rg"]
    assert values["c_1"] == pytest.approx(C_1)


@pytest.mark.parametrize(
    ("flag", "cause"),
    [
        ("--wilson", "choose one"),
        ("--fix=C1=0", "derives c_1"),
        ("--limit=c_2=0:1", "derives c_2"),
        ("--free=c_3", "derives c_3"),
    ],
)
def test_other_choices_of_the_c_i_are_refused(flag, cause, capsys):
    assert main(["fit", str(DATA / "N3-finite-volume.csv"), "--wilson-rg", flag]) == 2
    assert cause in capsys.readouterr().err
