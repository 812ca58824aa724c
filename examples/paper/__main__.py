"""Rebuild the tables and figures of the results from the reduced data: make paper"""

import re
import sys
import warnings
from pathlib import Path

from examples.paper import figures, full_theory_tables, gauge_tables, model_tables, tables
from nsptgen import analysis

DOCS = Path(__file__).parents[2] / "docs"
PAGES = (DOCS / "results.md", Path(__file__).with_name("variants.md"))


def markdown(rows: tables.Rows) -> str:
    header, *body = ("| " + " | ".join(map(str, row)) + " |" for row in rows)
    return "\n".join([header, "|---" * len(rows[0]) + "|", *body])


def with_table(page: str, name: str, rows: tables.Rows) -> str:
    """Replace the table that follows the comment with this name."""
    marker = f"<!-- make paper: {name} -->\n\n"
    table = f"{marker}{markdown(rows)}\n"
    page, found = re.subn(re.escape(marker) + r"(\|.*\n)*", lambda _: table, page)
    if found != 1:
        sys.exit(f"a page needs the line {marker.strip()} once, and an empty line after it")
    return page


def main() -> None:
    # Hundreds of fits would repeat them. `nsptgen report examples/paper/data/n3.json` lists them.
    warnings.simplefilter("ignore", analysis.AnalysisWarning)
    pages = {path: path.read_text(encoding="utf-8") for path in PAGES}
    for table in (*gauge_tables.ALL, *full_theory_tables.ALL, *tables.ALL, *model_tables.ALL):
        name = table.__name__
        path = next((x for x in PAGES if f"make paper: {name} " in pages[x]), PAGES[-1])
        pages[path] = with_table(pages[path], name, table())
    for path, page in pages.items():
        path.write_text(page, encoding="utf-8")
        print(path)
    for draw in figures.ALL:
        figure, path = draw(), DOCS / "figures" / f"{draw.__name__}.pdf"
        figure.savefig(path, metadata={"CreationDate": None})
        figure.savefig(path.with_suffix(".png"), dpi=170)
        print(path)


if __name__ == "__main__":
    main()
