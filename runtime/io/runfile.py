"""Run files: HDF5, laid out as docs/file-format.md says."""

import contextlib
import dataclasses
import importlib.metadata
import json
import platform
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from nsptgen.codegen.physics.action import from_text
from nsptgen.runtime.io import files
from nsptgen.runtime.io.history import COLUMNS, Measurements
from nsptgen.runtime.parameters import Parameters
from numpy.typing import NDArray

FORMAT = "nsptgen run"
FORMAT_VERSION = 1


@dataclass
class Progress:
    """How far a run has come, and how far it was asked to go."""

    steps: int = 0
    start_sweeps: int = 0
    """Of the staged start. They do not count as steps."""
    tau: float = 0.0
    measure_every: int = 0
    """0 if the measurements did not come from `run`."""
    seconds: float = 0.0
    failure: str = ""


@dataclass(frozen=True)
class Header:
    parameters: Parameters
    progress: Progress


def write(
    path: Path, header: Header, history: Measurements, write_state: Callable[[h5py.Group], None]
) -> None:
    # The layout of HDF5 1.10 has checksums on the file's own structure.
    with files.replacing(path) as raw, h5py.File(raw, "w", libver=("v110", "v110")) as file:
        file.attrs.update(format=FORMAT, format_version=FORMAT_VERSION, versions=_versions())
        file.attrs.update(dataclasses.asdict(header.parameters))
        file.attrs.update(dataclasses.asdict(header.progress))
        file.attrs["action_terms"] = from_text(header.parameters.action).text
        for name in ("step", *COLUMNS):
            column = history[name]
            row, rows = column.shape[1:], int(np.clip(len(column), 1, 1024))
            file.create_dataset(
                name, data=column, chunks=(rows, *row), maxshape=(None, *row), fletcher32=True
            )
        write_state(file.create_group("state"))


class _NotDamage(Exception):
    """Carries an error that is no sign of damage past the handler in `opened`."""


@contextlib.contextmanager
def passing_errors_on() -> Iterator[None]:
    """Errors in here leave `opened` as they are."""
    try:
        yield
    except (OSError, ValueError) as error:
        raise _NotDamage from error


@contextlib.contextmanager
def opened(path: Path) -> Iterator[h5py.File]:
    """An open run file. Whatever goes wrong while it is read becomes one plain error."""
    with path.open("rb"):  # The system names a missing or forbidden file better than HDF5 does.
        pass
    if not h5py.is_hdf5(path):
        raise ValueError(f"{path} is not a run file: it is not HDF5, or its start is damaged")
    try:
        with h5py.File(path, "r", locking=False) as file:
            named = {"format_version", "N", "order"} <= set(file.attrs)
            ours = named and str(file.attrs.get("format", FORMAT)) == FORMAT
            version = str(file.attrs.get("format_version"))
            with passing_errors_on():
                if not ours:
                    raise ValueError(f"{path} is an HDF5 file, but not a run file of nsptgen")
                if version != str(FORMAT_VERSION):
                    raise ValueError(
                        f"{path} has format version {version}, and this nsptgen reads version "
                        f"{FORMAT_VERSION}: upgrade nsptgen"
                    )
            yield file
    except _NotDamage as carrier:
        raise carrier.__cause__ or carrier from None
    except (OSError, KeyError, RuntimeError, TypeError, ValueError) as error:
        raise ValueError(f"{path} is damaged: {error}") from error


def read_header(file: h5py.File) -> Header:
    def attributes(kind: type) -> dict[str, Any]:
        return {f.name: np.asarray(file.attrs[f.name]).tolist() for f in dataclasses.fields(kind)}

    return Header(Parameters.stored(**attributes(Parameters)), Progress(**attributes(Progress)))


def read_history(file: h5py.File) -> Measurements:
    step = np.asarray(file["step"], np.int64)
    shape = (len(step), int(file.attrs["order"]) + 1)
    series = {name: np.asarray(dataset(file, name, shape), np.float64) for name in COLUMNS}
    return Measurements({"step": step, **series})


def dataset(group: h5py.Group, name: str, shape: tuple[int, ...]) -> h5py.Dataset:
    if group[name].shape != shape:
        raise ValueError(f"{name} has the shape {group[name].shape} instead of {shape}")
    return group[name]


def write_slices(
    group: h5py.Group, name: str, count: int, take: Callable[[int], NDArray[Any]]
) -> None:
    """Store a large array one slice at a time, so that it is never copied whole."""
    for index in range(count):
        values = take(index)
        if index == 0:
            shape, chunks = (count, *values.shape), (1, min(len(values), 16), *values.shape[1:])
            stored = group.create_dataset(name, shape, values.dtype, chunks=chunks, fletcher32=True)
        stored[index] = values


@cache
def _versions() -> str:
    versions = {"python": platform.python_version()}
    for name in ("nsptgen", "numpy", "sympy", "cython", "h5py"):
        try:
            versions[name] = importlib.metadata.version(name)
        except importlib.metadata.PackageNotFoundError:
            versions[name] = "not installed"
    return json.dumps(versions)
