"""Twisted boundaries: U(x + L_μ μ) = Ω_μ U(x) Ω_μ†.

`twist-` is followed by the twisted axes. In that order they get the clock C, the shift S, CS
and C²S as their Ω.
"""

import numpy as np
from nsptgen.codegen.physics.lattice import AXES
from numpy.typing import NDArray

PERIODIC = "periodic"
_POWERS = ((1, 0), (0, 1), (1, 1), (2, 1))
"""The powers of C and of S in each Ω."""


def checked_boundary(given: object, name: str = "boundary") -> str:
    """Return the boundary that the value spells in any letter case, or raise a ValueError."""
    boundary = given.strip().lower() if isinstance(given, str) else ""
    word, _, axes = boundary.partition("-")
    if boundary == PERIODIC or (word == "twist" and 0 < len(axes) == len(set(axes) & set(AXES))):
        return boundary
    raise ValueError(
        f"{name} must be periodic, or twist- and different axes among {', '.join(AXES)}, "
        f"as in twist-t or twist-ts, not {given!r:.100}"
    )


def twisted_axes(boundary: str) -> tuple[int, ...]:
    """Return the numbers of the twisted axes, in the order of the name."""
    return tuple(map(AXES.index, boundary.partition("-")[2]))


def twist_maps(boundary: str, N: int) -> dict[int, NDArray[np.complex128]]:
    """Return, for each twisted axis, the linear map that one lap makes of a matrix's entries."""
    clock = np.diag(np.exp(2j * np.pi * np.arange(N) / N))
    shift, power = np.roll(np.eye(N, dtype=complex), 1, axis=0), np.linalg.matrix_power
    omegas = (power(clock, a) @ power(shift, b) for a, b in _POWERS)
    pairs = zip(twisted_axes(boundary), omegas, strict=False)
    return {axis: np.kron(omega, omega.conj()) for axis, omega in pairs}


def momentum_shifts(boundary: str, N: int, dim: int) -> NDArray[np.int64]:
    """Return the distinct rows n for which the momenta are p_μ = 2π(k_μ + n_μ/N)/L_μ.

    The matrices C^a S^b other than 1 span the algebra, and a lap multiplies each by a phase. With
    two twists no row is zero, so no mode is constant.
    """
    axes = twisted_axes(boundary)
    # The first twist sees only b, and the second only a.
    a, b = np.divmod(np.arange(len(axes) > 1, N ** min(len(axes), 2)), N)
    shifts = np.zeros((len(a), dim), np.int64)
    for axis, (of_clock, of_shift) in zip(axes, _POWERS, strict=False):
        shifts[:, axis] = (of_clock * b - of_shift * a) % N
    return shifts
