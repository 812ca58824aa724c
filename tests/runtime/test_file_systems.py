"""Run files on awkward file systems, beside other programs and beside the user's own files."""

import errno
import fcntl
import os
import stat
import subprocess
import sys

import h5py
import numpy as np
import pytest
from nsptgen.runtime import Simulation
from nsptgen.runtime.chains import job
from nsptgen.runtime.cli import main
from nsptgen.runtime.io import files, runfile

from tests.helpers import DATA, assert_refused, call, finish, flags, start

BASE = {"N": 2, "order": 6, "L": "4x3", "eps": 0.02, "engine": "series"}


@pytest.fixture
def simulation():
    simulation = Simulation(**BASE)
    simulation.step(10)
    simulation.measure()
    return simulation


@pytest.fixture
def path(tmp_path, simulation, monkeypatch):
    monkeypatch.setattr(files, "_RETRY_SECONDS", (0, 0, 0))
    simulation.save(tmp_path / "run.h5")
    return tmp_path / "run.h5"


def failing(number, function=None, calls=None):
    """A stand-in for `function` that fails on these calls, or always."""

    def stand_in(*arguments):
        stand_in.count += 1
        if calls is None or stand_in.count in calls:
            raise OSError(number, os.strerror(number))
        return function(*arguments)

    stand_in.count = 0
    return stand_in


@pytest.mark.parametrize("name", ["ENOSYS", "ENOLCK", "EOPNOTSUPP", "EINVAL", "EACCES", "ENOTSUPP"])
def test_no_locks(path, simulation, monkeypatch, name):
    monkeypatch.setattr(fcntl, "flock", failing(getattr(errno, name, 524)))
    with pytest.warns(UserWarning, match="has no locks"):
        simulation.save(path)
    assert Simulation.load(path).steps == 10
    assert list(path.parent.iterdir()) == [path]


def test_a_held_lock_that_is_reported_as_eacces(path, monkeypatch):
    monkeypatch.setattr(fcntl, "flock", failing(errno.EACCES, fcntl.flock, range(1, 99, 2)))
    with pytest.raises(files.LockedError), files.locked(path, timeout=0):
        pass


@pytest.mark.parametrize("number", [errno.EINVAL, errno.ENOSYS, errno.ENOTSUP, 524])
def test_no_fsync(path, simulation, monkeypatch, number):
    monkeypatch.setattr(os, "fsync", failing(number))
    simulation.step()
    simulation.save(path)
    assert Simulation.load(path).steps == 11


def test_a_write_that_fsync_reports_lost_replaces_nothing(path, simulation, monkeypatch):
    monkeypatch.setattr(os, "fsync", failing(errno.EIO))
    simulation.step()
    with pytest.raises(OSError, match="Input/output error"):
        simulation.save(path)
    assert Simulation.load(path).steps == 10


def test_the_file_is_synced_before_the_rename_and_the_folder_after(path, simulation, monkeypatch):
    seen, old = [], path.stat().st_ino

    def fsync(descriptor):
        seen.append((stat.S_ISDIR(os.fstat(descriptor).st_mode), path.stat().st_ino != old))

    monkeypatch.setattr(os, "fsync", fsync)
    simulation.save(path)
    assert seen == [(False, False), (True, True)]


def test_any_read_may_fail(path, simulation, monkeypatch):
    pread = os.pread
    monkeypatch.setattr(os, "pread", counter := failing(0, pread, ()))
    Simulation.load(path)
    assert counter.count > 10
    for which in range(1, counter.count + 1):
        monkeypatch.setattr(os, "pread", failing(errno.ESTALE, pread, [which]))
        assert (Simulation.load(path).field() == simulation.field()).all()
        monkeypatch.setattr(os, "pread", failing(errno.EIO, pread, [which]))
        with pytest.raises(OSError, match="Input/output error"):
            Simulation.load(path)


AFTER_FAILED_READS = """
import errno, os, sys
from nsptgen.runtime import Simulation
from tests.runtime.test_file_systems import failing
pread = os.pread
for which in range(1, 12):
    os.pread = failing(errno.EIO, pread, [which])
    try:
        Simulation.load(sys.argv[1])
    except OSError as error:
        kept = error
os.pread = failing(errno.EIO, pread, [2])
Simulation.load(sys.argv[1])
"""


def test_python_ends_without_a_crash_after_failed_reads(path):
    line = [sys.executable, "-c", AFTER_FAILED_READS, path]
    done = subprocess.run(line, cwd=DATA.parents[1], capture_output=True, text=True)
    assert (done.returncode, "Input/output error" in done.stderr) == (1, True)


@pytest.mark.parametrize("number", [errno.ESTALE, errno.EIO, errno.EACCES])
@pytest.mark.parametrize("overwrite", [False, True])
def test_a_file_that_cannot_be_read_is_not_started_afresh(path, monkeypatch, number, overwrite):
    before = path.read_bytes()
    monkeypatch.setattr(os, "pread", failing(number))
    with pytest.raises(OSError, match=os.strerror(number)):
        job.run(job.Job.checked(**BASE, tau=2), path, overwrite=overwrite)
    assert path.read_bytes() == before


@pytest.mark.parametrize("mode", ["r", "r+"])
@pytest.mark.parametrize("locking", [None, True, False, "best-effort"])
def test_a_file_that_is_open_in_this_process(path, simulation, mode, locking):
    with h5py.File(path, mode, locking=locking) as held:
        assert Simulation.load(path).steps == 10
        simulation.save(path)
        assert list(held["step"]) == [10]


def test_a_file_that_another_process_has_locked(path):
    script = f"from nsptgen import Simulation; print(Simulation.load({str(path)!r}).steps)"
    environment = os.environ | {"HDF5_USE_FILE_LOCKING": "TRUE"}
    with h5py.File(path, "r+"):
        assert subprocess.check_output([sys.executable, "-c", script], env=environment) == b"10\n"


def test_overwrite_replaces_only_run_files(path, simulation, capsys):
    good, words = path.read_bytes(), ["run", *flags(**BASE, tau=2, out=path), "--overwrite"]
    with h5py.File(path, "w") as file:
        file["mine"] = [1.0]
    result = next((DATA / "nsptpp").glob("N03*.dat"))
    for content in (path.read_bytes(), path.read_bytes()[:900], b"a,b\n1,2\n", result.read_bytes()):
        path.write_bytes(content)
        assert_refused(call(main, capsys, *words), "not a run file")
        with pytest.raises(FileExistsError, match="not a run file"):
            simulation.save(path, overwrite=True)
        assert path.read_bytes() == content
    for content in (good, good[: len(good) // 2], b""):
        path.write_bytes(content)
        assert call(main, capsys, *words).returncode == 0
        assert Simulation.load(path).steps == 100


def test_files_with_the_hidden_names_survive(path, simulation):
    theirs = [path.with_name(f".run.h5.{ending}") for ending in ("lock", "part")]
    for file in theirs:
        file.write_text("mine")
    path.with_name(".run.h5.nsptgen.part").symlink_to(theirs[1])
    simulation.save(path)
    assert [file.read_text() for file in theirs] == ["mine", "mine"]


@pytest.mark.parametrize("mode", [0o600, 0o664, 0o440])
def test_permissions_are_kept(path, simulation, mode):
    path.chmod(mode)
    for count in (200, 1):
        for _ in range(count):
            simulation.step()
            simulation.measure()
        simulation.checkpoint(path)
        assert stat.S_IMODE(path.stat().st_mode) == mode
    assert runfile.read(path, lambda file: len(file.records)) == 1


def test_long_names(tmp_path, simulation):
    first, second = (tmp_path / f"{'ε' * 125}-{n}.h5" for n in (1, 2))
    with files.locked(first):
        simulation.save(second)
        assert (files.is_locked(first), files.is_locked(second)) == (True, False)
    assert list(tmp_path.iterdir()) == [second]
    with pytest.raises(OSError, match="File name too long"):
        simulation.save(tmp_path / ("a" * 256))


def test_a_named_pipe_and_a_loop_of_links(tmp_path, simulation):
    os.mkfifo(pipe := tmp_path / "pipe.h5")
    (loop := tmp_path / "loop.h5").symlink_to("loop.h5")
    with pytest.raises(ValueError, match="not a run file"):
        Simulation.load(pipe)
    for path in (pipe, loop):
        with pytest.raises(OSError, match="cannot write"):
            simulation.save(path)


@pytest.mark.parametrize(
    "change",
    [
        {"L": [10**6, 10**6]},
        {"L": np.full(5000, 4)},
        {"N": 16, "order": 120, "eps": 1e-4},
        {"steps": -1},
        {"steps": "many"},
        {"tau": 1e308},
        {"seconds": np.nan},
        {"action": 3},
        {"action": "x" * 10**6},
        {"action": " ".join(f"+1 ReTr(U(0,0) Udagger({t},1))" for t in range(2000))},
        {"engine": "contour"},
        {"columns": "[" * 10**4},
    ],
    ids=lambda change: "-".join(change),
)
def test_absurd_attributes(path, change):
    with h5py.File(path, "r+") as file:
        file.attrs.update(change)
    with pytest.raises(ValueError, match="damaged") as caught:
        Simulation.load(path)
    assert len(str(caught.value)) < 500


def test_a_damaged_heap_does_not_hang_hdf5(path):
    content = bytearray(path.read_bytes())
    first_entry = content.index(b"GCOL") + 16
    content[first_entry : first_entry + 16] = bytes(16)
    path.write_bytes(content)
    done = finish(start("runtime", "run", *flags(**BASE, tau=2, out=path)), seconds=100)
    assert_refused(done, "damaged")


@pytest.mark.parametrize("rows", [1000, 10**12])
@pytest.mark.parametrize(
    "names", [("step", "energy", "unitarity", "numerical_error"), ("state/carried",)], ids=str
)
def test_rows_that_the_file_does_not_hold(path, rows, names):
    with h5py.File(path, "r+") as file:
        file.create_dataset(
            "state/carried", data=np.ones((1, 2)), maxshape=(None, 2), chunks=(1, 2)
        )
        for name in names:
            file[name].resize(rows, axis=0)
    with pytest.raises(ValueError, match="damaged"):
        Simulation.load(path)
