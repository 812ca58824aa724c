"""A compiled kernel, and how it is found in the cache or built."""

import sysconfig
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple, Protocol

from nsptgen.codegen.build import cache, toolchain
from nsptgen.codegen.spec import KernelSpec


class Storage(NamedTuple):
    """How a kernel holds a field."""

    role: str
    """kept, temporary, uniform, sliced or noise: see `program.operations.Field`."""
    shape: Sequence[int]
    """(), (N,) or (N, N)."""
    hermitian: bool
    leading: float
    """Its value at g = 0, as a multiple of the unit."""
    entries: int
    parts: int
    """Arrays of that shape: the real and imaginary part of a series, or X and X† on the contour."""

    @property
    def is_matrix(self) -> bool:
        """Twists act on matrices alone."""
        return len(self.shape) == 2

    @property
    def kind(self) -> tuple[int, int, bool]:
        """All that the code which reads a neighbour depends on."""
        return self.entries, self.parts, self.is_matrix


@dataclass(frozen=True)
class Kernel:
    spec: KernelSpec
    folder: Path
    simd: str
    lanes: int
    openmp: bool
    fields: dict[str, Storage]
    flops: dict[str, int]
    """For each procedure, its floating-point operations at one site (contour: and point)."""
    noisy: Sequence[str]
    """The procedures that take noise."""
    draws: int
    """The normal numbers that these take for one site."""
    stencils: Sequence[Sequence[tuple[Sequence[int], float]]]
    """The neighbour sums that it reads, each a list of (offset, weight)."""
    exchanges: Mapping[str, Sequence[Mapping[str, Sequence[Sequence[int]]]]]
    """For each procedure, its exchanges between processes: see `program.halos.Exchange`."""
    stride: int
    """Vectors from one entry of a field to the next."""
    workspace: int
    """Vectors of scratch memory for each thread."""
    rows_ahead: int = 0
    """Contour: by how many rows the first of two sweeps that run together keeps ahead."""
    axis: int = 0
    """The axis along which its slices follow each other."""

    @property
    def path(self) -> Path:
        return self.folder / "kernel.so"

    def load(self) -> ModuleType:
        return cache.import_file(self.path)

    def procedure(self, name: str) -> int:
        """Return the number by which the compiled code knows a procedure."""
        if name not in self.flops:
            raise ValueError(f"this kernel has no {name!r}, only {', '.join(self.flops)}")
        return list(self.flops).index(name)


class Generator(Protocol):
    def source(self, simd: toolchain.Simd) -> str: ...
    def facts(self) -> dict[str, Any]: ...


def cached_kernel(spec: KernelSpec, key: str, generator: Callable[[], Generator]) -> Kernel:
    """Return this machine's kernel. `key` names what shapes it beside the specification."""
    abi = sysconfig.get_config_var("EXT_SUFFIX")
    name = f"{spec}-{cache.digest(spec, key, cache.generator_digest(), abi)}"
    try:
        tools = toolchain.find_toolchain()
    except toolchain.NoCompilerError:
        # A cluster's compute nodes often lack the compiler that its login node has.
        if found := _built_elsewhere(spec, name):
            return found
        raise

    def build(folder: Path) -> dict[str, Any]:
        made = generator()
        (folder / "kernel.pyx").write_text(made.source(tools.simd), encoding="utf-8")
        tools.build(folder / "kernel.pyx")
        target = {"simd": tools.simd.name, "lanes": tools.simd.lanes, "openmp": tools.openmp}
        return {**made.facts(), **target, "instruction_sets": sorted(tools.instruction_sets)}

    return _kernel(spec, *cache.entry(f"{name}-{cache.digest(tools.identity)}", build))


def _built_elsewhere(spec: KernelSpec, name: str) -> Kernel | None:
    """Of the cached kernels that this CPU can run, the one that uses most of it."""
    usable = [
        ((facts["lanes"], facts["openmp"], len(facts["instruction_sets"])), folder, facts)
        for folder in cache.cache_folder().glob(f"{name}-*")
        if (facts := cache.read_entry(folder))
        and toolchain.instruction_sets().issuperset(facts["instruction_sets"])
        and toolchain.requested_simd() in ("auto", facts["simd"])
    ]
    return _kernel(spec, *max(usable, key=lambda each: each[:2])[1:]) if usable else None


def _kernel(spec: KernelSpec, folder: Path, facts: dict[str, Any]) -> Kernel:
    fields = {name: Storage(*values) for name, values in facts["fields"].items()}
    rest = {key: facts[key] for key in facts.keys() - {"fields", "instruction_sets"}}
    return Kernel(spec, folder, fields=fields, **rest)
