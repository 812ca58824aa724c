"""The Python interface to one Langevin simulation."""

from typing import Any

import numpy as np
from nsptgen.codegen.checks import positive_number, whole_number
from nsptgen.runtime.chains.job import usual_interval
from nsptgen.runtime.chains.langevin import LangevinChain
from nsptgen.runtime.chains.noise import packed
from nsptgen.runtime.parameters import MAX_COUNT
from nsptgen.runtime.run import Run
from numpy.typing import ArrayLike, NDArray


class Simulation(Run):
    """A lattice model, expanded in g = β^(-1/2) up to g**order.

    The same arguments give the same bits on one machine, whatever the number of threads.

    Parameters
    ----------
    N : int
        Of SU(N), O(N) or CP(N-1), and 1 for a scalar.
    order : int
        The highest power of g. The coefficient E_n is that of g**(2n).
    L : int or tuple of int
        The size of the lattice, or one for each axis, such as (Lt, Ls).
    eps : float
        The Langevin step size.
    model : {"pcm", "on", "cpn", "gauge", "scalar"}
        The principal chiral model, O(N), CP(N-1), SU(N) gauge theory or a real scalar field.
    dim : {1, 2, 3, 4}, optional
        The number of dimensions: by default that of the sizes in `L`, or two.
    observables : str, path, dict or a list of these
        What to measure beside the energy: "two-point", "slices", "flow=0.5,1", "wilson-loops",
        "polyakov", a .py file, or {"name": expression}.
    engine : {"auto", "series", "contour"}
        Truncated series, or values on a circle in g. "auto" takes the faster.
    integrator : {"rk2", "euler", "lm"}
        The scheme of one Langevin step. "lm" is of second order like "rk2", at half its cost.
    boundary : str
        "periodic", or "twist-" and the twisted axes among t, s, r and q, as in "twist-srq".
    action : str, path or expression
        "standard", "symanzik", "iwasaki" for gauge theory, or your own: see docs/models.md.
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
    gauge_fixing : float, optional
        The strength of the stochastic gauge fixing. By default it is chosen, and 0 turns it off.

    Examples
    --------
    >>> sim = nsptgen.Simulation(N=2, order=6, L=4, eps=0.02)
    >>> sim.run(tau=200, progress=False)
    >>> (means,) = nsptgen.load(sim)
    >>> sim.save("run.h5")
    """

    _is_series = True
    _chain: LangevinChain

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
        gauge_fixing: float | None = None,
    ) -> None:
        physics = {"integrator": integrator, "boundary": boundary, "action": action}
        physics |= {"model": model, "dim": dim, "observables": observables}
        start = {"seed": seed, "replica": replica, "init": init, "noise_eps": noise_eps}
        method = {
            "engine": engine,
            "radius": radius,
            "points": points,
            "gauge_fixing": gauge_fixing,
        }
        super().__init__(threads, N=N, order=order, L=L, eps=eps, **physics, **start, **method)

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
        >>> sim = nsptgen.Simulation(N=2, order=6, L=4, eps=0.02)
        >>> sim.run(tau=50, progress=False)
        >>> sim.steps
        2500
        """
        state, p = self._chain.progress, self._chain.parameters
        tau = positive_number("tau", tau)
        if not 0.5 < (steps := tau / p.eps) < MAX_COUNT - state.steps:
            raise ValueError(f"tau / eps gives {steps:.3g} steps, and must be from 1 to 9e18")
        settled = state.measure_every if len(self._chain.history) else 0
        if measure_every is None:
            measure_every = state.measure_every or usual_interval(p)
        every = whole_number("measure_every", measure_every, 1, MAX_COUNT)
        if settled not in (0, every):
            raise ValueError(
                f"this simulation measures every {settled} steps, not {every}: "
                "the errors need equal intervals"
            )
        end = (state.steps + round(steps)) * p.eps if state.steps else tau
        self._carry_to(end, every, progress)

    def step(self, count: int = 1, *, noise: ArrayLike | None = None) -> None:
        """Make Langevin steps, each one sweep of the lattice.

        Parameters
        ----------
        count : int
            How many.
        noise : array_like, optional
            The η for a single step, in place of the simulation's own noise. It has the shape
            of one order of `field`. For SU(N) it is Hermitian and traceless, and otherwise real or
            complex as the field is. Each real component has the variance 2. For matrices and
            scalars, `lm` takes it for both of the draws that it averages.

        Raises
        ------
        DivergenceError
            If the coefficients stop being finite.

        Examples
        --------
        >>> sim = nsptgen.Simulation(N=2, order=6, L=4, eps=0.02)
        >>> sim.step(100)
        """
        count = whole_number("the number of steps", count, 0, MAX_COUNT)
        given = None if noise is None else packed(noise, self._chain.parameters)
        if given is not None and count != 1:
            raise ValueError(f"the given noise serves for one step, not {count}")
        self._chain.advance(count, given)

    def numerical_error(self) -> NDArray[np.floating]:
        """Estimate the contour engine's error in `energy()`.

        Returns
        -------
        ndarray of shape (order + 1,)
            The absolute error of each coefficient. Zero for the series engine.

        Examples
        --------
        >>> sim = nsptgen.Simulation(N=2, order=6, L=4, eps=0.02)
        >>> sim.step(10)
        >>> relative = sim.numerical_error()[2::2] / abs(sim.energy()[2::2])
        """
        return self._chain.observe("numerical_error")

    def unitarity(self) -> NDArray[np.floating]:
        """Return the paper's Δ_k, which measures how far the field is from unitary.

        Returns
        -------
        ndarray of shape (order + 1,)
            Order k of U U† - 1 in the Frobenius norm over N, or of z†z - 1, averaged over sites.
            It is zero for a scalar.

        Examples
        --------
        >>> sim = nsptgen.Simulation(N=2, order=6, L=4, eps=0.02)
        >>> worst = sim.unitarity().max()
        """
        return self._chain.observe("unitarity")

    def measure(self) -> None:
        """Add the energy, Δ_k, numerical error and observables to the history that `save` writes.

        A second call at the same step adds nothing.

        Examples
        --------
        >>> sim = nsptgen.Simulation(N=2, order=6, L=4, eps=0.02)
        >>> sim.step(100)
        >>> sim.measure()
        """
        self._chain.measure()
