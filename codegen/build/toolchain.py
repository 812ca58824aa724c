"""The C compiler, the CPU's vector instructions, and the step from Cython to a shared library."""

import os
import platform
import shlex
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from nsptgen.codegen.spec import one_of

_INSTALL = (
    "install GCC or Clang (Debian, Ubuntu: apt install gcc; macOS: xcode-select --install), "
    "or name one in the CC variable"
)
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


def cpu_features() -> str:
    """Names the CPU without a compiler's help, and without what varies, such as its clock."""
    try:
        first_core = Path("/proc/cpuinfo").read_text().split("\n\n")[0].splitlines()
    except OSError:
        first_core = []
    wanted = ("model", "cpu family", "flags", "Features", "CPU part", "CPU implementer")
    return "\n".join([platform.machine(), *(row for row in first_core if row.startswith(wanted))])


def requested_simd() -> str:
    return one_of("NSPTGEN_SIMD", os.environ.get("NSPTGEN_SIMD") or "auto", ("auto", *SIMD))


def find_toolchain() -> Toolchain:
    """The compiler in CC or on the PATH, set up for this CPU or for NSPTGEN_SIMD."""
    named = shlex.split(os.environ.get("CC", ""))
    for name in named[:1] or ("cc", "gcc", "clang"):
        if found := shutil.which(name):
            return _probe((str(Path(found).absolute()), *named[1:]), requested_simd())
    if named:
        raise OSError(f"the C compiler CC={named[0]} was not found: {_INSTALL}")
    raise NoCompilerError(f"no C compiler was found: {_INSTALL}")


@cache
def _probe(compiler: tuple[str, ...], request: str) -> Toolchain:
    # No -ffast-math or -Ofast: they would flush denormals for the whole process.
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
        if "__FAST_MATH__" in defined:
            raise OSError("CC switches on fast-math, which changes results: remove that flag")
        Path(folder, "probe.c").write_text(_OPENMP_PROBE)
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
