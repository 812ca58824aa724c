"""What `Simulation` and `MonteCarlo` share: they are two faces of one run."""

import math
import os
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np
from nsptgen.codegen.physics.lattice import USUAL_DIM
from nsptgen.runtime.chains import job
from nsptgen.runtime.chains.chain import Chain
from nsptgen.runtime.engines.threads import thread_count
from nsptgen.runtime.io import runfile
from nsptgen.runtime.io.history import Measurements
from nsptgen.runtime.io.progress import ProgressBar
from nsptgen.runtime.io.signals import deferred
from nsptgen.runtime.parameters import USUAL
from numpy.typing import NDArray


class Run:
    _is_series: ClassVar[bool]
    _chain: Chain

    def __init__(self, threads: int, **options: Any) -> None:
        p = job.checked_parameters(**options)
        self._chain = job.kind_of(p)(p, thread_count(threads))

    def __repr__(self) -> str:
        p = self._chain.parameters
        given = p.settings | {"L": p.L[0] if len(set(p.L)) == 1 else p.L}
        shown = ("N", "order", "L", "eps", "beta", "engine")
        chosen = {name: given[name] for name in shown if name in given}
        chosen |= {
            name: given[name]
            for name, usual in USUAL.items()
            if name not in ("radius", "points") and given.get(name) and given[name] != usual
        }
        chosen |= {"dim": p.dim} if p.dim != USUAL_DIM else {}
        chosen |= {"observables": list(dict(p.observables))} if p.observables else {}
        arguments = ", ".join(f"{name}={value!r}" for name, value in chosen.items())
        now = f"at τ = {self.steps * p.eps:g}" if p.eps else f"after {self.steps} trajectories"
        return f"<{type(self).__name__}({arguments}) {now}>"

    @property
    def steps(self) -> int:
        """The steps or trajectories so far, without those of the staged start or the tuning."""
        return self._chain.progress.steps

    def _carry_to(self, tau: float, measure_every: int, with_bar: bool) -> None:
        """Step and measure up to this time, without a file. Ctrl-C acts between two steps."""
        chain, state = self._chain, self._chain.progress
        task = job.Job(chain.parameters, tau, measure_every, math.inf, chain.threads)
        task.require_room()
        state.tau, state.measure_every, before = tau, measure_every, task.work(state)
        with ProgressBar(chain.parameters.label, task.work() - before, shown=with_bar) as bar:
            while state.steps < task.steps:  # The caller's own handler may let a signal pass.
                with deferred() as stop:
                    job.advance(chain, task, None, lambda work: bar(work - before), stop)

    def energy(self) -> Any:
        """Return the energy density of the present field.

        Returns
        -------
        ndarray of shape (order + 1,), or float
            A series has the coefficient of g**k at index k. Monte Carlo gives one number.

        Examples
        --------
        >>> sim = nsptgen.Simulation(N=2, order=6, L=4, eps=0.02)
        >>> sim.step(10)
        >>> E_1, E_2 = sim.energy()[[2, 4]]
        """
        return self._chain.observe(self._chain.parameters.declaration.measurements[0].column)

    def observables(self) -> dict[str, Any]:
        """Return the lattice mean of each observable that was asked for, on the present field.

        Returns
        -------
        dict
            The values by name, each in the form of `energy`.

        Examples
        --------
        >>> sim = nsptgen.Simulation(N=2, order=6, L=4, eps=0.02, observables="two-point")
        >>> sim.observables()["G(2)"]
        array([1., 0., 0., 0., 0., 0., 0.])
        """
        values = np.asarray(self._chain.observe("observables"))
        names = self._chain.parameters.values
        return dict(zip(names, values if self._is_series else values.tolist(), strict=True))

    def field(self) -> NDArray[np.complex128]:
        """Return a copy of the field.

        A series removes its zero mode or fixes its gauge as it goes, so the field is defined up to
        a symmetry of the model.

        Returns
        -------
        ndarray of shape (order + 1, *L, ...), or (*L, ...) for Monte Carlo
            Complex numbers. A site has the shape (N, N) for a matrix, (N,) for a vector, () for a
            scalar, and (dim, N, N) for the links of a gauge field.

        Examples
        --------
        >>> nsptgen.Simulation(N=2, order=6, L=4, eps=0.02).field().shape
        (7, 4, 4, 2, 2)
        """
        return self._chain.field()

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the state and all measurements as one plain HDF5 file.

        Each call writes the whole history. Inside a long loop, call `checkpoint` instead.

        Parameters
        ----------
        path : str or path
            A new file, or one with an earlier state of this run.
        overwrite : bool
            Replace the file of another run too. Any other kind of file is never replaced.

        Raises
        ------
        FileExistsError
            If `path` holds something that may not be replaced.

        Examples
        --------
        >>> nsptgen.Simulation(N=2, order=6, L=4, eps=0.02).save("cold.h5")
        """
        self._chain.save(Path(path), overwrite=overwrite)

    def checkpoint(self, path: str | os.PathLike[str]) -> None:
        """Save at a cost that does not grow with the history, on average.

        `load` and the analysis see all of it. Other HDF5 readers may see an earlier state, so end
        with `save`.

        Parameters
        ----------
        path : str or path
            A new file, or one with an earlier state of this run.

        Raises
        ------
        FileExistsError
            If `path` holds anything else.

        Examples
        --------
        >>> sim = nsptgen.Simulation(N=2, order=6, L=4, eps=0.02)
        >>> for _ in range(10):
        ...     sim.step(100)
        ...     sim.measure()
        ...     sim.checkpoint("long.h5")
        >>> sim.save("long.h5")
        """
        self._chain.save(Path(path), whole=False)

    @classmethod
    def load(cls, path: str | os.PathLike[str], *, threads: int = 1) -> Self:
        """Read the last checkpoint of a run file, also while its run goes on.

        Parameters
        ----------
        path : str or path
            A file from `save`, `checkpoint` or the `run` command.
        threads : int
            How many threads share a sweep.

        Returns
        -------
        Simulation or MonteCarlo
            It goes on as if it had never stopped.

        Raises
        ------
        ValueError
            If the file is damaged, or is no run file of this kind.
        OSError
            If the file system does not let it be read.

        Examples
        --------
        >>> nsptgen.Simulation(N=2, order=6, L=4, eps=0.02).save("saved.h5")
        >>> nsptgen.Simulation.load("saved.h5").steps
        0
        """
        run = cls.__new__(cls)
        run._chain = job.read_chain(Path(path), thread_count(threads), cls._is_series)
        return run


def contents(run: Run) -> tuple[runfile.Header, Measurements]:
    """Return what `runfile.read_run` would give if the run were saved now."""
    return run._chain.header, run._chain.history
