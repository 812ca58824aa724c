"""The front door `nsptgen`, and the short names beside it."""

import importlib
import inspect
import os
import subprocess
import sys

import pytest

import nsptgen
from tests.helpers import ROOT

RELEASED = {
    "codegen": "ReTr U Udagger",
    "runtime": "DivergenceError Simulation",
    "analysis": "AnalysisWarning Fit FitOptions Means contour extrapolate fit load over_ranks scan "
    "scan_beta0 variants",
}


def python(folder, *words):
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    command = [sys.executable, *map(str, words)]
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize("short", RELEASED)
def test_a_short_name_gives_the_same_objects(short):
    package = importlib.import_module(short)
    assert package is getattr(nsptgen, short)
    assert importlib.import_module(f"{short}.cli") is sys.modules[f"nsptgen.{short}.cli"]
    assert set(RELEASED[short].split()) <= set(package.__all__) <= set(nsptgen.__all__)
    for name in package.__all__:
        assert getattr(package, name) is getattr(nsptgen, name)


@pytest.mark.parametrize("name", nsptgen.__all__)
def test_a_public_function_is_documented(name):
    text = inspect.getdoc(public := getattr(nsptgen, name))
    assert text
    if inspect.isfunction(public):
        assert all(f"{part}\n---" in text for part in ("Parameters", "Returns", "Examples"))


def test_a_script_may_have_our_names_and_lie_beside_others_that_do(tmp_path):
    for name in ("runtime", "codegen"):
        (tmp_path / f"{name}.py").write_text(f"OWNER = 'my {name}'")
    (tmp_path / "plan.toml").write_text("[[runs]]\nN = 2\norder = 6\nL = 4\neps = 0.02\ntau = 40")
    (tmp_path / "analysis.py").write_text(
        "import runtime, nsptgen, codegen, sys\n"
        "if __name__ == '__main__':\n"
        "    sys.argv[1:] = 'campaign plan.toml --out runs'.split()\n"
        "    assert nsptgen.main() == 0\n"
        "    nsptgen.Simulation(2, 6, 4, 0.02).step()\n"
        "    print(nsptgen.load('runs', tau='0:')[0].measurements, runtime.OWNER, codegen.OWNER)\n"
    )
    assert python(tmp_path, "analysis.py").endswith("20 my runtime my codegen\n")


def test_cached_kernels_status_and_reading_do_not_import_sympy(tmp_path):
    plan = "[[runs]]\nN = 2\norder = 4\nL = 4\neps = 0.02\ntau = 40\nengine = ['series', 'contour']"
    (tmp_path / "plan.toml").write_text(plan + "\naction = 'symanzik'\nboundary = 'twist-t'")
    python(tmp_path, "-m", "runtime", "campaign", "plan.toml", "--out", "first")
    python(tmp_path, "-m", "codegen", "--N", 2, "--order", 4, "--action", "symanzik")
    # From here on it cannot be imported, in the workers either.
    (tmp_path / "sympy.py").write_text("raise SystemExit('SymPy was imported')")
    python(tmp_path, "-m", "nsptgen", "campaign", "plan.toml", "--out", "runs")
    assert "2 done" in python(tmp_path, "-m", "runtime", "status", "runs")
    assert "E_n" in python(tmp_path, "-m", "analysis", "summary", "runs")
    python(tmp_path, "-m", "codegen", "--N", 2, "--order", 4, "--action", "symanzik")
