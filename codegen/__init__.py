"""Derives the physics with SymPy, and turns it into cached kernels and F_k(L) modules.

Public are the command `python -m codegen` and the symbols for an action: U, Udagger and ReTr.
"""

import importlib
from typing import Any

__all__ = ["ReTr", "U", "Udagger"]


def __getattr__(name: str) -> Any:
    # SymPy takes longer to import than a cached kernel takes to load.
    if name in __all__:
        return getattr(importlib.import_module("codegen.fields"), name)
    raise AttributeError(f"module 'codegen' has no attribute {name!r}")
