"""Checkpoints cost bytes in proportion to the run, and every reader finds the last one."""

import os
import shutil
from types import SimpleNamespace

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from nsptgen.analysis.read.runs import read_run
from nsptgen.runtime import Simulation
from nsptgen.runtime.chains import job
from nsptgen.runtime.io import files, runfile
from nsptgen.runtime.io.checkpoints import CheckpointWriter
from nsptgen.runtime.io.history import Measurements

from tests.helpers import DATA, stored

COLUMNS = ("energy", "unitarity", "numerical_error")
BASE = {"N": 2, "order": 6, "L": "4x3", "eps": 0.02, "engine": "series"}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.h5"


def measure(simulation, count):
    for _ in range(count):
        simulation.step()
        simulation.measure()


def with_records(path):
    """A simulation whose file holds 400 rows as HDF5 and two records, and the file's sizes."""
    simulation, sizes = Simulation(**BASE), []
    for count in (400, 10, 10):
        measure(simulation, count)
        simulation.checkpoint(path)
        sizes.append(path.stat().st_size)
    assert len(stored(path)) == 400
    return simulation, sizes


def finish(path, steps=450):
    assert job.run(job.Job.checked(**BASE, tau=steps * BASE["eps"], measure_every=1), path)
    return stored(path)


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    return finish(tmp_path_factory.mktemp("unbroken") / "run.h5")


@pytest.fixture
def written(monkeypatch):
    """The size of each write."""
    sizes, pwrite = [], os.pwrite

    def counting(*arguments):
        sizes.append(pwrite(*arguments))
        return sizes[-1]

    monkeypatch.setattr(os, "pwrite", counting)
    return sizes


@pytest.fixture
def tick(monkeypatch):
    """Give a run a clock of its own, which goes on by so many seconds at each call of this."""
    clock = [0.0]

    def tick(seconds):
        clock[0] += seconds
        return clock[0]

    monkeypatch.setattr(job, "time", SimpleNamespace(monotonic=lambda: tick(1e-6)))
    return tick


@pytest.mark.parametrize(
    ("asked", "writing", "apart"), [(None, 0, 60), (None, 4, 200), (100, 4, 100)]
)
def test_slow_checkpoints_lie_further_apart_unless_a_user_chose(
    path, tick, monkeypatch, asked, writing, apart
):
    steps, write = [], CheckpointWriter.write

    def slowly(self, header, *rest, **more):
        tick(writing)
        steps.append(header.progress.steps)
        write(self, header, *rest, **more)

    monkeypatch.setattr(CheckpointWriter, "write", slowly)
    task = job.Job.checked(**BASE, tau=14, measure_every=1, checkpoint_seconds=asked)
    job.run(task, path, report=lambda _: tick(1))
    assert np.diff(steps)[1:3] == pytest.approx(apart, abs=1)


def test_a_run_four_times_as_long_writes_four_times_the_bytes(tmp_path, written, tick):
    totals = []
    for tau in (40, 160):
        task = job.Job.checked(**BASE, tau=tau, measure_every=1, checkpoint_seconds=100)
        written.clear()
        job.run(task, path := tmp_path / f"{tau}.h5", report=lambda _: tick(1))
        totals.append(sum(written))
        assert len(stored(path)) == task.steps
    assert totals[0] > 20 * 100 * 176 * 2  # Twenty checkpoints, and every row twice.
    # A row is written as a record, in the last file, and once or twice more in between, by how
    # long ago the file was last rewritten. Whole writes would give a ratio of 16.
    assert 4 * 3 / 4 < totals[1] / totals[0] < 4 * 4 / 3
    assert len(list(tmp_path.iterdir())) == 2


def test_so_does_a_loop_in_python(tmp_path, written):
    simulation, totals = Simulation(**BASE), []
    for _ in range(80):
        measure(simulation, 50)
        simulation.checkpoint(tmp_path / "run.h5")
        totals.append(sum(written))
    assert totals[79] / totals[19] < 5
    simulation.save(tmp_path / "run.h5")
    assert len(stored(tmp_path / "run.h5")) == 4000


def test_every_reader_sees_the_last_checkpoint(path, unbroken):
    simulation, _ = with_records(path)
    link, copy = path.with_name("link.h5"), path.with_name("copy.h5")
    link.symlink_to(path)
    shutil.copy(path, copy)
    for name in (path, link, copy):
        assert (Simulation.load(name).field() == simulation.field()).all()
        assert runfile.read(name, runfile.read_header).progress.steps == 420
        assert (read_run(name).energy == unbroken[:420]).all()
    assert finish(link).tobytes() == finish(copy).tobytes() == unbroken.tobytes()
    assert link.is_symlink()


def test_a_run_that_ends_on_a_record_becomes_plain_hdf5(path, unbroken):
    with_records(path)
    assert (finish(path, 420) == unbroken[:420]).all()


def test_a_torn_end_costs_only_its_own_checkpoint(path, unbroken):
    _, (first, second, third) = with_records(path)
    good = path.read_bytes()

    @settings(max_examples=40, deadline=None, derandomize=True, database=None)
    @given(st.integers(first, third - 1), st.booleans())
    def check(cut, filled):
        path.write_bytes(good[:cut] + b"\xa5" * (third - cut) * filled)
        if filled and good[cut:] == b"\xa5" * (third - cut):
            return
        header, history = runfile.read_run(path)
        assert header.progress.steps == len(history) == (410 if cut >= second else 400)
        assert (history["energy"] == unbroken[: len(history)]).all()

    check()
    assert finish(path).tobytes() == unbroken.tobytes()


def test_wrong_rows_in_an_earlier_record_are_damage(path):
    _, (first, *_) = with_records(path)
    content = bytearray(path.read_bytes())
    content[first + 200] ^= 1
    path.write_bytes(content)
    with pytest.raises(ValueError, match="damaged"):
        Simulation.load(path)


def test_records_count_behind_no_other_run(path):
    _, (first, *_) = with_records(path)
    records = path.read_bytes()[first:]
    other = Simulation(**BASE, seed=2)
    measure(other, 400)
    other.save(path, overwrite=True)
    path.write_bytes(path.read_bytes() + records)
    assert Simulation.load(path).steps == 400


@pytest.mark.parametrize("mishap", ["deleted", "restored", "linked", "opened for writing"])
def test_a_file_that_changes_between_checkpoints(path, mishap, unbroken):
    simulation, (first, *_) = with_records(path)
    before, backup = path.read_bytes(), path.with_name("backup")
    {
        "deleted": path.unlink,
        "restored": lambda: path.write_bytes(before[:first]),
        "linked": lambda: backup.hardlink_to(path),
        "opened for writing": lambda: h5py.File(path, "r+").close(),
    }[mishap]()
    measure(simulation, 10)
    simulation.checkpoint(path)
    assert (read_run(path).energy == unbroken[:430]).all()
    assert mishap != "linked" or backup.read_bytes() == before


def test_what_was_put_in_its_place_survives(path):
    simulation, _ = with_records(path)
    path.write_text("my notes")
    with pytest.raises(FileExistsError, match="not a run file"):
        simulation.checkpoint(path)
    assert path.read_text() == "my notes"


def test_a_full_disk_leaves_the_records_whole(path, monkeypatch):
    simulation, _ = with_records(path)
    before, pwrite = path.read_bytes(), os.pwrite

    def little_room(descriptor, data, offset):
        if offset + len(data) > len(before) + 1000 or offset < 100:
            raise OSError(28, os.strerror(28))
        return pwrite(descriptor, data, offset)

    monkeypatch.setattr(os, "pwrite", little_room)
    measure(simulation, 10)
    with pytest.raises(OSError, match="No space left"):
        simulation.checkpoint(path)
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]


def test_columns_of_any_shape_and_type(path):
    rng, writer = np.random.default_rng(0), CheckpointWriter(path)
    history = Measurements.empty(dict.fromkeys(COLUMNS, (7,)))
    header = runfile.Header(job.Job.checked(**BASE, tau=1).parameters, runfile.Progress())
    for count in (0, 200, 3, 0, 1):
        for _ in range(count):
            more = {"count": np.int32(len(history)), "correlator": rng.random((3, 7)) * 1j}
            history.append(step=len(history), **dict.fromkeys(COLUMNS, rng.random(7)), **more)
        with files.locked(path):
            writer.write(header, history, lambda state: None, whole=False)
        found = runfile.read_run(path)[1]
        assert found.names == history.names
        assert all(found[name].tobytes() == history[name].tobytes() for name in found.names)
    assert stored(path, "correlator").shape == (200, 3, 7)


@pytest.mark.parametrize(("engine", "L"), [("series", "4x3"), ("contour", 4)])
def test_released_files_open_whole_and_resume(path, engine, L):
    stopped, finished = (DATA / f"released-{engine}-{end}.h5" for end in ("stopped", "finished"))
    for old, steps in ((stopped, 43), (finished, 100)):
        history = runfile.read_run(old)[1]
        assert Simulation.load(old).steps == steps
        assert len(history) == steps // 10
        assert all((history[name] == stored(old, name)).all() for name in ("step", *COLUMNS))
    options = BASE | {"engine": engine, "L": L, "seed": 5, "measure_every": 10}
    fresh = path.with_name("fresh.h5")
    job.run(job.Job.checked(**options, tau=3), fresh)
    assert stored(fresh)[:10] == pytest.approx(stored(finished), abs=1e-10)
    for old in (stopped, finished):
        shutil.copyfile(old, path)
        job.run(job.Job.checked(**options, tau=3), path)
        assert (stored(path)[: len(stored(old))] == stored(old)).all()
        assert stored(path) == pytest.approx(stored(fresh), abs=1e-10)
