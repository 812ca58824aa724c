"""The studies of the demo: what each runs, and what it says about its result."""

import math
from collections.abc import Callable
from typing import NamedTuple

from nsptgen import analysis
from nsptgen.analysis.data.notation import with_error
from nsptgen.codegen import console

_HEAD = """\
# The study of `nsptgen demo`. Copy it to start one of your own.
N = 3               # the group is SU(N)
integrator = "lm"   # of second order, with one force for each step
"""
_BAR_WIDTH = 24
"""The characters from zero to the renormalon's limit."""


class Study(NamedTuple):
    plan: str
    introduction: str
    options: analysis.FitOptions
    flags: tuple[str, ...]
    """The same options, as a command takes them."""
    picture: str
    conclude: Callable[[analysis.Fit], None]
    example: tuple[str, ...]
    """The arguments of `fit` for the longer study that comes with the package."""


def _runs(times: dict[int, float]) -> str:
    return "".join(f"\n[[runs]]\nL = {L}\ntau = {tau:g}\n" for L, tau in times.items())


def _show_ratios(fit: analysis.Fit) -> None:
    rows = []
    for ratio in fit.ratios[2:]:  # The fit is given E_1 to E_3.
        value, total = ratio.value / fit.ratio_limit, math.hypot(ratio.error, ratio.ansatz_error)
        bar = ("#" * round(_BAR_WIDTH * min(max(value, 0), 2.5))).ljust(_BAR_WIDTH * 5 // 2)
        marked = f"{bar[:_BAR_WIDTH]}|{bar[_BAR_WIDTH:]}"
        rows.append((str(ratio.n), with_error(value, total / fit.ratio_limit), marked))
    console.print_grid(("n", "ratio", "the line marks 1".ljust(len(rows[0][2]))), rows)
    last = fit.coefficients[-1]
    print(
        "\nWhat it shows. The ratio is E_n / (n E_(n-1)), in units of the value that a renormalon\n"
        "predicts. If the series converged, the ratio would fall to zero. A plateau at 1 means\n"
        "that E_n grows as n!, at the renormalon's rate. Bruckmann and Puhr found this plateau.\n"
        "\nWhat it assumes. These small lattices hold only "
        f"{1 - last.extrapolated:.0%} of E_{last.n}. The rest comes from an\n"
        "ansatz for the dependence on L, which is given the β function of the model. So the\n"
        "plateau agrees with the renormalon, and does not prove it. The errors include an\n"
        "estimate of the terms that the ansatz leaves out."
    )


def _show_coefficients(fit: analysis.Fit) -> None:
    rows = []
    for c in fit.coefficients:
        total, known = math.hypot(c.error, c.ansatz_error), c.exact or c.recalled or math.nan
        source = "diagrams" if c.exact else "NSPT"
        pull = f"{(c.value - known) / total:+z.1f}σ" if total else ""
        found = with_error(c.value, total) if total else "given"
        rows.append((f"E_{c.n}", found, f"{known:.5g}", source, pull))
    console.print_grid(("", "this study", "published", "from", "difference"), rows)
    print(
        "\nThe fit to infinite volume is given the orders that are known from diagrams, and the\n"
        "β function. The errors include an estimate of the terms that its ansatz leaves out.\n"
        "The published NSPT values are those of Di Renzo and Scorzato (hep-lat/0011067). We quote\n"
        "them from memory, and they enter no fit."
    )


STUDIES = {
    "pcm": Study(
        _HEAD
        + """\
order = 40          # the highest power of g: E_n belongs to g^(2n)
eps = [0.02, 0.04]  # Langevin step sizes, for the fit to zero
noise_eps = 0.02    # both share their noise, which makes that fit more precise
measure_every = 20  # steps
"""
        + _runs({8: 600, 12: 400, 16: 500}),
        "The energy of the SU(3) principal chiral model in two dimensions is a series in 1/β.\n"
        "This study finds its coefficients E_1 to E_20, and looks for a renormalon in them.",
        analysis.FitOptions(),
        (),
        "ratios",
        _show_ratios,
        ("example:su3", "--min-L", "12", "--l4", "--wilson-rg", "--loops", "3"),
    ),
    "gauge": Study(
        _HEAD
        + """\
model = "gauge"
dim = 4
boundary = "twist-tsrq"  # twists remove the zero modes
order = 20          # the highest power of g: E_n belongs to g^(2n)
eps = [0.18, 0.36]  # Langevin step sizes, for the fit to zero
noise_eps = 0.18    # both share their noise, which makes that fit more precise
measure_every = 5   # steps
"""
        + _runs({3: 720, 4: 360, 5: 216}),
        "In SU(3) gauge theory in four dimensions, 1 - plaquette is a series in 1/β.\n"
        "This study finds its coefficients E_1 to E_10.",
        analysis.FitOptions(wilson_rg=True),
        ("--wilson-rg",),
        "coefficients",
        _show_coefficients,
        ("example:plaquette", "--wilson-rg", "--loops", "3"),
    ),
}
