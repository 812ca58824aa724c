"""F_k(L) as a generated Python module. It needs no compiler."""

import math
from pathlib import Path
from types import ModuleType
from typing import Any

from nsptgen.codegen.build import cache
from nsptgen.codegen.checks import whole_number
from nsptgen.codegen.spec import MAX_ORDER

_FILE = "finite_volume.py"


def module_path(highest: int) -> Path:
    """Return the path of the module with F_1..F_highest, from the cache or newly derived."""
    whole_number("the highest n of E_n", highest, 1, MAX_ORDER // 2)

    def build(folder: Path) -> dict[str, Any]:
        from nsptgen.codegen.build.render import render

        source = render(f"{_FILE}.j2", highest=highest, **_derive(highest))
        (folder / _FILE).write_text(source, encoding="utf-8")
        return {}

    key = cache.generator_digest(finite_volume=True)
    return cache.entry(f"volume-n{highest}-{key}", build)[0] / _FILE


def load(highest: int) -> ModuleType:
    """Import the generated module. Once it is cached, SymPy is not needed."""
    return cache.import_file(module_path(highest))


def _derive(highest: int) -> dict[str, Any]:
    """Return the tables and expressions that the template prints."""
    import sympy
    from nsptgen.codegen.physics import running

    j, power, end = sympy.symbols("j power end")
    k, i = sympy.symbols("k i")
    kummer = sympy.Function("hyp1f1")
    return {
        "terms": [
            (n, k, *exponents, int(count) / math.factorial(sum(exponents)))
            for (n, k), polynomial in running.running_powers(highest).items()
            for exponents, count in polynomial.items()
        ],
        "flow": running.flow_term(k, i),
        "extra_logarithms": running.extra_logarithms(),
        "products": running.prefactor_terms(highest),
        "rg_terms": running.rg_terms(highest),
        "whole_moment": running.log_moment(j, power, sympy.oo),
        "moment": running.log_moment(j, power, end).replace(
            sympy.hyper, lambda upper, lower, z: kummer(*upper, *lower, z)
        ),
    }
