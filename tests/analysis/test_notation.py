"""Values with errors and intervals are written so that they can be read, by people and by us."""

import json
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from nsptgen.analysis.cli import main
from nsptgen.analysis.data.notation import error_text, interval_text, value_and_error, with_error
from nsptgen.analysis.export import latex
from nsptgen.analysis.fitting.null_test import SCALES, beta0_text
from nsptgen.analysis.report import finite_beta_tables
from nsptgen.analysis.summation.remainder import PowerFit, profiled

import nsptgen
from tests.helpers import call

pytestmark = pytest.mark.filterwarnings("ignore::nsptgen.AnalysisWarning")


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (4.03e-14, 1.3e-15, "4.03(13)e-14"),
        (0.9974, 0.0034, "0.9974(34)"),
        (0.02713, 0.00013, "0.02713(13)"),
        (-19.85, 0.81, "-19.85(81)"),
        (60.8, 7.8, "60.8(78)"),
        (12345.0, 560.0, "12340(560)"),
        (1.234e7, 5.6e5, "1.234(56)e+07"),
        (9.9996e-5, 1.3e-6, "1.000(13)e-04"),
        (-7.0, 34.0, "-7 ± 34"),
        (0.2, 1.8, "0.2 ± 1.8"),
        (1.8, 1.8, "1.8 ± 1.8"),
        (-1e-9, 0.0034, "0.0000 ± 0.0034"),
        (70.0, 3400.0, "100 ± 3400"),
        (-4e-15, 8.1e-14, "(-0.4 ± 8.1)e-14"),
        (0.0, 5e-324, "(0.0 ± 4.9)e-324"),
        (0.25, 0.0, "0.25"),
        (np.nan, 1.0, ""),
    ],
)
def test_a_value_with_its_error(value, error, text):
    assert with_error(value, error) == text


def test_an_error_that_stands_alone():
    errors = 0, np.nan, 1.2e-5, 0.0012, 0.1, 9.96, 34.2, 1260, 3.4e7
    texts = ["", "", "1.2e-05", "0.0012", "0.10", "10", "34", "1300", "3.4e+07"]
    assert list(map(error_text, errors)) == texts


@settings(max_examples=500)
@given(
    st.floats(-10, 10),
    st.integers(-3, 9),
    st.floats(1, 10),
    st.integers(-8, 8) | st.integers(-140, 140),
)
def test_a_value_and_its_error_are_read_back_to_the_printed_digits(value, above, error, decade):
    value, error = value * 10.0 ** (decade + above), error * 10.0**decade
    text, rounded = with_error(value, error), f"{error:.1e}"
    last_digit = 10.0 ** (int(rounded.partition("e")[2]) - 1)
    for cell in (text, text.replace("-", "−"), latex._number(value, error)):
        found, found_error = value_and_error(cell)
        assert abs(found - value) <= 0.5001 * last_digit
        assert found_error == float(rounded) == float(error_text(error))
        assert ("±" in text) == (abs(found) <= found_error)
    assert not re.search(r"e(\+0[0-5]|-0[0-2])", text)
    assert latex._number(value, error).isascii()


@pytest.mark.parametrize(
    ("header", "separator"), [("value", ","), ("value", " "), ("value error", " "), ("value", "&")]
)
def test_a_table_with_unresolved_values_opens(tmp_path, header, separator):
    means = [(-7.0, 34.0), (-4e-15, 8.1e-14)]
    write = latex._number if separator == "&" else with_error
    rows = [["rank", "L", "eps", "n", header]]
    rows += [["3", "8", "0.01", str(n), write(*mean)] for n, mean in enumerate(means, 1)]
    text = "".join(separator.join(row) + "\n" for row in rows)
    (path := tmp_path / "t.txt").write_text(text, encoding="utf-8")
    (found,) = nsptgen.load(path)
    assert np.c_[found.values, found.errors] == pytest.approx(np.array(means), rel=1e-12, abs=0)


@pytest.mark.parametrize(
    ("interval", "gaps", "text"),
    [
        ((0.63, 1.5512), (), "0.63 to 1.55"),
        ((None, 1.74), (), "below 1.74"),
        ((0.5, None), (), "above 0.5"),
        ((None, None), (), "not bounded"),
        ((0.0, None), (), "not bounded"),
        ((0.0, 0.031), (), "0 to 0.031"),
        ((None, None), ((0.65, 2.04),), "below 0.65 or above 2.04"),
        ((0.2, 3.0), ((0.4, 1.1),), "0.2 to 0.4 or 1.1 to 3"),
    ],
)
def test_an_interval_in_words(interval, gaps, text):
    assert interval_text(interval, gaps) == text


def test_no_end_is_rounded_to_a_value_that_decides_the_verdict():
    assert beta0_text((0.50004, 0.9996)) == "0.50004 to 0.9996"
    assert beta0_text((1.0041, None), form=".2f") == "above 1.004"


def test_a_profile_with_two_minima_has_a_gap():
    best, intervals, gaps = profiled(lambda x: 16 * min((x - 1) ** 2, (x - 3) ** 2), SCALES)
    assert np.r_[intervals[0], gaps[0][0]] == pytest.approx([0.75, 3.25, 1.25, 2.75], abs=1e-3)
    fit = PowerFit(best, 1, 1, 0, 1, 1, *intervals, *gaps)
    assert finite_beta_tables.powers_text(fit) == "0.5 to 1.5 or 2.5 to 3.5"


def test_a_verdict_from_a_gap_shows_the_gap(capsys):
    """With --l4, O(4) allows both ends of the scan, and excludes the true β0 between them."""
    words = "fit", "example:o4", "--l4", "--scan", "beta0"
    (test,) = json.loads(call(main, capsys, *words, "--json").stdout)["fits"][0]["scans"]
    ((low, high),) = test["upper_half"]["gaps_95"]
    assert (test["verdict"], test["upper_half"]["interval_95"]) == ("contradict", [None, None])
    assert low < 1 < high and "lies in a gap" in test["sentence"]
    assert call(main, capsys, *words).stdout.count(f"below {low:.3g} or above {high:.3g}") == 2
