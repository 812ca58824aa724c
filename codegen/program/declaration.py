"""What a program tells the runtime about a run, as plain data that loads without SymPy.

The runtime knows no field, model or procedure by name. It executes a `Declaration`, and the run
file stores the state and the measurements that it lists. A procedure that measures leaves its
result in the field of its own name.
"""

from collections.abc import Mapping
from typing import Literal, NamedTuple

AXES = "tsrq"
"""The names of a lattice's axes. Their number is the highest dimension."""
CHECK_EVERY = 20
"""The Langevin engines stop at multiples of this many steps, for their upkeep and their checks."""
_ADJUGATE_UP_TO = 3

Offset = tuple[int, ...]


def inverts_by_adjugate(N: int) -> bool:
    """Return whether the inverse of a matrix of SU(N) costs less to compute than to keep."""
    return N <= _ADJUGATE_UP_TO


class Variable(NamedTuple):
    """One array of a run's state. With several fields for each site, it has an axis for them."""

    ending: str
    """The ending of its dataset's name. The variable that users see has none."""
    fields: tuple[str, ...]
    shape: tuple[int, ...]
    cold: float
    """Its value at g = 0, as a multiple of the unit."""
    contour_parts: int
    """2 if the contour engine stores its adjoint beside it, and otherwise 1."""

    @property
    def site_shape(self) -> tuple[int, ...]:
        return (len(self.fields),) * (len(self.fields) > 1) + self.shape

    def circle_shape(self, points: int) -> tuple[int, ...]:
        """Return the shape of a site on the upper half of a circle with so many points."""
        return self._replace(shape=(self.contour_parts, *self.shape, points // 2)).site_shape


class NoiseRow(NamedTuple):
    """The numbers that some noise fields of the kernel get: last × η_old + fresh × η."""

    dataset: str
    fields: tuple[str, ...]
    last: float = 0.0
    fresh: float = 1.0
    centred: bool = False
    """Whether the lattice mean is taken off. Such a row is zero when a user gives the noise."""


class Noise(NamedTuple):
    shape: tuple[int, ...]
    """The shape of the unit normal numbers that a site draws for each of its fields."""
    inert: tuple[tuple[int, ...], ...]
    """The sum of the numbers in each of these groups does not move a cold field."""
    rows: tuple[NoiseRow, ...]


class Upkeep(NamedTuple):
    """A procedure that runs between steps, and changes no invariant."""

    procedure: str
    every: Mapping[str, int]
    """Its interval in steps or trajectories, for each back end that needs it."""
    restores: int = 0
    """So many calls restore the field's constraint after its series has been truncated."""


Reduction = Literal[
    "mean",
    "norm",
    "zero",
    "probes",
    "samples",
    "step_average",
    "noise_square",
    "numerical_error",
    "delta_H",
    "acceptance",
    "two_point",
    "charge",
    "charge_changes",
]


class Measurement(NamedTuple):
    """A column of the history."""

    column: str
    shape: tuple[int, ...]
    reduction: Reduction
    """How the chain makes a row of it. A chain has a method of each name that it supports."""
    source: str = ""
    """The procedure or field that the reduction reads."""
    optional: bool = False
    """A run that an earlier release began may lack this column, and goes on without it."""


class Call(NamedTuple):
    """A call to a procedure of a probe. One that measures leaves means over slices."""

    procedure: str
    values: tuple[str, ...] = ()
    """The values that gain its results, times the weight."""
    weight: float = 1.0
    correlates: bool = False
    """Otherwise the one result is the lattice mean of the field that has the procedure's name.

    With X(t) for the means of all sliced fields, let c(r) be the sites of a slice times the mean
    over t of Re tr X†(t) X(t + r). The results are then Σ c(r) and Σ c(r) cos(2πr/L) over a whole
    lap of L slices, and c(0), c(1), … for as long as there are values.
    """
    eps: float = 0.0
    times: int = 1


class Probe(NamedTuple):
    """Calls to a small kernel that reads the state and measures observables."""

    program: str
    """The kernel's `KernelSpec.observable`. Probes of one kernel share its other fields."""
    dim: int
    """The number of dimensions in which that program is written."""
    fields: tuple[tuple[str, str], ...]
    """Each of its fields that stands for one of the state, with the name of that one."""
    offsets: tuple[Offset, ...]
    """What its numbered offsets (1), (2), … stand for. Without any, its offsets are literal.

    In a procedure of several sweeps they must be single hops.
    """
    calls: tuple[Call, ...]
    axis: int = 0
    """The axis along which its slices follow each other."""
    needs_action: bool = False
    memory: float = 0.0
    """The size of the kernel's own fields, in units of the field that users see."""


class Observable(NamedTuple):
    """Some values, and the probes that measure them."""

    values: Mapping[str, str]
    """The definition of each, in its one spelling, by name."""
    probes: tuple[Probe, ...]
    images: tuple[tuple[Probe, ...], ...] = ()
    """The same probes along equivalent axes. Their results have the same expectation."""
    spare: tuple[str, ...] = ()
    """The values that a run leaves out, from the last one on, if it would have too many."""
    fades: bool = False
    """Whether the values may be far smaller than the energy. Like it they lack orders 0 and 1."""
    doubt: str = ""
    """A warning for the user."""

    @property
    def views(self) -> tuple[tuple[Probe, ...], ...]:
        """The probes, and then each of their images."""
        return self.probes, *self.images


class Charge(NamedTuple):
    """A topological charge, which a Monte Carlo run watches for freezing."""

    axes: tuple[int, ...]
    """It sums its procedure's density over the line, plane or volume along these axes."""
    every: int = 1
    """Its interval in trajectories."""
    period: int = 0
    """A charge with a period is defined only modulo that."""
    rough: float = float("inf")
    """Above this energy the field is too rough to have sectors, so nothing can freeze."""

    @property
    def procedure(self) -> str:
        return "charge_" + "".join(AXES[axis] for axis in self.axes)


class OrderParameter(NamedTuple):
    """The two-point function Re φ†(x) φ(y)/norm - constant, which gives the correlation length."""

    norm: float
    constant: float = 0.0
    procedure: str = "slices"
    """It leaves the means of φ over slices."""


class Dynamics(NamedTuple):
    """The procedures and constants of hybrid Monte Carlo."""

    momenta: tuple[str, ...]
    refresh: str
    kick: str
    drift: str
    drift_along: str
    """The drift along velocities that come as noise. Fourier acceleration needs it."""
    energy: str
    action_per_energy: float
    """S/β over the energy density."""
    freedom: int
    """The number of degrees of freedom of the whole lattice."""
    turning_rate: float
    """The mean square of the angle through which a site turns, over (g t)²."""
    order_parameter: OrderParameter | None
    charge: Charge | None


class Precision(NamedTuple):
    """What must vanish on the contour, and how round-off and aliasing scale there."""

    amplitude: float
    rho: float
    """The coefficient of g^k in the energy typically scatters by amplitude × k^-1.3 × rho^-k."""
    round_off: float
    """The error of the mean energy at one point, over the round-off of one number."""
    from_order: int
    """From this order on, the contour engine is faster than the series engine."""
    watched: tuple[str, ...]
    """Procedures whose densities have no orders 0 and 1. The first one is the energy."""
    watched_sum: str
    """The field that sums the energy over steps."""
    g_unit: float = 1.0
    energy_unit: float = 1.0
    field_unit: float = 1.0
    """Near g = g_unit, the energy and the field have about these sizes."""


class Declaration(NamedTuple):
    state: tuple[Variable, ...]
    """The first one is the field that users see."""
    scratch: float
    """A step needs so many more arrays of that field's size."""
    noise: Noise
    upkeep: tuple[Upkeep, ...]
    measurements: tuple[Measurement, ...]
    """The first one is the energy."""
    observables: tuple[Observable, ...]
    step: str = ""
    """The procedure of one Langevin step."""
    dynamics: Dynamics | None = None

    @property
    def values(self) -> dict[str, str]:
        """The definitions of the values of all observables, by name."""
        return {name: text for each in self.observables for name, text in each.values.items()}

    @property
    def probes(self) -> list[Probe]:
        """The probes of all observables, with their images."""
        return [probe for each in self.observables for view in each.views for probe in view]

    @property
    def hybrid(self) -> Dynamics:
        """The dynamics of a run that is known to have them."""
        assert self.dynamics is not None
        return self.dynamics

    @property
    def sums(self) -> list[str]:
        """The fields to which the kernel adds at each site, in every step."""
        return [each.source for each in self.measurements if each.reduction == "step_average"]

    def due(self, backend: str, count: int) -> list[str]:
        """Return the upkeep that follows the step or trajectory with this count."""
        needed = (each for each in self.upkeep if backend in each.every)
        return [each.procedure for each in needed if count % each.every[backend] == 0]

    def restoring(self, backend: str) -> list[str]:
        """Return the calls that restore the constraint of a field whose series was truncated."""
        return [x.procedure for x in self.upkeep if backend in x.every for _ in range(x.restores)]
