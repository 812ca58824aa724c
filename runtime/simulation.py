"""The Python interface to one Langevin simulation."""

import math
import os
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from nsptgen.codegen.spec import whole_number
from nsptgen.runtime import job, memory
from nsptgen.runtime.chain import Chain
from nsptgen.runtime.io import runfile
from nsptgen.runtime.io.history import Measurements
from nsptgen.runtime.noise import packed
from nsptgen.runtime.parameters import (
    MAX_COUNT,
    Parameters,
    lattice_text,
    positive_number,
    thread_count,
)
from numpy.typing import ArrayLike, NDArray


class Simulation:
    """A sigma model, expanded in g = β^(-1/2) up to g**order.

    The same arguments give the same bits on one machine, whatever the number of threads.

    Parameters
    ----------
    N : int
        Of SU(N), O(N) or CP(N-1).
    order : int
        The highest power of g. The coefficient E_n is that of g**(2n).
    L : int or tuple of int
        The size of the lattice, or one for each axis, such as (Lt, Ls).
    eps : float
        The Langevin step size.
    model : {"pcm", "on", "cpn"}
        The principal chiral model, O(N) or CP(N-1).
    dim : {1, 2, 3}, optional
        The number of dimensions: by default that of the sizes in `L`, or two.
    observables : str, path, dict or a list of these
        What to measure beside the energy: "two-point", a .py file, or {"name": expression}.
    engine : {"auto", "series", "contour"}
        Truncated series, or values on a circle in g. "auto" takes the faster.
    integrator : {"rk2", "euler", "lm"}
        The scheme of one Langevin step. "lm" is of second order like "rk2", at half its cost.
    boundary : {"periodic", "twist-t", "twist-ts"}
        Which directions are twisted.
    action : str, path or expression
        "standard", "symanzik" or your own: see docs/models.md.
    seed : int
        Keys the noise, together with the other parameters.
    threads : int
        How many threads share a sweep.
    replica : int
        Another number gives independent noise from the same seed.
    init : {"cold", "staged"}
        With "staged", the paper's staged start runs before the first step or measurement.
    radius : float, optional
        The radius of the contour engine's circle. By default the engine chooses it.
    points : int, optional
        The number of points on that circle. By default the engine chooses it.
    noise_eps : float, optional
        Share the noise of the run with this step size, of which `eps` is a multiple.

    Examples
    --------
    >>> sim = Simulation(N=2, order=6, L=4, eps=0.02)
    >>> sim.run(tau=200)
    >>> (means,) = nsptgen.load(sim)
    >>> sim.save("run.h5")
    """

    def __init__(
        self,
        N: int,
        order: int,
        L: int | tuple[int, ...],
        eps: float,
        *,
        model: str = "pcm",
        dim: int | None = None,
        observables: Any = (),
        engine: str = "auto",
        integrator: str = "rk2",
        boundary: str = "periodic",
        action: Any = "standard",
        seed: int = 1,
        threads: int = 1,
        replica: int = 0,
        init: str = "cold",
        radius: float | None = None,
        points: int | None = None,
        noise_eps: float | None = None,
    ) -> None:
        physics = {"integrator": integrator, "boundary": boundary, "action": action}
        physics |= {"model": model, "dim": dim, "observables": observables}
        start = {"seed": seed, "replica": replica, "init": init, "noise_eps": noise_eps}
        method = {"engine": engine, "radius": radius, "points": points}
        p = Parameters.checked(N=N, order=order, L=L, eps=eps, **physics, **start, **method)
        self._chain = Chain(p, thread_count(threads))

    def __repr__(self) -> str:
        p = self._chain.parameters
        L = p.L[0] if len(set(p.L)) == 1 else p.L
        chosen = "".join(
            f", {name}={value!r}"
            for name, default in job.DEFAULTS.items()
            if name not in ("engine", "radius", "points", "dim", "observables")
            and (value := getattr(p, name, default)) != (0.0 if default is None else default)
        )
        chosen += f", dim={p.dim}" * (p.dim != 2)
        chosen += f", observables={list(dict(p.observables))}" * bool(p.observables)
        size = f"N={p.N}, order={p.order}, L={L}, eps={p.eps!r}"
        return f"<Simulation({size}, engine={p.engine!r}{chosen}) at τ = {self.steps * p.eps:g}>"

    @property
    def steps(self) -> int:
        """Sweeps so far, not counting the staged start."""
        return self._chain.progress.steps

    @property
    def engine(self) -> str:
        """The engine in use, also if "auto" chose it."""
        return self._chain.parameters.engine

    def run(self, tau: float, *, measure_every: int | None = None, progress: bool = True) -> None:
        """Step and measure for a further Langevin time `tau`.

        A second call goes on from the first, as `step` does: ``run(20)`` and then ``run(30)`` give
        the same field and measurements as ``nsptgen run --tau 50``. Ctrl-C ends it between two
        steps, so the simulation can still be analysed, saved or run further.

        Parameters
        ----------
        tau : float
            It makes tau / eps steps, rounded to a whole number.
        measure_every : int, optional
            Steps between measurements: 100, unless an earlier run has set it. It cannot change.
        progress : bool
            Whether to show a progress bar.

        Raises
        ------
        DivergenceError
            If the coefficients stop being finite.

        Examples
        --------
        >>> sim.run(tau=50)
        >>> (means,) = nsptgen.load(sim)
        """
        chain, task = self._chain, self._job(tau, measure_every)
        p = chain.parameters
        memory.require(p, task.threads, task.measurements)
        if not task.measurements:
            warnings.warn(
                f"this run of {task.steps} steps will hold no measurement: "
                f"raise tau, or lower measure_every from {task.measure_every}",
                stacklevel=2,
            )
        label = f"{p.physics.title(p.N)} L={lattice_text(p.L)} ε={p.eps:g}"
        job.advance_in_memory(chain, task, label, progress)

    def _job(self, tau: float, measure_every: int | None) -> job.Job:
        """The job that ends `tau` from now."""
        state, p = self._chain.progress, self._chain.parameters
        tau = positive_number("tau", tau)
        if not 0.5 < (steps := tau / p.eps) < MAX_COUNT - state.steps:
            raise ValueError(f"tau / eps gives {steps:.3g} steps, and must be from 1 to 9e18")
        settled = state.measure_every if len(self._chain.history) else 0
        if measure_every is None:
            measure_every = state.measure_every or job.DEFAULTS["measure_every"]
        every = whole_number("measure_every", measure_every, 1, MAX_COUNT)
        if settled not in (0, every):
            raise ValueError(
                f"this simulation measures every {settled} steps, not {every}: "
                "the errors need equal intervals"
            )
        end = (state.steps + round(steps)) * p.eps if state.steps else tau
        return job.Job(p, end, every, math.inf, self._chain._threads, frozenset())

    def step(self, count: int = 1, *, noise: ArrayLike | None = None) -> None:
        """Make Langevin steps, each one sweep of the lattice.

        Parameters
        ----------
        count : int
            How many.
        noise : array_like, optional
            The η for a single step, in place of the simulation's own noise. For SU(N) it is
            Hermitian and traceless, with the shape ``(*L, N, N)``. For a vector it is real or
            complex as the field is, with the shape ``(*L, N)``. Each real component has the
            variance 2.

        Raises
        ------
        DivergenceError
            If the coefficients stop being finite.

        Examples
        --------
        >>> sim.step(100)
        """
        count = whole_number("the number of steps", count, 0, MAX_COUNT)
        given = None if noise is None else packed(noise, self._chain.parameters)
        if given is not None and count != 1:
            raise ValueError(f"the given noise serves for one step, not {count}")
        self._chain.advance(count, given)

    def energy(self) -> NDArray[np.floating]:
        """The energy density of the present field.

        Returns
        -------
        ndarray of shape (order + 1,)
            The coefficient of g**k at index k.

        Examples
        --------
        >>> E_1, E_2 = sim.energy()[[2, 4]]
        """
        return self._chain.observe("energy")

    def observables(self) -> dict[str, NDArray[np.floating]]:
        """The lattice mean of each observable that was asked for, on the present field.

        Returns
        -------
        dict of ndarray of shape (order + 1,)
            By name, with the coefficient of g**k at index k.

        Examples
        --------
        >>> sim = Simulation(N=3, order=4, L=8, eps=0.05, model="on", observables="two-point")
        >>> sim.observables()["G(2)"]
        """
        names = self._chain.parameters.densities
        return dict(zip(names, self._chain.observe("observables"), strict=True))

    def numerical_error(self) -> NDArray[np.floating]:
        """An estimate of the contour engine's error in `energy()`.

        Returns
        -------
        ndarray of shape (order + 1,)
            The absolute error of each coefficient. Zero for the series engine.

        Examples
        --------
        >>> relative = sim.numerical_error()[2::2] / abs(sim.energy()[2::2])
        """
        return self._chain.observe("numerical_error")

    def unitarity(self) -> NDArray[np.floating]:
        """The paper's Δ_k, which measures how far the field is from unitary.

        Returns
        -------
        ndarray of shape (order + 1,)
            Order k of U U† - 1 in the Frobenius norm over N, or of z†z - 1, averaged over sites.

        Examples
        --------
        >>> worst = sim.unitarity().max()
        """
        return self._chain.observe("unitarity")

    def field(self) -> NDArray[np.complex128]:
        """A copy of the field.

        The zero mode is removed as the run goes, so U is defined up to one factor from the right,
        and a vector up to one rotation and, if it is complex, a phase at each site.

        Returns
        -------
        ndarray of shape (order + 1, *L, N, N), or (order + 1, *L, N) for a vector
            The coefficients U_k, as complex numbers.

        Examples
        --------
        >>> U_1 = sim.field()[1]
        """
        return self._chain.observe("field")

    def measure(self) -> None:
        """Add the energy, Δ_k, numerical error and observables to the history that `save` writes.

        A second call at the same step adds nothing.

        Examples
        --------
        >>> sim.step(100)
        >>> sim.measure()
        """
        self._chain.measure()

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
        >>> sim.save("run.h5")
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
        >>> for _ in range(1000):
        ...     sim.step(100)
        ...     sim.measure()
        ...     sim.checkpoint("run.h5")
        >>> sim.save("run.h5")
        """
        self._chain.save(Path(path), whole=False)

    @classmethod
    def load(cls, path: str | os.PathLike[str], *, threads: int = 1) -> "Simulation":
        """Read the last checkpoint of a run file, also while its run goes on.

        Parameters
        ----------
        path : str or path
            A file from `save`, `checkpoint` or the `run` command.
        threads : int
            How many threads share a sweep.

        Returns
        -------
        Simulation
            It goes on as if it had never stopped.

        Raises
        ------
        ValueError
            If the file is damaged, or is no run file.
        OSError
            If the file system does not let it be read.

        Examples
        --------
        >>> sim = Simulation.load("run.h5")
        """
        simulation = cls.__new__(cls)
        simulation._chain = Chain.read(Path(path), thread_count(threads))
        return simulation


def contents(simulation: Simulation) -> tuple[runfile.Header[Parameters], Measurements]:
    """What `runfile.read_run` would give if the simulation were saved now."""
    chain = simulation._chain
    return runfile.Header(chain.parameters, chain.progress), chain.history
