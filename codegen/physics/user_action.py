"""An action as a user writes it: a SymPy expression, or a Python file that sets one."""

import math
import runpy
import sys
import traceback
from fractions import Fraction
from functools import cache
from pathlib import Path

import sympy
from nsptgen.codegen.physics.symbols import FieldAtOffset, ReTr, Udagger

MAX_WRITTEN_TERMS, MAX_WRITTEN_FACTORS, MAX_DEPTH = 1000, 64, 40
"""Of an expression once it is multiplied out, before anything cancels."""

Term = tuple[Fraction, tuple[tuple[bool, tuple[int, ...]], ...]]
"""A weight, and for each factor whether it is U† and its offset."""


def read(path: Path) -> sympy.Expr:
    """Run the file, and give its variable `action`."""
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
    return names["action"]


def written_terms(action: object) -> tuple[Term, ...]:
    """The expression multiplied out, as a sum of weights times the ReTr of a product."""
    if not isinstance(action, sympy.Expr):
        raise ValueError(f"action must be a name, a SymPy expression or a .py file, not {action!r}")
    _expanded_size(action, {})
    return _terms(action)


@cache
def _terms(action: sympy.Expr) -> tuple[Term, ...]:
    terms = []
    for term in sympy.Add.make_args(sympy.expand(action)):
        outer, trace = term.as_independent(ReTr, as_Add=False)
        if not isinstance(trace, ReTr) or outer.has(FieldAtOffset) or trace.args[0].has(ReTr):
            raise ValueError(f"each term of an action must be a number times ReTr(...), not {term}")
        for product in sympy.Add.make_args(trace.args[0]):
            scalars, factors = product.args_cnc()
            if not all(isinstance(factor, FieldAtOffset) for factor in factors):
                raise ValueError(f"U and U† must alternate, and do not in {product}")
            if not all(n.is_Integer for factor in factors for n in factor.args):
                raise ValueError(f"offsets must be whole numbers, and are not in {product}")
            written = tuple((isinstance(factor, Udagger), factor.offset) for factor in factors)
            terms.append((_fraction(outer * sympy.Mul(*scalars)), written))
    return tuple(terms)


def _fraction(weight: sympy.Expr) -> Fraction:
    if weight.is_Rational:
        return Fraction(weight.p, weight.q)
    if not (weight.is_number and weight.is_real and 1e-12 < abs(weight) < 1e12):
        raise ValueError(
            f"the weights of an action must be real numbers of a size from 1e-12 to 1e12, "
            f"not {weight}"
        )
    return Fraction(repr(float(weight)))


def _expanded_size(
    part: sympy.Basic, known: dict[tuple[int, int], tuple[float, float]], depth: int = 0
) -> tuple[float, float]:
    """Bounds on the terms and factors that multiplying out would give. Too many are refused.

    `known` is keyed by identity, since even hashing a deep expression overflows the stack.
    """
    if depth > MAX_DEPTH:
        raise ValueError(f"an action may be nested {MAX_DEPTH} levels deep at most")
    if isinstance(part, FieldAtOffset) and all(n.is_Atom for n in part.args):
        return 1, 1
    if not part.args:
        return 1, 0
    if (id(part), depth) not in known:
        sizes = [_expanded_size(each, known, depth + 1) for each in part.args]
        terms, factors = zip(*sizes, strict=True)
        if part.is_Add:
            size = sum(terms), max(factors)
        elif part.is_Pow:
            power = abs(part.exp.as_coeff_Add()[0])
            # Any sum to a power beyond this passes the limit, and so does any product of fields.
            count = int(min(sympy.ceiling(power), MAX_WRITTEN_FACTORS + 1)) or 1
            size = terms[0] ** count * terms[1], factors[0] * count
        else:
            size = math.prod(terms), sum(factors)
        if size[0] > MAX_WRITTEN_TERMS or size[1] > MAX_WRITTEN_FACTORS:
            raise ValueError(
                f"multiplied out, an action may have {MAX_WRITTEN_TERMS} terms of "
                f"{MAX_WRITTEN_FACTORS} factors at most, and this one has more"
            )
        known[id(part), depth] = size
    return known[id(part), depth]
