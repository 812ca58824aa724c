"""From a specification to a loaded kernel: derive, render, compile, cache.

SymPy and Jinja are imported only for a build, so a cached kernel loads in a fraction of a second.
"""

import importlib
import sysconfig
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import Any

from nsptgen.codegen.build import cache, toolchain
from nsptgen.codegen.spec import KernelSpec


@dataclass(frozen=True)
class Kernel:
    spec: KernelSpec
    folder: Path
    simd: str
    lanes: int
    openmp: bool
    workspace: int
    """Scratch memory for each thread, in series or in complex vectors."""
    flops: dict[str, int]
    """Floating-point operations for one site and step (contour: and point), by integrator."""
    stride: int = 0
    """Series: vectors from one series to the next."""
    stencils: Sequence[Sequence[tuple[int, int, float]]] = ()
    """Series: the neighbour sums that it uses, each a list of (t, s, weight)."""
    reach: int = 0
    """Contour: how many rows away it reads."""

    @property
    def path(self) -> Path:
        return self.folder / "kernel.so"

    def load(self) -> ModuleType:
        return cache.import_file(self.path)


def get_kernel(spec: KernelSpec) -> Kernel:
    """The kernel for this machine, from the cache or newly built."""
    recipe = cache.digest(
        spec,
        cache.generator_digest(),
        toolchain.cpu_features(),
        toolchain.requested_simd(),
        sysconfig.get_config_var("EXT_SUFFIX"),
    )
    name = f"{spec}-{recipe}"
    try:
        tools = toolchain.find_toolchain()
    except toolchain.NoCompilerError:
        # A cluster's compute nodes often lack the compiler that its login node has.
        for folder in sorted(cache.cache_folder().glob(f"{name}-*")):
            if (facts := cache.read_entry(folder)) is not None:
                return Kernel(spec, folder, **facts)
        raise

    def build(folder: Path) -> dict[str, Any]:
        generator = importlib.import_module(f"nsptgen.codegen.{spec.engine}.generate")
        source, facts = generator.generate(spec, tools.simd)
        (folder / "kernel.pyx").write_text(source, encoding="utf-8")
        tools.build(folder / "kernel.pyx")
        return {**facts, "simd": tools.simd.name, "lanes": tools.simd.lanes, "openmp": tools.openmp}

    folder, facts = cache.entry(f"{name}-{cache.digest(tools)}", build)
    return Kernel(spec, folder, **facts)
