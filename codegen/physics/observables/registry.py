"""How a function becomes a built-in observable."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

from nsptgen.codegen.physics.theory import LatticeTheory
from nsptgen.codegen.program.declaration import Observable

MAX_VALUES = 1000
"""The most values that a run measures."""

Chosen = tuple[tuple[str, str], ...]
"""What a run is asked for, by name: a density as text, or no text for a built-in observable.

The name of a built-in one may end in = and its arguments.
"""
Function = TypeVar("Function", bound=Callable[..., Any])


@dataclass(frozen=True, kw_only=True)
class Request(LatticeTheory):
    """All that an observable may depend on. A series has an order, and Monte Carlo a β."""

    order: int = 0
    beta: float = 0.0
    arguments: str = ""


class BuiltIn(NamedTuple):
    measure: Callable[[Request], Mapping[str, Any] | Observable]
    spelt: Callable[[str], str] | None = None
    """For one that takes a list of arguments: it gives their one spelling, or refuses them."""


OBSERVABLES: dict[str, BuiltIn] = {}


def observable(function: Function, spelt: Callable[[str], str] | None = None) -> Function:
    """Make a function an observable, under its own name with hyphens.

    It takes a `Request`, or the model, N and L. It gives an `Observable`, or else densities by
    name, each as the text of a sum or as a SymPy expression in the symbols of an action.
    """

    def measure(run: Request) -> Any:
        whole = len(inspect.signature(function).parameters) == 1
        return function(run) if whole else function(run.physics, run.N, run.L)

    OBSERVABLES[function.__name__.replace("_", "-").lower()] = BuiltIn(measure, spelt)
    return function
