"""`load` and `histories` on simulations, the cuts on N and L, and the included study."""

import warnings
from pathlib import Path

import numpy as np
import pytest
from nsptgen.analysis.cli import main
from nsptgen.analysis.statistics.means import combine

import nsptgen
from tests.analysis.commands import as_json, summary
from tests.helpers import ROOT, call

pytestmark = pytest.mark.filterwarnings("ignore::nsptgen.AnalysisWarning")


def simulation(tau=40, **changes):
    """By default, the run a.h5 of the fixture `here`."""
    sim = nsptgen.Simulation(**{"N": 2, "order": 6, "L": 4, "eps": 0.02} | changes)
    sim.run(tau, measure_every=10, progress=False)
    return sim


def assert_same(ours, theirs):
    for a, b in zip(ours, theirs, strict=True):
        assert (a.ensemble, a.measurements, a.windows) == (b.ensemble, b.measurements, b.windows)
        np.testing.assert_array_equal(a.values, b.values)
        np.testing.assert_array_equal(a.covariance, b.covariance)


def test_simulations_give_the_numbers_of_their_files(here):
    a, b = simulation(), simulation(replica=1)
    before = set(here.iterdir())
    assert_same(nsptgen.load(a), nsptgen.load("a.h5"))
    assert_same(nsptgen.load(a, tau="5:30"), nsptgen.load("a.h5", tau="5:30"))
    assert_same(nsptgen.load([Path("c.h5"), [a]], b), nsptgen.load("c.h5", "a.h5", "b.h5"))
    assert set(here.iterdir()) == before


def test_a_simulation_counts_once_beside_itself_its_file_and_its_export(here, capsys):
    a = simulation()
    assert call(main, capsys, "export", "early.h5", "--out", "early.json").returncode == 0
    for again in (a, simulation(), "a.h5", "early.h5", "early.json"):
        assert nsptgen.load(a, again, tau="0:")[0].measurements == 200


def test_a_history_is_what_load_averages_and_stays_as_it_was(here):
    (history,) = nsptgen.histories(sim := simulation(), "early.h5")
    (means,) = nsptgen.load(sim)
    sim.run(4, progress=False)
    assert history.step.tolist() == list(range(10, 2001, 10)) and history.cut > 0
    assert (combine([history])[0].values == means.values).all()


def test_what_cannot_be_loaded_is_named():
    with pytest.raises(ValueError, match=r"no measurements yet: call its run\("):
        nsptgen.load(nsptgen.Simulation(2, 6, 4, 0.02))
    with pytest.raises(TypeError, match="a Simulation, a path or a list of them, not 3"):
        nsptgen.load([3])
    with pytest.raises(ValueError, match="means, not histories"):
        nsptgen.histories("example:twisted")
    with pytest.raises(ValueError, match="use example:n3, example:ranks"):
        nsptgen.load("example:n4")


@pytest.mark.parametrize(
    ("cuts", "wanted"),
    [
        ({"min_L": 20}, lambda e: e.L[0] >= 20),
        ({"min_L": 8, "max_L": 10}, lambda e: e.L[0] in (8, 10)),
        ({"only_N": np.array([3, 12])}, lambda e: e.N in (3, 12)),
        ({"min_L": {"periodic": 12}}, lambda e: e.L[0] >= 12 or e.boundary != "periodic"),
    ],
)
def test_cuts_on_size_and_rank(cuts, wanted):
    whole = nsptgen.load(ROOT / f"examples/paper/data/{n}.json" for n in ("ranks", "twisted"))
    found = nsptgen.load("example:ranks", "example:twisted", **cuts)
    assert_same(found, [means for means in whole if wanted(means.ensemble)])


def test_the_flags_cut_runs_without_a_warning(runs, capsys):
    warnings.simplefilter("default", nsptgen.AnalysisWarning)  # The module's mark beats a test's.
    found, said = summary(capsys, runs, "--min-L", "periodic=6", "--max-L", 6, "--only-N", 2)
    assert [run["L"] for run in found] == [[6, 6]] * 2 and not said
    assert "no run has N = 7" in summary(capsys, runs, "--only-N", "2,7")[1]


@pytest.mark.parametrize(
    ("flag", "value", "cause"),
    [
        ("--min-L", "100", "leave no run: there are N=2 L=4x4, N=2 L=6x6"),
        ("--min-L", "big", "min-L"),
        ("--max-L", "open=4", "boundary"),
        ("--only-N", "2.5", "only-N"),
    ],
)
def test_bad_cuts(runs, capsys, flag, value, cause):
    done = call(main, capsys, "summary", runs, flag, value)
    assert done.returncode == 2 and cause in done.stderr and done.stderr.count("\n") == 1


def test_one_command_gives_the_headline_of_the_results(capsys):
    words = ["fit", "example:n3", "example:ranks", "--min-L", "12", "--only-N", "3,4,5,6"]
    last = as_json(capsys, *words)["over_ranks"][0]["ratios"][-1]["constant"]
    value, error = (16 * np.pi * last[key] for key in ("value", "error"))
    assert f"{value:.4f}({1e4 * error:.0f})" in (ROOT / "docs" / "results.md").read_text()
