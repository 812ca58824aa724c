"""Actions in one canonical form, as SymPy expressions and as the text that run files hold."""

import re
import runpy
import sys
import traceback
from collections import defaultdict
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import sympy
from nsptgen.codegen.physics import builtin_actions
from nsptgen.codegen.physics.dispersion import Dispersion
from nsptgen.codegen.physics.fields import Field, ReTr, U, Udagger
from nsptgen.codegen.spec import ACTIONS

MAX_TERMS, MAX_FACTORS, MAX_OFFSET = 32, 8, 8

Word = tuple[tuple[int, int], ...]
"""The offsets of U, U†, U, U†, … in a product."""

_TERM = re.compile(
    r"([+-] ?\d{1,40}(?:/[1-9]\d{0,39})?) ReTr\(((?:U(?:dagger)?\(-?\d+,-?\d+\) ?)+)\)"
)


@dataclass(frozen=True)
class Action:
    """S = -2βN Σ_x Σ_j w_j Re tr P_j(x)"""

    name: str
    """A built-in name, or else the action in full."""
    text: str
    products: sympy.Expr
    """Σ_j w_j P_j"""
    span: tuple[int, int]
    """How far apart the factors of a product lie at most, in t and in s."""
    dispersion: Dispersion


def resolve(action: object, folder: Path = Path()) -> Action:
    """From a built-in name, a SymPy expression, a Python file, or the text of an action."""
    if isinstance(action, sympy.Expr):
        return _checked(action)
    if isinstance(action, str | Path):
        if str(action).lower().endswith(".py"):
            return _from_file(folder / action)
        return from_text(str(action))
    raise ValueError(f"action must be a name, a SymPy expression or a .py file, not {action!r}")


@cache
def from_text(text: str) -> Action:
    """From a built-in name or the text of an action. It never runs any code."""
    if text.strip().lower() in ACTIONS:
        return _checked(getattr(builtin_actions, text.strip().lower()))
    if not text.strip() or _TERM.sub("", text).strip():
        raise ValueError(f"action must be {', '.join(ACTIONS)} or a .py file, not {text!r}")
    total = sympy.S.Zero
    for weight, product in _TERM.findall(text):
        factors = re.findall(r"U(dagger)?\((-?\d+),(-?\d+)\)", product)
        fields = ((Udagger if dagger else U)(int(t), int(s)) for dagger, t, s in factors)
        total += sympy.Rational(weight.replace(" ", "")) * ReTr(sympy.Mul(*fields))
    return _checked(total)


def _from_file(path: Path) -> Action:
    if not path.is_file():
        raise FileNotFoundError(f"the action file {path} does not exist")
    # As for a script, the modules beside it can be imported.
    sys.path.insert(0, folder := str(path.resolve().parent))
    try:
        names = runpy.run_path(str(path))
    except (Exception, SystemExit) as error:
        frames = [f for f in traceback.extract_tb(error.__traceback__) if f.filename == str(path)]
        line = f", line {frames[-1].lineno}" if frames else ""
        raise ValueError(f"{path}{line}: {type(error).__name__}: {error}") from error
    finally:
        sys.path.remove(folder)
    if not isinstance(names.get("action"), sympy.Expr):
        raise ValueError(f"{path} must set `action` to a sum of weights times ReTr(...)")
    try:
        return _checked(names["action"])
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


@cache
def _checked(expression: sympy.Expr) -> Action:
    terms = _terms(expression)
    text = _text(terms)
    builtin = (name for name in ACTIONS if _text(_terms(getattr(builtin_actions, name))) == text)
    products = sympy.Add(
        *(
            weight * sympy.Mul(*((U, Udagger)[i % 2](*at) for i, at in enumerate(word)))
            for word, weight in terms.items()
        )
    )
    t, s = (max(_span(word, axis) for word in terms) for axis in (0, 1))
    return Action(next(builtin, text), text, products, (t, s), Dispersion.of(terms))


def _terms(expression: sympy.Expr) -> dict[Word, sympy.Rational]:
    terms: dict[Word, sympy.Rational] = defaultdict(int)
    for term in sympy.Add.make_args(sympy.expand(expression)):
        outer, trace = term.as_independent(ReTr, as_Add=False)
        if not isinstance(trace, ReTr) or outer.has(Field) or trace.args[0].has(ReTr):
            raise ValueError(f"each term of an action must be a number times ReTr(...), not {term}")
        for product in sympy.Add.make_args(trace.args[0]):
            scalars, factors = product.args_cnc()
            weight = outer * sympy.Mul(*scalars)
            if not (weight.is_number and weight.is_real and 1e-12 < abs(weight) < 1e12):
                raise ValueError(
                    f"the weights of an action must be real numbers of a size from 1e-12 to 1e12, "
                    f"not {weight}"
                )
            exact = weight.is_Rational and weight.q < 10**20
            terms[_word(factors)] += weight if exact else sympy.Rational(repr(float(weight)))
    # A product that cancels to the unit matrix adds a constant to S and nothing to E.
    kept = {word: weight for word, weight in sorted(terms.items()) if word and weight}
    if not 1 <= len(kept) <= MAX_TERMS:
        raise ValueError(f"an action must have 1 to {MAX_TERMS} terms with fields, not {len(kept)}")
    return kept


def _word(factors: list[sympy.Expr]) -> Word:
    """The one spelling of all products with the same Σ_x Re tr."""
    shown, kinds = sympy.Mul(*factors), [type(factor) for factor in factors]
    if set(zip(kinds, kinds[1:] + kinds[:1], strict=True)) - {(U, Udagger), (Udagger, U)}:
        raise ValueError(
            f"U and U† must alternate, and do not in {shown}: "
            "such a term breaks the symmetry that the method rests on"
        )
    if not all(n.is_Integer for factor in factors for n in factor.args):
        raise ValueError(f"offsets must be whole numbers, and are not in {shown}")
    word = [factor.offset for factor in factors]
    word = word[1:] + word[:1] if kinds[:1] == [Udagger] else word
    while equal := [i for i in range(len(word)) if word[i] == word[i - 1]]:
        i = equal[0]
        word = word[: i - 1] + word[i + 1 :] if i else [*word[2:-1], *word[1:-1][:1]]
    if len(word) > MAX_FACTORS or any(_span(tuple(word), axis) > MAX_OFFSET for axis in (0, 1)):
        raise ValueError(
            f"a product may have {MAX_FACTORS} factors at most, no more than {MAX_OFFSET} sites "
            f"apart, and {shown} has more"
        )
    turns = (way[i:] + way[:i] for way in (word, word[::-1]) for i in range(0, len(word), 2))
    return max((tuple((t - w[0][0], s - w[0][1]) for t, s in w) for w in turns), default=())


def _span(word: Word, axis: int) -> int:
    return max((at[axis] - other[axis] for at in word for other in word), default=0)


def _text(terms: dict[Word, sympy.Rational]) -> str:
    def product(word: Word) -> str:
        return " ".join(f"U{'dagger' * (i % 2)}({t},{s})" for i, (t, s) in enumerate(word))

    return " ".join(
        f"{'-' if w < 0 else '+'}{abs(w)} ReTr({product(word)})" for word, w in terms.items()
    )
