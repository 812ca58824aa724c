"""The back ends know no model and no dimension: here they run a program on vectors in 1D and 3D.

Plain NumPy gives the result at any complex g, and Cauchy's formula gives its Taylor coefficients.
"""

import numpy as np
import pytest
import sympy
from nsptgen.codegen.driver import get_kernel, lower
from nsptgen.codegen.program.operations import (
    Analytic,
    Dot,
    Field,
    HermitianPart,
    UnitVector,
    at,
    eps,
    x,
)
from nsptgen.codegen.program.sweeps import Program, assign, mean
from nsptgen.codegen.program.types import Type
from nsptgen.codegen.spec import KernelSpec
from nsptgen.runtime.engines.geometry import Geometry
from nsptgen.runtime.engines.point_lanes import PointLanes
from nsptgen.runtime.engines.site_lanes import FloatFields, SeriesFields

N, ORDER, EPS, STEPS = 4, 4, 0.02, 3
POINTS = 0.1 * np.exp(1j * np.pi * np.arange(1, 32, 2) / 16)


def hops(dimensions):
    return [tuple(sign * row) for row in np.eye(dimensions, dtype=int) for sign in (1, -1)]


def unit_vectors(dimensions, real):
    """An Euler step along the sphere, and then a shift by the mean field."""
    kind = Type("vector", hermitian=real, leading=sympy.S.One)
    z, noise = Field("z", kind), Field("gη", Type("vector", hermitian=real), "noise")
    moved, shift = Field("moved", kind, "temporary"), Field("shift", noise.type, "uniform")
    push = eps * sum(at(z, hop) for hop in hops(dimensions)) + sympy.sqrt(eps) * noise
    root = Analytic(Dot(moved, moved) - 1, 1 / sympy.sqrt(1 + x), 12)
    step = [
        assign({moved: z + push - HermitianPart(Dot(z, push)) * z}),
        assign({z: root * moved}),
        mean(shift, z - UnitVector()),
        assign({z: z - shift}),
    ]
    return Program({"step": step})


def numpy_steps(L, draws, g):
    """The field and the continuation of its conjugate, stacked."""
    z = np.zeros((2, *L, N), complex)
    z[..., 0], axes = 1, tuple(range(1, 1 + len(L)))
    for drawn in draws:
        eta = drawn[..., :N] + 1j * (drawn[..., N:] if drawn.shape[-1] > N else 0)
        push = EPS * sum(np.roll(z, hop, axes) for hop in hops(len(L)))
        push += g * EPS**0.5 * np.stack([eta, eta.conj()])
        z = z + push - (z[::-1] * push).sum(-1, keepdims=True).mean(0) * z
        z /= np.sqrt((z[0] * z[1]).sum(-1, keepdims=True))
        z -= z.mean(axes, keepdims=True) - np.eye(N)[0]
    return z


@pytest.mark.slow
@pytest.mark.parametrize("backend", ["series", "contour", "float"])
@pytest.mark.parametrize(("L", "real"), [((9,), True), ((5, 2, 3), False)], ids=str)
def test_a_vector_model(L, real, backend):
    kernel = get_kernel(KernelSpec.checked(N, ORDER, backend), unit_vectors(len(L), real))
    draws = np.random.default_rng(0).normal(size=(STEPS, *L, N if real else 2 * N))
    expected = np.stack([numpy_steps(L, draws, g)[0] for g in POINTS], axis=-1)
    if backend == "series":
        series = SeriesFields(kernel, Geometry(L), EPS, threads=2)
        series.run("step", draws)
        for k in range(ORDER + 1):
            taylor = (expected / POINTS**k).mean(axis=-1)
            assert series.coefficient("z", k) == pytest.approx(taylor, abs=1e-11)
    elif backend == "contour":
        circle = PointLanes(kernel, Geometry(L), EPS, 3, POINTS)
        circle.run("step", draws)
        found = circle.from_lanes(circle.arrays["z"][:, :, :, 0])
        assert found.reshape(expected.shape) == pytest.approx(expected, abs=1e-14)
    else:
        floats = FloatFields(kernel, Geometry(L), EPS, 2, g=0.1)
        floats.run("step", draws)
        assert floats["z"] == pytest.approx(numpy_steps(L, draws, 0.1)[0], abs=1e-14)


@pytest.mark.parametrize("backend", ["series", "contour", "float"])
def test_a_step_on_vectors_costs_in_proportion_to_their_length(backend):
    program = unit_vectors(3, real=False)
    small, middle, large = (
        lower(program, KernelSpec.checked(size, 10, backend)).facts()["flops"]["step"]
        for size in (4, 8, 12)
    )
    assert large - middle == middle - small > 0
