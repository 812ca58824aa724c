"""One self-contained HTML page, with its figures as PDF and its tables as CSV in one folder."""

import itertools
import os
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from urllib.parse import quote

import jinja2
import numpy as np
from matplotlib.figure import Figure
from nsptgen.analysis.data.means import Means
from nsptgen.analysis.data.measured import by_quantity
from nsptgen.analysis.data.monte_carlo import MonteCarloMeans
from nsptgen.analysis.data.power_series.series import PowerSeries
from nsptgen.analysis.export import outputs, table_export
from nsptgen.analysis.fitting import comparisons
from nsptgen.analysis.fitting.ansatz import why_no_fit
from nsptgen.analysis.fitting.null_test import NullTest, scan_beta0
from nsptgen.analysis.fitting.options import FitOptions
from nsptgen.analysis.fitting.results import Fit, derived_of, fitted_families
from nsptgen.analysis.fitting.scans import PairScan, Scan, scan, scan_pair
from nsptgen.analysis.read import marks
from nsptgen.analysis.report import (
    figures,
    finite_beta_figures,
    finite_beta_tables,
    markup,
    overviews,
    run_figures,
    scan_figures,
    tables,
)
from nsptgen.analysis.report.answer import Answer, answer
from nsptgen.analysis.report.attachments import Attachments, Picture
from nsptgen.analysis.report.plots import spread
from nsptgen.analysis.report.tables import Table
from nsptgen.analysis.series.step_size import Lattice, extrapolate
from nsptgen.analysis.statistics.inputs import Inputs
from nsptgen.analysis.summation.comparison import estimate_of, same_theory, sum_series
from nsptgen.codegen.build.cache import TEMPLATES
from nsptgen.codegen.physics.lattice import lattice_text
from nsptgen.runtime.io.progress import ProgressBar

Profile = Scan | PairScan | NullTest
_MOST_LANES = 36
"""The most histories in one figure. More would not fit on a page."""


@dataclass
class Section:
    title: str
    pictures: list[Picture] = field(default_factory=list)
    folded: list[Table] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)


class Report:
    """A page with its files. Nothing is written until all of them are ready."""

    def __init__(self, path: Path, options: FitOptions, inputs: Inputs) -> None:
        outputs.require_place_for_report(path, inputs.needed)
        self._path, self._options, self._inputs = path, options, inputs
        self._attachments = Attachments(path, inputs.needed)
        last_choice = marks.report_folder(path) / "means.csv"
        self._answers: list[Answer] = []
        self._unfitted: list[Lattice] = []
        self._running: list[Fit] = []
        self._sections: list[Section] = []
        self._monte_carlo: Sequence[MonteCarloMeans] = ()
        self._advance: Callable[[], object] = lambda: None
        self._attachments.add_csv("means", table_export.dumps(inputs.study(last_choice)))

    def add_study(self, study: list[Means], fits: list[Fit], asked: list[list[Profile]]) -> None:
        """Add the scans, variants and figures of the series, with a progress bar."""
        lattices, fitted = extrapolate(study), fitted_families(fits)
        self._unfitted = [lattice for lattice in lattices if lattice.family not in fitted]
        self._add_zero_step(lattices)
        families = [list(group) for _, group in itertools.groupby(lattices, lambda x: x.family)]
        # The number of figures is a fair measure of the work.
        done, total = (
            itertools.count(1),
            1 + 7 * len(fits) + 4 * len(families) + sum(map(len, asked)),
        )
        with ProgressBar("report", total) as progress:
            progress(0)
            self._advance = lambda: progress(min(next(done), total - 1))
            self._add_ratios(fits)
            for fit, profiles in zip(fits, asked, strict=True):
                self._add_fit(fit, profiles)
            for family in families:
                self._add_runs(family)
            progress(total)
        self._advance = lambda: None

    def add_monte_carlo(self, study: Sequence[MonteCarloMeans], fits: list[Fit]) -> None:
        """Add the runs at a finite β, and what each series misses of them."""
        if not study:
            return
        self._monte_carlo, add = study, self._attachments.add_figure
        for fit in fits:
            if fit.valid and any(
                same_theory(fit, x) and estimate_of(fit, x).error > 0 for x in study
            ):
                result, name = sum_series(fit, monte_carlo=study), f"{fit.name} remainder"
                figure = finite_beta_figures.summed([result], True)
                picture = add(name, figure, "The Monte Carlo mean less the sum of the series.")
                shown = [finite_beta_tables.sum_table(result)]
                shown += finite_beta_tables.remainder_tables(result)
                self._sections.append(Section(f"{fit.name}: the remainder", [picture], [], shown))
        runs = [means.means for means in study]
        self._sections.append(Section("Monte Carlo", folded=list(map(tables.means_table, runs))))
        for _, same in itertools.groupby(runs, lambda x: x.ensemble.theory):
            self._add_chains(list(same))
        header = ("runs", "beta", "energy", "error", "tau_int", "xi", "xi_error", "acceptance")
        rows = (
            (str(x.ensemble), x.ensemble.beta, *x.energy, *x.correlation_length[:2], x.acceptance)
            for x in study
        )
        self._attachments.add_table("monte-carlo", header, rows)

    def write(self, warnings: Sequence[str]) -> None:
        environment = jinja2.Environment(
            loader=jinja2.FileSystemLoader(TEMPLATES),
            autoescape=True,
            undefined=jinja2.StrictUndefined,
        )
        environment.filters |= {
            "table": markup.table,
            "with_indices": markup.with_indices,
            "link": lambda file: quote(os.fsencode(file)),
        }
        # A column or a comment in each table would break the programs that read these tables.
        made = self._inputs.provenance
        row = made.version, "; ".join(made.lines())
        self._attachments.add_table("provenance", ("version", "provenance"), [row])
        files = self._attachments.files
        page = environment.get_template("report.html.j2").render(
            answers=self._answers,
            running=self._running and tables.limit_label(self._running),
            lattices=overviews.lattices(self._unfitted),
            rings=[t for x in self._unfitted if why_no_fit(x) for t in tables.all_tables(x)],
            monte_carlo=finite_beta_tables.overview(self._monte_carlo),
            no_fit="; ".join(filter(None, dict.fromkeys(map(why_no_fit, self._unfitted)))),
            warnings=warnings,
            sections=self._sections,
            provenance=self._inputs.provenance.lines(),
            options=asdict(self._options),
            folder=self._attachments.folder,
            tables=[name for name in files if name.endswith(".csv")],
        )
        outputs.write_report(self._path, page.encode(errors="replace"), files, self._inputs.needed)

    def _add_figure(self, name: str, figure: Figure, caption: str) -> None:
        self._sections[-1].pictures.append(self._attachments.add_figure(name, figure, caption))
        self._advance()

    def _add_zero_step(self, lattices: list[Lattice]) -> None:
        def rows(x: Lattice, *name: str) -> list[tuple[object, ...]]:
            shifts = np.where(np.isnan(x.step_error), "", x.shift.astype(object))
            columns = zip(x.orders, x.values, x.errors, shifts, strict=True)
            return [(str(x.family), lattice_text(x.L), *name, *row) for row in columns]

        numbers = ("n", "value", "statistical", "systematic")
        energies = (row for x in lattices for row in rows(x))
        self._attachments.add_table("zero-step", ("series", "L", *numbers), energies)
        if own := [r for x in lattices for k, each in x.observables.items() for r in rows(each, k)]:
            header = ("series", "L", "observable", *numbers)
            self._attachments.add_table("zero-step observables", header, own)

    def _add_ratios(self, fits: list[Fit]) -> None:
        curves = {fit.name: (fit, fit.ratios) for fit in fits if fit.valid and fit.ratios}
        if not curves:
            return
        self._sections.append(section := Section("Ratios"))
        if scaled := {name: curve for name, curve in curves.items() if curve[0].beta0}:
            caption = "The ratios r_n, in units of the renormalon's limit."
            self._add_figure("ratios", figures.ratios(scaled), caption)
        if plain := {name: curve for name, curve in curves.items() if name not in scaled}:
            caption = "The ratios r_n without a running coupling, where no renormalon sets a limit."
            self._add_figure("plain ratios", figures.ratios(plain), caption)
        for result in comparisons.over_ranks(fits):
            name = f"{result.name} over N"
            self._add_figure(name, figures.over_ranks(result), f"r_n over {result.name}.")
            section.tables.append(tables.ranks_table(result))
            self._attachments.add_table(
                name,
                (
                    "n",
                    "constant" + f" of {result.fits[0].falloff}r_n/beta0" * result.scaled,
                    "error",
                    "chi2",
                    "average",
                    "average_error",
                    "ansatz_error",
                ),
                (
                    (a.n, x.value, x.error, a.chi2, a.mean.value, a.mean.error, x.ansatz_error)
                    for a in result.averages
                    for x in [a.constant]
                ),
            )

    def _add_fit(self, fit: Fit, asked: list[Profile]) -> None:
        self._sections.append(Section(f"{fit.name}: the fit"))
        ratios = {r.n: (r.value, r.error) for r in fit.ratios}
        missed = {r.n: r.ansatz_error for r in fit.ratios}
        header = ("n", "value", "error", "extrapolated", "ratio", "ratio_error", "prior")
        rows = (
            (c.n, c.value, c.error, c.extrapolated, *ratios.get(c.n, ("", "")), c.prior)
            for c in fit.coefficients
        )
        self._attachments.add_table(
            f"{fit.name} coefficients",
            (*header, "ansatz_error", "ratio_ansatz_error"),
            (
                (*row, c.ansatz_error, missed.get(c.n, ""))
                for c, row in zip(fit.coefficients, rows, strict=True)
            ),
        )
        self._attachments.add_table(
            f"{fit.name} ansatz covariance",
            ("n", *(str(c.n) for c in fit.coefficients)),
            (
                (c.n, *fit.ansatz_shifts @ own)
                for c, own in zip(fit.coefficients, fit.ansatz_shifts, strict=True)
            ),
        )
        volumes = figures.volumes(fit, spread(fit.coefficients[-1].n, 2, fit.coefficients[0].n))
        for name, figure, caption in (
            (
                "coefficients",
                figures.coefficients(fit),
                "The coefficients before and after both extrapolations.",
            ),
            ("volume", volumes, "The extrapolation to infinite volume."),
            ("residuals", figures.residuals(fit), "How far each lattice lies from the fit."),
        ):
            self._add_figure(f"{fit.name} {name}", figure, caption)
        test = None
        self._running += [fit] if fit.beta0 else []
        if fit.valid and fit.beta0:
            test = next((p for p in asked if isinstance(p, NullTest)), None) or scan_beta0(fit)
            self._add_null_test(fit, test)
        if fit.valid:
            self._add_scans(fit, [p for p in asked if not isinstance(p, NullTest)])
            self._add_variants(fit)
        self._answers.append(answer(fit, test))
        for name, series in derived_of(fit).items():
            self._add_series(f"{fit.family_name} {name}", [series], f"{name} in infinite volume.")

    def _add_series(self, name: str, every: Sequence[PowerSeries], caption: str) -> None:
        self._add_figure(name, run_figures.series(every), caption)
        self._sections[-1].tables += map(tables.series_table, every)

    def _add_null_test(self, fit: Fit, test: NullTest) -> None:
        caption = "The null test: which β0 the data allow, in all orders and in the upper half."
        self._add_figure(f"{fit.name} null test", scan_figures.profile(test), caption)
        self._sections[-1].tables.append(tables.beta0_table(test))
        self._attachments.add_table(
            f"{fit.name} beta0",
            ("lowest_n", "beta0_scale", "delta_chi2"),
            (
                (each.orders[0], *point)
                for each in (test.all_orders, test.upper_half)
                for point in zip(each.scales, each.delta_chi2, strict=True)
            ),
        )

    def _add_scans(self, fit: Fit, asked: list[Scan | PairScan]) -> None:
        free = [f"E_{c.n}" for c in fit.coefficients if c.error]
        profiles: list[Scan | PairScan] = [scan(fit, last) for last in free[-1:]]
        profiles += [scan_pair(fit, free[-2], free[-1])] if free[1:] else []
        by_names = {
            (each.parameter,) if isinstance(each, Scan) else each.parameters: each
            for each in profiles + asked
        }
        for names, profile in by_names.items():
            caption = f"The calibrated χ² profile of {' and '.join(names)}."
            name = f"{fit.name} scan {' '.join(names).replace('_', '')}"
            self._add_figure(name, scan_figures.profile(profile), caption)

    def _add_variants(self, fit: Fit) -> None:
        variants = comparisons.variants(fit)
        if fit.ratios:
            valid = {label: each for label, each in variants.items() if each.valid and each.ratios}
            caption = "The highest r_n with one choice changed at a time. The table has lower ones."
            self._add_figure(f"{fit.name} variants", figures.variants(valid), caption)
        self._sections[-1].tables.append(tables.variants_table(variants))
        self._attachments.add_table(
            f"{fit.name} variants",
            ("variant", "valid", "chi2", "dof", "n", "ratio", "error", "ansatz_error"),
            (
                (label, each.valid, each.chi2, each.dof, r.n, r.value, r.error, r.ansatz_error)
                for label, each in variants.items()
                for r in each.ratios
            ),
        )

    def _add_runs(self, lattices: list[Lattice]) -> None:
        name, runs = str(lattices[0].family), [run for x in lattices for run in x.runs]
        folded = [
            t
            for own in (*map(tables.all_tables, lattices), *map(tables.all_tables, runs))
            for t in own
        ]
        self._sections.append(Section(f"{name}: the runs", folded=folded))
        self._add_figure(
            f"{name} step size",
            run_figures.step_sizes(lattices, spread(min(len(x.values) for x in lattices), 2)),
            "The extrapolation to ε = 0, in the grey band. Lattices are set slightly apart.",
        )
        if why_no_fit(lattices[0]):
            caption = "E_n on each lattice. These series have no limit in infinite volume."
            self._add_figure(f"{name} coefficients", run_figures.coefficients(lattices), caption)
        self._add_two_point(name, lattices)
        for quantity, same in by_quantity(lattices).items():
            if every := [x.derivation for x in same if x.derivation]:
                caption = f"{quantity.name} on each lattice, after the fit in ε."
                self._add_series(f"{name} {quantity.name} lattices", every, caption)
        if traced := [run for run in runs if run.trace and run.trace.unitarity.any()]:
            caption = (
                "The violation of the field's constraint at the highest order, at its largest."
            )
            self._add_figure(f"{name} unitarity", run_figures.unitarity(traced), caption)
        self._add_histories(name, runs)

    def _add_chains(self, runs: list[Means]) -> None:
        name = f"{runs[0].ensemble.title} Monte Carlo"
        if len(runs) > 1:
            self._add_figure(name, run_figures.against_beta(runs), "The energy against β.")
        self._add_two_point(name, runs)
        self._add_histories(name, runs)
        # The slowest quantity shows whether a chain is stuck, where the energy may not.
        slowest = min(
            (x for run in runs for x in run.measured_only().quantities), key=lambda x: x.samples
        )
        if slowest.definition:
            self._add_histories(name, by_quantity(runs)[slowest.quantity])

    def _add_two_point(self, name: str, results: Sequence[Means] | Sequence[Lattice]) -> None:
        if having := [each for each in results if run_figures.two_point_of(each)]:
            orders, caption = [0], "G(r) at each β."
            if having[0].ensemble.is_series:
                orders = sorted({1, *spread(min(len(each.values) for each in having), 2)})
                caption = (
                    "The coefficients of G(r) after the fit in ε. The tables have every order."
                )
            self._add_figure(f"{name} two-point", run_figures.two_point(having, orders), caption)

    def _add_histories(self, name: str, runs: list[Means]) -> None:
        quantity = runs[0].quantity
        for n in sorted({n for run in runs for n in run_figures.traced_orders(run)}):
            having = [run for run in runs if n in run_figures.traced_orders(run)]
            for first in range(0, len(having), _MOST_LANES):
                self._add_figure(
                    f"{name} {quantity.name}{n or ''} histories",
                    run_figures.traces(having[first : first + _MOST_LANES], n),
                    f"Histories of {quantity.at(n)}, each scaled to its range, with the cut.",
                )
