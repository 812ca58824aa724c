"""The Python interface to one Langevin simulation."""

import os
from pathlib import Path
from typing import Any

import numpy as np
from nsptgen.codegen.spec import whole_number
from nsptgen.runtime.chain import Chain
from nsptgen.runtime.io import files
from nsptgen.runtime.noise import packed
from nsptgen.runtime.parameters import MAX_COUNT, Parameters, thread_count
from numpy.typing import ArrayLike, NDArray


class Simulation:
    """The principal chiral model, expanded in g = β^(-1/2) up to g**order.

    L is one size or (Lt, Ls). The same arguments give the same bits on one machine, whatever the
    number of threads. `replica` gives independent noise from the same seed. With init="staged",
    the paper's staged start runs before the first step or measurement. `radius` and `points`
    override the contour engine's own choice of its circle.
    """

    def __init__(
        self,
        N: int,
        order: int,
        L: int | tuple[int, int],
        eps: float,
        *,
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
    ) -> None:
        physics = {"integrator": integrator, "boundary": boundary, "action": action}
        start = {"seed": seed, "replica": replica, "init": init}
        method = {"engine": engine, "radius": radius, "points": points}
        p = Parameters.checked(N=N, order=order, L=L, eps=eps, **physics, **start, **method)
        self._chain = Chain(p, thread_count(threads))

    @property
    def steps(self) -> int:
        """Sweeps so far, not counting the staged start."""
        return self._chain.progress.steps

    @property
    def engine(self) -> str:
        """The engine in use, also if "auto" chose it."""
        return self._chain.parameters.engine

    def step(self, count: int = 1, *, noise: ArrayLike | None = None) -> None:
        """`count` sweeps on the simulation's own noise, or one sweep on the given η.

        η is complex with the shape (Lt, Ls, N, N), Hermitian and traceless.
        """
        count = whole_number("the number of steps", count, 0, MAX_COUNT)
        given = None if noise is None else packed(noise, self._chain.parameters)
        if given is not None and count != 1:
            raise ValueError(f"the given noise serves for one step, not {count}")
        self._chain.advance(count, given)

    def energy(self) -> NDArray[np.floating]:
        """The energy density: the coefficient of g**k at index k."""
        return self._chain.observe("energy")

    def numerical_error(self) -> NDArray[np.floating]:
        """A bound on the contour engine's error in each entry of `energy()`. Zero for series."""
        return self._chain.observe("numerical_error")

    def unitarity(self) -> NDArray[np.floating]:
        """The paper's Δ_k, averaged over sites: order k of U U† - 1, in Frobenius norm, over N."""
        return self._chain.observe("unitarity")

    def field(self) -> NDArray[np.complex128]:
        """A copy of the coefficients U_k, with the shape (order + 1, Lt, Ls, N, N).

        The zero mode is removed as the run goes, so U is defined up to one factor from the right.
        """
        return self._chain.observe("field")

    def measure(self) -> None:
        """Add the present energy and Δ_k to the history that `save` writes, once for each step."""
        self._chain.measure()

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write a run file. Unless asked, it replaces only an earlier state of this same run."""
        path = Path(path)
        with files.locked(path):
            taken = path.exists() and path.stat().st_size > 0
            if taken and not overwrite and not self._chain.extends(path):
                raise FileExistsError(
                    f"{path} exists and is not an earlier state of this run: "
                    "choose another name, or pass overwrite=True"
                )
            self._chain.write(path)

    @classmethod
    def load(cls, path: str | os.PathLike[str], *, threads: int = 1) -> "Simulation":
        """The simulation in a run file, ready to go on as if it had never stopped."""
        simulation = cls.__new__(cls)
        simulation._chain = Chain.read(Path(path), thread_count(threads))
        return simulation
