"""Tables and lists as HTML, for notebooks and the report. All text is escaped."""

import html
import re
from collections.abc import Iterable

from nsptgen.analysis.report.tables import Table

_SYMBOL = re.compile(
    r"(?:(?<=\b2)|(?<![\w/.-]))([Eabcdfhpqr])_(\d+|[nki])(?![\w-]|/(?!β|L[²-⁸])|\.\w)"
)
_LONGEST_UNFOLDED = 400


def with_indices(text: str) -> str:
    """Return our own words as HTML, with the index of E_n and of similar symbols lowered."""
    return _SYMBOL.sub(r"<i>\1</i><sub>\2</sub>", html.escape(text))


def table(content: Table, captioned: bool = True) -> str:
    """Return a table as HTML that scrolls sideways on a narrow page. The title may be a user's."""
    notes = "".join(f"<br>{with_indices(line)}" for line in content.note.splitlines())
    caption = f"<p><b>{html.escape(content.title)}</b>{notes}</p>" if captioned else ""
    header = "".join(f'<th scope="col">{with_indices(name)}</th>' for name in content.header)
    rows = "\n".join(
        "<tr>" + "".join(f"<td>{html.escape(cell)}</td>" for cell in row) + "</tr>"
        for row in content.rows
    )
    return (
        f'{caption}<div style="overflow-x: auto"><table style="white-space: nowrap">\n'
        f"<thead><tr>{header}</tr></thead>\n<tbody>{rows}</tbody></table></div>"
    )


def warnings(messages: Iterable[str]) -> str:
    items = "".join(f"<li>Warning: {html.escape(message)}</li>" for message in messages)
    return f'<ul style="border-left: 4px solid #d97706">{items}</ul>' if items else ""


def folded(title: str, inner: str) -> str:
    return f"<details><summary>{html.escape(title)}</summary>{inner}</details>"


def small_print(lines: Iterable[str]) -> str:
    """Return the lines in small type, folded if they are long enough to bury the table."""
    text = "<br>".join(map(html.escape, lines))
    inner = f"<p><small>{text}</small></p>"
    return folded("version, command and cuts", inner) if len(text) > _LONGEST_UNFOLDED else inner
