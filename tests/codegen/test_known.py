"""What is known of gauge theory and of a scalar field, against independent calculations."""

import itertools

import numpy as np
import pytest
from nsptgen.codegen.physics.known.one_plaquette import twisted_series


def test_two_dimensions_have_the_published_fractions():
    assert twisted_series(2, 5) == pytest.approx([3 / 2, 1 / 8, 1 / 8, 25 / 128, 13 / 32], 1e-13)
    assert twisted_series(3, 5) == pytest.approx([4, 2, 37 / 6, 53 / 2, 139.069444], 1e-8)


@pytest.mark.parametrize(("N", "beta"), [(2, 40), (3, 150), (4, 400)])
def test_the_series_of_two_dimensions_sums_to_its_integral_over_angles(N, beta):
    grid = np.linspace(-9, 9, 61) * (N / beta) ** 0.5
    free = np.meshgrid(*[grid] * (N - 1))
    angles = np.array([*free, -sum(free)])
    energy = 1 - np.cos(angles).mean(axis=0)
    pairs = (a - b for a, b in itertools.combinations(angles, 2))
    weight = np.exp(-beta * energy) * np.prod([x * np.sin(x / 2) for x in pairs], axis=0)
    total = np.polynomial.polynomial.polyval(1 / beta, [0, *twisted_series(N, 16)])
    assert total == pytest.approx(np.average(energy, weights=weight), rel=1e-11)
