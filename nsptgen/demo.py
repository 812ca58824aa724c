"""`nsptgen demo`: a small study, from the kernel to the report, by the ordinary commands."""

import argparse
import itertools
import os
import shlex
import time
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from nsptgen import analysis
from nsptgen.analysis import cli as analysis_cli
from nsptgen.analysis.data.notation import with_error
from nsptgen.analysis.export import outputs
from nsptgen.codegen import cli as codegen_cli
from nsptgen.codegen import console
from nsptgen.runtime import cli as runtime_cli
from nsptgen.runtime.campaign import folder as campaign_folder
from nsptgen.runtime.campaign.plan import read_plan

N, ORDER = 3, 8
PLAN = f"""\
# The study of `nsptgen demo`. Copy it to start one of your own.
[[runs]]
N = {N}               # the group is SU(N)
order = {ORDER}           # the highest power of g: E_n belongs to g^(2n)
L = [6, 8, 10, 12]  # lattice sizes, for the fit to infinite volume
eps = [0.01, 0.02]  # Langevin step sizes, for the fit to zero
tau = 200           # Langevin time of each run
measure_every = 10  # steps
engine = "series"   # it needs one kernel; without this line, the faster engine is chosen
"""


class Files(NamedTuple):
    plan: Path
    runs: Path
    report: Path


def choose_files(folder: Path) -> Files:
    """Return the first set of names that is free, or that holds only an earlier demo."""
    endings = (f"-{number}" if number > 1 else "" for number in itertools.count(1))
    sets = (
        Files(folder / f"plan{e}.toml", folder / f"runs{e}", folder / f"report{e}.html")
        for e in endings
    )
    return next(files for files in sets if _are_free(files) or _are_ours(files))


def _are_free(files: Files) -> bool:
    beside_report = files.report.parent.glob(f"{files.report.stem}*")
    return not (any(map(os.path.lexists, files)) or any(beside_report))


def _are_ours(files: Files) -> bool:
    try:
        if not files.plan.is_file() or files.plan.read_text(encoding="utf-8") != PLAN:
            return False
        outputs.require_replaceable(files.report, outputs.is_report, ())
        jobs = read_plan(files.plan).jobs
        campaign_folder.unfinished(jobs, files.runs)  # It refuses a run that was extended.
        found = files.runs.iterdir() if os.path.lexists(files.runs) else ()
        return all(path.name in jobs or path.name.startswith(".") for path in found)
    except (OSError, ValueError):
        return False


def demo(options: argparse.Namespace) -> int:
    # The commands would take a name that begins with - for an option.
    folder = options.folder.absolute() if str(options.folder).startswith("-") else options.folder
    if folder.exists() and not folder.is_dir():
        raise NotADirectoryError(f"{folder} is a file, and the demo needs a folder")
    folder.mkdir(parents=True, exist_ok=True)
    plan, runs, report = files = choose_files(folder)
    if not plan.exists():
        plan.write_text(PLAN, encoding="utf-8")
    began = time.monotonic()
    print(
        f"The energy of the SU({N}) principal chiral model is a series in 1/β, with the\n"
        f"coefficients E_n. This finds E_1 to E_{ORDER // 2}, in about a minute."
    )
    kernel = ("--N", N, "--order", ORDER, "--engine", "series", "--integrator", "rk2")
    steps = {
        "Derive the force from the action, and compile a kernel": ("codegen", *kernel),
        "Simulate four lattices at two step sizes": ("campaign", plan, "--out", runs),
        "Extrapolate to zero step size and infinite volume": ("fit", runs, "--no-exact"),
        "Write the report": ("report", runs, "--no-exact", "--out", report),
    }
    for number, (purpose, words) in enumerate(steps.items(), start=1):
        print(f"\n[{number}/{len(steps)}] {purpose}\n$ {_typed(*words)}", flush=True)
        if status := _call(*map(str, words)):
            return status
    _compare_with_exact(runs)
    print(f"\nDone in {time.monotonic() - began:.0f} s. Open {report.absolute().as_uri()}")
    _suggest(files)
    return 0


def _typed(*words: object) -> str:
    return shlex.join(["nsptgen", *map(str, words)])


def _call(command: str, *words: str) -> int:
    if command == "codegen":
        return codegen_cli.main(words, "nsptgen codegen")
    main = runtime_cli.main if command == "campaign" else analysis_cli.main
    return main([command, *words], "nsptgen")


def _compare_with_exact(runs: Path) -> None:
    (fit,) = analysis.fit(analysis.load(runs), analysis.FitOptions(exact=False))
    rows = [
        (f"E_{c.n}", with_error(c.value, c.error), f"{c.exact:.6g}", f"{pull:+.1f}σ")
        for c in fit.coefficients
        if c.exact is not None
        for pull in [(c.value - c.exact) / c.error]
    ]
    print("\nThese coefficients are known, and the fit was not given them:")
    console.print_grid(("", "fitted", "exact", "difference"), rows)


def _suggest(files: Files) -> None:
    table, own = files.plan.with_name("table.tex"), files.plan.with_name("mine.toml")
    print("\nTo try next:")
    for purpose, words in {
        "a table for a paper": ("export", files.runs, "--out", table),
        "refit the included study, which reaches E_20": ("fit", "example:n3", "--min-L", 12),
        f"your own study: copy {files.plan.name} to {own.name}, raise the order, and run": (
            ("campaign", own, "--out", own.with_suffix(""))
        ),
        "all commands": ("--help",),
    }.items():
        print(f"  # {purpose}\n  {_typed(*words)}")


def main(arguments: Sequence[str] | None = None, prog: str = "nsptgen demo") -> int:
    parser = console.Parser(prog, "Run a small study, from generating the kernel to the report.")
    purpose = "where to put it (default: demo); your own files there are left alone"
    parser.add_argument(
        "folder", nargs="?", type=Path, default="demo", metavar="FOLDER", help=purpose
    )
    parser.set_defaults(command=demo)
    return console.execute(parser, arguments)
