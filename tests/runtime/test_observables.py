"""Observables beside the energy: their values, their cost, and what is refused."""

import h5py
import numpy as np
import pytest
import sympy
from nsptgen.codegen.physics import observables
from nsptgen.runtime.campaign.plan import read_plan
from nsptgen.runtime.cli import main

from nsptgen import ReTr, Simulation, U, Udagger
from tests.helpers import assert_refused, call, flags, slow, stored
from tests.reference_vectors import Vectors
from tests.runtime.test_models import EPS, ORDER, POINTS, N, orders

LINK, DIAGONAL = ReTr(U(0, 0) * Udagger(1, 0)), ReTr(Udagger(1, 1) * U(0, 0))
RUN = {"N": N, "order": ORDER, "L": (5, 4), "eps": EPS, "model": "on"}


@pytest.mark.parametrize("engine", ["series", "contour"])
@pytest.mark.parametrize("model", ["on", slow("cpn")])
@pytest.mark.slow
def test_their_values_are_plain_numpys(model, engine):
    own = {"own": 2 - LINK**2 * DIAGONAL / sympy.Symbol("N")}
    found = Simulation(**RUN | {"model": model}, engine=engine, observables=["two-point", own])
    found.step(45)
    plain, field = Vectors(model, N, RUN["L"], [], POINTS), found.field()
    z = np.einsum("pk,ck...->cp...", POINTS[:, None] ** np.arange(ORDER + 1), [field, field.conj()])
    G = {r: plain.trace(z, [(0, 0), r]) for r in ((1, 0), (2, 0), (1, 1))}
    expected = {"own": 2 - G[1, 0] ** 2 * G[1, 1] / N, "G(1)": G[1, 0], "G(2)": G[2, 0]}
    assert list(found.observables()) == list(expected)
    for name, values in found.observables().items():
        assert values == pytest.approx(orders(plain.mean(expected[name])), abs=1e-8)


@pytest.mark.parametrize("engine", ["series", "contour"])
def test_asking_for_one_changes_neither_kernel_nor_trajectory(engine, tmp_path):
    plain, asked = (Simulation(**RUN, engine=engine, observables=x) for x in ((), "two-point"))
    for name, each in (("plain", plain), ("asked", asked)):
        each.run(tau=3, measure_every=7, progress=False)
        each.save(tmp_path / name)
    assert plain.observables() == {}
    assert plain._chain.parameters.all_specs < asked._chain.parameters.all_specs
    assert len(asked._chain.parameters.all_specs) == 2 * len(plain._chain.parameters.all_specs)
    for column in plain._chain.history.names:
        assert np.array_equal(*(stored(tmp_path / name, column) for name in ("plain", "asked")))
    assert stored(tmp_path / "asked", "observables").shape == (14, 2, ORDER + 1)


def test_a_run_goes_on_without_the_file_that_defined_it(tmp_path, capsys):
    (own := tmp_path / "my link.py").write_text(
        "from nsptgen import ReTr, U, Udagger\nobservable = ReTr(U(0, 0) * Udagger(0, 1))"
    )
    run = flags(**RUN | {"L": "5x4"}, engine="series", measure_every=10, out=tmp_path / "run.h5")
    asked = ["--observable", own, "--observable", "two-point"]
    assert call(main, capsys, "run", *run, "--tau=1", *asked).returncode == 0
    assert_refused(call(main, capsys, "run", *run, "--tau=2"), "observables is {'my link'")
    own.unlink()
    found = Simulation.load(tmp_path / "run.h5")
    found.run(tau=1, progress=False)
    links = found.observables()["my link"] + found.observables()["G(1)"]
    assert found.energy()[1:] == pytest.approx(-links[1:] / 2, abs=1e-14)
    assert found._chain.history["observables"].shape == (6, 3, ORDER + 1)


def test_a_plan_finds_their_file_beside_it(tmp_path):
    (tmp_path / "mine.py").write_text(
        "from nsptgen import *\n"
        "observables = {'a': ReTr(U(0) * Udagger(1)), '=b<': ReTr(U(0) * Udagger(2))}"
    )
    (tmp_path / "plan.toml").write_text(
        '[[runs]]\nN = 3\norder = 4\nL = 4\neps = 0.02\ntau = 1\nobservable = "mine.py"\n'
    )
    (job,) = read_plan(tmp_path / "plan.toml").jobs.values()
    assert job.parameters.values == {
        "=b<": "+1 ReTr(U(0) Udagger(2,0))",
        "a": "+1 ReTr(U(0) Udagger(1,0))",
    }


@pytest.mark.parametrize("model", ["pcm", "on", "cpn"])
@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"m": ReTr(U(0, 0))}, "observable m: .*not invariant"),
        ({"m": ReTr(U(0, 0) * (U(1, 0) + Udagger(1, 0)))}, "not invariant"),
        ({"m": ReTr(U(0, 0) ** 2)}, "invariant"),
        ({"m": U(0, 0) * Udagger(1, 0)}, "invariant"),
        ({"m": 1 / LINK}, "product of ReTr"),
        ({"m": sympy.log(LINK)}, "product of ReTr"),
        ({"m": sympy.I * LINK}, "real numbers"),
        ({"m": LINK - LINK}, "must hold the field"),
        ({"m": LINK**5}, "8 factors"),
        ({"m": (LINK + DIAGONAL) ** 10**6}, "at most"),
        ({"m": ReTr(U(0) * Udagger(0, 0, 1))}, "2 dimensions lacks"),
        ({"m": "__import__('os')"}, "SymPy expression"),
        ({"m": None}, "SymPy expression"),
        ({"a\nb": LINK}, "printable"),
        ({"two-point": LINK}, "built-in"),
        (["two-point", {"G(1)": DIAGONAL}], r"called G\(1\)"),
        ([{"a": LINK}, {"a": DIAGONAL}], "called a"),
        ({f"a{i}": i * LINK for i in range(1, 22)}, "20 observables"),
        ("three-point", "must be two-point"),
        (LINK, "name"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_faulty_one_is_refused_with_the_cause(model, given, cause):
    with pytest.raises(ValueError, match=cause):
        Simulation(**RUN | {"model": model}, observables=given)


def test_too_many_distances_are_refused():
    with pytest.raises(ValueError, match="1000 values at most"):
        Simulation(2, 2, 10**6, EPS, model="on", dim=1, observables="two-point")


def test_a_file_with_an_unknown_model_or_observable_is_not_called_damaged(tmp_path, monkeypatch):
    Simulation(**RUN, engine="series", observables="two-point").save(path := tmp_path / "run.h5")
    with (
        monkeypatch.context() as patch,
        pytest.raises(ValueError, match="made with the observable"),
    ):
        patch.delitem(observables.OBSERVABLES, "two-point")
        Simulation.load(path)
    with h5py.File(path, "r+") as file:
        file.attrs["model"] = "grassmann"
    with pytest.raises(ValueError, match="made with the model grassmann"):
        Simulation.load(path)
