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
