"""Which ansatz for the volume suits a family of lattices, and which options it has no use for."""

import math
from collections.abc import Sequence
from dataclasses import replace

from nsptgen.analysis.data.ensemble import Family
from nsptgen.analysis.data.problems import warn
from nsptgen.analysis.fitting.chosen import knowledge_of
from nsptgen.analysis.fitting.options import FitOptions
from nsptgen.analysis.fitting.theory import exact
from nsptgen.analysis.fitting.theory.model import VolumeModel
from nsptgen.analysis.fitting.theory.powers import PowerModel
from nsptgen.analysis.series.step_size import Lattice
from nsptgen.codegen.physics.known import known
from nsptgen.codegen.physics.known.general import Knowledge, NoLimit, Powers, Running
from nsptgen.codegen.physics.known.observables import OfAnObservable

Ansatz = VolumeModel | PowerModel
_OF_THE_BETA_FUNCTION = ("loops", "wilson", "beta0_scale", "l4_log")


def why_no_fit(lattice: Lattice) -> str:
    """Return why no further lattice would allow a volume fit, or an empty text."""
    law = knowledge_of(lattice).volume_law
    return f"there is no infinite-volume fit {law.why}" if isinstance(law, NoLimit) else ""


def beta_function(family: Family, options: FitOptions) -> tuple[float, ...]:
    """Return the model's β function, unless `suited` options replace it."""
    return options.assumed or exact.beta_function(family)


def why_no_running(family: Family) -> str:
    """Return why the β0 of this family's fit is zero."""
    return known(family).why_no_running or (
        "its β0 is 0, so there is no running to scale (to assume one, give --running BETA0[,BETA1] "
        "or --running MODEL:N)"
    )


def suited(options: FitOptions, family: Family, knowledge: Knowledge | None = None) -> FitOptions:
    """Drop, with a warning, the options that mean nothing for this family and quantity."""
    law, unused = (knowledge or known(family)).volume_law, {}
    if isinstance(knowledge, OfAnObservable):
        unused["wilson_rg"] = "the β function gives the c_i of the energy alone, with its own 1/L^D"
    if not isinstance(law, Running):
        unused = dict.fromkeys(("wilson_rg", "running", "l4"), why_no_running(family))
    if not isinstance(law, Running) or not beta_function(family, options)[0]:
        unused |= dict.fromkeys(_OF_THE_BETA_FUNCTION, why_no_running(family))
    if isinstance(law, Powers):
        unused["l4"] = "in a series in 1/L, --powers sets the number of terms"
    else:
        unused["powers"] = (
            unused.get("l4") or "it belongs to a series in 1/L: here --l4 adds a power"
        )
    usual = {name: getattr(FitOptions(), name) for name in unused}
    for name, reason in unused.items():
        if getattr(options, name) != usual[name]:
            warn(f"{family}: --{name.replace('_', '-')} is ignored: {reason}")
    return replace(options, **usual)


def ansatz(lattices: Sequence[Lattice], highest: int, options: FitOptions) -> Ansatz:
    """Return the ansatz for so many orders. It counts them from 1, and only its names do not."""
    model = _counted_from_one(lattices, highest, options)
    model.names[:highest] = [f"E_{lattices[0].lowest + i}" for i in range(highest)]
    return model


def _counted_from_one(lattices: Sequence[Lattice], highest: int, options: FitOptions) -> Ansatz:
    first, knowledge = lattices[0].family, knowledge_of(lattices[0])
    law, families = knowledge.volume_law, sorted({lattice.family for lattice in lattices})
    if isinstance(law, Powers):

        def powers(family: Family, n: int) -> tuple[int, ...]:
            # One lattice is left over to test the fit, and another pays for an E_n not given.
            count = sum(x.family == family and has_order(x, n) for x in lattices)
            spare = count - 1 - (n not in knowledge.reliable or not options.exact)
            return law.of_order(n)[: count and (options.powers or max(spare, 1))]

        return PowerModel({x: [powers(x, n + 1) for n in range(highest)] for x in families})
    if not isinstance(law, Running):
        return PowerModel(dict.fromkeys(families, [()] * highest))
    betas, falloffs = (
        beta_function(first, options),
        (law.falloff, law.falloff + 2)[: 1 + options.l4],
    )
    if not betas[0]:
        return PowerModel(dict.fromkeys(families, [falloffs] * highest), "fh", -1)
    if len(betas) < options.loops:
        where = "this action" if first.action != "standard" else "this model"
        where = "the running that you give" if options.assumed else where
        raise ValueError(f"{first}: β2 is not known for {where}: use 2 loops")
    points, given = [(x.family, x.size) for x in lattices], max(knowledge.reliable, default=0)
    return VolumeModel(
        points, highest, falloffs, betas[: options.loops], given, options.wilson_rg, options.l4_log
    )


def has_order(lattice: Lattice, n: int) -> bool:
    """Return whether the lattice has data for order n. A vanishing order has none."""
    measured = n <= len(lattice.values) and math.isfinite(lattice.values[n - 1])
    return (
        measured and lattice.statistical[n - 1, n - 1] > 0 and not knowledge_of(lattice).vanishes(n)
    )
