"""Something new is defined in a few lines, and runs on every back end against plain NumPy."""

import numpy as np
import pytest
import scipy.linalg
from nsptgen.codegen import driver
from nsptgen.codegen.physics.boundaries import twist_maps
from nsptgen.codegen.physics.integrators import INTEGRATORS, integrator
from nsptgen.codegen.physics.model import Model
from nsptgen.codegen.physics.models import MODELS
from nsptgen.codegen.physics.observables import OBSERVABLES, measured, observable
from nsptgen.codegen.physics.targets import UnitVectors
from nsptgen.codegen.physics.theory import LatticeTheory
from nsptgen.codegen.spec import KernelSpec
from nsptgen.runtime.engines.geometry import Geometry
from nsptgen.runtime.engines.probes import measuring_kernel
from nsptgen.runtime.engines.site_lanes import FloatFields

from nsptgen import ReTr, Simulation, U, Udagger
from tests import reference
from tests.helpers import assert_follows
from tests.reference import dagger, times

N, ORDER, L, EPS = 3, 5, (7, 3), 0.02
TWISTED = reference.General([(1, ((0, 0), hop)) for hop in ((1, 0), (0, 1))], "twist-ts")


def three_stages(s):
    """Kutta's third-order rule for the drift. It needs the first two forces again."""
    F0 = s.force(s.U)
    F1 = s.force(s.rotate(-(s.eps * F0 + s.kick) / 2, s.U))
    F2 = s.force(s.rotate(-(s.eps * (2 * F1 - F0) + s.kick), s.U))
    return s.rotate(-(s.eps * (F0 + 4 * F1 + F2) / 6 + s.kick), s.U)


def corner(model, N, L):
    longer = ReTr(U(0, 0) * Udagger(2, 0) * U(0, 1) * Udagger(1, 0))
    return {"corner": ReTr(U(0, 0) * Udagger(1, 1)) * longer}


def numpy_three_stages(V, kick, force, rotate):
    F0 = force(V)
    F1 = force(rotate(-(EPS * F0 + kick) / 2, V))
    F2 = force(rotate(-(EPS * (2 * F1 - F0) + kick), V))
    return rotate(-(EPS * (F0 + 4 * F1 + F2) / 6 + kick), V)


def numpy_corner(V):
    at = {hop: TWISTED.at(V, hop) for hop in ((1, 1), (2, 0), (0, 1), (1, 0))}
    first = reference.trace(times(V, dagger(at[1, 1]))).real
    second = times(times(V, dagger(at[2, 0])), times(at[0, 1], dagger(at[1, 0])))
    product = times(first[..., None, None], reference.trace(second).real[..., None, None])
    return product.mean(axis=(1, 2, 3, 4))


def numpy_force(V):
    around = sum(TWISTED.at(V, hop) for hop in ((1, 0), (-1, 0), (0, 1), (0, -1)))
    M = times(V, dagger(around))
    return reference.traceless(-0.5j * N * (M - dagger(M)))


@pytest.fixture(autouse=True, scope="module")
def defined():
    integrator(order=1)(three_stages), observable(corner)
    yield
    del INTEGRATORS["three_stages"], OBSERVABLES["corner"]


def simulation(engine, threads=1, name="three_stages"):
    circle = {"radius": 0.5, "points": 48} if engine == "contour" else {}
    options = {"boundary": "twist-ts", "integrator": name, "threads": threads}
    options["observables"] = "corner"
    return Simulation(N, ORDER, L, EPS, engine=engine, **options, **circle)


@pytest.mark.parametrize("threads", [1, 2, 4])
@pytest.mark.parametrize("engine", ["series", "contour"])
@pytest.mark.slow
def test_an_integrator_of_three_stages(engine, threads):
    found, V = simulation(engine, threads), reference.cold(N, ORDER, L)
    rng = np.random.default_rng(0)
    for _ in range(3):
        found.step(noise=(eta := reference.random_noise(rng, N, L)))
        kick = np.zeros_like(V)
        kick[1] = EPS**0.5 * eta
        V = numpy_three_stages(V, kick, numpy_force, lambda H, V: times(reference.exp(1j * H), V))
    assert found.field() == pytest.approx(V, abs=1e-13)


@pytest.mark.parametrize("engine", ["series", "contour"])
@pytest.mark.slow
def test_an_observable(engine):
    found = simulation(engine, name="rk2")
    found.step(30)
    values, expected = found.observables()["corner"], numpy_corner(found.field())
    assert values[:2] == pytest.approx([N**2, 0], abs=1e-12)
    assert_follows([values], [expected])


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.slow
def test_both_at_a_fixed_coupling(threads):
    g, rng = 1.7, np.random.default_rng(1)
    kernel = driver.get_kernel(KernelSpec.checked(N, 2, "float", integrator="three_stages"))
    fields = FloatFields(kernel, Geometry(L, twist_maps("twist-ts", N)), EPS, threads, g)
    # A series of order 0 alone is a plain matrix.
    V = reference.cold(N, 0, L)
    for _ in range(30):
        eta = reference.random_noise(rng, N, L)
        fields.run("three_stages", (eta.real + eta.imag).reshape(1, -1, 1, N * N).repeat(2, 2))
        V = numpy_three_stages(
            V, g * EPS**0.5 * eta, numpy_force, lambda H, V: scipy.linalg.expm(1j * H) @ V
        )
    assert fields["U"] == pytest.approx(V[0], abs=1e-12)

    fields["U"] = V[0] * (1 + 1e-8 + 1e-8j)
    fields.run("unitarity")
    assert fields["unitarity"] == pytest.approx(np.full(L, 4e-16 / N), rel=1e-5, abs=0)
    for name in ("reunitarise", "fix_determinant", "remove_zero_mode", "energy"):
        fields.run(name)
    assert fields["U"] == pytest.approx(V[0], abs=1e-12)
    assert fields["energy"].mean() == pytest.approx(TWISTED.energy(V)[0], rel=1e-12)
    (probe,) = measured((("corner", ""),), LatticeTheory(N=N, L=L)).probes
    observer = FloatFields(measuring_kernel(kernel, probe), fields.geometry, EPS, threads, g)
    observer["U"] = fields["U"]
    observer.run("observable")
    assert observer.lattice_mean("observable") == pytest.approx(numpy_corner(V)[0], rel=1e-11)


def backwards(s):
    return s.rotate(s.kick, s.U)


def unused_stage(s):
    s.rotate(s.kick, s.U)
    return s.rotate(-s.kick, s.U)


@pytest.mark.parametrize(
    ("update", "cause"),
    [
        (unused_stage, "stage 1 is never used"),
        (lambda s: s.U, "must return the result of its last"),
        (lambda s: s.rotate(s.force(2 * s.U), s.U), "takes the field U or"),
        (lambda s: s.rotate(1j * s.kick, s.U), "ExpI needs"),
    ],
)
@pytest.mark.slow
def test_a_faulty_integrator_is_named_with_the_cause(monkeypatch, update, cause):
    monkeypatch.setitem(INTEGRATORS, "three_stages", INTEGRATORS["rk2"]._replace(update=update))
    with pytest.raises(ValueError, match=f"three_stages: .*{cause}"):
        simulation("series")
    # It spoils no other.
    simulation("series", name="rk2").step()


@pytest.mark.slow
def test_a_model_from_one_definition(monkeypatch):
    """RP(1), with S = -β Σ cos²(θ - θ'), is O(2) in the angle 2θ at β/2, with half its energy."""
    real_projective = Model(
        title=lambda N: f"RP({N - 1})",
        target=UnitVectors(real=True, projector=True),
        weight=lambda N: 1,
        rate=lambda N: 1,
        beta_function=lambda N: ((N - 2) / (4 * np.pi), (N - 2) / (16 * np.pi**2)),
        energies=lambda N: {},
    )
    monkeypatch.setitem(MODELS, "rpn", real_projective)
    for engine in ("series", "contour"):
        runs = [
            Simulation(2, 8, 5, 0.05, model=name, engine=engine, integrator="lm")
            for name in ("rpn", "on")
        ]
        for eta in np.random.default_rng(0).normal(size=(25, 5, 5, 2)):
            for run in runs:
                run.step(noise=eta)
        expected = runs[1].energy() * 2 ** (np.arange(9) / 2) / 2
        allowed = 1e-14 + runs[0].numerical_error() + 8 * runs[1].numerical_error()
        assert np.all(abs(runs[0].energy() - expected) <= allowed)


def test_a_slip_in_registering_is_refused():
    for slip in (lambda: integrator(three_stages), lambda: integrator(order=1.5)):
        with pytest.raises(ValueError, match=r"@integrator\(order=2\)"):
            slip()
    with pytest.raises(ValueError, match="euler already"):
        integrator(order=1)(INTEGRATORS["euler"].update)


@pytest.mark.slow
def test_a_run_needs_the_scheme_that_made_it(monkeypatch, tmp_path):
    simulation("series").save(path := tmp_path / "run.h5")
    assert Simulation.load(path).steps == 0
    monkeypatch.setitem(INTEGRATORS, "three_stages", INTEGRATORS["euler"])
    with pytest.raises(ValueError, match="has been edited"):
        Simulation.load(path)
    monkeypatch.delitem(INTEGRATORS, "three_stages")
    with pytest.raises(ValueError, match=r"run\.h5 was made with the integrator three_stages"):
        Simulation.load(path)


def test_a_changed_definition_gets_a_new_kernel(monkeypatch):
    monkeypatch.setattr(driver, "cached_kernel", lambda spec, key, generator: key)
    spec = KernelSpec.checked(N, ORDER, "series", integrator="three_stages")
    before = driver.get_kernel(spec)
    assert driver.get_kernel(spec) == before
    monkeypatch.setitem(
        INTEGRATORS, "three_stages", INTEGRATORS["euler"]._replace(update=backwards)
    )
    assert driver.get_kernel(spec) != before
