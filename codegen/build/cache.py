"""The cache of generated code: one folder for each entry, published whole by one rename."""

import contextlib
import hashlib
import importlib.metadata
import importlib.util
import json
import os
import shutil
import time
import uuid
from collections.abc import Callable
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

import platformdirs

from nsptgen._folders import INSTALLED, ROOT

TEMPLATES = ROOT / "templates"

_COMMAND_LINE = ("__main__.py", "cli.py", "console.py", "show.py")
"""These files shape no generated code, and neither does the report's template."""
_FINITE_VOLUME = ("finite_volume.py", "running.py", "finite_volume.py.j2")
"""These shape the F_k(L), and no kernel."""
_MANIFEST = "manifest.json"
_ABANDONED_SECONDS = 3600
"""A build takes under a minute, so a private folder this old was left by a killed one."""


def cache_folder() -> Path:
    if chosen := os.environ.get("NSPTGEN_CACHE"):
        return Path(chosen).expanduser().absolute()
    checkout = ROOT / "generated"
    if not INSTALLED and os.access(checkout, os.W_OK):
        return checkout
    return platformdirs.user_cache_path("nsptgen")


def digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


@cache
def generator_digest(finite_volume: bool = False) -> str:
    """Changes whenever the generator, a template or a library that writes code does."""
    found = (*sorted((ROOT / "codegen").rglob("*.py")), *sorted(TEMPLATES.rglob("*.py*.j2")))
    left_out = _COMMAND_LINE if finite_volume else _COMMAND_LINE + _FINITE_VOLUME
    sources = [path for path in found if path.name not in left_out]
    versions = [importlib.metadata.version(name) for name in ("sympy", "jinja2", "cython")]
    return digest([(path.name, path.read_bytes()) for path in sources], versions)


def read_entry(folder: Path) -> dict[str, Any] | None:
    """Return the facts stored with an entry, or None if it is missing or damaged."""
    try:
        manifest = json.loads((folder / _MANIFEST).read_text())
        whole = all(_checksum(folder / name) == sha for name, sha in manifest["files"].items())
        return manifest["facts"] if whole else None
    except (OSError, ValueError, KeyError, TypeError):
        return None


def entry(name: str, build: Callable[[Path], dict[str, Any]]) -> tuple[Path, dict[str, Any]]:
    """Return an entry's folder and facts. If it is missing, `build` fills it and gives them."""
    folder = cache_folder() / name
    if (facts := read_entry(folder)) is not None:
        return folder, facts
    private = _private_name(folder)
    try:
        private.mkdir(parents=True)
    except OSError as error:
        raise OSError(
            f"cannot write to the cache {folder.parent} ({error.strerror}): "
            "set NSPTGEN_CACHE to a writable folder"
        ) from error
    try:
        _remove_abandoned(folder.parent)
        facts = build(private)
        files = {path.name: _checksum(path) for path in private.iterdir() if path.is_file()}
        (private / _MANIFEST).write_text(json.dumps({"facts": facts, "files": files}))
        return folder, _publish(private, folder)
    finally:
        shutil.rmtree(private, ignore_errors=True)


@cache
def import_file(path: Path) -> ModuleType:
    """Import a generated module without entering it in sys.modules under a common name."""
    spec = importlib.util.spec_from_file_location(f"nsptgen_{digest(path)}.{path.stem}", path)
    assert spec is not None and spec.loader is not None
    try:
        module = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)
    except ImportError as error:
        raise OSError(f"cannot load the generated {path.name}: {error}") from error
    return module


def _publish(private: Path, folder: Path) -> dict[str, Any]:
    """The first build to finish wins, and nobody waits for a lock."""
    for _ in range(5):
        with contextlib.suppress(OSError):
            private.rename(folder)
        if (facts := read_entry(folder)) is not None:
            return facts
        damaged = _private_name(folder)
        with contextlib.suppress(OSError):
            folder.rename(damaged)
        shutil.rmtree(damaged, ignore_errors=True)
    raise OSError(f"cannot replace the damaged cache entry {folder}: delete it")


def _private_name(folder: Path) -> Path:
    return folder.with_name(f".build-{uuid.uuid4().hex}")


def _remove_abandoned(root: Path) -> None:
    for folder in root.glob(".build-*"):
        with contextlib.suppress(OSError):
            if time.time() - folder.stat().st_mtime > _ABANDONED_SECONDS:
                shutil.rmtree(folder)


def _checksum(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()
