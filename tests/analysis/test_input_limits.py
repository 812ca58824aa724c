"""Files past a limit are refused, and the limit is named."""

import numpy as np
import pytest
from nsptgen.analysis.cli import main
from nsptgen.codegen.physics.known.momentum_sums import propagator_at_origin

from tests.analysis.commands import RK
from tests.helpers import DATA, call

pytestmark = pytest.mark.filterwarnings("default::analysis.AnalysisWarning")


REDUCED = (DATA / "format-1-reduced.json").read_text()
HEADER = "rank,L,eps,n,value,error\n"
ROW = "# order = 3\n1 0 0 0.1 0 0 1.0e-15\n"


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("r.json", REDUCED.replace("[4, 3]", "[" * 10**5 + "]" * 10**5), "nested too deeply"),
        ("r.json", REDUCED.replace("[4, 3]", "[" * 500 + "]" * 500), "nested too deeply"),
        ("r.json", REDUCED.replace("[4, 3]", "[" + "[]," * 10**6 + "4]"), "1,000,000 lists"),
        ("r.json", REDUCED.replace('"N": 2', f'"N": {10**30}'), "N must"),
        ("r.json", REDUCED.replace('"N": 2', '"N": ' + "9" * 10**5), "damaged"),
        ("r.json", REDUCED.replace('"order": 6', '"order": 1e9'), "order must"),
        ("r.json", REDUCED.replace('"measurements": 44', '"measurements": 1e999'), "measurements"),
        ("r.json", REDUCED.replace('"tau": [2.0,', '"tau": ['), "trace"),
        ("r.json", REDUCED.replace("standard", "x" * 10**5), "10,000 characters"),
        ("t.csv", HEADER + "3,1e12,0.01,1,0.1,0.1\n", "L must"),
        ("t.csv", HEADER + "3,8,1e300,1,0.1,0.1\n", "eps must"),
        ("t.csv", HEADER + "3,8,0.01,1," + "1" * 10**4 + ",0.1\n", "100 characters"),
        ("t.csv", HEADER + "3," * 10**6 + "\n", "100,000 characters"),
        ("t.csv", HEADER + "\n" * 10**6, "100,000 lines"),
        ("t.csv", HEADER + "".join(f"3,{L},0.01,1,1,1\n" for L in range(2, 2100)), "ensembles"),
        ("t.csv", "N,L,eps,E_999999999\n3,8,0.01,1(1)\n", "n must"),
        (RK.name.replace("04x04", "9999999x4"), RK.read_text(), "L must"),
        (RK.name, ROW * 1001, "1000 appended runs"),
        (RK.name, ROW.replace("3", "999999999"), "order must"),
        (RK.name, ROW + "1 " * 10**6, "100,000 characters"),
    ],
    ids=range(20),
)
def test_a_file_past_a_limit_is_refused(tmp_path, capsys, name, content, cause):
    (tmp_path / name).write_text(content)
    done = call(main, capsys, "summary", tmp_path / name)
    assert done.returncode == 2
    assert cause in (last := done.stderr.splitlines()[-1])
    assert len(last) < 600


def test_the_largest_lattice_has_its_exact_values(tmp_path, capsys):
    for L in (2, 3, 16):
        line = 4 * np.sin(np.pi * np.arange(L) / L) ** 2
        expected = np.sum(1 / np.add.outer(line, line).ravel()[1:]) / L**2
        assert propagator_at_origin((L, L)) == pytest.approx(expected, rel=1e-13)
    (tmp_path / "t.csv").write_text(HEADER + "3,1000000,0.01,1,0.1,0.1\n")
    assert "0.1111111" in call(main, capsys, "summary", tmp_path).stdout


def test_a_fit_of_too_many_points_is_refused(tmp_path, capsys):
    (tmp_path / "t.csv").write_text(HEADER + "".join(f"3,{L},0,60,1,1\n" for L in range(4, 105)))
    assert "the limit is 6000" in call(main, capsys, "fit", tmp_path).stderr
