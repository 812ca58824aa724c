"""The volume fit of any series, and fits over N to N = ∞."""

import math
from dataclasses import replace

import numpy as np
import pytest
from matplotlib import pyplot
from nsptgen.analysis.cli import main
from nsptgen.analysis.data.ensemble import Ensemble
from nsptgen.analysis.data.means import Means
from nsptgen.analysis.data.observables import Definition
from nsptgen.analysis.fitting.theory import exact
from nsptgen.analysis.read import reduced
from nsptgen.codegen import finite_volume

import nsptgen
from nsptgen import AnalysisWarning, FitOptions
from tests.analysis.commands import as_json
from tests.analysis.synthetic import chain, of_model
from tests.helpers import assert_refused, call

LIMIT = np.array([-0.7, 0.2, 0.05, 0.03, 0.03, 0.04])
SIZES = (6, 8, 12, 16, 24)


def study(observables, model="on", dim=2, sizes=SIZES, N=3):
    """Means at ε = 0. Each observable is its order zero, and a function of the ensemble."""
    found = []
    for L in sizes:
        ensemble, own = Ensemble(N, (L,) * dim, 0, 12, model=model), {}
        for name, (zero, values) in {"E": (0, with_falloff(2, -LIMIT)), **observables}.items():
            y = np.array(values(ensemble), float)
            means = Means(ensemble, y, np.diag((1e-4 * y) ** 2), np.ones(6), 1000, ())
            definition = None if name == "E" else Definition.checked(name, "", ensemble)
            own[name] = replace(means, definition=definition, order_zero=zero)
        found.append(replace(own.pop("E"), observables=own))
    return found


def with_falloff(power, limit=LIMIT):
    def values(ensemble):
        betas, L = exact.beta_function(ensemble.family)[:2], ensemble.L[0]
        return limit - finite_volume.load(6).F(L, limit, (), *betas) / L**power

    return values


@pytest.fixture
def stored(tmp_path):
    observables = {"G(2)": (1, with_falloff(2)), "m": (0, with_falloff(1))}
    observables |= dict.fromkeys(("chi", "chi_p", "C(1)", "P"), (1, with_falloff(2)))
    (path := tmp_path / "r.json").write_text(reduced.dumps(study(observables)))
    return path


def test_an_observable_has_all_that_the_energy_has(stored):
    (fit,) = nsptgen.fit(nsptgen.load(stored), FitOptions(observable="g(2)"))
    assert fit["G(2)"].values == pytest.approx([1, *LIMIT]) and fit.chi2 < 1e-6
    # The known orders of G(2) in O(3) check the fit, and are not given to it.
    D = 2 / math.pi - 1
    assert [c.exact for c in fit.coefficients[:3]] == pytest.approx([2 * D, D**2 + D / 2, None])
    assert "O(3) G(2) in infinite volume" in str(fit) and fit.coefficients[0].error > 0
    assert nsptgen.minuit(fit).migrad().minos("E_4").result().quantity == fit.quantity
    assert nsptgen.scan(fit, "E_4", 3).best == pytest.approx(LIMIT[3])
    assert nsptgen.scan_beta0(fit).all_orders.best == pytest.approx(1, abs=1e-3)
    assert nsptgen.variants(fit)["without 6x6"]["G(2)"].values == pytest.approx([1, *LIMIT])
    for kind in ("coefficients", "volume"):
        assert "G(2)" in fit.plot(kind).axes[0].get_ylabel()
    pyplot.close("all")


def test_falloff_sets_the_power(stored, capsys):
    (right,) = as_json(capsys, "fit", stored, "--observable", "m", "--falloff", 1)["fits"]
    (wrong,) = as_json(capsys, "fit", stored, "--observable", "m")["fits"]
    assert [c["value"] for c in right["coefficients"]] == pytest.approx(LIMIT)
    assert (right["observable"], right["falloff"], wrong["falloff"]) == ("m", 1, 2)
    assert right["ratio_limit"] == pytest.approx(1 / (2 * math.pi)) and wrong["poor"]


@pytest.mark.parametrize(
    ("model", "dim", "falloff", "shape"),
    [
        ("on", 3, None, lambda L: 1 + 2 / L**3),
        ("on", 3, 1, lambda L: 1 + 2 / L + 1 / L**2),
        ("scalar", 2, None, lambda L: 1),
    ],
)
def test_other_theories_fit_an_observable_with_their_own_law(model, dim, falloff, shape):
    observables = {"chi" if model == "scalar" else "m": (0, lambda x: LIMIT * shape(x.L[0]))}
    means = study(observables, model, dim, N=1 if model == "scalar" else 3)
    (fit,) = nsptgen.fit(means, FitOptions(observable=next(iter(observables)), falloff=falloff))
    assert [c.value for c in fit.coefficients] == pytest.approx(LIMIT)


@pytest.mark.parametrize(
    ("formula", "first"), [("m * beta**2", -1), ("m*beta", 0), ("2 + m/beta", 2)]
)
def test_a_derived_series_is_fitted_from_its_first_order_with_an_error(stored, formula, first):
    means = nsptgen.load(stored, derive=f"x = {formula}")
    (fit,) = nsptgen.fit(
        means, FitOptions(observable="x", falloff=1, limit={f"E_{first}": (-1, 1)})
    )
    assert [c.n for c in fit.coefficients] == list(range(first, first + 6))
    assert [fit["x"][c.n].value for c in fit.coefficients] == pytest.approx(LIMIT)
    assert fit.ratios[-1].value == pytest.approx(LIMIT[-1] / LIMIT[-2] / (first + 5))
    total = nsptgen.sum_series(fit, 50).cut
    terms = (fit["x"][n] / 50.0**n for n in fit["x"].orders if n <= total.orders[0])
    assert (total.values[0], total.errors[0]) == pytest.approx(((y := sum(terms)).value, y.error))
    assert fit["x"][0].value == pytest.approx({-1: 0.2, 0: -0.7, 2: 2}[first])
    for kind in ("coefficients", "ratios", "volume", "residuals", "step size"):
        fit.plot(kind).canvas.draw()
    pyplot.close("all")
    assert str(fit).count("\n") > 8 and len(nsptgen.variants(fit)) > 5


def test_a_formula_is_applied_to_the_fits_of_its_parts(stored, capsys):
    words = "--no-exact", "--derive", "x = G(2) + E", "--derive", "u = chi_p / chi"
    (record,) = as_json(capsys, "fit", stored, *words)["fits"]
    assert list(record["observables"]) == ["x"]
    assert [c["value"] for c in record["observables"]["x"]] == pytest.approx([0] * 6, abs=1e-9)
    printed = call(main, capsys, "fit", stored, *words).stdout
    assert "infinite volume: x" in printed and "L=24x24 at ε = 0: u" in printed


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--observable", "chi"], "grows with the lattice"),
        (["--observable", "chi", "--falloff", 2], "grows with the lattice"),
        (["--observable", "C(1)"], "grows with the lattice"),
        (["--observable", "chi_p"], "changes with the lattice"),
        (["--observable", "P"], "static self-energy"),
        (["--observable", "G(9)"], "they have E, G(2), m"),
        (["--observable", "x", "--derive", "x = chi*E"], "chi in its formula has no limit"),
        (["--observable", "x", "--derive", "x = E/Lt"], "give the power of 1/L with --falloff"),
        (["--observable", "x", "--derive", "x = E+L", "--falloff", 1], "order 0 changes with L"),
        (["--observable", "x", "--derive", "x = in_terms_of(m, E)"], "a series in E"),
        (["--observable", "x", "--derive", "x = alpha"], "none of its orders has an error"),
        (["--falloff", 0], "falloff"),
    ],
)
def test_a_series_without_a_limit_is_refused_with_the_reason(stored, capsys, words, cause):
    assert_refused(call(main, capsys, "fit", stored, *words), cause)


def test_the_c_i_of_the_energy_are_not_assumed_for_an_observable(stored):
    with pytest.warns(AnalysisWarning, match="--wilson-rg is ignored"):
        nsptgen.fit(nsptgen.load(stored), FitOptions(observable="G(2)", wilson_rg=True))


def test_a_sum_meets_the_monte_carlo_mean_of_its_own_observable(stored, tmp_path, capsys):
    path = chain(tmp_path / "mc.h5", offset=0.8, theory={"dim": 2, "beta": 4})
    (found,) = as_json(capsys, "sum", stored, path, "--observable", "G(2)")["sums"]
    (point,), mean = found["points"], nsptgen.load(path)[0]["G(2)"].value
    series = 1 + sum(LIMIT[n] / 4 ** (n + 1) for n in range(point["cut"]["order"]))
    assert point["remainder"]["cut"]["value"] == pytest.approx(mean - series)


@pytest.mark.parametrize(("model", "power", "variable"), [("on", 1, "N/β"), ("pcm", 2, "1/β")])
def test_fits_over_ranks_reach_infinite_rank(model, power, variable, tmp_path, capsys):
    k, means = int(model == "on"), []
    for N in (4, 6, 12, 24):
        limit = abs(LIMIT) * (1 + 2 / N**power - 3 / N ** (2 * power)) * N ** (k * np.arange(1, 7))
        means += of_model(model, N, [(L, L) for L in SIZES], with_falloff(2, limit))
    fits = nsptgen.fit(means, FitOptions(exact=False))
    (ranks,), (short,) = (nsptgen.over_ranks(fits, power, terms) for terms in (2, 1))
    assert ranks.limit.variable == variable and ranks.limit.values == pytest.approx(abs(LIMIT))
    assert ranks.limit_chi2[1] < 1e-6 < 10 < short.limit_chi2[1]
    assert (ranks.limit.errors > short.limit.errors).all()
    if model == "pcm":
        assert ranks.averages[-1].limit.value == pytest.approx(LIMIT[5] / LIMIT[4] / 6)
    (path := tmp_path / "r.json").write_text(reduced.dumps(means))
    words = "fit", path, "--no-exact", "--over-ranks", f"1/N^{power}, 1/N**{2 * power}"
    (found,) = as_json(capsys, *words)["over_ranks"]
    assert [c["value"] for c in found["limit"]["coefficients"]] == pytest.approx(abs(LIMIT))
    assert "N = ∞: E, in powers of " + variable in call(main, capsys, *words).stdout
    with pytest.raises(ValueError, match="at 3 or more N"):
        nsptgen.over_ranks(fits[:2], power, 2)
