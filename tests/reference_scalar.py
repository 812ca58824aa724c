"""The real scalar field in plain NumPy. It shares no code with the package.

A density is a list of terms: a weight, and the offset of each factor φ. A series has its orders in
g along the first axis.
"""

from functools import reduce

import numpy as np

K1, K2 = (2 * 2**0.5 - 3) / 2, (2**0.5 - 2) / 2


def standard(dim, mass_squared=1, coupling=1):
    """Return the terms of ½ Σ_μ (φ(x + μ) - φ(x))² + ½ m² φ² + ¼ λ φ⁴."""
    x = (0,) * dim
    terms = [(mass_squared / 2, [x] * 2), (coupling / 4, [x] * 4)]
    for y in map(tuple, np.eye(dim, dtype=int).tolist()):
        terms += [(0.5, [x, x]), (0.5, [y, y]), (-1, [x, y])]
    return terms


def times(a, b, product=np.multiply):
    """Multiply two series, up to the order that both have."""
    return np.array([sum(product(a[i], b[k - i]) for i in range(k + 1)) for k in range(len(a))])


def monomial(phi, offsets):
    axes = tuple(range(1, phi.ndim))
    return reduce(times, (np.roll(phi, np.negative(offset), axes) for offset in offsets))


def mean(phi, terms):
    """Return the lattice mean of a density."""
    return sum(w * monomial(phi, offsets) for w, offsets in terms).reshape(len(phi), -1).mean(1)


def force(phi, terms):
    """Return ∂/∂φ(x) of the sum of the density over the lattice, by the product rule."""
    return sum(
        weight * monomial(phi, np.delete(offsets, i, axis=0) - here)
        for weight, offsets in terms
        for i, here in enumerate(offsets)
    )


def step(phi, terms, eps, integrator, eta):
    """Return the field after one Langevin step on the noise η, which for `lm` is a mean of two."""
    kick = np.zeros_like(phi)
    kick[1] = eps**0.5 * eta
    pulled = phi + K1 * eps * force(phi, terms) + K2 * kick if integrator == "rk2" else phi
    return phi - eps * force(pulled, terms) - kick


def propagator(L, mass_squared=1):
    momenta = np.meshgrid(*(2 * np.pi * np.arange(n) / n for n in L), indexing="ij")
    return np.fft.ifftn(1 / (mass_squared + sum(4 * np.sin(p / 2) ** 2 for p in momenta))).real


def three_orders(L, mass_squared=1, coupling=1):
    """Return E_1, E_2 and E_3 of φ⁴ theory, from its vacuum diagrams of up to three loops."""
    G = propagator(L, mass_squared)
    tadpole = G.flat[0]
    third = (4.5 * tadpole**2 * G**2 + 1.5 * G**4).sum()
    return np.array([0.5, -0.75 * coupling * tadpole**2, coupling**2 * third])


def _on_a_link(terms, x):
    """Return a density of φ(0) and φ(1) as a matrix, given the values x that each can take."""
    here, there = np.meshgrid(x, x, indexing="ij")
    products = (w * np.prod([(here, there)[n] for (n,) in offsets], axis=0) for w, offsets in terms)
    return sum(products, 0 * here)


def ring_mean(action, density, L, beta):
    """Return the mean of a density of two neighbours at a finite β, by the transfer matrix."""
    x = np.linspace(-8, 8, 321) / beta**0.5
    transfer = np.exp(-beta * _on_a_link(action, x))
    rest = np.linalg.matrix_power(transfer, L - 1)
    return np.trace(transfer * _on_a_link(density, x) @ rest) / np.trace(transfer @ rest)


def ring_series(action, density, L, order):
    """Return the orders in g of that mean. With φ = g x, the transfer matrix is a series in g."""
    x = np.linspace(-16, 16, 129)

    def by_degree(terms, count):
        return np.array(
            [_on_a_link([t for t in terms if len(t[1]) == n], x) for n in range(count + 1)]
        )

    # T = exp(-Σ_k g^k s_k) obeys dT/dg = -T Σ_k k g^(k - 1) s_k.
    s = by_degree(action, order + 2)[2:]
    T = [np.exp(-s[0])]
    for n in range(1, order + 1):
        T.append(-sum(k * s[k] * T[n - k] for k in range(1, n + 1)) / n)
    rest = reduce(lambda a, b: times(a, b, np.matmul), [T] * (L - 1))
    Z, weighted = (
        np.trace(times(first, rest, np.matmul), axis1=1, axis2=2)
        for first in (T, times(by_degree(density, order), T))
    )
    ratio = []
    for n in range(order + 1):
        ratio.append((weighted[n] - sum(ratio[k] * Z[n - k] for k in range(n))) / Z[0])
    return np.array(ratio)
