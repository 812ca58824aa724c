"""The `nsptgen` command: the subcommands of all three packages, from any folder."""

import importlib
import importlib.metadata
import sys

COMMANDS = {
    "codegen": ("codegen", "derive, compile and cache a kernel"),
    "run": ("runtime", "simulate one lattice and step size"),
    "campaign": ("runtime", "run all of a plan, here or on SLURM"),
    "status": ("runtime", "how far a campaign has come"),
    "summary": ("analysis", "means and errors of runs"),
    "fit": ("analysis", "extrapolate to zero step size and infinite volume"),
    "report": ("analysis", "one HTML page with every figure"),
    "export": ("analysis", "write a table, reduced data, or histories for pyerrors"),
}


def main() -> int:
    command, *arguments = sys.argv[1:] or ["--help"]
    if command in ("-h", "--help"):
        print("usage: nsptgen COMMAND [--help]\n")
        for name, (_, purpose) in COMMANDS.items():
            print(f"  {name:10}{purpose}")
        return 0
    if command == "--version":
        print(importlib.metadata.version("nsptgen"))
        return 0
    if command in ("codegen", "runtime", "analysis"):
        package, prog = command, f"nsptgen {command}"
    elif command in COMMANDS:
        package, prog, arguments = COMMANDS[command][0], "nsptgen", [command, *arguments]
    else:
        print(f"error: unknown command {command!r}: use {', '.join(COMMANDS)}", file=sys.stderr)
        return 2
    return importlib.import_module(f"nsptgen.{package}.cli").main(arguments, prog)
