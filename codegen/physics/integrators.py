"""The Langevin integrators. Each is a function that gives the field after one step.

It gets a `step.Step`, which holds the symbols. So this file need not import SymPy, and the
runtime can look up the names at no cost.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from nsptgen.codegen.physics.step import Step
    from sympy import Expr

Update = Callable[["Step"], "Expr"]


class Integrator(NamedTuple):
    update: Update
    order: int
    """The bias of its averages is of this order in ε."""


INTEGRATORS: dict[str, Integrator] = {}


def integrator(order: int) -> Callable[[Update], Update]:
    """Make a function an integrator, under its own name in lower case."""

    def register(update: Update) -> Update:
        INTEGRATORS[update.__name__.lower()] = Integrator(update, order)
        return update

    return register


@integrator(order=2)
def rk2(s: "Step") -> "Expr":
    """The scheme that the paper takes from Bali et al., Phys. Rev. D 87, 094517."""
    k1, k2, k5 = (2 * s.sqrt(2) - 3) / 2, (s.sqrt(2) - 2) / 2, (5 - 3 * s.sqrt(2)) / 12
    predictor = s.rotate(k1 * s.eps * s.force(s.U) + k2 * s.kick, s.U)
    # Time is rescaled by β, so the ε in the k5 term, which meets no β, leaves a g² = 1/β.
    drift = s.eps * (1 + k5 * s.eps * s.casimir * s.g**2) * s.force(predictor)
    return s.rotate(-(drift + s.kick), s.U)


@integrator(order=1)
def euler(s: "Step") -> "Expr":
    return s.rotate(-(s.eps * s.force(s.U) + s.kick), s.U)
