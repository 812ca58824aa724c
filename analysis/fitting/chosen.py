"""The quantity that a volume fit takes from each lattice, with what is known of it."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np
from nsptgen.analysis.data import formulas
from nsptgen.analysis.data.ensemble import Family
from nsptgen.analysis.data.observables import UnknownNameError, find_label
from nsptgen.analysis.data.power_series.series import INVERSE_BETA
from nsptgen.analysis.data.problems import listed, warn
from nsptgen.analysis.fitting.options import FitOptions
from nsptgen.analysis.fitting.theory import exact
from nsptgen.analysis.series.step_size import Lattice
from nsptgen.codegen.physics.known import known, observables
from nsptgen.codegen.physics.known.general import Knowledge, NoLimit, VolumeLaw
from nsptgen.codegen.physics.known.observables import OfAnObservable


@dataclass(frozen=True, repr=False, kw_only=True)
class Chosen(Lattice):
    """A quantity on one lattice, from its first order on that has an error."""

    knowledge: Knowledge = field(compare=False)
    whole: Lattice = field(compare=False)
    """The lattice with all its quantities."""
    constants: Mapping[int, float] = field(default_factory=dict, compare=False)
    """The orders below `lowest`. They have no error, and are the same on every lattice."""


def knowledge_of(lattice: Lattice) -> Knowledge:
    """Return what a fit may know of the lattice's quantity, be it the energy or an observable."""
    if isinstance(lattice, Chosen):
        return lattice.knowledge
    if lattice.definition:
        return OfAnObservable(lattice.family.theory, volume_law(lattice, lattice, None))
    return known(lattice.family)


def whole_of(lattice: Lattice) -> Lattice:
    return lattice.whole if isinstance(lattice, Chosen) else lattice


def local_parts(whole: Lattice, own: Lattice) -> list[Lattice]:
    """Return the series with a limit that a quantity's formula is made of, if it has a formula."""
    named, parts = whole.by_name, []
    for formula in (x for x in whole.formulas if x.definition == own.definition):
        meanings = (formulas.meaning(typed, named) for typed in formula.names)
        for part in (named[name] for name, constant in meanings if name in named and not constant):
            parts += [part] * (not _has_no_limit(whole, part))
            parts += local_parts(whole, part)
    return parts


def chosen(lattices: Sequence[Lattice], options: FitOptions) -> list[Lattice]:
    """Return the quantity that the options name, from each lattice that has it."""
    name = options.observable
    if name == FitOptions.observable:
        if options.falloff is None and not any(x.definition for x in lattices):
            return list(lattices)
        pairs = [(x, x) for x in lattices]
    else:
        labels = [(x, find_label(name, x.by_name)) for x in lattices]
        if not (pairs := [(x, x.by_name[label]) for x, label in labels if label]) and lattices:
            names = listed(label for x in lattices for label in x.by_name)
            raise UnknownNameError(f"no run has the observable {name!r:.60}: they have {names}")
        for x in (x for x, label in labels if not label):
            warn(f"{x.name}: left out of the fit, as it has no {name}")
    groups: dict[Family, list[tuple[Lattice, Lattice]]] = defaultdict(list)
    for whole, own in pairs:
        groups[own.family].append((whole, own))
    return [x for same in groups.values() for x in _of_one_family(same, options.falloff)]


def _of_one_family(
    pairs: Sequence[tuple[Lattice, Lattice]], falloff: int | None
) -> Iterable[Lattice]:
    whole, own = pairs[-1]
    family, name = own.family, own.quantity.name
    if len({x.quantity for _, x in pairs}) > 1:
        raise ValueError(
            f"{family}: its lattices define {name} in different ways, so no volume fit may mix them"
        )
    law, energy = volume_law(whole, own, falloff), known(family)
    if not own.definition and law == energy.volume_law:
        yield from (x for _, x in pairs)
        return
    first = max(_first_with_error(x) for _, x in pairs) if own.definition else 1
    constants = [_constants(x, first) for _, x in pairs]
    if not isinstance(law, NoLimit):
        if first >= max(x.orders.stop for _, x in pairs):
            law = NoLimit(f"for {name}, as none of its orders has an error")
        elif varying := [n for n in constants[-1] if _varies([x.get(n) for x in constants])]:
            law = NoLimit(f"for {name}, whose order {varying[0]} changes with L and has no error")
    known_orders = exact.in_infinite_volume(own.ensemble, own.definition)
    limits = {n + 1 - first: value for n, value in known_orders.items() if n >= first}
    for (whole, x), below in zip(pairs, constants, strict=True):
        own_fields = _from_order(x, first)
        zeros = (own_fields["values"] == 0) & (own_fields["statistical"].diagonal() == 0)
        zeros[[n for n in range(len(zeros)) if not x.definition and energy.vanishes(n + 1)]] = True
        vanishing = frozenset((np.flatnonzero(zeros) + 1).tolist())
        knowledge = OfAnObservable(family.theory, law, vanishing, limits, given=not x.definition)
        yield Chosen(**own_fields, knowledge=knowledge, whole=whole, constants=below)


def _first_with_error(x: Lattice) -> int:
    return x.lowest + int(np.argmin(np.append((x.errors == 0) & np.isfinite(x.values), False)))


def _constants(x: Lattice, first: int) -> dict[int, float]:
    below = {n: float(value) for n, value in zip(x.orders, x.values, strict=True) if n < first}
    return ({0: x.order_zero} if x.lowest > 0 else {}) | below


def _varies(values: Sequence[float | None]) -> bool:
    stated = [x for x in values if x is not None and math.isfinite(x)]
    return bool(stated) and not math.isclose(min(stated), max(stated), rel_tol=1e-6)


def _from_order(x: Lattice, first: int) -> dict[str, Any]:
    """Return the fields of the lattice without its orders below the first."""
    own, skipped = {each.name: getattr(x, each.name) for each in fields(Lattice)}, first - x.lowest
    own |= {name: own[name][skipped:] for name in ("values", "slopes", "systematic", "shift")}
    terms = tuple((W[skipped:], run) for W, run in x.terms)
    return own | {"statistical": x.statistical[skipped:, skipped:], "terms": terms, "lowest": first}


def volume_law(whole: Lattice, own: Lattice, falloff: int | None) -> VolumeLaw:
    """Return how a quantity of the whole lattice approaches infinite volume."""
    theory, name = own.family.theory, own.quantity.name
    law = known(theory).volume_law
    if isinstance(law, NoLimit):
        return law
    if own.variable != INVERSE_BETA:
        return NoLimit(
            f"for {name}, as it is a series in {own.variable}, and the ansatz is one in 1/β: fit "
            "its parts in Python, and call in_terms_of on the results"
        )
    if own.derivation:
        law = _of_a_formula(whole, own) if falloff is None else law
    elif own.quantity.text.startswith(formulas.DERIVED_TEXT) and falloff is None:
        return NoLimit(f"for {name} from a table, until --falloff gives its power of 1/L")
    elif own.definition:
        law = observables.local_law(theory)
        law = law if own.definition.is_density else observables.built_in_law(theory, name)
    if falloff is None or isinstance(law, NoLimit):
        return law
    return observables.with_falloff(theory, falloff)


def _of_a_formula(whole: Lattice, own: Lattice) -> VolumeLaw:
    """A function of local quantities falls off as they do. Of any other, only the user knows."""
    named, theory = whole.by_name, own.family.theory
    formula = next(x for x in whole.formulas if x.definition == own.definition)
    for typed in formula.names:
        name, is_constant = formulas.meaning(typed, named)
        part = None if is_constant else named.get(name)
        if name in formulas.SIZES if part is None else _has_no_limit(whole, part):
            return NoLimit(
                f"for {formula.name}, since {name} in its formula has no limit. If "
                f"{formula.name} has one, give the power of 1/L with --falloff"
            )
    return observables.local_law(theory)


def _has_no_limit(whole: Lattice, own: Lattice) -> bool:
    return isinstance(volume_law(whole, own, None), NoLimit)
