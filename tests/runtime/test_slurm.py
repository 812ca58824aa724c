"""On a real SLURM, which tests/one_node_slurm.py starts."""

import fcntl
import os
import resource
import subprocess
import time
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from nsptgen.runtime.cli import main
from nsptgen.runtime.io import runfile

from tests import one_node_slurm
from tests.helpers import assert_refused, call, command, stored, wait_until
from tests.runtime.test_campaign import LARGE, SMALL, words

needs_slurm = pytest.mark.skipif(
    "NSPTGEN_TEST_SLURM" not in os.environ,
    reason="no test SLURM is running: as root, python3 tests/one_node_slurm.py make test-slow",
)


def slurm(*command):
    time.sleep(0.1)
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()


@pytest.fixture
def node():
    """The one node, for one test at a time."""
    with Path(os.environ["NSPTGEN_TEST_SLURM"]).open() as turn:
        fcntl.flock(turn, fcntl.LOCK_EX)
        yield
        slurm("scancel", "--partition=normal")
        slurm("scontrol", "update", "PartitionName=normal", "State=UP")
        wait_until(lambda: not slurm("squeue", "-h"))


def steps(path):
    return runfile.read(path, runfile.read_header).progress.steps if path.exists() else 0


@pytest.mark.slow
@needs_slurm
@pytest.mark.usefixtures("node")
def test_a_monte_carlo_run_has_the_same_bits_as_here(tmp_path, capsys):
    plan = tmp_path / "plan.toml"
    plan.write_text("[[runs]]\nN = 2\nL = 6\ndim = 1\nbeta = 0.3\ntrajectories = 40\n")
    for out, options in {"there": ("--executor", "slurm", "--wait"), "here": ()}.items():
        done = call(main, capsys, "campaign", plan, "--out", tmp_path / out, *options)
        assert done.returncode == 0, done.stderr
    there, here = (stored(tmp_path / out / "N2-L6-beta0.3.h5") for out in ("there", "here"))
    assert (len(there), there.tolist()) == (40, here.tolist())


@pytest.mark.slow
@needs_slurm
@pytest.mark.usefixtures("node")
@pytest.mark.parametrize(("partition", "threads"), [("normal", 1), ("whole", 1), ("whole", 2)])
def test_a_job_starts_its_run_once(tmp_path, capsys, partition, threads):
    """Without a count of tasks, srun fills the hyperthreads, or all of an exclusive node."""
    more = f"threads = {threads}\n[slurm]\npartition = '{partition}'\n"
    done = call(main, capsys, *words(tmp_path, more=more), "--executor", "slurm", "--wait")
    logs = (tmp_path / "out" / "slurm").glob("*_log.out")
    assert [log.read_text().count("Starting with JobEnvironment") for log in logs] == [1, 1]
    assert done.returncode == 0


@pytest.mark.slow
@needs_slurm
@pytest.mark.usefixtures("node")
def test_a_run_on_two_processes_is_requeued_and_has_the_same_bits_as_here(tmp_path, capsys):
    pytest.importorskip("mpi4py")
    plan, name = tmp_path / "plan.toml", "N3-order8-L7x5-eps0.01.h5"
    path, logs = tmp_path / "there" / name, tmp_path / "there" / "slurm"

    def campaign(tau, out, *options):
        run = f"N = 3\norder = 8\nL = '7x5'\neps = 0.01\ntau = {tau}\nprocesses = 2"
        plan.write_text(f"[[runs]]\n{run}\ncheckpoint_seconds = 0.2\n")
        # A process that has loaded MPI without starting it could not start it later.
        done = command("runtime", "campaign", plan, "--out", tmp_path / out, *options)
        assert done.returncode == 0, done.stderr

    campaign(1e5, "there", "--executor", "slurm")
    wait_until(lambda: steps(path) > 0, 90)
    (job,) = slurm("squeue", "-h", "-o%i")
    assert "NumTasks=2" in slurm("scontrol", "show", "job", job)
    slurm("scancel", "--signal=USR2", job)
    wait_until(lambda: slurm("squeue", "-h", "-o%T") == ["PENDING"], 90)
    assert f"{name}: stopped" in (logs / f"{job}_0_log.out").read_text()
    slurm("scancel", job)
    wait_until(lambda: not slurm("squeue", "-h"), 90)
    tau = (steps(path) + 200) / 100
    campaign(tau, "there", "--executor", "slurm", "--wait")
    campaign(tau, "here")
    assert np.array_equal(stored(path), stored(tmp_path / "here" / name))


@pytest.mark.slow
@needs_slurm
@pytest.mark.usefixtures("node")
def test_a_plan_larger_than_the_queue_gets_done(tmp_path, capsys):
    """MaxJobCount is the one such limit that needs no accounting database."""
    plan = [*words(tmp_path, [4], more="replicas = 6\n"), "--executor", "slurm"]
    with one_node_slurm.running(MaxJobCount=5, MinJobAge=2):
        slurm("scontrol", "update", "PartitionName=normal", "State=DOWN")
        done = call(main, capsys, *plan)
        queued = len(slurm("squeue", "-hr", "-o%i"))
        assert 4 <= queued <= 5
        assert f"submitted {queued} runs" in done.stdout
        assert f"{6 - queued} runs wait for room in the queue (MaxJobCount)" in done.stdout
        slurm("scontrol", "update", "PartitionName=normal", "State=UP")
        assert "6 runs: 6 done" in call(main, capsys, *plan, "--wait").stdout
    assert len(list((tmp_path / "out" / "slurm").glob("*_log.out"))) == 6


@pytest.mark.slow
@needs_slurm
@pytest.mark.usefixtures("node")
def test_the_life_of_a_campaign(tmp_path, capsys):
    """Time limit, pre-emption, scancel, and then the same bits."""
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
    slurm("srun", "--partition=urgent", "--ntasks=1", "--cpus-per-task=4", "--mem=10M", "true")
    requeued(2, checkpoints)
    slurm("scancel", *numbers)
    wait_until(lambda: not slurm("squeue", "-h"))
    assert call(main, capsys, "status", out).stdout.count("ended as CANCELLED") == 2

    tau = 0.02 * (int(progress().max()) + 5000)
    assert submit(tau, "--wait").returncode == 0
    call(main, capsys, *words(tmp_path, tau=tau, more="measure_every = 1000"))
    for name in (SMALL, LARGE):
        assert stored(out / name).tobytes() == stored(tmp_path / "out" / name).tobytes()


@pytest.mark.slow
@needs_slurm
@pytest.mark.usefixtures("node")
def test_a_long_plan_is_split_and_its_cancelled_jobs_fail(tmp_path, capsys):
    slurm("scontrol", "update", "PartitionName=normal", "State=DOWN")
    plan = [*words(tmp_path, [4], more="replicas = 7\n"), "--executor", "slurm"]
    assert "submitted 7 runs" in call(main, capsys, *plan).stdout
    assert sorted(Counter(slurm("squeue", "-hr", "-o%j")).values()) == [1, 3, 3]
    slurm("scancel", next(job for job in slurm("squeue", "-hr", "-o%i") if job.endswith("_1")))
    assert "1 failed, 6 queued" in call(main, capsys, "status", tmp_path / "out").stdout
    assert "submitted 1 runs" in call(main, capsys, *plan).stdout
    slurm("scancel", "--partition=normal")
    shown = call(main, capsys, "status", tmp_path / "out").stdout
    assert "7 runs: 7 failed" in shown
    assert shown.count("it was cancelled") == 7


@pytest.mark.slow
@needs_slurm
@pytest.mark.usefixtures("node")
def test_the_callers_variables_and_limits_stay_behind(tmp_path):
    """As from inside an allocation, on a node with less memory than the run needs."""
    variables = {
        **{"SBATCH_PARTITION": "nowhere", "SBATCH_ARRAY_INX": "7", "SBATCH_EXPORT": "NONE"},
        **{"SLURM_JOB_ID": "999", "SLURM_NTASKS": "64", "SLURM_MEM_PER_CPU": "9999"},
        **{"SLURM_ARRAY_JOB_ID": "998", "SLURM_ARRAY_TASK_ID": "5", "SRUN_CPUS_PER_TASK": "64"},
        **{"SQUEUE_STATES": "PD", "SQUEUE_USERS": "nobody", "SLURM_TIME_FORMAT": "relative"},
    }
    plan = words(tmp_path, [1100], tau=0.02, more="measure_every = 1\n[slurm]\nmemory = '2000M'\n")

    def limit():
        resource.setrlimit(resource.RLIMIT_AS, (1500 * 10**6, resource.RLIM_INFINITY))

    done = command("runtime", *plan, preexec_fn=limit)
    assert_refused(done, "the machine has 1,500 MB")
    done = command("runtime", *plan, "--executor=slurm", "--wait", preexec_fn=limit, **variables)
    assert "1 runs: 1 done" in done.stdout
    assert "SBATCH_PARTITION is ignored" in done.stderr


@pytest.mark.slow
@needs_slurm
@pytest.mark.usefixtures("node")
def test_a_job_that_is_killed_for_its_memory_fails(tmp_path, capsys):
    plan = words(tmp_path, [4], tau=2e5, more="measure_every = 1000\n[slurm]\nmemory = '20M'\n")
    done = call(main, capsys, *plan, "--executor", "slurm", "--wait")
    assert done.returncode == 1
    assert "ended as OUT_OF_MEMORY" in done.stdout


@pytest.mark.slow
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
