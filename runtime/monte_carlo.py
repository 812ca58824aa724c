"""The Python interface to one Monte Carlo run."""

from typing import Any

from nsptgen.codegen.checks import whole_number
from nsptgen.runtime.chains.job import usual_interval
from nsptgen.runtime.parameters import MAX_COUNT
from nsptgen.runtime.run import Run


class MonteCarlo(Run):
    """A lattice model at a finite β, sampled exactly by hybrid Monte Carlo.

    The field starts cold. Before the first trajectory that counts, 200 others thermalise it and
    tune the step size. The same arguments give the same bits on one machine, whatever the number
    of threads.

    Parameters
    ----------
    N : int
        Of SU(N), O(N) or CP(N-1), and 1 for a scalar.
    L : int or tuple of int
        The size of the lattice, or one for each axis.
    beta : float
        The inverse coupling.
    model, dim, action, boundary, observables, seed, replica, threads
        As for `Simulation`.

    Examples
    --------
    >>> mc = nsptgen.MonteCarlo(N=2, L=16, beta=0.2)
    >>> mc.run(500, progress=False)
    >>> (means,) = nsptgen.load(mc)
    >>> value, error = means.energy.value, means.energy.error
    """

    _is_series = False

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
        start = {"seed": seed, "replica": replica}
        super().__init__(threads, N=N, L=L, beta=beta, observables=observables, **physics, **start)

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
        >>> mc = nsptgen.MonteCarlo(N=2, L=4, beta=0.2)
        >>> mc.run(100, progress=False)
        """
        count = whole_number("the number of trajectories", trajectories, 0, MAX_COUNT // 4)
        every = self._chain.progress.measure_every or usual_interval(self._chain.parameters)
        self._carry_to(float(self.steps + count), every, progress)

    def step(self, count: int = 1) -> None:
        """Do the same as `run`, without a progress bar.

        Parameters
        ----------
        count : int
            How many trajectories.

        Examples
        --------
        >>> nsptgen.MonteCarlo(N=2, L=4, beta=0.2).step(10)
        """
        self.run(count, progress=False)
