"""Molecular dynamics: a field and its momenta, moved by the generated kernel."""

import math
from functools import cached_property

import numpy as np
from nsptgen.codegen.driver import get_kernel
from nsptgen.codegen.physics import splitting
from nsptgen.runtime.engines.observers import measuring_kernel
from nsptgen.runtime.engines.site_lanes import FloatFields
from nsptgen.runtime.monte_carlo.fourier import FourierMetric
from nsptgen.runtime.monte_carlo.parameters import MonteCarloParameters
from numpy.typing import NDArray


class Dynamics:
    def __init__(self, p: MonteCarloParameters, threads: int, mass_squared: float = 0.0) -> None:
        """A mass asks for Fourier acceleration. Time is in units of the stiffest mode's 1/ω."""
        self._p, self._threads = p, threads
        self.fields = FloatFields(get_kernel(p.kernel_spec), p.geometry, 1.0, threads, g=1.0)
        self._metric = FourierMetric(p, mass_squared) if mass_squared else None
        self.kicks = 0
        """So far, in this process."""
        self._g = p.beta**-0.5
        self._unit = (p.physics.rate(p.N) * p.terms.dispersion.highest) ** -0.5
        layout = self.fields.layout
        slots = np.arange(layout.sites.size).reshape(layout.lanes, layout.blocks).T
        self._spare = np.nonzero(slots >= p.volume)
        """The blocks and lanes that hold no site."""

    @property
    def angle_per_time(self) -> float:
        """The root mean square of the angle through which a site turns."""
        p = self._p
        mobility = p.physics.rate(p.N) / p.physics.weight(p.N)
        lightness = self._metric.mean_inverse if self._metric else 1
        modes = p.physics.target.modes(p.N) / p.physics.target.norm(p.N)
        return self._unit * self._g * math.sqrt(mobility * lightness * modes)

    def refresh(self, normal: NDArray[np.floating]) -> None:
        """New momenta, from unit normal numbers (*L, …)."""
        normal = normal.reshape(*self._p.L, -1)
        self.fields.run("refresh", (self._metric.momenta(normal) if self._metric else normal)[None])

    def integrate(self, step: float, steps: int, rescale_to: float = 0.0) -> tuple[float, float]:
        """Move the field and its momenta. It gives the kinetic energy before and after.

        The momenta may first be rescaled, to have a given kinetic energy.
        """
        run, h = self.fields.run_for, step * self._unit
        drifts, kicks = splitting.stages(steps)
        self.kicks += len(kicks)
        first, velocities = self._kinetic()
        if rescale_to:
            factor, first = math.sqrt(rescale_to / first), rescale_to
            self.fields.arrays["P"][...] *= factor
            velocities = None if velocities is None else factor * velocities
        for i, drift in enumerate(drifts):
            if i:
                run("kick", kicks[i - 1] * h / self._g)
            if i == len(kicks):
                last, velocities = self._kinetic()  # A drift does not change it.
            elif i and self._metric:
                velocities = self._metric.velocities(self._packed_momenta())[None]
            run("drift_along" if self._metric else "drift", drift * h * self._g, velocities)
        return first, last

    def _kinetic(self) -> tuple[float, NDArray[np.floating] | None]:
        """With the velocities, where they are not the momenta themselves."""
        if self._metric:
            velocities = self._metric.velocities(momenta := self._packed_momenta())
            return _dot(momenta, velocities) / 2, velocities[None]
        momenta = self.fields.arrays["P"]
        spare = momenta[self._spare[0], ..., self._spare[1]]
        return (_dot(momenta, momenta) - _dot(spare, spare)) / 2, None

    def _packed_momenta(self) -> NDArray[np.floating]:
        """As the kernel takes a Hermitian matrix of noise: Re + Im, site after site."""
        P, layout = self.fields.arrays["P"], self.fields.layout
        by_lane = np.moveaxis(P.reshape(layout.blocks, -1, 2, layout.lanes), -1, 0)
        packed = np.add(by_lane[..., 0], by_lane[..., 1], order="C")
        return packed.reshape(layout.sites.size, -1)[: layout.volume].reshape(*self._p.L, -1)

    def energy(self) -> float:
        return _site_mean(self.fields, "energy")

    def observables(self) -> NDArray[np.floating]:
        return np.array([_site_mean(fields, "observable") for fields in self._observers])

    @cached_property
    def _observers(self) -> list[FloatFields]:
        p, shared = self._p, {"U": self.fields.arrays["U"]}
        kernels = (measuring_kernel(self.fields.kernel, each) for each in p.densities.values())
        return [FloatFields(k, p.geometry, 1.0, self._threads, 1.0, shared) for k in kernels]


def _dot(a: NDArray[np.floating], b: NDArray[np.floating]) -> float:
    """BLAS would sum in an order that depends on its own number of threads."""
    return float(np.einsum("i,i->", a.ravel(), b.ravel()))


def _site_mean(fields: FloatFields, procedure: str) -> float:
    fields.run(procedure)
    return float(fields.layout.to_sites(fields.arrays[procedure][:, 0, :1]).mean())
