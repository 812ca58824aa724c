"""The series engine against the reference trajectories and plain NumPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from nsptgen.codegen.build import toolchain
from nsptgen.codegen.driver import get_kernel
from nsptgen.codegen.spec import KernelSpec
from nsptgen.runtime import Simulation
from nsptgen.runtime.chains import langevin

from tests import reference
from tests.helpers import DATA, assert_follows, beside_reference, slow


def series(*arguments, **options):
    return Simulation(*arguments, engine="series", **options)


@pytest.mark.parametrize("path", sorted(DATA.glob("N*.npz")), ids=lambda path: path.stem)
def test_reference_trajectories(path):
    data = np.load(path)
    options = {name: data[name].item() for name in ("N", "order", "eps", "integrator", "boundary")}
    simulation, found = series(L=data["L"], **options), []
    for eta in data["noise"]:
        simulation.step(noise=eta)
        found.append(simulation.energy())
    assert_follows(found, data["energy"])


@given(st.integers(2, 9), st.integers(2, 9), st.sampled_from(["euler", "rk2"]), st.integers(1, 3))
def test_any_lattice_shape(Lt, Ls, integrator, threads):
    simulation = series(2, 6, (Lt, Ls), 0.03, integrator=integrator, threads=threads)
    found, expected, U = beside_reference(simulation, 0.03, integrator, steps=3)
    assert_follows(found, expected)
    assert simulation.field() == pytest.approx(U, abs=1e-14)


@pytest.mark.parametrize(
    ("N", "order"), [slow(2, 2), slow(16, 3), slow(7, 21), (3, 40), slow(2, 119)]
)
def test_other_ranks_and_orders(N, order):
    """From a field with every order excited, across the removal of the zero mode."""
    simulation = series(N, order, (4, 5), 0.1 / N)
    simulation.step(219)
    assert_follows(*beside_reference(simulation, 0.1 / N, steps=2)[:2])


@pytest.mark.slow
def test_the_monitor_shows_where_a_tiny_lattice_loses_its_digits():
    """There the terms of U U† exceed the energy that they sum to by up to 17 decades."""
    simulation = series(2, 119, (2, 3), 0.05)
    simulation.step(210)
    found, expected, U = beside_reference(simulation, 0.05, steps=2)
    size = np.linalg.norm(U, axis=(3, 4)).max(axis=(1, 2))
    terms = np.convolve(size, size)[:120]
    assert np.all(abs(found[-1] - expected[-1]) < np.finfo(float).eps * terms)
    assert simulation.unitarity()[-1] > 0.2 * abs(found[-1][-1])


def test_a_cold_start_is_exact_at_its_tiny_high_orders():
    assert_follows(*beside_reference(series(3, 40, 2, 0.01), 0.01, steps=2)[:2])


@pytest.mark.slow
@pytest.mark.parametrize("simd", ["avx2", "neon", "portable"])
def test_narrower_vectors(monkeypatch, simd):
    if toolchain.SIMD[simd].lanes > toolchain.find_toolchain().simd.lanes:
        pytest.skip(f"this CPU has no {simd}")
    monkeypatch.setenv("NSPTGEN_SIMD", simd)
    assert get_kernel(KernelSpec.checked(4, 11, "series")).simd == simd
    simulation = series(4, 11, (3, 5), 0.01)
    assert_follows(*beside_reference(simulation, 0.01, steps=23)[:2])


def test_the_zero_mode_stays_small():
    simulation = series(2, 6, 2, 0.05)
    simulation.step(20_000)
    # Left alone it would have walked to √(2τ/V) ≈ 20.
    assert abs(simulation.field()[1].mean(axis=(0, 1))).max() < 1e-14


def perturbed(order):
    simulation = series(3, 12, (2, 3), 0.02)
    simulation.step(15)
    U = simulation.field()
    U[order] += np.random.default_rng(2).normal(size=(2, 3, 3, 6)).view(complex) * 1e-3
    by_site = U.reshape(len(U), -1, *U.shape[-2:])
    simulation._chain.engine.fields.set_at_sites("U", np.arange(by_site.shape[1]), by_site)
    return simulation, U


def test_the_monitor_is_the_papers_delta():
    simulation, U = perturbed(order=3)
    assert simulation.unitarity() == pytest.approx(reference.unitarity(U), rel=1e-10, abs=1e-15)
    assert simulation.unitarity()[3] > 1e-4


def test_unitarising_a_new_order_is_the_papers_log_and_exp():
    simulation, U = perturbed(order=12)
    simulation._chain.engine.restore()
    assert simulation.field() == pytest.approx(reference.unitarised(U), abs=1e-14)


def test_unitarising_lands_in_the_group_from_anywhere():
    simulation, _ = perturbed(order=1)
    simulation._chain.engine.restore()
    assert simulation.field() == pytest.approx(reference.unitarised(simulation.field()), abs=1e-14)


@pytest.mark.parametrize("integrator", ["euler", "rk2"])
def test_the_staged_start_is_the_papers(monkeypatch, integrator):
    monkeypatch.setattr(langevin, "SWEEPS_PER_ORDER", 7)
    simulation = series(2, 6, (2, 3), 0.1, init="staged", integrator=integrator)
    stream, U, sweep = simulation._chain._start_noise, reference.cold(2, 1, (2, 3)), 0
    for order in range(2, 7):
        U = reference.unitarised(np.concatenate([U, 0 * U[:1]]))
        for _ in range(7 + 10 * (order == 6)):
            R = stream.take(sweep, 1).reshape(2, 3, 2, 2)
            eta = reference.traceless((1 + 1j) * R + (1 - 1j) * R.swapaxes(2, 3)) / 2
            U, sweep = reference.step(U, eta, 0.1, integrator), sweep + 1
            if sweep % 20 == 0:
                mean = U.mean(axis=(1, 2), keepdims=True)
                zero_mode = reference.traceless(mean - reference.dagger(mean)) / 2
                U = reference.times(U, reference.exp(-zero_mode))
    assert simulation.field() == pytest.approx(U, abs=1e-13)
    assert simulation.steps == 0
