"""Actions and observables as users write them: SymPy expressions, or Python files that set them."""

import itertools
import math
import runpy
import sys
import traceback
from fractions import Fraction
from functools import cache
from pathlib import Path
from typing import Any

import sympy
from nsptgen.codegen.physics.symbols import FieldAtOffset, Loop, ReTr, beta, phi
from nsptgen.codegen.physics.terms import Factors, Term

MAX_WRITTEN_TERMS, MAX_WRITTEN_FACTORS, MAX_DEPTH = 1000, 64, 40
"""Of an expression once it is multiplied out, before anything cancels."""


def read_action(path: Path) -> sympy.Expr:
    """Run the file, and give its variable `action`."""
    if not isinstance(action := _run(path, "action").get("action"), sympy.Expr):
        raise ValueError(f"{path} must set `action` to an expression in ReTr(...) or phi")
    return action


def read_observables(path: Path) -> dict[str, Any]:
    """Run the file, and give its `observables`, or else its `observable` under the file's name."""
    names = _run(path, "observable")
    several = names.get("observables", {})
    if not isinstance(several, dict) or not (several or "observable" in names):
        raise ValueError(
            f'{path} must set `observable` to an expression, or `observables` to {{"name": ...}}'
        )
    return several or {path.stem: names["observable"]}


def _run(path: Path, kind: str) -> dict[str, Any]:
    if not path.is_file():
        raise FileNotFoundError(f"the {kind} file {path} does not exist")
    # As for a script, the modules beside it can be imported.
    sys.path.insert(0, folder := str(path.resolve().parent))
    try:
        return runpy.run_path(str(path))
    except (Exception, SystemExit) as error:
        frames = [f for f in traceback.extract_tb(error.__traceback__) if f.filename == str(path)]
        line = f", line {frames[-1].lineno}" if frames else ""
        raise ValueError(f"{path}{line}: {type(error).__name__}: {error}") from error
    finally:
        sys.path.remove(folder)


def of_action(action: object) -> tuple[Term, ...]:
    """Multiply the expression out, into weights times single invariant products."""
    if not isinstance(action, sympy.Expr):
        raise ValueError(f"action must be a name, a SymPy expression or a .py file, not {action!r}")
    _expanded_size(action, {})
    return _terms(action, single_traces=True)


def of_observable(density: object, N: int) -> tuple[Term, ...]:
    """Multiply a polynomial in ReTr or phi out. A symbol called N takes the run's value."""
    if not isinstance(density, sympy.Expr):
        raise ValueError(f"it must be a SymPy expression in ReTr or phi, not {density!r:.100}")
    _expanded_size(density, {})
    density = density.xreplace({x: N for x in density.free_symbols if x.name == "N"})
    _expanded_size(density, {})
    return _terms(density, single_traces=False)


@cache
def _terms(expression: sympy.Expr, single_traces: bool) -> tuple[Term, ...]:
    named = {x: beta for x in expression.free_symbols if x.name in ("beta", "β")}
    expression = expression.xreplace(named)
    if expression.has(phi) and not expression.has(ReTr):
        return _monomials(expression, constant=not single_traces)
    terms = []
    for term in sympy.Add.make_args(sympy.expand(expression)):
        outer, rest = term.as_independent(ReTr, as_Add=False)
        powers = [each.as_base_exp() for each in sympy.Mul.make_args(rest) if not each.is_Number]
        plain = not outer.has(FieldAtOffset, Loop) and all(
            isinstance(trace, ReTr) and not trace.args[0].has(ReTr, phi) and n.is_Integer and n > 0
            for trace, n in powers
        )
        if single_traces and not (plain and isinstance(rest, ReTr)):
            raise ValueError(f"each term of an action must be a number times ReTr(...), not {term}")
        if not plain:
            raise ValueError(
                f"each term must be a number times a product of ReTr(...), not {term}: "
                "only that is real and invariant under the model's symmetry"
            )
        sums = (sympy.Add.make_args(trace.args[0]) for trace, n in powers for _ in range(n))
        for products in itertools.product(*sums):
            scalars = (scalar for product in products for scalar in product.args_cnc()[0])
            weight, power = _weight(outer * sympy.Mul(*scalars))
            terms.append(Term(weight, tuple(map(_factors, products)), power))
    if not single_traces and any(() in term.products for term in terms):
        raise ValueError("each term inside ReTr(...) must hold the field")
    return tuple(terms)


def _monomials(polynomial: sympy.Expr, constant: bool) -> tuple[Term, ...]:
    """An action's constant is dropped, as it changes no average."""
    terms: list[Term] = []
    for term in sympy.Add.make_args(sympy.expand(polynomial)):
        weight, rest = term.as_independent(phi, as_Add=False)
        powers = [each.as_base_exp() for each in sympy.Mul.make_args(rest) if each != 1]
        if not all(isinstance(field, phi) and n.is_Integer and n > 0 for field, n in powers):
            raise ValueError(f"each term must be a number times whole powers of phi, not {term}")
        if (factors := [field for field, n in powers for _ in range(n)]) or constant:
            number, power = _weight(weight)
            terms.append(Term(number, (_written(factors, term),) * bool(factors), power))
    return tuple(terms)


def _factors(product: sympy.Expr) -> Factors:
    factors = product.args_cnc()[1]
    if product.has(Loop):
        powers = [each.as_base_exp() for each in factors]
        if not all(isinstance(x, Loop) and n.is_Integer and n > 0 for x, n in powers):
            raise ValueError(f"a Loop can be multiplied only by other loops, unlike in {product}")
        return tuple(("Loop", loop.name) for loop, n in powers for _ in range(n))
    return _written(factors, product)


def _written(factors: list[sympy.Expr], product: sympy.Expr) -> Factors:
    if not all(isinstance(factor, FieldAtOffset) for factor in factors):
        raise ValueError(f"U and U† must alternate to be invariant, and do not in {product}")
    if not all(n.is_Integer for factor in factors for n in factor.args):
        raise ValueError(f"offsets must be whole numbers, and are not in {product}")
    return tuple((type(factor).__name__, factor.offset) for factor in factors)


def _weight(weight: sympy.Expr) -> tuple[Fraction, int]:
    """Return the number and the power of 1/β in the weight of a term."""
    number, power = weight.as_coeff_exponent(beta) if weight.has(beta) else (weight, sympy.S.Zero)
    if number.has(beta) or not power.is_Integer or power > 0:
        raise ValueError(
            f"a weight must be a polynomial in 1/beta, unlike {weight}: S is β times the action"
        )
    return _fraction(number), int(-power)


def _fraction(weight: sympy.Expr) -> Fraction:
    if weight.is_Rational:
        return Fraction(weight.p, weight.q)
    if not (weight.is_number and weight.is_real and 1e-12 < abs(weight) < 1e12):
        raise ValueError(
            f"the weights must be real numbers of a size from 1e-12 to 1e12, not {weight}"
        )
    return Fraction(repr(float(weight)))


def _expanded_size(
    part: sympy.Basic, known: dict[tuple[int, int], tuple[float, float]], depth: int = 0
) -> tuple[float, float]:
    """Return bounds on the terms and factors that multiplying out would give. Too many are refused.

    `known` is keyed by identity, since even hashing a deep expression overflows the stack.
    """
    if depth > MAX_DEPTH:
        raise ValueError(f"an expression may be nested {MAX_DEPTH} levels deep at most")
    if isinstance(part, FieldAtOffset | Loop) and all(n.is_Atom for n in part.args):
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
            # Factors that commute give one term for each choice, whatever its order.
            choices = math.comb(int(terms[0]) + count - 1, count)
            spread = choices if part.base.has(phi) else terms[0] ** count
            size = spread * terms[1], factors[0] * count
        else:
            size = math.prod(terms), sum(factors)
        if size[0] > MAX_WRITTEN_TERMS or size[1] > MAX_WRITTEN_FACTORS:
            raise ValueError(
                f"multiplied out, an expression may have {MAX_WRITTEN_TERMS} terms of "
                f"{MAX_WRITTEN_FACTORS} factors at most, and this one has more"
            )
        known[id(part), depth] = size
    return known[id(part), depth]
