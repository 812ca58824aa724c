"""The gradient flow in plain NumPy, by the classical Runge–Kutta scheme on the field's entries.

A theory is a pair of functions of a series: its velocity and its energy. A field at a finite β is
a series of order 0 alone.
"""

import math

import numpy as np

from tests import reference, reference_scalar
from tests.reference import dagger, trace, traceless
from tests.reference_gauge import Gauge


def times(a, b):
    return np.array([(a[: k + 1] * b[k::-1]).sum(axis=0) for k in range(len(a))])


def _loss(products):
    """Return one minus the lattice mean."""
    return np.eye(len(products))[0] - products.real.reshape(len(products), -1).mean(axis=1)


def chiral(N, L, boundary="periodic", weights=(1,)):
    """`weights` are those of the hops of each length."""
    hopped = Gauge(N, L, boundary).hopped

    def around(U):
        total = 0
        for axis, sign in np.ndindex(len(L), 2):
            there = U
            for weight in weights:
                total = total + weight * (there := hopped(there, axis, 2 * sign - 1))
        return reference.times(U, dagger(total))

    def velocity(U):
        return reference.times(traceless(dagger(M := around(U)) - M) / 2, U)

    def energy(U):
        return sum(weights) * _loss(trace(around(U)) / (2 * len(L) * N * sum(weights)))

    return velocity, energy


def vectors(model, dim, weights=(1,)):
    def inner(a, b):
        return times(a.conj(), b).sum(axis=-1, keepdims=True)

    def around(z):
        total = 0
        for axis, sign, length in np.ndindex(dim, 2, len(weights)):
            there = np.roll(z, (2 * sign - 1) * (length + 1), axis + 1)
            pull = times(there, inner(there, z)) if model == "cpn" else there
            total = total + weights[length] * pull
        return total

    def velocity(z):
        return (W := around(z)) - times(z, inner(z, W))

    def energy(z):
        return sum(weights) * _loss(inner(z, around(z)) / (2 * dim * sum(weights)))

    return velocity, energy


def scalar(terms):
    return (
        lambda phi: -reference_scalar.force(phi, terms),
        lambda phi: reference_scalar.mean(phi.real, terms),
    )


def gauge(plain):
    return lambda U: reference.times(-2j * plain.N * plain.force(U), U), plain.energy


def clover(plain, U):
    """Return the mean of -½ Σ_μν tr G_μν G_μν."""
    total = 0
    for a, b in np.ndindex(plain.dim, plain.dim):
        if a != b:
            path = (sides := "tsrq"[a] + "tsrq"[b]) + sides.upper()
            Q = sum(plain.line(U, path[i:] + path[:i]) for i in range(4))
            G = traceless(Q - dagger(Q)) / 8
            total = total - trace(reference.times(G, G)).real / 2
    return total.reshape(len(U), -1).mean(axis=1)


def over_beta(series):
    return np.concatenate([0 * series[:2], series[:-2]])


def corrected(leading, correction):
    """Return the theory whose action is the first one plus the second one over β."""
    pairs = zip(leading, correction, strict=True)
    return tuple(lambda U, a=a, b=b: a(U) + over_beta(b(U)) for a, b in pairs)


def flowed(U, velocity, time, step):
    count = math.ceil(time / step)
    for h in [time / max(count, 1)] * count:
        a = velocity(U)
        b = velocity(U + h / 2 * a)
        c = velocity(U + h / 2 * b)
        U = U + h / 6 * (a + 2 * b + 2 * c + velocity(U + h * c))
    return U
