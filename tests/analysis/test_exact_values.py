"""The exact values of each model, against the ring's transfer matrix and against each other."""

import numpy as np
import pytest
from nsptgen.analysis.data.ensemble import Ensemble
from nsptgen.analysis.fitting.theory import exact
from nsptgen.codegen.physics.known import momentum_sums

from tests.analysis import synthetic

SHAPES = [(5,), (4, 4), (6, 3), (2, 2), (3, 3, 3), (4, 2, 5)]


def known(model, N, L, **more):
    found = exact.finite_volume(Ensemble(N, L, 0, 4, model=model, **more))
    return np.array([each.value for each in found.values()][:2])


def test_rings_agree_with_their_transfer_matrix():
    assert known("pcm", 2, (4,)) == pytest.approx([1.40625e-01, -3.662109375e-04], rel=1e-10)
    assert known("on", 2, (5,)) == pytest.approx([0.4, 0.08], rel=1e-10)


@pytest.mark.parametrize("L", SHAPES)
def test_the_same_model_twice(L):
    assert known("pcm", 2, L) == pytest.approx(known("on", 4, L) / [8, 64], rel=1e-12)
    assert known("cpn", 2, L) == pytest.approx(known("on", 3, L) / 2, rel=1e-12)


@pytest.mark.parametrize("L", SHAPES)
def test_the_closed_forms_are_the_sums(L):
    squares = 4 * np.sin(np.pi * np.indices(L).reshape(len(L), -1).T[1:] / L) ** 2
    total, V = squares.sum(axis=1), np.prod(L)
    assert momentum_sums.propagator_at_origin(L) == pytest.approx(np.sum(1 / total) / V)
    assert momentum_sums.link_shares(L) == pytest.approx((1 / total) @ squares / V)


@pytest.mark.parametrize("L", SHAPES)
def test_the_energy_is_one_minus_the_mean_of_g_over_the_axes(L):
    turned = [L[axis:] + L[:axis] for axis in range(len(L))]
    each = [exact.two_point(Ensemble(5, sizes, 0, 4, model="on"), 1) for sizes in turned]
    mean = np.mean([[G[1].value, G[2].value] for G in each], axis=0)
    assert -mean == pytest.approx(known("on", 5, L), rel=1e-12)


@pytest.mark.parametrize("model", ["pcm", "on", "cpn"])
def test_large_lattices_approach_the_limit_and_the_amplitudes(model):
    cube, square = (Ensemble(4, (400,) * dim, 0, 4, model=model) for dim in (3, 2))
    limit = [each.value for each in exact.infinite_volume(cube.family).values()]
    assert known(model, 4, cube.L) == pytest.approx(limit, rel=1e-6)
    assert abs(synthetic.beyond_the_ansatz(square.family, 400)) < 1 / 400**4


def test_a_twist_in_three_dimensions_keeps_two_thirds_of_the_energy():
    flat = known("pcm", 3, (4, 4), boundary="twist-t")
    assert known("pcm", 3, (4, 2, 2), boundary="twist-t") == pytest.approx(2 / 3 * flat)
