"""`load` and `histories`: the ways in from Python."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from nsptgen.analysis.data.display import Results
from nsptgen.analysis.data.formulas import Formula, parsed
from nsptgen.analysis.data.history import History
from nsptgen.analysis.data.monte_carlo import with_face
from nsptgen.analysis.data.problems import collected, warn
from nsptgen.analysis.read.files import Input, PathLike
from nsptgen.analysis.read.runs import LiveRun
from nsptgen.analysis.read.selection import Selection
from nsptgen.analysis.statistics.inputs import Inputs

Range = str | tuple[float | None, float | None] | None
Size = int | Mapping[str, int] | None


@collected()
def load(
    *paths: Input | Iterable[Input],
    tau: Range = None,
    setup: PathLike | None = None,
    renamed: Mapping[str, Any] | None = None,
    slow_modes: bool = True,
    min_L: Size = None,
    max_L: Size = None,
    only_N: int | Iterable[int] | None = None,
    only_model: str | None = None,
    only_dim: int | None = None,
    derive: str | Iterable[str] | Mapping[str, str] | None = None,
) -> list[Any]:
    """Average the measurements of simulations, files and folders. Each measurement counts once.

    Parameters
    ----------
    *paths
        Simulations, run files, nsptpp results, tables, reduced data, folders that hold such
        files, and lists of any of these. "example:n3", "example:o3" and the like name the
        studies that come with the package.
    tau
        The range of τ, such as ``"100:500"`` or ``(100, None)``. By default the cut is found
        from the data.
    setup
        A TOML file with ranges of τ by lattice, and runs to exclude.
    renamed
        N, L, eps and, if need be, integrator and boundary of nsptpp results whose names no
        longer hold them.
    slow_modes
        Whether the errors include the slowest mode. False gives the paper's window.
    min_L, max_L
        Keep the lattices whose sides all lie within these limits. ``{"periodic": 12}`` sets a
        limit for one boundary alone.
    only_N
        Keep the runs of this N, or of these.
    only_model, only_dim
        Keep the runs of this model, such as "on", and in this dimension.
    derive
        Formulas such as ``"u = chi_p / (chi - chi_p)"``, as for ``--derive``. Each joins the
        observables of the means and of their lattices, so that `fit` can take it.

    Returns
    -------
    list of Means
        One for each ensemble and measuring interval, with its independent runs pooled. Whatever
        else is left out is named in an `AnalysisWarning`. Monte Carlo runs follow as
        `MonteCarloMeans`, one for each lattice and β. Their τ counts trajectories.

    Examples
    --------
    >>> sim = nsptgen.Simulation(N=2, order=6, L=4, eps=0.02)
    >>> sim.run(tau=200, progress=False)
    >>> (means,) = nsptgen.load(sim)
    >>> print(f"E_1 = {means.values[0]:.2f}")
    E_1 = 0.09
    >>> len(nsptgen.load("example:n3", min_L=48))  # One for each step size
    3
    """
    cuts = {"tau": tau, "setup": setup, "min_L": min_L, "max_L": max_L, "only_N": only_N}
    cuts |= {"only_model": only_model, "only_dim": only_dim}
    inputs = _inputs("load", paths, cuts, renamed, slow_modes, parsed(derive))
    return Results(map(with_face, inputs.study()))


@collected()
def histories(
    *paths: Input | Iterable[Input],
    tau: Range = None,
    setup: PathLike | None = None,
    renamed: Mapping[str, Any] | None = None,
    min_L: Size = None,
    max_L: Size = None,
    only_N: int | Iterable[int] | None = None,
    only_model: str | None = None,
    only_dim: int | None = None,
) -> list[History]:
    """Return the measurements that `load` would average, run by run.

    Parameters
    ----------
    *paths, tau, setup, renamed, min_L, max_L, only_N, only_model, only_dim
        As for `load`. Tables and reduced data hold no histories.

    Returns
    -------
    list of History
        One for each independent run, from its start and with its thermalisation cut. The
        Monte Carlo runs follow those of the series.

    Examples
    --------
    >>> sim = nsptgen.Simulation(N=2, order=6, L=4, eps=0.02)
    >>> sim.run(tau=200, measure_every=10, progress=False)
    >>> (history,) = nsptgen.histories(sim)
    >>> history.energy[:, 4].shape  # E_2 belongs to g**4
    (1000,)
    """
    cuts = {"tau": tau, "setup": setup, "min_L": min_L, "max_L": max_L, "only_N": only_N}
    cuts |= {"only_model": only_model, "only_dim": only_dim}
    inputs = _inputs("histories", paths, cuts, renamed)
    if not (found := [history for group in inputs.histories() for history in group]):
        raise ValueError("tables and reduced data hold means, not histories: use load for them")
    for path in inputs.files_of_means:
        warn(f"{path}: left out, as it holds means and no histories: use load for it")
    return Results(found)


def _inputs(
    function: str,
    paths: Iterable[Any],
    cuts: dict[str, Any],
    renamed: Mapping[str, Any] | None,
    slow_modes: bool = True,
    formulas: Sequence[Formula] = (),
) -> Inputs:
    given, selection = list(_flattened(paths)), Selection.of(**cuts)
    # The checked values are plain ones, where the caller's may be paths, iterators or NumPy's.
    shown = selection.cuts_record() | {"setup": cuts["setup"] and os.fspath(cuts["setup"])}
    words = [repr(str(each) if isinstance(each, Path) else each) for each in given]
    words += [f"{name}={shown[name]!r}" for name, value in cuts.items() if value is not None]
    words += [f"renamed={dict(renamed)!r}"] if renamed else []
    words += [] if slow_modes else ["slow_modes=False"]
    words += [f"derive={list(map(str, formulas))!r}"] if formulas else []
    command = f"nsptgen.{function}({', '.join(words)})"
    return Inputs(given, selection, renamed, slow_modes, command, formulas)


def _flattened(given: Iterable[Any]) -> Iterator[Input]:
    for each in given:
        if isinstance(each, LiveRun):
            yield each
        elif isinstance(each, str | os.PathLike):
            yield Path(each)
        elif isinstance(each, Iterable) and not isinstance(each, bytes):
            yield from _flattened(each)
        else:
            raise TypeError(f"expected a Simulation, a path or a list of them, not {each!r:.60}")
