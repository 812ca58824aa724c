"""The contour engine: a circle that is watched, and replaced by series while it cannot be trusted.

At every multiple of ZERO_MODE_EVERY the circle is checked, and kept if it passes. If it fails, the
steps since the kept state are repeated as series on the same noise, and the run stays there until
the excursion is over. Nothing else changes the path, so measurements do not affect its bits.
"""

import warnings
from functools import partial

import h5py
import numpy as np
from nsptgen.codegen.driver import get_kernel
from nsptgen.runtime.engines import precision
from nsptgen.runtime.engines.buffers import unit
from nsptgen.runtime.engines.circle import Circle
from nsptgen.runtime.engines.point_lanes import Array
from nsptgen.runtime.engines.series import ZERO_MODE_EVERY, SeriesEngine
from nsptgen.runtime.io import runfile
from nsptgen.runtime.parameters import Parameters
from numpy.typing import NDArray

_FIX_DETERMINANT_EVERY = 5000
"""det U drifts by round-off alone, and slowly."""
_NOISE_NAMES = ("noise", "control_noise")
_WARN_AFTER = 2000
"""Steps as series."""


class ContourEngine:
    def __init__(self, parameters: Parameters, threads: int) -> None:
        self._p, self._threads, self._typical = parameters, threads, parameters.fluctuations
        self._circle = Circle(parameters, get_kernel(parameters.kernel_spec), threads)
        self.spread = self._circle.spread
        self._series: SeriesEngine | None = None
        """Holds the field during an excursion."""
        self._pending: list[Array] = []
        """The noise since the circle was kept."""
        self._carried = np.empty((0, 2))
        """Rows of a conversion's relative error and the step by which it is forgotten."""
        self._peak = 0.0
        """The largest energy of a site on the circle, fading as round-off does."""
        self._memory_steps = parameters.memory_steps
        self._steps = 0
        self._reading: tuple[Array, Array] | None = None
        self._repeated: tuple[SeriesEngine, float] | None = None
        """The steps since the circle was kept, as series, once a measurement has needed them."""
        self._warned = False
        self.recoveries = self.series_steps = 0

    def adopt(self, series: SeriesEngine) -> None:
        """Start from this field."""
        self._series = series
        self._try_circle(series)

    def advance(self, noise: Array, steps: int) -> Array | None:
        """As SeriesEngine.advance."""
        self._steps, self._reading, self._repeated = steps, None, None
        if self._series:
            sums = self._series.advance(noise, steps)
            self.series_steps += len(noise)
            if steps % ZERO_MODE_EVERY == 0:
                self._try_circle(self._series)
            return sums
        self._circle.advance(noise)
        self._pending.append(noise)
        if steps % ZERO_MODE_EVERY:
            return None
        self._circle.remove_zero_mode()
        if self._trusted():
            sums = self._circle.open_sums()
            if steps % _FIX_DETERMINANT_EVERY == ZERO_MODE_EVERY:
                self._circle.fix_determinant()
            self._circle.keep()
            fading = 0.1 ** (ZERO_MODE_EVERY / self._memory_steps)
            self._peak = max(self._peak * fading, self._circle.peak())
        else:
            self._series, error, sums = self._repeat_as_series()
            remembered = self._carried[self._carried[:, 1] > steps]
            self._carried = np.vstack([remembered, [error, steps + self._memory_steps]])
            self.recoveries += 1
            self.series_steps += ZERO_MODE_EVERY
        self._circle.clear_sums()
        self._pending = []
        return sums

    def open_sums(self) -> Array:
        return (self._series_to_measure()[0] or self._circle).open_sums()

    def observable(self, name: str) -> Array:
        """Its mean over sites, by power of g."""
        if name == "energy":
            return self._read()[0].copy()
        return (self._series_to_measure()[0] or self._circle).observable(name)

    def observables(self) -> Array:
        return (self._series_to_measure()[0] or self._circle).observables()

    def numerical_error(self) -> Array:
        return self._read()[1].copy()

    def unitarity(self) -> Array:
        return (self._series_to_measure()[0] or self._circle).unitarity()

    def field(self) -> NDArray[np.complex128]:
        series, _ = self._series_to_measure()
        if series:
            return series.field()
        rows = np.stack(list(self._circle.coefficient_rows(self._circle.state["U"])), axis=1)
        return rows.reshape(len(rows), *self._p.L, *rows.shape[3:])

    def write_state(self, state: h5py.Group) -> None:
        state.file.attrs.update(recoveries=self.recoveries, series_steps=self.series_steps)
        state["carried"], state.attrs["peak"] = self._carried, self._peak
        if self._series:
            self._series.write_state(state)
            return

        def row(name: str, t: int) -> NDArray[np.complex128]:
            values = self._circle.kept_row(name, t)
            return values.reshape(*self._p.L[1:], *values.shape[1:])

        for name, ending in self._p.state_fields.items():
            runfile.write_slices(state, f"circle{ending}", self._p.L[0], partial(row, name))
        noise = [step for steps in self._pending for step in steps]
        for part, name in enumerate(_NOISE_NAMES):
            steps = [step[:, part].reshape(self._p.noise_shape) for step in noise]
            runfile.write_slices(state, name, len(noise), steps.__getitem__)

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
        site = self._circle.kept_row("U", 0).shape[1:]
        for name, ending in p.state_fields.items():
            rows = runfile.dataset(state, f"circle{ending}", (*p.L, *site))
            for t in range(p.L[0]):
                self._circle.restore_row(name, t, rows[t].reshape(-1, *site))
        self._circle.keep()
        if steps % ZERO_MODE_EVERY:
            shape = (steps % ZERO_MODE_EVERY, *p.noise_shape)
            # A run without averages has no use for the second, and may lack it.
            names = _NOISE_NAMES if "sums" in state else _NOISE_NAMES[:1] * 2
            parts = [runfile.dataset(state, name, shape)[()] for name in names]
            self._pending = [np.stack([x.reshape(len(x), p.volume, -1) for x in parts], axis=2)]
            self._circle.advance(self._pending[0])

    def _trusted(self) -> bool:
        return bool(
            self._circle.aliasing().max() < precision.ALIASING_LIMIT
            and self._circle.summed_aliasing().max() < precision.SUMMED_ALIASING_LIMIT
        )

    def _read(self) -> tuple[Array, Array]:
        if self._reading is None:
            series, relative = self._series_to_measure()
            scales = self._circle.scales
            error = precision.round_off(self._p.N, self._p.volume, self._peak, scales)
            if series:
                energy = series.observable("energy")
            else:
                energy = self._circle.observable("energy")
                P = self._p.points
                sizes = (self._circle.site_sizes(k + 1, precision.WINDOW) for k in (P, P // 2))
                error += precision.aliasing(next(sizes), next(sizes), scales, P)
            relative += self._carried[self._carried[:, 1] > self._steps, 0].sum()
            relative += precision.SERIES_ROUND_OFF
            error += relative * precision.magnitude(energy, self._typical)
            self._reading = energy, error
        return self._reading

    def _series_to_measure(self) -> tuple[SeriesEngine | None, float]:
        """The series to measure instead of the circle, if any, and what making it has cost."""
        if self._series or not self._pending or self._trusted():
            return self._series, 0.0
        self._repeated = self._repeated or self._repeat_as_series()[:2]
        return self._repeated

    def _new_series(self) -> SeriesEngine:
        return SeriesEngine(self._p, self._threads)

    def _repeat_as_series(self) -> tuple[SeriesEngine, float, Array | None]:
        """The series, the relative error of the conversion, and the sums that it has closed."""
        series, aliasing = self._new_series(), 0.0
        for name, kept in self._circle.kept.items():
            leading = series.fields.kernel.fields[name].leading * unit(self._p.site_shape)
            for t, U in enumerate(self._circle.coefficient_rows(kept)):
                # U_0 is known, so the rest of it is the field's aliasing.
                aliasing = max(aliasing, float(abs(U[0] - leading).max()))
                series.fields.set_row(name, t, U)
        series.reunitarise()
        sums = series.advance(np.concatenate(self._pending), self._steps)
        return series, precision.conversion(aliasing), sums

    def _try_circle(self, series: SeriesEngine) -> None:
        p, top = self._p, range(max(self._p.order - 3, 1), self._p.order + 1)
        tail = max(series.largest(k) * self._circle.scales[k] for k in top)
        if precision.fits_on_circle(tail, p.order, p.points):
            self._circle.set_coefficients(series.fields.row)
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
