"""The contour engine: a circle that is watched, and replaced by series while it cannot be trusted.

At every multiple of CHECK_EVERY the circle is checked, and kept if it passes. If it fails, the
steps since the kept state are repeated as series on the same noise, and the run stays there until
the excursion is over. Nothing else changes the path, so measurements do not affect its bits.
"""

import math
import warnings
from functools import partial

import h5py
import numpy as np
from nsptgen.codegen.driver import get_kernel
from nsptgen.codegen.physics import declarations
from nsptgen.codegen.program.declaration import CHECK_EVERY
from nsptgen.runtime.engines import precision
from nsptgen.runtime.engines.buffers import joined, stored, unit
from nsptgen.runtime.engines.circle import Circle
from nsptgen.runtime.engines.geometry import Geometry
from nsptgen.runtime.engines.point_lanes import Array
from nsptgen.runtime.engines.series import SeriesEngine
from nsptgen.runtime.io import site_arrays
from nsptgen.runtime.io.site_arrays import SiteArray
from nsptgen.runtime.parallel.split import Sites
from nsptgen.runtime.parameters import Parameters
from numpy.typing import NDArray

_WARN_AFTER = 2000
"""A run warns once it has made so many steps as series."""


class ContourEngine:
    def __init__(self, p: Parameters, geometry: Geometry, threads: int) -> None:
        self._p, self._run, self._geometry, self._threads = p, p.declaration, geometry, threads
        self._typical = declarations.precision(p)
        self._circle = Circle(p, geometry, get_kernel(p.kernel_spec), threads, self._typical)
        self.spread = self._circle.spread
        self._series: SeriesEngine | None = None
        """It holds the field during an excursion."""
        self._pending: list[Array] = []
        """The noise since the circle was kept."""
        self._carried = np.empty((0, 2))
        """Rows of a conversion's relative error and the step by which it is forgotten."""
        self._peak = 0.0
        """The largest energy of a site on the circle, fading as round-off does."""
        self._memory_steps = (p.order + 20) / (p.rate * p.softest_mode * p.eps)
        """Two fields on the same noise meet within this time, one order after the other."""
        self._steps = 0
        self._energy: Array | None = None
        self._verdict: bool | None = None
        """The present energy, and whether the circle is trusted now, once they are known."""
        self._repeated: tuple[SeriesEngine, float] | None = None
        """The steps since the circle was kept, as series, once a measurement has needed them."""
        self._warned = False
        self.recoveries = self.series_steps = 0

    def adopt(self, series: SeriesEngine) -> None:
        """Start from this field."""
        self._series = series
        self._try_circle(series)

    def advance(self, noise: Array, steps: int) -> Array | None:
        """Do as `SeriesEngine.advance` does."""
        self._steps, self._energy, self._verdict, self._repeated = steps, None, None, None
        if self._series:
            sums = self._series.advance(noise, steps)
            self.series_steps += len(noise)
            if steps % CHECK_EVERY == 0:
                self._try_circle(self._series)
            return sums
        self._circle.run(self._run.step, noise)
        self._pending.append(noise)
        if steps % CHECK_EVERY:
            return None
        for procedure in self._run.due("contour", steps - CHECK_EVERY):
            self._circle.run(procedure)
        if self._trusted():
            sums = self._circle.open_sums()
            self._circle.keep()
            fading = 0.1 ** (CHECK_EVERY / self._memory_steps)
            self._peak = max(self._peak * fading, self._circle.peak())
        else:
            self._series, error, sums = self._repeat_as_series()
            remembered = self._carried[self._carried[:, 1] > steps]
            self._carried = np.vstack([remembered, [error, steps + self._memory_steps]])
            self.recoveries += 1
            self.series_steps += CHECK_EVERY
        self._circle.clear_sums()
        self._pending = []
        return sums

    def open_sums(self) -> Array:
        return (self._series_to_measure()[0] or self._circle).open_sums()

    def mean(self, procedure: str) -> Array:
        source = self._series_to_measure()[0] or self._circle
        if procedure != self._typical.watched[0]:
            return source.mean(procedure)
        self._energy = source.mean(procedure) if self._energy is None else self._energy
        return self._energy.copy()

    def norm(self, procedure: str) -> Array:
        return (self._series_to_measure()[0] or self._circle).norm(procedure)

    def probes(self, number: int, view: int = 0) -> Array:
        """Values that fade below what the circle resolves are measured as series."""
        source = self._series_to_measure()[0] or self._circle
        if source is not self._circle or not self._run.observables[number].fades:
            return source.probes(number, view)
        resolved = partial(precision.resolved, typical=self._typical, scales=self._circle.scales)
        # Where the circle cannot resolve the energy itself, it is not worth a try.
        energy = self.mean(self._typical.watched[0])
        if resolved(energy[None]) and resolved(values := source.probes(number, view)):
            return values
        return self._repeated_series()[0].probes(number, view)

    def numerical_error(self) -> Array:
        series, relative = self._series_to_measure()
        scales, energy = self._circle.scales, self.mean(self._typical.watched[0])
        error = precision.round_off(self._typical, self._peak, scales)
        if not series:
            P = self._p.points
            sizes = (self._circle.site_sizes(k + 1, precision.WINDOW) for k in (P, P // 2))
            error += self._circle.mean_of(precision.aliasing(next(sizes), next(sizes), scales, P))
        relative += self._carried[self._carried[:, 1] > self._steps, 0].sum()
        relative += precision.SERIES_ROUND_OFF
        return error + relative * precision.magnitude(energy, self._typical)

    def field(self) -> NDArray[np.complex128]:
        if series := self._series_to_measure()[0]:
            return series.field()

        def orders(name: str) -> NDArray[np.complex128]:
            return np.concatenate([x for _, x in self._circle.coefficients(name)], axis=1)

        return joined(self._run.state[0], orders, 2).reshape(-1, *self._p.L, *self._p.site_shape)

    def site_arrays(self) -> dict[str, SiteArray]:
        """Return the datasets of the state: the series, or the kept circle and the noise since."""
        if self._series:
            return self._series.site_arrays()
        circle, points = self._circle, self._p.points
        arrays = {
            f"circle{x.ending}": stored(
                x, (), x.circle_shape(points), circle.kept_values, circle.restore
            )
            for x in self._run.state
        }
        rows = enumerate(self._run.noise.rows) if self._pending else ()
        return arrays | {row.dataset: self._pending_row(number) for number, row in rows}

    def _pending_row(self, number: int) -> SiteArray:
        count, site = sum(map(len, self._pending)), self._p.noise_shape[self._p.dim :]

        def take(sites: Sites) -> Array:
            steps = np.concatenate([noise[:, sites, number] for noise in self._pending])
            return steps.reshape(count, len(sites), *site)

        def put(sites: Sites, values: Array) -> None:
            (noise,) = self._pending
            noise[:, sites, number] = values.reshape(count, len(sites), -1)

        return SiteArray((count,), site, float, take, put)

    def write_state(self, state: h5py.Group) -> None:
        state.file.attrs.update(recoveries=self.recoveries, series_steps=self.series_steps)
        state["carried"], state.attrs["peak"] = self._carried, self._peak

    def read_state(self, state: h5py.Group, steps: int) -> None:
        p, attributes = self._p, state.file.attrs
        self.recoveries, self.series_steps = (
            int(attributes[k]) for k in ("recoveries", "series_steps")
        )
        self._steps, self._carried = steps, np.reshape(state["carried"], (-1, 2))
        self._peak = float(state.attrs["peak"])
        if "field" in state:
            self._series = self._new_series()
            self._series.read_state(state, steps)
            return
        site_arrays.read(state, self.site_arrays(), self._geometry)
        self._circle.keep()
        if count := steps % CHECK_EVERY:
            # A run without averages has no use for the later rows, and may lack them.
            names = [row.dataset for row in self._run.noise.rows]
            names = names if "sums" in state else names[:1] * len(names)
            numbers = math.prod(p.noise_shape[p.dim :])
            self._pending = [np.empty((count, self._geometry.volume, len(names), numbers))]
            for number, name in enumerate(names):
                site_arrays.read(state, {name: self._pending_row(number)}, self._geometry)
            self._circle.run(self._run.step, self._pending[0])

    def _trusted(self) -> bool:
        here = (
            self._circle.aliasing().max() < precision.ALIASING_LIMIT
            and self._circle.summed_aliasing().max() < precision.SUMMED_ALIASING_LIMIT
        )
        return not self._geometry.processes.any(not here)

    def _series_to_measure(self) -> tuple[SeriesEngine | None, float]:
        """Return any series to measure instead of the circle, and the error of making it."""
        if self._series or not self._pending:
            return self._series, 0.0
        self._verdict = self._trusted() if self._verdict is None else self._verdict
        return (None, 0.0) if self._verdict else self._repeated_series()

    def _repeated_series(self) -> tuple[SeriesEngine, float]:
        self._repeated = self._repeated or self._repeat_as_series()[:2]
        return self._repeated

    def _new_series(self) -> SeriesEngine:
        return SeriesEngine(self._p, self._geometry, self._threads)

    def _repeat_as_series(self) -> tuple[SeriesEngine, float, Array | None]:
        """Return the series, the relative error of the conversion, and any sums that it closed."""
        series, aliasing = self._new_series(), 0.0
        for variable in self._run.state:
            for name in variable.fields:
                for sites, orders in self._circle.coefficients(name, kept=True):
                    # Order 0 is known, so the rest of it is the field's aliasing.
                    excess = abs(orders[0] - variable.cold * unit(variable.shape)).max()
                    aliasing = max(aliasing, float(excess) / self._typical.field_unit)
                    series.fields.set_at_sites(name, sites, orders)
        series.restore()
        steps, sums = self._steps - sum(map(len, self._pending)), None
        for noise in self._pending:
            sums = series.advance(noise, steps := steps + len(noise))
        return series, precision.conversion(self._geometry.processes.largest(aliasing)), sums

    def _try_circle(self, series: SeriesEngine) -> None:
        p, top = self._p, range(max(self._p.order - 3, 1), self._p.order + 1)
        tail = max(series.largest(k) * self._circle.scales[k] for k in top)
        if precision.fits_on_circle(tail / self._typical.field_unit, p.order, p.points):
            self._circle.set_coefficients(series.fields.at_sites)
            if self._trusted():
                self._circle.keep()
                self._series = None
        if self.series_steps > max(_WARN_AFTER, self._steps / 2) and not self._warned:
            self._warned = True
            warnings.warn(
                f"radius {p.radius:g} is too large for this field, so most steps are repeated as "
                "series: the results hold, but the series engine would be as fast: "
                "lower the radius",
                stacklevel=1,
            )
