"""python -m analysis"""

import argparse
from collections.abc import Sequence

from analysis import inputs, output, tables, volume
from analysis.means import Means
from analysis.options import COVARIANCES, FitOptions
from codegen import console


def add_input_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("paths", nargs="+", metavar="FILE|DIR")
    add("--tau", default=":", metavar="FROM:TO", help="τ range (default: cut found from the data)")


def add_fit_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--loops", type=int, default=2, help="terms of the β function: 1, 2 or 3 (default: 2)")
    add("--wilson", action="store_true", help="fit the c_i too")
    add("--no-exact", action="store_true", help="fit E_1..E_3 too")
    add("--no-systematics", action="store_true", help="leave out the systematic error in ε")
    add("--covariance", default="propagate", type=str.lower, choices=COVARIANCES)
    add("--beta0-scale", type=float, default=1.0, metavar="X", help="assume X times the true β0")
    add("--l4", action="store_true", help="add a term in 1/L⁴")
    add("--minos", action="store_true", help="add MINOS intervals")


def load(options: argparse.Namespace) -> list[Means]:
    return inputs.load(*options.paths, tau=inputs.parse_window(options.tau))


def fit_options(options: argparse.Namespace) -> FitOptions:
    return FitOptions(
        loops=options.loops,
        wilson=options.wilson,
        exact=not options.no_exact,
        systematics=not options.no_systematics,
        covariance=options.covariance,
        beta0_scale=options.beta0_scale,
        l4=options.l4,
    )


def summary(options: argparse.Namespace) -> None:
    runs = load(options)
    if options.json:
        output.print_json({"runs": [output.means_record(means) for means in runs]})
    else:
        for means in runs:
            output.print_table(tables.means_table(means))


def fit(options: argparse.Namespace) -> None:
    variant = fit_options(options)
    fits = volume.fit(load(options), variant, minos=options.minos)
    if options.json:
        output.print_json({"fits": [output.fit_record(result) for result in fits]})
    else:
        for result in fits:
            output.print_table(tables.fit_table(result))


def main(arguments: Sequence[str] | None = None, prog: str = "python -m analysis") -> int:
    parser = console.Parser(prog, "From histories to coefficients in infinite volume.")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for command, purpose in {
        summary: "means and errors of runs",
        fit: "extrapolate to zero step size and infinite volume",
    }.items():
        sub = commands.add_parser(command.__name__, help=purpose, description=purpose)
        sub.set_defaults(command=command)
        add_input_options(sub)
        sub.add_argument("--json", action="store_true", help="print JSON instead of tables")
        if command is fit:
            add_fit_options(sub)
    return console.execute(parser, arguments)
