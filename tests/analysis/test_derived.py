"""Series from means, lattices and fits: their correlations, `--derive`, and the exports."""

import json
import pickle
from dataclasses import replace

import numpy as np
import pytest
from matplotlib import pyplot
from nsptgen.analysis.cli import main
from nsptgen.analysis.data.observables import Definition
from nsptgen.analysis.fitting.chosen import local_parts
from nsptgen.analysis.read import reduced, reduced_noise
from nsptgen.analysis.statistics.means import combine

import nsptgen
from nsptgen import AnalysisWarning, FitOptions
from tests.analysis import synthetic
from tests.analysis.commands import as_json
from tests.analysis.synthetic import ar1, chain, run_file
from tests.helpers import DATA, assert_refused, call

pytestmark = pytest.mark.filterwarnings("default::analysis.AnalysisWarning")
X = "x = (1 - G(2)) / E"
"""It has an error in its order zero."""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("lattices")
    for L in (4, 6, 8, 10):
        for eps in (0.02, 0.04):
            run_file(
                folder / f"{L}-{eps}.h5", L=L, eps=eps, noise_eps=0.02, observables="two-point"
            )
    return folder


def test_a_fit_refuses_a_second_observable(folder, capsys):
    words = "fit", folder, "--observable", "G(1)", "--observable", "G(2)"
    assert_refused(call(main, capsys, *words), "one --observable")


def test_a_formula_has_the_parts_of_the_formulas_in_it(folder):
    means = nsptgen.load(folder, derive=["a = G(2) / G(2)[1] * pi", "b = a - E"])
    whole = nsptgen.extrapolate(means)[-1]
    parts = local_parts(whole, whole.by_name["b"])
    assert {x.quantity.name for x in parts} == {"a", "G(2)", "E"}


def numbers(series):
    return np.array([series.values, series.errors])


def listed(entries):
    return np.array([(entry["value"], entry["error"]) for entry in entries]).T


def run(capsys, *words):
    done = call(main, capsys, *words)
    assert done.returncode == 0, done.stderr
    return done


def test_each_result_gives_its_own_numbers_by_name(folder):
    study = nsptgen.load(folder)
    lattice, (fit,) = nsptgen.extrapolate(study)[0], nsptgen.fit(study, FitOptions(exact=False))
    for result in (study[0], lattice):
        assert result["E"].covariance == pytest.approx(result.statistical)
        G = result.observables["G(2)"]
        assert numbers(result[" g( 2 )"])[:, 1:] == pytest.approx(np.array([G.values, G.errors]))
        assert result["G(2)"][0].value == 1 and "G(2)" in result and "G(3)" not in result
        with pytest.raises(KeyError, match=r"it has E, G\(1\), G\(2\)"):
            result["chi"]
    assert lattice["E"].step_errors == pytest.approx(lattice.step_error)
    assert np.isnan(study[0]["E"].step_errors).all()
    assert fit["energy"].covariance == pytest.approx(fit.covariance)
    assert (fit["E"][3] / (3 * fit["E"][2])).error == pytest.approx(fit.ratios[-1].error)
    assert "nsptgen.load(" in fit["E"].provenance.command
    assert not (pickle.loads(pickle.dumps(fit))["G(1)"] - fit["G(1)"]).errors.any()


@pytest.mark.parametrize("covariance", ["propagate", "full", "none"])
def test_a_fit_stays_correlated_with_its_data(covariance):
    options, found = FitOptions(systematics=False, covariance=covariance), []
    for seed in range(60 if covariance == "propagate" else 1):
        study = synthetic.means(np.random.default_rng(seed), 5, (8, 12, 16))
        (fit,), largest = nsptgen.fit(study, options), nsptgen.extrapolate(study)[-1]
        found.append((fit["E"] - largest["E"])[5])
    assert fit["E"].covariance[2:, 2:] == pytest.approx(fit.covariance[2:, 2:], rel=1e-8)
    if covariance == "propagate":
        assert found[0].error < 0.7 * np.hypot(fit["E"][5].error, largest["E"][5].error)
        scatter = np.std([c.value for c in found], ddof=1)
        assert scatter == pytest.approx(found[0].error, rel=3 / 120**0.5)


def test_step_sizes_lattices_and_pooled_runs_combine(folder):
    fine, coarse, other, *_ = study = nsptgen.load(folder)
    first, second, *_ = nsptgen.extrapolate(study)
    assert ((4 * fine["E"] - coarse["E"]) / 3 - first["E"]).errors.max() < 1e-12
    apart = np.hypot(fine["E"].errors, other["E"].errors)
    assert (fine["E"] - other["E"]).errors == pytest.approx(apart)
    # One unknown stands for the next power of ε on all lattices, so it cancels between them.
    assert (first["E"] - second["E"]).step_errors == pytest.approx(abs(first.shift - second.shift))
    assert not (nsptgen.load(folder)[0]["G(1)"] - fine["G(1)"]).errors.any()


def test_a_correlation_that_is_not_known_gets_a_warning(folder, tmp_path, capsys):
    (whole,), (late,) = (nsptgen.load(folder / "4-0.02.h5", tau=x) for x in ("0:", "500:"))
    with pytest.warns(AnalysisWarning, match="correlation is not known"):
        whole["E"] - late["E"]
    run(capsys, "export", folder / "4-0.02.h5", "--out", tmp_path / "t.csv")
    (table,) = nsptgen.load(tmp_path / "t.csv")
    with pytest.warns(AnalysisWarning, match="a table has no covariance"):
        table["G(1)"].log()


def cancelling(seed, quantities=3, rows=1500):
    """A history whose last observable is the sum of the others, but for a hundredth."""
    rng, memories = np.random.default_rng(seed), np.linspace(0.1, 0.8, quantities)
    energy, rest, *parts = (1 + 0.1 * ar1(rng, x, (rows, 2)) for x in (0.5, 0.5, *memories))
    columns = [*parts, energy + sum(parts), energy + sum(parts) + 0.01 * rest]
    observed = {
        Definition(f"o{i}", f"+{i}"): synthetic.history(x).energy for i, x in enumerate(columns)
    }
    return synthetic.history(energy, observed=observed, seeded=f"seed {seed} replica 0")


def test_a_strong_cancellation_scatters_as_its_errors_say_and_an_identity_has_no_error():
    found = []
    for seed in range(40):
        (means,) = combine([history := cancelling(seed)])
        parts = means["E"] + sum(means[f"o{i}"] for i in range(3))
        assert (means["o3"] - parts).errors.max() < 1e-6 * means["o3"].errors.min()
        found.append(numbers(means["o4"] - parts))
    values, errors = np.transpose(found, (1, 0, 2))
    assert errors.max() < 0.01 * means["o4"].errors.min()
    assert values.std(axis=0, ddof=1) == pytest.approx(errors.mean(axis=0), rel=3 / 80**0.5)
    (alone,) = combine([replace(history, observed={})])
    np.testing.assert_array_equal(alone.covariance, means.covariance)


@pytest.mark.parametrize("most", [10**6, 0])
def test_reduced_data_keep_the_correlations_of_many_quantities(tmp_path, monkeypatch, most):
    monkeypatch.setattr(reduced_noise, "_MOST_CORRELATIONS", most)
    study = combine([cancelling(1, 210, 300)])
    (path := tmp_path / "r.json").write_text(reduced.dumps(study))
    assert json.loads(path.read_text())["format_version"] == (2 if most else 5)
    (path := tmp_path / "again.json").write_text(reduced.dumps(nsptgen.load(tmp_path / "r.json")))
    before, after = (x["o211"] - x["o210"] for x in (*study, *nsptgen.load(path)))
    assert after.errors == pytest.approx(before.errors, rel=1e-6)
    assert before.errors.max() < 0.1 * study[0]["o211"].errors.min()


def test_factors_serve_step_sizes_and_monte_carlo_and_are_checked(folder, tmp_path, monkeypatch):
    monkeypatch.setattr(reduced_noise, "_MOST_CORRELATIONS", 0)
    study = nsptgen.load(folder, chain(tmp_path / "mc.h5", offset=1), max_L=4)
    (path := tmp_path / "r.json").write_text(text := reduced.dumps(study))
    found = []
    for own in (study, nsptgen.load(path)):
        lattice, mc = nsptgen.extrapolate(own)[0], own[-1]
        found.append([*(lattice["G(1)"] * lattice["E"]).errors, (mc["G(1)"] / mc["G(2)"]).error])
    assert found[1] == pytest.approx(found[0], rel=1e-9)
    path.write_text(text.replace('="', '*"'))
    with pytest.raises(ValueError, match="is damaged"):
        nsptgen.load(path)


def test_the_shell_derives_what_python_does(folder, capsys):
    more = "y = sqrt(G(1))^3 × ln(G(2)) − x[0]*Lt/β", "z = in_terms_of(G(2), E / E[1])"
    words = [word for formula in (X, *more) for word in ("--derive", formula)]
    found, study = as_json(capsys, "summary", folder, *words), nsptgen.load(folder)
    for own, record in (
        (study[0], found["runs"][0]),
        (nsptgen.extrapolate(study)[0], found["lattices"][0]),
    ):
        x, alpha = (1 - own["G(2)"]) / own["E"], nsptgen.PowerSeries([1, 0, 0])
        y = own["G(1)"] ** 1.5 * own["G(2)"].log() - x[0] * 4 * alpha
        z = own["G(2)"].in_terms_of(own["E"] / own["E"][1])
        assert [entry["n"] for entry in record["observables"]["x"]] == [0, 1, 2]
        for name, series in {"x": x, "y": y, "z": z - 1}.items():
            assert listed(record["observables"][name]) == pytest.approx(numbers(series))
        assert record["derived"]["z"] == {"variable": "E/E[1]", "order_zero": 1}
    assert "\nz in E/E[1] " in run(capsys, "summary", folder, *words).stdout


def test_monte_carlo_means_are_numbers_with_their_correlations(tmp_path, capsys):
    path = chain(tmp_path / "mc.h5", offset=1)
    (means,) = nsptgen.load(path)
    ratio = means["G(1)"] / means["G(2)"]
    assert ratio.error == pytest.approx((2 * 0.04) ** 0.5 * means["G(1)"].error, rel=0.2)
    (record,) = as_json(capsys, "summary", path, "--derive", "r = beta*G(1)/G(2)")["monte_carlo"]
    assert record["observables"]["r"]["error"] == pytest.approx(0.3 * ratio.error)


@pytest.mark.parametrize(
    ("formula", "cause"),
    [
        ("E + 1", "NAME = EXPRESSION"),
        ("= E", "NAME = EXPRESSION"),
        ("E = G(1)", "is the energy"),
        ("G(1) = E", "name of an observable"),
        ("x = chi", "has no 'chi'"),
        ("x = x", "has no 'x'"),
        ("x = log(E)", "starts at zero"),
        ("x = E[9]", "known up to order 3"),
        ("x = 9**9**9**9", "overflows"),
        ("x = 1e999", "too large"),
        ("x = sin(E)", "takes a constant"),
        ("x = Lq", "no size Lq"),
        ("x = E +", "cannot read"),
        ("x = 0,5*E", "not allowed"),
        ("x = __import__('os').mkdir('made')", "not allowed"),
        ("x = E.values", "not allowed"),
        ("x = [E for E in E]", "not allowed"),
        ("x = " + "-" * 1500 + "E", "cannot read"),
        ("x = " + "E+" * 2000 + "E", "2000 characters"),
    ],
)
def test_a_bad_formula_is_refused(folder, tmp_path, monkeypatch, capsys, formula, cause):
    monkeypatch.chdir(tmp_path)
    assert_refused(call(main, capsys, "summary", folder / "4-0.02.h5", "--derive", formula), cause)
    assert not list(tmp_path.iterdir())


def test_a_lattice_without_a_quantity_is_named(folder):
    with pytest.warns(AnalysisWarning, match=r"L=4x4 ε=0.02: x is left out: has no 'G\(3\)'"):
        study = nsptgen.load(folder, derive={"x": "G(3) * 2"})
    assert ["x" in lattice for lattice in nsptgen.extrapolate(study)] == [False, True, True, True]


def test_every_export_holds_a_derived_series(folder, tmp_path, capsys):
    gvar, pyerrors = map(pytest.importorskip, ("gvar", "pyerrors"))
    words = "export", folder, "--derive", X, "--derive", "y = G(1)*G(2)", "--no-exact", "--out"
    study = nsptgen.load(folder, derive=[X, "y = G(1)*G(2)"])
    (fit,), lattice = nsptgen.fit(study, FitOptions(exact=False)), nsptgen.extrapolate(study)[-1]

    run(capsys, *words, out := tmp_path / "g.json", "--format", "gvar")
    found = gvar.gload(str(out))
    difference = (
        found["O(3) infinite volume: x from n=0"]
        - found["O(3) L=10x10 extrapolated to eps=0: x from n=0"]
    )
    assert gvar.sdev(difference) == pytest.approx((fit["x"] - lattice["x"]).errors, rel=0.02)

    run(capsys, *words, out := tmp_path / "t.tex", "--tables", "fits, x")
    assert out.read_text().count(r"\begin{tabular}") == 1 and fit["x"].to_latex() in out.read_text()

    words = *words[:-2], "--out"
    run(capsys, *words, out := tmp_path / "r.json", "--tables", "x")
    again = nsptgen.extrapolate(nsptgen.load(out))[-1]
    assert list(again.observables) == ["G(2)", "x"]
    assert numbers(again["x"]) == pytest.approx(numbers(lattice["x"]))

    run(capsys, *words, out := tmp_path / "t.csv")
    with pytest.warns(AnalysisWarning, match="x is left out"):
        assert numbers(nsptgen.load(out)[0]["y"]) == pytest.approx(numbers(study[0]["y"]))

    run(capsys, *words, out := tmp_path / "p.json.gz", "--format", "pyerrors", "--tables", "x")
    orders = pyerrors.input.json.load_json(str(out), verbose=False)[0]
    for each, own in zip(orders, study[0]["x"], strict=True):
        each.gamma_method()
        assert each.value == pytest.approx(own.value)
        assert abs(each.dvalue - own.error) < 3 * each.ddvalue


@pytest.mark.parametrize(
    ("tables", "cause"),
    [("chi", "--tables takes"), ("fits", "holds no lattices or fits"), ("monte carlo", "nothing")],
)
def test_tables_that_an_export_cannot_hold_are_refused(folder, tmp_path, capsys, tables, cause):
    done = call(main, capsys, "export", folder, "--tables", tables, "--out", tmp_path / "r.json")
    assert_refused(done, cause)


def test_version_5_of_reduced_data_opens():
    """The file holds O(3) on 4×4 from a real run, with factors and a formula."""
    (lattice,) = nsptgen.extrapolate(nsptgen.load(DATA / "format-5-reduced.json"))
    u = lattice["chi_p"] / (lattice["chi"] - lattice["chi_p"])
    assert numbers(lattice["u"]) == pytest.approx(numbers(u))
    assert (
        lattice["chi"] - lattice["C(0)"] - 2 * lattice["C(1)"] - lattice["C(2)"]
    ).errors.max() < 1e-6


@pytest.mark.slow
def test_the_report_shows_derived_series_and_fits_them(folder, tmp_path, capsys):
    formulas = "--derive", X, "--derive", "<i>$y = G(1)/L"
    run(
        capsys,
        "report",
        folder,
        *formulas,
        "--observable",
        "x",
        "--out",
        page := tmp_path / "r.html",
    )
    text = page.read_text()
    assert "O(3) x in infinite volume" in text and "&lt;i&gt;$y" in text and "<i>$y" not in text
    pyplot.close("all")


def test_an_action_appears_under_the_name_of_its_file(tmp_path, capsys):
    links = "+1 ReTr(U(0,0) Udagger(1,0)) +{} ReTr(U(0,0) Udagger(0,1))"
    odd = "=my $a_b_c & <i>.py"
    for i, (weight, name) in enumerate([(2, odd), (2, ""), (3, "same.py"), (4, "same.py")]):
        path = tmp_path / f"{i}.h5"
        run_file(path, 200, action=links.format(weight), action_name=name, eps=0.01 * (1 + i))
    for out in ("r.json", "t.csv", "t.tex"):
        run(capsys, "export", tmp_path, "--out", tmp_path / out)
    for source in (tmp_path, tmp_path / "r.json", tmp_path / "t.csv"):
        names = [str(x.ensemble.family).removeprefix("O(3) ") for x in nsptgen.load(source)]
        assert names[:2] == [odd, odd] and len(set(names)) == 3
        assert all(name.startswith("same.py-") for name in names[2:])
    assert r"=my \$a\_b\_c \&" in (tmp_path / "t.tex").read_text()
    assert odd not in nsptgen.load(tmp_path)._repr_html_()
    nsptgen.load(tmp_path).plot().canvas.draw()
    pyplot.close("all")
