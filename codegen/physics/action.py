"""Actions in one canonical form. This needs no SymPy."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cache, cached_property, lru_cache
from pathlib import Path

from nsptgen.codegen.checks import number_text, tidy_fraction
from nsptgen.codegen.physics.dispersion import Dispersion
from nsptgen.codegen.physics.fields.notation import Notation, Terms
from nsptgen.codegen.physics.lattice import MAX_DIM, USUAL_DIM, moved, permuted
from nsptgen.codegen.physics.models import MODELS, USUAL_MODEL
from nsptgen.codegen.physics.terms import (
    MAX_TEXT,
    Term,
    Word,
    checked_weight,
    parsed,
    total,
    written,
)

MAX_OFFSET = 8
MAX_POWER = 20
"""The highest power of 1/β in a weight."""
MAX_FILE_NAME = 255
ACTIONS = tuple(
    dict.fromkeys(name for x in MODELS.values() for name in x.target.notation.built_in(MAX_DIM))
)
"""The names of the built-in actions of all models."""

Weights = dict[Word, Fraction]


@dataclass(frozen=True, eq=False)
class Action:
    """A sum over all sites x of weighted products of fields near x. Equal ones are one object."""

    name: str
    """A built-in name, or else the action in full."""
    text: str
    terms: Weights
    """The weight of each product at β = ∞. A series expands about the free modes of these."""
    corrections: tuple[Weights, ...]
    """What 1/β, 1/β² and so on add to the weights."""
    notation: Notation
    dim: int

    @cached_property
    def dispersion(self) -> Dispersion:
        """The free modes of `terms`. Monte Carlo has no need of them if there are corrections."""
        try:
            return self.notation.dispersion(self.terms, self.dim)
        except ValueError as error:
            without = "without the terms in 1/beta, " * bool(self.corrections)
            raise ValueError(f"{without}{error}") from None

    @cached_property
    def words(self) -> set[Word]:
        """The products that have a weight at any power of 1/β."""
        return set(self.terms).union(*self.corrections)

    @cached_property
    def span(self) -> tuple[int, ...]:
        """How far apart the sites of a product lie at most, along each axis."""
        return tuple(max(_span(word, axis) for word in self.words) for axis in range(self.dim))

    def at(self, beta: float) -> "Action":
        """Return the action with plain numbers for weights that this is at a finite β."""
        return _at(self, beta) if beta and self.corrections else self

    def has_symmetry(self, axes: Sequence[int]) -> bool:
        """Return whether the action stays the same when its axes are put in this order."""
        return all(
            each == {_spelt(_turned(word, axes), self.notation): w for word, w in each.items()}
            for each in (self.terms, *self.corrections)
        )


def resolve(
    action: object, model: str = USUAL_MODEL, dim: int = USUAL_DIM, folder: Path = Path()
) -> Action:
    """Return the action that a user gives as a name, an expression, a Python file or a text."""
    if isinstance(action, str | Path) and not file_name(action):
        return tidied(str(action), model, dim)
    from nsptgen.codegen.physics import user_terms  # It imports SymPy.

    if not isinstance(action, str | Path):
        return _checked(user_terms.of_action(action), model, dim, tidy=True)
    expression = user_terms.read_action(folder / action)
    try:
        return _checked(user_terms.of_action(expression), model, dim, tidy=True)
    except ValueError as error:
        raise ValueError(f"{folder / action}: {error}") from None


def file_name(action: object) -> str:
    """Return the name, without its folder, of the file that a user gives as an action, or ""."""
    is_file = isinstance(action, str | Path) and str(action).lower().endswith(".py")
    return Path(str(action)).name if is_file else ""


def checked_label(given: object) -> str:
    """Return the name of an action's file as a text that any output can show."""
    if not isinstance(given, str) or len(given) > MAX_FILE_NAME:
        raise ValueError(
            f"action_name must be a text of up to {MAX_FILE_NAME} characters, not {given!r:.100}"
        )
    return "".join(letter if letter.isprintable() else "?" for letter in given)


@cache
def from_text(
    text: str, model: str = USUAL_MODEL, dim: int = USUAL_DIM, tidy: bool = False
) -> Action:
    """Return the action of a built-in name or a stored text. This never runs any code."""
    notation = MODELS[model].target.notation
    if (name := text.strip().lower()) in (built_in := notation.built_in(dim)):
        text = _text([built_in[name]], notation)
    if not (terms := parsed(text)) or any(len(term.products) != 1 for term in terms):
        raise ValueError(f"action must be {', '.join(built_in)} or a .py file, not {text!r:.200}")
    return _checked(terms, model, dim, tidy)


def tidied(text: str, model: str, dim: int) -> Action:
    """Return the action of this name or text, without the round-off in its weights."""
    return from_text(text, model, dim, tidy=True)


@cache
def _checked(given: tuple[Term, ...], model: str, dim: int, tidy: bool) -> Action:
    notation = MODELS[model].target.notation
    if (highest := max((term.power for term in given), default=0)) > MAX_POWER:
        raise ValueError(f"a weight may hold 1/beta to the power {MAX_POWER}, not {highest}")
    by_power = [
        _canonical(((w, notation.read(x, dim)) for w, (x,), n in given if n == k), notation, tidy)
        for k in range(highest + 1)
    ]
    while by_power[1:] and not by_power[-1]:
        by_power.pop()
    if not 1 <= (count := len(set().union(*by_power))) <= notation.max_terms:
        raise ValueError(
            f"an action must have 1 to {notation.max_terms} terms with fields, not {count}"
        )
    notation.require_stationary(by_power[0])
    action = _action(tuple(tuple(each.items()) for each in by_power), model, dim)
    if not action.corrections:
        _ = action.dispersion
    elif len(action.text) > MAX_TEXT // 2:
        raise ValueError(
            f"the action takes {len(action.text):,} characters as text, and the limit is "
            f"{MAX_TEXT // 2:,}: leave out some powers of 1/beta"
        )
    return action


@cache
def _action(items: tuple[tuple[tuple[Word, Fraction], ...], ...], model: str, dim: int) -> Action:
    """All spellings of an action share the search of its dispersion."""
    notation, by_power = MODELS[model].target.notation, list(map(dict, items))
    text, names = _text(by_power, notation), []
    for name, known in notation.built_in(dim).items():
        if [_canonical(((w, word) for word, w in known.items()), notation, False)] == by_power:
            names.append(name)
    return Action(next(iter(names), text), text, by_power[0], tuple(by_power[1:]), notation, dim)


@lru_cache(maxsize=1024)
def _at(action: Action, beta: float) -> Action:
    alpha, by_power = 1 / tidy_fraction(beta), (action.terms, *action.corrections)
    sums = {
        word: sum((each.get(word, 0) * alpha**n for n, each in enumerate(by_power)), Fraction(0))
        for word in sorted(action.words)
    }
    terms = {word: weight for word, weight in sums.items() if weight}
    text = _text([terms], action.notation)
    found = Action(text, text, terms, (), action.notation, action.dim)
    try:
        for weight in terms.values():
            checked_weight(max(abs(weight), Fraction(1)), "an action")
        _ = found.dispersion
    except ValueError as error:
        raise ValueError(f"at beta = {number_text(beta)}, {error}") from None
    return found


def _canonical(given: Iterable[tuple[Fraction, Word]], notation: Notation, tidy: bool) -> Weights:
    weights: dict[Word, list[Fraction]] = defaultdict(list)
    for weight, word in given:
        weights[_spelt(word, notation)].append(checked_weight(weight, "an action"))
    sums = {word: total(each, tidy) for word, each in weights.items()}
    # A product in which all cancels adds a constant to S and nothing to E.
    return {word: weight for word, weight in sorted(sums.items()) if word and weight}


def _spelt(given: Word, notation: Notation) -> Word:
    """Return the one spelling of all products that have the same sum over x."""
    spellings = (tuple(moved(at, x[0], -1) for at in x) for x in notation.spellings(given))
    word = max(spellings, default=())
    if word and (
        len(word) > notation.max_factors
        or any(_span(word, axis) > MAX_OFFSET for axis in range(len(word[0])))
    ):
        raise ValueError(
            f"a product may have {notation.max_factors} factors at most, no more than "
            f"{MAX_OFFSET} sites apart, and {notation.text(given):.200} has more"
        )
    return word


def _turned(word: Word, axes: Sequence[int]) -> Word:
    return tuple(permuted(offset, axes) for offset in word)


def _span(word: Word, axis: int) -> int:
    return max(at[axis] for at in word) - min(at[axis] for at in word)


def _text(by_power: Sequence[Terms], notation: Notation) -> str:
    return " ".join(
        written({(word,): weight for word, weight in terms.items()}, notation.text, n)
        for n, terms in enumerate(by_power)
        if terms
    )
