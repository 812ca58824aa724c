"""One self-contained HTML page, with its figures as PDF and its tables as CSV beside it."""

import base64
import io
import itertools
import re
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path

import jinja2
import numpy as np
from matplotlib.figure import Figure
from nsptgen.analysis.fitting import comparisons
from nsptgen.analysis.fitting.null_test import NullTest, scan_beta0
from nsptgen.analysis.fitting.options import FitOptions
from nsptgen.analysis.fitting.results import Fit
from nsptgen.analysis.fitting.scans import PairScan, Scan, scan, scan_pair
from nsptgen.analysis.fitting.step_size import Lattice, extrapolate
from nsptgen.analysis.io import outputs, table_file
from nsptgen.analysis.io.inputs import Inputs
from nsptgen.analysis.report import figures, tables
from nsptgen.analysis.statistics.means import Means
from nsptgen.codegen.build.cache import TEMPLATES

Profile = Scan | PairScan | NullTest


@dataclass(frozen=True)
class Picture:
    caption: str
    file: str
    png: str
    """In base 64."""


@dataclass
class Section:
    title: str
    items: list[Picture | tables.Table] = field(default_factory=list)
    folded: list[tables.Table] = field(default_factory=list)


class Report:
    """Collects the page and its files, and writes nothing until all of them are ready."""

    def __init__(self, path: Path, options: FitOptions, inputs: Inputs) -> None:
        outputs.require_replaceable(path, outputs.is_report, inputs.needed)
        self._path, self._options, self._inputs = path, options, inputs
        self._sections: list[Section] = []
        self._findings: list[str] = []
        self._tables: list[str] = []
        self._files: dict[str, bytes] = {}

    def add_study(self, study: list[Means], fits: list[Fit], asked: list[list[Profile]]) -> None:
        lattices = extrapolate(study)
        self._save_text("means", table_file.dumps(study))
        self._save_table(
            "zero-step",
            ("series", "L", "n", "value", "statistical", "systematic"),
            (
                (
                    str(x.series),
                    "{}x{}".format(*x.L),
                    n + 1,
                    x.values[n],
                    x.statistical[n, n] ** 0.5,
                    x.shift[n],
                )
                for x in lattices
                for n in range(len(x.values))
            ),
        )
        self._add_ratios(fits)
        for fit, profiles in zip(fits, asked, strict=True):
            self._add_fit(fit, profiles)
        for _, group in itertools.groupby(lattices, key=lambda lattice: lattice.series):
            self._add_runs(list(group))

    def write(self, warnings: Sequence[str]) -> None:
        environment = jinja2.Environment(
            loader=jinja2.FileSystemLoader(TEMPLATES),
            autoescape=True,
            undefined=jinja2.StrictUndefined,
        )
        page = environment.get_template("report.html.j2").render(
            warnings=warnings,
            findings=self._findings,
            options=asdict(self._options),
            sections=self._sections,
            tables=self._tables,
        )
        content = page.encode(errors="replace")
        outputs.write_report(self._path, content, self._files, self._inputs.needed)

    def _add_ratios(self, fits: list[Fit]) -> None:
        if not (
            curves := {fit.name: (fit, fit.ratios) for fit in fits if fit.valid and fit.ratios}
        ):
            return
        self._sections.append(Section("Ratios"))
        self._add_figure(
            "ratios",
            figures.ratios(curves),
            "r_n = E_n / (n E_(n−1)), in units of the renormalon's limit.",
        )
        for result in comparisons.over_ranks(fits):
            self._add_figure(
                f"{result.name} over N", figures.over_ranks(result), f"r_n over {result.name}."
            )
            self._sections[-1].items.append(tables.ranks_table(result))
            self._save_table(
                f"{result.name} over N",
                ("n", "constant", "error", "chi2", "average", "average_error"),
                (
                    (a.n, a.constant.value, a.constant.error, a.chi2, a.mean.value, a.mean.error)
                    for a in result.averages
                ),
            )

    def _add_fit(self, fit: Fit, asked: list[Profile]) -> None:
        section, name = Section(f"{fit.name}: infinite volume", [tables.fit_table(fit)]), fit.name
        self._sections.append(section)
        ratios = {r.n: (r.value, r.error) for r in fit.ratios}
        self._save_table(
            f"{name} coefficients",
            ("n", "value", "error", "extrapolated", "ratio", "ratio_error", "prior"),
            (
                (c.n, c.value, c.error, c.extrapolated, *ratios.get(c.n, ("", "")), c.prior)
                for c in fit.coefficients
            ),
        )
        self._add_figure(
            f"{name} coefficients",
            figures.coefficients(fit),
            "The coefficients before and after both extrapolations.",
        )
        self._add_figure(
            f"{name} volume", figures.volumes(fit), "The volume fit and its residuals."
        )
        if not fit.valid:
            self._findings.append(f"{name}: {tables.verdict(fit)}.")
            return
        test = next((p for p in asked if isinstance(p, NullTest)), None) or scan_beta0(fit)
        self._findings.append(f"{name}: {tables.verdict(fit)}. {test.sentence}")
        free = [f"E_{c.n}" for c in fit.coefficients if c.error]
        profiles: list[Profile] = [test, *(scan(fit, last) for last in free[-1:])]
        profiles += [scan_pair(fit, free[-2], free[-1])] if free[1:] else []
        profiles += [profile for profile in asked if profile is not test]
        for first in range(0, len(profiles), 3):
            self._add_figure(
                f"{name} scans",
                figures.profiles(profiles[first : first + 3]),
                "Calibrated χ² profiles. Dotted lines mark 68% and 95%.",
            )
        section.items.append(tables.scan_table(fit, test))
        self._save_table(
            f"{name} beta0",
            ("lowest_n", "beta0_scale", "delta_chi2"),
            (
                (each.orders[0], *point)
                for each in (test.all_orders, test.upper_half)
                for point in zip(each.scales, each.delta_chi2, strict=True)
            ),
        )
        variants = comparisons.variants(fit)
        valid = {label: (each, each.ratios) for label, each in variants.items() if each.valid}
        self._add_figure(
            f"{name} variants", figures.ratios(valid), "r_n with one choice changed at a time."
        )
        section.items.append(tables.variants_table(variants))
        self._save_table(
            f"{name} variants",
            ("variant", "valid", "chi2", "dof", "n", "ratio", "error"),
            (
                (label, each.valid, each.chi2, each.dof, r.n, r.value, r.error)
                for label, each in variants.items()
                for r in each.ratios
            ),
        )

    def _add_runs(self, lattices: list[Lattice]) -> None:
        name = str(lattices[0].series)
        folded = [tables.means_table(run) for lattice in lattices for run in lattice.runs]
        self._sections.append(Section(f"{name}: runs", folded=folded))
        self._add_figure(
            f"{name} step size",
            figures.step_sizes(lattices),
            "The extrapolation in ε, to the open symbols. Lattices are set slightly apart.",
        )
        if figure := figures.histories(lattices):
            self._add_figure(
                f"{name} histories",
                figure,
                "Histories, the violation of unitarity, and the thermalisation cut.",
            )

    def _add_file(self, name: str, ending: str, content: bytes) -> str:
        """Give the name that the file will have beside the page."""
        stem = (
            f"{self._path.stem}-{re.sub(r'[^A-Za-z0-9]+', '-', name.replace('=', '')).strip('-')}"
        )
        names = (f"{stem}{f'-{i}' if i > 1 else ''}{ending}" for i in itertools.count(1))
        file = next(name for name in names if name not in self._files)
        outputs.require_no_input(self._path.with_name(file), self._inputs.needed)
        self._files[file] = content
        return file

    def _add_figure(self, name: str, figure: Figure, caption: str) -> None:
        png, pdf = io.BytesIO(), io.BytesIO()
        figure.savefig(png, format="png", dpi=110)
        figure.set_layout_engine("none")
        metadata = {"CreationDate": None, "Creator": outputs.PDF_CREATOR}
        figure.savefig(pdf, format="pdf", metadata=metadata)
        file = self._add_file(name, ".pdf", pdf.getvalue())
        self._sections[-1].items.append(
            Picture(caption, file, base64.b64encode(png.getvalue()).decode())
        )

    def _save_table(
        self, name: str, header: Sequence[str], rows: Iterable[Sequence[object]]
    ) -> None:
        plain = (
            [cell.item() if isinstance(cell, np.generic) else cell for cell in row] for row in rows
        )
        self._save_text(name, table_file.as_csv(header, plain))

    def _save_text(self, name: str, text: str) -> None:
        self._tables.append(self._add_file(name, ".csv", text.encode()))
