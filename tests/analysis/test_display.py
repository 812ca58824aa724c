"""Results as text, and in a notebook."""

import copy
import pickle
import subprocess
import sys
from dataclasses import replace
from html.parser import HTMLParser

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from nsptgen.analysis.data.notation import with_error
from nsptgen.analysis.report import markup
from nsptgen.analysis.report.tables import Table

import nsptgen
from tests.analysis import synthetic
from tests.helpers import ROOT

pytestmark = pytest.mark.filterwarnings("ignore::analysis.AnalysisWarning")
OUR_TAGS = "div p b br i sub small table thead tbody tr th td ul li details summary"


def read(page):
    """The text of some HTML, which must hold no tag but ours."""
    parser, pieces, tags = HTMLParser(), [], set()
    parser.handle_data, parser.handle_starttag = pieces.append, lambda tag, _: tags.add(tag)
    parser.feed(page)
    assert tags <= set(OUR_TAGS.split())
    return "".join(pieces)


def forms(result):
    return str(result), read(result._repr_html_())


def test_each_result_shows_its_numbers(runs):
    (fit,) = fits = nsptgen.fit(study := nsptgen.load(runs))
    last, test = fit.coefficients[-1], nsptgen.scan_beta0(fit)
    mean, limit = (
        with_error(study[0].values[2], study[0].errors[2]),
        with_error(last.value, last.error),
    )
    histories, lattices = nsptgen.histories(runs), nsptgen.extrapolate(study)
    at_zero = with_error(lattices[0].values[0], lattices[0].statistical[0, 0] ** 0.5)
    for result, *expected in (
        (histories[0], mean, "L4-0.02.h5"),
        (histories, "L8-0.03.h5"),
        (study[0], mean),
        (study, mean, "nsptgen.load("),
        (lattices[0], at_zero),
        (lattices, at_zero),
        (fit, limit, "Valid fit", "(prior)", "nsptgen.fit("),
        (fits, limit),
        (test, test.sentence),
        (nsptgen.scan(fit, "E_3", 3), "68%", "as a prior"),
        (nsptgen.scan_pair(fit, "E_3", "f_3", 3), "encloses"),
    ):
        assert all(words in form for form in forms(result) for words in expected), result
        assert isinstance(result, list) or (len(repr(result)) < 100 and "\n" not in repr(result))


def test_validity_and_the_warnings_of_every_stage_are_shown():
    study = synthetic.means(None, 4, sizes=(12, 16), step_sizes=(0.01,))
    study[0] = study[0].with_warnings(["a run: it is short"])
    (fit,) = fits = nsptgen.fit(study, nsptgen.FitOptions(l4=True))
    for result in (fit, fits + fits, nsptgen.scan_beta0(fit)):
        for words in ("NOT VALID", "it is short", "a single ε", "do not determine"):
            assert all(words in form for form in forms(result)), words
    assert "NOT VALID" in repr(fit)


def test_users_text_stays_text(runs):
    odd = "<img src=x> &amp; E_1"
    history, means = replace(nsptgen.histories(runs)[0], name=odd), nsptgen.load(runs)[0]
    assert odd in forms(history)[1]
    assert odd in forms(nsptgen.histories(runs)[:1] + [history])[1]  # noqa: RUF005
    assert odd in forms(means.with_warnings([odd]))[1]
    assert odd in forms(replace(means, provenance=replace(means.provenance, command=odd)))[1]


@settings(derandomize=True, max_examples=50)
@given(st.text("<>&\"'/;#ab! -", min_size=1))
def test_any_text_survives_a_table(text):
    shown = read(markup.table(Table(text, text, (text,), [(text,)])))
    assert shown.replace("\n", "") == 4 * text


def test_results_stay_lists(runs):
    study = nsptgen.load(runs)
    assert isinstance(study, list)
    assert study == list(study) == study[:2] + study[2:] == copy.copy(study)
    assert repr(pickle.loads(pickle.dumps(study))) == repr(list(study))
    assert (str(study[:0]), study[:0]._repr_html_()) == ("[]", None)
    study.append("anything")
    assert (str(study), study._repr_html_()) == (repr(list(study)), None)
    with pytest.raises(ValueError, match="of the same kind"):
        study.plot()


def test_only_a_plot_imports_matplotlib():
    program = (
        "import sys, nsptgen; fits = nsptgen.fit(nsptgen.load('example:n3'))\n"
        "str(fits), fits._repr_html_(); print('matplotlib' in sys.modules)\n"
        "fits.plot(); print('matplotlib' in sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, cwd=ROOT)
    assert done.stdout.split() == ["False", "True"], done.stderr


@pytest.mark.slow
def test_a_notebook_shows_each_figure_once_and_results_as_tables():
    nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")
    pytest.importorskip("ipykernel")
    pictures = {
        "import nsptgen; fits = nsptgen.fit(nsptgen.load('example:n3'))": 0,
        "fits.plot()": 1,
        "figure = fits[0].plot('ratios')": 1,
        "figure": 1,
        "from matplotlib import pyplot; fits.plot(); pyplot.show()": 1,
        "_, ax = pyplot.subplots(); fits.plot(ax=ax)": 1,
        "fits.plot(); fits.plot('ratios')": 2,
        "pyplot.plot([1, 2]);": 1,
        "[fits[0]]": 0,
        "fits": 0,
    }
    notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, pictures)))
    nbclient.execute(notebook, cwd=ROOT, kernel_name="python3")
    shown = [[out.data for out in cell.outputs if "data" in out] for cell in notebook.cells]
    assert [sum("image/png" in data for data in cell) for cell in shown] == [*pictures.values()]
    assert shown[-2][0]["text/plain"].startswith("[<Fit N=3: valid")
    assert "<table" in shown[-1][0]["text/html"]
    assert "extrapolated" in shown[-1][0]["text/plain"]
