"""The parts of a run on several processes that need no MPI: the split, the sums and the noise."""

import math
import subprocess
import sys
from fractions import Fraction

import numpy as np
import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st
from nsptgen.codegen.driver import get_kernel
from nsptgen.codegen.program.halos import exchanges
from nsptgen.codegen.program.operations import Field, at
from nsptgen.codegen.program.sweeps import assign
from nsptgen.codegen.program.types import REAL
from nsptgen.runtime.chains import memory
from nsptgen.runtime.chains.job import checked_parameters
from nsptgen.runtime.chains.noise import NoiseStream
from nsptgen.runtime.cli import main
from nsptgen.runtime.engines.geometry import Geometry
from nsptgen.runtime.engines.site_lanes import FloatFields
from nsptgen.runtime.parallel.processes import Processes
from nsptgen.runtime.parallel.split import Share, Split

from tests.helpers import ROOT, assert_refused, call, stored

GAUGE = {"model": "gauge", "N": 3, "dim": 4, "boundary": "twist-srq", "eps": 0.1}
lattices = st.lists(st.integers(4, 9), min_size=1, max_size=4)


def one_of(count, rank):
    processes = Processes()
    processes.rank, processes.count = rank, count
    return processes


@given(lattices, st.integers(1, 4), st.data())
def test_each_site_has_one_owner_and_both_ends_of_a_message_agree(L, count, data):
    count = min(count, math.prod(L) // 2)
    offsets = data.draw(st.lists(st.tuples(*[st.integers(-10, 10)] * len(L)), min_size=1))
    boxes = [Geometry(L, None, one_of(count, rank)) for rank in range(count)]
    assert sorted(np.concatenate([box.sites for box in boxes])) == list(range(math.prod(L)))
    numbers = np.arange(math.prod(L)).reshape(L)
    for rank, box in enumerate(boxes):
        ranks, own = box.split.locate(box.sites)
        assert (set(ranks), own.tolist()) == ({rank}, list(range(box.volume)))
        moved = (np.roll(numbers, np.negative(x), range(len(L)))[box.box] for x in offsets)
        needed = sorted(set(np.ravel(list(moved))) - set(box.sites))
        sent = [x.sites[x.read_by_others(offsets).get(rank, [])] for x in boxes]
        assert box.reached(offsets).tolist() == needed == sorted(np.concatenate(sent))


@pytest.mark.parametrize(
    ("L", "count", "counts"),
    [
        ((12,) * 4, 2, (2, 1, 1, 1)),
        ((40,) * 4, 256, (4, 4, 4, 4)),
        ((4, 64), 4, (1, 4)),
        ((4, 4), 3, (3, 1)),
    ],
)
def test_the_split_keeps_the_halo_small(L, count, counts):
    assert Split.fastest(L, count).counts == counts


def test_a_field_is_fetched_once_until_it_changes():
    a, b = Field("a", REAL), Field("b", REAL)
    reads = [at(a, (1,)), at(a, (-2,)) * sympy.Integer(2), b, at(a, (3,))]
    sweeps = [assign({target: x}) for target, x in zip((b, b, a, b), reads, strict=True)]
    assert exchanges(sweeps) == [{"a": [(-2,), (1,)]}, {}, {}, {"a": [(3,)]}]


@given(st.integers(2, 300), st.integers(0, 2**32), st.integers(0, 30))
def test_a_sum_over_sites_is_nearly_exact_and_the_same_in_any_order(volume, seed, decades):
    p, rng = checked_parameters(N=2, L=4, beta=0.2), np.random.default_rng(seed)
    fields = FloatFields(get_kernel(p.kernel_spec), Geometry((volume, 1)), 1.0, 1, 1.0)
    terms = rng.normal(size=volume) * 10 ** rng.uniform(0, decades, volume)
    terms -= terms.mean()
    first, second = (fields.total(x[fields.layout.sites]) for x in (terms, rng.permutation(terms)))
    assert first == second
    exact = float(sum(map(Fraction, terms)))
    assert first == pytest.approx(exact, rel=5e-16, abs=volume * 2.0**-85 * abs(terms).max())


def test_a_process_draws_only_the_noise_near_its_box():
    p = checked_parameters(**GAUGE, order=4, L="13x12x7x6", integrator="lm")
    whole = NoiseStream(p, "run").for_steps(3, 2).numbers
    assert len(np.unique(whole[:, :, 0])) == whole[:, :, 0].size
    assert whole[:, :, 0].std() == pytest.approx(1, abs=4 / whole.size**0.5)
    for rank in range(4):
        stream = NoiseStream(p, "run", share := Share(p.L, one_of(4, rank)))
        assert np.array_equal(stream.for_steps(3, 2).numbers, whole[:, share.sites])
        assert stream.take(3, 1).shape[1] <= p.volume / 2


def test_a_run_without_the_flag_does_not_import_mpi(tmp_path):
    words = f"run --N 2 --order 6 --L 4 --eps 0.02 --tau 2 --out {tmp_path / 'run.h5'}".split()
    program = f"from nsptgen.runtime.cli import main, sys; main({words}); print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", program], cwd=ROOT, text=True)
    assert "complete" in modules
    assert "mpi4py" not in modules


def plan(folder, processes, L="8x6"):
    path = folder / "plan.toml"
    run = f"N = 2\norder = 6\nL = '{L}'\neps = 0.02\ntau = 4\nprocesses = {processes}"
    path.write_text(f"[[runs]]\n{run}\n")
    return "campaign", path, "--out", folder / f"on-{processes}"


def test_a_local_campaign_takes_a_plan_with_processes(tmp_path, capsys):
    for processes in (1, 3):
        assert call(main, capsys, *plan(tmp_path, processes)).returncode == 0
    one, three = (stored(next((tmp_path / f"on-{n}").glob("*.h5"))) for n in (1, 3))
    assert np.array_equal(one, three)


@pytest.mark.parametrize(
    ("processes", "cause"), [(0, "processes must be"), (11, "11 processes cannot share")]
)
def test_a_plan_with_an_impossible_number_of_processes_is_refused(
    processes, cause, tmp_path, capsys
):
    assert_refused(call(main, capsys, *plan(tmp_path, processes)), cause)


def test_the_dry_run_gives_the_memory_of_each_process(tmp_path, capsys):
    done = [call(main, capsys, *plan(tmp_path, n, "1000x1000"), "--dry-run") for n in (1, 8)]
    alone, shared = (int(x.stdout.split("up to ")[1].split()[0]) for x in done)
    assert shared < alone / 2
    assert "for a process" in done[1].stdout


def test_the_published_lattice_fits_into_ordinary_nodes():
    p = checked_parameters(**GAUGE, order=70, L=40, integrator="lm")
    assert p.field_bytes > 100e9
    assert memory.needed_bytes(p, 1, processes=1024) < 2e9
