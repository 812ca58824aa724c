"""What a step and an observable cost, in operations. No timing enters, so they may steer a run.

Work that is no arithmetic counts as the operations that a kernel makes in the same time.
"""

import math

from nsptgen.codegen.program.declaration import Observable, Probe
from nsptgen.runtime.engines.probes import known_kernel
from nsptgen.runtime.parameters import Parameters

_CALL = 1e5
"""A call to a kernel from Python."""
_DRAW, _READ = 250, 30
"""Drawing a normal number, and one pass of a site's number through memory."""
_NUMPY = 25
"""An operation that NumPy makes."""


def step(p: Parameters) -> float:
    """Return the cost of one Langevin step."""
    flops = known_kernel(p.kernel_spec).flops[p.declaration.step]
    return _CALL + p.volume * _copies(p) * flops + _DRAW * math.prod(p.noise_shape)


def of_views(p: Parameters, observable: Observable) -> float:
    """Return the cost of measuring an observable once. A series measures its images too."""
    return sum(_probe(p, probe) for probe in observable.probes) * (
        len(observable.views) if p.is_series else 1
    )


def sample(p: Parameters, observable: Observable) -> float:
    """Return the cost of measuring an observable and the energy between two steps."""
    energy = known_kernel(p.kernel_spec).flops[p.declaration.measurements[0].source]
    # The contour engine first checks its circle.
    calls, passes = (25, 6) if p.points else (15, 2)
    sweep = p.volume * (_copies(p) * energy + passes * _READ * _numbers(p))
    return calls * _CALL + sweep + of_views(p, observable)


def _probe(p: Parameters, probe: Probe) -> float:
    kernel, total = known_kernel(p.kernel_spec.measuring(probe)), 0.0
    for call in probe.calls:
        at_a_site = _copies(p) * kernel.flops[call.procedure] + 2 * _READ * _numbers(p)
        total += call.times * (_CALL + p.volume * at_a_site) + _CALL * bool(call.values)
        if call.correlates:
            sliced = [x.parts * x.entries for x in kernel.fields.values() if x.role == "sliced"]
            slices, products = p.L[probe.axis], p.order * (p.engine == "series")
            numbers = sum(sliced) * slices * _numbers(p)
            total += _NUMPY * numbers * (math.log2(slices) + products)
            total += _CALL * (6 * (1 + len(sliced)) + len(call.values) / 20)
    return total


def _copies(p: Parameters) -> int:
    """Return how often a kernel runs at a site. Only the upper half of a circle is simulated."""
    return max(p.points // 2, 1)


def _numbers(p: Parameters) -> int:
    """Return the real numbers that stand for one real value."""
    return p.points or p.order or 2
