"""Run files: HDF5 without links, laid out as docs/file-format.md says.

A series has all of these four columns or none. In each, Ū is the lattice mean of U, and
h² = tr ŪŪ†/N. In gauge theory h is the mean of Re tr U/N, or 1 without gauge fixing. For a scalar
it is the mean of 1 - φ²/2.

    energy_average   (rows, order + 1)   the energy, averaged over the steps since the row before
    control          (rows, order + 1)   the change of h that the fresh noise makes, averaged alike
    noise_square     (rows,)             tr η² less its expected value, averaged also over sites
    magnetisation    (rows, order + 1)   h² at the measurement

`observables` and `observable_averages` are (rows, values, order + 1). `sampled_energy` is
(rows, entries, order + 1), with an entry for each name in the attribute `observables`.

Beside `field`, or `circle` and `noise`, the group `state` may hold these datasets:

    control_noise    the fresh noise, in the shape of `noise`; gauge theory has none
    last_noise       in gauge theory with lm, the noise of each step before
    field_noise      for vectors with lm, the last step's noise in the shape of `field`
    circle_noise     the same in the shape of `circle`
    sums             (2, order + 1): the sums for the next `energy_average` and `control`
    site_sums        (2, V, order): what is still to be added to `sums`, by site and from g¹ on
    sample_sums      (values + entries, order + 1): the sums for the next averages over samples
    sampled_steps    (entries,): the steps that those sums stand for
    carried          (any, 2): each recovery's relative error, and the step that forgets it

A run without `sums` goes on without the four columns. A site's noise is (2, N) for complex vectors.
The attribute `peak` of `state` is the largest recent energy of a site on the circle, and
`noise_square` is the sum for the next row. Monte Carlo has the attributes `step_size` (the tuned
step) and `kinetic` (the last kinetic energy) instead, and any others are counts for the next row.
"""

import contextlib
import dataclasses
import errno
import importlib.metadata
import json
import math
import os
import platform
import stat
import struct
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import h5py
import numpy as np
from nsptgen.codegen.checks import positive_number, require_defined, whole_number
from nsptgen.codegen.physics.integrators import INTEGRATORS
from nsptgen.codegen.physics.models import MODELS, USUAL_MODEL
from nsptgen.codegen.physics.observables import OBSERVABLES, Chosen
from nsptgen.runtime.io import files, hdf5, records
from nsptgen.runtime.io.hdf5 import dataset
from nsptgen.runtime.io.history import Measurements
from nsptgen.runtime.io.section import Section
from nsptgen.runtime.parameters import MAX_COUNT, ONLY_SERIES, Parameters

FORMAT = "nsptgen run"
FORMAT_VERSION = 5
_VERSIONS = [str(n) for n in range(1, FORMAT_VERSION + 1)]
_OPTIONAL = ("noise_eps", "model", "observables", "gauge_fixing", "action_name")
"""Earlier versions need not have these attributes."""
_HIGHEST_N_OF_VERSION_4 = 16
T = TypeVar("T")
StateWriter = Callable[[h5py.Group], None]


@cache
def _versions() -> str:
    versions = {"python": platform.python_version()}
    for name in ("nsptgen", "numpy", "sympy", "cython", "h5py"):
        try:
            versions[name] = importlib.metadata.version(name)
        except importlib.metadata.PackageNotFoundError:
            versions[name] = "not installed"
    return json.dumps(versions)


@dataclass
class Progress:
    """How far a run has come, and how far it was asked to go."""

    steps: int = 0
    start_sweeps: int = 0
    """The sweeps of the staged start, or the trajectories of the tuning. They are no steps."""
    tau: float = 0.0
    measure_every: int = 0
    """0 if the measurements did not come from `run`."""
    seconds: float = 0.0
    failure: str = ""


@dataclass(frozen=True)
class Header:
    parameters: Parameters
    progress: Progress
    versions: str = dataclasses.field(default_factory=_versions)
    """Those of the software that began the run, as JSON."""
    stream: str = ""
    """A digest of the random numbers that its NumPy drew."""

    @property
    def tau_reached(self) -> float:
        """The Langevin time so far, or the number of trajectories."""
        return self.progress.steps * self.parameters.time_step


def write(path: Path, header: Header, history: Measurements, write_state: StateWriter) -> None:
    """Replace `path` by a whole run file."""
    with files.replacing(path) as section:
        write_hdf5(section, header, history, write_state)


def write_hdf5(
    section: Section, header: Header, history: Measurements | None, write_state: StateWriter
) -> None:
    """Write the HDF5 part of a run file or, without `history`, the image in a record."""
    p = header.parameters
    # The layout of HDF5 1.10 has checksums on the file's own structure.
    with h5py.File(section, "w", libver=("v110", "v110")) as file:
        file.attrs.update(format=FORMAT, format_version=_version(p))
        file.attrs.update(versions=header.versions, last_versions=_versions(), stream=header.stream)
        file.attrs.update(p.settings | {"observables": json.dumps(dict(p.observables))})
        file.attrs.update(dataclasses.asdict(header.progress))
        # With an order, older releases know the file for one of theirs, and ask for an upgrade.
        file.attrs.update(order=p.order, action_terms=p.terms.text)
        file.attrs.update({"action_name": p.action_name} if p.action_name else {})
        if history is not None:
            file.attrs["columns"] = json.dumps(history.names)
            for name, column in ((name, history[name]) for name in history.names):
                chunks, any_length = (
                    hdf5.chunks(column.shape, column.itemsize),
                    (None, *column.shape[1:]),
                )
                file.create_dataset(
                    name, data=column, chunks=chunks, maxshape=any_length, fletcher32=True
                )
        write_state(file.create_group("state"))


def _version(p: Parameters) -> int:
    """Return the oldest version whose readers can tell all that defines this run."""
    with_arguments = any("=" in name and not text for name, text in p.observables)
    if with_arguments or p.terms.corrections or p.N > _HIGHEST_N_OF_VERSION_4:
        return 5
    is_new = p.dim > 3 or p.twists not in ((), (0,), (0, 1))
    if is_new or p.N == 1 or len(p.declaration.state[0].fields) > 1:
        return 4
    if not p.is_series:
        return 3
    plain = (p.noise_eps, p.model, p.dim, p.observables) == (0, USUAL_MODEL, 2, ())
    return 1 if plain and p.integrator in ("rk2", "euler") else 2


def record_key(attributes: Mapping[str, Any]) -> bytes:
    """Return what ties records to the HDF5 part with these attributes."""
    values = (float(attributes[name]) for name in ("seed", "replica", "steps", "seconds"))
    return struct.pack("<4d", *values)


class RunFile(h5py.File):
    """The HDF5 part of an open run file. `read_header` and `read_history` add its records."""

    descriptor: int
    records: list[records.Record]
    last_checkpoint: h5py.File
    """It holds the newest attributes and state."""


class NotARunFileError(ValueError):
    """The file is something else."""


class DamagedError(ValueError):
    """The file could be read, and its content is wrong."""


class _NotDamage(Exception):
    """Carries an error that is no sign of damage past the handler in `opened`."""


@contextlib.contextmanager
def passing_errors_on() -> Iterator[None]:
    """Errors in here leave `opened` as they are, and are not taken for damage."""
    try:
        yield
    except Exception as error:
        raise _NotDamage from error


def read(path: Path, reader: Callable[[RunFile], T]) -> T:
    """Return what `reader` makes of the open file, and start again if the file goes stale."""

    def once() -> T:
        with _opened_once(path) as file:
            return reader(file)

    return files.retried(once)


@contextlib.contextmanager
def opened(path: Path) -> Iterator[RunFile]:
    """Open a run file. Unlike `read`, this can repeat only the opening.

    A fault of the content becomes a ValueError, and one of the file system an OSError.
    """
    with contextlib.ExitStack() as stack:
        yield files.retried(lambda: stack.enter_context(_opened_once(path)))


@contextlib.contextmanager
def _opened_once(path: Path) -> Iterator[RunFile]:
    superblock = hdf5.Superblock()
    try:
        with contextlib.ExitStack() as stack:
            descriptor = stack.enter_context(files.descriptor_of(path, os.O_RDONLY))
            status = os.fstat(descriptor)
            if stat.S_ISDIR(status.st_mode):
                raise IsADirectoryError(errno.EISDIR, os.strerror(errno.EISDIR))
            if (found := hdf5.read_superblock(descriptor, status.st_size)) is None:
                raise NotARunFileError(
                    f"{path} is not a run file: it is not HDF5, or has lost its first bytes"
                )
            superblock = found
            section = stack.enter_context(hdf5.CheckedSection(descriptor, 0, status.st_size))
            file = stack.enter_context(RunFile(section, "r"))
            _check_format(path, file)
            file.descriptor, file.records, file.last_checkpoint = descriptor, [], file
            if 0 < superblock.end < status.st_size:
                file.records = records.find(descriptor, superblock.end, record_key(file.attrs))
            if file.records:
                image = stack.enter_context(file.records[-1].image(descriptor))
                file.last_checkpoint = stack.enter_context(h5py.File(image, "r"))
            try:
                yield file
            finally:
                del file.last_checkpoint
    except _NotDamage as carrier:
        raise carrier.__cause__ or carrier from None
    except NotARunFileError:
        raise
    except (OSError, LookupError, RuntimeError, TypeError, ValueError, OverflowError) as error:
        if isinstance(error, OSError) and error.errno:
            raise OSError(error.errno, os.strerror(error.errno), str(path)) from error
        if superblock.open_for_writing:
            raise OSError(
                f"{path} cannot be read now: a program has it open for writing, "
                f"or ended without closing it ({error})"
            ) from error
        raise DamagedError(f"{path} is damaged: {str(error)[:300]}") from error


def _check_format(path: Path, file: h5py.File) -> None:
    named = all(name in file.attrs for name in ("format_version", "N", "order"))
    if not named or str(file.attrs.get("format", FORMAT)) != FORMAT:
        raise NotARunFileError(f"{path} is an HDF5 file, but not a run file of nsptgen")
    if (version := str(hdf5.attribute(file, "format_version"))) not in _VERSIONS:
        raise _NotDamage from ValueError(
            f"{path} has format version {version[:20]}, and this nsptgen reads up to "
            f"{FORMAT_VERSION}: upgrade nsptgen"
        )
    integrator = None if is_monte_carlo(file) else hdf5.attribute(file, "integrator")
    model = hdf5.attribute(file, "model") if "model" in file.attrs else USUAL_MODEL
    asked = _observables(hdf5.attribute(file, "observables")) if "observables" in file.attrs else ()
    with passing_errors_on():
        require_defined("integrator", integrator, INTEGRATORS, path)
        require_defined("model", model, MODELS, path)
        for name, text in asked:
            if not text:
                require_defined("observable", name.partition("=")[0], OBSERVABLES, path)


def is_monte_carlo(file: h5py.File) -> bool:
    return "beta" in file.attrs and str(file.attrs["format_version"]) in _VERSIONS[2:]


def _observables(stored: str) -> Chosen:
    found = json.loads(stored)
    if not (isinstance(found, dict) and all(isinstance(text, str) for text in found.values())):
        raise ValueError("the attribute observables does not give texts by name")
    return tuple(found.items())


def is_run_file(path: Path) -> bool:
    """Return whether nsptgen wrote this as a run file, be it damaged or of a newer version."""
    try:
        return read(path, lambda file: True)
    except NotARunFileError:
        return False
    except DamagedError:
        # The value of the attribute `format` is among the first things that were written.
        with path.open("rb") as file:
            return FORMAT.encode() in file.read(8192)
    except ValueError:
        return True


def require_replaceable(path: Path) -> None:
    """Refuse to overwrite anything but a run file."""
    if files.has_content(path) and not is_run_file(path):
        raise FileExistsError(
            f"{path} exists and is not a run file of nsptgen, so it is never overwritten: "
            "choose another name"
        )


def read_header(file: RunFile) -> Header:
    """Return the parameters and the progress at the last checkpoint."""
    last = file.last_checkpoint

    def attributes(kind: type, left_out: tuple[str, ...] = ()) -> dict[str, Any]:
        values = {}
        for field in dataclasses.fields(kind):
            if field.name in left_out or (field.name in _OPTIONAL and field.name not in last.attrs):
                continue
            values[field.name] = value = hdf5.attribute(last, field.name)
            if field.type is str and not isinstance(value, str):
                raise ValueError(f"the attribute {field.name} is not a text")
        return values

    given = attributes(Parameters, ("dim", *(ONLY_SERIES if is_monte_carlo(file) else ["beta"])))
    given["observables"] = _observables(given.get("observables", "{}"))
    p, progress = Parameters.stored(**given), Progress(**attributes(Progress))
    for name in ("steps", "start_sweeps", "measure_every"):
        whole_number(name, getattr(progress, name), 0, MAX_COUNT)
    positive_number("seconds", progress.seconds, or_zero=True)
    if positive_number("tau", progress.tau, or_zero=True) / p.time_step >= MAX_COUNT:
        raise ValueError(f"tau = {progress.tau:g} is more steps than a run can have")
    if p.engine == "contour" and not (p.radius and p.points > p.order and p.points % 16 == 0):
        raise ValueError(f"radius {p.radius:g} and {p.points} points are no circle for this run")
    software = (
        str(hdf5.attribute(last, x)) if x in last.attrs else "" for x in ("versions", "stream")
    )
    return Header(p, progress, *software)


def read_history(file: RunFile) -> Measurements:
    """Return all measurements up to the last checkpoint."""
    declared = read_header(file).parameters.declaration.measurements
    names = ["step", *(each.column for each in declared if not each.optional)]
    if "columns" in file.attrs:
        names = json.loads(hdf5.attribute(file, "columns"))
    needed = {x.column: x.shape for x in declared if x.column in names or not x.optional}
    first = len(dataset(file, "step"))
    for name, row in ({"step": ()} | needed).items():
        dataset(file, name, (first, *row))
    stored = {name: dataset(file, name) for name in dict.fromkeys([*names, "step", *needed])}
    row_bytes = sum(math.prod(c.shape[1:]) * c.dtype.itemsize for c in stored.values())
    if any(len(column) != first for column in stored.values()):
        raise ValueError("its columns differ in length")
    if any(record.rows * row_bytes != record.rows_bytes for record in file.records):
        raise ValueError("a checkpoint holds other columns than the file")
    hdf5.check_size(file, "the history", first * row_bytes)
    total, columns = first + sum(record.rows for record in file.records), {}
    for name, column in stored.items():
        columns[name] = np.empty((total, *column.shape[1:]), column.dtype)
        if first:
            column.read_direct(columns[name][:first])
    for record in file.records:
        data, offset = record.read_rows(file.descriptor), 0
        for column in columns.values():
            rows = column[first : first + record.rows]
            rows[...] = np.frombuffer(data, rows.dtype, rows.size, offset).reshape(rows.shape)
            offset += rows.nbytes
        first += record.rows
    types = {"step": np.int64} | dict.fromkeys(needed, np.float64)
    return Measurements({name: np.asarray(c, types.get(name)) for name, c in columns.items()})


def read_run(path: Path) -> tuple[Header, Measurements]:
    """Return the header and the measurements of a run file, from one and the same checkpoint."""
    return read(path, lambda file: (read_header(file), read_history(file)))


def checked_state(file: RunFile, p: Parameters) -> h5py.Group:
    """Return the state at the last checkpoint. It is checked before a lattice is made for it."""
    state = hdf5.member(file.last_checkpoint, "state", h5py.Group)
    for name in state:
        if isinstance(hdf5.member(state, name, h5py.HLObject), h5py.Dataset):
            dataset(state, name)
    if "field" in state or p.engine != "contour":
        dataset(state, "field", (*[p.order + 1] * p.is_series, *p.L, *p.site_shape))
    else:
        dataset(state, "circle", (*p.L, *p.declaration.state[0].circle_shape(p.points)))
    return state
