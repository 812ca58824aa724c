"""A run that is stuck, thinned, resumed elsewhere or typed with round-off misleads nobody."""

import json
import shutil
import warnings

import h5py
import numpy as np
import pytest
from nsptgen.runtime.chains import chain, noise
from nsptgen.runtime.cli import main

import nsptgen
from nsptgen import MonteCarlo, Simulation
from tests.helpers import DATA, call, flags, set_field, slow, stored

SERIES = {"N": 2, "order": 6, "L": "4x3", "eps": 0.02, "engine": "series"}


def charge_of(field, dim, **options):
    run = MonteCarlo(beta=1, L=field.shape[:dim], dim=dim, **options)
    set_field(run._chain.dynamics, field)
    return run._chain.dynamics.charge(run._chain.parameters.declaration.hybrid.charge)


def hedgehog(dim, L, size):
    """Return unit vectors of dim + 1 components that wrap their sphere once."""
    x = np.indices([L] * dim) - (L - 1) / 2
    r = np.sqrt((x**2).sum(axis=0))
    angle = np.pi * np.clip(r / size, 0, 1)
    return np.stack([-np.cos(angle), *(np.sin(angle) * x / r)], axis=-1)


@pytest.mark.slow
def test_a_ring_has_its_winding_number():
    for turns in (-2, 0, 3):
        angle = 2 * np.pi * turns * np.arange(12) / 12
        z = np.stack([np.cos(angle), np.sin(angle)], axis=-1)
        assert charge_of(z, model="on", N=2, dim=1) == turns


@pytest.mark.slow
def test_an_instanton_has_the_charge_one_in_every_model():
    t, s = np.indices((24, 24)) - 11.5
    for sign in (1, -1):
        z = np.stack([t + sign * 1j * s, 3 * np.exp(-(t**2 + s**2) / 50), 0 * t], axis=-1)
        z *= np.exp(1j * np.random.default_rng(1).normal(size=(24, 24, 1)))
        z /= np.linalg.norm(z, axis=-1, keepdims=True)
        assert charge_of(z, model="cpn", N=3, dim=2) == sign
    for dim in (2, 3):
        n, mirror = hedgehog(dim, 16, 7), [1] * dim + [-1]
        charges = (charge_of(each, model="on", N=dim + 1, dim=dim) for each in (n, n * mirror))
        assert sorted(charges) == [-1, 1]
    pauli = np.array([np.eye(2), [[0, 1j], [1j, 0]], [[0, 1], [-1, 0]], [[1j, 0], [0, -1j]]])
    assert abs(charge_of(np.tensordot(n, pauli, 1), N=2, dim=3)) == 1


@pytest.mark.parametrize(
    ("options", "hot", "cold"),
    [
        ({"model": "on", "N": 2, "dim": 1, "L": 40}, 1, 12),
        slow({"model": "on", "N": 2, "L": 6}, 0.5, 5),
        slow({"model": "on", "N": 3, "L": 8}, 0.5, 6),
        slow({"model": "cpn", "N": 2, "dim": 3, "L": 4}, 0.3, 5),
        slow({"model": "on", "N": 4, "dim": 3, "L": 4}, 0.3, 5),
        slow({"model": "pcm", "N": 2, "dim": 3, "L": 4}, 0.03, 1),
    ],
)
def test_frozen_topology_is_said_wherever_there_are_sectors(options, hot, cold, tmp_path, capsys):
    for beta in (hot, cold):
        words = flags(**options, beta=beta, trajectories=400, out=tmp_path / f"{beta}.h5")
        said = call(main, capsys, "run", *words).stderr
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            nsptgen.load(tmp_path / f"{beta}.h5")
        later = " ".join(str(each.message) for each in caught)
        assert ("topology is frozen" in said, "topology is frozen" in later) == (beta == cold,) * 2


def test_thinning_changes_no_diagnosis_of_a_run(tmp_path, capsys):
    found = {}
    for every in (1, 100):
        words = flags(model="on", N=2, dim=1, L=40, beta=1, trajectories=600, measure_every=every)
        done = call(main, capsys, "run", *words, "--out", path := tmp_path / f"{every}.h5")
        assert "warning" not in done.stderr
        found[every] = stored(path, "accepted").mean(), stored(path, "charge_changes").sum()
    assert found[100] == pytest.approx(found[1], rel=1e-12)


def test_this_numpy_draws_the_numbers_of_the_released_runs():
    assert noise.stream_digest() == noise.RELEASED_STREAM


@pytest.mark.parametrize("released", [False, True])
def test_a_changed_stream_is_noticed_and_the_first_versions_stay(released, tmp_path, monkeypatch):
    Simulation(**SERIES).save(path := tmp_path / "run.h5")
    if released:
        shutil.copy(DATA / "30be13a/runs/N2-order6-L4x3-eps0.02.h5", path)
    with h5py.File(path, "r+") as file:
        file.attrs["versions"] = first = json.dumps({"numpy": "0.1"})
    monkeypatch.setattr(chain, "stream_digest", lambda: "another")
    for _ in range(2):
        with pytest.warns(UserWarning, match=r"0\.1.*draws other random numbers"):
            run = Simulation.load(path)
        run.step()
        run.save(path)
    with h5py.File(path) as file:
        assert file.attrs["versions"] == first
        assert json.loads(file.attrs["last_versions"])["numpy"] == np.__version__


def test_round_off_makes_no_other_run():
    runs = [Simulation(**SERIES | {"eps": eps}) for eps in (0.07, 0.1 * 0.7, 0.0700001)]
    for run in runs:
        run.step(3)
    assert (runs[0].field() == runs[1].field()).all()
    assert abs(runs[0].field() - runs[2].field()).max() > 0.1
    assert len({run._chain.parameters.label for run in runs}) == 2


@pytest.mark.slow
def test_a_long_ring_is_stored_in_large_chunks(tmp_path):
    for run in (
        Simulation(3, 4, 20_000, 0.05, model="on", dim=1),
        MonteCarlo(3, 20_000, 1.0, model="on", dim=1),
    ):
        run.save(tmp_path / "ring.h5", overwrite=True)
        with h5py.File(tmp_path / "ring.h5") as file:
            assert np.prod(file["state/field"].chunks) > 10_000


@pytest.mark.parametrize(("name", "kind"), [("gauge", Simulation), ("scalar", MonteCarlo)])
def test_a_file_of_version_4_opens_and_goes_on(name, kind):
    run = kind.load(path := DATA / f"format-4-{name}.h5")
    assert run.energy() == pytest.approx(stored(path)[-1], rel=1e-7, abs=1e-10)
    run.step(1)
    assert run.steps == stored(path, "step")[-1] + 1
