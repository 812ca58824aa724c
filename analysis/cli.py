"""python -m analysis"""

import argparse
import re
import shlex
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from nsptgen.analysis import sum_command as summing
from nsptgen.analysis.data import formulas
from nsptgen.analysis.data.power_series.series import PowerSeries
from nsptgen.analysis.data.problems import collected, warn
from nsptgen.analysis.export import formats as exporting
from nsptgen.analysis.export.choice import KINDS
from nsptgen.analysis.fitting import comparisons, couplings, scans, volume
from nsptgen.analysis.fitting.ansatz import why_no_fit
from nsptgen.analysis.fitting.constraints import is_beta0
from nsptgen.analysis.fitting.null_test import NullTest, joint_p_values, scan_beta0
from nsptgen.analysis.fitting.options import COVARIANCES, FitOptions, parse_fix, parse_limit
from nsptgen.analysis.fitting.results import Fit, derived_of, fitted_families
from nsptgen.analysis.planning import options as plan_options
from nsptgen.analysis.planning.command import plan
from nsptgen.analysis.read import examples
from nsptgen.analysis.read.selection import Selection
from nsptgen.analysis.report import finite_beta_tables, output, tables
from nsptgen.analysis.series import step_size
from nsptgen.analysis.series.step_size import Lattice
from nsptgen.analysis.statistics.inputs import GIVE_RUNS, Inputs
from nsptgen.codegen import console
from nsptgen.codegen.physics.lattice import MAX_DIM
from nsptgen.codegen.physics.models import MODELS

_RENAMED = {"N": int, "L": str, "eps": float, "integrator": str, "boundary": str}


class _CommandParser(console.Parser):
    """A parser that takes paths before, between and after the options, unlike argparse's."""

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        options, rest = super().parse_known_args(args, namespace)
        if "paths" not in options:
            return options, rest
        end = rest.index("--") if "--" in rest else len(rest)
        unknown = [word for word in rest[:end] if word.startswith("-")]
        options.paths += [word for word in rest[:end] if word not in unknown] + rest[end + 1 :]
        return options, unknown


class _OneSeries(argparse.Action):
    """Refuse a second name, which argparse would silently put in the place of the first."""

    def __call__(self, parser: Any, namespace: Any, name: Any, option_string: Any = None) -> None:
        if vars(namespace).setdefault("first_observable", name) != name:
            parser.error("a fit takes one --observable: repeat the command for each of them")
        namespace.observable = name


_PARAMETER_OPTIONS = {
    "--fix": ("NAME=VALUE", "fix any E_n, f_k, c_i, or beta0 (in units of the true one)"),
    "--limit": ("NAME=LOW:HIGH", "fit a parameter within limits, of which one may be left out"),
    "--free": ("NAME", "fit a parameter that is given or has a prior, such as beta0"),
}


def add_input_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    shipped = ", ".join(examples.PREFIX + name for name in examples.NAMES)
    kinds = f"runs, nsptpp results, tables, reduced data, or the study that is included: {shipped}"
    add("paths", nargs="+", metavar="FILE|DIR", help=kinds)
    add("--min-L", metavar="L", help="the smallest lattice to use; periodic=12 limits one boundary")
    add("--max-L", metavar="L", help="the largest lattice to use")
    add("--only-N", metavar="N,N", help="use only the runs with these N")
    add("--only-model", type=str.lower, choices=MODELS, help="use only the runs of this model")
    add(
        "--only-dim",
        type=int,
        choices=range(1, MAX_DIM + 1),
        help="and only those in this dimension",
    )
    add("--tau", metavar="FROM:TO", help="range of τ (default: a cut found from the data)")
    add("--setup", type=Path, metavar="TOML", help="ranges of τ by lattice, and runs to exclude")
    add(
        "--slow-modes",
        action=argparse.BooleanOptionalAction,
        help="errors that include the slowest mode (the default), or the paper's window",
    )
    add(
        "--derive",
        action="append",
        default=[],
        metavar="'NAME = EXPRESSION'",
        help="a further series, such as 'u = chi_p / (chi - chi_p)'",
    )
    group = parser.add_argument_group("parameters of nsptpp results, if their names lack them")
    for name, kind in _RENAMED.items():
        group.add_argument(f"--{name}", type=kind)


def add_fit_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    purpose = "the series to fit (default: the energy)"
    add("--observable", action=_OneSeries, default="E", metavar="NAME", help=purpose)
    add("--falloff", type=int, metavar="D", help="its finite-size effect starts with 1/L^D")
    add("--loops", type=int, default=2, help="terms of the β function: 1, 2 or 3 (default: 2)")
    add("--wilson", action="store_true", help="fit the c_i too")
    add("--wilson-rg", action="store_true", help="derive the c_i, and give f_1 and f_2 if known")
    add("--no-exact", action="store_true", help="fit the known E_n too")
    add("--no-systematics", action="store_true", help="leave out the systematic error in ε")
    add("--covariance", default="propagate", type=str.lower, choices=COVARIANCES)
    add("--beta0-scale", type=float, default=1.0, metavar="X", help="assume X times the true β0")
    add(
        "--running",
        default=(),
        metavar="MODEL:N|BETA0[,BETA1]",
        help="assume this β function instead of the model's, as the unit of beta0",
    )
    add("--powers", type=int, metavar="K", help="where no coupling runs: fit K powers of 1/L")
    add("--l4", action="store_true", help="add the next power: 1/L⁴, or 1/L⁶ in gauge theory")
    add("--l4-log", action="store_true", help="add that power with a logarithm of its own")
    add("--joint", action="store_true", help="let different boundaries share the E_n")
    for flag, (form, purpose) in _PARAMETER_OPTIONS.items():
        add(flag, action="append", default=[], metavar=form, help=purpose)


def add_scan_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--minos", action="store_true", help="add MINOS intervals")
    add(
        "--scan",
        action="append",
        default=[],
        metavar="PARAMETER",
        help="χ² profile: E_20, f_3 or c_1; E_19,E_20 for a contour; beta0 for the null test",
    )


def inputs(options: argparse.Namespace) -> Inputs:
    renamed = {name: value for name in _RENAMED if (value := getattr(options, name)) is not None}
    selection = Selection.of(
        options.tau,
        options.setup,
        options.min_L,
        options.max_L,
        options.only_N,
        options.only_model,
        options.only_dim,
    )
    slow_modes, derived = options.slow_modes is not False, formulas.parsed(options.derive)
    found = Inputs(options.paths, selection, renamed, slow_modes, options.typed, derived)
    for path in found.files_of_means if options.slow_modes else ():
        warn(f"{path}: it holds means, so --slow-modes does not apply: {GIVE_RUNS}")
    return found


def fit_options(options: argparse.Namespace) -> FitOptions:
    same = ("loops", "wilson", "wilson_rg", "covariance", "beta0_scale", "l4", "l4_log", "joint")
    return FitOptions(
        observable=options.observable,
        falloff=options.falloff,
        running=options.running,
        powers=options.powers,
        exact=not options.no_exact,
        systematics=not options.no_systematics,
        fix=[parse_fix(text) for text in options.fix],
        limit=[parse_limit(text) for text in options.limit],
        free=[name for text in options.free for name in text.split(",")],
        **{name: getattr(options, name) for name in same},
    )


@collected()
def run_scans(
    fits: list[Fit], requests: list[str]
) -> list[list[scans.Scan | scans.PairScan | NullTest]]:
    """Return the scans of each fit. A request is refused only if it suits none of the fits."""
    found: list[list[scans.Scan | scans.PairScan | NullTest]] = [[] for _ in fits]
    for request in requests:
        names, refusals = request.split(","), []
        if len(names) > 2:
            raise ValueError(f"a scan takes one parameter or two, not {request}")
        for results, result in zip(found, fits, strict=True):
            try:
                if is_beta0(request):
                    results.append(scan_beta0(result))
                elif len(names) == 2:
                    results.append(scans.scan_pair(result, names[0], names[1]))
                else:
                    results.append(scans.scan(result, request))
            except ValueError as error:
                refusals.append(error)
        if len(refusals) == len(fits):
            raise refusals[0]
        for refusal in refusals:
            warn(str(refusal))
    return found


def summary(options: argparse.Namespace) -> None:
    """means and errors of runs, and each lattice at zero step size"""
    with collected():
        study = (found := inputs(options)).study()
        lattices = step_size.with_several_steps(study)
    runs = [means for means in study if means.ensemble.is_series]
    expanded = couplings.expansions([*runs, *lattices], options.coupling)
    if options.json:
        document = {
            "runs": [output.means_record(means) for means in runs],
            "lattices": [output.lattice_record(lattice) for lattice in lattices],
            "monte_carlo": [means.record() for means in found.monte_carlo()],
        }
        document |= {options.coupling: list(map(couplings.record, expanded))} if expanded else {}
        output.print_json(document | {"provenance": found.provenance.record()})
    else:
        results: list[Any] = [*runs, *lattices, *study[len(runs) :]]
        shown = [table for each in results for table in tables.all_tables(each)]
        for table in (*shown, *map(tables.series_table, expanded)):
            output.print_table(table)
        print(found.provenance)


def sum_at_beta(options: argparse.Namespace) -> None:
    """the fitted series at a finite β, and what it misses of the Monte Carlo"""
    variant, betas = fit_options(options), summing.betas(options)
    summing.require_place_for_plot(options.plot)
    with collected():
        found = inputs(options)
        results = summing.results(found, variant, betas, options.min_beta, bool(options.scan))
    if options.plot:
        from nsptgen.analysis.report import finite_beta_figures  # It imports Matplotlib.

        finite_beta_figures.write(options.plot, results)
    if options.json:
        sums = list(map(finite_beta_tables.sum_record, results))
        output.print_json({"sums": sums, "provenance": found.provenance.record()})
        return
    for result in results:
        output.print_table(finite_beta_tables.sum_table(result))
        for table in finite_beta_tables.remainder_tables(result):
            output.print_table(table)
    print(found.provenance)


def fit(options: argparse.Namespace) -> None:
    """extrapolate to zero step size and infinite volume"""
    variant = fit_options(options)
    with collected():
        study = (found := inputs(options)).means()
        try:
            fits = volume.fit(study, variant, minos=options.minos)
        except volume.NoLimitError as error:
            if variant != FitOptions() or options.scan or options.variants or options.minos:
                warn("the options of the volume fit are ignored, as there is no such fit")
            warn(str(error))
            fits = []
        lattices, derived = step_size.extrapolate(study), list(map(derived_of, fits))
    records, shown = [], [t for x in lattices if why_no_fit(x) for t in tables.all_tables(x)]
    shown += map(tables.series_table, _derived_without_limit(lattices, fits, derived))
    profiled = run_scans(fits, options.scan if fits else [])
    for result, profiles, own in zip(fits, profiled, derived, strict=True):
        records.append(output.fit_record(result) | {"scans": profiles} | output.derived_record(own))
        shown += [tables.fit_table(result), *(tables.scan_table(result, each) for each in profiles)]
        shown += map(tables.series_table, own.values())
        if options.variants:
            variants = comparisons.variants(result)
            records[-1]["variants"] = {name: output.fit_record(v) for name, v in variants.items()}
            shown.append(tables.variants_table(variants))
    expanded = couplings.expansions([*fits, *filter(why_no_fit, lattices)], options.coupling)
    shown += map(tables.series_table, expanded)
    ranks = comparisons.over_ranks(fits, *options.over_ranks)
    together = [_null_test_over(each, fits, records) for each in ranks]
    if options.json:
        over = [
            {"name": each.name, "ratios": each.averages, "scaled": each.scaled}
            | ({"beta0_p_values": p} if p else {})
            | (_limit_record(each.limit) if each.limit else {})
            for each, p in zip(ranks, together, strict=True)
        ]
        made = found.provenance.record()
        zero_step = [output.lattice_record(x) for x in lattices if x.reaches_zero_step]
        output.print_json(
            {"fits": records, "over_ranks": over, "lattices": zero_step, "provenance": made}
            | ({options.coupling: list(map(couplings.record, expanded))} if expanded else {})
        )
    else:
        for each, p in zip(ranks, together, strict=True):
            shown += [tables.ranks_table(each)] if each.first.beta0 else []
            shown += [tables.null_test_table(each, p)] if p else []
            shown += [tables.large_rank_table(each)] if each.limit else []
        for table in shown:
            output.print_table(table)
        print(found.provenance)


def _derived_without_limit(
    lattices: Sequence[Lattice], fits: list[Fit], derived: list[dict[str, PowerSeries]]
) -> Iterator[PowerSeries]:
    """Yield the derived series of fitted lattices that are not shown in infinite volume."""
    for fit, own in zip(fits, derived, strict=True):
        for lattice in (x for x in lattices if x.family in fitted_families([fit])):
            for name, x in lattice.observables.items():
                if x.derivation and name not in own and x.quantity != fit.quantity:
                    yield x.derivation


def _limit_record(series: PowerSeries) -> dict[str, Any]:
    return {"limit": {"variable": series.variable, "coefficients": output.series_record(series)}}


def _rank_ansatz(typed: str) -> tuple[int, int]:
    """Read 1/N or 1/N^2 and the higher powers after it, as the power and the number of terms."""
    plain = re.sub(r"[\s^*]", "", typed.lower().translate(str.maketrans("²³⁴⁵⁶⁸", "234568")))
    powers = [word.removeprefix("1/n") or "1" for word in re.split(r"[,+]", plain)]
    for power in (1, 2):
        if powers == [str(power * k) for k in range(1, len(powers) + 1)]:
            return power, len(powers)
    raise argparse.ArgumentTypeError(f"use 1/N, 1/N^2 or a list such as 1/N,1/N^2, not {typed!r}")


def _null_test_over(
    ranks: comparisons.OverRanks, fits: list[Fit], records: list[dict[str, Any]]
) -> dict[float, float]:
    """Return the p-values of all N together, if each N has had its null test."""
    tests = {
        result.name: scan
        for result, record in zip(fits, records, strict=True)
        for scan in record["scans"]
        if isinstance(scan, NullTest)
    }
    names = [result.name for result in ranks.fits]
    return joint_p_values([tests[name] for name in names]) if set(names) <= set(tests) else {}


def report(options: argparse.Namespace) -> None:
    """one HTML page with every figure, and a folder of PDF and CSV files"""
    from nsptgen.analysis.report.page import Report  # It imports Matplotlib.

    variant = fit_options(options)
    with collected() as messages:
        found = inputs(options)
        page = Report(options.out, variant, found)
        study = [means for means in found.study() if means.ensemble.is_series]
        try:
            fits = volume.fit(study, variant, minos=options.minos) if study else []
        except volume.TooFewLatticesError as error:
            warn(str(error))
            fits = []
        if study:
            page.add_study(study, fits, run_scans(fits, options.scan if fits else []))
        page.add_monte_carlo(found.monte_carlo(), fits)
    page.write(messages)
    print(options.out)


def export(options: argparse.Namespace) -> None:
    """write results for LaTeX, gvar, pyerrors or a spreadsheet, or as reduced data"""
    form = options.format or exporting.BY_ENDING.get(options.out.suffix.lower(), "reduced")
    variant, fitted = fit_options(options), form in exporting.WITH_FITS and not options.no_fit
    if not fitted and variant != FitOptions():
        raise ValueError("this export holds no fit: leave out the options of the fit")
    if options.coupling and form != "latex":
        raise ValueError("data are exported in powers of 1/β: --coupling needs --format latex")
    with collected():
        chosen = variant if fitted else None
        more = chosen, options.coupling, options.tables
        written = exporting.export(inputs(options), form, options.out, *more)
    for path in written:
        print(path)


def main(arguments: Sequence[str] | None = None, prog: str = "python -m analysis") -> int:
    parser = console.Parser(prog, "From histories to coefficients in infinite volume.")
    words = sys.argv[1:] if arguments is None else arguments
    parser.set_defaults(typed=shlex.join(["nsptgen", *words]))
    commands = parser.add_subparsers(required=True, metavar="COMMAND", parser_class=_CommandParser)
    for command in (summary, fit, sum_at_beta, report, export):
        name = "sum" if command is sum_at_beta else command.__name__
        sub = commands.add_parser(name, help=command.__doc__, description=command.__doc__)
        sub.set_defaults(command=command)
        add_input_options(sub)
        if command is not summary:
            add_fit_options(sub)
        if command in (fit, report):
            add_scan_options(sub)
        if command is sum_at_beta:
            summing.add_options(sub)
        if command in (summary, fit, export):
            purpose = "also give each series in this coupling: alpha_s in gauge theory"
            sub.add_argument("--coupling", type=couplings.spelt, metavar="NAME", help=purpose)
        if command in (summary, fit, sum_at_beta):
            sub.add_argument("--json", action="store_true", help="print JSON instead of tables")
        else:
            sub.add_argument("--out", type=Path, required=True, help="the file to write")
        if command is fit:
            sub.add_argument(
                "--variants", action="store_true", help="the fit in its other variants"
            )
            purpose = "fit several N to N = ∞: in 1/N, in 1/N^2, or in a list such as 1/N,1/N^2"
            sub.add_argument(
                "--over-ranks", type=_rank_ansatz, default=(), metavar="POWERS", help=purpose
            )
        if command is export:
            sub.add_argument(
                "--format",
                type=str.lower,
                choices=exporting.FORMATS,
                help="default: csv for a .csv file, latex for a .tex file, and otherwise reduced",
            )
            sub.add_argument("--no-fit", action="store_true", help="gvar, latex: the means alone")
            purpose = f"export only these series, and only these of {', '.join(KINDS)}"
            sub.add_argument("--tables", action="append", default=[], metavar="A,B", help=purpose)
    planner = commands.add_parser("plan", help=plan.__doc__, description=plan.__doc__)
    planner.set_defaults(command=plan)
    plan_options.add_options(planner)
    return console.execute(parser, arguments)
