"""The variants of the volume fit."""

import math
from dataclasses import dataclass

COVARIANCES = ("propagate", "full", "none")


@dataclass(frozen=True)
class FitOptions:
    loops: int = 2
    """Terms of the β function."""
    wilson: bool = False
    """Fit the c_i instead of setting them to zero."""
    exact: bool = True
    """Give the fit the known E_1..E_3."""
    systematics: bool = True
    """Include the systematic error of the extrapolation in ε."""
    covariance: str = "propagate"
    beta0_scale: float = 1.0
    """Multiplies β0, and β1 and β2 by its square and its cube."""
    l4: bool = False
    """Add a term in 1/L⁴."""
    joint: bool = False
    """Let runs with different boundaries share the E_n, each with its own f_k."""

    def __post_init__(self) -> None:
        if self.loops not in (1, 2, 3):
            raise ValueError(f"loops must be 1, 2 or 3, not {self.loops!r}")
        if self.covariance not in COVARIANCES:
            raise ValueError(
                f"covariance must be one of {', '.join(COVARIANCES)}, not {self.covariance!r}"
            )
        if not (math.isfinite(self.beta0_scale) and abs(self.beta0_scale) <= 100):
            raise ValueError(f"beta0-scale must be from -100 to 100, not {self.beta0_scale!r}")
