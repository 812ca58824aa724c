"""F_k(L) as a generated Python module. It needs no compiler."""

import math
from pathlib import Path
from types import ModuleType
from typing import Any

from nsptgen.codegen.build import cache
from nsptgen.codegen.spec import MAX_ORDER, whole_number

_FILE = "finite_volume.py"


def module_path(highest: int) -> Path:
    """The module with F_1..F_highest, from the cache or newly derived."""
    whole_number("the highest n of E_n", highest, 1, MAX_ORDER // 2)

    def build(folder: Path) -> dict[str, Any]:
        from nsptgen.codegen.build.render import render
        from nsptgen.codegen.physics.running import running_powers

        terms = [
            (n, k, *exponents, int(count) / math.factorial(sum(exponents)))
            for (n, k), polynomial in running_powers(highest).items()
            for exponents, count in polynomial.items()
        ]
        source = render(f"{_FILE}.j2", highest=highest, terms=terms)
        (folder / _FILE).write_text(source, encoding="utf-8")
        return {}

    return cache.entry(f"volume-n{highest}-{cache.generator_digest()}", build)[0] / _FILE


def load(highest: int) -> ModuleType:
    return cache.import_file(module_path(highest))
