"""What the tests share."""

import os
import subprocess
import sys
import time
from pathlib import Path

import h5py
import numpy as np
import pytest

from tests import reference

ROOT = Path(__file__).parent.parent
DATA = ROOT / "tests" / "data"


def slow(*values):
    """A case of a parametrised test that is left to `make test-slow`."""
    return pytest.param(*values, marks=pytest.mark.slow)


def start(package, *words, cwd=ROOT, preexec_fn=None, **variables):
    return subprocess.Popen(
        [sys.executable, "-m", package, *map(str, words)],
        cwd=cwd,
        env=os.environ | {name: str(value) for name, value in variables.items()},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=preexec_fn,
    )


def finish(process, seconds=500):
    try:
        out, err = process.communicate(timeout=seconds)
    finally:
        process.kill()
    return subprocess.CompletedProcess(process.args, process.returncode, out, err)


def command(package, *words, **options):
    return finish(start(package, *words, **options))


def flags(**options):
    return [f"--{name.replace('_', '-')}={value}" for name, value in options.items()]


def call(main, capsys, *words):
    """Run a command's main in this process."""
    try:
        status = main([str(word) for word in words])
    except SystemExit as stop:
        status = stop.code
    return subprocess.CompletedProcess(words, status, *capsys.readouterr())


def assert_refused(done, cause):
    assert done.returncode == 2, done.stderr
    assert len(done.stderr.splitlines()) == 1, done.stderr
    assert cause in done.stderr


def assert_follows(found, expected, tolerance=1e-10):
    """Each order from 2 on agrees to this share of its largest value in the history."""
    found, expected = np.array(found)[:, 2:], np.array(expected)[:, 2:]
    assert np.all(abs(found - expected).max(axis=0) <= tolerance * abs(expected).max(axis=0))


def beside_reference(simulation, eps, integrator="rk2", steps=4, seed=0, physics=reference):
    """Both energy histories on the same random noise, and the reference's last field."""
    U = simulation.field()
    rng, found, expected = np.random.default_rng(seed), [], []
    for _ in range(steps):
        eta = reference.random_noise(rng, U.shape[-1], U.shape[1:3])
        simulation.step(noise=eta)
        U = reference.step(U, eta, eps, integrator, physics.force)
        found.append(simulation.energy())
        expected.append(physics.energy(U))
    return found, expected, U


def set_field(dynamics, field):
    array = dynamics.site_array()
    by_site = field.reshape(-1, *array.after)
    array.put(np.arange(len(by_site)), by_site)


def stored(path, name="energy"):
    with h5py.File(path) as file:
        return file[name][()]


def wait_until(condition, seconds=200):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.005)
