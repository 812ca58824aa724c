"""Derives the physics with SymPy, and turns it into cached kernels and F_k(L) modules.

Public are the command `python -m codegen` and the symbols for an action: U, Udagger and ReTr.
"""

import importlib
from typing import TYPE_CHECKING, Any

from nsptgen._folders import alias

if TYPE_CHECKING:
    from nsptgen.codegen.physics.symbols import ReTr, U, Udagger

__all__ = ["ReTr", "U", "Udagger"]

alias(__name__)


def __getattr__(name: str) -> Any:
    # SymPy takes longer to import than a cached kernel takes to load.
    if name in __all__:
        return getattr(importlib.import_module("nsptgen.codegen.physics.symbols"), name)
    raise AttributeError(f"module 'codegen' has no attribute {name!r}")
