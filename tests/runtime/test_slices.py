"""Sums over slices: against plain NumPy, their exact orders, and on lattices of any size."""

import numpy as np
import pytest
from nsptgen.codegen.physics.known import momentum_sums
from nsptgen.codegen.physics.models import MODELS
from nsptgen.codegen.physics.observables import MAX_VALUES
from nsptgen.runtime.chains import costs
from nsptgen.runtime.chains.job import checked_parameters

import nsptgen
from nsptgen import MonteCarlo, Simulation
from tests.helpers import slow
from tests.reference_flow import times

pytestmark = pytest.mark.filterwarnings("ignore::nsptgen.AnalysisWarning")
RUN = {"model": "on", "N": 3, "order": 8, "eps": 0.03, "observables": "slices"}


def plain(field, model, dim):
    """Return the values from G between all pairs of sites. The field is a series."""
    Lt, sites = field.shape[1], np.prod(field.shape[1 : 1 + dim])
    flat = field.reshape(len(field), sites, -1)
    G = times(flat.conj()[:, :, None], flat[:, None]).sum(axis=-1)
    G = times(G.conj(), G) if model == "cpn" else G / (field.shape[-1] if model == "pcm" else 1)
    pairs = G.real.reshape(len(G), Lt, sites // Lt, Lt, -1).sum(axis=(2, 4)) / sites
    C = np.array([np.trace(np.roll(pairs, -r, 2), axis1=1, axis2=2) for r in range(Lt)])
    sums = {"chi": C.sum(axis=0), "chi_p": np.cos(2 * np.pi * np.arange(Lt) / Lt) @ C}
    return {f"C({r})": C[r] for r in range(Lt // 2 + 1)} | sums


@pytest.mark.parametrize(
    ("options", "L"),
    [
        ({"engine": "series"}, (2, 7)),
        ({"engine": "series"}, (11, 3)),
        ({"engine": "contour"}, (5, 4)),
        slow({"engine": "series", "model": "cpn"}, (5, 4)),
        slow({"engine": "contour", "model": "cpn"}, (4, 5)),
        slow({"engine": "series", "model": "pcm", "N": 2, "order": 6}, (3, 4)),
        slow({"engine": "contour", "model": "pcm", "N": 2, "order": 6}, (5, 4)),
        slow({"engine": "series", "model": "scalar", "N": 1, "order": 6, "dim": 1}, (9,)),
        slow({"engine": "series", "model": "scalar", "N": 1, "order": 6}, (3, 2, 3, 2)),
    ],
    ids=str,
)
def test_they_are_plain_numpys_on_any_threads(options, L):
    one, three = (Simulation(**RUN | options, L=L, threads=threads) for threads in (1, 3))
    for run in (one, three):
        run.step(47)
    found, expected = one.observables(), plain(one.field(), (RUN | options)["model"], len(L))
    assert list(found) == list(expected)
    noise = 1e-7 if options["engine"] == "contour" else 1e-11
    for name, values in found.items():
        assert values == pytest.approx(expected[name], rel=noise, abs=noise * np.prod(L)), name
        assert (values == three.observables()[name]).all()


@pytest.mark.parametrize("engine", ["series", "contour"])
def test_their_image_runs_along_the_other_axis(engine):
    run = Simulation(**RUN, L=5, engine=engine)
    run.step(30)
    expected = plain(run.field().swapaxes(1, 2), "on", 2)
    assert run._chain.engine.probes(0, 1) == pytest.approx(np.array([*expected.values()]), abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(("model", "N", "L"), [("pcm", 2, (7,)), ("cpn", 3, (5, 3))])
def test_monte_carlo(model, N, L):
    run = MonteCarlo(N, L, 0.5, model=model, dim=len(L), observables="slices")
    run.step(3)
    expected = {name: value[0] for name, value in plain(run.field()[None], model, len(L)).items()}
    assert run.observables() == pytest.approx(expected, abs=1e-12)


def test_a_long_lattice_keeps_its_sums_and_the_distances_that_fit():
    run = Simulation(**RUN | {"observables": ["slices", "flow=1,2"]}, L=(4099, 2))
    run.step(5)
    found, sums = run.observables(), run.field().sum(axis=2)
    assert len(found) == MAX_VALUES and list(found)[-3:] == ["C(995)", "chi", "chi_p"]
    for name, p in (("chi", 0), ("chi_p", 2 * np.pi / 4099)):
        mode = np.einsum("kti,t->ki", sums, np.exp(1j * p * np.arange(4099)))
        expected = times(mode.conj(), mode).real.sum(axis=1) / 8198
        assert found[name] == pytest.approx(expected, rel=1e-9, abs=1e-12)
    expected = times(sums, np.roll(sums, 995, 1)).real.sum(axis=(1, 2)) / 8198
    assert found["C(995)"] == pytest.approx(expected, abs=1e-12)


def test_their_cost_is_linear_in_the_volume():
    def for_each_site(L):
        p = checked_parameters(**RUN, L=L, engine="series")
        return costs.of_views(p, *p.declaration.observables) / p.volume

    assert for_each_site((10**5, 2)) < 1.5 * for_each_site((1000, 2))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"model": "gauge", "boundary": "twist-ts"}, "not gauge invariant"),
        ({"model": "pcm", "boundary": "twist-s"}, "needs a periodic lattice"),
        ({"observables": ["slices", {"chi": "+1 ReTr(U(0) Udagger(1))"}]}, "called chi"),
    ],
)
def test_they_are_refused_with_the_reason(options, cause):
    with pytest.raises(ValueError, match=cause):
        Simulation(**RUN | options, L=4)


def exact_orders(L, N):
    """Return both orders of chi and chi_p, from Hasenfratz's G(x) at every x."""
    p = np.meshgrid(*(2 * np.pi * np.arange(n) / n for n in L), indexing="ij")
    squares, V = [4 * np.sin(each / 2) ** 2 for each in p], np.prod(L)
    inverse = 1 / np.where(sum(squares) > 0, sum(squares), np.inf)
    tadpole = sum(a * b for a, b in zip(momentum_sums.link_shares(L), squares, strict=True))
    sums = (np.fft.ifftn(w).real for w in (inverse, inverse**2 / V, tadpole * inverse**2))
    G = np.array(MODELS["on"].two_point(N, *(x - x.flat[0] for x in sums)))
    return {"chi": G.sum(axis=(1, 2)), "chi_p": (G * np.cos(p[0])).sum(axis=(1, 2))}


@pytest.mark.slow
@pytest.mark.parametrize("L", [(4, 4), (5, 3)], ids=str)
def test_both_exact_orders_of_the_susceptibilities(L):
    options = {"L": L, "integrator": "lm", "engine": "series", "noise_eps": 0.05}
    runs = [Simulation(**RUN | {"eps": eps}, **options) for eps in (0.05, 0.1)]
    for run in runs:
        run.run(6000, measure_every=round(1 / run._chain.parameters.eps), progress=False)
    (lattice,) = nsptgen.extrapolate(nsptgen.load(runs))
    for name, exact in exact_orders(L, 3).items():
        found = lattice.observables[name]
        assert np.all(abs(found.values[:2] - exact) < 3.5 * found.errors[:2]), name
        assert np.all(found.errors[:2] < np.array([0.01, 0.03]) * abs(exact[0])), name
