"""Decide what `analysis`, `codegen` and `runtime` mean where nsptgen is installed.

Python prefers any installed module to a user's folder without an `__init__.py`. So the modules
that we install under these names, from short-names/, look for the user's first.
"""

import importlib
import runpy
import sys
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import module_from_spec
from pathlib import Path
from types import ModuleType
from typing import Any

from nsptgen._folders import SHARED, alias


def stand_in(ours: ModuleSpec, run_name: str) -> None:
    """Replace the installed module. Its `run_name` is not its name under `python -m`."""
    name, users = ours.name, _users_spec(ours)
    if users is None:
        alias(name)
    elif users.origin is None:
        sys.modules[name] = _shared_with_us(users)
    elif run_name != name and users.submodule_search_locations is None:
        runpy.run_path(users.origin, run_name=run_name)
        return
    else:
        sys.modules[name] = module_from_spec(users)
        if users.loader:
            users.loader.exec_module(sys.modules[name])
    if run_name != name:
        folders = list(sys.modules[name].__path__)
        owner = "nsptgen." * (name in SHARED and not PathFinder.find_spec("__main__", folders))
        runpy.run_module(f"{owner}{name}.__main__", run_name=run_name, alter_sys=True)


def _users_spec(ours: ModuleSpec) -> ModuleSpec | None:
    """Return what Python would have imported without any installation of nsptgen."""
    name = ours.name
    elsewhere = [
        entry
        for entry in sys.path
        if not any(_is_ours(Path(entry, file)) for file in (f"{name}.py", f"{name}/__init__.py"))
    ]
    for finder in sys.meta_path:
        spec = finder.find_spec(name, elsewhere if finder is PathFinder else None)
        if spec and not (spec.origin and _is_ours(Path(spec.origin))):
            return spec
    # The user's folder may be installed right beside our module.
    if (beside := Path(str(ours.origin)).with_suffix("")).is_dir():
        spec = ModuleSpec(name, None, is_package=True)
        spec.submodule_search_locations = [str(beside)]
        return spec
    return None


def _is_ours(path: Path) -> bool:
    """Return whether the file gives a short name to this nsptgen, or to a second one."""
    try:
        source = path.read_bytes()
    except OSError:
        return False
    return any(b"from nsptgen._%b import" % word in source for word in (b"short_names", b"folders"))


def _shared_with_us(users: ModuleSpec) -> ModuleType:
    """Return the user's folder as a package, with our names wherever it has no module.

    A folder without an `__init__.py` may hold nothing but results, and a script beside it may
    still say `from analysis import fit`.
    """
    # Python would search sys.path again, and find our module, if the list were its own.
    folders = users.submodule_search_locations = list(users.submodule_search_locations or ())
    package, name = module_from_spec(users), users.name

    def our_attribute(attribute: str) -> Any:
        own = PathFinder.find_spec(attribute, folders)
        if not (own and own.origin) and (attribute == "__all__" or not attribute.startswith("_")):
            ours = importlib.import_module(f"nsptgen.{name}")
            if attribute in ("__all__", *ours.__all__):
                return getattr(ours, attribute)
        raise AttributeError(f"module {name!r} has no attribute {attribute!r}")

    package.__getattr__ = our_attribute  # type: ignore[method-assign]
    SHARED.add(name)
    return package
