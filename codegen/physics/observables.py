"""What a kernel can measure. Each is a function that gives a real density at the site x.

It gets the `model.Model`, and writes in the symbols of an action: U, Udagger and ReTr. It imports
these in its own body, so that a cached kernel loads without SymPy.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from nsptgen.codegen.physics.model import Model
    from sympy import Expr

Density = Callable[["Model"], "Expr"]

OBSERVABLES: dict[str, Density] = {}


def observable(density: Density) -> Density:
    """Make a function an observable, under its own name."""
    OBSERVABLES[density.__name__] = density
    return density


@observable
def energy(model: "Model") -> "Expr":
    return model.energy
