"""Profiles, the null test, and comparisons between fits."""

import dataclasses
from pathlib import Path

import numpy as np
import pytest
from nsptgen.analysis import FitOptions, fit
from nsptgen.analysis.report import tables

from nsptgen import analysis
from tests.analysis import synthetic
from tests.helpers import DATA

pytestmark = pytest.mark.filterwarnings("ignore::analysis.AnalysisWarning")
FREE = FitOptions(exact=False, systematics=False)


def changed(study, values=lambda run: run.values, **ensemble):
    return [
        dataclasses.replace(
            run, ensemble=dataclasses.replace(run.ensemble, **ensemble), values=values(run)
        )
        for run in study
    ]


@pytest.fixture(scope="module")
def result():
    return fit(synthetic.means(np.random.default_rng(0), 8), FREE)[0]


def test_a_calibrated_profile_rises_by_one_at_the_propagated_error(result):
    top, profile = result.coefficients[-1], analysis.scan(result, "e8")
    assert profile.delta_chi2 == pytest.approx(
        ((profile.values - top.value) / top.error) ** 2, abs=1e-4
    )
    assert profile.interval == pytest.approx(
        (top.value - top.error, top.value + top.error), rel=1e-5
    )


def test_a_contour_is_the_propagated_ellipse(result):
    assert analysis.contour is analysis.scan_pair
    found = analysis.scan_pair(result, "E_7", "E_8", points=5)
    offsets = np.stack([found.x - found.best[0], found.y - found.best[1]], axis=-1)
    inverse = np.linalg.inv(result.covariance[6:, 6:])
    assert found.delta_chi2 == pytest.approx(
        np.einsum("xyi,ij,xyj->xy", offsets, inverse, offsets), abs=1e-3
    )


def test_the_f_k_are_the_papers():
    (exact,) = fit(synthetic.means(None, 8), FREE)
    planted = synthetic.infinite_volume(8)
    assert [analysis.scan(exact, f"f_{k}", 3).best for k in (1, 4, 8)] == pytest.approx(
        planted[[0, 3, 7]], rel=1e-6
    )


def test_an_unknown_or_fixed_parameter_lists_the_free_ones():
    (given,) = fit(synthetic.means(None, 8))
    for name in ("E_1", "c_1", "E_9"):
        with pytest.raises(ValueError, match=r"use beta0, E_3\.\.E_8, f_1\.\.f_8"):
            analysis.scan(given, name)


def precise(study, factor):
    return [dataclasses.replace(run, covariance=run.covariance / factor**2) for run in study]


@pytest.mark.parametrize(
    ("planted", "factor", "verdict"),
    [
        (1, 300, "confirm"),
        (1.6, 300, "contradict"),
        (0.6, 300, "contradict"),
        (1, 0.01, "cannot tell"),
    ],
)
def test_the_null_test_finds_a_planted_beta0(planted, factor, verdict):
    study = precise(synthetic.means(None, 12, beta0_scale=planted), factor)
    test = analysis.scan_beta0(fit(study, FREE)[0])
    assert test.verdict == verdict
    assert verdict in test.sentence
    assert (test.all_orders.orders, test.upper_half.orders) == ((1, 12), (7, 12))
    assert (test.all_orders.best, test.upper_half.best) == pytest.approx((planted,) * 2, rel=0.01)


@pytest.mark.slow
def test_the_beta0_intervals_cover_in_68_percent(monkeypatch):
    monkeypatch.setattr("nsptgen.analysis.fitting.null_test.SCALES", np.array([0.5, 1, 1.4, 2, 3]))
    rng, studies, covered = np.random.default_rng(1), 200, np.zeros(2)
    for _ in range(studies):
        clean, noisy, plain = (
            synthetic.means(*how, **physics)
            for how, physics in (((None, 8), {"beta0_scale": 1.4}), ((rng, 8), {}), ((None, 8), {}))
        )
        study = [
            dataclasses.replace(a, values=a.values + (b.values - c.values) / 1000)
            for a, b, c in zip(precise(clean, 1000), noisy, plain, strict=True)
        ]
        test = analysis.scan_beta0(fit(study, FREE)[0])
        covered += [
            s.interval_68[0] < 1.4 < s.interval_68[1] for s in (test.all_orders, test.upper_half)
        ]
    assert covered / studies == pytest.approx(
        [0.6827] * 2, abs=3 * np.sqrt(0.6827 * 0.3173 / studies)
    )


def test_the_term_in_one_over_l4():
    limit = synthetic.infinite_volume(1)
    study = changed(
        synthetic.means(None, 1), lambda run: run.values + 50 * limit / run.ensemble.L[0] ** 4
    )
    (without,), (fitted,) = fit(study, FREE), fit(study, dataclasses.replace(FREE, l4=True))
    assert fitted.coefficients[0].value == pytest.approx(limit[0], rel=1e-10)
    assert without.coefficients[0].value != pytest.approx(limit[0], rel=1e-5)


def test_boundaries_share_the_coefficients_but_not_the_f_k():
    periodic, limit = synthetic.means(None, 6), synthetic.infinite_volume(6)
    twisted = changed(periodic, lambda run: (run.values + 8 * limit) / 9, boundary="twist-ts")
    apart = fit(periodic + twisted, FREE)
    (joint,) = fit(periodic + twisted, dataclasses.replace(FREE, joint=True))
    assert [c.value for c in joint.coefficients] == pytest.approx(limit, rel=1e-8)
    assert joint.coefficients[0].error == pytest.approx(apart[0].coefficients[0].error / 2**0.5)
    assert analysis.scan(joint, "f_1[twist-ts]", 3).best == pytest.approx(limit[0] / 9)


def test_three_loops_need_a_known_beta2():
    study = synthetic.means(None, 6)
    assert fit(study, FitOptions(loops=3))[0].chi2 > fit(study)[0].chi2
    with pytest.raises(ValueError, match="β2 is not known"):
        fit(changed(study, action="symanzik"), FitOptions(loops=3))


def test_the_constant_fit_and_the_average_over_ranks():
    rng = np.random.default_rng(2)
    fits = fit(synthetic.means(rng, 4) + precise(changed(synthetic.means(rng, 4), N=4), 2), FREE)
    (ranks,) = analysis.over_ranks(fits)
    a, b, last = fits[0].ratios[-1], fits[1].ratios[-1], ranks.averages[-1]
    share = b.error**2 / (a.error**2 + b.error**2)
    assert last.constant.value == pytest.approx(share * a.value + (1 - share) * b.value)
    assert last.constant.error == pytest.approx(a.error * share**0.5)
    assert (last.mean.value, last.mean.error) == pytest.approx(
        ((a.value + b.value) / 2, np.hypot(a.error, b.error) / 2)
    )


def test_the_variants_change_one_thing_each(result):
    variants = analysis.variants(result)
    assert {"1 loop", "3 loops", "with c_i", "with 1/L⁴ term", "covariance full"} < set(variants)
    table, last = tables.variants_table(variants), variants["1 loop"].coefficients[-1]
    row = dict(zip(table.header, table.rows[list(variants).index("1 loop")], strict=True))
    assert row[f"E_{last.n}"] == tables.with_error(last.value, last.error)
    assert len(variants["without 12x12"].lattices) == len(result.lattices) - 1
    assert variants["1 loop"].options == dataclasses.replace(FREE, loops=1)


@pytest.mark.slow
def test_intervals_in_the_curved_valley_end_where_the_profile_reaches_one():
    means = analysis.load(DATA / "N3-finite-volume.csv")
    (result,) = fit(means, FitOptions(wilson=True, exact=False))
    for n in (3, 9, 20):
        name = f"E_{n}"
        for end in analysis.scan(result, name, points=1).interval:
            # A fit of its own, from a cold start, with the coefficient fixed there.
            (held,) = fit(means, dataclasses.replace(result.options, fix={name: end}))
            assert held.chi2 - result.chi2 == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize("paths", ["runs", Path("runs"), ["runs"]])
def test_a_fit_of_paths_points_to_load(paths):
    with pytest.raises(TypeError, match=r"analysis\.load.*runs"):
        fit(paths)
