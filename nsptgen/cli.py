"""The `nsptgen` command: the subcommands of all three packages, from any folder."""

import importlib
import importlib.metadata
import os
import sys

GROUPS = {
    "Start": {"demo": ("demo", "a study of two minutes, which shows the renormalon")},
    "Simulate": {
        "plan": ("analysis", "the runs that a budget or a wanted error calls for"),
        "run": ("runtime", "one lattice, at a step size or by Monte Carlo at a β"),
        "campaign": ("runtime", "all the runs of a plan, here or on SLURM"),
        "status": ("runtime", "how far a campaign has come"),
        "codegen": ("codegen", "derive and compile a kernel, which a run also does by itself"),
    },
    "Analyse": {
        "summary": ("analysis", "means and errors of runs"),
        "fit": ("analysis", "extrapolate to zero step size and infinite volume"),
        "sum": ("analysis", "the series at a finite β, and what it misses of the Monte Carlo"),
        "report": ("analysis", "one HTML page with the results and every figure"),
        "export": ("analysis", "for LaTeX, gvar, pyerrors or a spreadsheet, or as reduced data"),
    },
}
"""For each command, the package that has it and its purpose."""
COMMANDS = {name: entry for group in GROUPS.values() for name, entry in group.items()}

_HELP = """\
usage: nsptgen COMMAND [OPTIONS]

Numerical stochastic perturbation theory: the coefficients E_n of a lattice
model's energy, to high order in 1/β, with errors and in infinite volume.

{commands}

Examples:
  nsptgen demo
  nsptgen run --N 3 --order 12 --L 8 --eps 0.01 --tau 100 --out L8.h5
  nsptgen summary L8.h5
  nsptgen fit example:n3 --min-L 12     # a study to E_20 that is included

`nsptgen COMMAND --help` lists a command's options, and `nsptgen --version`
gives the version. In Python, `import nsptgen` has Simulation, load and fit.
"""


def front_page() -> str:
    groups = (
        "\n".join([f"{title}:", *(f"  {name:10}{entry[1]}" for name, entry in group.items())])
        for title, group in GROUPS.items()
    )
    return _HELP.format(commands="\n\n".join(groups))


def main() -> int:
    # The matrices are small, and on a busy machine idle threads slow a fit severalfold.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    command, *arguments = sys.argv[1:] or ["--help"]
    if command == "help" and arguments:
        command, arguments = arguments[0], ["--help"]
    if command in ("-h", "--help", "help"):
        encoding = sys.stdout.encoding or "utf-8"
        sys.stdout.write(front_page().encode(encoding, "backslashreplace").decode(encoding))
        return 0
    if command == "--version":
        print(importlib.metadata.version("nsptgen"))
        return 0
    if command == "demo":
        return importlib.import_module("nsptgen.demo").main(arguments)
    if command in ("codegen", "runtime", "analysis"):
        package, prog = command, f"nsptgen {command}"
    elif command in COMMANDS:
        package, prog, arguments = COMMANDS[command][0], "nsptgen", [command, *arguments]
    else:
        print(f"error: unknown command {command!r}: use {', '.join(COMMANDS)}", file=sys.stderr)
        return 2
    return importlib.import_module(f"nsptgen.{package}.cli").main(arguments, prog)
