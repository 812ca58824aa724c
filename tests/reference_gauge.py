"""Gauge theory in slow, plain NumPy. It shares no code with the package.

A field has the shape (order + 1, *L, dim, N, N), and an action is a list of (weight, path).
"""

import itertools

import numpy as np

from tests.reference import K1, K2, K5, dagger, exp, times, trace, traceless

AXES = "tsrq"


def rectangle(a, b):
    return a + b + (a + b).upper()


def improved(dim, c_1=0.0):
    plaquettes = [(1 - 8 * c_1, rectangle(a, b)) for a, b in itertools.combinations(AXES[:dim], 2)]
    longer = [(c_1, rectangle(2 * a, b)) for a, b in itertools.permutations(AXES[:dim], 2)]
    return plaquettes + longer * bool(c_1)


class Gauge:
    def __init__(self, N, L, boundary, action=None):
        self.N, self.L, self.dim = N, L, len(L)
        self.action = action or improved(self.dim)
        C, S = np.diag(np.exp(2j * np.pi * np.arange(N) / N)), np.roll(np.eye(N), 1, axis=0)
        twisted = map(AXES.index, boundary.partition("-")[2])
        self.twists = dict(zip(twisted, (C, S, C @ S, C @ C @ S), strict=False))

    def hopped(self, X, axis, sign):
        """Return X(x ± axis), with X(x + L) = Ω X(x) Ω†."""
        X, omega = np.roll(X, -sign, axis + 1), self.twists.get(axis, np.eye(self.N))
        omega, edge = omega if sign > 0 else dagger(omega), np.moveaxis(X, axis + 1, 0)[-(sign > 0)]
        edge[...] = omega @ edge @ dagger(omega)
        return X

    def line(self, U, path):
        """Return the product of the links along a path from each site."""
        axis, sign = AXES.index(path[0].lower()), 1 if path[0].islower() else -1
        link = U[..., axis, :, :]
        link = link if sign > 0 else dagger(self.hopped(link, axis, -1))
        return times(link, self.hopped(self.line(U, path[1:]), axis, sign)) if path[1:] else link

    def loop(self, U, path):
        return trace(self.line(U, path)).real.reshape(len(U), -1).mean(axis=1) / self.N

    def wilson_loop(self, U, a, b):
        pairs = itertools.permutations(AXES[: self.dim], 2)
        return np.mean([self.loop(U, rectangle(a * x, b * y)) for x, y in pairs], axis=0)

    def energy(self, U):
        total = sum(w * (np.eye(len(U))[0] - self.loop(U, path)) for w, path in self.action)
        return total / (self.dim * (self.dim - 1) / 2)

    def force(self, U):
        """W is the sum of the loops that start with the link, in either direction."""
        W = np.zeros_like(U)
        for weight, path in self.action:
            for way, i in itertools.product((path, path[::-1].swapcase()), range(len(path))):
                if way[i].islower():
                    W[..., AXES.index(way[i]), :, :] += weight * self.line(U, way[i:] + way[:i])
        return traceless(-0.25j / self.N * (W - dagger(W)))

    def step(self, U, noise, eps, integrator):
        """The noise is a series too."""
        kick = np.zeros_like(U)
        kick[1:] = eps**0.5 * noise[:-1]
        F, curved = self.force(U), 0.0
        if integrator == "rk2":
            F, curved = self.force(times(exp(1j * (K1 * eps * F + K2 * kick)), U)), K5 * self.N
        elif integrator == "lm":
            curved = -self.N / 96
        drift = eps * F
        drift[2:] += curved * eps**2 * F[:-2]
        return times(exp(-1j * (drift + kick)), U)

    def transformation(self, U, kappa):
        links = np.moveaxis(U, -3, 0)
        V = sum(link - self.hopped(link, axis, -1) for axis, link in enumerate(links))
        return exp(-kappa * traceless(V - dagger(V)) / 2)

    def transformed(self, U, G):
        links = enumerate(np.moveaxis(U, -3, 0))
        return np.stack([times(times(G, x), dagger(self.hopped(G, i, 1))) for i, x in links], -3)
