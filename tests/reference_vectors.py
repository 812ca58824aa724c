"""O(N) and CP(N-1) in plain NumPy, at any complex g. It shares no code with the package.

A field has the shape (2, points in g, *L, N): z, and the continuation of its conjugate. Actions and
observables are products of explicit matrices, and the force is their numerical derivative.
"""

from functools import reduce

import numpy as np

K1, K2 = (2 * 2**0.5 - 3) / 2, (2**0.5 - 2) / 2


def inner(a, b):
    """a†b and its conjugate."""
    return (a[::-1] * b).sum(axis=-1, keepdims=True)


def hops(dim, weights=(1,)):
    return [
        (weight, [(0,) * dim, tuple(length * row)])
        for length, weight in enumerate(weights, start=1)
        for row in np.eye(dim, dtype=int)
    ]


class Vectors:
    def __init__(self, model, N, L, terms, g):
        self.projector, self.N, self.L, self.terms = model == "cpn", N, L, terms
        self.g = np.reshape(g, (-1, *[1] * (len(L) + 1)))
        self.pole = np.zeros((2, len(self.g), *L, N), complex)
        self.pole[..., 0] = 1
        self.z, self.old_noise = self.pole, 0 * self.pole
        self.mobility = 1 / (2 * N) if self.projector else 1
        self.ricci, self.transport = (1, 1 / N) if self.projector else (N - 2, 1)

    def trace(self, z, offsets):
        """Re tr U U† U U† …, at each site."""
        axes = tuple(range(2, 2 + len(self.L)))
        factors = []
        for i, offset in enumerate(offsets):
            there = np.roll(z, [-n for n in offset], axes)
            column, row = there[..., :, None], there[::-1][..., None, :]
            factors.append(column @ row if self.projector else (column, row)[i % 2])
        return np.trace(reduce(np.matmul, factors), axis1=-2, axis2=-1).mean(axis=0)

    def mean(self, density):
        return density.reshape(len(self.g), -1).mean(axis=1)

    def energy(self, z=None):
        z = self.z if z is None else z
        return sum(w * (1 - self.mean(self.trace(z, P))) for w, P in self.terms) / len(self.L)

    def force(self, z):
        """S/β is a polynomial of degree 4 at most in each number, so five points give its slope."""
        total = np.prod(self.L) * len(self.L) * (self.N if self.projector else 1)
        slope = np.zeros_like(z)
        for part, *entry in np.ndindex(2, *self.L, self.N):
            for distance, weight in ((1, 8), (-1, -8), (2, -1), (-2, 1)):
                moved = z.copy()
                moved[part, :, *entry] += distance / 4
                slope[1 - part, :, *entry] += 2 * total * weight / 3 * self.energy(moved)
        return self.mobility * (slope - z * inner(z, slope))

    def move(self, z, v):
        v = v - z * inner(z, v)
        angle = np.sqrt(inner(v, v))
        return np.cos(angle) * z + np.sinc(angle / np.pi) * v

    def step(self, eta, eps, integrator):
        z, g, e = self.z, self.g, self.pole
        eta = np.stack([eta, eta.conj()])[:, None] * (1 - e)
        eta = eta - (z + e) * inner(z, eta) / (1 + inner(z, e))
        kick = g * np.sqrt(self.mobility * eps) * eta
        if integrator == "euler":
            self.z = self.move(z, -eps * self.force(z) - kick)
        elif integrator == "rk2":
            F = self.force(self.move(z, K1 * eps * self.force(z) + K2 * kick))
            curved = self.ricci / 6 + K2**2 * self.transport
            self.z = self.move(z, -eps * (1 + curved * eps * g**2) * F - kick)
        else:
            drift = eps * (1 + self.ricci / 12 * eps * g**2) * self.force(z)
            new = self.z = self.move(z, -drift - (kick + self.old_noise) / 2)
            self.old_noise = kick - (z + new) * inner(new, kick) / (1 + inner(new, z))
