"""Molecular dynamics: a field and its momenta, moved by the generated kernel."""

import math
from dataclasses import replace

import numpy as np
from nsptgen.codegen.build.kernel import Kernel
from nsptgen.codegen.driver import get_kernel
from nsptgen.codegen.physics import splitting
from nsptgen.codegen.program.declaration import Charge, OrderParameter
from nsptgen.runtime.chains.fourier import FourierMetric
from nsptgen.runtime.engines.buffers import joined, stored
from nsptgen.runtime.engines.geometry import Geometry
from nsptgen.runtime.engines.probes import Probes, correlation
from nsptgen.runtime.engines.site_lanes import Complex, FloatFields
from nsptgen.runtime.io.site_arrays import SiteArray
from nsptgen.runtime.parameters import Parameters
from numpy.typing import NDArray

Array = NDArray[np.floating]


class MolecularDynamics:
    def __init__(
        self, p: Parameters, geometry: Geometry, threads: int, mass_squared: float = 0.0
    ) -> None:
        """A mass asks for Fourier acceleration. Time is in units of the stiffest mode's 1/ω."""
        self._p, self._run, self._sides = p, p.declaration.hybrid, geometry.sides

        def make(kernel: Kernel, shared: dict[str, NDArray]) -> FloatFields:
            return FloatFields(kernel, geometry, 1.0, threads, 1.0, shared)

        kernel = replace(get_kernel(p.kernel_spec), axis=int(np.argmax(p.L)))
        self.fields, (self._variable,) = make(kernel, {}), p.declaration.state
        self.probes = Probes(p.declaration, self.fields, make).measure
        self._metric = FourierMetric(p, geometry, mass_squared) if mass_squared else None
        self._kept = {name: self.fields.arrays[name].copy() for name in self._variable.fields}
        self._momenta = [self.fields.arrays[name] for name in self._run.momenta]
        self.kicks = 0
        """The number so far, in this process."""
        self._g, self._unit = p.beta**-0.5, (p.rate * p.dispersion.highest) ** -0.5

    @property
    def angle_per_time(self) -> float:
        """The root mean square of the angle through which a site turns."""
        lightness = self._metric.mean_inverse if self._metric else 1
        return self._unit * self._g * math.sqrt(self._run.turning_rate * lightness)

    def keep(self) -> None:
        for name, kept in self._kept.items():
            kept[...] = self.fields.arrays[name]

    def go_back(self) -> None:
        """Return to the field that was last kept."""
        for name, kept in self._kept.items():
            self.fields.arrays[name][...] = kept

    def field(self) -> Complex:
        return joined(self._variable, self.fields.__getitem__, self._p.dim)

    def site_array(self) -> SiteArray:
        field = self._variable
        return stored(field, (), field.site_shape, self.fields.at_sites, self.fields.set_at_sites)

    def refresh(self, normal: Array) -> None:
        """Make new momenta from unit normal numbers (own sites, …)."""
        normal = normal.reshape(*self._sides, -1)
        drawn = self._metric.momenta(normal) if self._metric else normal
        self.fields.run(self._run.refresh, drawn[None])

    def integrate(self, step: float, steps: int, rescale_to: float = 0.0) -> tuple[float, float]:
        """Move the field and its momenta, and return the kinetic energy before and after.

        The momenta may first be rescaled, to have a given kinetic energy.
        """
        run, h = self.fields.run_for, step * self._unit
        drifts, kicks = splitting.stages(steps)
        self.kicks += len(kicks)
        first, velocities = self._kinetic()
        if rescale_to:
            factor, first = math.sqrt(rescale_to / first), rescale_to
            for momenta in self._momenta:
                momenta *= factor
            velocities = None if velocities is None else factor * velocities
        procedure = self._run.drift_along if self._metric else self._run.drift
        for i, drift in enumerate(drifts):
            if i:
                run(self._run.kick, kicks[i - 1] * h / self._g)
            if i == len(kicks):
                last, velocities = self._kinetic()  # A drift does not change it.
            elif i and self._metric:
                velocities = self._metric.velocities(self._packed_momenta())[None]
            run(procedure, drift * h * self._g, velocities)
        return first, last

    def _kinetic(self) -> tuple[float, Array | None]:
        """Return the kinetic energy, and the velocities unless they are the momenta themselves."""
        layout = self.fields.layout
        # BLAS would sum in an order that depends on its own number of threads.
        if self._metric:
            velocities = self._metric.velocities(packed := self._packed_momenta())
            products = np.einsum("...i,...i->...", packed, velocities).ravel()
            return self.fields.total(products[layout.sites]) / 2, velocities[None]
        momenta = (P.reshape(layout.blocks, -1, layout.lanes) for P in self._momenta)
        squares = np.sum([np.einsum("bil,bil->bl", P, P) for P in momenta], axis=0)
        return self.fields.total(squares) / 2, None

    def _packed_momenta(self) -> Array:
        """Return them as the kernel takes a Hermitian matrix of noise: Re + Im, site after site."""
        (P,), layout = self._momenta, self.fields.layout
        by_lane = np.moveaxis(P.reshape(layout.blocks, -1, 2, layout.lanes), -1, 0)
        packed = np.add(by_lane[..., 0], by_lane[..., 1], order="C")
        return packed.reshape(layout.sites.size, -1)[: layout.volume].reshape(*self._sides, -1)

    def energy(self) -> float:
        return self.mean(self._run.energy)

    def mean(self, procedure: str) -> float:
        self.fields.run(procedure)
        return self.fields.mean(procedure)

    def two_point(self, phi: OrderParameter) -> Array:
        """Return the function at p = 0, and at the least momentum along the longest axis."""
        self.fields.run(phi.procedure)
        return correlation(self.fields)[:2] / phi.norm - [phi.constant * self._p.volume, 0]

    def charge(self, charge: Charge) -> float:
        """Return the charge of the line, plane or volume that holds the first site."""
        self.fields.run(charge.procedure)
        sites = math.prod(self._p.L[axis] for axis in charge.axes)
        total = sites * self.fields.mean(charge.procedure, charge.axes)
        # A twist adds a fraction to the charge.
        total = total if self._p.twists else np.rint(total) + 0.0
        return float(total % charge.period if charge.period else total)
