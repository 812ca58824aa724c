"""The three things that SymPy derives for a kind of field, in the operations of a program.

An integrator or a flow takes any `Space` with any `Action` on it. `Monitors` only watch.
"""

import importlib
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import sympy
from nsptgen.codegen.physics.fields.notation import Terms
from nsptgen.codegen.physics.model import Model
from nsptgen.codegen.physics.terms import Word
from nsptgen.codegen.program.operations import Field, N, g, real_part, type_of
from nsptgen.codegen.program.sweeps import Program, Sweep, assign, mean, measure, slice_means
from nsptgen.codegen.program.types import Type

Fields = Sequence[Field]
Procedures = dict[str, list[Sweep]]


class Curvature(NamedTuple):
    """What keeps a scheme of second order in flat space from being one here: docs/method.md.

    Each is a rate in Langevin time, without its factor g².
    """

    ricci: sympy.Expr = sympy.S.Zero
    force_transport: sympy.Expr = sympy.S.Zero
    """A force that is carried over b kicks is shorter, on average, by b² ε g² times this."""
    noise_transport: sympy.Expr = sympy.S.Zero
    """Noise that is not carried to the next step by parallel transport cools by ε g² times this."""


@dataclass
class Space(ABC):
    """How the fields of a site move. A method that takes `U` is about that one of them."""

    model: Model
    dim: int
    averaged_noise: bool = False
    """Whether a step's noise is the mean of its own and the last step's."""
    gauge_fixing: float = 0.0

    @property
    @abstractmethod
    def fields(self) -> Fields:
        """The fields that are simulated."""

    @property
    @abstractmethod
    def noise_type(self) -> Type: ...

    @property
    @abstractmethod
    def mobility(self) -> sympy.Expr:
        """Half the variance of the noise, in each direction in which a field can move."""

    @property
    def curvature(self) -> Curvature:
        return Curvature()

    @property
    def rate(self) -> sympy.Expr:
        return sympy.sympify(self.model.rate(N))

    def drawn(self, name: str) -> Field:
        """Return the noise field that the target declares under this name."""
        return Field(name, self.noise_type, "noise")

    @abstractmethod
    def unit_noise(self, U: Field) -> sympy.Expr:
        """Return g times a unit normal number for each direction in which U can move, at any U."""

    @abstractmethod
    def noise(self, U: Field) -> sympy.Expr:
        """Return the gη of a Langevin step, which is of the same kind as a force."""

    @abstractmethod
    def rotate(self, H: sympy.Expr, U: sympy.Expr) -> sympy.Expr:
        """Return the field, moved by a sum H of forces and kicks."""

    @abstractmethod
    def product(self, word: Word, fields: Fields) -> sympy.Expr:
        """Return the real, invariant product of the fields at these sites."""

    def components(self) -> list[sympy.Expr]:
        """Return values X of a site such that Σ Re tr X†(x) X(y) is the norm times G(x - y)."""
        return list(self.fields)

    def carried(self, H: sympy.Expr, U: sympy.Expr) -> sympy.Expr:
        """Return forces and kicks from a nearby point as a direction in which U can move."""
        return H

    def geodesic(self, U: Field, P: Field, t: sympy.Expr) -> dict[Field, sympy.Expr]:
        """Return the field and its velocity P after a free motion for the time t."""
        return {U: self.rotate(t * P, U)}

    def pushed(self, H: sympy.Expr, U: sympy.Expr) -> sympy.Expr:
        """Return the field after one stage of a flow, in which H mixes forces from nearby points.

        A scheme for Lie groups must keep its order with this, once `settled` has ended the step.
        """
        return self.rotate(H, U)

    def settled(self, value: sympy.Expr) -> sympy.Expr:
        """Return the field at the end of a step of a flow, with its constraint restored."""
        return value

    def finished(self, moved: Mapping[Field, sympy.Expr]) -> list[Sweep]:
        """Return the sweeps that end a step, given the values to which it moves the fields."""
        return [assign(moved)]

    def upkeep(self) -> Procedures:
        """Return the procedures that the target declares as upkeep."""
        return {}


@dataclass
class Action(ABC):
    """The energy and the force of a sum of terms, on the fields of a space or on copies."""

    space: Any
    terms: Terms
    corrections: Sequence[Terms] = ()
    """What 1/β, 1/β² and so on add to the weights."""

    @property
    def weights(self) -> dict[Word, sympy.Expr]:
        """The weight of each product, as a polynomial in g."""
        found: dict[Word, sympy.Expr] = {}
        for n, terms in enumerate((self.terms, *self.corrections)):
            for word, weight in terms.items():
                found[word] = found.get(word, 0) + sympy.Rational(weight) * g ** (2 * n)
        return found

    def energy(self, fields: Fields) -> sympy.Expr:
        """Return the energy density, which vanishes on the cold field."""
        target, dim = self.space.model.target, self.space.dim
        norm, count = target.norm(N), target.terms_per_site(dim)
        products = ((w, self.space.product(word, fields)) for word, w in self.weights.items())
        return sympy.Add(*(w / count - w / (count * norm) * product for w, product in products))

    def energy_beside_force(self, fields: Fields) -> sympy.Expr:
        """Return a density with the same lattice mean, made of products that the force holds."""
        return self.energy(fields)

    @abstractmethod
    def force(self, fields: Fields) -> list[sympy.Expr]:
        """Return ∇S/β on each of the fields, in the model's unit of time."""


@dataclass
class Monitors(ABC):
    """The densities that watch a run, and change nothing."""

    space: Any

    @abstractmethod
    def magnetisation(self) -> list[Sweep]:
        """Return the procedure that measures h², where 1 - h is the size of the fluctuations."""

    @abstractmethod
    def control(self) -> sympy.Expr:
        """Return a site's share of the change in h that a step's fresh noise makes.

        That noise is independent of the field, so the mean is zero at every order and any ε.
        """

    def defect(self) -> sympy.Expr:
        """Return a Hermitian value that vanishes if the field keeps its constraint."""
        raise NotImplementedError

    def watched(self) -> Procedures:
        """Return the procedures that the contour engine watches beside the energy."""
        return {}

    def charge(self, name: str, axes: tuple[int, ...]) -> list[Sweep]:
        """Return the procedure that measures the density of a charge that the target declares."""
        raise NotImplementedError

    def flowed(self, fields: Fields) -> dict[str, sympy.Expr]:
        """Return the densities that the gradient flow measures beside the energy, by name."""
        return {}

    def programs(self) -> dict[str, Program]:
        """Return the programs of built-in observables that are no sum of products, by name."""
        return {}


def magnetisation_of(density: sympy.Expr) -> list[Sweep]:
    """Return the procedure that measures h², where h is the lattice mean of a real density."""
    h = Field("h", type_of(density), "uniform")
    return [mean(h, density), *measure("magnetisation", h**2, "uniform")]


def observed(name: str, density: sympy.Expr) -> list[Sweep]:
    """Return the procedure that gives the runtime the mean of an observable's density."""
    return [slice_means(name, real_part(density))]


def part(model: Model, file: str) -> Any:
    """Return the class that this file of the model's kind of field names as its PART."""
    return importlib.import_module(f"{model.target.package}.{file}").PART
