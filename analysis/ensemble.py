"""What was simulated, as far as the analysis must tell runs apart."""

import math
from dataclasses import dataclass


@dataclass(frozen=True, order=True)
class Series:
    """Lattices that may enter one volume fit: they share the f_k and the law in ε."""

    N: int
    action: str
    boundary: str
    integrator: str
    aspect: tuple[int, int]
    """Lt : Ls in lowest terms."""

    @property
    def step_power(self) -> int:
        """The bias is of this order in ε."""
        return 2 if self.integrator == "rk2" else 1

    def __str__(self) -> str:
        usual = ("standard", "periodic", "rk2")
        words = [w for w in (self.action, self.boundary, self.integrator) if w not in usual]
        shape = [] if self.aspect == (1, 1) else ["Lt:Ls={}:{}".format(*self.aspect)]
        return " ".join([f"N={self.N}", *words, *shape])


@dataclass(frozen=True, order=True)
class Ensemble:
    """Runs that sample the same distribution."""

    N: int
    L: tuple[int, int]
    eps: float
    order: int
    integrator: str = "rk2"
    boundary: str = "periodic"
    action: str = "standard"

    @property
    def series(self) -> Series:
        common = math.gcd(*self.L)
        aspect = (self.L[0] // common, self.L[1] // common)
        return Series(self.N, self.action, self.boundary, self.integrator, aspect)

    def __str__(self) -> str:
        return f"{self.series} L={self.L[0]}x{self.L[1]} ε={self.eps:g}"
