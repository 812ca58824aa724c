"""The ways in which a simulation with valid parameters can end early."""


class DivergenceError(ValueError):
    """The coefficients are no longer finite."""
