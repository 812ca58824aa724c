"""Langevin simulations and Monte Carlo runs on generated kernels."""

from nsptgen.runtime.engines.errors import DivergenceError
from nsptgen.runtime.monte_carlo import MonteCarlo
from nsptgen.runtime.simulation import Simulation

from nsptgen._folders import alias

__all__ = ["DivergenceError", "MonteCarlo", "Simulation"]

alias(__name__)
