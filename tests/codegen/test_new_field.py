"""A new kind of field needs only its physics: it runs, resumes, is planned and is averaged."""

import pytest
from nsptgen.analysis import cli
from nsptgen.codegen.physics.models import MODELS

import nsptgen
from tests import reference_scalar
from tests.codegen import pair
from tests.helpers import call, flags

pytestmark = pytest.mark.filterwarnings("ignore::nsptgen.AnalysisWarning")
RING = {"N": 1, "L": 6, "dim": 1, "model": "pair"}


@pytest.fixture(autouse=True)
def defined(monkeypatch):
    """This stands for a file in codegen/physics/models/."""
    monkeypatch.setitem(MODELS, "pair", pair.MODEL)


@pytest.mark.parametrize("engine", ["series", "contour"])
@pytest.mark.slow
def test_its_series_is_twice_that_of_one_scalar(engine, tmp_path):
    def started(eps):
        return nsptgen.Simulation(order=6, eps=eps, integrator="lm", engine=engine, **RING)

    for eps in (0.05, 0.1):
        run, path = started(eps), tmp_path / f"{eps}.h5"
        run.run(1001.1, measure_every=20, progress=False)
        run.save(path)
        run = nsptgen.Simulation.load(path)
        run.run(999, progress=False)
        run.save(path)
    (whole := started(0.1)).step(run.steps)
    assert whole.field().shape == (7, 6, 2)
    assert (whole.field() == run.field()).all()
    (lattice,) = nsptgen.extrapolate(nsptgen.load(tmp_path))
    exact = reference_scalar.three_orders((6,), 1, 1)
    for value, error, one in zip(lattice.values, lattice.errors, exact, strict=True):
        assert abs(value - 2 * one) < 3.5 * error < abs(one)


@pytest.mark.slow
def test_its_monte_carlo_has_twice_the_energy_of_one_scalar():
    run, action = nsptgen.MonteCarlo(beta=1.5, **RING), reference_scalar.standard(1, 1, 1)
    run.step(2000)
    energy, one = nsptgen.load(run)[0].energy, reference_scalar.ring_mean(action, action, 6, 1.5)
    assert abs(energy.value - 2 * one) < 3.5 * energy.error < 0.2 * one


@pytest.mark.slow
def test_it_is_planned(tmp_path, capsys):
    words = flags(
        model="pair", dim=1, order=6, L="8,12", core_hours=0.01, out=tmp_path / "plan.toml"
    )
    done = call(cli.main, capsys, "plan", *words)
    assert done.returncode == 0, done.stderr
    assert 'model = "pair"' in (tmp_path / "plan.toml").read_text()
