"""Observables, from the run file to every export."""

import csv
import json
import re
from dataclasses import replace

import numpy as np
import pytest
from matplotlib import pyplot
from nsptgen.analysis.cli import main
from nsptgen.analysis.fitting.theory import exact
from nsptgen.analysis.read import reduced
from nsptgen.analysis.statistics.autocorrelation import average

import nsptgen
from nsptgen import AnalysisWarning
from tests.analysis.commands import as_json, summary
from tests.analysis.printable import assert_printable
from tests.analysis.synthetic import coefficients_of, run_file
from tests.helpers import call

pytestmark = pytest.mark.filterwarnings("default::analysis.AnalysisWarning")
ALONG, ACROSS = (f"+1 ReTr(U(0,0) Udagger({at}))" for at in ("1,0", "1,1"))
ODD = [
    "=1+1",
    "'a' #b, \"c\" %d",
    "<b>$\\x_{^</b> &",
    "χ − “é” \\u2212",
    "nan",
    "x;rank;l;eps;n;value;x",
]


@pytest.fixture
def pair(tmp_path):
    """Two step sizes on one noise, with G(r) and observables with awkward names."""
    (folder := tmp_path / "runs").mkdir()
    asked = ["two-point", dict.fromkeys(ODD, ACROSS)]
    for eps in (0.02, 0.04):
        run_file(folder / f"{eps}.h5", eps=eps, noise_eps=0.02, observables=asked)
    return folder


def export(capsys, *words):
    done = call(main, capsys, "export", *words)
    assert done.returncode == 0, done.stderr


def test_an_observable_is_averaged_as_the_energy_is(tmp_path):
    path = run_file(tmp_path / "a.h5", observables="two-point")
    (history,), (means,) = nsptgen.histories(path, tau="100:"), nsptgen.load(path, tau="100:")
    assert list(history.observables) == list(means.observables) == ["G(1)", "G(2)"]
    G, column = means.observables["G(2)"], history.measured.observables["G(2)"]
    assert G.measurements == means.measurements == len(column) == 951 and G.order_zero == 1
    expected = average([column[:, 2::2]], slow_window=1)
    assert G.errors == pytest.approx(np.sqrt(expected.covariance.diagonal()), rel=1e-12)
    assert (abs(G.values - 1.04 * coefficients_of("G(2)", 3)) < 4 * G.errors).all()
    assert "G(2)" in str(G) and "E_" not in str(G) + repr(G) and "G(2)" in str(means)


def test_summary_gives_the_observables_and_their_exact_values(pair, capsys):
    found = as_json(capsys, "summary", pair)
    (fine, _), (lattice,) = found["runs"], found["lattices"]
    assert [list(entry) for entry in fine["observables"]["G(1)"]] == [["n", "value", "error"]] * 3
    assert [entry["n"] for entry in lattice["observables"]["G(2)"]] == [1, 2, 3]
    assert set(fine["observables"]) == {"G(1)", "G(2)", *ODD}
    printed = call(main, capsys, "summary", pair).stdout
    assert len(re.findall(r"\nG\(1\) +0 +1\n", printed)) == 3
    assert len(re.findall(r"\nG\(1\) +1 .* -0\.46875\n", printed)) == 3


def test_the_fit_in_eps_knows_the_shared_noise(pair):
    study = nsptgen.load(pair)
    G = nsptgen.extrapolate(study)[0].observables["G(2)"]
    assert (abs(G.values - coefficients_of("G(2)", 3)) < 4 * G.errors).all()
    # The two scatter alike here, so (4a - b)/3 has the error of one, and not √17/3 of it.
    assert G.errors == pytest.approx(study[0].observables["G(2)"].errors, rel=0.01)
    with pytest.raises(ValueError, match=r"order 1 of G\(2\) only on 4x4"):
        nsptgen.fit([means.observables["G(2)"] for means in study])
    with pytest.raises(ValueError, match="different observables"):
        nsptgen.extrapolate([study[0], study[1].observables["G(2)"]])


def test_runs_with_different_observables_pool_their_energy(tmp_path):
    run_file(tmp_path / "a.h5", observables="two-point")
    run_file(tmp_path / "b.h5", seed=2)
    run_file(tmp_path / "c.h5", seed=3, observables=["two-point", {"mine": ACROSS}])
    (means,) = nsptgen.load(tmp_path, tau="0:")
    counts = {name: each.measurements for name, each in means.observables.items()}
    assert (means.measurements, counts) == (3000, {"G(1)": 2000, "G(2)": 2000, "mine": 1000})


def test_runs_on_one_noise_count_once_and_keep_their_observables(tmp_path):
    run_file(tmp_path / "a.h5")
    run_file(tmp_path / "b.h5", observables="two-point")
    run_file(tmp_path / "c.h5", observables={"mine": ACROSS})
    run_file(tmp_path / "d.h5", rows=500, observables={"short": ALONG})
    with pytest.warns(AnalysisWarning) as caught:
        (means,) = nsptgen.load(tmp_path, tau="0:")
    assert means.measurements == 1000 and set(means.observables) == {"G(1)", "G(2)", "mine"}
    assert "its short are left out with it" in str(caught[-1].message)


@pytest.mark.parametrize("other", [{"seed": 2}, {"eps": 0.04}, {}])
def test_one_name_with_two_definitions_is_never_pooled(tmp_path, capsys, other):
    paths = run_file(tmp_path / "a.h5", observables={"m": ALONG}), tmp_path / "b.h5"
    run_file(paths[1], observables={"m": ACROSS}, **other)
    for name in ("out.json", "out.csv"):
        export(capsys, *paths, "--out", tmp_path / name)
    for given in (paths, tmp_path / "out.json", tmp_path / "out.csv"):
        with pytest.warns(AnalysisWarning) as caught:
            (lattice,) = nsptgen.extrapolate(nsptgen.load(given))
        assert any("observable m in different ways" in str(w.message) for w in caught)
        assert all(re.fullmatch(r"m \[\w{6}\]", label) for label in lattice.observables)
        assert [len(each.runs) for each in lattice.observables.values()] == [1, 1]


@pytest.mark.parametrize("name", ["out.json", "out.csv"])
def test_an_export_is_read_again_and_counts_once(pair, tmp_path, capsys, name):
    export(capsys, pair, "--out", out := tmp_path / name)
    export(capsys, pair, "--out", out)
    study, again = nsptgen.load(pair), nsptgen.load(out)
    for means, copy in zip(study, again, strict=True):
        assert list(means.observed) == list(copy.observed)
        for label, each in copy.observables.items():
            np.testing.assert_array_equal(each.values, means.observables[label].values)
            np.testing.assert_allclose(each.errors, means.observables[label].errors, rtol=1e-14)
            assert each.order_zero == 1
    assert summary(capsys, pair, out)[0] == summary(capsys, pair)[0]
    if name == "out.json":
        assert as_json(capsys, "summary", out) == as_json(capsys, "summary", pair)
    else:
        cells = {row["observable"] for row in csv.DictReader(out.read_text().splitlines())}
        assert "'=1+1" in cells and "=1+1" not in cells


def test_observables_need_version_2_of_reduced_data(tmp_path):
    study = nsptgen.load(run_file(tmp_path / "a.h5", model="pcm", observables="two-point"))
    assert json.loads(reduced.dumps(study))["format_version"] == 2
    assert json.loads(reduced.dumps([replace(study[0], observables={})]))["format_version"] == 1


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"name": "G(1)"', '"name": "a\\nb"', "printable characters"),
        ('"order_zero": 1.0', '"order_zero": [1, 2]', "damaged"),
        ('"definition"', '"other"', "'definition' is missing"),
    ],
)
def test_damaged_observables_are_refused(pair, tmp_path, capsys, old, new, cause):
    (path := tmp_path / "r.json").write_text(reduced.dumps(nsptgen.load(pair)).replace(old, new))
    done = call(main, capsys, "summary", path)
    assert done.returncode == 2 and cause in done.stderr


def test_a_table_by_hand_may_hold_observables_and_constant_orders(tmp_path, capsys):
    head, path = "rank,L,eps,n,value,error,model,observable\n", tmp_path / "t.csv"
    rows = ("1,0.5,0.1,on,", "2,0.1,0.1,on,", "1,-0.4,0.1,on,G(2)", "1,0,0,on,m", "2,3,1,on,m")
    lines = [f"3,4,{eps},{row}\n" for row in rows for eps in (0.01, 0.02)]
    path.write_text(head + "".join(lines))
    (lattice,) = nsptgen.extrapolate(study := nsptgen.load(path))
    assert lattice.observables["m"].values == pytest.approx([0, 3])
    assert f"{exact.two_point(study[0].ensemble, 2)[1].value:.7g}" in str(lattice)
    path.write_text(head + "".join(lines[4:]))
    assert "but not its energy" in call(main, capsys, "summary", path).stderr


def test_gvar_gets_each_observable_and_its_fit(pair, tmp_path, capsys):
    gvar = pytest.importorskip("gvar")
    export(capsys, pair, "--format", "gvar", "--out", out := tmp_path / "g.json")
    found, (lattice,) = gvar.gload(str(out)), nsptgen.extrapolate(nsptgen.load(pair))
    for name in ("G(2)", *ODD):
        fine, coarse = (found[f"O(3) L=4x4 eps={eps}: {name}"] for eps in (0.02, 0.04))
        fitted = found[f"O(3) L=4x4 extrapolated to eps=0: {name}"]
        assert gvar.sdev(fitted) == pytest.approx(lattice.observables[name].errors)
        assert gvar.sdev((4 * fine - coarse) / 3) == pytest.approx(gvar.sdev(fitted))


def test_pyerrors_gets_the_history_of_each_observable(pair, tmp_path, capsys):
    pyerrors = pytest.importorskip("pyerrors")
    export(capsys, pair / "0.02.h5", "--format", "pyerrors", "--out", out := tmp_path / "p.json.gz")
    energy, *others = pyerrors.input.json.load_json(str(out), verbose=False)
    (means,) = nsptgen.load(pair / "0.02.h5")
    for orders, (name, each) in zip(others, means.observables.items(), strict=True):
        assert [x.value for x in orders] == pytest.approx(each.values)
        assert (orders[1].tag, orders[1].names) == (f"{name}, n=2", energy[0].names)


def test_names_stay_text_in_latex_and_html(pair, tmp_path, capsys):
    export(capsys, pair, "--out", out := tmp_path / "t.tex")
    body = "\n".join(line for line in out.read_text().splitlines() if not line.startswith("%"))
    assert body.isascii() and body.count(r"\begin{tabular}") == 1 + 2 + len(ODD)
    assert r"\$\textbackslash{}x\_\{\textasciicircum{}" in body and r"$\chi$" in body
    page = nsptgen.load(pair)._repr_html_()
    assert "&lt;b&gt;$\\x_{^&lt;/b&gt; &amp;" in page and ODD[2] not in page


def test_the_figures_show_a_users_name_as_text(pair):
    (lattice,) = nsptgen.extrapolate(study := nsptgen.load(pair))
    assert_printable(lattice.plot("two-point", n=[1, 3]))
    assert_printable(study.plot("two-point", n=2))
    assert_printable(lattice.observables["G(2)"].plot(n=1))
    for name in (*ODD, "G(2)"):
        for figure in (lattice.observables[name].plot(n=1), lattice[name].plot()):
            figure.canvas.draw()
            assert name.replace("\\", "∖").replace("$", "\\$") in figure.axes[0].get_ylabel()
    with pytest.raises(ValueError, match="ask for the observable two-point"):
        replace(lattice, observables={}).plot("two-point")
    pyplot.close("all")


@pytest.mark.slow
def test_the_report_has_the_table_and_the_figure(pair, tmp_path, capsys):
    done = call(main, capsys, "report", pair, "--out", page := tmp_path / "r.html")
    assert done.returncode == 0, done.stderr
    assert "<td>G(2)</td>" in page.read_text() and ODD[2] not in page.read_text()
    assert (tmp_path / "r-files" / "O-3-two-point.pdf").exists()
    assert ",'=1+1," in (tmp_path / "r-files" / "zero-step-observables.csv").read_text()


@pytest.mark.slow
def test_round_off_is_not_shown_as_order_zero():
    link = nsptgen.ReTr(nsptgen.U(0, 0) * nsptgen.Udagger(1, 1))
    asked = {"zero": 1 - link, "small": link / 10**12, "one": link}
    simulation = nsptgen.Simulation(3, 10, 4, 0.02, model="on", observables=asked)
    simulation.run(tau=100, measure_every=20, progress=False)
    found = nsptgen.load(simulation)[0].observables
    assert simulation.engine == "contour"
    assert (found["zero"].order_zero, found["one"].order_zero) == (0, 1)
    assert found["small"].order_zero == pytest.approx(1e-12, rel=1e-9, abs=0)
