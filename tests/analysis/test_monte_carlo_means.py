"""Monte Carlo runs in the analysis: their errors, warnings, reduced data and report."""

import json
import shutil

import numpy as np
import pyerrors
import pytest
from nsptgen.analysis.cli import main
from nsptgen.runtime.chains.job import Job
from nsptgen.runtime.io import runfile
from nsptgen.runtime.io.history import Measurements

import nsptgen
from tests.analysis.commands import as_json
from tests.analysis.synthetic import ar1
from tests.helpers import DATA, assert_refused, call

RUN, REDUCED = DATA / "format-3-monte-carlo.h5", DATA / "format-3-reduced.json"
COUNT, XI, SIZE = 4000, 3.0, 32
LEAST = 1 / (1 + (2 * XI * np.sin(np.pi / SIZE)) ** 2)


def write(path, count=COUNT, replica=0, L=SIZE, **columns):
    """A run with tau_int = 4.5, E = 0.4 and, on 32×32, ξ = 3."""
    rng = np.random.default_rng(replica)
    job = Job.checked(N=3, L=L, beta=0.3, trajectories=count, replica=replica)
    usual = {
        "step": np.arange(1, count + 1),
        "energy": 0.4 + 0.01 * ar1(rng, 0.8, (COUNT,))[:count],
        "delta_H": rng.normal(0.08, 0.4, count),
        "accepted": np.ones(count),
        "susceptibility": [1, LEAST] * (1 + 0.2 * ar1(rng, 0.5, (count, 2))),
        "charge": np.full(count, np.nan),
    }
    header = runfile.Header(job.parameters, runfile.Progress(count, 200, count, 1))
    runfile.write(path, header, Measurements(usual | columns), lambda state: None)
    return path


def test_the_error_is_that_of_pyerrors(tmp_path, capsys):
    (found,) = as_json(capsys, "summary", write(tmp_path / "a.h5"), "--tau", "0:")["monte_carlo"]
    energy = pyerrors.Obs([runfile.read_run(tmp_path / "a.h5")[1]["energy"]], ["a"])
    energy.gamma_method()
    assert found["energy"]["value"] == pytest.approx(energy.value, rel=1e-12)
    assert abs(found["energy"]["error"] - energy.dvalue) < 2 * energy.ddvalue
    assert abs(found["energy"]["tau_int"] - 4.5) < 3 * energy.e_dtauint["a"]
    assert [found[k] for k in ("model", "N", "L", "beta", "acceptance")] == [
        "pcm",
        3,
        [32, 32],
        0.3,
        1,
    ]


def test_replicas_scatter_by_their_errors_and_pool(tmp_path):
    runs = [nsptgen.load(write(tmp_path / f"{i}.h5", replica=i))[0] for i in range(30)]
    (pooled,) = nsptgen.load(tmp_path)
    for name, true in {"energy": 0.4, "correlation_length": XI, "exp_minus_delta_H": 1}.items():
        values, errors, _ = np.array([getattr(run, name) for run in runs]).T
        assert np.sqrt(np.mean((values - true) ** 2 / errors**2)) == pytest.approx(
            1, abs=3 / 60**0.5
        )
        value, error, _ = getattr(pooled, name)
        assert error == pytest.approx(np.linalg.norm(errors) / 30, rel=0.01)
        assert abs(value - true) < 3 * error


def test_a_drift_is_cut(tmp_path):
    settled = 0.4 + 0.01 * ar1(np.random.default_rng(1), 0.8, (COUNT,))
    drifting = settled - 0.2 * np.exp(-np.arange(COUNT) / 100)
    (means,) = nsptgen.load(write(tmp_path / "a.h5", energy=drifting))
    assert 400 < means.stretches[0][2] < 2000
    assert abs(means.energy.value - 0.4) < 3 * means.energy.error


@pytest.mark.parametrize(
    ("change", "warning"),
    [
        ({}, None),
        ({"charge": np.random.default_rng(1).integers(-2, 3, COUNT) * 1.0}, None),
        ({"accepted": np.arange(COUNT) % 4 // 3 * 1.0}, "acceptance is only 25%"),
        ({"susceptibility": np.tile([1, 0.2], (COUNT, 1))}, "only 3.1 correlation lengths wide"),
        ({"charge": np.zeros(COUNT)}, "topology is frozen or slow, with 0 changes"),
        ({"charge": np.arange(COUNT) // 1000 + np.arange(COUNT) % 2 * 1.0}, "topology is frozen"),
        ({"delta_H": np.random.default_rng(1).normal(0.5, 0.4, COUNT)}, "should be 1"),
        ({"count": 60}, "errors are rough"),
    ],
)
def test_each_fault_has_its_warning(change, warning, tmp_path, capsys):
    done = call(main, capsys, "summary", write(tmp_path / "a.h5", **change))
    assert done.returncode == 0
    assert warning in done.stderr if warning else not done.stderr


def test_a_constant_history_has_no_error(tmp_path, capsys):
    path = write(tmp_path / "a.h5", energy=np.full(COUNT, 0.4), accepted=np.zeros(COUNT))
    assert as_json(capsys, "summary", path)["monte_carlo"][0]["energy"]["error"] is None


def test_each_run_counts_once_and_reduced_data_lose_nothing(tmp_path, capsys):
    (runs := tmp_path / "runs").mkdir()
    first, _ = (write(runs / f"{i}.h5", replica=i) for i in (0, 1))
    shutil.copy(DATA / "released-series-finished.h5", runs)
    expected, out = as_json(capsys, "summary", runs), tmp_path / "reduced.json"
    for _ in range(2):
        assert call(main, capsys, "export", runs, "--out", out).returncode == 0
    assert (len(expected["runs"]), len(expected["monte_carlo"])) == (1, 1)
    assert all(word in str(nsptgen.load(out)) for word in ("E_n", "exp(−ΔH)"))
    earlier = write(tmp_path / "earlier.h5", count=1000)
    for inputs in ([out], [out, first], [earlier, runs], [earlier, out]):
        assert as_json(capsys, "summary", *inputs) == expected
    assert "the runs behind them are here too" in call(main, capsys, "summary", out, first).stderr
    assert as_json(capsys, "summary", out, "--min-L", 16)["runs"] == []
    assert as_json(capsys, "summary", out, "--max-L", 16)["monte_carlo"] == []


def test_reduced_data_of_version_3_open(capsys):
    (stored,), (run,) = (as_json(capsys, "summary", path)["monte_carlo"] for path in (REDUCED, RUN))
    assert stored["energy"] == pytest.approx(run["energy"])


@pytest.mark.parametrize(
    "change",
    [{"beta": -1}, {"energy": None}, {"acceptance": 7}, {"trajectories": 0}, {"trace": [1]}],
)
def test_damaged_reduced_data_are_refused(change, tmp_path, capsys):
    document = json.loads(REDUCED.read_text())
    document["monte_carlo"][0] |= change
    (tmp_path / "a.json").write_text(json.dumps(document))
    assert_refused(call(main, capsys, "summary", tmp_path / "a.json"), "is damaged")


def test_commands_for_series_say_what_monte_carlo_runs_are(tmp_path, capsys):
    path = write(tmp_path / "a.h5")
    assert_refused(call(main, capsys, "fit", path), "hold no series")
    assert as_json(capsys, "summary", path, DATA / "format-1-series.h5")["monte_carlo"]
    table = DATA / "N3-finite-volume.csv"
    assert as_json(capsys, "fit", table, path) == as_json(capsys, "fit", table)


def test_the_report_shows_them(tmp_path, capsys):
    path = write(tmp_path / "a.h5")
    assert call(main, capsys, "report", path, "--out", tmp_path / "r.html").returncode == 0
    page, (means,) = (tmp_path / "r.html").read_text(), nsptgen.load(path)
    assert f"{means.energy.value:.4f}"[:5] in page
    assert "Histories of the energy" in page
    assert repr(means.energy.value) in (tmp_path / "r-files" / "monte-carlo.csv").read_text()
