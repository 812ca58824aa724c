"""A Monte Carlo run as a command or a plan asks for it. `runtime.job` carries it out."""

from dataclasses import dataclass
from typing import Any

from nsptgen.codegen.spec import whole_number
from nsptgen.runtime.io import runfile
from nsptgen.runtime.monte_carlo.parameters import MonteCarloParameters
from nsptgen.runtime.monte_carlo.tuning import TUNING
from nsptgen.runtime.parameters import MAX_COUNT, positive_number, thread_count

DEFAULTS: dict[str, Any] = {
    "model": "pcm",
    "dim": None,
    "action": "standard",
    "boundary": "periodic",
    "observables": (),
    "seed": 1,
    "replica": 0,
    "measure_every": 1,
    "checkpoint_seconds": 60.0,
    "threads": 1,
}
REQUIRED = ("N", "L", "beta", "trajectories")


@dataclass(frozen=True)
class MonteCarloJob:
    parameters: MonteCarloParameters
    steps: int
    """Trajectories, without those of the tuning."""
    measure_every: int
    checkpoint_seconds: float
    threads: int
    left_open: frozenset[str] = frozenset()

    @staticmethod
    def checked(**options: Any) -> "MonteCarloJob":
        given = DEFAULTS | options
        return MonteCarloJob(
            MonteCarloParameters.checked(**given),
            whole_number("trajectories", given["trajectories"], 1, MAX_COUNT // 2),
            whole_number("measure_every", given["measure_every"], 1, MAX_COUNT),
            positive_number("checkpoint_seconds", given["checkpoint_seconds"], or_zero=True),
            thread_count(given["threads"]),
        )

    @property
    def tau(self) -> float:
        """The time of a Monte Carlo run counts trajectories."""
        return float(self.steps)

    @property
    def measurements(self) -> int:
        return self.steps // self.measure_every

    def work(self, progress: runfile.Progress | None = None) -> float:
        """What has been done, or all there is to do, in trajectories."""
        if progress is None:
            return TUNING + self.steps
        return progress.start_sweeps + min(progress.steps, self.steps)
