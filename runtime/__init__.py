"""Langevin simulations on generated kernels."""

from runtime.errors import DivergenceError
from runtime.simulation import Simulation

__all__ = ["DivergenceError", "Simulation"]
