"""The figures that results draw of themselves."""

import io
import pickle
from dataclasses import replace

import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot

import nsptgen
from examples.paper import figures as paper
from tests.analysis import synthetic
from tests.analysis.printable import (
    assert_embedded_vectors,
    assert_legend_is_clear,
    assert_printable,
    drawn_texts,
)

pytestmark = pytest.mark.filterwarnings("ignore::analysis.AnalysisWarning")


@pytest.fixture(autouse=True)
def _headless():
    pyplot.switch_backend("agg")
    yield
    pyplot.close("all")


@pytest.fixture(scope="module")
def fit():
    return nsptgen.fit(nsptgen.load("example:n3"))[0]


@pytest.mark.parametrize("kind", ["coefficients", "ratios", "volume", "residuals", "step size"])
def test_a_fit_is_printable(fit, kind):
    assert_printable(fit.plot(kind))


OTHERS = {
    "history": lambda fit, runs: nsptgen.histories(runs)[0].plot(),
    "histories": lambda fit, runs: nsptgen.histories(runs).plot(),
    "means": lambda fit, runs: nsptgen.load(runs).plot(),
    "many means": lambda fit, runs: nsptgen.load("example:n3", "example:twisted").plot(),
    "traces": lambda fit, runs: nsptgen.load("example:n3").plot("histories"),
    "unitarity": lambda fit, runs: nsptgen.load(runs).plot("unitarity"),
    "lattice": lambda fit, runs: fit.lattices[0].plot(),
    "null test": lambda fit, runs: nsptgen.scan_beta0(fit).plot(),
    "scan": lambda fit, runs: nsptgen.scan(fit, "f_3", 5).plot(),
    "pair": lambda fit, runs: nsptgen.scan_pair(fit, "E_3", "E_20", 5).plot(),
    "four N": lambda fit, runs: nsptgen.fit(nsptgen.load("example:ranks")).plot(),
    "four E_n": lambda *_: nsptgen.fit(nsptgen.load("example:ranks")).plot("coefficients"),
    "n = 50": lambda fit, runs: nsptgen.load("example:order100")[0].plot(),
    **{f"paper's {each.__name__}": lambda *_, each=each: each() for each in paper.ALL},
}


@pytest.mark.parametrize("name", OTHERS)
@pytest.mark.slow
def test_every_other_figure_is_printable(fit, runs, name):
    assert_printable(OTHERS[name](fit, runs))


def test_the_checks_see_a_legend_over_data_and_sets_that_differ_in_colour_alone(fit):
    covered, alike = fit.plot(), fit.plot("residuals")
    covered.axes[0].legend(loc="center")
    alike.axes[0].lines[2].set_marker("o")
    for figure in (covered, alike):
        with pytest.raises(AssertionError):
            assert_printable(figure)


def test_the_points_are_the_results(fit):
    points, _, (bars,) = fit.plot("ratios").axes[0].containers[0]
    n, values, errors = np.array([(r.n, r.value, r.error) for r in fit.ratios]).T
    assert points.get_xydata() == pytest.approx(np.c_[n, 16 * np.pi * values])
    assert np.ptp(np.array(bars.get_segments())[..., 1], axis=1) == pytest.approx(
        32 * np.pi * errors
    )


def test_ticks_times_the_power_in_the_label_are_the_values(fit):
    (axes,) = (figure := fit.plot("volume", n=10)).axes
    drawn_texts(figure)
    assert axes.get_ylabel() == r"$10^{9}\,E_{10}(L)$"
    shown = [float(label.get_text()) * 1e-9 for label in axes.get_yticklabels()]
    assert shown == pytest.approx(axes.get_yticks(), rel=1e-9, abs=0)


def test_a_figure_is_pyplots_and_leaves_the_settings_alone(fit):
    with matplotlib.rc_context({"font.size": 3, "text.usetex": True, "pdf.fonttype": 3}):
        before = dict(matplotlib.rcParams)
        figure = fit.plot()
        assert pyplot.gcf() is figure
        pyplot.savefig(pdf := io.BytesIO(), format="pdf")
        assert dict(matplotlib.rcParams) == before
    assert_embedded_vectors(pdf.getvalue())
    assert_printable(pickle.loads(pickle.dumps(figure)))


def test_the_users_axes_are_drawn_into(fit):
    figure, grid = pyplot.subplots(2, 2)
    assert fit.plot("volume", n=[5, 10], ax=grid[0]) is figure
    assert fit.plot(ax=grid[1, 0]) is figure
    assert fit.lattices[0].plot(ax=grid[1, 1]) is figure
    assert all(axes.containers and axes.get_xlabel() for axes in grid.flat)
    for legend in filter(None, (axes.get_legend() for axes in grid.flat)):
        assert_legend_is_clear(legend)
        assert legend.get_window_extent().y1 < figure.bbox.y1
    assert "E_{20}" in grid[1, 1].get_ylabel()
    assert (pyplot.get_fignums(), len(figure.axes)) == ([figure.number], 4)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"kind": "pie"}, "kind must be 'coefficients' or"),
        ({"kind": "volume", "n": 21}, "from 1 to 20"),
        ({"kind": "volume", "n": 2.5}, "whole numbers"),
        ({"n": 3}, "n does not apply"),
        ({"ax": "left"}, "ax must be Matplotlib axes"),
    ],
)
def test_a_bad_request_is_named_and_leaves_no_figure(fit, options, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        fit.plot(**options)
    assert not pyplot.get_fignums()


@pytest.mark.parametrize("kind", ["coefficients", "ratios", "volume", "residuals", "step size"])
def test_an_invalid_fit_says_so(kind):
    fit = replace(nsptgen.fit(synthetic.means(None, 3))[0], valid=False)
    assert "NOT VALID" in fit.plot(kind).axes[0].get_legend().get_title().get_text()
