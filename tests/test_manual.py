"""The README and the pages of docs/, followed to the letter. `make docs` runs the notebook.

A block after "as `NAME`:" is saved under that name. One after the line "<!-- not run: why -->" is
only parsed. A command that ends in "# what: figure" must print that figure.
"""

import argparse
import ast
import importlib.util
import json
import re
import shlex
import sys
from typing import NamedTuple

import pytest
from nsptgen.codegen import console

import nsptgen
from nsptgen.cli import COMMANDS
from tests.helpers import ROOT, command

DOCS = ROOT / "docs"
PAGES = {path.name: path for path in [ROOT / "README.md", *sorted(DOCS.glob("*.md"))]}
_BLOCK = re.compile(
    r"(?:as\s`([\w.]+)`:\n\n)?(<!-- not run: [^\n]+ -->\n)?```(sh|python|toml)\n(.*?)```", re.DOTALL
)


class Block(NamedTuple):
    file: str
    not_run: str
    language: str
    text: str

    def commands(self):
        """The words of each shell command, and the figure that its comment promises."""
        for line in self.text.splitlines() if self.language == "sh" else ():
            typed, _, comment = line.partition(" # ")
            for part in typed.split("&&"):
                yield shlex.split(part), comment.partition(": ")[2]


def text(page):
    return PAGES[page].read_text(encoding="utf-8")


def blocks(page):
    return [Block(*found) for found in _BLOCK.findall(text(page))]


def follow(page, folder):
    """Run a page's blocks in an empty folder. Benchmarks need an idle machine, and are left out."""
    for block in blocks(page):
        if block.file:
            (folder / block.file).write_text(block.text, encoding="utf-8")
        elif block.language == "python" and not block.not_run:
            (folder / "example.py").write_text(block.text, encoding="utf-8")
            done = command("example", cwd=folder, PYTHONPATH=ROOT)
            assert done.returncode == 0, done.stderr
        for words, figure in () if block.not_run else block.commands():
            if not " ".join(words).startswith("python -m benchmarks."):
                done = command(*words, cwd=folder, PYTHONPATH=ROOT)
                assert done.returncode == 0, done.stderr
                assert figure in done.stdout, shlex.join(words)


@pytest.fixture
def parse(monkeypatch):
    """Give a command to the real parser, and do not run it."""
    monkeypatch.setattr(console, "execute", lambda parser, words: parser.parse_args(words))

    def parse(*words):
        monkeypatch.setattr(sys, "argv", list(words))
        return nsptgen.main()

    return parse


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)])
def test_every_block_parses(page, parse):
    targets = re.findall(r"^([\w-]+):", (ROOT / "Makefile").read_text(), re.MULTILINE)
    for block in blocks(page):
        if block.language == "python":
            ast.parse(block.text)
        for words, _ in block.commands():
            if words[0] == "nsptgen":
                assert isinstance(parse(*words), argparse.Namespace), words
            elif words[0] == "make":
                assert words[1] in targets
            elif words[:2] == ["python", "-m"]:
                assert importlib.util.find_spec(words[2]), words


def test_every_option_in_the_text_exists(parse, capsys):
    for name in COMMANDS:
        with pytest.raises(SystemExit):
            parse("nsptgen", name, "--help")
    benchmarks = "".join(path.read_text("utf-8") for path in ROOT.glob("benchmarks/*.py"))
    option = re.compile(r"(?<![\w-])--[A-Za-z][\w-]*")
    known = set(option.findall(capsys.readouterr().out + benchmarks))
    assert {found for page in PAGES for found in option.findall(text(page))} - known == set()


def test_the_python_reference_has_every_public_name():
    assert set(re.findall(r"\.\. auto\w+:: (\w+)", text("python.md"))) == set(nsptgen.__all__)


def test_the_notebook_is_stored_without_outputs():
    cells = json.loads((DOCS / "study.ipynb").read_text(encoding="utf-8"))["cells"]
    assert not any(cell.get("outputs") or cell.get("execution_count") for cell in cells)


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page) and page != "own-model.md"]
)
def test_the_page_can_be_followed(page, tmp_path):
    follow(page, tmp_path)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::analysis.AnalysisWarning")
def test_the_own_action_finds_the_exact_first_coefficient(tmp_path):
    follow("own-model.md", tmp_path)
    for name in ("diagonal.py", "links.py"):
        (tmp_path / name).unlink()
    (fit,) = nsptgen.fit(nsptgen.load(tmp_path / "runs"), nsptgen.FitOptions(exact=False))
    first = fit.coefficients[0]
    assert abs(first.value - 1 / 2) < 3.5 * first.error < 0.03 * first.value
    done = command("nsptgen", "report", "runs", "--out", "a.html", cwd=tmp_path, PYTHONPATH=ROOT)
    assert done.returncode == 0, done.stderr
    assert "corner" in (tmp_path / "a.html").read_text(encoding="utf-8")
