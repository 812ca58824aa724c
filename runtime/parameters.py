"""What defines a run, checked once on the way in."""

import contextlib
import math
import numbers
import re
from dataclasses import dataclass
from typing import Any

from codegen.spec import KernelSpec, one_of, whole_number

INTEGRATORS = ("rk2", "euler")
BOUNDARIES = ("periodic",)
INITS = ("cold", "staged")
MAX_L = 10**6
MAX_THREADS = 1024
MAX_COUNT = 2**63 - 1
"""Seeds and step numbers are stored as 64-bit integers."""


def positive_number(name: str, value: object, or_zero: bool = False) -> float:
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        with contextlib.suppress(OverflowError):
            if 0 < float(value) < math.inf or (or_zero and float(value) == 0):
                return float(value)
    raise ValueError(f"{name} must be a positive, finite number, not {value!r}")


def thread_count(threads: object) -> int:
    return whole_number("threads", threads, 1, MAX_THREADS)


def lattice_shape(L: Any) -> tuple[int, int]:
    """(Lt, Ls) from 8, (4, 6), "8" or "4x6"."""
    if isinstance(L, str):
        sizes = [int(n) if n.isdecimal() else n for n in re.split(r"\s*[xX×]\s*", L.strip())]
    else:
        try:
            sizes = list(L)
        except TypeError:
            sizes = [L]
    if len(sizes) not in (1, 2):
        raise ValueError(f"L must be one size or two (Lt, Ls), not {L!r}")
    return whole_number("L", sizes[0], 2, MAX_L), whole_number("L", sizes[-1], 2, MAX_L)


@dataclass(frozen=True)
class Parameters:
    """All that fixes the history of a run."""

    N: int
    order: int
    L: tuple[int, int]
    eps: float
    engine: str
    integrator: str
    boundary: str
    action: str
    seed: int
    replica: int
    init: str

    @staticmethod
    def checked(**given: Any) -> "Parameters":
        spec = KernelSpec.checked(given["N"], given["order"], given["engine"], given["action"])
        eps = positive_number("eps", given["eps"])
        # The stiffest mode, with ω = 8, must decay in an Euler step.
        if 8 * eps * spec.N >= 2:
            raise ValueError(
                f"eps = {eps:g} is unstable: 8·eps·N must be under 2, "
                f"so eps under {0.25 / spec.N:g} for N = {spec.N}"
            )
        return Parameters(
            N=spec.N,
            order=spec.order,
            L=lattice_shape(given["L"]),
            eps=eps,
            engine=spec.engine,
            integrator=one_of("integrator", given["integrator"], INTEGRATORS),
            boundary=one_of("boundary", given["boundary"], BOUNDARIES),
            action=spec.action,
            seed=whole_number("seed", given["seed"], 0, MAX_COUNT),
            replica=whole_number("replica", given["replica"], 0, MAX_COUNT),
            init=one_of("init", given["init"], INITS),
        )

    @property
    def volume(self) -> int:
        return self.L[0] * self.L[1]

    @property
    def kernel_spec(self) -> KernelSpec:
        return KernelSpec(self.N, self.order, self.engine, self.action)
