"""One lattice on several processes of a real MPI. The run file must have the bits of one."""

import importlib.util
import json
import os
import shutil
import signal
import subprocess
import sys
import time

import h5py
import numpy as np
import psutil
import pytest
from nsptgen.runtime.cli import main
from nsptgen.runtime.io import runfile

from tests.helpers import ROOT, assert_refused, call, finish, flags, wait_until
from tests.runtime.test_contour import STORMY

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(
        not (shutil.which("mpiexec") and importlib.util.find_spec("mpi4py")), reason="needs MPI"
    ),
]

SIGMA = {"N": 3, "order": 8, "eps": 0.03, "tau": 2.1, "measure_every": 7}
GAUGE = {"model": "gauge", "N": 2, "order": 6, "eps": 0.05, "tau": 2.25, "measure_every": 15}
GAUGE |= {"integrator": "lm", "boundary": "twist-srq", "dim": 4}
SCALAR = {"model": "scalar", "order": 6, "eps": 0.03, "tau": 2.1, "measure_every": 7}
MONTE_CARLO = {"trajectories": 12}
CASES = {
    "series": (SIGMA | {"L": "7x5", "engine": "series", "eps": 0.01, "tau": 0.7}, ["two-point"]),
    "contour": (SIGMA | {"L": "5x9", "engine": "contour", "eps": 0.01, "tau": 0.7}, ["slices"]),
    "twisted": (
        SIGMA | {"L": "13x4", "engine": "contour", "eps": 0.01, "tau": 0.7, "boundary": "twist-ts"},
        ["two-point"],
    ),
    "recoveries": (
        STORMY | {"tau": 180.1, "measure_every": 77},
        [],
    ),
    "staged": (
        SIGMA | {"model": "on", "L": "4x6", "init": "staged", "order": 4, "action": "symanzik"},
        [],
    ),
    "vectors": (SIGMA | {"model": "on", "L": "6x7", "integrator": "lm"}, ["slices", "flow=0.5"]),
    "projectors": (SIGMA | {"model": "cpn", "L": "5x4", "engine": "contour"}, ["slices"]),
    "gauge": (GAUGE | {"L": "3x4x2x3", "engine": "series"}, ["polyakov"]),
    "gauge on the contour": (GAUGE | {"L": 4, "engine": "contour"}, ["polyakov", "wilson-loops"]),
    "tiles": (GAUGE | {"L": "14x7x7x7", "engine": "contour", "noise_eps": 0.025}, []),
    "line": (SCALAR | {"L": 11, "dim": 1}, []),
    "accelerated": (MONTE_CARLO | {"N": 3, "L": "5x7", "beta": 0.25}, ["two-point"]),
    "hot": (MONTE_CARLO | {"N": 3, "L": "7x4", "beta": 0.01, "boundary": "twist-ts"}, []),
    "charge": (MONTE_CARLO | {"model": "cpn", "N": 3, "L": "6x7", "beta": 0.7}, ["slices"]),
    "links": (MONTE_CARLO | {"model": "gauge", "N": 2, "L": "4x3x2x4", "beta": 2.5}, []),
    "scalars": (MONTE_CARLO | {"model": "scalar", "L": "4x3x5", "beta": 2}, []),
}
SMALL = CASES["series"][0]
ENDLESS = SMALL | {"tau": 1e4, "checkpoint_seconds": 0.1}
PROGRAM = """
import json, sys
from nsptgen.runtime.cli import main
rank = int(__import__("os").environ.get("PMI_RANK") or __import__("os").environ["PMIX_RANK"])
exec(sys.argv[2])
sys.exit(max(main(words) for words in json.loads(sys.argv[1])))
"""


def words(path, options, observables=()):
    return ["run", *flags(**options, out=path), *(f"--observable={x}" for x in observables)]


def launch(count, *runs, before="", mpi=True):
    """Start some commands, one after the other, in one job. `before` is code for each process."""
    commands = json.dumps([[*run, *["--mpi"] * mpi] for run in runs])
    open_mpi = {"OMPI_MCA_rmaps_base_oversubscribe": "1", "OMPI_ALLOW_RUN_AS_ROOT": "1"}
    return subprocess.Popen(
        ["mpiexec", "-n", str(count), sys.executable, "-c", PROGRAM, commands, before],
        cwd=ROOT,
        env=os.environ | open_mpi | {"OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1"},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )


def content(path):
    """Return every dataset and attribute of a run file, except for its timing."""
    with h5py.File(path) as file:
        found = {**file.attrs, **{f"state.{k}": x for k, x in file["state"].attrs.items()}}
        for group in (file, file["state"]):
            found |= {x.name: x[()] for x in group.values() if isinstance(x, h5py.Dataset)}
    return found | {"seconds": 0}


def assert_same(path, other):
    np.testing.assert_equal(content(path), content(other))


def shortened(options, share):
    key = "tau" if "tau" in options else "trajectories"
    return options | {key: type(options[key])(options[key] * share)}


def steps(path):
    return runfile.read(path, runfile.read_header).progress.steps if path.exists() else 0


def workers(job):
    found = psutil.Process(job.pid).children(recursive=True)
    return sorted((x for x in found if x.cmdline()[0] == sys.executable), key=lambda x: x.pid)


@pytest.mark.parametrize("case", CASES)
def test_a_run_that_moves_between_processes_has_the_bits_of_one(case, tmp_path, capsys):
    """It begins on two processes with two threads each, and goes on with three, four and one."""
    options, observables = CASES[case]
    alone, shared = tmp_path / "alone.h5", tmp_path / "shared.h5"
    assert call(main, capsys, *words(alone, options, observables)).returncode == 0
    for count, share, threads in ((2, 0.3, 2), (3, 0.55, 1), (4, 0.8, 1)):
        part = shortened(options, share) | {"threads": threads}
        done = finish(launch(count, words(shared, part, observables)))
        assert done.returncode == 0, done.stderr
        assert done.stdout.count("complete") == 1
    assert call(main, capsys, *words(shared, options, observables)).returncode == 0
    assert_same(shared, alone)
    if case == "recoveries":
        assert content(shared)["recoveries"] > 2


def test_one_process_with_mpi_has_the_same_bits(tmp_path, capsys):
    call(main, capsys, *words(tmp_path / "alone.h5", SMALL))
    assert finish(launch(1, words(tmp_path / "one.h5", SMALL))).returncode == 0
    assert_same(tmp_path / "one.h5", tmp_path / "alone.h5")


@pytest.mark.parametrize("victim", [0, 1])
@pytest.mark.parametrize("sent", [signal.SIGKILL, signal.SIGTERM], ids=lambda x: x.name)
def test_a_signal_to_one_process_ends_all_and_the_run_resumes(victim, sent, tmp_path, capsys):
    path, job = tmp_path / "run.h5", launch(2, words(tmp_path / "run.h5", ENDLESS))
    try:
        wait_until(lambda: steps(path) > 20, 60)
        processes, saved = workers(job), steps(path)
        processes[victim].send_signal(sent)
    finally:
        began, done = time.monotonic(), finish(job, 60)
    assert not psutil.wait_procs(processes, timeout=10)[1]
    assert time.monotonic() - began < 20
    assert done.returncode != 0
    assert done.stderr.count("stopped and saved") == (sent == signal.SIGTERM)
    assert steps(path) >= saved
    further = ENDLESS | {"tau": (steps(path) + 30) * ENDLESS["eps"]}
    for each in (path, tmp_path / "alone.h5"):
        assert call(main, capsys, *words(each, further)).returncode == 0
    assert_same(path, tmp_path / "alone.h5")


def test_sigterm_to_the_launcher_saves_first(tmp_path):
    path = tmp_path / "run.h5"
    job = launch(2, words(path, ENDLESS | {"checkpoint_seconds": 1000}))
    try:
        wait_until(path.exists, 60)
        time.sleep(1)
        job.terminate()
    finally:
        done = finish(job, 60)
    assert "stopped and saved" in done.stderr
    assert steps(path) > 0


def failing(rank, method, error):
    """Return code with which a method of the halo or the engine fails on one process, later on."""
    return f"""
from nsptgen.runtime.engines.series import SeriesEngine
from nsptgen.runtime.engines.halo import Halo
import itertools
calls, usual = itertools.count(), {method}
def failing(*arguments):
    if rank == {rank} and next(calls) == 3:
        raise {error}
    return usual(*arguments)
{method} = failing
"""


FULL_DISK = """
import os
def full(*arguments):
    raise OSError(28, os.strerror(28))
os.pwrite = full
"""


@pytest.mark.parametrize(
    ("count", "changes", "before", "cause"),
    [
        (2, {"eps": 5}, "", "eps = 5 is unstable"),
        (2, {"eps": "five"}, "", "invalid float value"),
        (3, {"L": 2}, "", "3 processes cannot share the lattice 2x2"),
        (2, {}, "sys.modules['mpi4py'] = None", "pip install mpi4py"),
        (3, {}, FULL_DISK, "No space left on device"),
        (3, {}, failing(2, "SeriesEngine.advance", "MemoryError()"), "process 2: MemoryError"),
        (2, {}, failing(0, "SeriesEngine.advance", "OSError('a fault')"), "a fault"),
        (2, {}, failing(1, "Halo._places", "OSError('a fault')"), "process 1: a fault"),
    ],
    ids=["input", "flag", "too many", "no mpi4py", "disk", "another", "the first", "in a kernel"],
)
def test_an_error_gives_one_message_and_no_hang(count, changes, before, cause, tmp_path):
    done = finish(launch(count, words(tmp_path / "run.h5", SMALL | changes), before=before), 120)
    assert done.returncode == 2
    (message,) = (line for line in done.stderr.splitlines() if line.startswith("error:"))
    assert cause in message
    assert "Traceback" not in done.stderr
    assert {path.name for path in tmp_path.iterdir()} <= {"run.h5"}


def test_copies_without_the_flag_are_refused(tmp_path):
    job = launch(2, words(tmp_path / "run.h5", ENDLESS), mpi=False)
    try:
        refusal = next(line for line in job.stderr if line.startswith("error:"))
    finally:
        job.terminate()
        finish(job, 60)
    assert "another process is writing" in refusal


def test_a_launcher_that_does_not_connect_the_processes_is_named(tmp_path):
    done = subprocess.run(
        [sys.executable, "-m", "nsptgen", *words(tmp_path / "run.h5", SMALL), "--mpi"],
        env=os.environ | {"SLURM_STEP_NUM_TASKS": "4"},
        capture_output=True,
        text=True,
    )
    assert_refused(done, "4 processes were started, but MPI does not connect them")
