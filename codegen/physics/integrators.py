"""The Langevin integrators. Each is a function that gives the field after one step.

It gets a `step.Step`, which holds the symbols. So this file need not import SymPy, and the
runtime can look up the names at no cost.
"""

import hashlib
import inspect
import re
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
    averaged_noise: bool = False
    """The η of a step is the mean of two draws, one of which the next step shares."""
    bias_growth: float = 1.0
    """Its next power of ε over the leading one, in units of that ratio for a free Euler step."""

    @property
    def fingerprint(self) -> str:
        """Of its source, so that a run never goes on with an edited scheme. It may be empty."""
        try:
            source = re.sub(r"#.*|\s", "", inspect.getsource(self.update))
        except (OSError, TypeError):
            return ""
        return hashlib.sha256(source.encode()).hexdigest()[:16]


INTEGRATORS: dict[str, Integrator] = {}
RELEASED = ("rk2", "euler", "lm")
"""These schemes never change, however their source does."""


def integrator(
    *_bare: object, order: int = 0, averaged_noise: bool = False, bias_growth: float = 1.0
) -> Callable[[Update], Update]:
    """Make a function an integrator, under its own name in lower case."""
    if _bare or not isinstance(order, int) or order < 1:
        raise ValueError("an integrator needs its order in ε, as in @integrator(order=2)")

    def register(update: Update) -> Update:
        if (name := update.__name__.lower()) in RELEASED and name in INTEGRATORS:
            raise ValueError(f"there is an integrator {name} already: choose another name")
        INTEGRATORS[name] = Integrator(update, order, averaged_noise, bias_growth)
        return update

    return register


@integrator(order=2)
def rk2(s: "Step") -> "Expr":
    """This is the scheme that the paper takes from Bali et al., Phys. Rev. D 87, 094517."""
    k1, k2 = (2 * s.sqrt(2) - 3) / 2, (s.sqrt(2) - 2) / 2
    predictor = s.rotate(k1 * s.eps * s.force(s.U) + k2 * s.kick, s.U)
    # For SU(N) this is the paper's k5 N. Time is rescaled by β, so its ε leaves a g² = 1/β.
    curved = (s.ricci / 6 + k2**2 * s.force_transport).expand()
    drift = s.eps * (1 + curved * s.eps * s.g**2) * s.force(predictor)
    return s.rotate(-(drift + s.kick), s.U)


@integrator(order=1)
def euler(s: "Step") -> "Expr":
    return s.rotate(-(s.eps * s.force(s.U) + s.kick), s.U)


# The growth is that of E_3, where the bias is least linear in ε²: see docs/fits.md.
@integrator(order=2, averaged_noise=True, bias_growth=2.7)
def lm(s: "Step") -> "Expr":
    """Leimkuhler and Matthews, Appl. Math. Res. Express 2013, 34, with one exp.

    Averaging the noise makes an Euler step exact for a free field. At first order in ε the
    curvature only rescales β, and docs/method.md gives the factor that undoes it.
    """
    drift = s.eps * (1 + (s.ricci / 12 - s.noise_transport) * s.eps * s.g**2) * s.force(s.U)
    return s.rotate(-(drift + s.kick), s.U)
