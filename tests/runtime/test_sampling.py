"""Observables that are averaged over steps, and their control variates."""

import shutil
from dataclasses import replace

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from nsptgen.analysis.statistics.means import combine
from nsptgen.codegen.physics.theory import LatticeTheory
from nsptgen.runtime.chains import sampling
from nsptgen.runtime.chains.job import checked_parameters

import nsptgen
from nsptgen import Simulation
from tests.helpers import DATA
from tests.reference_flow import times

pytestmark = pytest.mark.filterwarnings("ignore::nsptgen.AnalysisWarning")
RUN = {"model": "on", "N": 3, "order": 8, "L": 4, "eps": 0.05, "integrator": "lm"}
ASKED = ["flow=0.5", "slices", "two-point"]
LINKS = "+1 ReTr(U(0,0,0) Udagger(1,0,0)) +1 ReTr(U(0,0,0) Udagger(0,0,1)) "


@pytest.fixture
def often(monkeypatch):
    """On so small a lattice the calls cost so much that samples would be rare."""
    monkeypatch.setattr(sampling, "intervals", lambda p: [1000, 7, 3][-len(p.observables) :])


@pytest.mark.usefixtures("often")
@pytest.mark.parametrize("engine", ["series", "contour"])
def test_each_sample_counts_for_the_steps_before_it(engine):
    run, watched = (Simulation(**RUN, engine=engine, observables=x) for x in ("two-point", ()))
    for weights in ([3, 3, 2], [3] * 6, [1]):
        samples = []
        for steps in weights:
            watched.step(steps)
            z = watched.field().real
            G = [
                [times(z, np.roll(z, r, axis)).sum(-1).mean((1, 2)) for axis in (1, 2)]
                for r in (1, 2)
            ]
            samples.append([*np.mean(G, axis=1), watched.energy()])
        run.step(sum(weights))
        run.measure()
        found = [run._chain.history[x][-1] for x in ("observable_averages", "sampled_energy")]
        expected = np.average(samples, axis=0, weights=weights)
        assert np.concatenate(found) == pytest.approx(expected, abs=1e-7)
        assert run._chain.history["observables"][-1] == pytest.approx(np.array(G)[:, 0], abs=1e-7)


@settings(max_examples=6)
@given(
    st.lists(st.integers(1, 40), min_size=1, max_size=3),
    # The run leaves the large circle at its first check.
    st.sampled_from([{"engine": "series"}, {"engine": "contour"}, {"radius": 0.4}]),
)
@pytest.mark.slow
def test_batches_threads_and_files_change_no_bit(tmp_path_factory, batches, engine):
    path = tmp_path_factory.mktemp("resumed") / "run.h5"
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sampling, "intervals", lambda p: [1000, 7, 3])
        whole, pieces = (Simulation(**RUN | engine, observables=ASKED) for _ in range(2))
        for count in batches:
            whole.step(2 * count + 1)
            pieces.step(count)
            pieces.observables()
            pieces.save(path)
            pieces = Simulation.load(path, threads=2)
            pieces.step(count)
            pieces.step()
            for each in (whole, pieces):
                each.measure()
    assert "observable_averages" in whole._chain.history
    assert whole._chain.history.starts_with(pieces._chain.history)
    assert len(pieces._chain.history) == len(batches)


@pytest.mark.parametrize(
    ("lattice", "expected"),
    [
        ({"L": (4, 4, 4)}, [[1, 2, 0], [2, 0, 1]]),
        ({"L": (4, 5, 4)}, [[2, 1, 0]]),
        ({"L": (5, 4, 4)}, []),
        ({"L": (4, 4, 4), "boundary": "twist-s"}, [[2, 1, 0]]),
        ({"L": (4, 4, 4), "boundary": "twist-t"}, []),
        ({"L": (4, 4, 4), "action": LINKS + "+2 ReTr(U(0) Udagger(0,1))"}, [[2, 1, 0]]),
        (
            {
                "L": (4, 4, 4),
                "action": LINKS + "+1 ReTr(U(0) Udagger(0,1)) +1/beta ReTr(U(0) Udagger(1))",
            },
            [],
        ),
    ],
    ids=range(7),
)
def test_only_equivalent_axes_are_averaged(lattice, expected):
    assert LatticeTheory(N=2, **lattice).symmetries == expected


def test_the_cost_decides_how_often_an_observable_is_sampled():
    def intervals(**options):
        return sampling.intervals(checked_parameters(**RUN | options, engine="series"))

    flow, slices, two_point = intervals(L=128, observables=ASKED)
    assert slices <= 5 and 20 <= two_point <= 200 and flow > 10**9
    assert intervals(L=128, observables="slices", eps=0.001) == [50]


@pytest.fixture(scope="module")
def history():
    run = Simulation(**RUN, engine="series", observables=ASKED)
    run.run(1000, progress=False)
    return nsptgen.histories(run)[0]


def test_linear_identities_hold_and_the_link_is_as_precise_as_the_energy(history):
    (means,) = combine([history])
    found = means.observables
    assert found["G(1)"].values == pytest.approx(-means.values, rel=1e-9)
    assert found["G(1)"].errors == pytest.approx(means.errors, rel=1e-6)
    lap = sum(found[f"C({r})"].values for r in (0, 1, 2, 1))
    assert found["chi"].values == pytest.approx(lap, rel=1e-9)
    (plain,) = combine([replace(history, sampled={})])
    for name, gain in (("G(1)", 5), ("G(2)", 1.5), ("chi", 1.5), ("E(t=0.5)", 1)):
        assert found[name].errors[0] * gain < plain.observables[name].errors[0], name


def test_a_run_without_samples_is_averaged_beside_one_with_them(history):
    halves = history.rows(history.step <= 10_000), history.rows(history.step > 10_000)
    older = replace(halves[1], sampled={}, sampled_energy={}, seeded="seed 2 replica 0")
    (both,), (newer,) = combine([halves[0], older]), combine([halves[0]])
    found, alone = (means.observables["G(2)"] for means in (both, newer))
    assert found.measurements > alone.measurements
    assert abs(found.values[0] - alone.values[0]) < 3.5 * alone.errors[0]


def test_a_run_that_was_begun_without_samples_goes_on_without_them(tmp_path):
    path = shutil.copy(DATA / "format-2-vectors.h5", tmp_path)
    for _ in range(2):
        run = Simulation.load(path)
        run.step(33)
        run.measure()
        run.save(path)
    with h5py.File(path) as file:
        assert {"observables", "energy_average"} <= set(file) and "sums" in file["state"]
        assert "observable_averages" not in file and file.attrs["format_version"] == 2


@pytest.mark.slow
def test_replicas_scatter_as_their_errors_say_and_agree_with_their_plain_means():
    names, count, found = ("G(2)", "chi", "chi_p", "E(t=0.5)"), 30, []
    for replica in range(count):
        run = Simulation(**RUN, engine="series", observables=ASKED, replica=replica)
        run.run(400, measure_every=50, progress=False)
        (history,), (means,) = nsptgen.histories(run), nsptgen.load(run)
        plain = [history.measured.observables[x][:, 2:5:2].mean(axis=0) for x in names]
        own = [(means.observables[x].values[:2], means.observables[x].errors[:2]) for x in names]
        found.append([*zip(*own, strict=True), plain])
    values, errors, plain = np.swapaxes(found, 0, 1)
    ratios = values.std(axis=0, ddof=1) / np.sqrt((errors**2).mean(axis=0))
    assert np.all(abs(ratios - 1) < 3.5 / np.sqrt(2 * count)), ratios
    shifts = values - plain
    assert np.all(abs(shifts.mean(axis=0)) < 3.5 * shifts.std(axis=0, ddof=1) / count**0.5)


def test_a_history_takes_its_noise_as_it_did_when_released(history):
    columns = "own", history.ensemble, history.step, history.energy, history.unitarity
    own = nsptgen.History(*columns, noise=(7, 2), noise_eps=0.025)
    assert (own.noise, own.noise_eps, own.stream) == ((7, 2), 0.025, (7, 2, 0.025))
    assert own.measured.origin == "seed 7 replica 2 noise 0.025"
    assert nsptgen.History(*columns, noise=(1, 0)).origin == history.origin
