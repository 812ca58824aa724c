"""The figures and tables in a report's folder."""

import base64
import io
import itertools
import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import matplotlib
import numpy as np
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from nsptgen.analysis.data.provenance import installed_version
from nsptgen.analysis.export import outputs, table_export
from nsptgen.analysis.read import marks


@dataclass(frozen=True)
class Picture:
    caption: str
    file: str
    svg: str
    """The figure as SVG, in base 64."""


def _lay_out_once(figure: Figure) -> None:
    """Lay a figure out for good. With a layout engine, each `savefig` would draw it twice."""
    FigureCanvasSVG(figure)  # The text that it measures is then already typeset for the SVG.
    figure.set_dpi(72)
    ConstrainedLayoutEngine().execute(figure)
    figure.set_layout_engine(None)


class Attachments:
    """The figures and tables of a report, held in memory by their paths from the page."""

    def __init__(self, page: Path, needed: Collection[Path]) -> None:
        self._page, self._needed = page, needed
        self.folder = marks.report_folder(page).name
        self.files: dict[str, bytes] = {}

    def add_figure(self, name: str, figure: Figure, caption: str) -> Picture:
        svg, pdf = io.BytesIO(), io.BytesIO()
        # The salt keeps the page the same from run to run. The rest overrides the user's settings.
        fixed = {"svg.hashsalt": "nsptgen", "svg.fonttype": "path", "savefig.bbox": None}
        unlaid = {"figure.constrained_layout.use": False, "figure.autolayout": False}
        with matplotlib.rc_context(fixed | unlaid):  # type: ignore[arg-type]
            _lay_out_once(figure)
            creator = {"Creator": f"{outputs.PDF_CREATOR} {installed_version()}"}
            figure.savefig(svg, format="svg", metadata={"Date": None, **creator})
            figure.savefig(pdf, format="pdf", metadata={"CreationDate": None, **creator})
        file = self._add(name, ".pdf", pdf.getvalue())
        return Picture(caption, file, base64.b64encode(svg.getvalue()).decode())

    def add_table(self, name: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
        plain = (
            [cell.item() if isinstance(cell, np.generic) else cell for cell in row] for row in rows
        )
        self.add_csv(name, table_export.as_csv(header, plain))

    def add_csv(self, name: str, text: str) -> None:
        self._add(name, ".csv", text.encode())

    def _add(self, name: str, ending: str, content: bytes) -> str:
        stem = f"{self.folder}/{re.sub(r'[^A-Za-z0-9]+', '-', name.replace('=', '')).strip('-')}"
        names = (f"{stem}{f'-{i}' if i > 1 else ''}{ending}" for i in itertools.count(1))
        file = next(name for name in names if name not in self.files)
        outputs.require_no_input(self._page.parent / file, self._needed)
        self.files[file] = content
        return file
