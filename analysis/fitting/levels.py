"""The confidence levels of all intervals and regions, and the Δχ² that encloses them."""

import math

import scipy.special

ONE_SIGMA = math.erf(1 / math.sqrt(2))
"""The probability 68.27%, which tables and figures round to 68%."""
LEVELS = {"68%": ONE_SIGMA, "95%": 0.95}
"""The probability behind each label."""


def delta_chi2(probability: float, parameters: int = 1) -> float:
    """Return the rise of χ² that encloses this probability, for so many parameters at once."""
    return float(scipy.special.chdtri(parameters, 1 - probability))


LEVEL_68, LEVEL_95 = (delta_chi2(probability) for probability in LEVELS.values())
REGION_LEVELS = {label: delta_chi2(probability, 2) for label, probability in LEVELS.items()}
