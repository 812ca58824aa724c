"""The multiply-add peak of one core, with the kernels' compiler and flags."""

import ctypes
import subprocess
import tempfile
import time
from functools import cache
from pathlib import Path

from nsptgen.codegen.build.toolchain import find_toolchain

ROUNDS = 500_000


@cache
def _loop() -> tuple[ctypes.CDLL, int]:
    tools = find_toolchain()
    chains = 3 * tools.simd.tile_orders
    with tempfile.TemporaryDirectory() as folder:
        library = Path(folder, "peak.so")
        sizes = [f"-DLANES={tools.simd.lanes}", f"-DCHAINS={chains}"]
        source = Path(__file__).with_suffix(".c")
        subprocess.run([*tools.command, *sizes, "-shared", source, "-o", library], check=True)
        return ctypes.CDLL(str(library)), 2 * chains * tools.simd.lanes * ROUNDS


def peak_flops(repeats: int = 20) -> float:
    """Floating-point operations per second: the best of some bursts of a few milliseconds."""
    library, flops = _loop()
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        library.multiply_adds(ctypes.c_long(ROUNDS), ctypes.c_double(0.5), ctypes.c_double(1.0))
        seconds.append(time.perf_counter() - start)
    return flops / min(seconds)
