"""Tables as users type and save them."""

import codecs
import json
import re
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from nsptgen.analysis.cli import main
from nsptgen.analysis.data.notation import value_and_error, with_error
from nsptgen.analysis.data.provenance import Provenance
from nsptgen.analysis.export import table_export

from nsptgen import analysis
from tests.analysis.commands import TABLE, summary
from tests.helpers import DATA, assert_refused, call

pytestmark = pytest.mark.filterwarnings("default::analysis.AnalysisWarning")


def table_of(tmp_path, content):
    path = tmp_path / "table.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


@pytest.mark.parametrize(
    "content",
    [
        codecs.BOM_UTF8 + TABLE.encode(),
        TABLE.replace(",", "\t").encode("utf-16"),
        ("Größen, N=3\n\n# a comment\n" + TABLE).encode("cp1252"),
        TABLE.replace("\n", "\r\n\r\n"),
        TABLE.replace(",", ";").replace(".", ","),
        re.sub(r"[^,\n]+", lambda cell: f'"{cell[0].replace(".", ",")}"', TABLE),
        "# " + TABLE.replace(",", "   "),
        TABLE.upper(),
        TABLE.replace("e-", "D-"),
        TABLE.replace("e-", "e−").replace("\n", ",,\n"),
        "\n".join(",".join(line.split(",")[::-1]) for line in TABLE.splitlines()),
    ],
    ids=range(11),
)
def test_a_table_saved_another_way_is_the_same(tmp_path, content):
    def exported(path):
        study = analysis.load(path)
        return table_export.dumps(replace(means, provenance=Provenance()) for means in study)

    assert exported(table_of(tmp_path, content)) == exported(DATA / "N3-finite-volume.csv")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (TABLE.replace("0.01", "0,01"), "line 2: 7 cells under 6 columns"),
        (
            TABLE.replace("2.63300743e-03", "1.234,5").replace(",", ";").replace("4;5;8", "4,5;8"),
            "line 3: value",
        ),
        (TABLE.replace("8.7168e-06", "0"), "line 3: error must"),
        (TABLE.replace("2.63300743e-03", "nan"), "line 3: value"),
        (TABLE + "3,16,0.01,1,0.2,0.1\n", "line 102: E_1 of N=3 L=16x16 ε=0.01 is on line 2"),
        (TABLE.replace("error", "sigma"), "line 2: the column error is missing"),
        (TABLE.replace("3,16,0.01,2,", "3,16,0.01,61,"), "line 3: n must"),
        ("", "is not a run file"),
        (b"\x89PNG\0\1\2", "not a text file"),
        ('{"a": 1}', "not reduced data"),
    ],
    ids=range(10),
)
def test_an_unclear_table_is_refused_with_its_line(tmp_path, capsys, content, cause):
    assert_refused(call(main, capsys, "summary", table_of(tmp_path, content)), cause)


LONG, TWO = "rank,L,eps,n,value,error\n", [(0.1106, 2.1e-4), (2.3e-3, 1e-5)]


@pytest.mark.parametrize(
    "content",
    [
        "# " + LONG + "3.0e+00 8.0e+00 1.0e-02 1.0e+00 0.1106 2.1e-4\n3 8 0.01 2 2.3e-3 1e-5\n",
        "# rank L eps n value error\n3,8,0.01,1,0.1106,2.1e-4\n3\t8\t0.01\t2\t2.3e-3\t1e-5\n",
        "," + LONG + "0,3.0,8.0,0.01,1.0,0.1106,2.1e-4\n1,3.0,8.0,0.01,2.0,2.3e-3,1e-5\n",
        "  rank  L  eps  n  value  error\n0 3 8 0.01 1 0.1106 2.1e-4\n1 3 8 0.01 2 0.0023 1e-5\n",
        "# order = 40\n" + LONG + "3,8,.01,1,.1106,2.1e-4 # a, b\n% c\n3,8,.01,2,.0023,1e-5#d\n",
        "N,L,eps,n,value\n3,8,0.01,1,0.11060(21)\n3,8,0.01,2,2.300(10)e-3\n",
        "rank L eps n value\n3 8 0.01 1 0.1106 ± 0.00021\n3 8 0.01 2 (2.30 +/- 0.01)e-3\n",
        "rank L eps n value error\n3 8 0.01 1 0.1106 +- 0.00021\n3 8 0.01 2 0.002300 (10)\n",
        "rank;L;eps;n;value;error\n3;8;0,01;1;0,11060;(21)\n3;8;0,01;2;0,0023;±0,00001\n",
        "N,L,eps,E_1,E_2\n3,8,0.01,0.11060(21),2.300(10)×10⁻³\n",
        "rank,L,eps,E1,E1_err,E2,dE2,E3,dE3\n3,8,0.01,0.1106,2.1e-4,2.3e-3,1e-5,,\n",
        "rank,L,eps,E_2,error,E_1,error.1\n3,8,0.01,2.3e-3,1e-5,0.1106,2.1e-4\n",
        "rank,L,eps,value_1,value_2,error_1,error_2\n3,8,0.01,0.1106,2.3e-3,2.1e-4,1e-5\n",
        "| N | L | ε | 1 | 2 |\n|-|-|-|-|-|\n| 3 | 8 | 0.01 | 0.11060(21) | .002300(10) |\n",
        "$N$ & $L$ & $\\epsilon$ & $E_{1}$ & $E_2$ \\\\\n\\hline\n"
        "3 & 8 & 0.01 & $0.11060(21)$ & $2.300(10)\\times 10^{-3}$ \\\\\n",
        "rank,Lt,Ls,eps,n,value\n3,8,8,0.01,1,0.11060(21)\n3,8,8,0.01,2,0.002300(10)\n",
        LONG + "3,8,0.01,1,0.1106,2.1e-4\nn,rank,L,eps,error,value\n2,3,8,0.01,1e-5,2.3e-3\n",
        (LONG + "3,8,0.01,1,0.1106,2.1e-4\n3,8,0.01,2,2.3e-3,1e-5\n") * 2,
    ],
    ids=lambda content: content[:30],
)
def test_a_table_is_read_as_it_was_meant(tmp_path, capsys, content):
    (run,), _ = summary(capsys, table_of(tmp_path, content))
    assert (run["N"], run["L"], run["eps"]) == (3, [8, 8], 0.01)
    found = [(c["value"], c["error"]) for c in run["coefficients"]]
    assert np.array(found) == pytest.approx(np.array(TWO), rel=1e-12, abs=0)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("N,L,eps,E_1,E_2\n3,8,0.01,0.1106,0.0023\n", "E_1 has none in brackets"),
        ("N,L,eps,E_1,E1\n3,8,0.01,0.11(1),0.11(1)\n", "comes twice"),
        ("N L eps E_1 E_2 E_3\n3 8 0.01 0.11(1) 0.0003(1)\n", "needs a - or nan"),
        ("N,L,eps,n,value\n3,8,0.01,1,0.11(1)(2)\n", "two errors"),
        (LONG + "3,8,0.01,1,0.11(1),0.5\n", "two errors"),
        (LONG + "3,8,0.01,1\n3,8,0.01,2,2.3e-3,1e-5\n", "line 2: value"),
        ("rank,L,eps,order,value,error\n3,8,0.01,4,2.3e-3,1e-5\n", "the column n is missing"),
    ],
    ids=range(7),
)
def test_an_ambiguous_layout_is_refused(tmp_path, capsys, content, cause):
    assert_refused(call(main, capsys, "summary", table_of(tmp_path, content)), cause)


@given(st.floats(-9, 9), st.floats(1e-6, 3), st.integers(-30, 3))
def test_what_we_print_is_read_back(value, error, decade):
    value, error = value * 10.0**decade, error * 10.0**decade
    found, found_error = value_and_error(with_error(value, error))
    assert abs(found - value) <= 0.051 * error
    assert found_error == pytest.approx(error, rel=0.051, abs=0)


def test_a_last_line_cut_anywhere_gives_no_wrong_number(tmp_path, capsys):
    first, last = LONG + "3,8,0.01,1,1.09e-01,2.1e-04\n", "3,8,0.01,2,2.30e-03,1.0e-15"
    for length in range(1, len(last)):
        (run,), said = summary(capsys, table_of(tmp_path, first + last[:length]))
        assert (len(run["coefficients"]), "line 3" in said) == (1, True), last[:length]
    (run,), said = summary(capsys, table_of(tmp_path, first + last))
    assert (run["coefficients"][1]["error"], said) == (1e-15, "")
    assert "line 3" in summary(capsys, table_of(tmp_path, f"{first}{last[:-4]}\n"))[1]


def test_a_missing_order_and_an_unread_column_are_named(tmp_path, capsys):
    lines = [line for line in TABLE.splitlines() if not line.startswith("3,16,0.01,5,")]
    path = table_of(tmp_path, "\n".join([lines[0] + ",twist", *lines[1:], ""]))
    done = call(main, capsys, "fit", path, "--json")
    assert "has no E_5 for N=3 L=16x16" in done.stderr
    assert "not read: twist" in done.stderr
    assert len(json.loads(done.stdout)["fits"][0]["coefficients"]) == 20


def test_a_row_that_lacks_an_optional_cell_is_named(tmp_path, capsys):
    content = "rank,L,eps,n,value,boundary\n3,8,0.01,1,0.11(1)\n3,6,0.01,1,0.11(1),twist-t\n"
    assert "line 2: fewer cells" in summary(capsys, table_of(tmp_path, content))[1]
