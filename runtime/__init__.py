"""Langevin simulations on generated kernels."""

from nsptgen.runtime.errors import DivergenceError
from nsptgen.runtime.simulation import Simulation

from nsptgen._folders import alias

__all__ = ["DivergenceError", "Simulation"]

alias(__name__)
