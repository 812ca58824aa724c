"""What the back ends share: from the sweeps of a program to routines, calls and Cython source."""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

from nsptgen.codegen.backends.instructions import Routine
from nsptgen.codegen.backends.site import Site, Stencil, draws
from nsptgen.codegen.build.kernel import Storage
from nsptgen.codegen.build.render import render
from nsptgen.codegen.build.toolchain import Simd
from nsptgen.codegen.program import halos
from nsptgen.codegen.program.operations import Field
from nsptgen.codegen.program.operations import N as rank
from nsptgen.codegen.program.sweeps import Program, Sweep
from nsptgen.codegen.program.types import dimensions, entries


class Call(NamedTuple):
    """A line of a procedure. A template defines the function."""

    function: str
    arguments: tuple[object, ...]


class Backend(ABC):
    arithmetic: ClassVar[str]
    layout: ClassVar[str]
    """These two name folders of templates."""
    site: ClassVar[type[Site]]
    filters: ClassVar[dict[str, Callable[..., Any]]]
    """Those that the arithmetic's templates use."""

    def __init__(self, program: Program, N: int, order: int) -> None:
        self.program, self.N, self.order = program, N, order
        self.stencils: list[Stencil] = []
        self.routines = {
            sweep: self.site(Routine(N, order), program, self.stencils).write(sweep)
            for sweep in program.sweeps
            if not self._averages_as_stored(sweep)
        }
        self._exchanges = {name: halos.exchanges(x) for name, x in program.procedures.items()}
        self._draws = sum(draws(field, N) for field in program.noise)

    @abstractmethod
    def parts(self, field: Field) -> int:
        """Return how many arrays of the field's shape hold it."""

    @abstractmethod
    def routine_flops(self, routine: Routine) -> int: ...

    @abstractmethod
    def sizes(self) -> dict[str, int]:
        """`workspace`, the vectors that a thread needs, and any others for the runtime."""

    def template_values(self, simd: Simd) -> dict[str, Any]:
        return {}

    def _averages_as_stored(self, sweep: Sweep) -> bool:
        """Return whether a sweep is the mean of a field that is stored as the mean itself is."""
        (target, *_), (value, *_) = sweep.targets, sweep.values
        return (
            sweep.kind in ("mean", "slices")
            and isinstance(value, Field)
            and (self.parts(value), value.type.hermitian)
            == (self.parts(target), target.type.hermitian)
        )

    def _procedures(self) -> dict[str, list[Call]]:
        """Return the calls of each procedure, with the exchanges numbered in their order."""
        procedures, numbers = {name: list[Call]() for name in self._exchanges}, itertools.count()
        for name, sweeps in self.program.procedures.items():
            for exchange, call in zip(self._exchanges[name], self.calls([*sweeps]), strict=True):
                procedures[name] += [Call("exchange", (next(numbers),))] if exchange else []
                procedures[name].append(call)
        return procedures

    def calls(self, sweeps: list[Sweep]) -> list[Call]:
        """Return one call for each sweep. By default it completes that sweep."""
        return [self.call(sweep) for sweep in sweeps]

    def call(self, sweep: Sweep) -> Call:
        if sweep.kind in ("mean", "slices"):
            routine = self.name(sweep) if sweep in self.routines else "NULL"
            numbers = (self._number(field) for field in (*sweep.targets, *sweep.reads))
            return Call("average", (routine, *numbers, sweep.kind == "slices"))
        return Call("once" if sweep.uniform else "at_every_site", (self.name(sweep),))

    def _number(self, field: Field) -> int:
        return list(self.program.fields).index(field.name)

    @property
    def largest(self) -> int:
        """The most entries that a field has. A program on long vectors must not pay for N²."""
        return max(entries(field.type.shape, self.N) for field in self.program.fields.values())

    def name(self, sweep: Sweep) -> str:
        return f"sweep{list(self.routines).index(sweep)}"

    def flops(self, sweep: Sweep) -> int:
        """Floating-point operations at one site, in one lane. A mean is too cheap to count."""
        return self.routine_flops(self.routines[sweep]) if sweep in self.routines else 0

    def storage(self, field: Field) -> Storage:
        kind = field.type
        shape = tuple(size for size in dimensions(kind.shape, self.N) if size > 1)
        leading, count = float(kind.leading.subs(rank, self.N)), entries(kind.shape, self.N)
        return Storage(field.role, shape, kind.hermitian, leading, count, self.parts(field))

    def facts(self) -> dict[str, Any]:
        """Return what the runtime must know to use the kernel: see `build.kernel.Kernel`."""
        return {
            "fields": {name: self.storage(field) for name, field in self.program.fields.items()},
            "flops": {
                name: sum(self.flops(sweep) for sweep in sweeps if not sweep.uniform)
                for name, sweeps in self.program.procedures.items()
            },
            "noisy": [
                name
                for name, sweeps in self.program.procedures.items()
                if any(field.role == "noise" for sweep in sweeps for field in sweep.reads)
            ],
            "draws": self._draws,
            "stencils": self.stencils,
            "exchanges": {name: list(filter(None, x)) for name, x in self._exchanges.items()},
            **self.sizes(),
        }

    def source(self, simd: Simd) -> str:
        program = self.program
        return render(
            "kernel.pyx.j2",
            self.filters,
            arithmetic=self.arithmetic,
            layout=self.layout,
            N=self.N,
            order=self.order,
            simd=simd,
            fields=[self.storage(field) for field in program.fields.values()],
            neighbours=sorted({self.storage(field).kind for field in program.neighbour_fields}),
            draws=self._draws,
            largest=self.largest,
            routines=[
                (self.name(sweep), sweep, routine) for sweep, routine in self.routines.items()
            ],
            procedures=self._procedures(),
            **self.sizes(),
            **self.template_values(simd),
        )
