"""The Langevin integrators as symbolic updates.

Each stage makes exp(iH) U from the field U at the start of the step. F is the force on the result
of the stage before, and all stages share the noise η.
"""

import sympy
from nsptgen.codegen.physics.fields import N

g = sympy.Symbol("g")
eps = sympy.Symbol("eps", positive=True)
F, eta = sympy.symbols("F eta", commutative=False)

# The second-order scheme that the paper takes from Bali et al., Phys. Rev. D 87, 094517.
k1 = (2 * sympy.sqrt(2) - 3) / 2
k2 = (sympy.sqrt(2) - 2) / 2
k5 = (5 - 3 * sympy.sqrt(2)) / 12

_kick = g * sympy.sqrt(eps) * eta

INTEGRATORS: dict[str, tuple[sympy.Expr, ...]] = {
    "euler": (-(eps * F + _kick),),
    # Time is rescaled by β, so the ε in the k5 term, which meets no β, leaves a g² = 1/β.
    "rk2": (k1 * eps * F + k2 * _kick, -(eps * (1 + k5 * eps * N * g**2) * F + _kick)),
}


def stage_terms(exponent: sympy.Expr) -> list[tuple[sympy.Expr, int, sympy.Symbol]]:
    """A stage's H as a sum of coefficient × g^power × (F or eta)."""
    expanded = sympy.expand(exponent)
    return [
        (coefficient, power, matrix)
        for matrix in (F, eta)
        for (power,), coefficient in sympy.Poly(expanded.coeff(matrix), g).terms()
    ]
