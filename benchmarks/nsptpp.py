"""Time a binary of one of nsptpp's NSPT programs, which is compiled for one N and order."""

import os
import re
import subprocess
import tempfile
import time
from pathlib import Path


def _run(binary: Path, L: int, sweeps: int) -> tuple[float, str]:
    """RK sweeps on one thread from a cold start, with no measurement."""
    options = (
        f"--lt {L} --ls {L} --eps-t 0.001 --thermalisation 0 --measurements 1 --sweeps {sweeps}"
    )
    command = [str(binary.resolve()), *options.split(), "--no-seq-init", "--configs-only"]
    one_thread = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        done = subprocess.run(
            command, cwd=folder, env=one_thread, capture_output=True, text=True, check=True
        )
        return time.perf_counter() - start, done.stdout


def compiled_for(binary: Path) -> tuple[int, int]:
    """N and our order, which is one less than nsptpp's."""
    sizes = dict(re.findall(r"\t(N|order):\s*(\d+)", _run(binary, 2, 0)[1]))
    return int(sizes["N"]), int(sizes["order"]) - 1


def site_step_seconds(binary: Path, L: int) -> float:
    return (_run(binary, L, 1)[0] - _run(binary, L, 0)[0]) / L**2
