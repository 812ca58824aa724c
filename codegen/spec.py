"""What a kernel is built for, and the limits on it."""

from dataclasses import dataclass, replace

from nsptgen.codegen.checks import one_of as one_of
from nsptgen.codegen.checks import require_defined as require_defined
from nsptgen.codegen.checks import whole_number as whole_number
from nsptgen.codegen.physics.action import resolve
from nsptgen.codegen.physics.models import MODELS

MAX_N = 16
MAX_DIM = 3
MAX_ORDER = 120
ENGINES = ("auto", "series", "contour")


def contour_points(order: int, at_least: int | None = None) -> int:
    """Enough points for this order, such that half of them fill whole vectors of any width."""
    return -(-(at_least or order + 2) // 16) * 16


@dataclass(frozen=True)
class KernelSpec:
    N: int
    order: int
    """0 but for series: the other kernels serve every order."""
    engine: str
    """The back end: series, contour or float."""
    action: str
    model: str = "pcm"
    dim: int = 2
    observable: str = ""
    """A `Density.pattern`. Such a kernel only measures it, with any action and on any lattice."""
    hybrid: bool = False
    """Whether it holds hybrid Monte Carlo instead of the Langevin integrators."""

    @staticmethod
    def checked(
        N: int,
        order: int,
        engine: str,
        action: object = "standard",
        model: str = "pcm",
        dim: int = 2,
    ) -> "KernelSpec":
        N, order = whole_number("N", N, 2, MAX_N), whole_number("order", order, 2, MAX_ORDER)
        engine = one_of("engine", engine, (*ENGINES[1:], "float"))
        model, dim = one_of("model", model, MODELS), whole_number("dim", dim, 1, MAX_DIM)
        name = resolve(action, model, dim).name
        return KernelSpec(N, order * (engine == "series"), engine, name, model, dim)

    def measuring(self, pattern: str) -> "KernelSpec":
        return replace(self, action="standard", dim=1, observable=pattern, hybrid=False)

    def __str__(self) -> str:
        words = [self.engine, *[self.model] * (self.model != "pcm"), f"N{self.N}"]
        words += ["hybrid"] * self.hybrid
        words += [f"order{self.order}"] * (self.order > 0)
        words += ["observable"] if self.observable else [f"dim{self.dim}"] * (self.dim != 2)
        return "-".join(words)
