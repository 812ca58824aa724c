"""Models and dimensions stay apart, and each gets its own fit to infinite volume."""

import json

import numpy as np
import pytest
from nsptgen.analysis.cli import main
from nsptgen.analysis.data.problems import collected
from nsptgen.analysis.fitting.theory import exact
from nsptgen.analysis.read import reduced
from nsptgen.analysis.report import figures, scan_figures, tables

import nsptgen
from nsptgen import AnalysisWarning, FitOptions
from tests.analysis import synthetic
from tests.analysis.commands import RK, as_json, summary
from tests.analysis.printable import assert_printable
from tests.helpers import call

pytestmark = pytest.mark.filterwarnings("default::analysis.AnalysisWarning")
SQUARES, CUBES = ([(L,) * dim for L in (6, 8, 12, 16, 24, 32)] for dim in (2, 3))


def flat(model, N, rng=None, highest=6, **options):
    energies = synthetic.with_running(model, N, highest, **options)
    return synthetic.of_model(model, N, SQUARES, energies, rng)


def low_orders(ensemble):
    return [known.value for known in exact.finite_volume(ensemble).values()]


def three_orders(ensemble):
    L = ensemble.L[0]
    return [*low_orders(ensemble), 0.02 - 0.1 / L**3 + 0.3 / L**4 - 0.2 / L**5]


def saved(path, study):
    path.write_text(reduced.dumps(study))
    return path


@pytest.fixture
def zoo(tmp_path):
    """Runs that differ only in their model or dimension, all with one seed."""
    for model, dim in [("pcm", 2), ("pcm", 1), ("on", 2), ("on", 3), ("cpn", 2)]:
        synthetic.run_file(tmp_path / f"{model}{dim}.h5", model=model, dim=dim)
    return tmp_path


def test_models_and_dimensions_are_never_pooled(zoo, capsys):
    runs, warnings = summary(capsys, zoo)
    assert not warnings
    assert [(run["model"], run["dim"], run["L"]) for run in runs] == [
        ("pcm", 2, [4, 4]),
        ("cpn", 2, [4, 4]),
        ("on", 2, [4, 4]),
        ("on", 3, [4, 4, 4]),
        ("pcm", 1, [4]),
    ]
    names = [str(means.ensemble.family) for means in nsptgen.load(zoo)]
    assert names == ["N=3", "CP(2)", "O(3)", "O(3) 3D", "SU(3) 1D"]


def test_runs_are_chosen_by_model_dimension_and_size(zoo, capsys):
    assert len(summary(capsys, zoo, "--only-model", "on")[0]) == 2
    assert len(summary(capsys, zoo, "--only-model", "on", "--only-dim", 3, "--min-L", 4)[0]) == 1
    assert len(nsptgen.load(zoo, only_model="on", only_dim=3, min_L=4)) == 1
    assert "O(3) 3D L=4x4x4" in call(main, capsys, "summary", zoo, "--min-L", 5).stderr
    for rule, left in (('L = 4\nmodel = "on"', 3), ('L = "4x4"', 2), ("dim = 1", 4)):
        (setup := zoo / "cuts.toml").write_text(f"[[exclude]]\n{rule}")
        assert len(summary(capsys, zoo, "--setup", setup)[0]) == left


@pytest.mark.parametrize("name", ["out.json", "out.csv"])
def test_an_export_keeps_the_model_and_the_dimension(zoo, capsys, name):
    call(main, capsys, "export", zoo, "--out", out := zoo / name)
    for again, means in zip(nsptgen.load(out), nsptgen.load(*zoo.glob("*.h5")), strict=True):
        assert again.ensemble == means.ensemble
        np.testing.assert_array_equal(again.values, means.values)
    out.write_text(out.read_text().replace("cpn", "hopf"))
    done = call(main, capsys, "summary", out)
    assert done.returncode == 2 and "model" in done.stderr and "hopf" in done.stderr


def test_only_the_usual_model_is_written_as_version_1(zoo):
    versions = [json.loads(reduced.dumps([m]))["format_version"] for m in nsptgen.load(zoo)]
    assert versions == [1, 2, 2, 2, 2]


def test_a_table_cannot_twist_a_vector(tmp_path, capsys):
    header = "rank,L,eps,n,value,error,model,boundary\n"
    (tmp_path / "t.csv").write_text(header + "3,4,0,1,0.4,0.1,on,twist-t\n")
    assert "has no boundary twist-t" in call(main, capsys, "summary", tmp_path).stderr


def test_a_result_of_nsptpp_cannot_be_given_three_dimensions(tmp_path, capsys):
    (renamed := tmp_path / "a.dat").write_bytes(RK.read_bytes())
    done = call(main, capsys, "summary", renamed, "--N", 3, "--L", "4x4x4", "--eps", 0.01)
    assert done.returncode == 2 and "in two dimensions" in done.stderr


@pytest.mark.parametrize(("model", "N"), [("on", 3), ("on", 8), ("cpn", 4)])
def test_each_model_is_fitted_with_its_own_running(model, N):
    (fit,) = nsptgen.fit(flat(model, N))
    assert fit.valid and fit.chi2 < 1e-6
    assert 2 * fit.ratios[-1].value / fit.beta0 == pytest.approx(1, rel=1e-6)
    assert tables.ratio_label(fit) == "2r_n/β0"
    assert nsptgen.scan_beta0(fit).verdict == "confirm"
    with pytest.raises(ValueError, match="β2 is not known for this model"):
        nsptgen.fit(flat(model, N), FitOptions(loops=3))
    assert "3 loops" not in nsptgen.variants(fit)


def test_ranks_are_combined_within_a_model_and_in_units_of_their_beta0():
    kinds = [("on", 2), ("on", 3), ("on", 8), ("cpn", 3), ("cpn", 4), ("pcm", 3)]
    fits = nsptgen.fit([means for kind in kinds for means in flat(*kind)])
    projective, spheres = nsptgen.over_ranks(fits)
    assert (projective.name, spheres.name) == ("CP(2), CP(3)", "O(3), O(8)")
    assert (projective.scaled, spheres.scaled) == (False, True)
    assert projective.averages[-1].constant.value == pytest.approx(1 / (4 * np.pi))
    assert spheres.averages[-1].constant.value == pytest.approx(1)
    assert tables.ranks_table(spheres).rows[-1][1].startswith("1.000")


@pytest.mark.parametrize(("model", "N"), [("on", 2), ("on", 5), ("cpn", 3)])
def test_the_given_amplitudes_describe_the_exact_values(model, N):
    study = synthetic.of_model(model, N, SQUARES, low_orders, error=1e-9)
    (fit,) = nsptgen.fit(study, FitOptions(wilson_rg=True))
    assert {fit.parameters[name].state for name in ("f_1", "f_2")} == {"fixed"}
    assert fit.chi2 < 1e-6


def test_without_a_running_the_fit_is_in_powers(tmp_path, capsys):
    path = saved(tmp_path / "o2.json", flat("on", 2))
    done = call(main, capsys, "fit", path, "--wilson", "--variants", "--scan", "E_6", "--minos")
    assert done.returncode == 0 and "--wilson is ignored: its β0 is 0" in done.stderr
    assert "E_n(L) = E_n − f_n/L²" in done.stdout and "β0" not in done.stdout
    (fit,) = as_json(capsys, "fit", path)["fits"]
    assert fit["chi2"] < 1e-6 and fit["ratios"][-1]["value"] == pytest.approx(0.05)
    for words in (("--scan", "beta0"), ("--free", "beta0")):
        done = call(main, capsys, "fit", path, *words)
        assert done.returncode == 2 and "no running to scale" in done.stderr
        assert "--running" in done.stderr


def test_the_null_test_finds_that_an_assumed_running_is_false():
    with pytest.warns(AnalysisWarning, match="fits the data poorly"):
        (fit,) = nsptgen.fit(flat("on", 2, np.random.default_rng(0)), FitOptions(running="on:3"))
    test = nsptgen.scan_beta0(fit)
    assert fit.beta0 == 1 / (2 * np.pi) and test.verdict == "contradict"
    assert "contradict the assumed running" in test.sentence and "allow β0 = 0" in test.sentence
    for scan in (test.all_orders, test.upper_half):
        assert scan.scales[0] == scan.interval_95[0] == 0 < scan.interval_95[1] < 0.05
    assert_printable(scan_figures.profile(test))


def test_the_null_test_finds_that_an_assumed_running_is_true():
    study = flat("on", 2, np.random.default_rng(0), betas=(0.1, 0.02))
    test = nsptgen.scan_beta0(*nsptgen.fit(study, FitOptions(running=(0.1, 0.02))))
    assert test.verdict == "confirm" and "exclude β0 = 0" in test.sentence


@pytest.mark.parametrize("given", ["on", "xy:3", "on:1", "on:", "1,2,3,4", "nan", "-1", "0,1"])
def test_a_running_that_is_none_is_refused(given):
    with pytest.raises(ValueError, match="running"):
        FitOptions(running=given)


@pytest.mark.parametrize("model", ["pcm", "on", "cpn"])
def test_three_dimensions_recover_the_exact_limits(model):
    study = synthetic.of_model(model, 3, CUBES, low_orders, error=1e-8)
    (fit,) = nsptgen.fit(study, FitOptions(exact=False))
    assert fit.valid and fit.dof == 4 + 1 and fit.p_value > 0.1
    for c in fit.coefficients:
        assert abs(c.value - c.exact) < c.error < 1e-6 * c.exact
    # G(L) = G(∞) - 0.2257849/L + …, by Hasenfratz and Leutwyler.
    weight = 2 * np.pi * study[0].ensemble.physics.beta_function(3)[0] * fit.coefficients[0].exact
    b_2 = fit.parameters["b_2"]
    assert b_2.value == pytest.approx(0.2257849 * weight, abs=b_2.error)
    with pytest.warns(AnalysisWarning, match="fits the data poorly.*--powers"):
        nsptgen.fit(study, FitOptions(powers=1))


@pytest.mark.parametrize(("count", "last", "dof"), [(2, "a_3", 2), (3, "a_3", 4), (5, "c_3", 6)])
def test_three_dimensions_leave_a_lattice_to_test_the_fit(count, last, dof):
    with collected(pass_on=False) as warnings:
        (fit,) = nsptgen.fit(synthetic.of_model("on", 3, CUBES[:count], three_orders))
    assert bool(warnings) == (count < 5), (
        "one power cannot describe E_3(L), and the fit must say so"
    )
    assert [name for name in fit.parameters if name.endswith("_3")][-1] == last
    assert fit.valid and fit.dof == dof


def test_three_dimensions_have_the_tools_of_two():
    study = synthetic.of_model("on", 3, CUBES, three_orders, np.random.default_rng(0))
    (fit,) = nsptgen.fit(study, FitOptions(powers=3), minos=True)
    E = fit.coefficients[2]
    assert abs(E.value - 0.02) < 3 * E.error and E.minos == pytest.approx((-E.error, E.error), 1e-2)
    c_3 = fit.parameters["c_3"]
    assert np.ptp(nsptgen.scan(fit, "c_3").interval) == pytest.approx(2 * c_3.error, rel=1e-2)
    m = nsptgen.minuit(fit)
    m.fixed["c_3"], m.values["c_3"] = True, -0.2
    (held,) = nsptgen.fit(study, FitOptions(powers=3, fix={"c_3": -0.2}))
    assert m.migrad().result().chi2 == pytest.approx(held.chi2) and held.dof == fit.dof + 1
    assert "beta0" not in m.parameters and "2 powers of 1/L" in nsptgen.variants(fit)
    with pytest.warns(AnalysisWarning, match="stops at the limit of E_3"):
        nsptgen.fit(study, FitOptions(limit={"E_3": (E.value + E.error, None)}))
    with pytest.warns(AnalysisWarning, match="--loops is ignored: the logarithmic running"):
        assert nsptgen.fit(study, FitOptions(powers=3, loops=3))[0].chi2 == pytest.approx(fit.chi2)
    with pytest.raises(ValueError, match="belongs to two dimensions"):
        nsptgen.scan_beta0(fit)
    assert_printable(figures.volumes(fit, [3]))


def test_a_ring_gets_its_fit_in_eps_and_the_reason_for_no_other(tmp_path, capsys):
    for L, eps in [(4, 0.02), (4, 0.04), (6, 0.02), (6, 0.04)]:
        synthetic.run_file(tmp_path / f"{L}-{eps}.h5", L=L, eps=eps, dim=1)
    done = call(main, capsys, "fit", tmp_path)
    assert done.returncode == 0 and "no infinite-volume fit in one dimension" in done.stderr
    assert done.stdout.count("Extrapolated to ε = 0") == 2
    found = as_json(capsys, "fit", tmp_path)
    assert (
        not found["fits"] and found["lattices"] == as_json(capsys, "summary", tmp_path)["lattices"]
    )
    first = found["lattices"][0]["coefficients"][0]
    assert abs(first["value"] - 3 / 4) < 3 * first["error"]
    with pytest.raises(ValueError, match="grow with L"):
        nsptgen.fit(nsptgen.load(tmp_path))
    call(main, capsys, "export", tmp_path, "--out", tex := tmp_path / "t.tex")
    assert tex.read_text().count(r"$\to 0$") == 2


@pytest.mark.slow
def test_one_report_holds_every_kind_of_fit(tmp_path, capsys):
    rings = synthetic.of_model("cpn", 2, [(4,), (6,)], low_orders)
    cubes = synthetic.of_model("on", 3, CUBES, three_orders)
    path = saved(tmp_path / "all.json", flat("on", 2) + flat("on", 3) + cubes + rings)
    done = call(main, capsys, "report", path, "--out", page := tmp_path / "r.html")
    assert done.returncode == 0, done.stderr
    text = page.read_text()
    assert text.count("There is no null test") == 2 and text.count("Null test:") == 1
    assert "result for a ring" in text and "16π" not in text
