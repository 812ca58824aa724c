"""Sphinx settings for `make docs`. The build runs the notebook, and needs no network."""

import importlib.metadata
import os
import subprocess
import sys

from docutils import nodes
from sphinx.application import Sphinx
from sphinx.util.docutils import SphinxDirective

from nsptgen.cli import COMMANDS

project = "nsptgen"
release = importlib.metadata.version(project)
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]

html_theme = "furo"
html_title = f"{project} {release}"
html_show_copyright = False
html_static_path = ["_static"]
html_css_files = ["outputs.css"]
highlight_language = "text"
smartquotes = False  # It would turn the -- of an option into a dash.
myst_heading_anchors = 3

default_role = "literal"
autodoc_typehints = "none"
autodoc_member_order = "bysource"
napoleon_custom_sections = [("Attributes", "params_style")]
napoleon_use_rtype = False

nb_execution_mode = "force"
nb_execution_in_temp = True
nb_execution_raise_on_error = True
nb_execution_show_tb = True
nb_execution_timeout = 600


class CommandHelp(SphinxDirective):
    """A section for each command, with what its --help prints."""

    def run(self) -> list[nodes.Node]:
        sections: list[nodes.Node] = []
        for name in COMMANDS:
            words = [sys.executable, "-m", "nsptgen", name, "--help"]
            terminal = os.environ | {"COLUMNS": "88", "PYTHONUTF8": "1", "NO_COLOR": "1"}
            text = subprocess.check_output(words, env=terminal, encoding="utf-8")
            title, block = nodes.title(text=f"nsptgen {name}"), nodes.literal_block(text, text)
            sections.append(nodes.section("", title, block, ids=[name]))
        return sections


def offer_examples(app: Sphinx, page: str, source: list[str]) -> None:
    """Turn each link into examples/, which is no part of the site, into a download."""
    source[0] = source[0].replace("](../examples/", "](path:../examples/")


def setup(app: Sphinx) -> None:
    app.connect("source-read", offer_examples)
    app.add_directive("command-help", CommandHelp)
