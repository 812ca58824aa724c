"""A slow, plain NumPy version of the method. It shares no code with the package.

A field has the shape (order + 1, Lt, Ls, N, N).
"""

import numpy as np

K1, K2, K5 = (2 * 2**0.5 - 3) / 2, (2**0.5 - 2) / 2, (5 - 3 * 2**0.5) / 12


def cold(N, order, L):
    U = np.zeros((order + 1, *L, N, N), complex)
    U[0] = np.eye(N)
    return U


def random_noise(rng, N, L):
    z = rng.normal(size=(*L, N, N)) + 1j * rng.normal(size=(*L, N, N))
    return traceless(z + dagger(z)) / 2


def dagger(A):
    return A.conj().swapaxes(-1, -2)


def trace(A):
    return np.trace(A, axis1=-2, axis2=-1)


def traceless(A):
    N = A.shape[-1]
    return A - trace(A)[..., None, None] * np.eye(N) / N


def times(A, B):
    return np.array([(A[: k + 1] @ B[k::-1]).sum(axis=0) for k in range(len(A))])


def one_like(A):
    return cold(A.shape[-1], len(A) - 1, A.shape[1:-2])


def exp(X):
    total = term = one_like(X)
    for n in range(1, len(X)):
        term = times(term, X) / n
        total = total + term
    return total


def log(U):
    total, term = 0, -one_like(U)
    for n in range(1, len(U)):
        term = -times(term, U - one_like(U))
        total = total + term / n
    return total


def unitarised(U):
    """The paper's recipe: keep the anti-Hermitian, traceless part of log U."""
    A = log(U)
    return exp(traceless(A - dagger(A)) / 2)


def force(U):
    neighbours = sum(np.roll(U, hop, axis) for axis in (1, 2) for hop in (1, -1))
    M = times(U, dagger(neighbours))
    return traceless(-0.5j * U.shape[-1] * (M - dagger(M)))


def step(U, eta, eps, integrator, force=force):
    kick = np.zeros_like(U)
    kick[1] = eps**0.5 * eta
    if integrator == "euler":
        return times(exp(-1j * (eps * force(U) + kick)), U)
    if integrator == "lm":  # η is the mean of two successive draws.
        drift = eps * force(U)
        drift[2:] -= eps * U.shape[-1] / 96 * drift[:-2].copy()
        return times(exp(-1j * (drift + kick)), U)
    F = force(times(exp(1j * (K1 * eps * force(U) + K2 * kick)), U))
    drift = eps * F
    drift[2:] += K5 * eps**2 * U.shape[-1] * F[:-2]
    return times(exp(-1j * (drift + kick)), U)


def energy(U):
    links = sum(trace(times(U, dagger(np.roll(U, -1, axis)))).real for axis in (1, 2))
    return np.eye(len(U))[0] - links.mean(axis=(1, 2)) / (2 * U.shape[-1])


def unitarity(U):
    defect = times(U, dagger(U)) - one_like(U)
    return np.linalg.norm(defect, axis=(-2, -1)).mean(axis=(1, 2)) / U.shape[-1]


class General:
    """Any boundary and any action: a list of (weight, offsets of U, U†, U, …)."""

    def __init__(self, terms, boundary):
        self.terms, self.boundary = terms, boundary

    def at(self, U, offset):
        """U(x + offset), with U(x + L_μ) = Ω_μ U(x) Ω_μ†."""
        N = U.shape[-1]
        clock, shift = np.diag(np.exp(2j * np.pi * np.arange(N) / N)), np.roll(np.eye(N), 1, axis=0)
        twisted = {"periodic": 0, "twist-t": 1, "twist-ts": 2}[self.boundary]
        for axis, omega in enumerate(
            [clock, shift][:twisted] + [np.eye(N)] * (2 - twisted), start=1
        ):
            size = U.shape[axis]
            tiled = [dagger(omega) @ U @ omega, U, omega @ U @ dagger(omega)]
            U = np.concatenate(tiled, axis).take(size + offset[axis - 1] + np.arange(size), axis)
        return U

    def energy(self, U):
        total = 0
        for weight, offsets in self.terms:
            product = self.at(U, offsets[0])
            for i, offset in enumerate(offsets[1:]):
                product = times(
                    product, self.at(U, offset) if i % 2 else dagger(self.at(U, offset))
                )
            total += (
                weight / 2 * (np.eye(len(U))[0] - trace(product).real.mean((1, 2)) / U.shape[-1])
            )
        return total

    def force(self, U):
        """Σ_a T^a ∇^a S/β, by differentiating S/β = 4N²V E numerically at each site.

        Turning one site by exp(iθP), with P a projector, makes E a Fourier series in θ with no
        frequency above 2. Its slope at 0 then follows exactly from four other angles.
        """
        N, volume = U.shape[-1], U[0, ..., 0, 0].size
        angles = 2 * np.pi * np.arange(1, 5) / 5
        weights = (2 * np.sin(angles) + 4 * np.sin(2 * angles)) / 5
        unit = np.eye(N)
        vectors = [unit[i] + ((i < j) + 1j * (i > j)) * unit[j] for i, j in np.ndindex(N, N)]
        projectors = np.array([np.outer(v, v.conj()) / np.vdot(v, v) for v in vectors])
        slopes = np.zeros((*U.shape[:3], N * N))
        for t, s, a in np.ndindex(slopes.shape[1:]):
            for angle, weight in zip(angles, weights, strict=True):
                turned = U.copy()
                turned[:, t, s] += (np.exp(1j * angle) - 1) * projectors[a] @ U[:, t, s]
                slopes[:, t, s, a] += 4 * N**2 * volume * weight * self.energy(turned)
        # The slope along P is 2 tr(P F).
        metric = np.einsum("aij,bji->ab", projectors, projectors).real
        return traceless(
            np.einsum("ktsa,aij->ktsij", slopes @ np.linalg.inv(metric), projectors) / 2
        )
