"""Which tables an export holds: the option `--tables`."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from nsptgen.analysis.data import formulas
from nsptgen.analysis.data.means import Means
from nsptgen.analysis.data.observables import find_label
from nsptgen.analysis.data.problems import listed

KINDS = RUNS, LATTICES, FITS, MONTE_CARLO = "runs", "lattices", "fits", "monte-carlo"


@dataclass(frozen=True)
class Choice:
    """Kinds of results and names of series. Where none are given, all are wanted."""

    kinds: frozenset[str] = frozenset()
    names: frozenset[str] = frozenset()

    @staticmethod
    def of(typed: Iterable[str], labels: Iterable[str]) -> "Choice":
        """Read lists such as "fits,E,W(1,2)", given the names of all the series that exist."""
        labels, kinds, names = list(dict.fromkeys(labels)), set(), set()
        for text in typed:
            words = [text] if text in labels else re.split(r"[,;](?![^(]*\))", text)
            for word in filter(None, map(str.strip, words)):
                plain = re.sub(r"[\s_]", "-", word.lower())
                kind = next((kind for kind in KINDS if plain in (kind, kind[:-1])), None)
                if kind and word not in labels:
                    kinds.add(kind)
                elif label := find_label(word, labels):
                    names.add(label)
                else:
                    raise ValueError(
                        f"--tables takes {', '.join(KINDS)} and the series {listed(labels)}, "
                        f"not {word!r:.60}"
                    )
        return Choice(frozenset(kinds), frozenset(names))

    def has(self, kind: str) -> bool:
        return not self.kinds or kind in self.kinds

    def wants(self, name: str) -> bool:
        return not self.names or name in self.names

    def has_runs_of(self, result: Any) -> bool:
        return self.has(RUNS if result.ensemble.is_series else MONTE_CARLO)

    def to_read_again(self, study: Sequence[Means]) -> list[Means]:
        """Return the chosen means, with the energy and whatever the chosen formulas need.

        The energy stays, since a repeat of the same runs is recognised by it.
        """
        if self.kinds & {LATTICES, FITS}:
            raise ValueError("this format holds no lattices or fits: use --format latex or gvar")
        if not (kept := [self._cut_down(means) for means in study if self.has_runs_of(means)]):
            raise ValueError("the inputs hold nothing of what --tables asks for")
        return kept

    def _cut_down(self, means: Means) -> Means:
        if not self.names:
            return means
        needed, named = set(self.names), means.by_name
        for formula in reversed(means.formulas):
            if formula.name in needed:
                needed |= {formulas.meaning(name, named)[0] for name in formula.names}
        wanted = {x.quantity for name, x in named.items() if name in needed}

        def own(x: Means) -> Means:
            kept = {label: each for label, each in x.observables.items() if each.quantity in wanted}
            return replace(x, observables=kept, parts=tuple(map(own, x.parts)))

        return replace(own(means), formulas=tuple(x for x in means.formulas if x.name in needed))
