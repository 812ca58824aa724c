"""The series back end: truncated series in g, with one site in each vector lane."""

from collections import defaultdict

import sympy
from nsptgen.codegen.backends.backend import Backend
from nsptgen.codegen.backends.instructions import NOISE, UNIT, Instruction, Routine, View
from nsptgen.codegen.backends.series import site
from nsptgen.codegen.backends.series.cost import multiply_adds
from nsptgen.codegen.program.operations import Field

Terms = list[tuple[View, sympy.Expr]]


def grouped_terms(combine: Instruction) -> dict[str, list[tuple[int, Terms]]]:
    """Group the terms of a sum by kind, then by shift. The first group fills the output.

    The kinds are "whole" (of the output's shape), "diagonal" (scalars in a larger one), "noise"
    and "unit".
    """
    groups: dict[str, dict[int, Terms]] = {
        kind: defaultdict(list) for kind in ("whole", "diagonal", NOISE, UNIT)
    }
    groups["whole"][0] = []
    for view, coefficient in zip(combine.inputs, combine.constants, strict=True):
        kind = "whole" if view.buffer.shape == combine.outputs[0].shape else "diagonal"
        kind = view.buffer.address if view.buffer.address in (NOISE, UNIT) else kind
        groups[kind][view.shift].append((view, coefficient))
    return {kind: sorted(by_shift.items()) for kind, by_shift in groups.items()}


class Series(Backend):
    arithmetic, layout, site = "series", "site_lanes", site.SeriesSite
    filters = {"grouped_terms": grouped_terms}  # noqa: RUF012

    def parts(self, field: Field) -> int:
        return site.parts(field)

    def routine_flops(self, routine: Routine) -> int:
        return 2 * multiply_adds(routine)

    def sizes(self) -> dict[str, int]:
        # An odd distance between series spreads them over all the sets of the cache.
        stride = self.order | 1
        series = max((routine.workspace for routine in self.routines.values()), default=0)
        return {"stride": stride, "workspace": series * stride}
