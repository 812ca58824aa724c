import dataclasses

import numpy as np
import pytest
from nsptgen.analysis import AnalysisWarning, FitOptions, fit
from nsptgen.analysis.fitting.goodness import _tail
from nsptgen.analysis.fitting.theory import exact
from nsptgen.analysis.series.step_size import extrapolate
from nsptgen.analysis.statistics.means import combine
from nsptgen.codegen import finite_volume

from tests.analysis import synthetic

pytestmark = pytest.mark.filterwarnings("ignore::analysis.AnalysisWarning")
FREE = FitOptions(exact=False, systematics=False)


def values(items):
    return np.array([item.value for item in items])


def errors(items):
    return np.array([item.error for item in items])


@pytest.mark.parametrize(("integrator", "power"), [("rk2", 2), ("euler", 1)])
def test_the_extrapolation_in_eps(integrator, power):
    study = [
        dataclasses.replace(run, ensemble=dataclasses.replace(run.ensemble, integrator=integrator))
        for run in synthetic.means(np.random.default_rng(0), 3, sizes=[8])
    ]
    (lattice,) = extrapolate(study)
    x, y = np.array(synthetic.STEP_SIZES) ** power, [run.values[2] for run in study]
    line, covariance = np.polyfit(x, y, 1, w=[1 / run.errors[2] for run in study], cov="unscaled")
    assert lattice.values[2] == pytest.approx(line[1], rel=1e-10)
    assert lattice.statistical[2, 2] == pytest.approx(covariance[1, 1], rel=1e-8, abs=0)
    assert lattice.systematic[2] == pytest.approx(abs(y[1] - line[1]), rel=1e-8)


@pytest.mark.parametrize("covariance", ["propagate", "full", "none"])
@pytest.mark.parametrize("highest", [1, 2, 8, 50])
def test_exact_data_give_the_planted_coefficients(highest, covariance):
    (result,) = fit(
        synthetic.means(None, highest), dataclasses.replace(FREE, covariance=covariance)
    )
    assert result.valid
    assert result.dof == 4 * highest
    pulls = (values(result.coefficients) - synthetic.infinite_volume(highest)) / errors(
        result.coefficients
    )
    assert abs(pulls).max() < 1e-3


def test_the_minimum_and_minos_are_the_linear_solution():
    highest, study = 6, synthetic.means(np.random.default_rng(1), 6)
    (result,) = fit(study, FREE, minos=True)
    lattices, betas = extrapolate(study), exact.beta_function(synthetic.series())[:2]
    running = finite_volume.load(highest).running
    design = np.vstack(
        [np.hstack([np.eye(highest), -running(x.size, *betas) / x.size**2]) for x in lattices]
    )
    sigma = np.concatenate([np.sqrt(np.diag(x.statistical)) for x in lattices])
    solver = (np.linalg.pinv(design / sigma[:, None]) / sigma)[:highest]
    expected = solver @ np.concatenate([x.values for x in lattices])
    pieces = np.split(solver, len(lattices), axis=1)
    covariance = sum(
        piece @ x.statistical @ piece.T for piece, x in zip(pieces, lattices, strict=True)
    )
    assert values(result.coefficients) == pytest.approx(expected, rel=1e-7)
    assert result.covariance == pytest.approx(covariance, rel=1e-6, abs=0)
    for c in result.coefficients:
        assert c.minos == pytest.approx((-c.error, c.error), rel=1e-3)


def test_the_papers_count_of_parameters():
    highest = 8
    study = synthetic.means(None, highest, wilson=[0.02, -0.001])
    (result,) = fit(study, FitOptions(wilson=True), minos=True)
    assert result.valid
    # E_3 adds one parameter and one datum.
    assert result.dof == highest * len(synthetic.SIZES) - (3 * highest - 5)
    assert result.chi2 < 1e-4
    assert values(result.coefficients) == pytest.approx(
        synthetic.infinite_volume(highest), rel=1e-4
    )
    assert errors(result.coefficients[:2]).tolist() == [0, 0]
    assert 0 < result.coefficients[2].error <= exact.infinite_volume(synthetic.series())[3].error


@pytest.mark.slow
def test_intervals_cover_the_truth_in_68_percent():
    rng, highest, studies = np.random.default_rng(2), 8, 800
    limit = synthetic.infinite_volume(highest)
    truth = np.concatenate([limit, limit[1:] / limit[:-1] / np.arange(2, highest + 1)])
    covered, good_fits = 0, 0
    for _ in range(studies):
        study = combine(synthetic.histories(rng, highest, 1500, sizes=(12, 16, 24, 32)))
        (result,) = fit(study, FitOptions(exact=False))
        both = result.coefficients + result.ratios
        covered += abs(values(both) - truth) < errors(both)
        good_fits += result.p_value > 0.3173
    tolerance = 3 * np.sqrt(0.6827 * 0.3173 / studies)
    assert covered / studies == pytest.approx(np.full(len(truth), 0.6827), abs=tolerance)
    assert good_fits / studies == pytest.approx(0.6827, abs=tolerance)


@pytest.mark.parametrize("chi2", [0.5, 3.0, 6.0, 20.0])
def test_the_p_value_agrees_with_sampling(chi2):
    weights, draws = np.array([4, 1, 0.5, 0.3, 0.2]), 200_000
    sampled = np.mean(np.random.default_rng(3).normal(size=(draws, 5)) ** 2 @ weights > chi2)
    # The saddle point is an approximation, good to a few percent.
    assert _tail(weights, chi2) == pytest.approx(sampled, rel=0.06)


def test_an_undetermined_fit_is_invalid_and_says_why():
    with pytest.warns(AnalysisWarning, match="not valid"):
        (result,) = fit(synthetic.means(None, 5, sizes=(8, 12)), FitOptions(l4=True), minos=True)
    assert not result.valid
    assert "do not determine" in result.reason


def test_too_little_data():
    with pytest.raises(ValueError, match="at least two lattices"):
        fit(synthetic.means(None, 3, sizes=[8]))
    with pytest.warns(AnalysisWarning, match="too few lattices"):
        fit(synthetic.means(None, 3, sizes=[8, 12]))
    with pytest.warns(AnalysisWarning, match="a single ε"):
        fit(synthetic.means(None, 3, step_sizes=[0.01]))


@pytest.mark.parametrize("change", [{"integrator": "euler"}, {"N": 4}, {"L": 2}], ids=str)
def test_runs_that_differ_in_kind_are_fitted_apart(change):
    study = synthetic.means(np.random.default_rng(4), 3)

    def other(run):
        stretched = {"L": (run.ensemble.L[0], 2 * run.ensemble.L[1])} if "L" in change else change
        ensemble = dataclasses.replace(run.ensemble, **stretched)
        return dataclasses.replace(run, ensemble=ensemble, values=2 * run.values)

    (alone,), both = fit(study, FREE), fit(study + [other(run) for run in study], FREE)
    assert len(both) == 2
    assert alone.coefficients in [result.coefficients for result in both]
