import shutil

import pytest
from nsptgen.runtime.chains import job


@pytest.fixture(scope="session")
def runs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("runs")
    for L in (4, 6, 8):
        for eps in (0.02, 0.03):
            task = job.Job.checked(N=2, order=6, L=L, eps=eps, tau=200, measure_every=10)
            job.run(task, folder / f"L{L}-{eps}.h5")
    return folder


@pytest.fixture(scope="session")
def _small_runs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("small")
    changes = {
        "a": {},
        "b": {"replica": 1},
        "c": {"replica": 2},
        "early": {"tau": 10},
        "long": {"tau": 400, "measure_every": 200},
        "sparse": {"tau": 44, "measure_every": 100},
        "cold": {"init": "cold"},
        "staged": {"init": "staged"},
    }
    usual = {"N": 2, "order": 6, "L": 4, "eps": 0.02, "tau": 40, "measure_every": 10}
    for name, change in changes.items():
        job.run(job.Job.checked(**usual | change), folder / f"{name}.h5")
    return folder


@pytest.fixture
def here(_small_runs, tmp_path, monkeypatch):
    """Work in a folder of small runs. a, b and c are independent, and the rest share a's noise."""
    shutil.copytree(_small_runs, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    return tmp_path
