"""What 30be13a stored opens, is analysed, and goes on as it did there. See tests/data/README.md.

These tests use the public interface and the documented datasets only.
"""

import csv
import json
import re
import shutil
import sys
from unittest import mock

import numpy as np
import pytest

import nsptgen
from tests.helpers import DATA, call, flags, slow, stored

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

RELEASED = DATA / "30be13a"
CONTINUED = json.loads((RELEASED / "continued.json").read_text())
"""The last rows of each dataset once 30be13a had finished the plan, by run file."""
OWN_KERNELS = ("-on-", "-cpn", "N3-L3x3", "N2-L6-beta0.3")
RUNS = [slow(name) if any(x in name for x in OWN_KERNELS) else name for name in CONTINUED]


def is_monte_carlo(name):
    return "beta" in name


def tool(capsys, *words):
    def main(arguments):
        with mock.patch.object(sys, "argv", ["nsptgen", *arguments]):
            return nsptgen.main()

    done = call(main, capsys, *words)
    assert done.returncode == 0, done.stderr
    return done.stdout


def round_off(path, rows):
    """Return the size of an order that vanishes. The contour divides order n by its radius^n."""
    circle = re.search(r"radius_([\d.]+)", path.name)
    if not circle or rows.ndim == 1:
        return 1e-11
    return 8 * np.finfo(float).eps / float(circle[1]) ** np.arange(rows.shape[-1])


def assert_goes_on_as_released(path):
    """Another CPU rounds otherwise. Other noise would change the first digit of each order."""
    for column, rows in CONTINUED[path.name].items():
        expected = np.array(rows)
        found = stored(path, column)[-len(expected) :]
        tolerance = 1e-7 * abs(np.nan_to_num(expected)).max(axis=0) + round_off(path, expected)
        assert found.shape == expected.shape, column
        assert np.isclose(found, expected, rtol=0, atol=tolerance, equal_nan=True).all(), column


@pytest.fixture
def runs(tmp_path):
    return shutil.copytree(RELEASED / "runs", tmp_path / "runs")


@pytest.mark.parametrize("name", RUNS)
def test_a_run_goes_on_in_python(runs, name):
    path, last = runs / name, CONTINUED[name]["step"][-1]
    before = stored(path)
    if is_monte_carlo(name):
        run = nsptgen.MonteCarlo.load(path)
        run.run(last - run.steps, progress=False)
    else:
        run = nsptgen.Simulation.load(path)
        eps = float(name.removesuffix(".h5").split("-")[3].removeprefix("eps"))
        run.run(tau=(last - run.steps) * eps, progress=False)
    run.save(path)
    assert_goes_on_as_released(path)
    assert stored(path)[: len(before)].tolist() == before.tolist()


SERIES = {"N": 2, "order": 6, "seed": 5, "eps": 0.02, "tau": 2.4, "measure_every": 8}
COMMANDS = {
    "N2-order6-L4x3-eps0.02.h5": SERIES | {"L": "4x3"},
    "N2-order6-L4x3-eps0.02-euler.h5": SERIES | {"L": "4x3", "integrator": "euler"},
    # The file keeps its engine and its circle, which the command leaves open.
    "N2-order6-L4x4-eps0.02-lm-engine_contour-radius_0.306-points_16.h5": SERIES
    | {"L": 4, "integrator": "lm"},
    "N2-order6-L4x4-eps0.04-lm-noise0.02.h5": SERIES
    | {"L": 4, "integrator": "lm", "eps": 0.04, "noise_eps": 0.02, "measure_every": 4},
    "N2-order6-L3x3-eps0.025.h5": SERIES | {"L": 3, "eps": 0.025, "tau": 1, "init": "staged"},
    "N2-L6-beta0.4.h5": {"N": 2, "dim": 1, "L": 6, "seed": 5, "beta": 0.4}
    | {"trajectories": 6, "measure_every": 2},
}


@pytest.mark.parametrize("name", COMMANDS)
def test_the_run_command_goes_on(runs, name, capsys):
    tool(capsys, "run", *flags(**COMMANDS[name]), "--out", runs / name)
    assert_goes_on_as_released(runs / name)


def test_status_reads_the_folder(runs, capsys):
    listed = tool(capsys, "status", runs)
    assert f"{len(CONTINUED)} runs: {len(CONTINUED)} stopped" in listed


@pytest.mark.slow
def test_the_campaign_goes_on_in_the_same_files(runs, capsys):
    tool(capsys, "campaign", RELEASED / "plan.toml", "--out", runs, "--cores", 1)
    assert sorted(path.name for path in runs.glob("*.h5")) == sorted(CONTINUED)
    for name in CONTINUED:
        assert_goes_on_as_released(runs / name)
        assert stored(runs / name).shape[0] > stored(RELEASED / "runs" / name).shape[0]
    assert f"{len(CONTINUED)} done" in tool(capsys, "status", runs)


@pytest.mark.parametrize("name", [n for n in CONTINUED if len(stored(RELEASED / "runs" / n))])
def test_a_stopped_run_is_analysed(name):
    path = RELEASED / "runs" / name
    (means,) = nsptgen.load(path, tau="0:")
    energy = stored(path)
    if is_monte_carlo(name):
        assert means.trajectories == 40  # Plain HDF5 does not see those that were appended.
        assert abs(means.energy.value - energy.mean()) < means.energy.error < energy.std()
    else:
        (history,) = nsptgen.histories(path, tau="0:")
        assert history.energy[: len(energy)].tolist() == energy.tolist()
        assert history.step[-1] == CONTINUED[name]["step"][0]
        assert abs(means.values[0] - energy[:, 2].mean()) < 2 * energy[:, 2].std()
        assert np.all(means.errors > 0)


@pytest.mark.parametrize("version", [1, 2, 3])
def test_reduced_data_open_whole(version, capsys):
    path = RELEASED / f"reduced-{version}.json"
    raw, study = json.loads(path.read_text()), nsptgen.load(path)
    assert raw["format_version"] == version
    assert len(study) == len(raw["runs"]) + len(raw.get("monte_carlo", []))

    def the_means(run, *keys):
        (means,) = [m for m in study if all(getattr(m.ensemble, k, None) == run[k] for k in keys)]
        return means

    for run in raw["runs"]:
        means = the_means(run, "N", "eps", "integrator")
        assert means.values.tolist() == run["values"]
        assert means.covariance == pytest.approx(np.array(run["covariance"]), rel=1e-12)
        for observable in run.get("observables", []):
            assert means.observables[observable["name"]].values.tolist() == observable["values"]
    for run in raw.get("monte_carlo", []):
        means = the_means(run, "N", "beta", "model")
        found = {"energy": means.energy, **means.observables}
        for name, expected in {"energy": run["energy"], **run["observables"]}.items():
            pair = [found[name].value, found[name].error]
            assert pair == pytest.approx([expected["value"], expected["error"]], rel=1e-12)
    assert json.loads(tool(capsys, "summary", path, "--json"))


def test_an_exported_table_opens_whole():
    lines = (RELEASED / "table.csv").read_text().splitlines()
    rows = list(csv.DictReader(line for line in lines if not line.startswith("#")))
    study = nsptgen.load(RELEASED / "table.csv")
    found = {(m.ensemble.N, m.ensemble.eps, m.ensemble.integrator): m for m in study}
    assert len(found) == 5
    for row in rows:
        means, n = found[int(row["rank"]), float(row["eps"]), row["integrator"]], int(row["n"])
        if n:
            series = means.observables[row["observable"]] if row["observable"] else means
            pair = [series.values[n - 1], series.errors[n - 1]]
            assert pair == pytest.approx([float(row["value"]), float(row["error"])], rel=1e-12)


@pytest.mark.parametrize("name", ["format-4-table.csv", "format-4-reduced.json"])
def test_monte_carlo_means_of_version_4_are_those_of_their_run(name):
    (found,), (run,) = (nsptgen.load(DATA / x) for x in (name, "format-3-monte-carlo.h5"))
    assert found.ensemble == run.ensemble
    assert found.energy[:2] == pytest.approx(run.energy[:2], rel=1e-12)
    assert found.correlation_length[:2] == pytest.approx(run.correlation_length[:2], rel=1e-12)
