"""Run a study of the demo in a folder, without touching the files that a user has there."""

import argparse
import contextlib
import io
import itertools
import os
import shlex
import sys
import time
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from nsptgen import analysis
from nsptgen.analysis import cli as analysis_cli
from nsptgen.analysis.export import outputs
from nsptgen.codegen import console
from nsptgen.demo.studies import STUDIES, Study
from nsptgen.runtime import cli as runtime_cli
from nsptgen.runtime.campaign import folder as campaign_folder
from nsptgen.runtime.campaign.plan import read_plan

_MARK = "drawn by nsptgen demo"


class Files(NamedTuple):
    plan: Path
    runs: Path
    report: Path
    picture: Path


def choose_files(folder: Path, study: Study) -> Files:
    """Return the first set of names that is free, or that holds only an earlier demo."""
    endings = (f"-{number}" if number > 1 else "" for number in itertools.count(1))
    names = ("plan{}.toml", "runs{}", "report{}.html", study.picture + "{}.png")
    sets = (Files(*(folder / name.format(ending) for name in names)) for ending in endings)
    return next(files for files in sets if _are_free(files) or _are_ours(files, study))


def _are_free(files: Files) -> bool:
    beside_report = files.report.parent.glob(f"{files.report.stem}*")
    return not (any(map(os.path.lexists, files)) or any(beside_report))


def _are_ours(files: Files, study: Study) -> bool:
    try:
        if not files.plan.is_file() or files.plan.read_text(encoding="utf-8") != study.plan:
            return False
        outputs.require_replaceable(files.report, outputs.is_report, ())
        if os.path.lexists(files.picture) and _MARK.encode() not in files.picture.read_bytes():
            return False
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
    study = STUDIES[options.model]
    plan, runs, report, picture = files = choose_files(folder, study)
    if not plan.exists():
        plan.write_text(study.plan, encoding="utf-8")
    began = time.monotonic()
    print(f"{study.introduction}\nIt takes one or two minutes.")
    simulate = "campaign", str(plan), "--out", str(runs)
    print(f"\n[1/2] Compile the kernels, and simulate\n$ {_typed(*simulate)}", flush=True)
    if status := _call(*simulate):
        return status
    analyse = "report", str(runs), *study.flags, "--out", str(report)
    print(f"\n[2/2] Fit to zero step size and infinite volume\n$ {_typed(*analyse)}", flush=True)
    # Runs as short as these always earn warnings. The report lists them, and the end says so.
    with contextlib.redirect_stderr(io.StringIO()) as said:
        status = _call(*analyse)
    if status:
        print(said.getvalue(), end="", file=sys.stderr)
        return status
    print()
    with warnings.catch_warnings(action="ignore"):
        (fit,) = analysis.fit(analysis.load(runs), study.options)
    study.conclude(fit)
    made_by = {"Software": f"nsptgen {fit.provenance.version}", "Comment": _MARK}
    fit.plot(study.picture).savefig(picture, dpi=200, metadata=made_by)
    print(f"\nDone in {time.monotonic() - began:.0f} s. The picture is {picture}.")
    print("The runs are short, so the errors of the highest orders are rough.")
    print(f"For all tables, figures and caveats, open {report.absolute().as_uri()}")
    _suggest(files, study)
    return 0


def _typed(*words: object) -> str:
    return shlex.join(["nsptgen", *map(str, words)])


def _call(command: str, *words: str) -> int:
    main = runtime_cli.main if command == "campaign" else analysis_cli.main
    return main([command, *words], "nsptgen")


def _suggest(files: Files, study: Study) -> None:
    table, own = files.plan.with_name("table.tex"), files.plan.with_name("mine.toml")
    print("\nTo try next:")
    for purpose, words in {
        "a table for a paper": ("export", files.runs, *study.flags, "--out", table),
        "fit a longer study, which comes with the package": ("fit", *study.example),
        f"your own study: copy {files.plan.name} to {own.name}, edit it, and run": (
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
    purpose = "pcm shows the renormalon, and gauge the plaquette of SU(3) (default: pcm)"
    parser.add_argument("--model", default="pcm", type=str.lower, choices=STUDIES, help=purpose)
    parser.set_defaults(command=demo)
    return console.execute(parser, arguments)
