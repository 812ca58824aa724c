"""The built-in observables. The definition of a value that is no sum never starts with a sign."""

import itertools
import math
from functools import partial

from nsptgen.codegen.checks import number_text
from nsptgen.codegen.physics.fields.links.notation import Loops
from nsptgen.codegen.physics.fields.target import ENERGY
from nsptgen.codegen.physics.lattice import hop
from nsptgen.codegen.physics.model import Model
from nsptgen.codegen.physics.observables import flow_times
from nsptgen.codegen.physics.observables.densities import own_fields
from nsptgen.codegen.physics.observables.registry import MAX_VALUES, Request, observable
from nsptgen.codegen.program.declaration import Call, Observable, Probe


@observable
def two_point(model: Model, N: int, L: tuple[int, ...]) -> dict[str, str]:
    """G(r) is the two-point function along t."""
    notation, distances = model.target.notation, range(1, min(L[0] // 2, MAX_VALUES + 1) + 1)
    return {f"G({r})": notation.correlator(r, model.target.norm(N)) for r in distances}


@observable
def slices(run: Request) -> Observable:
    """C(r) sums the two-point function over the slice t = r. chi and chi_p sum C over a lap."""
    target = run.physics.target
    if isinstance(target.notation, Loops):
        raise ValueError(
            "gauge theory has no slices, as a sum of links is not gauge invariant: "
            "measure wilson-loops, polyakov or the flow"
        )
    if run.twists:
        raise ValueError(
            f"slices needs a periodic lattice: with {run.boundary} the two-point function changes "
            "with each lap, so its sum would depend on where the lattice is cut open"
        )
    sums = ("chi", "chi_p")
    distances = tuple(f"C({r})" for r in range(min(run.L[0] // 2 + 1, MAX_VALUES)))
    call = Call("slices", sums + distances, 1 / target.norm(run.N), correlates=True)
    # The means, and their Fourier transforms.
    entries = 4 * run.L[0] * target.component_entries(run.N)
    memory = entries / (run.volume * math.prod(target.shape(run.N)))
    probe = Probe("slices", 1, own_fields(run), (), (call,), memory=memory)
    values = dict.fromkeys(distances, "sum over a slice") | dict.fromkeys(sums, "sum over a lap")
    images = tuple((probe._replace(axis=axes[0]),) for axes in run.symmetries)
    return Observable(values, (probe,), images, spare=distances)


@partial(observable, spelt=flow_times.spelt)
def flow(run: Request) -> Observable:
    """E(t=…) is the energy of a copy of the field after the gradient flow for the time t."""
    target, times = run.physics.target, flow_times.parsed(run.arguments)
    names = {ENERGY: "E"} | {name: name for name in target.flowed}
    values = {(name, t): f"{names[name]}(t={number_text(t)})" for name in names for t in times}
    calls = [Call("copy")]
    for t, steps in zip(times, flow_times.steps(times, run), strict=True):
        calls += [Call("flow", eps=size, times=count) for size, count in steps]
        calls += [Call(name, (values[name, t],)) for name in names]
    # The copy, its force, its direction, and what the force needs.
    memory = 2 + target.scratch(run.dim, len(run.terms.words))
    fields = own_fields(run)
    probe = Probe("flow", run.dim, fields, (), tuple(calls), needs_action=True, memory=memory)
    definitions = dict.fromkeys(values.values(), "gradient flow")
    return Observable(definitions, (probe,), fades=True, doubt=flow_times.doubt(times, run))


@observable
def wilson_loops(run: Request) -> Observable:
    """W(a,b) is Re tr/N of an a×b rectangle, averaged over the ordered pairs of axes."""
    sides = range(1, min(min(run.L) // 2, 50) + 1)
    pairs, calls = list(itertools.permutations(range(run.dim), 2)), []
    for a in sides:
        calls += [Call("lengthen" if a > 1 else "start"), Call("widen")]
        for b in sides:
            calls.append(Call("raise"))
            calls += [Call("rectangle", (f"W({a},{b})",), 1 / len(pairs))] * (b >= a)
    probes = tuple(_lines("wilson-loops", run, axes, calls) for axes in pairs)
    return Observable({name: "rectangle" for call in calls for name in call.values}, probes)


@observable
def polyakov(run: Request) -> Observable:
    """P is Re tr/N of the product of the links along t."""
    calls = [Call("start"), Call("lengthen", times=run.L[0] - 1), Call("line_trace", ("P",))]
    probe = _lines("polyakov", run, (0, 1), calls)
    if 0 in run.twists:
        raise ValueError(
            f"polyakov runs along t, which {run.boundary} twists, so it has no series "
            "about 1: twist other axes, as twist-srq does"
        )
    return Observable({"P": "line along t"}, (probe,))


def _lines(name: str, run: Request, axes: tuple[int, ...], calls: list[Call]) -> Probe:
    if not isinstance(run.physics.target.notation, Loops):
        raise ValueError(f"{name} is a product of links, so it belongs to the model gauge")
    fields = tuple(zip("AB", (own_fields(run)[axis][0] for axis in axes), strict=True))
    hops = tuple(hop(axis, run.dim) for axis in axes)
    return Probe("lines", 2, fields, hops, tuple(calls), memory=4 / run.dim)
