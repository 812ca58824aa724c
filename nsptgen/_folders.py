"""Import the folders `codegen`, `runtime` and `analysis` under two names each.

Their real names start with `nsptgen.`, so that no file of a user can hide them. A wheel installs
them inside this package, and in a checkout they lie beside it. The short names are aliases.
"""

import importlib
import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from types import ModuleType

FOLDERS = ("codegen", "runtime", "analysis")
_PACKAGE = Path(__file__).resolve().parent
INSTALLED = (_PACKAGE / "codegen").is_dir()
ROOT = _PACKAGE if INSTALLED else _PACKAGE.parent
"""Holds the three folders and `templates`."""
SHARED: set[str] = set()
"""The short names that stand for a user's folder too: see _short_names.py."""


def alias(name: str) -> None:
    """If a module is being imported under its short name, give the real one in its place."""
    if not name.startswith("nsptgen."):
        sys.modules[name] = importlib.import_module(f"nsptgen.{name}")


class Finder:
    """An import hook for `nsptgen.runtime` and the like, and for aliases such as `runtime.cli`."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        top, _, rest = name.partition(".")
        if top == "nsptgen" and rest in FOLDERS:
            return PathFinder.find_spec(name, [str(ROOT)])
        parent, _, last = name.rpartition(".")
        if parent in SHARED:
            if PathFinder.find_spec(last, path):
                return None
            ours, path = True, [str(ROOT / parent)]
        else:
            ours = getattr(sys.modules.get(parent), "__name__", "") == f"nsptgen.{parent}"
        # `python -m runtime` needs the file's own code, not an alias.
        if ours and rest != "__main__" and PathFinder.find_spec(last, path):
            return ModuleSpec(name, self)  # type: ignore[arg-type]
        return None

    def create_module(self, spec: ModuleSpec) -> None:
        """Python makes an empty module, which `exec_module` replaces."""

    def exec_module(self, module: ModuleType) -> None:
        alias(module.__name__)
