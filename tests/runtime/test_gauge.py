"""Gauge theory: single steps and loops against plain NumPy, and its runs and files."""

import numpy as np
import pytest
from nsptgen.runtime.cli import main

from nsptgen import Loop, MonteCarlo, ReTr, Simulation, U, Udagger
from tests import reference
from tests.helpers import DATA, assert_follows, assert_refused, call, flags, set_field, slow, stored
from tests.reference_gauge import Gauge, improved

CHAIR = [*improved(3), (0.1, "tsrTSR"), (-0.05, "tsrSTR"[::-1].swapcase())]
"""An action with loops that leave their plane, and that has none of the lattice's symmetries."""
SMALL = {"N": 2, "order": 8, "L": (3, 4, 2), "eps": 0.1, "boundary": "twist-tsr"}
CIRCLE = {"series": {}, "contour": {"radius": 0.2, "points": 32}}


def gauge(engine="series", **options):
    return Simulation(model="gauge", engine=engine, **CIRCLE[engine] | SMALL | options)


@pytest.mark.parametrize("engine", ["series", slow("contour")])
@pytest.mark.parametrize("path", sorted(DATA.glob("gauge-*.npz")), ids=lambda path: path.stem)
@pytest.mark.slow
def test_reference_trajectories(path, engine):
    data, found = np.load(path), []
    options = {name: data[name].item() for name in ("N", "order", "eps", "integrator", "boundary")}
    run = gauge(engine, L=data["L"], gauge_fixing=0, **options)
    for eta in data["noise"]:
        run.step(noise=eta)
        found.append(run.energy())
    assert_follows(found, data["energy"], 1e-10 if engine == "series" else 1e-8)
    plain = Gauge(options["N"], data["L"], options["boundary"])
    for a, b in ((1, 2), (2, 2)):
        assert_follows([plain.wilson_loop(run.field(), a, b)], [data[f"wilson_{a}x{b}"]], 1e-7)


@pytest.mark.parametrize("engine", ["series", "contour"])
@pytest.mark.parametrize(
    ("N", "L", "boundary", "action", "integrator"),
    [
        (2, (3, 4, 2), "twist-tsr", "standard", "lm"),
        slow(3, (2, 3, 2, 2), "twist-qs", "standard", "rk2"),
        slow(4, (3, 2), "twist-st", "standard", "lm"),
        slow(3, (3, 5), "twist-ts", "symanzik", "rk2"),
        slow(2, (4, 3), "twist-ts", "iwasaki", "euler"),
        slow(2, (3, 2, 3), "twist-rt", CHAIR, "euler"),
    ],
)
def test_a_step_with_gauge_fixing(N, L, boundary, action, integrator, engine):
    """The field of `lm` is that of the scheme without gauge fixing, on the noise that it saw."""
    c_1 = {"standard": 0, "symanzik": -1 / 12, "iwasaki": -0.331}
    terms = improved(len(L), c_1[action]) if isinstance(action, str) else action
    written = action if isinstance(action, str) else sum(w * ReTr(Loop(x)) for w, x in action)
    options = {"N": N, "L": L, "boundary": boundary, "action": written, "integrator": integrator}
    run, plain = gauge(engine, threads=2, **options), Gauge(N, L, boundary, terms)
    run.step(23)
    field, kappa = run.field(), run._chain.parameters.gauge_fixing
    eta = reference.random_noise(np.random.default_rng(0), N, (*L, len(L)))
    run.step(noise=eta)
    G, noise = plain.transformation(field, kappa), np.zeros_like(field)
    noise[0] = eta
    if integrator == "lm":
        here = G[..., None, :, :]
        noise = (noise + reference.times(reference.dagger(here), reference.times(noise, here))) / 2
    expected = plain.transformed(plain.step(field, noise, 0.1, integrator), G)
    assert run.field() == pytest.approx(expected, abs=1e-12 if engine == "series" else 1e-8)
    assert_follows([run.energy()], [plain.energy(expected)], 1e-8)


@pytest.mark.parametrize("engine", ["series", "contour"])
@pytest.mark.slow
def test_loops_and_lines(engine):
    L, boundary = (5, 4, 6), "twist-rs"
    own = {"own": ReTr(Loop("tsrTSR")) * ReTr(Loop("rrtRRT")) / 4, "away": ReTr(Loop("rtsTSR"))}
    asked = ["wilson-loops", "polyakov", own]
    run = gauge(engine, L=L, boundary=boundary, integrator="lm", observables=asked)
    run.step(30)
    found, field, plain = run.observables(), run.field(), Gauge(2, L, boundary)
    traces = (reference.trace(plain.line(field, x)).real / 2 for x in ("tsrTSR", "rrtRRT"))
    expected = {f"W({a},{b})": plain.wilson_loop(field, a, b) for a, b in ((1, 1), (1, 2), (2, 2))}
    expected |= {"P": plain.loop(field, "t" * 5), "away": 2 * plain.loop(field, "tsTS")}
    product = reference.times(*(x[..., None, None] for x in traces))
    expected["own"] = product.reshape(9, -1).mean(axis=1)
    assert found.keys() == expected.keys()
    for name, values in found.items():
        assert values == pytest.approx(expected[name], abs=1e-7), name


@pytest.mark.slow
def test_a_loop_costs_no_more_than_its_length():
    def products(L):
        options = {"L": (L, L), "boundary": "twist-ts", "observables": "wilson-loops"}
        declared = gauge(**options)._chain.parameters.declaration
        return sum(len(probe.calls) for probe in declared.probes) / len(declared.values)

    assert products(32) <= products(8)


@pytest.mark.slow
def test_the_engines_agree_through_recoveries():
    options = {"order": 16, "L": (2, 2, 2), "eps": 0.15, "integrator": "lm"}
    exact, run = gauge(**options), gauge("contour", **options, radius=0.36)
    for _ in range(60):
        exact.step(50), run.step(50)
        assert np.all(abs(run.energy() - exact.energy())[2:] <= run.numerical_error()[2:])
    assert 0 < run._chain.engine.series_steps < 3000


@pytest.mark.parametrize("engine", ["series", "contour"])
def test_the_bits_do_not_depend_on_threads_or_interruptions(engine, tmp_path):
    whole, parts = (gauge(engine, integrator="lm") for _ in range(2))
    for number, count in enumerate((7, 13, 26, 1)):
        parts.checkpoint(tmp_path / "parts.h5")
        parts = Simulation.load(tmp_path / "parts.h5", threads=1 + number % 3)
        parts.step(count)
    whole.step(47)
    for name, run in (("whole.h5", whole), ("parts.h5", parts)):
        run.measure()
        run.save(tmp_path / name)
    assert (parts.field() == whole.field()).all()
    for column in ("energy", "energy_average", "control"):
        assert (
            stored(tmp_path / "parts.h5", column) == stored(tmp_path / "whole.h5", column)
        ).all()


@pytest.mark.slow
def test_gauge_fixing_holds_the_gauge_modes():
    """Without it the square of the field grows as τ."""

    def squares(**options):
        run = gauge(integrator="euler", **options)
        return np.array(
            [(run.step(steps), (abs(run.field()[1]) ** 2).mean())[1] for steps in (400, 3600)]
        )

    (early, late), (free_early, free_late) = squares(), squares(gauge_fixing=0)
    assert late < 1.5 * early < free_early < free_late / 5


@pytest.mark.parametrize(
    ("L", "boundary", "action"),
    [((3, 4), "twist-t", "standard"), slow((2, 3, 3), "periodic", CHAIR)],
)
def test_monte_carlo_keeps_its_links_on_the_group(L, boundary, action):
    written = action if isinstance(action, str) else sum(w * ReTr(Loop(x)) for w, x in action)
    run = MonteCarlo(2, L, 2.0, model="gauge", boundary=boundary, action=written)
    run.step(70)
    field = run.field()
    assert abs(field @ reference.dagger(field) - np.eye(2)).max() < 1e-14
    assert abs(np.linalg.det(field) - 1).max() < 1e-13
    plain = Gauge(2, L, boundary, None if action == "standard" else action)
    assert run.energy() == pytest.approx(plain.energy(field[None])[0], rel=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize(("n", "m"), [(1, 1), (1, -1), (0, 1)])
def test_a_constant_field_strength_has_its_charge(n, m):
    """The fluxes 2πn and 2πm of σ_3 through the planes ts and rq have the charge ±2nm."""
    L, run = 8, MonteCarlo(2, (8, 8, 8, 8), 3.0, model="gauge")
    x, angles = np.indices([L] * 4), np.zeros((L, L, L, L, 4))
    for (a, b), flux in (((0, 1), n), ((2, 3), m)):
        angles[..., b] = 2 * np.pi * flux * x[a] / L**2
        angles[..., a] = -2 * np.pi * flux * x[b] * (x[a] == L - 1) / L
    dynamics = run._chain.dynamics
    set_field(dynamics, np.exp(1j * angles[..., None, None] * [1, -1]) * np.eye(2))
    assert dynamics.charge(run._chain.parameters.declaration.hybrid.charge) == 2 * n * m


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"boundary": "periodic"}, "no expansion about U = 1: use the boundary twist-tsrq"),
        ({"boundary": "twist-t"}, "at least 2 axes"),
        ({"boundary": "twist-tq", "dim": 3}, "twists the axis q"),
        ({"boundary": "twist-tt"}, "different axes"),
        ({"dim": 1}, "dim must be"),
        ({"gauge_fixing": 0.125}, "must be under 0.125"),
        ({"gauge_fixing": -1}, "gauge_fixing must be"),
        ({"model": "pcm", "gauge_fixing": 0.01}, "has no gauge"),
        ({"observable": "two-point"}, "not gauge invariant"),
        ({"observable": "polyakov", "boundary": "twist-ts"}, "polyakov runs along t"),
        ({"observable": "polyakov", "model": "pcm"}, "belongs to the model gauge"),
        ({"eps": 0.8}, "unstable"),
    ],
)
def test_bad_options_are_refused(change, cause, tmp_path, capsys):
    options = {"model": "gauge", "N": 3, "dim": 4, "L": 4, "boundary": "twist-srq"}
    words = flags(**options | {"order": 4, "eps": 0.1, "tau": 1} | change)
    assert_refused(call(main, capsys, "run", *words, "--out", tmp_path / "a.h5"), cause)


@pytest.mark.parametrize(
    ("action", "cause"),
    [
        (lambda: ReTr(Loop("tsT")), "does not close"),
        (lambda: ReTr(Loop("tsST")), "only retraces"),
        (lambda: ReTr(Loop("tqTQ")), "lacks"),
        (lambda: ReTr(Loop("txTX")), "the step 'x'"),
        (lambda: ReTr(Loop("tsTS")), "ω"),
        (lambda: ReTr(U(0, 0) * Udagger(1, 0)), "written in Loop"),
    ],
)
def test_bad_actions_are_refused(action, cause):
    with pytest.raises(ValueError, match=cause):
        gauge(action=action())
