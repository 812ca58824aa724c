"""A program as text that can be checked against a paper."""

from typing import Any

import sympy
from nsptgen.codegen.program.declaration import AXES
from nsptgen.codegen.program.halos import exchanges
from nsptgen.codegen.program.operations import Named, Neighbours, Offset, eps, type_of
from nsptgen.codegen.program.sweeps import Program, Sweep
from sympy.printing.str import StrPrinter

_NOTATION = {
    "Herm[": "Herm[X] = (X + X†)/2",
    "traceless[": "traceless[X] = X - tr[X]/N",
    "⟨": "⟨a, b⟩ = a†b, and e = (1, 0, …, 0)",
}


class Printer(StrPrinter):
    """Neighbour sums get short names, and `sums` says what they stand for."""

    def __init__(self) -> None:
        super().__init__()
        self.sums: dict[str, str] = {}
        self._named: dict[str, str] = {}

    def text(self, value: sympy.Expr) -> str:
        plain = self.doprint(value.xreplace({eps: sympy.Symbol("ε", positive=True)}))
        return plain.replace("**", "^").replace("*", " ")

    def _print(self, value: Any, **options: Any) -> str:
        forms = {
            "ImaginaryUnit": "i",
            "UnitVector": "e",
            "Dagger": "{}†",
            "Traceless": "traceless[{}]",
            "Trace": "tr[{}]",
            "Dot": "⟨{}, {}⟩",
            "Outer": "({0}) ({0})†",
            "ExpI": "exp(i [{}])",
            "Analytic": "[{1} at x = {0}]",
            "Reciprocal": "1/({})",
            "ArgDet": "arg(det {})",
            "Arg": "arg({})",
            "Entry": "{}[{}]",
            "Turned": "{1} [{0}] ({1})†",
        }
        if (name := type(value).__name__) == "HermitianPart":
            forms[name] = "Herm[{}]" if type_of(value).shape == "matrix" else "Re[{}]"
        if name in forms:
            return forms[name].format(*map(self._print, value.args))
        if isinstance(value, sympy.Pow) and value.exp == sympy.S.Half and value.base.is_Atom:
            return f"√{value.base}"
        if isinstance(value, Named):
            self._named.setdefault(str(value.args[1]), self.text(value.args[0]))
            return str(value.args[1])
        if isinstance(value, Neighbours):
            return self._neighbours(value)
        return super()._print(value, **options)

    def _neighbours(self, value: Neighbours) -> str:
        def total(name: str) -> str:
            terms = (
                f"{'' if weight == 1 else f'{weight} '}{name}({site(offset)})"
                for offset, weight in value.stencil.items()
            )
            return " + ".join(terms).replace("+ -", "- ")

        if list(value.stencil.values()) == [1]:
            return total(value.args[0].name)
        name = self.sums.setdefault(total("X"), f"Σ{len(self.sums) + 1}")
        return f"{name}[{value.args[0]}]"

    def lines(self, sweep: Sweep) -> list[str]:
        forms = {"assign": "{}", "mean": "mean of {}", "slices": "mean of {} over each slice"}
        form = forms.get(sweep.kind, "|{}|² of each order")
        pairs = zip(sweep.targets, sweep.values, strict=True)
        self._named = {}
        lines = [f"{target} ← {form.format(self.text(value))}" for target, value in pairs]
        return lines + [f"with {name} = {text}" for name, text in self._named.items()]


def site(offset: Offset) -> str:
    """x+t-2s"""
    hops = (
        f"{'-' if n < 0 else '+'}{'' if abs(n) == 1 else abs(n)}{axis}"
        for n, axis in zip(offset, AXES, strict=False)
        if n
    )
    return f"x{''.join(hops)}"


def listing(program: Program, notes: dict[Sweep, str] | None = None) -> str:
    """List the fields, each procedure's numbered sweeps with their notes, and the short names."""
    printer, width = Printer(), max(map(len, program.fields))
    lines = ["fields"]
    lines += [f"  {name:{width}}  {f.type}; {f.role}" for name, f in program.fields.items()]
    for name, sweeps in program.procedures.items():
        lines.append(name)
        for number, (sweep, halo) in enumerate(
            zip(sweeps, exchanges(sweeps), strict=True), start=1
        ):
            lines += [f"  processes exchange the halo of {', '.join(halo)}"] if halo else []
            first, *others = printer.lines(sweep)
            others += [notes[sweep]] if notes and sweep in notes else []
            lines += [f"  {number}. {first}", *(f"     {line}" for line in others)]
    used = "".join(lines)
    lines += ["where", *(f"  {meaning}" for mark, meaning in _NOTATION.items() if mark in used)]
    lines += [f"  {name}[X] = {terms}" for terms, name in printer.sums.items()]
    return "\n".join(lines)
