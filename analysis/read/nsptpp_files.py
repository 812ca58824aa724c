"""Give each of several nsptpp results its parameters: from its name, a twin's, or the user.

If some files are renamed, --N, --L, --eps, --boundary and --integrator serve those files alone.
Otherwise the last two options overrule a name, and an N, L or ε that contradicts it is refused.
"""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from nsptgen.analysis.data.history import History
from nsptgen.analysis.data.problems import collected
from nsptgen.analysis.read import nsptpp
from nsptgen.analysis.read import nsptpp_layouts as layouts
from nsptgen.analysis.read.content import InputFile
from nsptgen.analysis.read.folders import LeftOut
from nsptgen.analysis.read.unnamed import on_the_same_noise

OPTIONS = ("N", "L", "eps", "integrator", "boundary")
_RENAMED = (
    "a renamed nsptpp file, and only its name held its parameters: give them as --N, --L and "
    "--eps, with --integrator and --boundary unless rk2 and periodic"
)
_PLACEHOLDER = {"N": 2, "L": 2, "eps": 1.0}


def read(
    files: Sequence[InputFile],
    in_folders: Collection[Path],
    given: Mapping[str, Any],
    left_out: LeftOut,
) -> list[tuple[Path, History]]:
    """Return the histories in these files. `given` holds the parameters that the user has stated.

    The files `in_folders` are left out where a named one would be refused.
    """
    if unknown := [key for key in given if key not in (*OPTIONS, "action")]:
        raise ValueError(f"renamed takes {', '.join(OPTIONS)}, not {unknown[0]!r}")
    runs = {}
    for file in files:
        with left_out.if_unreadable(file.path, file.path in in_folders):
            if rows := nsptpp.read_runs(file.path, file.lines()):
                runs[file.path] = rows
            else:
                left_out.add(file.path, "it holds no measurements")
    complete = {"N", "L", "eps"} <= set(given)
    for_others = complete and not all(map(layouts.has_parameters, runs))
    found: list[tuple[Path, History]] = []
    unknowns: list[tuple[Path, History]] = []
    for path, rows in runs.items():
        # With options, the fault may lie in them and not in the file.
        with left_out.if_unreadable(path, path in in_folders and not given):
            try:
                if layouts.has_parameters(path):
                    parameters = layouts.parameters(path, given, for_others)
                    found += [(path, h) for h in nsptpp.histories(path, rows, parameters)]
                elif complete:
                    found += [(path, h) for h in nsptpp.histories(path, rows, given)]
                else:
                    with collected(pass_on=False):
                        unknowns += [(path, h) for h in nsptpp.histories(path, rows, _PLACEHOLDER)]
            except ValueError as error:
                raise ValueError(f"{path}: {str(error).removeprefix(f'{path}: ')}") from None
    twins = _twins([history for _, history in found], unknowns)
    for path, history in unknowns:
        if (twin := twins.get(path)) and history.unitarity is not None:
            ensemble = replace(twin.ensemble, order=history.ensemble.order)
            unitarity = history.unitarity * ensemble.N / history.ensemble.N
            found.append((path, replace(history, ensemble=ensemble, unitarity=unitarity)))
        elif path in in_folders:
            left_out.add(path, f"it is {_RENAMED}")
        else:
            raise ValueError(f"{path} is {_RENAMED}")
    return found


def _twins(known: list[History], unknowns: list[tuple[Path, History]]) -> dict[Path, History]:
    """Return the known history that each renamed file repeats. Known twins must not disagree."""
    by_order: dict[int, list[History]] = defaultdict(list)
    for history in (*known, *(history for _, history in unknowns)):
        by_order[history.ensemble.order].append(history)
    path_of, twins = {history.name: path for path, history in unknowns}, dict[Path, History]()
    for same in (same for group in by_order.values() for same in on_the_same_noise(group)):
        named = [history for history in same if history.name not in path_of]
        for history in named:
            if history.ensemble != named[0].ensemble:
                raise ValueError(
                    f"{named[0].name} and {history.name} hold the same measurements, but one is "
                    f"given as {named[0].ensemble} and the other as {history.ensemble}: "
                    "remove the wrong one"
                )
        twins |= {path_of[h.name]: named[0] for h in same if named and h.name in path_of}
    return twins
