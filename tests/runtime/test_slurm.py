"""On a real SLURM, which tests/one_node_slurm.py starts."""

import os
import subprocess
import time

import h5py
import pytest

from runtime.cli import main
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
    with h5py.File(path) as file:
        return file.attrs["steps"]


@needs_slurm
def test_the_life_of_a_campaign(tmp_path, capsys):
    """One test, as the node is shared: time limit, pre-emption, scancel, and then the same bits."""
    folder = tmp_path / "a folder; touch x"
    folder.mkdir()
    out, settings = (
        folder / "out",
        '[slurm]\npartition = "normal"\ntime = "0:30:00"\nmemory = "500M"',
    )

    def submit(tau, *options):
        plan = words(folder, tau=tau, more=f"measure_every = 1000\n{settings}")
        return call(main, capsys, *plan, "--executor", "slurm", *options)

    def both_run():
        wait_until(lambda: len(list(out.glob(".*.lock"))) == 2 and len(list(out.glob("*.h5"))) == 2)
        time.sleep(0.5)

    def restarted(times):
        wait_until(lambda: slurm("squeue", "-hr", "-pnormal", "-ORestartCnt") == [str(times)] * 2)
        wait_until(lambda: slurm("squeue", "-hr", "-pnormal", "-o%T") == ["RUNNING"] * 2)
        both_run()

    assert "submitted 2 runs" in submit(1e7).stdout
    assert "submitted 0 runs; 2 were in the queue" in submit(1e7).stdout
    assert slurm("squeue", "-hr", "-o%P %l %m") == ["normal", "30:00", "500M"] * 2
    both_run()
    assert "2 running" in call(main, capsys, "status", out).stdout
    numbers = slurm("squeue", "-hr", "-o%i")

    slurm("scancel", "--signal=USR2", *numbers)
    restarted(1)
    saved = steps(out / LARGE)
    assert saved > 0
    slurm("srun", "--partition=urgent", "--cpus-per-task=2", "--mem=10M", "true")
    restarted(2)
    assert steps(out / LARGE) > saved
    slurm("scancel", *numbers)
    wait_until(lambda: not slurm("squeue", "-h"))

    tau = 0.02 * (max(steps(out / name) for name in (SMALL, LARGE)) + 5000)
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
