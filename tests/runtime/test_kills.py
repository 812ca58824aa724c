"""SIGKILL at random moments changes no bit of a run."""

import multiprocessing
import random
import time

import h5py
import pytest
from nsptgen.codegen.build.toolchain import find_toolchain
from nsptgen.codegen.physics.action import from_text
from nsptgen.runtime import job, staged

from tests.helpers import stored, wait_until

KILLS = 50
SWEEPS_PER_ORDER = 50

# The fork server imports this module, so each of its children starts with these cached.
from_text("standard")
find_toolchain()


def run(options, path):
    # The pause lets the kills keep up on any machine. Every batch ends in a write.
    job._BATCH_SECONDS, staged.SWEEPS_PER_ORDER = 0.002, SWEEPS_PER_ORDER
    job.run(
        job.Job.checked(**options, checkpoint_seconds=0), path, report=lambda _: time.sleep(1e-3)
    )


def position(path):
    if not path.exists():
        return 0
    with h5py.File(path) as file:
        return file.attrs["start_sweeps"] + file.attrs["steps"]


@pytest.mark.parametrize(
    "method", [{"order": 12, "engine": "series"}, {"order": 40, "radius": 1.5}], ids=str
)
def test_fifty_kills(tmp_path, monkeypatch, method):
    monkeypatch.setattr(staged, "SWEEPS_PER_ORDER", SWEEPS_PER_ORDER)
    options = {"N": 3, "L": 4, "eps": 0.03, "tau": 120, "init": "staged", **method}
    whole, path = tmp_path / "whole.h5", tmp_path / "killed" / "run.h5"
    job.run(job.Job.checked(**options), whole)
    path.parent.mkdir()
    context, rng = multiprocessing.get_context("forkserver"), random.Random(1)
    context.set_forkserver_preload([__name__])
    seen = set()
    for target in sorted(rng.sample(range(int(0.8 * position(whole))), KILLS)):
        goal = max(target, position(path) + 1)
        process = context.Process(target=run, args=(options, path))
        process.start()
        wait_until(lambda goal=goal: position(path) >= goal)
        time.sleep(rng.uniform(0, 0.01))
        process.kill()
        process.join()
        assert process.exitcode == -9
        with h5py.File(path) as file:
            holder = "circle" if "circle" in file["state"] else "series"
            seen.add(holder if file.attrs["steps"] else "start")
        seen |= {"write"} if list(path.parent.glob("*.part")) else set()
    job.run(job.Job.checked(**options), path)
    for name in ("step", "energy", "unitarity", "numerical_error"):
        assert stored(path, name).tobytes() == stored(whole, name).tobytes()
    assert list(path.parent.iterdir()) == [path]
    assert seen == {"start", "series", "write", *(["circle"] if "radius" in method else [])}
