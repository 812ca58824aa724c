"""Twisted boundaries: U(x + L_μ μ) = Ω_μ U(x) Ω_μ†."""

import numpy as np
from nsptgen.codegen.physics.models import MODELS
from numpy.typing import NDArray

BOUNDARIES = {"periodic": (False, False), "twist-t": (True, False), "twist-ts": (True, True)}
"""Whether t and s are twisted."""


def require_possible(boundary: str, model: str, dim: int) -> None:
    if any(BOUNDARIES[boundary]) and not MODELS[model].target.is_group:
        raise ValueError(
            f"the model {model} has no boundary {boundary}: a twist ΩUΩ† leaves the unit matrix "
            "as it is, and no rotation but a trivial one does so with every cold vector"
        )
    if any(BOUNDARIES[boundary][dim:]):
        raise ValueError(f"{boundary} twists two axes, and this lattice has one")


def twist_maps(boundary: str, N: int) -> list[NDArray[np.complex128] | None]:
    """For t and s, the linear map that one lap makes of the field's entries, or None."""
    clock = np.diag(np.exp(2j * np.pi * np.arange(N) / N))
    shift = np.roll(np.eye(N, dtype=complex), 1, axis=0)
    return [
        np.kron(omega, omega.conj()) if twisted else None
        for omega, twisted in zip((clock, shift), BOUNDARIES[boundary], strict=True)
    ]
