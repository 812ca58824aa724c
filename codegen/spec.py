"""What a kernel is built for, and the limits on it."""

from dataclasses import dataclass, replace

from nsptgen.codegen.checks import one_of, whole_number
from nsptgen.codegen.physics.action import resolve
from nsptgen.codegen.physics.integrators import INTEGRATORS
from nsptgen.codegen.physics.lattice import USUAL_DIM
from nsptgen.codegen.physics.models import MODELS, USUAL_MODEL
from nsptgen.codegen.physics.theory import checked_sizes
from nsptgen.codegen.program.declaration import Probe

MAX_ORDER = 120
ENGINES = ("auto", "series", "contour")


def contour_points(order: int, at_least: int | None = None) -> int:
    """Return enough points for this order, such that half of them fill any whole vectors."""
    return -(-(at_least or order + 2) // 16) * 16


def kernel_sizes(model: str, N: object, dim: object) -> tuple[int, int]:
    """Return N and the dimension, or refuse those for which the model has no kernel."""
    return checked_sizes(model, N, dim, MODELS[model].target.highest_N)


@dataclass(frozen=True)
class KernelSpec:
    N: int
    order: int
    """0 but for series: the other kernels serve every order."""
    engine: str
    """The back end: series, contour or float."""
    action: str
    model: str = USUAL_MODEL
    dim: int = USUAL_DIM
    integrator: str = ""
    """A kernel holds one integrator, so that a faulty one spoils no other."""
    gauge_fixing: float = 0.0
    observable: str = ""
    """A `Probe.program`. A kernel with neither this nor an integrator is for hybrid Monte Carlo."""
    beta: float = 0.0
    """The β of Monte Carlo, if the weights depend on it. Any other kernel serves every β."""

    @staticmethod
    def checked(
        N: int,
        order: int,
        engine: str,
        action: object = "standard",
        model: str = USUAL_MODEL,
        dim: int = USUAL_DIM,
        integrator: str = "rk2",
    ) -> "KernelSpec":
        """Return the specification of a Langevin kernel, with the usual gauge fixing."""
        model = one_of("model", model, MODELS)
        N, dim = kernel_sizes(model, N, dim)
        order = whole_number("order", order, 2, MAX_ORDER)
        engine = one_of("engine", engine, (*ENGINES[1:], "float"))
        integrator = one_of("integrator", integrator, INTEGRATORS)
        name, fixing = (
            resolve(action, model, dim).name,
            MODELS[model].target.gauge_fixing(None, dim),
        )
        return KernelSpec(
            N, order * (engine == "series"), engine, name, model, dim, integrator, fixing
        )

    def measuring(self, probe: Probe) -> "KernelSpec":
        """Return the kernel that a probe calls. It serves every lattice and integrator."""
        own = self if probe.needs_action else replace(self, action="", beta=0.0)
        return replace(
            own, integrator="", gauge_fixing=0.0, dim=probe.dim, observable=probe.program
        )

    def __str__(self) -> str:
        words = [self.engine, *[self.model] * (self.model != USUAL_MODEL), f"N{self.N}"]
        words += [f"order{self.order}"] * (self.order > 0)
        if self.observable:
            return "-".join([*words, "observable"])
        words += [f"dim{self.dim}"] * (self.dim != USUAL_DIM)
        return "-".join([*words, self.integrator or "hybrid"])
