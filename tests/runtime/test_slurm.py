"""On a real SLURM, which tests/one_node_slurm.py starts."""

import os
import subprocess
import time

import h5py
import numpy as np
import pytest
from nsptgen.runtime.cli import main

from tests.helpers import assert_refused, call, stored, wait_until
from tests.runtime.test_campaign import LARGE, SMALL, words

needs_slurm = pytest.mark.skipif(
    "NSPTGEN_TEST_SLURM" not in os.environ,
    reason="no test SLURM is running: as root, python3 tests/one_node_slurm.py make test",
)


def slurm(*command):
    time.sleep(0.1)
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()


def steps(path):
    if not path.exists():
        return 0
    with h5py.File(path) as file:
        return file.attrs["steps"]


@needs_slurm
def test_the_life_of_a_campaign(tmp_path, capsys, request):
    """One test, as the node is shared: time limit, pre-emption, scancel, and then the same bits."""
    request.addfinalizer(lambda: slurm("scancel", "--partition=normal"))
    folder = tmp_path / "a folder; touch x"
    folder.mkdir()
    out, settings = (
        folder / "out",
        '[slurm]\npartition = "normal"\ntime = "0:30:00"\nmemory = "500M"',
    )

    def submit(tau, *options):
        plan = words(folder, tau=tau, more=f"measure_every = 1000\n{settings}")
        return call(main, capsys, *plan, "--executor", "slurm", *options)

    def progress():
        return np.array([steps(out / name) for name in (SMALL, LARGE)])

    def first_checkpoints(before):
        """The next ones are a minute away, so any steps beyond these were saved on a signal."""
        wait_until(lambda: all(progress() > before))
        time.sleep(0.5)
        return progress()

    def requeued(times, checkpoints):
        wait_until(lambda: slurm("squeue", "-hr", "-pnormal", "-ORestartCnt") == [str(times)] * 2)
        assert all(progress() > checkpoints)
        return first_checkpoints(progress())

    assert "submitted 2 runs" in submit(1e7).stdout
    assert "submitted 0 runs; 2 were in the queue" in submit(1e7).stdout
    assert slurm("squeue", "-hr", "-o%P %l %m") == ["normal", "30:00", "500M"] * 2
    checkpoints = first_checkpoints(0)
    assert "2 running" in call(main, capsys, "status", out).stdout
    numbers = slurm("squeue", "-hr", "-o%i")

    slurm("scancel", "--signal=USR2", *numbers)
    checkpoints = requeued(1, checkpoints)
    slurm("srun", "--partition=urgent", "--cpus-per-task=2", "--mem=10M", "true")
    requeued(2, checkpoints)
    slurm("scancel", *numbers)
    wait_until(lambda: not slurm("squeue", "-h"))

    tau = 0.02 * (int(progress().max()) + 5000)
    assert submit(tau, "--wait").returncode == 0
    call(main, capsys, *words(tmp_path, tau=tau, more="measure_every = 1000"))
    for name in (SMALL, LARGE):
        assert stored(out / name).tobytes() == stored(tmp_path / "out" / name).tobytes()


@needs_slurm
def test_a_refusal_by_slurm_is_passed_on(tmp_path, capsys):
    plan = words(tmp_path, more='[slurm]\npartition = "nowhere"')
    done = call(main, capsys, *plan, "--executor", "slurm")
    assert done.returncode == 2
    assert "Invalid partition" in done.stderr.splitlines()[-1]


def test_without_slurm_it_says_so(tmp_path, capsys, monkeypatch):
    monkeypatch.setenv("PATH", "")
    assert_refused(
        call(main, capsys, *words(tmp_path), "--executor", "slurm"), "sbatch was not found"
    )
