"""The formulas of `--derive`. They are parsed and walked, and never executed."""

import ast
import math
import operator
import re
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from nsptgen.analysis.data.observables import Definition, find_label, is_energy
from nsptgen.analysis.data.power_series.series import PowerSeries, number_of
from nsptgen.analysis.data.power_series.uncertainty import Uncertainty
from nsptgen.codegen.physics.lattice import AXES
from nsptgen.codegen.physics.observables import MAX_NAME
from nsptgen.codegen.physics.theory import Theory
from nsptgen.codegen.spec import MAX_ORDER

MAX_FORMULAS, MAX_LENGTH = 50, 2000
DERIVED_TEXT = "derived: "
"""The start of the definition of a derived series."""
SIZES = ("L", "V", *(f"L{axis}" for axis in AXES))
_CONSTANTS = ("alpha", "beta", "pi", "N", *SIZES)
_SIGNS = {"−": "-", "–": "-", "×": "*", "·": "*", "÷": "/", "^": "**", "²": "**2", "³": "**3"}
_LETTERS = {"α": "alpha", "β": "beta", "π": "pi", "χ": "chi", "χ_p": "chi_p"}
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.UAdd: operator.pos,
    ast.USub: operator.neg,
}
_ALLOWED = (
    "use names, numbers, + - * / **, log, exp, sqrt, sin, cos, in_terms_of(a, b) and a[n], and put "
    "any unusual name in quotes"
)


def _of_a_constant(function: Callable[[float], float]) -> Callable[[PowerSeries], PowerSeries]:
    def applied(x: PowerSeries) -> PowerSeries:
        if x.variable or x.errors.any():
            raise ValueError(f"{function.__name__} takes a constant, such as pi/Lt, not {x.name}")
        return _number(function(x.values[0]), f"{function.__name__}({x.name})")

    return applied


_FUNCTIONS: dict[str, tuple[int, Callable[..., PowerSeries]]] = {
    "log": (1, PowerSeries.log),
    "ln": (1, PowerSeries.log),
    "exp": (1, PowerSeries.exp),
    "sqrt": (1, PowerSeries.sqrt),
    "sin": (1, _of_a_constant(math.sin)),
    "cos": (1, _of_a_constant(math.cos)),
    "in_terms_of": (2, PowerSeries.in_terms_of),
}
"""Each function with the number of its arguments."""

Step = str | float | tuple[int, Callable[..., PowerSeries]]
"""A name, a number, or a function that takes so many of the results before it."""


@dataclass(frozen=True)
class Formula:
    name: str
    expression: str

    @staticmethod
    def parse(text: object) -> "Formula":
        """Read NAME = EXPRESSION. A name may hold an equals sign in brackets, as E(t=1) does."""
        if not isinstance(text, str) or len(text) > MAX_LENGTH:
            raise ValueError(f"--derive takes a text of up to {MAX_LENGTH} characters")
        found = re.fullmatch(r"((?:[^=(]|\([^()]*\))+)=(.+)", " ".join(text.split()))
        if not found or not found[1].strip():
            raise ValueError(
                f"--derive takes NAME = EXPRESSION, such as 'x = 1 - G(2)', not {text!r}"
            )
        name = found[1].strip()
        if not name.isprintable() or len(name) > MAX_NAME:
            raise ValueError(
                f"a series' name must be 1 to {MAX_NAME} printable characters: {name!r}"
            )
        if is_energy(name) and name != "e":
            raise ValueError(f"{name} is the energy: give the derived series another name")
        formula = Formula(name, found[2].strip())
        _ = formula._steps
        return formula

    def __str__(self) -> str:
        return f"{self.name} = {self.expression}"

    def __getstate__(self) -> dict[str, str]:
        return {"name": self.name, "expression": self.expression}

    @property
    def definition(self) -> Definition:
        return Definition.of(self.name, DERIVED_TEXT + self.expression)

    @property
    def names(self) -> list[str]:
        """The series and constants that the formula uses."""
        return list(dict.fromkeys(step for step in self._steps if isinstance(step, str)))

    @cached_property
    def _steps(self) -> list[Step]:
        quoted_or_sign = r"""("[^"]*"|'[^']*')|[−–×·÷^²³]"""
        plain = re.sub(quoted_or_sign, lambda x: x[1] or _SIGNS[x[0]], self.expression)
        try:
            with warnings.catch_warnings(action="ignore"):  # Python would comment on its style.
                return list(_walked(ast.parse(plain, mode="eval").body))
        except SyntaxError as error:
            cause = f"{error.msg}: {_ALLOWED}"
        except (RecursionError, MemoryError):
            cause = "it is nested too deeply"
        except (ValueError, OverflowError) as error:
            cause = str(error)
        raise ValueError(f"cannot read the formula {str(self)!r:.200}: {cause}")

    def evaluate(self, find: Callable[[str], PowerSeries]) -> PowerSeries:
        """Return the series of the formula, for which `find` gives each name its value."""
        values, results = {name: find(name) for name in self.names}, list[PowerSeries]()
        for step in self._steps:
            if isinstance(step, tuple):
                count, function = step
                results[-count:] = [function(*results[-count:])]
            else:
                results.append(values[step] if isinstance(step, str) else _number(step))
        return results[0].named(self.name)


def _walked(node: ast.AST) -> Iterator[Step]:
    """Yield the steps of an expression in the order in which a stack takes them."""
    match node:
        case ast.Constant(str(name)) | ast.Name(name):
            yield name
        case ast.Constant(int() | float() as number) if not isinstance(number, bool):
            if not math.isfinite(number):
                raise ValueError("a number is too large")
            yield float(number)
        case ast.BinOp(left, sign, right) if type(sign) in _OPERATORS:
            yield from (*_walked(left), *_walked(right), (2, _OPERATORS[type(sign)]))
        case ast.UnaryOp(sign, operand) if type(sign) in _OPERATORS:
            yield from (*_walked(operand), (1, _OPERATORS[type(sign)]))
        case ast.Subscript(series, index) if re.fullmatch(r"-?\d{1,3}", n := ast.unparse(index)):
            yield from (*_walked(series), (1, operator.itemgetter(int(n))))
        case ast.Call(ast.Attribute(owner, method), given, []) if method.lower() in _FUNCTIONS:
            yield from _called(method.lower(), [owner, *given])
        case ast.Call(ast.Name(name), given, []) if name.lower() in _FUNCTIONS:
            yield from _called(name.lower(), given)
        case ast.Call(ast.Name()) if re.fullmatch(r"\w+\((\w+=)?[-+\d.e, ]+\)", ast.unparse(node)):
            yield ast.unparse(node).replace(" ", "")  # A name such as W(1,2) or E(t=0.5).
        case _:
            raise ValueError(f"{ast.unparse(node):.60} is not allowed: {_ALLOWED}")


def _called(name: str, given: list[ast.expr]) -> Iterator[Step]:
    if len(given) != (count := _FUNCTIONS[name][0]):
        raise ValueError(f"{name} takes {'one argument' if count == 1 else 'two arguments'}")
    yield from (*(step for each in given for step in _walked(each)), _FUNCTIONS[name])


def _number(value: float, name: str = "") -> PowerSeries:
    return number_of(value, Uncertainty(1), name or f"{value:g}")


def parsed(given: str | Iterable[str] | Mapping[str, str] | None) -> tuple[Formula, ...]:
    """Read one formula, a list of them, or expressions by name. One may use those before it."""
    if isinstance(given, Mapping):
        given = [f"{name} = {expression}" for name, expression in given.items()]
    texts = list(given) if isinstance(given, list | tuple) else [] if given is None else [given]
    if len(texts) > MAX_FORMULAS:
        raise ValueError(f"at most {MAX_FORMULAS} series can be derived at once")
    found: dict[str, Formula] = {}
    for formula in map(Formula.parse, texts):
        if found.setdefault(formula.name, formula) != formula:
            raise ValueError(f"two different series are called {formula.name}")
    return tuple(found.values())


def meaning(typed: str, labels: Iterable[str]) -> tuple[str, bool]:
    """Return the label or the constant that a name stands for, and whether it is a constant.

    An exact label goes first, then a constant, and then a label that is spelt in another way.
    """
    labels, plain = list(labels), _LETTERS.get(typed, typed)
    if typed not in labels and plain not in labels and plain in _CONSTANTS:
        return plain, True
    if label := find_label(typed, labels) or find_label(plain, labels):
        return label, False
    constant = find_label(plain, _CONSTANTS)
    return constant or typed, bool(constant)


def constant(name: str, theory: Theory, L: tuple[int, ...], beta: float = 0.0) -> PowerSeries:
    """Return a constant on a lattice, or without `L` in infinite volume. A series has no `beta`."""
    if name in ("alpha", "beta") and not beta:
        alpha = PowerSeries(np.eye(1, MAX_ORDER)[0], name="alpha")
        return alpha if name == "alpha" else (1 / alpha).named(name)
    values = {"pi": math.pi, "N": theory.N, "beta": beta, "alpha": beta and 1 / beta}
    if L:
        values |= {"V": math.prod(L), "L": math.prod(L) ** (1 / len(L))}
        values |= {f"L{axis}": size for axis, size in zip(AXES, L, strict=False)}
    if name not in values:
        raise ValueError(f"{'this lattice' if L else 'infinite volume'} has no size {name}")
    return _number(values[name], name)
