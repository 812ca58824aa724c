"""No confident number from a stuck chain, no result spoilt by more data, no correlation lost."""

import copy
import gzip
import json
import pickle
import re

import h5py
import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.backends.backend_pdf import PdfPages
from nsptgen.analysis.cli import main
from nsptgen.analysis.data.ensemble import Ensemble
from nsptgen.analysis.data.means import joint_covariance
from nsptgen.analysis.data.problems import collected
from nsptgen.analysis.statistics.thermalisation import find_cut

import nsptgen
from nsptgen import ReTr, U, Udagger
from tests.analysis.commands import as_json, exported, extrapolate, load
from tests.analysis.synthetic import ar1, chain, run_file
from tests.helpers import call

COUNT = 4000
LINK = ReTr(U(0) * Udagger(1))
FALSE_VACUUM = ReTr(U(0) * Udagger(1) * U(0) * Udagger(1)) - LINK / 4
FORMATS = ("reduced", "csv", "latex", "gvar", "pyerrors")


def changed(path, column, change):
    with h5py.File(path, "a") as file:
        file[column][...] = change(file[column][...])
    return path


def warned(means, words):
    return any(words in text for text in means.warnings)


@pytest.mark.parametrize("stored_as", [None, "reduced", "csv"])
def test_chains_that_disagree_in_an_observable_are_named_and_covered(tmp_path, capsys, stored_as):
    paths = [chain(tmp_path / f"{i}.h5", i, offset=0.02 * i) for i in (0, 1)]
    if stored_as:
        paths = [exported(capsys, stored_as, path)[0] for path in paths]
    found = load(paths)
    assert all(warned(found[0], x) for x in ("disagree in G(1)", "replica 0", "replica 1"))
    assert not warned(found[0], "disagree in the energy")
    (means,) = found
    assert means.observables["G(1)"].error == pytest.approx(0.01, rel=0.1)
    assert means.energy.error == pytest.approx(0.01 * (3 / (2 * COUNT)) ** 0.5, rel=0.15)


@pytest.mark.parametrize("rows", [1000, 2000])
@pytest.mark.parametrize("column", ["energy", "observables"])
def test_series_that_disagree_are_named_and_covered(tmp_path, column, rows):
    """With more rows the second run is measured twice as often, and is an entry of its own."""
    paths = [run_file(tmp_path / f"{i}.h5", seed=i, observables="two-point") for i in (1, 2)]
    changed(paths[1], column, lambda x: 1.2 * x)
    changed(paths[1], "step", lambda step: step * 1000 // rows)
    study = load(paths)
    assert all(warned(means, "replicas disagree") for means in study)
    a, b, both = (extrapolate(x)[0] for x in (*map(load, paths), study))
    if column == "observables":
        a, b, both = (x.observables["G(1)"] for x in (a, b, both))
    shares = both.errors / abs(a.values - b.values)
    assert all(shares > 0.45) and all(shares < 0.7)


def test_sound_replicas_of_any_length_and_interval_agree_and_help(tmp_path):
    paths = [chain(tmp_path / "0.h5")]
    error = load(paths)[0].energy.error
    for i, (count, every) in enumerate([(10, 200), (4, 1), (30, 1), (400, 10), (3, 50)], start=1):
        paths.append(chain(tmp_path / f"{i}.h5", i, count, every))
        (means,) = load(paths)
        assert not warned(means, "disagree") and not warned(means, "rough")
        assert means.energy.error < error
        error = means.energy.error


def test_a_few_more_rows_of_a_series_do_no_harm(tmp_path):
    long, thin = run_file(tmp_path / "a.h5"), run_file(tmp_path / "b.h5", 10, seed=2)
    changed(thin, "step", lambda step: 200 * step)
    alone, both = (extrapolate(load(x))[0] for x in (long, [long, thin]))
    assert all(both.errors < alone.errors) and all(both.errors > 0.9 * alone.errors)


def test_a_slow_observable_is_named_though_the_energy_is_quick(tmp_path, capsys):
    stuck, sound = chain(tmp_path / "a.h5", memory=0.998), chain(tmp_path / "b.h5", 1, 1000)
    for paths in ([stuck], [stuck, sound]):
        assert warned(load(paths)[0], "autocorrelation times of G(")
    assert call(main, capsys, "report", stuck, "--out", tmp_path / "r.html").returncode == 0
    assert "Histories of G(" in (tmp_path / "r.html").read_text()
    series = run_file(tmp_path / "c.h5", observables="two-point")
    changed(series, "observables", lambda x: x + np.linspace(0, 5, len(x))[:, None, None])
    assert warned(load(series)[0], "independent samples of order")


@pytest.mark.parametrize("form", FORMATS)
def test_every_export_warns_of_frozen_topology(tmp_path, capsys, form):
    path = chain(tmp_path / "a.h5", theory={"N": 2}, charge=np.zeros(COUNT))
    assert "topology is frozen" in exported(capsys, form, path)[1]


def test_a_frozen_charge_gives_no_error_of_zero(tmp_path, capsys):
    path = chain(tmp_path / "a.h5", theory={"N": 2}, charge=np.ones(COUNT))
    for source in (path, exported(capsys, "reduced", path)[0]):
        (found,) = as_json(capsys, "summary", source)["monte_carlo"]
        assert found["topological_susceptibility"] == {
            "value": 0.25,
            "error": None,
            "tau_int": None,
        }
        assert "never changes" in call(main, capsys, "summary", source).stdout


@pytest.mark.parametrize("form", ["csv", "gvar"])
@pytest.mark.parametrize("moves", [False, True])
def test_an_export_holds_the_charge_only_if_it_has_an_error(tmp_path, capsys, form, moves):
    path = chain(tmp_path / "a.h5", theory={"N": 2}, charge=moves * (np.arange(COUNT) % 3) + 1.0)
    file, said = exported(capsys, form, path)
    assert ("topological_susceptibility" in file.read_text()) == moves
    assert ("leaves out Q²/V" in said) != moves


@pytest.mark.parametrize("every", [1, 100])
def test_the_changes_of_the_charge_count_between_measurements(tmp_path, every):
    """Both runs see only Q = 0, and the first has left that sector 400 times."""
    count = COUNT // every
    for changes, frozen in ((400, False), (4, True)):
        columns = {"charge": np.zeros(count), "charge_changes": np.full(count, changes / count)}
        path = chain(tmp_path / f"{changes}.h5", 0, count, every, theory={"N": 2}, **columns)
        assert warned(load(path)[0], "topology is frozen") == frozen


@pytest.mark.parametrize(("N", "has_sectors"), [(2, True), (3, False)])
def test_an_older_run_without_its_charge_says_so(tmp_path, N, has_sectors):
    (means,) = load(chain(tmp_path / "a.h5", theory={"N": N}))
    assert warned(means, "could not be checked for frozen topology") == has_sectors


def test_a_false_vacuum_is_named_by_every_command(tmp_path, capsys):
    theory = {"N": 2, "action": FALSE_VACUUM}
    series = run_file(tmp_path / "a.h5", dim=1, **theory)
    table = exported(capsys, "csv", series)[0]
    commands = [("summary", chain(tmp_path / "b.h5", theory=theory)), ("summary", table)]
    commands += [("fit", series), ("report", table, "--out", tmp_path / "r.html")]
    for words in commands:
        assert "false vacuum" in call(main, capsys, *words).stderr
    assert "false vacuum" in (tmp_path / "r.html").read_text()
    assert all("false vacuum" in exported(capsys, form, series)[1] for form in FORMATS)


@pytest.mark.slow
def test_a_single_step_size_has_no_systematic_error_of_zero(tmp_path, capsys):
    """The second step size lacks the highest order, which so has a single one too."""
    single = run_file(tmp_path / "a.h5", dim=1, observables="two-point")
    lower = run_file(tmp_path / "b.h5", dim=1, order=4, eps=0.04)
    for paths, known in (([single], 0), ([single, lower], 2)):
        text = call(main, capsys, "fit", *paths).stdout
        assert "0.0e+00" not in text and text.count("unknown") == 9 - known
        assert call(main, capsys, "report", *paths, "--out", tmp_path / "r.html").returncode == 0
        assert "0.0e+00" not in (tmp_path / "r.html").read_text()
        rows = (tmp_path / "r-files" / "zero-step.csv").read_text().splitlines()[1:]
        assert [row.endswith(",") for row in rows] == [n >= known for n in range(3)]
    (lattice,) = as_json(capsys, "summary", single, lower)["lattices"]
    assert [c["systematic"] is None for c in lattice["coefficients"]] == [False, False, True]
    assert {c["systematic"] for c in lattice["observables"]["G(1)"]} == {None}


@pytest.mark.parametrize("form", FORMATS)
def test_close_numbers_stay_apart_in_every_export(tmp_path, capsys, form):
    betas, steps = (0.1372938, 0.1372941), (0.02000001, 0.02000002)
    paths = [chain(tmp_path / f"{x}.h5", count=100, theory={"beta": x}) for x in betas]
    paths += [run_file(tmp_path / f"{x}.h5", 100, eps=x) for x in steps]
    content = exported(capsys, form, *paths)[0].read_bytes()
    text = (gzip.decompress(content) if form == "pyerrors" else content).decode()
    assert all(str(x) in text for x in (*betas, *steps))


@pytest.mark.parametrize("offset", [0, 0.02])
@pytest.mark.parametrize("reduced", [False, True])
def test_gvar_keeps_the_correlation_of_two_observables(tmp_path, capsys, offset, reduced):
    """Replicas that disagree move both observables together, and so correlate them fully."""
    gvar = pytest.importorskip("gvar")
    paths = [chain(tmp_path / f"{i}.h5", i, offset=offset * i) for i in (0, 1)]
    paths = [exported(capsys, "reduced", *paths)[0]] if reduced else paths
    found = gvar.gload(str(exported(capsys, "gvar", *paths)[0]))
    pair = [found[f"O(3) 1D L=4 beta=0.3: G({r})"] for r in (1, 2)]
    assert gvar.evalcorr(pair)[0, 1] == pytest.approx(1 if offset else 0.96, abs=0.01)


def test_a_widened_covariance_stays_positive(tmp_path):
    paths = [chain(tmp_path / f"{i}.h5", i, offset=[0.02 * i, 0.02 * (i % 2)]) for i in range(3)]
    covariance = joint_covariance(load(paths)[0].means.quantities)
    assert np.linalg.eigvalsh(covariance).min() > 0


def test_a_loss_of_correlations_is_named(tmp_path, capsys):
    fine, coarse = (run_file(tmp_path / f"{x}.h5", eps=x, noise_eps=0.02) for x in (0.02, 0.04))
    table, said = exported(capsys, "csv", fine, coarse)
    assert "drops the correlations" in said
    assert "as uncorrelated" in exported(capsys, "pyerrors", fine, coarse)[1]
    assert "the export has zero for them" in exported(capsys, "gvar", table)[1]
    assert "correlat" not in exported(capsys, "gvar", fine, coarse)[1]


def test_unreadable_files_of_a_folder_are_named_and_left_out(tmp_path, capsys):
    whole = chain(tmp_path / "whole.h5").read_bytes()
    expected = as_json(capsys, "summary", tmp_path)
    bad = {
        "cut.h5": whole[: len(whole) // 2],
        "empty.h5": b"",
        "cut.json": b'{"format": "nsptgen reduced", "format_version": 1, "runs": [{',
        "words.csv": b"rank,L,eps,n,value,error\n3,a,b\n",
        "N03.16x16_PCM_ord07_eps1.0000e-02.s1.dat": b"1 2 3\n4 5\n6 7 8\n",
    }
    for name, content in bad.items():
        (tmp_path / name).write_bytes(content)
    done = call(main, capsys, "summary", tmp_path, "--json")
    assert json.loads(done.stdout)["monte_carlo"] == expected["monte_carlo"]
    assert all(name in done.stderr for name in bad) and ": is " not in done.stderr
    assert {call(main, capsys, "summary", tmp_path / name).returncode for name in bad} == {2}


@pytest.mark.parametrize(
    "copied", [copy.copy, copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))]
)
def test_results_can_be_copied_with_their_correlations(tmp_path, copied):
    for eps in (0.02, 0.04):
        run_file(tmp_path / f"{eps}.h5", eps=eps, noise_eps=0.02, observables="two-point")
    for i in (0, 1):
        chain(tmp_path / f"{i}.h5", i)
    study = load(tmp_path)
    for results in (study, extrapolate(study), nsptgen.histories(tmp_path)):
        assert str(copied(results)) == str(results)
        assert [str(copied(each)) for each in results] == list(map(str, results))
    again = extrapolate(map(copied, study))
    assert np.array_equal(again[0].statistical, extrapolate(study)[0].statistical)
    ours, theirs = (joint_covariance(x.means.quantities) for x in (study[-1], copied(study[-1])))
    assert np.array_equal(ours, theirs)


def test_pdf_pages_embed_every_glyph_that_they_show(tmp_path):
    """The page must encode its text for the font type that the file gets when it is closed."""
    study = load(chain(tmp_path / f"{x}.h5", 0, 100, theory={"beta": x}) for x in (1, 2))
    figure, paths = study.plot("energy"), (tmp_path / "pages.pdf", tmp_path / "plain.pdf")
    with pyplot.rc_context({"pdf.compression": 0, "mathtext.fontset": "stix"}):
        with PdfPages(paths[0]) as pages:
            pages.savefig(figure)
        pyplot.Figure.savefig(figure, paths[1])
    pyplot.close(figure)
    ours, plain = (re.findall(rb"\(.*?\) ?\]? ?T[jJ]|/\S+ Do", x.read_bytes()) for x in paths)
    assert ours == plain != []


def test_numbers_in_quotes_are_those_numbers(tmp_path):
    for L in (4, 6):
        run_file(tmp_path / f"{L}.h5", 100, L=L)
    (setup := tmp_path / "cuts.toml").write_text('tau = "50"\n[[exclude]]\nL = "4"\neps = "0.02"\n')
    expected = str(load(tmp_path, min_L=6, tau=50)[0].values)
    for cuts in (
        {"setup": setup},
        {"min_L": "6", "only_N": "3", "only_dim": "2", "tau": ("50", None)},
        {"min_L": 6.0, "only_N": ["3.0"], "tau": np.int64(50)},
    ):
        assert [str(means.values) for means in load(tmp_path, **cuts)] == [expected]


@pytest.mark.parametrize("count", [6, 10, 30, 100])
def test_a_sound_run_is_thermalised_however_seldom_it_is_measured(count):
    """Chance once made a few uncorrelated rows look like a memory of thousands of trajectories."""
    rng, ensemble = np.random.default_rng(0), Ensemble(3, (8, 8), beta=0.3)
    with collected(pass_on=False, group=False) as alarms:
        for i in range(200):
            monitors = {"susceptibility": rng.normal(size=(count, 2))}
            steps, energy = 200 * np.arange(1, count + 1), rng.normal(size=count)
            find_cut(nsptgen.History(f"{i}", ensemble, steps, energy, monitors=monitors))
    assert len(alarms) <= 2


def test_a_short_replica_with_a_wild_scatter_does_no_harm(tmp_path):
    wild = 0.4 + 0.2 * np.random.default_rng(1).normal(size=100)
    paths = [chain(tmp_path / "a.h5"), chain(tmp_path / "b.h5", 1, 100, energy=wild)]
    assert load(paths)[0].energy.error <= 1.001 * load(paths[0])[0].energy.error


def test_a_replica_that_roams_is_not_outweighed_by_a_stuck_one(tmp_path):
    roaming = 0.4 + 0.2 * ar1(np.random.default_rng(1), 0.9, (COUNT,))
    paths = [chain(tmp_path / "a.h5"), chain(tmp_path / "b.h5", 1, energy=roaming)]
    assert load(paths)[0].energy.error > 0.4 * load(paths[1])[0].energy.error
