"""Actions whose weights are polynomials in 1/β, and the name of an action's file."""

import shutil

import h5py
import numpy as np
import pytest
import sympy
from nsptgen.analysis import cli
from nsptgen.codegen.physics import declarations
from nsptgen.codegen.physics.action import from_text, resolve
from nsptgen.codegen.physics.known import known
from nsptgen.codegen.physics.theory import LatticeTheory
from nsptgen.codegen.show import derivation
from nsptgen.codegen.spec import KernelSpec
from nsptgen.runtime.campaign.plan import read_plan
from nsptgen.runtime.chains.job import checked_parameters
from nsptgen.runtime.cli import main

import nsptgen
from nsptgen import Loop, MonteCarlo, ReTr, Simulation, U, Udagger, beta, phi
from tests import reference, reference_flow, reference_scalar
from tests.helpers import DATA, assert_follows, call, flags, slow, stored
from tests.reference_flow import over_beta
from tests.reference_gauge import Gauge
from tests.reference_vectors import Vectors, hops
from tests.runtime.test_models import EPS, ORDER, POINTS, N, expression, noise, orders

pytestmark = pytest.mark.filterwarnings("ignore::nsptgen.AnalysisWarning")
LINK = ReTr(U(0) * Udagger(1))
LINKS, DOUBLE = expression(hops(2)), expression(hops(2, (0, 1)))
QUARTIC = (phi(1) - phi(0)) ** 2 / 2 + phi(0) ** 2 / 2 + phi(0) ** 4 / 4
RING = {"model": "scalar", "N": 1, "dim": 1, "L": 6}
COUNTERED = QUARTIC + (0.4 * phi(0) ** 2 + 0.3 * phi(0)) / beta - phi(0) * phi(1) / beta**2 / 5
_SOURCE = """(phi(1) - phi(0)) ** 2 / 2 + phi(0) ** 2 / 2 + phi(0) ** 4 / 4
action += (0.4 * phi(0) ** 2 + 0.3 * phi(0)) / beta - 0.2 * phi(0) * phi(1) / beta**2
"""


def test_the_text_has_one_spelling_and_leaves_other_actions_alone():
    text = (
        "+1 ReTr(U(0) Udagger(1)) +3/10/beta ReTr(U(0) Udagger(1)) -2/beta^3 ReTr(U(0) Udagger(2))"
    )
    far, plain = ReTr(U(2) * Udagger(0)), sympy.Symbol("β")
    for given in (
        (1 + 0.3 / beta) * LINK - 2 * far / beta**3,
        LINK + ReTr(0.1 * U(1) * Udagger(2) / plain) * 3 - far * (2 / plain**3),
        text,
    ):
        assert resolve(given, "on", 1) is from_text(text, "on", 1)
    assert from_text(text, "on", 1).name == text
    assert (
        resolve((1 + 1 / beta) * LINK - ReTr(U(1) * Udagger(0)) / beta, "on", 1).name == "standard"
    )


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"action": beta * LINKS}, "polynomial in 1/beta"),
        ({"action": LINKS / (1 + beta)}, "polynomial in 1/beta"),
        ({"action": LINKS / sympy.sqrt(beta)}, "polynomial in 1/beta"),
        ({"action": (1 + beta**-21) * LINKS}, "to the power 20"),
        ({"action": LINKS / beta}, "without the terms in 1/beta, the dispersion"),
        ({"action": LINKS + ReTr(U(0) * Udagger(4)) / beta}, "all the way round"),
        ({"observables": {"a": LINK / beta}}, "in an action only"),
    ],
    ids=range(7),
)
def test_a_faulty_weight_is_refused(options, cause):
    with pytest.raises(ValueError, match=cause):
        Simulation(3, 4, 4, 0.02, model="on", **options)


def test_monte_carlo_checks_the_weights_at_its_beta():
    with pytest.raises(ValueError, match=r"at beta = 0\.5, the dispersion"):
        checked_parameters(N=3, L=4, beta=0.5, action=(1 - 1 / beta) * LINKS)
    with pytest.raises(ValueError, match="has none"):
        checked_parameters(**RING, beta=2, action=QUARTIC - phi(0) ** 4 / beta)
    assert checked_parameters(**RING, beta=8, action=QUARTIC - phi(0) ** 4 / beta).doubts == ()
    massless = QUARTIC - phi(0) ** 2 / 2 + phi(0) ** 2 / beta
    assert checked_parameters(**RING, beta=4, action=massless).softest_mode == 0.5
    dipped = QUARTIC - 4 * phi(0) ** 3 / beta
    assert "false" in checked_parameters(**RING, beta=2, action=dipped).doubts[0]
    assert checked_parameters(**RING, order=4, eps=0.1, action=dipped).doubts == ()


@pytest.mark.parametrize("engine", ["series", slow("contour")])
def test_a_scalars_steps_are_plain_numpys(engine):
    run = Simulation(**RING, order=6, eps=0.05, action=COUNTERED, engine=engine)
    X, Y, rng = (0,), (1,), np.random.default_rng(0)
    parts = reference_scalar.standard(1), [(0.4, [X, X])], [(-0.2, [X, Y])]
    leading, first, second = map(reference_flow.scalar, parts)
    velocity, energy = reference_flow.corrected(leading, reference_flow.corrected(first, second))
    field, tadpole = run.field().real, 0.3 * np.eye(7)[:, 2, None]
    for eta in rng.normal(size=(5, 6)):
        kick = 0.05**0.5 * np.eye(7)[:, 1, None] * eta
        ahead = field + reference.K1 * 0.05 * (tadpole - velocity(field)) + reference.K2 * kick
        field = field - 0.05 * (tadpole - velocity(ahead)) - kick
        run.step(noise=eta)
    assert run.field() == pytest.approx(field, abs=1e-8)
    assert run.energy() == pytest.approx(energy(field) + 0.3 * over_beta(field.mean(1)), abs=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "engine", "integrator"), [("on", "series", "rk2"), ("cpn", "contour", "lm")]
)
def test_the_steps_of_vectors_are_plain_numpys(model, engine, integrator):
    action, L, rng = (
        (1 + 0.5 / beta) * LINKS - DOUBLE / beta**2 / 4,
        (3, 4),
        np.random.default_rng(0),
    )
    run = Simulation(
        N, ORDER, L, EPS, model=model, action=action, engine=engine, integrator=integrator
    )
    plain = Vectors(model, N, L, hops(2, (1 + 0.5 * POINTS**2, -(POINTS**4) / 4)), POINTS)
    energies = []
    for _ in range(3):
        energies.append(run.energy())
        run.step(noise=(eta := noise(rng, model, L)))
        plain.step(eta, EPS, integrator)
        assert run.energy() == pytest.approx(orders(plain.energy()), abs=1e-8)
    run.measure()
    assert run._chain.history["energy_average"][0] == pytest.approx(np.mean(energies, 0), abs=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["series", "contour"])
def test_the_steps_of_matrices_are_plain_numpys(engine):
    action, L = (1 + 0.5 / beta) * LINKS - DOUBLE / beta / 4, (3, 4)
    run, rng = Simulation(2, 6, L, EPS, action=action, engine=engine), np.random.default_rng(0)
    parts = (reference_flow.chiral(2, L, weights=w) for w in ((1,), (0.5, -0.25)))
    (velocity, energy), field = reference_flow.corrected(*parts), run.field()

    def force(V):
        return 2j * reference.times(velocity(V), reference.dagger(V))

    for _ in range(4):
        run.step(noise=(eta := reference.random_noise(rng, 2, L)))
        field = reference.step(field, eta, EPS, "rk2", force)
    assert_follows([run.energy()], [energy(field)], 1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["series", "contour"])
def test_the_steps_of_links_are_plain_numpys(engine):
    action = (1 + 0.5 / beta) * ReTr(Loop("tsTS")) - ReTr(Loop("ttsTTS")) / beta / 4
    options = {"model": "gauge", "boundary": "twist-ts", "gauge_fixing": 0, "integrator": "lm"}
    run, rng = (
        Simulation(2, 6, (3, 4), 0.1, action=action, engine=engine, **options),
        np.random.default_rng(0),
    )
    leading, added = (
        Gauge(2, (3, 4), "twist-ts", x) for x in (None, [(0.5, "tsTS"), (-0.25, "ttsTTS")])
    )
    field, force = run.field(), leading.force
    leading.force = lambda V: force(V) + over_beta(added.force(V))
    for _ in range(3):
        run.step(noise=(eta := reference.random_noise(rng, 2, (3, 4, 2))))
        field = leading.step(field, np.multiply.outer(np.eye(7)[0], eta), 0.1, "lm")
    assert_follows([run.energy()], [leading.energy(field) + over_beta(added.energy(field))], 1e-7)


@pytest.mark.slow
def test_an_overall_factor_is_a_change_of_coupling():
    """(1 + c/β) S is S at β + c. So G_2 loses c G_1, and E_2 stays as it is."""
    options = {"model": "on", "integrator": "lm", "engine": "series", "observables": "two-point"}
    runs = [
        Simulation(N, ORDER, 4, eps, action=(1 + 0.5 / beta) * LINKS, **options)
        for eps in (0.03, 0.06)
    ]
    for run in runs:
        run.run(2500, progress=False)
    (found,), plain = (
        nsptgen.extrapolate(nsptgen.load(runs)),
        LatticeTheory(N=N, L=(4, 4), model="on"),
    )
    E, G = known(plain).on_lattice(plain, 2), known(plain).two_point(plain, 2)
    for series, exact in (
        (found, [E[1].value, E[2].value]),
        (found.observables["G(2)"], [G[1].value, G[2].value - 0.5 * G[1].value]),
    ):
        assert np.all(abs(series.values[:2] - exact) < 3.5 * series.errors[:2])
        assert series.errors[1] < 0.02 * abs(exact[0])


@pytest.mark.slow
def test_monte_carlo_has_the_energy_of_the_transfer_matrix(tmp_path, capsys):
    run = MonteCarlo(**RING, beta=1.5, action=COUNTERED - phi(0) ** 2 / 2 + 2 * phi(0) ** 2 / beta)
    run.step(3000)
    added = [(2.4 / 1.5, [(0,)] * 2), (0.3 / 1.5, [(0,)]), (-0.2 / 1.5**2, [(0,), (1,)])]
    terms, energy = [*reference_scalar.standard(1, 0), *added], nsptgen.load(run)[0].energy
    exact = reference_scalar.ring_mean(terms, terms, 6, 1.5)
    assert abs(energy.value - exact) < 3.5 * energy.error < 0.1 * exact
    # Without its terms in 1/β this action has no series, and the analysis must not ask for one.
    run.save(path := tmp_path / "run.h5")
    assert call(cli.main, capsys, "summary", path).returncode == 0


def lattice(action, model="scalar", N=1, L=(6,)):
    return LatticeTheory(N=N, model=model, L=L, action=resolve(action, model, len(L)).name)


def test_a_mass_counterterm_has_the_orders_of_a_shifted_mass():
    ring = lattice(QUARTIC + 0.4 * phi(0) ** 2 / beta)
    above, exact, below = (reference_scalar.three_orders((6,), 1 + x) for x in (1e-4, 0, -1e-4))
    exact[2] += 0.8 * (above - below)[1] / 2e-4
    assert [x.value for x in known(ring).on_lattice(ring, 3).values()] == pytest.approx(exact)
    plain, G = (
        lattice(QUARTIC),
        [reference_scalar.propagator((6,), 1 + x)[2] for x in (1e-4, -1e-4)],
    )
    shift = known(ring).two_point(ring, 2)[2].value - known(plain).two_point(plain, 2)[2].value
    assert shift == pytest.approx(0.8 * (G[0] - G[1]) / 2e-4)


def test_nothing_is_called_exact_that_the_corrections_change():
    free = QUARTIC - phi(0) ** 4 / 4
    shifted, pulled, late = (
        known(lattice(free + x)) for x in (phi(0) ** 2 / beta, phi(0) / beta, phi(0) ** 4 / beta)
    )
    assert shifted.is_free and not shifted.vanishes(2)
    assert not pulled.is_free and pulled.in_infinite_volume()[2].value == pytest.approx(-1 / 2)
    assert not late.is_free and [late.vanishes(n) for n in (2, 3, 4, 5)] == [True, False] * 2
    assert late.in_infinite_volume()[3].value == pytest.approx(-3 / 5)
    square = lattice((1 + 1 / beta) * LINKS, "pcm", 3, (4, 4))
    own, standard = known(square), known(lattice(LINKS, "pcm", 3, (4, 4)))
    assert list(own.in_infinite_volume()) == list(own.on_lattice(square, 5)) == [1]
    assert list(own.amplitudes(square)) == [1] and own.two_point(square, 1) == {}
    assert own.beta_function == standard.beta_function[:2]
    assert own.why_no_wilson_rg and not standard.why_no_wilson_rg


def test_the_circle_shrinks_as_the_change_of_coupling_says():
    plain, own = (
        declarations.precision(lattice(x * LINKS, "on", 3, (8, 8))) for x in (1, 1 - 7 / beta)
    )
    assert own.rho**-2 == pytest.approx(plain.rho**-2 + 7)


def test_the_listing_shows_the_counterterms():
    text = derivation([KernelSpec.checked(1, 6, "series", COUNTERED, "scalar", 1)], 6)
    assert "+3/10/beta phi(0)" in text and "g^4 Σ" in text


def test_a_run_keeps_the_name_of_its_actions_file_as_a_label(tmp_path, capsys):
    for name in ("first.py", "second.py"):
        (tmp_path / name).write_text("from nsptgen import *\naction = " + _SOURCE)
    run = flags(**RING, order=6, eps=0.05, engine="series", measure_every=5, out=tmp_path / "a.h5")
    for tau, name in ((1, "first.py"), (2, "second.py")):
        assert (
            call(main, capsys, "run", *run, "--tau", tau, "--action", tmp_path / name).returncode
            == 0
        )
    unnamed = Simulation(**RING, order=6, eps=0.05, engine="series", action=COUNTERED)
    unnamed.run(2, measure_every=5, progress=False)
    (saved,), (live,) = nsptgen.histories(tmp_path / "a.h5"), nsptgen.histories(unnamed)
    assert (saved.action_name, live.action_name) == ("first.py", "")
    assert (saved.ensemble, saved.origin) == (live.ensemble, live.origin)
    assert (saved.energy == live.energy).all()
    entry = '[[runs]]\nmodel = "scalar"\ndim = 1\norder = 6\neps = 0.05\ntau = 1\n'
    entry += 'action = "second.py"\n'
    (plan := tmp_path / "plan.toml").write_text(f'{entry}L = 6\n{entry}L = 7\naction_name = "1"\n')
    assert [x.parameters.action_name for x in read_plan(plan).jobs.values()] == ["second.py", "1"]


def test_a_file_of_version_5_opens_and_goes_on(tmp_path):
    path = shutil.copy(DATA / "format-5-scalar.h5", tmp_path)
    (history,), run = nsptgen.histories(path), Simulation.load(path)
    assert list(history.observables) == ["E(t=0.5)", "C(0)", "C(1)", "C(2)", "C(3)", "chi", "chi_p"]
    assert (history.action_name, len(history.step_averages)) == ("countered.py", 8)
    options = {"order": 6, "eps": 0.05, "action": COUNTERED, "observables": ["slices", "flow=0.5"]}
    again = Simulation(**RING, **options, engine="series")
    again.run(run.steps * 0.05, measure_every=history.spacing, progress=False)
    for each in (run, again):
        each.run(10, progress=False)
    run.save(path)
    # Another release may take other steps in the flow, and sample at other intervals.
    assert stored(path, "observables") == pytest.approx(
        again._chain.history["observables"], rel=1e-3
    )
    assert stored(path, "observable_averages").shape == stored(path, "observables").shape
    with h5py.File(path) as file:
        assert file.attrs["format_version"] == 5
