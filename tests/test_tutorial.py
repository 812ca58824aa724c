"""docs/tutorial.md, followed to the letter."""

import re
import shlex

import pytest

from nsptgen import analysis
from tests.helpers import ROOT, command


@pytest.mark.filterwarnings("ignore::analysis.AnalysisWarning")
def test_the_tutorial(tmp_path):
    page, printed = (ROOT / "docs" / "tutorial.md").read_text(encoding="utf-8"), ""
    for name, block in re.findall(r"(?:as `([\w.]+)`:\n\n)?```\w+\n(.*?)```", page, re.DOTALL):
        if name:
            (tmp_path / name).write_text(block)
            continue
        for line in block.splitlines():
            done = command(*shlex.split(line), cwd=tmp_path, PYTHONPATH=ROOT)
            assert done.returncode == 0, done.stderr
            printed += done.stdout
    assert "κ = 3/2" in printed
    assert "16πκ r_n" in (tmp_path / "report.html").read_text(encoding="utf-8")
    (tmp_path / "diagonal.py").unlink()
    (fit,) = analysis.fit(analysis.load(tmp_path / "runs"), analysis.FitOptions(exact=False))
    first = fit.coefficients[0]
    assert abs(first.value - 3 / 32) < 3.5 * first.error < 0.03 * first.value
