"""Derives the physics with SymPy, and turns it into cached kernels and F_k(L) modules.

Public are the command `python -m codegen` and the symbols in which actions are written.
"""

import importlib
from typing import TYPE_CHECKING, Any

from nsptgen._folders import alias

if TYPE_CHECKING:
    from nsptgen.codegen.physics.symbols import Loop, ReTr, U, Udagger, beta, phi

__all__ = ["Loop", "ReTr", "U", "Udagger", "beta", "phi"]

alias(__name__)


def __getattr__(name: str) -> Any:
    # SymPy takes longer to import than a cached kernel takes to load.
    if name in __all__:
        return getattr(importlib.import_module("nsptgen.codegen.physics.symbols"), name)
    raise AttributeError(f"module 'codegen' has no attribute {name!r}")
