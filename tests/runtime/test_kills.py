"""SIGKILL at random moments changes no bit of a run."""

import multiprocessing
import random
import time

import pytest
from nsptgen.codegen.build.toolchain import find_toolchain
from nsptgen.codegen.physics.action import from_text
from nsptgen.runtime.chains import job, langevin
from nsptgen.runtime.io import runfile

from tests.helpers import stored, wait_until

KILLS = 50
SWEEPS_PER_ORDER = 50

# The fork server imports this module, so each of its children starts with these cached.
from_text("standard")
find_toolchain()


def run(options, path):
    # The pause lets the kills keep up on any machine. Every batch ends in a write.
    job._BATCH_SECONDS, langevin.SWEEPS_PER_ORDER = 0.002, SWEEPS_PER_ORDER
    job.run(
        job.Job.checked(**options, checkpoint_seconds=0), path, report=lambda _: time.sleep(1e-3)
    )


def position(path):
    if not path.exists():
        return 0
    progress = runfile.read(path, runfile.read_header).progress
    return progress.start_sweeps + progress.steps


@pytest.mark.slow
def test_kills_while_checkpoints_are_appended(tmp_path):
    options = {"N": 2, "order": 6, "L": 4, "eps": 0.02, "engine": "series"}
    options |= {"tau": 60, "measure_every": 1}
    whole, path = tmp_path / "whole.h5", tmp_path / "killed" / "run.h5"
    job.run(job.Job.checked(**options), whole)
    path.parent.mkdir()
    context, rng = multiprocessing.get_context("forkserver"), random.Random(2)
    context.set_forkserver_preload([__name__])
    job.run(job.Job.checked(**options | {"tau": 50}), path)
    with_records, expected = 0, stored(whole)
    for _ in range(20):
        goal = position(path) + rng.randint(2, 10)
        process = context.Process(target=run, args=(options, path))
        process.start()
        wait_until(lambda goal=goal: position(path) >= goal)
        time.sleep(rng.uniform(0, 0.01))
        process.kill()
        process.join()
        header, history = runfile.read_run(path)
        assert header.progress.steps == len(history) >= goal
        assert history["energy"].tobytes() == expected[: len(history)].tobytes()
        with_records += len(stored(path)) < len(history)
    job.run(job.Job.checked(**options), path)
    assert stored(path).tobytes() == expected.tobytes()
    assert list(path.parent.iterdir()) == [path]
    assert with_records >= 10


@pytest.mark.slow
@pytest.mark.parametrize(
    "method", [{"order": 12, "engine": "series"}, {"order": 40, "radius": 1.5}], ids=str
)
def test_fifty_kills(tmp_path, monkeypatch, method):
    monkeypatch.setattr(langevin, "SWEEPS_PER_ORDER", SWEEPS_PER_ORDER)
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
        with runfile.opened(path) as file:
            last = file.last_checkpoint
            holder = "circle" if "circle" in last["state"] else "series"
            seen.add(holder if last.attrs["steps"] else "start")
        seen |= {"write"} if list(path.parent.glob("*.part")) else set()
    job.run(job.Job.checked(**options), path)
    for name in ("step", "energy", "unitarity", "numerical_error"):
        assert stored(path, name).tobytes() == stored(whole, name).tobytes()
    assert list(path.parent.iterdir()) == [path]
    assert seen == {"start", "series", "write", *(["circle"] if "radius" in method else [])}
