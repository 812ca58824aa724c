"""The examples in the docstrings run, and print what they promise."""

import ast
import doctest

import pytest
from matplotlib import pyplot

import nsptgen
from tests.helpers import ROOT

FOLDERS = ("nsptgen", "codegen", "runtime", "analysis")
_DOCUMENTED = (ast.Module, ast.ClassDef, ast.FunctionDef)


def examples():
    """Yield each docstring that has examples. Reading the source finds those of properties too."""
    for path in sorted(path for folder in FOLDERS for path in (ROOT / folder).rglob("*.py")):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, _DOCUMENTED) and ">>>" in (text := ast.get_docstring(node) or ""):
                name = f"{path.relative_to(ROOT)}:{getattr(node, 'name', 'module')}"
                yield pytest.param(text, id=name)


@pytest.mark.filterwarnings("ignore::nsptgen.AnalysisWarning")
@pytest.mark.parametrize("text", list(examples()))
def test_the_examples_run(text, tmp_path, monkeypatch):
    """An example may count on `import nsptgen`, and on no other name."""
    monkeypatch.chdir(tmp_path)
    test = doctest.DocTestParser().get_doctest(text, {"nsptgen": nsptgen}, "", None, 0)
    report, options = [], doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    failed, _ = doctest.DocTestRunner(verbose=False, optionflags=options).run(
        test, out=report.append
    )
    pyplot.close("all")
    assert not failed, "".join(report)
