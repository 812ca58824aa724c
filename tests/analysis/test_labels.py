"""What tables, JSON and figures say about priors and confidence levels."""

import numpy as np
import pytest
import scipy.stats
from matplotlib.text import Text
from nsptgen.analysis.fitting import levels
from nsptgen.analysis.report import figures, output, scan_figures, style, tables

from nsptgen import analysis
from tests.analysis import synthetic


def fitted(exact):
    study = synthetic.means(np.random.default_rng(0), 5)
    return analysis.fit(study, analysis.FitOptions(exact=exact))[0]


def words(figure):
    return " ".join(text.get_text() for text in figure.findobj(Text))


@pytest.mark.parametrize("exact", [True, False])
def test_e3_is_marked_wherever_it_has_a_prior(exact):
    fit = fitted(exact)
    table, third = tables.fit_table(fit), [False, False, exact, False, False]
    assert ["prior" in row[1] for row in table.rows] == third
    assert ["prior" in row[-2] for row in table.rows] == third
    assert [c["prior"] for c in output.fit_record(fit)["coefficients"]] == third
    profiles = [analysis.scan(fit, "E_3", 3), analysis.scan_pair(fit, "E_3", "E_4", 3)]
    shown = [
        table.note,
        *(tables.scan_table(fit, profile).note for profile in profiles),
        *(words(scan_figures.profile(profile)) for profile in profiles),
        words(figures.coefficients(fit)),
        words(figures.volumes(fit, [3, 5])),
        words(figures.ratios({"": (fit, fit.ratios)})),
    ]
    assert ["prior" in text for text in shown] == [exact] * len(shown)


def test_each_level_encloses_what_its_label_says():
    assert scipy.stats.norm.cdf(np.sqrt([levels.LEVEL_68, levels.LEVEL_95])) == pytest.approx(
        [0.841345, 0.975]
    )
    enclosed = {label: 1 - np.exp(-rise / 2) for label, rise in levels.REGION_LEVELS.items()}
    assert enclosed == pytest.approx({"68%": 0.6826895, "95%": 0.95})
    fit = fitted(True)
    region = analysis.scan_pair(fit, "E_4", "E_5", 5)
    assert "5.99 encloses 95%" in tables.scan_table(fit, region).note
    (drawn,) = scan_figures.profile(region).axes[0].findobj(lambda x: hasattr(x, "levels"))
    assert drawn.levels == pytest.approx([2.2957, 5.9915], abs=1e-4)


@pytest.mark.parametrize(("power", "digits"), [("⁶", "6"), ("¹⁰", "10")])
def test_a_raised_digit_that_the_font_lacks_is_typeset(power, digits):
    assert style.typeset(f"with 1/L{power} term") == f"with 1/L$^{{{digits}}}$ term"
