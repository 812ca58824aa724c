"""Write means or histories for other programs."""

import gzip
from pathlib import Path

from nsptgen.analysis.io import reduced, table_file
from nsptgen.analysis.io.inputs import Inputs
from nsptgen.analysis.io.repeats import independent
from nsptgen.runtime.io import files

FORMATS = ("reduced", "csv", "pyerrors")
_ORIGINALS = (".h5", ".dat", ".toml", ".py")


def check_target(path: Path, inputs: Inputs) -> None:
    """Derived files are written anew each time, but never over what they are derived from."""
    if path.exists() and (any(map(path.samefile, inputs.files)) or path.suffix in _ORIGINALS):
        raise FileExistsError(f"{path} holds data and would be overwritten: choose another --out")


def write(path: Path, content: str | bytes) -> None:
    with files.locked(path), files.replacing(path) as file:
        file.write(content.encode() if isinstance(content, str) else content)


def export(inputs: Inputs, form: str, path: Path) -> None:
    check_target(path, inputs)
    if form == "pyerrors":
        text = _pyerrors(inputs).encode()
        write(path, text if path.suffix == ".json" else gzip.compress(text))
    else:
        write(path, (reduced if form == "reduced" else table_file).dumps(inputs.means()))


def _pyerrors(inputs: Inputs) -> str:
    """For each ensemble a list of observables E_1, E_2, …, with its runs as replicas."""
    try:
        import pyerrors
    except ImportError:
        raise OSError("this format needs the pyerrors package: pip install pyerrors") from None
    ensembles: list[list[pyerrors.Obs]] = []
    for group in inputs.histories():
        # pyerrors takes no history with fewer than five measurements.
        if not (used := [h.measured for h in independent(group) if len(h.measured.step) >= 5]):
            continue
        ensemble = used[0].ensemble
        label = f"{ensemble} order={ensemble.order}".replace("ε", "eps").replace(" ", "_")
        names = [f"{label}|r{i}" for i in range(len(used))]
        numbers = [h.step // (1 if (h.step % h.spacing).any() else h.spacing) for h in used]
        ensembles.append([])
        for n in range(1, ensemble.order // 2 + 1):
            samples = [h.energy[:, 2 * n] for h in used]
            ensembles[-1].append(pyerrors.Obs(samples, names, idl=[i.tolist() for i in numbers]))
            ensembles[-1][-1].tag = f"E_{n}"
    if not ensembles:
        raise ValueError("pyerrors' format needs histories with 5 measurements, and none is here")
    return pyerrors.input.json.create_json_string(ensembles, description="nsptgen: E_n", indent=0)
