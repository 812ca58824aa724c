"""A program is a set of named procedures, and a procedure is a list of sweeps over the lattice."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import sympy
from nsptgen.codegen.program.operations import Field, Neighbours, Role, Shared, real_part, type_of


@dataclass(frozen=True)
class Sweep:
    """Gives each target its value. All values are computed before any target changes.

    - assign: at every site, or just once if the targets are uniform
    - mean: the mean over all sites. With twists it runs over all copies of the lattice too, so only
      the part that the twists leave unchanged remains.
    - slices: the mean over each slice, which is all sites with one coordinate along the axis that
      the runtime chooses
    - norm: at every site, the squared Frobenius norm of each order in g of a Hermitian value
    """

    kind: Literal["assign", "mean", "slices", "norm"]
    targets: tuple[Field, ...]
    values: tuple[sympy.Expr, ...]
    restores: bool = False
    """Whether the sweep projects its targets back on their group, which no type can show."""

    @property
    def reads(self) -> set[Field]:
        return sympy.Tuple(*self.values).atoms(Field)

    @property
    def neighbour_sums(self) -> set[Neighbours]:
        return sympy.Tuple(*self.values).atoms(Neighbours)

    @property
    def uniform(self) -> bool:
        return self.targets[0].role == "uniform"

    def also(self, values: Mapping[Field, sympy.Expr]) -> "Sweep":
        """Return the sweep that assigns these values too."""
        targets = (*self.targets, *values)
        return replace(self, targets=targets, values=(*self.values, *values.values()))

    def xreplace(self, rule: Mapping[sympy.Expr, sympy.Expr]) -> "Sweep":
        return replace(self, values=tuple(value.xreplace(rule) for value in self.values))


def assign(values: Mapping[Field, sympy.Expr], restores: bool = False) -> Sweep:
    return Sweep("assign", tuple(values), tuple(values.values()), restores)


def measure(name: str, density: sympy.Expr, role: Role = "kept") -> list[Sweep]:
    """Return the procedure that puts the real part of a density into the field of this name."""
    real = real_part(density)
    return [assign({Field(name, type_of(real), role): real})]


def mean(target: Field, value: sympy.Expr) -> Sweep:
    return Sweep("mean", (target,), (value,))


def slice_means(name: str, value: sympy.Expr) -> Sweep:
    """Return the sweep that puts a value's mean over each slice into the field of this name."""
    kind = replace(type_of(value), unitary=False, unimodular=False)
    return Sweep("slices", (Field(name, kind, "sliced"),), (value,))


def norm(target: Field, value: sympy.Expr) -> Sweep:
    return Sweep("norm", (target,), (value,))


@dataclass(frozen=True)
class Program:
    """A program checks its types as it is made, so that a back end may rely on them."""

    procedures: Mapping[str, Iterable[Sweep]]
    noise: tuple[Field, ...] = ()
    """A site's normal numbers serve these fields in turn, by default in alphabetical order."""

    def __post_init__(self) -> None:
        whole = {name: _with_shared_values(sweeps) for name, sweeps in self.procedures.items()}
        object.__setattr__(self, "procedures", whole)
        noise = (field for _, field in sorted(self.fields.items()) if field.role == "noise")
        object.__setattr__(self, "noise", self.noise or tuple(noise))
        for name, sweeps in self.procedures.items():
            try:
                _check_procedure(list(sweeps))
            except ValueError as error:
                raise ValueError(f"{name}: {error}") from None
        for field in self._mentioned:
            if _storage(field) != _storage(self.fields[field.name]):
                raise ValueError(f"two fields of different kinds are called {field.name}")

    @property
    def sweeps(self) -> list[Sweep]:
        return [sweep for sweeps in self.procedures.values() for sweep in sweeps]

    @property
    def fingerprint(self) -> str:
        """A text that differs for programs that differ."""
        types = [(f.name, f.type, f.role) for f in self._mentioned]
        return repr((self.procedures, types, [sympy.srepr(sweep.values) for sweep in self.sweeps]))

    @cached_property
    def _mentioned(self) -> list[Field]:
        return [f for s in self.sweeps for f in (*s.targets, *sorted(s.reads, key=str))]

    @cached_property
    def fields(self) -> dict[str, Field]:
        """The fields by name. Temporary fields of one name share their memory."""
        return {field.name: field for field in self._mentioned}

    @cached_property
    def neighbour_fields(self) -> set[Field]:
        """The fields that are read at an offset."""
        return {each.args[0] for sweep in self.sweeps for each in sweep.neighbour_sums}


def _storage(field: Field) -> tuple[object, ...]:
    return field.type.shape, field.type.hermitian, field.type.unimodular, field.role


def _with_shared_values(sweeps: Iterable[Sweep]) -> list[Sweep]:
    """Store each shared value before it is read, unless it is still held from an earlier sweep."""
    result: list[Sweep] = []
    held: dict[Shared, Field] = {}

    def add(sweep: Sweep) -> None:
        read = sorted((f for f in sweep.reads if isinstance(f, Shared)), key=sympy.default_sort_key)
        places = {each: held[each] for each in read if each in held}
        for each in (missing := [each for each in read if each not in held]):
            name = each.name
            while any(place.name == name for place in places.values()):
                name += "'"
            places[each] = Field(name, each.type, "temporary")
        if missing:
            add(assign({places[each]: each.definition for each in missing}))
        held.update(places)
        result.append(sweep.xreplace(places))
        changed = {field.name for field in sweep.targets}
        for each, place in list(held.items()):
            sources = each.definition.atoms(Field)
            if any(isinstance(f, Shared) or f.name in changed for f in (place, *sources)):
                del held[each]

    for sweep in sweeps:
        add(sweep)
    return result


def _check_procedure(sweeps: list[Sweep]) -> None:
    written: set[Field] = set()
    for sweep in sweeps:
        for field in sweep.reads - written:
            if field.role == "temporary":
                raise ValueError(f"{field} is read before it has a value")
        if any(field.role == "sliced" for field in sweep.reads):
            raise ValueError("only the runtime can read the means over slices")
        if any((field.role == "sliced") != (sweep.kind == "slices") for field in sweep.targets):
            raise ValueError("the means over slices, and nothing else, need a sliced target")
        if sweep.kind == "norm" and (len(sweeps) > 1 or sweep.neighbour_sums):
            raise ValueError("a norm must be the only sweep of its procedure, and read one site")
        if sweep.kind == "mean" and not sweep.uniform:
            raise ValueError("the target of a mean must be uniform")
        if sweep.kind == "assign" and any(field.role == "uniform" for field in sweep.targets):
            for field in (*sweep.targets, *sweep.reads):
                if field.role != "uniform":
                    raise ValueError(f"a sweep that assigns a uniform field cannot use {field}")
        for target, value in zip(sweep.targets, sweep.values, strict=True):
            found, wanted = type_of(value), target.type
            if sweep.kind == "norm":
                suits = found.hermitian and wanted.hermitian and wanted.shape == "scalar"
            else:
                suits = (found.shape, found.leading) == (wanted.shape, wanted.leading)
                restored = {"unitary", "unimodular"} if sweep.restores else set()
                suits &= wanted.properties <= found.properties | restored
                suits &= found.start >= wanted.start
            if not suits:
                raise ValueError(f"{target} is a {wanted}, and cannot take a {found}")
        written.update(sweep.targets)
