"""Rewrite a program so that it gives the same values for less work, on any back end."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import sympy
from nsptgen.codegen.program.operations import (
    Dagger,
    Field,
    HermitianPart,
    Neighbours,
    Offset,
    Trace,
    Traceless,
    adjoint,
    g,
    split,
    type_of,
)
from nsptgen.codegen.program.sweeps import Program, Sweep, assign

Rule = Callable[[sympy.Expr], sympy.Expr]


def optimised(program: Program) -> Program:
    """Return the program after every pass. A back end takes no other."""
    procedures = {}
    for name, sweeps in program.procedures.items():
        for rule in (merge_linear_operations, collect_products, gather_neighbours):
            sweeps = [_rewritten(sweep, rule) for sweep in sweeps]
        procedures[name] = avoid_overwriting(store_before_means(sweeps))
    return Program(procedures, program.noise)


def merge_linear_operations(total: sympy.Expr) -> sympy.Expr:
    """a f(X) + b f(Y) → f(aX + bY), so that a sum takes one trace or one projection."""
    groups, rest = defaultdict(list), []
    for term in sympy.Add.make_args(total):
        coefficient, factors = split(term)
        operation = type(factors[0]) if len(factors) == 1 else None
        real = type_of(coefficient).hermitian
        if operation in (Trace, Traceless) or (operation is HermitianPart and real):
            groups[operation, type_of(factors[0]).shape].append((coefficient, factors[0]))
        else:
            rest.append(term)
    for (operation, _), terms in groups.items():
        inside = sympy.Add(*(coefficient * factor.args[0] for coefficient, factor in terms))
        merged = operation(merge_linear_operations(inside)) if terms[1:] else sympy.Mul(*terms[0])
        rest.append(merged)
    return sympy.Add(*rest)


def collect_products(total: sympy.Expr) -> sympy.Expr:
    """AB + AC → A(B + C), so that sums come before products (Horner's rule)."""
    tails, rest = defaultdict(list), []
    for term in sympy.Add.make_args(total):
        coefficient, factors = split(term)
        if len(factors) < 2:
            rest.append(term)
        else:
            tails[factors[0]].append((coefficient, sympy.Mul(*factors[1:])))
    for head, terms in tails.items():
        # Equal sums must come out alike, so that a sweep computes them once.
        common = min(terms, key=lambda x: (sympy.degree(x[0], g), sympy.default_sort_key(x[1])))[0]
        tail = sympy.Add(*(coefficient / common * product for coefficient, product in terms))
        if all(_by_power(coefficient / common) for coefficient, _ in terms):
            rest.append(common * head * collect_products(tail))
        else:
            rest.append(head * collect_products(sympy.Add(*(c * product for c, product in terms))))
    return sympy.Add(*rest)


def gather_neighbours(total: sympy.Expr) -> sympy.Expr:
    """Make one neighbour sum, for each power of g, of the terms that read a field at an offset."""
    stencils: dict[tuple[Field, bool, int], dict[Offset, sympy.Expr]] = defaultdict(dict)
    rest = []
    for term in sympy.Add.make_args(total):
        weight, factors = split(term)
        daggered = len(factors) == 1 and isinstance(factors[0], Dagger)
        read = factors[0].args[0] if daggered else sympy.Mul(*factors)
        numbers = _by_power(weight) if isinstance(read, Neighbours) else {}
        if numbers and all(number.is_real for number in numbers.values()):
            for power, number in numbers.items():
                stencil = stencils[read.args[0], daggered, power]
                for offset, inner in read.stencil.items():
                    stencil[offset] = stencil.get(offset, 0) + number * inner
        else:
            rest.append(term)
    for (field, daggered, power), stencil in stencils.items():
        gathered = Neighbours.of(field, stencil)
        rest.append(g**power * (adjoint(gathered) if daggered else gathered))
    return sympy.Add(*rest)


def _by_power(coefficient: sympy.Expr) -> dict[int, sympy.Expr]:
    """Return the number beside each power of g, or nothing unless this is a polynomial in g."""
    if coefficient.is_number:
        return {0: coefficient}
    if coefficient.free_symbols != {g} or not coefficient.is_polynomial(g):
        return {}
    return {power: number for (power,), number in sympy.Poly(coefficient, g).terms()}


def store_before_means(sweeps: Iterable[Sweep]) -> Iterator[Sweep]:
    """A back end forms each term of a mean twice, so it takes a function of one field only."""
    for sweep in sweeps:
        (target, *_), (value, *_) = sweep.targets, sweep.values
        ready = [field.role for field in sweep.reads] in (["kept"], ["temporary"])
        if sweep.kind in ("mean", "slices") and (sweep.neighbour_sums or not ready):
            terms = Field(f"{target}(x)", target.type, "temporary")
            yield assign({terms: value})
            sweep = replace(sweep, values=(terms,))
        yield sweep


def avoid_overwriting(sweeps: Iterable[Sweep]) -> list[Sweep]:
    """Give a copy to each sweep that changes a field whose neighbours it reads.

    The sweep before makes a copy to read from, if it can. Otherwise the sweep writes to a copy.
    """
    result: list[Sweep] = []
    for sweep in sweeps:
        read = {each.args[0] for each in sweep.neighbour_sums}
        changed = [field for field in sweep.targets if field in read]
        before = result[-1] if result and not result[-1].uniform else None
        if changed and before and set(changed).isdisjoint(before.targets):
            old = {f: Field(f"old {f}", f.type, "temporary") for f in changed}
            result[-1] = before.also({copy: f for f, copy in old.items()})
            result.append(
                sweep.xreplace({each: each.xreplace(old) for each in sweep.neighbour_sums})
            )
        else:
            copies = {f: Field(f"new {f}", f.type, "temporary") for f in changed}
            result.append(replace(sweep, targets=tuple(copies.get(f, f) for f in sweep.targets)))
            result += [assign(copies)] if copies else []
    return result


def _rewritten(sweep: Sweep, rule: Rule) -> Sweep:
    """Apply the rule to every sum, from the innermost outwards."""

    def rewrite(value: sympy.Expr) -> sympy.Expr:
        if value.is_commutative or not value.args or isinstance(value, Neighbours):
            return value
        value = value.func(*map(rewrite, value.args))
        return rule(value) if value.is_Add else value

    return replace(sweep, values=tuple(map(rewrite, sweep.values)))
