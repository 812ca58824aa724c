"""The paper's staged start: thermalise order 2, then add one order at a time."""

from nsptgen.runtime.parameters import Parameters

SWEEPS_PER_ORDER = 500


def total_sweeps(p: Parameters) -> int:
    """The last order gets one unit of τ more than the others."""
    return SWEEPS_PER_ORDER * (p.order - 1) + round(1 / p.eps) if p.init == "staged" else 0


def highest_order(p: Parameters, sweeps: int) -> int:
    """The highest order that moves after this many sweeps."""
    return min(2 + sweeps // SWEEPS_PER_ORDER, p.order)


def work(p: Parameters, sweeps: int) -> float:
    """What the first sweeps cost, in sweeps at the full order."""
    top = highest_order(p, sweeps)
    finished = SWEEPS_PER_ORDER * sum(k**2 for k in range(2, top))
    return (finished + (sweeps - SWEEPS_PER_ORDER * (top - 2)) * top**2) / p.order**2
