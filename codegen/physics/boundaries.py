"""Twisted boundaries: U(x + L_μ μ) = Ω_μ U(x) Ω_μ†."""

import numpy as np
from numpy.typing import NDArray

BOUNDARIES = {"periodic": (False, False), "twist-t": (True, False), "twist-ts": (True, True)}
"""Whether t and s are twisted."""


def twist_maps(boundary: str, N: int) -> list[NDArray[np.complex128] | None]:
    """For each axis, the linear map that one lap makes of the field's entries, or None."""
    clock = np.diag(np.exp(2j * np.pi * np.arange(N) / N))
    shift = np.roll(np.eye(N, dtype=complex), 1, axis=0)
    return [
        np.kron(omega, omega.conj()) if twisted else None
        for omega, twisted in zip((clock, shift), BOUNDARIES[boundary], strict=True)
    ]
