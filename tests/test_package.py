"""The front door `nsptgen`, and the short names beside it."""

import importlib
import inspect
import os
import shutil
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


def python(folder, *words, path=ROOT):
    environment = os.environ | {"PYTHONPATH": str(path)}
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


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """A folder with the layout of the wheel. .ci/check-install tries real installations."""
    site = tmp_path_factory.mktemp("site")
    shutil.copytree(ROOT / "nsptgen" / "short-names", site, dirs_exist_ok=True)
    shutil.copytree(ROOT / "nsptgen", site / "nsptgen")
    for name in (*RELEASED, "templates"):
        (site / "nsptgen" / name).symlink_to(ROOT / name)
    return site


def write(folder, files):
    for name, source in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(source)


@pytest.mark.parametrize("place", [".", "later"])
@pytest.mark.parametrize("form", ["{}.py", "{}/__init__.py", "{}/cli.py", "{}/io/deep/mine.py"])
def test_an_installation_hides_no_module_of_the_user(tmp_path, installed, form, place):
    """The user's code lies beside the script, or on sys.path behind ours."""
    files = [form.format(short) for short in RELEASED]
    write(tmp_path / place, dict.fromkeys(files, "print('mine')"))
    modules = [f.removesuffix(".py").removesuffix("/__init__").replace("/", ".") for f in files]
    script = f"import {', '.join(modules)}, sys; print('numpy' in sys.modules)"
    script += "; import nsptgen.runtime.cli"
    found = python(tmp_path, "-c", script, path=f"{installed}:{tmp_path / 'later'}")
    assert found == "mine\n" * 3 + "False\n"


@pytest.mark.parametrize("place", [".", "later"])
@pytest.mark.parametrize("files", [["runtime.py"], ["runtime/__main__.py"], ["runtime/cli.py"]])
def test_python_m_runs_the_users_own_code(tmp_path, installed, files, place):
    write(tmp_path / place, dict.fromkeys(files, "import sys; print(__name__, sys.argv[1])"))
    module = "runtime.cli" if "cli" in files[0] else "runtime"
    found = python(tmp_path, "-m", module, "x", path=f"{installed}:{tmp_path / 'later'}")
    assert found == "__main__ x\n"


@pytest.mark.parametrize("beside", [[], ["results.csv", "fit/table.csv", "mine.py"]])
@pytest.mark.slow
def test_the_installed_short_names_need_no_import_of_nsptgen(tmp_path, installed, beside):
    write(tmp_path, {f"{short}/{name}": "" for short in RELEASED for name in beside})
    script = """
import runtime.cli, runtime.io.text
from analysis import fit
from codegen import *
import nsptgen
assert (fit, ReTr, runtime.Simulation) == (nsptgen.fit, nsptgen.ReTr, nsptgen.Simulation)
assert (runtime.cli, runtime.io.text) == (nsptgen.runtime.cli, nsptgen.runtime.io.text)
assert not hasattr(runtime, "missing")
print(nsptgen.__file__, runtime is nsptgen.runtime)
"""
    # A second copy of nsptgen is no module of the user's.
    found = python(tmp_path, "-c", script, path=f"{installed}:{ROOT / 'nsptgen' / 'short-names'}")
    assert found == f"{installed}/nsptgen/__init__.py {not beside}\n"
    for short in RELEASED:
        assert f"python -m {short}" in python(tmp_path, "-m", short, "--help", path=installed)


@pytest.mark.slow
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
