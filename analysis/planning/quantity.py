"""The quantity that a plan aims at, and the observables that its runs need for that."""

import re
import shlex
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

from nsptgen.analysis.data import formulas as formula_text
from nsptgen.analysis.data import monte_carlo
from nsptgen.analysis.data.ensemble import Ensemble
from nsptgen.analysis.data.formulas import Formula
from nsptgen.analysis.data.means import Means
from nsptgen.analysis.data.measured import with_derived
from nsptgen.analysis.data.observables import ENERGY, find_label
from nsptgen.analysis.data.problems import collected, listed
from nsptgen.analysis.fitting.chosen import chosen
from nsptgen.analysis.fitting.options import FitOptions
from nsptgen.analysis.series.step_size import Lattice
from nsptgen.codegen.physics import declarations, observables
from nsptgen.codegen.physics.lattice import lattice_text
from nsptgen.codegen.physics.observables import Chosen

_LAP_SUM = re.compile(r"chi|chi_p|C\(\d+\)")


@dataclass(frozen=True)
class Quantity:
    """A measured or derived series, or such a number at a finite β."""

    name: str = ENERGY.name
    formulas: tuple[Formula, ...] = ()
    """The formulas that it needs, each after those that it uses."""
    falloff: int | None = None

    @staticmethod
    def checked(
        name: str | None, derive: Sequence[str], falloff: int | None, stored: Iterable[Formula]
    ) -> "Quantity":
        """Read the options. The existing runs may hold `stored` formulas."""
        if derive and name is None:
            raise ValueError("--derive only defines a name: give that name to --for")
        if name is not None and not name.strip():
            raise ValueError("--for takes a name, such as --for 'G(2)'")
        options = FitOptions(observable=name or ENERGY.name, falloff=falloff)
        by_name = {x.name: x for x in (*stored, *formula_text.parsed(list(derive)))}
        name = find_label(options.observable, [ENERGY.name, *by_name]) or options.observable
        needed, used = {name}, list[Formula]()
        for formula in reversed(by_name.values()):
            if formula.name in needed:
                needed |= {formula_text.meaning(typed, by_name)[0] for typed in formula.names}
                used.insert(0, formula)
        return Quantity(name, tuple(used), options.falloff)

    @property
    def flags(self) -> str:
        """The options that give `summary` and `fit` the formulas."""
        return "".join(f" --derive {shlex.quote(str(formula))}" for formula in self.formulas)

    def _meanings(self, labels: Collection[str]) -> Iterator[tuple[str, bool]]:
        """Yield each name that no formula defines, and whether it is a constant."""
        derived: list[str] = []
        for formula in self.formulas:
            if formula.name in labels:
                raise ValueError(f"{formula.name} is the name of an observable: choose another one")
            found = (formula_text.meaning(typed, [*labels, *derived]) for typed in formula.names)
            yield from [each for each in found if each[0] not in derived]
            derived.append(formula.name)
        if not derived:
            label, is_constant = formula_text.meaning(self.name, labels)
            yield self.name if is_constant else label, False

    def parts(self, asked: Chosen, lattice: Ensemble) -> list[str]:
        """Return the measured quantities that this one is made of."""
        return [name for name, constant in self._meanings(names(asked, lattice)) if not constant]

    def lacking(self, asked: Chosen, lattice: Ensemble) -> list[str]:
        """Return the parts that a run on this lattice does not measure."""
        measured = names(asked, lattice)
        return [name for name in self.parts(asked, lattice) if name not in measured]

    def is_local(self, asked: Chosen, lattice: Ensemble) -> bool:
        """Return whether every part is a lattice mean of fixed extent, as the energy is."""
        whole = {"P", *formula_text.SIZES, *(each.name for each in monte_carlo.DERIVED)}
        own = {name for name, text in asked if text}
        used = {name for name, _ in self._meanings(names(asked, lattice))} - own
        return not (used & whole or self.sums_a_lap(asked, lattice))

    def sums_a_lap(self, asked: Chosen, lattice: Ensemble) -> bool:
        """Return whether a part sums over the lattice, so that no volume averages its noise."""
        own = {name for name, text in asked if text}
        return any(_LAP_SUM.fullmatch(x) and x not in own for x in self.parts(asked, lattice))

    def observables(self, asked: Chosen, lattices: Sequence[Ensemble]) -> Chosen:
        """Return the observables with the built-in ones that are missing, or refuse a name."""
        largest = max(lattices, key=lambda lattice: lattice.volume)
        while lacking := self.lacking(asked, largest):
            options = dict(_with_a_built_in(asked, largest, lacking[0]))
            enough = (x for x in options if lacking[0] not in self.lacking(x, largest))
            if (more := next(enough, None)) is None:
                every = [*names(asked, largest), *(name for x in options.values() for name in x)]
                raise ValueError(
                    f"nothing measures {lacking[0]!r:.60} on {lattice_text(largest.L)}: there is "
                    f"{listed(_shortened(every), 40)}, and whatever --observable and --derive add"
                )
            asked = more
        for lattice in lattices:
            if lacking := self.lacking(asked, lattice):
                raise ValueError(
                    f"{lattice_text(lattice.L)} has no {lacking[0]}: give --L without that lattice"
                )
        return asked

    def derived(self, means: Means, required: bool = False) -> Means:
        """Return the means with the series of the formulas, as far as they have their parts."""
        found, causes = with_derived(replace(means.measured_only(), formulas=self.formulas))
        for formula, cause in causes.items() if required else ():
            raise ValueError(f"cannot derive {formula.name}: {cause}")
        return found

    def label(self, labels: Iterable[str]) -> str | None:
        """Return the label of the quantity among these, if it is there."""
        label, is_constant = formula_text.meaning(self.name, labels := list(labels))
        return label if label in labels and not is_constant else None

    def on(self, lattices: Iterable[Lattice]) -> list[Lattice]:
        """Return the quantity as a volume fit takes it, from the lattices that have it."""
        having: dict[str | None, list[Lattice]] = defaultdict(list)
        for lattice in lattices:
            having[self.label(lattice.by_name)].append(lattice)
        options = {k: FitOptions(observable=k, falloff=self.falloff) for k in having if k}
        with collected(pass_on=False):
            return [x for label in options for x in chosen(having[label], options[label])]


def names(asked: Chosen, lattice: Ensemble) -> list[str]:
    """Return the names of all that a run with these observables gives on this lattice."""
    monitors = () if lattice.is_series else _monitors(lattice)
    return [ENERGY.name, *monitors, *observables.measured(asked, lattice).values]


def _monitors(lattice: Ensemble) -> list[str]:
    """Return the names of what a Monte Carlo run on this lattice gives unasked."""
    chain = declarations.of_monte_carlo(lattice, ()).hybrid
    needs = {
        monte_carlo.CORRELATION_LENGTH: chain.order_parameter,
        monte_carlo.TOPOLOGICAL_SUSCEPTIBILITY: chain.charge,
    }
    return [each.name for each in monte_carlo.DERIVED if needs.get(each, True)]


def _with_a_built_in(
    asked: Chosen, lattice: Ensemble, wanted: str
) -> Iterator[tuple[Chosen, list[str]]]:
    """Yield the observables with each built-in one that suits the lattice, and their names.

    One that takes an argument gets that of the `wanted` name: E(t=0.5) asks for flow=0.5.
    """
    argument = re.search(r"=([^()]+)\)", wanted)
    endings = ["", *([f"={argument[1]}"] if argument else []), "=1"]
    for name in (name + ending for name in observables.OBSERVABLES for ending in endings):
        with suppress(ValueError):
            more = observables.resolve([dict(asked), name], lattice.model, lattice.N, lattice.dim)
            yield more, names(more, lattice)


def _shortened(labels: Iterable[str]) -> Iterator[str]:
    """Yield the labels, with "G(1) to G(8)" for each long run of one kind."""
    kinds: dict[str, list[str]] = {}
    for label in dict.fromkeys(labels):
        kinds.setdefault(re.sub(r"\([\d,]+\)", "()", label), []).append(label)
    for same in kinds.values():
        yield from [f"{same[0]} to {same[-1]}"] if len(same) > 2 else same
