"""The options and the results of `nsptgen sum`."""

import argparse
import re
from pathlib import Path

from nsptgen.analysis.data.problems import warn
from nsptgen.analysis.export import outputs
from nsptgen.analysis.fitting import volume
from nsptgen.analysis.fitting.constraints import is_beta0
from nsptgen.analysis.fitting.options import FitOptions
from nsptgen.analysis.statistics.inputs import Inputs
from nsptgen.analysis.summation.comparison import SeriesSum, checked_betas, same_theory, sum_series
from nsptgen.runtime.io import text

PLOT_FORMATS = (".pdf", ".png", ".svg")


def add_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--beta",
        nargs="+",
        action="extend",
        default=[],
        metavar="B",
        help="where to sum, beside the β of the Monte Carlo runs",
    )
    add("--min-beta", type=float, default=0.0, help="the least β in the fits of the remainder")
    add(
        "--scan",
        choices=["beta0"],
        type=lambda typed: "beta0" if is_beta0(typed) else typed,
        help="find the β0 that the Monte Carlo allows",
    )
    add("--plot", type=Path, metavar="FILE", help=f"draw the result: {', '.join(PLOT_FORMATS)}")


def betas(options: argparse.Namespace) -> tuple[float, ...]:
    """Read --beta. A comma parts a list beside decimal points, and is otherwise a decimal comma."""
    words = (
        word
        for each in options.beta
        for word in re.split(r"[;\s]+" if "." not in each else r"[,;\s]+", each)
    )
    try:
        return checked_betas([text.typed_number(word) for word in words if word])
    except ValueError as error:
        raise ValueError(f"--beta: {error}") from None


def require_place_for_plot(path: Path | None) -> None:
    if path and path.suffix.lower() not in PLOT_FORMATS:
        raise ValueError(f"--plot must end in {', '.join(PLOT_FORMATS)}, and {path} does not")
    if path:
        outputs.require_replaceable(path, outputs.is_plot, ())


def results(
    found: Inputs, variant: FitOptions, asked: tuple[float, ...], min_beta: float, scan: bool
) -> list[SeriesSum]:
    """Return the sums of each fit for which a β was asked or simulated."""
    runs = found.monte_carlo()
    if not (asked or runs):
        raise ValueError(
            "give --beta, or a Monte Carlo run. The inputs hold none, or only runs that are too "
            "small for --min-L or lie outside another limit"
        )
    fits = volume.fit(found.means(), variant)
    if found.formulas and not fits[0].lattices[0].definition:
        warn("the energy is summed: to sum a derived series, give its name to --observable")
    for means in runs:
        if not any(same_theory(fit, means) for fit in fits):
            cause = "no series of its theory is among the inputs"
            if any(fit.families[0].theory == means.ensemble.theory for fit in fits):
                cause = f"it has not measured {fits[0].quantity.name}"
            warn(f"{means.ensemble}: left out, as {cause}")
    compared = [any(same_theory(fit, means) for means in runs) for fit in fits]
    if not (asked or any(compared)):
        raise ValueError(
            "no series has the model, N, dimension and action of a Monte Carlo run"
            + f" with {fits[0].quantity.name}" * bool(fits[0].lattices[0].definition)
        )
    return [
        sum_series(
            fit, asked, runs, min_beta=min_beta, scan_beta0=scan and (own or not any(compared))
        )
        for fit, own in zip(fits, compared, strict=True)
        if asked or own
    ]
