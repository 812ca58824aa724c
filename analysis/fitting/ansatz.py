"""Which ansatz for the volume suits a family of lattices, and which options it has no use for."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from nsptgen.analysis.data.ensemble import Family
from nsptgen.analysis.data.problems import warn
from nsptgen.analysis.fitting.options import FitOptions
from nsptgen.analysis.fitting.theory import exact
from nsptgen.analysis.fitting.theory.model import VolumeModel
from nsptgen.analysis.fitting.theory.powers import PowerModel, power_counts
from nsptgen.analysis.series.step_size import Lattice

Ansatz = VolumeModel | PowerModel
NONE_FOR_RINGS = (
    "there is no infinite-volume fit in one dimension, where the high orders of E_n(L) grow with L "
    "and have no limit"
)
_OF_THE_RUNNING = ("loops", "wilson", "beta0_scale")
_OF_TWO_DIMENSIONS = (*_OF_THE_RUNNING, "wilson_rg", "running", "l4")


def beta_function(family: Family, options: FitOptions) -> tuple[float, ...]:
    """The model's, unless the options replace it."""
    return options.assumed if options.assumed and family.dim == 2 else exact.beta_function(family)


def why_no_running(family: Family) -> str:
    """For a fit whose β0 is zero."""
    if family.dim != 2:
        return (
            "the logarithmic running belongs to two dimensions, and this is a fit in powers of 1/L"
        )
    return (
        "its β0 is 0, so there is no running to scale (to assume one, give --running BETA0[,BETA1] "
        "or --running MODEL:N)"
    )


def suited(options: FitOptions, family: Family) -> FitOptions:
    """Without the options that mean nothing for this family. Others in the study may use them."""
    unused = {"powers": "it belongs to three dimensions, and in two --l4 adds a power"}
    if family.dim != 2:
        unused = dict.fromkeys(_OF_TWO_DIMENSIONS, why_no_running(family))
        unused["l4"] = "in three dimensions --powers sets the number of terms"
    elif not beta_function(family, options)[0]:
        unused |= dict.fromkeys(_OF_THE_RUNNING, why_no_running(family))
    usual = {name: getattr(FitOptions(), name) for name in unused}
    for name, reason in unused.items():
        if getattr(options, name) != usual[name]:
            warn(f"{family}: --{name.replace('_', '-')} is ignored: {reason}")
    return replace(options, **usual)


def ansatz(lattices: Sequence[Lattice], highest: int, options: FitOptions) -> Ansatz:
    first = lattices[0].family
    if first.dim == 1:
        raise ValueError(f"{first}: {NONE_FOR_RINGS}")
    if first.dim == 3:
        measured = [
            (x.family, int(i) + 1) for x in lattices for i in np.flatnonzero(np.isfinite(x.values))
        ]
        given = exact.infinite_volume(first) if options.exact else {}
        return PowerModel(power_counts(measured, highest, given, options.powers))
    betas = beta_function(first, options)
    if not betas[0]:
        families = sorted({lattice.family for lattice in lattices})
        return PowerModel({family: [1 + options.l4] * highest for family in families})
    if len(betas) < options.loops:
        where = "this action" if first.action != "standard" else "this model"
        where = "the running that you give" if options.assumed else where
        raise ValueError(f"{first}: β2 is not known for {where}: use 2 loops")
    points = [(lattice.family, lattice.size) for lattice in lattices]
    return VolumeModel(points, highest, options.loops, options.l4, options.wilson_rg, betas=betas)
