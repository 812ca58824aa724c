"""More threads than cores, and threads in a forked process."""

import subprocess
import sys

import pytest

from nsptgen import Simulation
from tests.helpers import ROOT

BASE = {"N": 2, "order": 6, "L": 8, "eps": 0.02}

FORK = f"""
import multiprocessing, sys
from nsptgen import Simulation

def energy(simulation):
    simulation.step(40)
    return simulation.energy().tolist()

def new():
    return Simulation(**{BASE}, engine=sys.argv[1], threads=2)

def in_child(_):
    return energy(new()), energy(inherited)

inherited, expected = new(), energy(new())
with multiprocessing.get_context("fork").Pool(1) as pool:
    assert pool.map_async(in_child, [0]).get(200) == [(expected, expected)]
"""


@pytest.mark.parametrize("engine", ["series", "contour"])
def test_no_more_threads_start_than_there_are_cores(engine):
    with pytest.warns(UserWarning, match="may use 4 cores"):
        many = Simulation(**BASE, engine=engine, threads=1000)
    one = Simulation(**BASE, engine=engine)
    for simulation in (one, many):
        simulation.step(50)
    assert (many.energy() == one.energy()).all()
    with pytest.raises(ValueError, match="threads must be a whole number from 1 to 1000"):
        Simulation(**BASE, engine=engine, threads=1024)


@pytest.mark.parametrize("engine", ["series", "contour"])
def test_a_fork_after_threads_gives_the_same_bits_and_says_why_it_is_slow(engine):
    patched = "from nsptgen.runtime.engines import threads\nthreads.usable_cores = lambda: 2\n"
    command = [sys.executable, "-c", patched + FORK, engine]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "spawn" in done.stderr
