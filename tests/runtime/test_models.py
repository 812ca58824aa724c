"""O(N) and CP(N-1), and one to three dimensions: single steps, files and refusals."""

import numpy as np
import pytest
from nsptgen.codegen import driver
from nsptgen.codegen.physics.action import from_text, resolve
from nsptgen.codegen.physics.fields.matrices.derivative import product
from nsptgen.codegen.physics.symbols import ReTr
from nsptgen.codegen.spec import KernelSpec
from nsptgen.runtime.campaign.plan import read_plan
from nsptgen.runtime.chains.noise import packed
from nsptgen.runtime.cli import main
from nsptgen.runtime.engines.geometry import Geometry
from nsptgen.runtime.engines.site_lanes import FloatFields
from nsptgen.runtime.io import runfile

from nsptgen import Simulation
from tests import reference
from tests.helpers import assert_follows, assert_refused, call, flags, slow
from tests.reference_vectors import Vectors, hops

N, ORDER, EPS = 3, 8, 0.03
POINTS = 0.2 * np.exp(1j * np.pi * np.arange(1, 32, 2) / 16)
SQUARE = (0.15, [(0, 0), (1, 0), (1, 1), (0, 1)])
TRIANGLE = (0.1, [(0, 0), (1, 0), (1, 1), (1, 1)])


def expression(terms):
    return sum(w * ReTr(product([tuple(map(int, at)) for at in P])) for w, P in terms)


def orders(values):
    """Taylor coefficients by Cauchy's formula."""
    return np.array([(values / POINTS**k).mean().real for k in range(ORDER + 1)])


def noise(rng, model, L):
    eta = 2**0.5 * rng.normal(size=(2, *L, N))
    return eta[0] + 1j * eta[1] * (model == "cpn")


@pytest.mark.parametrize("engine", ["series", "contour"])
@pytest.mark.parametrize(
    ("model", "L", "terms"),
    [
        ("on", (3, 4), hops(2)),
        slow("cpn", (3, 4), hops(2)),
        slow("on", (7,), hops(1, (4 / 3, -1 / 12))),
        slow("cpn", (2, 3, 2), hops(3)),
        slow("on", (3, 2), [*hops(2), SQUARE]),
        slow("cpn", (3, 2), [*hops(2), SQUARE, TRIANGLE]),
    ],
)
def test_steps_are_plain_numpys(model, L, terms, engine):
    options = {"model": model, "dim": len(L), "action": expression(terms), "engine": engine}
    for integrator in ("euler", "rk2", "lm"):
        found = Simulation(N, ORDER, L, EPS, integrator=integrator, threads=2, **options)
        plain, rng, pairs = Vectors(model, N, L, terms, POINTS), np.random.default_rng(0), []
        for _ in range(3):
            found.step(noise=(eta := noise(rng, model, L)))
            plain.step(eta, EPS, integrator)
            pairs.append((found.energy(), orders(plain.energy())))
        # Dividing by g^8 leaves the reference about seven digits at the top.
        assert np.array(pairs)[:, 0] == pytest.approx(np.array(pairs)[:, 1], abs=3e-9)


@pytest.mark.slow
@pytest.mark.parametrize("model", ["on", "cpn"])
def test_at_a_fixed_coupling_and_with_the_zero_mode_removed(model):
    L, g, rng = (3, 3), 0.9, np.random.default_rng(1)
    p = Simulation(N, 2, L, EPS, model=model)._chain.parameters
    kernel = driver.get_kernel(KernelSpec.checked(N, 2, "float", model=model, integrator="lm"))
    fields, plain = FloatFields(kernel, Geometry(L), EPS, 1, g), Vectors(model, N, L, hops(2), g)
    for _ in range(10):
        fields.run("lm", packed(eta := noise(rng, model, L), p).numbers)
        plain.step(eta, EPS, "lm")
    assert fields["U"] == pytest.approx(plain.z[0, 0], abs=1e-13)

    def invariants():
        z, W = (fields[name].reshape(-1, N) for name in ("U", "W"))
        return (z.conj() @ z.T) * (W.conj() @ z.T).T

    before, across = invariants(), abs(fields["U"].mean(axis=(0, 1))[1:]).max()
    fields.run("remove_zero_mode")
    assert invariants() == pytest.approx(before, abs=1e-13)
    assert abs(fields["U"].mean(axis=(0, 1))[1:]).max() < across / 3


@pytest.mark.slow
@pytest.mark.parametrize(("L", "boundary"), [((5,), "twist-t"), ((2, 3, 2), "twist-ts")], ids=str)
def test_a_matrix_in_other_dimensions(L, boundary):
    def around(V):
        omegas = [np.diag([1, -1]), np.eye(2)[::-1], np.eye(2)]
        total = 0
        for axis, omega in enumerate(omegas[: len(L)], start=1):
            tiled = np.concatenate([omega @ V @ omega, V, omega @ V @ omega], axis)
            size = L[axis - 1]
            total += sum(tiled.take(size + hop + np.arange(size), axis) for hop in (1, -1))
        return reference.times(V, reference.dagger(total))

    def force(V):
        return reference.traceless(-1j * (around(V) - reference.dagger(around(V))))

    for engine in ("series", "contour"):
        found = Simulation(2, 6, L, EPS, dim=len(L), boundary=boundary, engine=engine)
        V, rng = reference.cold(2, 6, L), np.random.default_rng(0)
        for _ in range(3):
            found.step(noise=(eta := reference.random_noise(rng, 2, L)))
            V = reference.step(V, eta, EPS, "rk2", force)
        links = reference.trace(around(V)).real.reshape(7, -1).mean(axis=1) / (4 * len(L))
        assert np.all(abs(found.energy() + links)[1:] <= 1e-15 + found.numerical_error()[1:])


@pytest.mark.parametrize("model", ["on", slow("cpn")])
def test_recoveries_threads_batches_and_files_change_nothing(model, tmp_path):
    # The run must leave the circle and return. At a low order CP(2) would not return to this one.
    order = ORDER if model == "on" else 16
    run = {"N": N, "order": order, "L": (3, 4), "eps": 0.1, "model": model, "integrator": "lm"}
    wide = {"radius": 0.6, "points": 32}
    series, whole = Simulation(**run, engine="series"), Simulation(**run, **wide)
    for each in (series, whole):
        each.step(1500)
    assert 0 < whole._chain.engine.series_steps < 1400
    assert np.all(abs(whole.energy() - series.energy()) <= whole.numerical_error())
    assert series.unitarity().max() < 1e-13
    for options, expected in (({"engine": "series"}, series), (wide, whole)):
        broken = Simulation(**run, **options, threads=3)
        for count in (7, 333, 620, 540):
            broken.step(count)
            broken.save(tmp_path / "run.h5", overwrite=True)
            broken = Simulation.load(tmp_path / "run.h5", threads=2)
        assert np.array_equal(broken.field(), expected.field())


def test_the_step_averages_are_those_of_the_energy():
    found, energies = Simulation(N, ORDER, (3, 4), EPS, model="on", engine="series"), []
    for _ in range(30):
        energies.append(found.energy())
        found.step()
    found.measure()
    assert_follows(found._chain.history["energy_average"], [np.mean(energies, axis=0)])


@pytest.mark.parametrize("model", ["on", "cpn"])
@pytest.mark.parametrize("backend", ["series", "contour"])
def test_a_step_costs_in_proportion_to_the_length_of_the_vector(model, backend):
    specs = [
        KernelSpec.checked(size, 10, backend, model=model, integrator="lm") for size in (4, 8, 12)
    ]
    program = driver.derive(specs[0])
    small, middle, large = (driver.lower(program, x).facts()["flops"]["lm"] for x in specs)
    assert large - middle == pytest.approx(middle - small, rel=0.02)


@pytest.mark.parametrize("model", ["pcm", "on", "cpn"])
@pytest.mark.parametrize("dim", [1, 2, 3])
def test_an_action_has_one_spelling_and_the_dispersion_of_its_hops(model, dim):
    moved = [(w, [tuple(n + 1 for n in at) for at in P[::-1]]) for w, P in hops(dim)]
    standard = resolve(expression(moved), model, dim)
    assert (standard.name, standard.dispersion.highest) == ("standard", 4 * dim)
    assert from_text("symanzik", model, dim).dispersion.stiffness == 1


@pytest.mark.parametrize(("model", "stiffness"), [("on", 1 + 0.15 * 2), ("cpn", 1 + 0.15)])
def test_a_longer_product_stiffens_by_its_bonds(model, stiffness):
    """For O(N) the square holds its two links along t, and for CP(N-1) half of all four."""
    action = resolve(expression([*hops(2), SQUARE]), model)
    assert action.dispersion.determinant == pytest.approx(stiffness ** (1 + (model == "cpn")))
    assert from_text(action.name, model).terms == action.terms


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"model": "on", "boundary": "twist-t"}, "has no boundary twist-t"),
        ({"model": "cpn", "boundary": "twist-ts"}, "has no boundary twist-ts"),
        ({"dim": 1, "boundary": "twist-ts"}, "twists the axis s"),
        ({"model": "ising"}, "model must be one of pcm, cpn, gauge, on, scalar"),
        ({"dim": 5}, "dim must be a whole number from 1 to 4"),
        ({"dim": 2, "L": "4x4x4"}, "has 3 sizes, and dim is 2"),
        ({"L": "4x4x4x4x4"}, "up to 4 axes"),
        ({"model": "on", "N": 1}, "N must be"),
        ({"model": "on", "dim": 3, "eps": 0.17}, "under 0.166667 for O(3)"),
    ],
)
def test_what_has_no_meaning_is_refused(options, cause, capsys, tmp_path):
    run = {"N": 3, "order": 4, "L": 4, "eps": 0.01, "tau": 1, "out": tmp_path / "run.h5"}
    assert_refused(call(main, capsys, "run", *flags(**run | options)), cause)


def test_a_hop_along_a_missing_axis_is_refused():
    with pytest.raises(ValueError, match="lattice of 1 dimension lacks"):
        resolve(expression(hops(2)), "on", 1)
    with pytest.raises(ValueError, match="not positive"):
        resolve(expression(hops(2)), "on", 3)


def test_a_plan_spans_models_and_dimensions_on_separate_noise(tmp_path):
    (plan := tmp_path / "plan.toml").write_text(
        'N = 3\norder = 4\neps = 0.02\ntau = 1\nobservables = ["Two-Point"]\n'
        '[[runs]]\nModel = ["ON", "cpn"]\ndim = [1, 3]\nL = 4\n[[runs]]\nL = "4x6x6"\n'
    )
    jobs = read_plan(plan).jobs
    assert list(jobs) == [
        *(f"N3-order4-L{L}-eps0.02-{m}.h5" for m in ("on", "cpn") for L in ("4", "4x4x4")),
        "N3-order4-L4x6x6-eps0.02.h5",
    ]
    assert all(list(job.parameters.values) == ["G(1)", "G(2)"] for job in jobs.values())


def test_the_first_release_cannot_take_the_file_for_its_own_model(tmp_path):
    Simulation(N, ORDER, (3, 4), EPS, model="on").save(tmp_path / "run.h5")
    assert runfile.read(tmp_path / "run.h5", lambda file: file.attrs["format_version"]) == 2
