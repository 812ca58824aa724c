"""Numerical stochastic perturbation theory from generated kernels.

All that is public can be imported from here. `Simulation` runs one lattice, `load` averages
simulations and files, and `fit` extrapolates to zero step size and infinite volume.

Examples
--------
>>> import nsptgen
>>> sims = [nsptgen.Simulation(2, 6, L, eps) for L in (4, 6, 8) for eps in (0.02, 0.03)]
>>> for sim in sims:
...     sim.run(tau=400)
>>> (fit,) = nsptgen.fit(nsptgen.load(sims), nsptgen.FitOptions(exact=False))
>>> fit.coefficients[-1]
Coefficient(n=3, value=0.0001..., error=..., ...)
"""

import importlib
import sys
from typing import TYPE_CHECKING, Any

import nsptgen._folders as _folders

sys.meta_path.insert(0, _folders.Finder())

if TYPE_CHECKING:
    from nsptgen.analysis import *  # noqa: F403
    from nsptgen.cli import main as main
    from nsptgen.codegen import *  # noqa: F403
    from nsptgen.runtime import *  # noqa: F403

    __version__: str
else:

    def __getattr__(name: str) -> Any:
        # A folder is imported on first use: a command that needs one does not wait for the others.
        if name in _folders.FOLDERS:
            return importlib.import_module(f"nsptgen.{name}")
        if name == "__version__":
            return importlib.import_module("importlib.metadata").version("nsptgen")
        if name == "main":
            return importlib.import_module("nsptgen.cli").main
        folders = map(__getattr__, _folders.FOLDERS)
        if name == "__all__":
            return sorted(public for folder in folders for public in folder.__all__)
        # `from nsptgen import cli` asks here first, and must not load every folder.
        for folder in () if name.startswith("_") or name in ("cli", "demo") else folders:
            if name in folder.__all__:
                return getattr(folder, name)
        raise AttributeError(f"module 'nsptgen' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __getattr__("__all__")
