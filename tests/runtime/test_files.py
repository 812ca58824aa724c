"""Run files, and the `run` command that writes them."""

import resource
import signal
import time

import h5py
import numpy as np
import pytest
from nsptgen.runtime import Simulation
from nsptgen.runtime.chains.noise import NoiseStream
from nsptgen.runtime.cli import main
from nsptgen.runtime.io import files

from tests.helpers import DATA, assert_refused, call, command, finish, flags, start, stored

BASE = {"N": 2, "order": 6, "L": "4x3", "eps": 0.02, "engine": "series"}


def words(path, **changes):
    return ["run", *flags(**BASE | {"tau": 10, "out": path} | changes)]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.h5"


def test_the_file_holds_the_documented_layout(path, capsys):
    done = call(main, capsys, *words(path, seed=7, measure_every=50))
    assert done.returncode == 0
    assert "left" in done.stderr
    simulation = Simulation(**BASE, seed=7)
    simulation.step(500)
    with h5py.File(path) as file:
        assert file.attrs["format_version"] == 1
        assert (file.attrs["N"], file.attrs["seed"], list(file.attrs["L"])) == (2, 7, [4, 3])
        assert "numpy" in file.attrs["versions"]
        assert list(file["step"]) == list(range(50, 501, 50))
        assert (file["energy"][-1] == simulation.energy()).all()
        assert (file["unitarity"][-1] == simulation.unitarity()).all()
        assert (file["state/field"][()] == simulation.field()).all()
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize("integrator", ["euler", "rk2"])
def test_a_loaded_simulation_goes_on_with_the_same_bits(path, integrator):
    simulation = Simulation(**BASE, integrator=integrator)
    simulation.step(33)
    simulation.measure()
    simulation.save(path)
    loaded = Simulation.load(path, threads=2)
    for each in (simulation, loaded):
        each.step(300)
    assert loaded.steps == 333
    assert (loaded.field() == simulation.field()).all()
    loaded.save(path)
    assert list(stored(path, "step")) == [33]


def test_format_version_1_opens_whole():
    old = DATA / "format-1-series.h5"
    simulation = Simulation.load(old)
    assert simulation.steps == 200
    assert simulation.energy() == pytest.approx(stored(old)[-1], rel=1e-12, abs=1e-16)
    fresh = Simulation(**BASE)
    fresh.step(250)
    simulation.step(50)
    assert simulation.field() == pytest.approx(fresh.field(), abs=1e-13)


def test_a_result_is_never_overwritten_unasked(path, capsys):
    call(main, capsys, *words(path))
    before = path.read_bytes()
    assert_refused(call(main, capsys, *words(path, seed=2)), "seed is 1 there, not 2")
    assert_refused(call(main, capsys, *words(path, tau=5)), "tau is 10.0 there")
    assert_refused(call(main, capsys, *words(path, measure_every=5)), "measure_every")
    assert call(main, capsys, *words(path)).returncode == 0
    without_history = Simulation(**BASE)
    without_history.step(600)
    with pytest.raises(FileExistsError):
        without_history.save(path)
    assert path.read_bytes() == before
    assert call(main, capsys, *words(path, seed=2), "--overwrite").returncode == 0
    assert path.read_bytes() != before


def test_a_larger_tau_extends_a_run(path, capsys):
    whole = path.with_name("whole.h5")
    call(main, capsys, *words(whole, tau=20))
    call(main, capsys, *words(path, tau=7.7))
    call(main, capsys, *words(path, tau=20, threads=2, checkpoint_seconds=1))
    assert (stored(path) == stored(whole)).all()


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"L": "4by6"}, "L must"),
        ({"N": "three"}, "--N"),
        ({"eps": "nan"}, "eps must"),
        ({"tau": 0}, "tau must"),
        ({"tau": 1e300}, "steps"),
        ({"tau": 1e15}, "measure less often"),
        ({"measure_every": 0}, "measure_every must"),
        ({"out": "missing/folder/run.h5"}, "cannot write"),
        ({"out": "."}, "cannot write"),
    ],
    ids=str,
)
def test_bad_options(path, capsys, change, cause):
    assert_refused(call(main, capsys, *words(path, **change)), cause)
    assert not list(path.parent.iterdir())


def test_foreign_and_damaged_files(path, capsys):
    call(main, capsys, *words(path))
    good = path.read_bytes()
    with h5py.File(path, "r+") as file:
        inside = file["energy"].id.get_chunk_info(0).byte_offset + 20
        file.attrs["format_version"] = 99
    newer = path.read_bytes()
    with h5py.File(path, "w") as file:
        file["energy"] = [1.0]
    for content, cause in (
        (path.read_bytes(), "not a run file of nsptgen"),
        (b"my notes", "not HDF5"),
        (good[: len(good) // 2], "damaged"),
        (good[:inside] + b"flipped" + good[inside + 7 :], "damaged"),
        (newer, "version 99"),
    ):
        path.write_bytes(content)
        with pytest.raises(ValueError, match=cause):
            Simulation.load(path)
        assert_refused(call(main, capsys, *words(path)), cause)
        assert path.read_bytes() == content


def test_a_divergence_ends_the_run_and_keeps_its_measurements(path, capsys, monkeypatch):
    take = NoiseStream.take

    def wild(self, first, *rest):
        return take(self, first, *rest) * (1e200 if first >= 320 else 1)

    monkeypatch.setattr(NoiseStream, "take", wild)
    done = call(main, capsys, *words(path))
    assert done.returncode == 2
    assert "stopped being finite" in done.stderr
    assert list(stored(path, "step")) == [100, 200, 300]
    assert np.isfinite(stored(path)).all()
    assert_refused(call(main, capsys, *words(path)), "cannot go on")


def test_a_full_disk_leaves_the_last_checkpoint_whole(path, capsys):
    call(main, capsys, *words(path, measure_every=1))
    size, before = path.stat().st_size, stored(path)

    def little_room():
        resource.setrlimit(resource.RLIMIT_FSIZE, (2 * size, 2 * size))

    done = command("runtime", *words(path, measure_every=1, tau=100), preexec_fn=little_room)
    assert done.returncode == 2
    assert done.stderr.splitlines()[-1].startswith(f"error: cannot write {path}")
    assert "Traceback" not in done.stderr
    assert (stored(path) == before).all()
    assert list(path.parent.iterdir()) == [path]


def test_one_writer_at_a_time(path, capsys):
    with files.locked(path):
        assert_refused(call(main, capsys, *words(path)), "another process is writing")
    assert call(main, capsys, *words(path)).returncode == 0


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_saves_and_exits(path, number):
    process = start("runtime", *words(path, tau=1e7, measure_every=10**6))
    while not path.exists():
        assert process.poll() is None
        time.sleep(0.02)
    time.sleep(0.5)
    process.send_signal(number)
    assert finish(process).returncode == 128 + number
    assert Simulation.load(path).steps > 0
    assert list(path.parent.iterdir()) == [path]
