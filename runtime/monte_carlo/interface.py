"""The Python interface to one Monte Carlo run."""

import math
import os
from pathlib import Path
from typing import Any

import numpy as np
from nsptgen.codegen.spec import whole_number
from nsptgen.runtime import job, memory
from nsptgen.runtime.io import runfile
from nsptgen.runtime.io.history import Measurements
from nsptgen.runtime.monte_carlo.chain import MonteCarloChain
from nsptgen.runtime.monte_carlo.job import DEFAULTS, MonteCarloJob
from nsptgen.runtime.monte_carlo.parameters import MonteCarloParameters
from nsptgen.runtime.parameters import MAX_COUNT, lattice_text, thread_count
from numpy.typing import NDArray


class MonteCarlo:
    """A sigma model at a finite β, sampled exactly by hybrid Monte Carlo.

    The field starts cold. Before the first trajectory that counts, 200 others thermalise it and
    tune the step size. The same arguments give the same bits on one machine, whatever the number
    of threads.

    Parameters
    ----------
    N : int
        Of SU(N), O(N) or CP(N-1).
    L : int or tuple of int
        The size of the lattice, or one for each axis.
    beta : float
        The inverse coupling.
    model, dim, action, boundary, observables, seed, replica, threads
        As for `Simulation`.

    Examples
    --------
    >>> mc = MonteCarlo(N=3, L=16, beta=0.2)
    >>> mc.run(500)
    >>> (means,) = nsptgen.load(mc)
    >>> means.energy.value, means.energy.error
    """

    def __init__(
        self,
        N: int,
        L: int | tuple[int, ...],
        beta: float,
        *,
        model: str = "pcm",
        dim: int | None = None,
        action: Any = "standard",
        boundary: str = "periodic",
        observables: Any = (),
        seed: int = 1,
        replica: int = 0,
        threads: int = 1,
    ) -> None:
        physics = {"model": model, "dim": dim, "action": action, "boundary": boundary}
        p = MonteCarloParameters.checked(
            N=N, L=L, beta=beta, observables=observables, seed=seed, replica=replica, **physics
        )
        self._chain = MonteCarloChain(p, thread_count(threads))

    def __repr__(self) -> str:
        p = self._chain.parameters
        chosen = "".join(
            f", {name}={getattr(p, name)!r}"
            for name in ("model", "action", "boundary", "seed", "replica")
            if getattr(p, name) != DEFAULTS[name]
        )
        chosen += f", dim={p.dim}" * (p.dim != 2)
        size = f"N={p.N}, L={p.L[0] if len(set(p.L)) == 1 else p.L}, beta={p.beta!r}"
        return f"<MonteCarlo({size}{chosen}) after {self.steps} trajectories>"

    @property
    def steps(self) -> int:
        """Trajectories so far, not counting those of the tuning."""
        return self._chain.progress.steps

    def run(self, trajectories: int, *, progress: bool = True) -> None:
        """Make further trajectories, and measure after each. Ctrl-C ends it between two of them.

        Parameters
        ----------
        trajectories : int
            How many.
        progress : bool
            Whether to show a progress bar.

        Examples
        --------
        >>> mc.run(100)
        """
        chain, state, p = self._chain, self._chain.progress, self._chain.parameters
        count = whole_number("the number of trajectories", trajectories, 0, MAX_COUNT // 4)
        every = state.measure_every or DEFAULTS["measure_every"]
        task = MonteCarloJob(p, state.steps + count, every, math.inf, chain.threads)
        memory.require(p, task.threads, task.measurements)
        label = f"{p.physics.title(p.N)} L={lattice_text(p.L)} β={p.beta:g}"
        job.advance_in_memory(chain, task, label, progress)

    def step(self, count: int = 1) -> None:
        """The same as `run`, without a progress bar.

        Parameters
        ----------
        count : int
            How many trajectories.

        Examples
        --------
        >>> mc.step(10)
        """
        self.run(count, progress=False)

    def energy(self) -> float:
        """The energy density of the present field.

        Returns
        -------
        float

        Examples
        --------
        >>> E = mc.energy()
        """
        return self._chain.energy

    def observables(self) -> dict[str, float]:
        """The lattice mean of each observable that was asked for, on the present field.

        Returns
        -------
        dict of float
            By name.

        Examples
        --------
        >>> MonteCarlo(N=3, L=8, beta=0.2, observables="two-point").observables()["G(2)"]
        """
        values = self._chain.dynamics.observables().tolist()
        return dict(zip(self._chain.parameters.densities, values, strict=True))

    def field(self) -> NDArray[np.complex128]:
        """A copy of the field.

        Returns
        -------
        ndarray of shape (*L, N, N), or (*L, N) for a vector

        Examples
        --------
        >>> U = mc.field()
        """
        return self._chain.dynamics.fields["U"]

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the state and all measurements as one plain HDF5 file.

        Parameters
        ----------
        path : str or path
            A new file, or one with an earlier state of this run.
        overwrite : bool
            Replace the file of another run too. Any other kind of file is never replaced.

        Examples
        --------
        >>> mc.save("mc.h5")
        """
        self._chain.save(Path(path), overwrite=overwrite)

    def checkpoint(self, path: str | os.PathLike[str]) -> None:
        """Save at a cost that does not grow with the history. End with `save`.

        Parameters
        ----------
        path : str or path
            A new file, or one with an earlier state of this run.

        Examples
        --------
        >>> mc.checkpoint("mc.h5")
        """
        self._chain.save(Path(path), whole=False)

    @classmethod
    def load(cls, path: str | os.PathLike[str], *, threads: int = 1) -> "MonteCarlo":
        """Read the last checkpoint of a run file, also while its run goes on.

        Parameters
        ----------
        path : str or path
            A file from `save`, `checkpoint` or ``nsptgen run --beta``.
        threads : int
            How many threads share a sweep.

        Returns
        -------
        MonteCarlo
            It goes on as if it had never stopped.

        Examples
        --------
        >>> mc = MonteCarlo.load("mc.h5")
        """
        run = cls.__new__(cls)
        run._chain = MonteCarloChain.read(Path(path), thread_count(threads))
        return run


def contents(run: MonteCarlo) -> tuple[runfile.Header[MonteCarloParameters], Measurements]:
    """What a run file would hold if the run were saved now."""
    return runfile.Header(run._chain.parameters, run._chain.progress), run._chain.history
