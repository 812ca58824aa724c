"""Means and fitted coefficients in the form that `gvar.gload` reads."""

import itertools
import json
import pickle
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np
from nsptgen.analysis.data.history import Array
from nsptgen.analysis.data.means import Means, lacks_correlations
from nsptgen.analysis.data.measured import Measured, first_listed
from nsptgen.analysis.data.power_series.series import INVERSE_BETA, PowerSeries, part
from nsptgen.analysis.data.power_series.uncertainty import Kind, Uncertainty, stacked
from nsptgen.analysis.data.problems import warn
from nsptgen.analysis.data.provenance import Provenance
from nsptgen.analysis.export.choice import FITS, LATTICES, Choice
from nsptgen.analysis.export.wording import in_ascii
from nsptgen.analysis.fitting.results import Fit, derived_of, fitted_families
from nsptgen.analysis.read import marks
from nsptgen.analysis.series.step_size import Lattice

_PICKLE_ENDINGS = (".pickle", ".pkl", ".p")
"""gvar takes files with these endings for pickles, and all others for JSON."""
_MOST_VALUES = 4000
"""gvar stores the whole covariance of correlated numbers, which for so many takes 300 MB."""


class _Entry(NamedTuple):
    key: str
    values: Array
    uncertainty: Uncertainty
    place: tuple[object, ...]
    """The theory, and the lattice or None for a fit. Only a fit links different lattices."""
    name: str
    is_series: bool = True


def require_gvar() -> ModuleType:
    try:
        import gvar
    except ImportError:
        raise OSError("this format needs the gvar package: pip install gvar") from None
    return gvar


def dumps(
    study: Sequence[Means],
    lattices: Sequence[Lattice],
    fits: Sequence[Fit],
    made: Provenance,
    path: Path,
    choice: Choice,
) -> bytes:
    """Return a dictionary with each quantity of each ensemble, of each lattice and of each fit."""
    gvar, places = require_gvar(), defaultdict[object, list[_Entry]](list)
    for entry in _entries(study, lattices, fits, choice):
        places[entry.place] += [entry] * choice.wants(entry.name)
    entries = [entry for own in places.values() for entry in own]
    arrays: dict[str, Any] = dict.fromkeys(entry.key for entry in entries)
    if not entries:
        raise ValueError("the inputs hold nothing of what --tables asks for")
    for _, runs in itertools.groupby(filter(choice.has_runs_of, study), lambda x: x.setting):
        _warn_of_losses(list(runs))
    for same in _correlated_sets(entries):
        values = np.concatenate([each.values for each in same])
        together = gvar.gvar(values, stacked([each.uncertainty for each in same]).covariance)
        for each in same:
            own, together = np.split(together, [len(each.values)])
            arrays[each.key] = own if each.is_series else own[0]
    # gvar passes over the keys that it does not know.
    document = {"format": marks.GVAR_FORMAT, "provenance": made.record()}
    document |= json.loads(gvar.gdumps(arrays, method="json"))
    if path.suffix in _PICKLE_ENDINGS:
        return pickle.dumps(document, protocol=4)
    return json.dumps(document).encode()


def _entries(
    study: Sequence[Means], lattices: Sequence[Lattice], fits: Sequence[Fit], choice: Choice
) -> Iterator[_Entry]:
    taken = set[str]()
    for means in filter(choice.has_runs_of, study):
        # The same ensemble comes again with another order or measuring interval.
        name = in_ascii(means.ensemble)
        names = (f"{name} #{i}" if i > 1 else name for i in itertools.count(1))
        taken.add(key := next(name for name in names if name not in taken))
        yield from _of_means(key, means)
    fitted = fitted_families(
        fit for fit in fits if not (choice.kinds or fit.lattices[0].definition)
    )
    for x in lattices if choice.has(LATTICES) else ():
        # The fit stands for the energy of its lattices, unless those are asked for.
        entries = _of_means(f"{x.name} extrapolated to eps=0", x)
        yield from itertools.islice(entries, x.family in fitted, None)
    for fit in fits if choice.has(FITS) else ():
        key, own = f"{fit.family_name} infinite volume", fit.quantity.name
        yield from _of_a_fit(
            key + f": {own}" * bool(fit.lattices[0].definition), fit.power_series, fit
        )
        for name, series in derived_of(fit).items():
            yield from _of_a_fit(f"{key}: {name}", series, fit)


def _of_means(key: str, result: Measured) -> Iterator[_Entry]:
    ensemble = result.ensemble
    place = ensemble.theory, (ensemble.family, ensemble.L, ensemble.beta)
    for (name, x), label in zip(result.by_name.items(), ["", *result.observables], strict=True):
        own = key + f": {label}" * bool(label) + _unusual(x.lowest, x.variable) * ensemble.is_series
        uncertainty = x.uncertainty.without(Kind.STEP)
        yield _Entry(own, x.values, uncertainty, place, name, ensemble.is_series)


def _of_a_fit(key: str, series: PowerSeries, fit: Fit) -> Iterator[_Entry]:
    """Yield the series, and its ansatz error as numbers of mean zero that a user may add to it."""
    first, place = first_listed(series), (fit.families[0].theory, None)
    values, uncertainty = part(series, first, series.orders.stop)
    uncertainty = uncertainty if uncertainty.with_step else uncertainty.without(Kind.STEP)
    yield _Entry(
        key := key + _unusual(first, series.variable), values, uncertainty, place, series.name
    )
    own = {(Kind.STATISTICAL, k): x for k, x in uncertainty.unknowns.items() if k[0] is Kind.ANSATZ}
    missed = Uncertainty(len(values), {}, own)  # type: ignore[arg-type]
    yield _Entry(f"{key}, ansatz error", 0 * values, missed, place, series.name)


def _unusual(first: int, variable: str) -> str:
    """Return what a key adds for an array that is not in powers of 1/β from the first on."""
    return f" in {variable}" * (variable not in (INVERSE_BETA, "")) + f" from n={first}" * (
        first != 1
    )


def _correlated_sets(entries: Sequence[_Entry]) -> list[list[_Entry]]:
    """Return the entries in sets that keep all correlations or, if they are too many, the most."""
    fitted = {entry.place[0] for entry in entries if entry.place[1] is None}
    ways: dict[str, Callable[[_Entry], object]] = {
        "": lambda x: x.place[0] if x.place[0] in fitted else x.place,
        "of the fit with its data": lambda x: x.place,
        "between its observables": lambda x: (x.place, x.name),
    }
    found, waiting = [], [list(entries)]
    for lost, key in ways.items():
        sets = defaultdict(list)
        for entry in (entry for same in waiting for entry in same):
            sets[key(entry)].append(entry)
        for same in waiting if lost else ():
            if len({key(entry) for entry in same}) > 1:
                warn(
                    f"{same[0].key}: the export lacks the correlations {lost}, as over "
                    f"{_MOST_VALUES} numbers are correlated: choose fewer with --tables"
                )
        sizes = [(same, sum(len(x.values) for x in same)) for same in sets.values()]
        found += [same for same, size in sizes if size <= _MOST_VALUES]
        waiting = [same for same, size in sizes if size > _MOST_VALUES]
    return found + waiting


def _enough_to_check(lattice: Sequence[Means]) -> list[Sequence[Means]]:
    """Return the energies, and each of them with one observable: a file has all those or none."""
    return [lattice, *(x.quantities[:2] for x in lattice)]


def _warn_of_losses(lattice: Sequence[Means]) -> None:
    typed = any(not x.measurements and len(x.values) + len(x.observables) > 1 for x in lattice)
    if typed or any(map(lacks_correlations, _enough_to_check(lattice))):
        warn(
            f"{lattice[0].ensemble}: some correlations between its orders, observables or step "
            "sizes are not known, and the export has zero for them: export the runs themselves"
        )
