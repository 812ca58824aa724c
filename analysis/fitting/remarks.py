"""What a reader must be told about a volume fit: its ansatz, and its warnings."""

from collections.abc import Sequence

import numpy as np
from nsptgen.analysis.data.problems import collected, warn
from nsptgen.analysis.fitting import plateau
from nsptgen.analysis.fitting.chosen import whole_of
from nsptgen.analysis.fitting.results import Fit
from nsptgen.analysis.fitting.theory.model import raised
from nsptgen.analysis.series.step_size import extrapolate
from nsptgen.codegen.physics.known.general import Exponential, Powers, Running
from nsptgen.codegen.physics.lattice import lattice_text


def ansatz_notes(fit: Fit) -> list[str]:
    """Return the sentences that say where the ansatz is not the paper's."""
    problem = fit._minimum.problem
    law, notes = problem.knowledge.volume_law, []
    if fit.lattices[0].definition:
        notes.append(f"In formulas and options, E_n means order n of {fit.quantity.name}.")
    if isinstance(law, Exponential):
        notes.append("Each E_n is a constant fit to the largest lattices that agree.")
        notes += [f"L={lattice_text(L)} is left out for n = {_words(n)}." for L, n in fit.left_out]
    elif not fit.beta0:
        notes.append(f"The coupling does not run, so the ansatz is {problem.model}.")
    elif fit.falloff != 2:
        formula = f"E_n(L) = E_n − F_n(L)/{raised('L', fit.falloff)}"
        if fit.options.l4 or fit.options.l4_log:
            formula += f" − H_n(L)/{raised('L', fit.falloff + 2)}"
        limit = f"β0/{fit.falloff} = {fit.ratio_limit:.6g}"
        notes.append(f"The ansatz is {formula}, and a renormalon has r_n → {limit}.")
    if isinstance(law, Powers) and law.end:
        notes.append(f"No fit goes beyond n = {len(law.by_order)}, as {law.end}.")
    used = problem.knowledge.beta_function[: fit.options.loops * (not fit.options.running)]
    notes += [f"β{i} is known only at {x.source}." for i, x in enumerate(used) if x.source]
    if terms := ", ".join(f"β{i} = {x:.6g}" for i, x in enumerate(fit.options.assumed)):
        notes.append(f"The running is assumed, and not the model's own: {terms}.")
    return notes


def warnings_of(fit: Fit) -> list[str]:
    """Return the warnings of a fit, of its extrapolations in ε and of its runs."""
    runs = [run for lattice in fit.lattices for run in whole_of(lattice).runs]
    with collected(pass_on=False, group=False) as messages:
        extrapolate(runs)
        warn_about(fit, minos=any(c.minos for c in fit.coefficients))
    return [*(message for run in runs for message in run.warnings), *messages]


def warn_about(fit: Fit, minos: bool) -> None:
    knowledge = fit._minimum.problem.knowledge
    highest, law = len(fit.coefficients), knowledge.volume_law
    longest = max(len(lattice.values) for lattice in fit.lattices)
    if not all(map(knowledge.vanishes, range(highest + 1, longest + 1))):
        why = "the next is not on two lattices: to go on, run another lattice to the higher order"
        if isinstance(law, Powers) and law.end and highest == len(law.by_order):
            why = f"{law.end}: for those orders, use each lattice's own fit in ε"
        warn(f"{fit.name}: the fit ends at {fit.quantity.at(fit.coefficients[-1].n)}, as {why}")
    untimed = any(np.isnan(run.samples) for lattice in fit.lattices for run in lattice.runs)
    if untimed and fit.options.covariance != "none":
        warn(
            f"{fit.name}: a table has no covariance, so its orders count as independent: "
            "give the runs or reduced data, or accept it with --covariance none"
        )
    if not fit.valid:
        advice = "" if ": " in fit.reason else ": free fewer parameters, or limit them"
        warn(f"{fit.name}: the fit is not valid: {fit.reason}{advice}")
    elif isinstance(law, Exponential):
        warn_about_plateaus(fit)
    elif len({lattice.L for lattice in fit.lattices}) < 3 or fit.dof == 0:
        warn(f"{fit.name}: too few lattices to test the ansatz for the volume: add another L")
    if fit.poor:
        cures = {Running: "--min-L or --l4", Powers: "--min-L or more lattices and --powers"}
        if len({lattice.L for lattice in fit.lattices}) < 4:  # Either cure would leave no test.
            cures[Running] = "a larger lattice, and then --min-L or --l4"
        warn(
            f"{fit.name}: the ansatz fits the data poorly (p = {fit.p_value:.1g}): "
            f"try {cures.get(type(law), 'a larger L')}, and check the thermalisation"
        )
    if stopped := fit._minimum.at_limit():
        warn(
            f"{fit.name}: the fit stops at the limit of {', '.join(stopped)}. "
            "The errors do not know of limits, and --minos does"
        )
    failed = [f"E_{c.n}" for c in fit.coefficients if c.error and c.minos is None]
    if minos and fit.valid and failed:
        warn(f"{fit.name}: MINOS found no interval for {', '.join(failed)}: look at its --scan")


def warn_about_plateaus(fit: Fit) -> None:
    """Warn of the orders whose constant fit rests on a lattice that may be too small."""
    if not isinstance(fit._minimum.problem.knowledge.volume_law, Exponential):
        return
    below = fit.lattices[0].lowest - 1
    used = {c.n: plateau.agreeing(fit.lattices, c.n - below) for c in fit.coefficients if c.error}
    if small := [n for n, own in used.items() if plateau.is_too_small(own[-1], n - below)]:
        warn(
            f"{fit.name}: the exact low orders show that even the largest lattice is too small "
            f"for n = {_words(small)}, so the errors miss its finite size: add a larger L"
        )
    if alone := [n for n, own in used.items() if len(own) == 1 and n not in small]:
        warn(
            f"{fit.name}: only the largest lattice is left for n = {_words(alone)}, so its "
            "agreement with infinite volume could not be checked: add a larger L"
        )


def _words(orders: Sequence[int]) -> str:
    whole = len(orders) > 2 and orders[-1] - orders[0] == len(orders) - 1
    return f"{orders[0]}..{orders[-1]}" if whole else ", ".join(map(str, orders))
