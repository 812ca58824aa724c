"""The C compiler, the CPU's vector instructions, and the step from Cython to a shared library."""

import os
import platform
import re
import shlex
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from dataclasses import dataclass
from functools import cache
from itertools import dropwhile
from pathlib import Path

from nsptgen.codegen.checks import one_of

_INSTALL = (
    "install GCC or Clang (Debian, Ubuntu: apt install gcc; macOS: xcode-select --install), "
    "or name one in the CC variable"
)
_INSTRUCTION_SET = re.compile(
    r"s?sse.*|avx.*|fma4?|f16c|bmi2|abm|popcnt|movbe|adx|gfni|xop|tbm|apx.*"  # x86
    r"|asimd.*|sve.*|sme.*|fphp|atomics|fcma|i?lrcpc|jscvt|frint|bf16|i8mm|mops|cssc"  # ARM
)
"""As /proc/cpuinfo names them. Its other flags tell of the system, or of cures for CPU faults."""
_INEXACT = re.compile(
    r"-Ofast|-ffast-math|-funsafe-math-optimizations|-fassociative-math|-freciprocal-math"
    r"|-ffinite-math-only|-fsingle-precision-constant|-fapprox-func|-fno-honor-\w+|-mdaz-ftz"
    r"|-ffp-model=(fast|aggressive)|-menable-(unsafe-fp-math|no-nans|no-infs)|-mreassociate"
    r"|-fdenormal-fp-math=p[\w-]+|crtfastmath"
    r"|__(FAST|ASSOCIATIVE|RECIPROCAL)_MATH__|__FINITE_MATH_ONLY__ 1"
)
"""Signs that sums are reordered, NaN is ignored, or denormals are flushed for the whole process."""
_OPENMP_PROBE = "#include <omp.h>\nint main(void) { return omp_get_max_threads() < 1; }\n"


class NoCompilerError(OSError):
    """There is no C compiler to be found."""


@dataclass(frozen=True)
class Simd:
    name: str
    lanes: int
    tile_orders: int
    """Three rows of this many orders, and four operands, fill the vector registers."""
    macros: tuple[str, ...]
    """The compiler defines these if the CPU has the instructions."""


SIMD = {
    simd.name: simd
    for simd in (
        Simd("avx512", 8, 8, ("__AVX512F__",)),
        Simd("avx2", 4, 4, ("__AVX2__", "__FMA__")),
        Simd("neon", 2, 8, ("__ARM_NEON", "__aarch64__")),
        Simd("portable", 2, 4, ()),
    )
}


@dataclass(frozen=True)
class Toolchain:
    command: tuple[str, ...]
    """The compiler and its flags."""
    macros: str
    """What the compiler predefines: its version and every CPU feature that it will use."""
    simd: Simd
    openmp: bool

    @property
    def identity(self) -> tuple[object, ...]:
        """All that shapes the binary. The compiler's name and any wrapper before it do not."""
        flags = tuple(dropwhile(lambda word: not word.startswith("-"), self.command))
        return flags, self.macros, self.simd.name

    @property
    def instruction_sets(self) -> set[str]:
        """Those that the binary may use."""
        defined = self.macros.replace("_", "").lower().split()
        arm = "-mcpu=native" in self.command
        return {name for name in instruction_sets() if arm or name.replace("_", "") in defined}

    def build(self, source: Path) -> Path:
        """Compile a .pyx file to an extension module beside it."""
        c_file, library = source.with_suffix(".c"), source.with_suffix(".so")
        include = sysconfig.get_path("include")
        if not Path(include, "Python.h").exists():
            raise OSError(
                f"Python.h is not in {include}: install Python's headers "
                "(Debian, Ubuntu: apt install python3-dev)"
            )
        link = ["-undefined", "dynamic_lookup"] if sys.platform == "darwin" else []
        compiler = [*self.command, "-shared", *link, f"-I{include}", c_file.name]
        for tool, command in (
            ("Cython", [sys.executable, "-m", "cython", source.name]),
            ("the C compiler", [*compiler, "-o", library.name, "-lm"]),
        ):
            done = _run(command, source.parent)
            if done.returncode:
                raise OSError(f"{tool} failed on the kernel: {_first_error(done, source.name)}")
        c_file.unlink()
        return library


def instruction_sets() -> frozenset[str]:
    """Those of this CPU that a compiler may use unasked. It needs no compiler to tell."""
    try:
        text = Path("/proc/cpuinfo").read_text()
    except OSError:
        text = ""
    listed = re.search(r"(?m)^(?:flags|Features)\s*:(.*)", text)
    return frozenset(filter(_INSTRUCTION_SET.fullmatch, listed[1].split() if listed else ()))


def requested_simd() -> str:
    return one_of("NSPTGEN_SIMD", os.environ.get("NSPTGEN_SIMD") or "auto", ("auto", *SIMD))


def find_toolchain() -> Toolchain:
    """Return the compiler in CC or on the PATH, set up for this CPU or for NSPTGEN_SIMD."""
    named = shlex.split(os.environ.get("CC", ""))
    for name in named[:1] or ("cc", "gcc", "clang"):
        if found := shutil.which(name):
            return _probe((str(Path(found).absolute()), *named[1:]), requested_simd())
    if named:
        raise NoCompilerError(f"the C compiler CC={named[0]} was not found: {_INSTALL}")
    raise NoCompilerError(f"no C compiler was found: {_INSTALL}")


@cache
def _probe(compiler: tuple[str, ...], request: str) -> Toolchain:
    flags = [
        "-O2",
        "-fPIC",
        "-ffp-contract=fast",
        "-fno-tree-vectorize",
        "-fno-strict-aliasing",
        "-w",
    ]
    x86 = platform.machine().lower() in ("x86_64", "amd64")
    native = ["-march=native"] if x86 else ["-mcpu=native"]
    if x86 and request == "avx2":
        native.append("-mno-avx512f")
    with tempfile.TemporaryDirectory() as folder:
        for target in ([],) if request == "portable" else (native, []):
            done = _run([*compiler, *flags, *target, "-dM", "-E", "-x", "c", os.devnull], folder)
            if done.returncode == 0:
                break
        defined = set(done.stdout.split())
        if done.returncode or "__GNUC__" not in defined:
            raise OSError(f"the C compiler {compiler[0]} does not work as GCC does: {_INSTALL}")
        Path(folder, "probe.c").write_text(_OPENMP_PROBE)
        # -### shows the flags that a wrapper adds, and what would be linked.
        steps = _run([*compiler, *flags, "-###", "-shared", "probe.c"], folder).stderr
        if sign := _INEXACT.search(f"{' '.join(compiler[1:])} {steps} {done.stdout}"):
            raise OSError(
                f"CC switches on fast-math ({sign[0]}), which changes results: remove that flag"
            )
        openmp = _run([*compiler, "-fopenmp", "probe.c"], folder).returncode == 0
    usable = [simd for simd in SIMD.values() if defined.issuperset(simd.macros)]
    simd = usable[0] if request == "auto" else SIMD[request]
    # Any CPU can run the two-lane shapes, which lets NEON's be tested elsewhere.
    if simd not in usable and simd.lanes > 2:
        raise ValueError(f"NSPTGEN_SIMD asks for {request}, which this CPU does not have")
    command = (*compiler, *flags, *target, *(["-fopenmp"] if openmp else []))
    return Toolchain(command, "\n".join(sorted(done.stdout.splitlines())), simd, openmp)


def _run(command: list[str], folder: Path | str) -> subprocess.CompletedProcess[str]:
    return subprocess.run(
        command,
        cwd=folder,
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        errors="replace",
    )


def _first_error(done: subprocess.CompletedProcess[str], source: str) -> str:
    lines = done.stderr.strip().splitlines()
    telling = [line for line in lines if "error:" in line or line.startswith(source)]
    return (telling or lines[-1:] or [f"exit status {done.returncode}"])[0]
