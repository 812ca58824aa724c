"""Every result of a fit can be pickled and copied, and a poor fit is never called valid."""

import copy
import pickle

import numpy as np
import pytest
from nsptgen.analysis.cli import main
from nsptgen.analysis.read import reduced

import nsptgen
from nsptgen import FitOptions
from tests.analysis import synthetic
from tests.analysis.commands import as_json
from tests.helpers import call

pytestmark = pytest.mark.filterwarnings("ignore::nsptgen.AnalysisWarning")
COPIES = [copy.copy, copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))]


def study(**physics):
    return synthetic.means(np.random.default_rng(1), 6, step_sizes=(0.0,), **physics)


@pytest.mark.parametrize("copied", COPIES)
@pytest.mark.parametrize("options", [{}, {"wilson_rg": True, "free": "beta0"}, {"running": 0}])
def test_a_copied_fit_can_be_scanned_varied_and_summed(copied, options):
    fits = nsptgen.fit(study(), FitOptions(**options))
    (fit,), (again,) = fits, copied(fits)
    assert (again.coefficients, str(again)) == (fit.coefficients, str(fit))
    assert nsptgen.scan(again, "E_6", 3).interval == pytest.approx(
        nsptgen.scan(fit, "E_6", 3).interval
    )
    assert nsptgen.minuit(again).migrad().fval == pytest.approx(fit.chi2)


def test_what_is_derived_from_a_fit_can_be_copied():
    fits = [
        nsptgen.fit(
            synthetic.of_model(
                "on", N, [(8, 8), (12, 12), (16, 16)], synthetic.with_running("on", N, 5)
            )
        )[0]
        for N in (3, 4)
    ]
    fit = fits[0]
    scans = (
        nsptgen.scan(fit, "E_5", 3),
        nsptgen.scan_pair(fit, "E_4", "E_5", 3),
        nsptgen.scan_beta0(fit),
    )
    for result in (
        *scans,
        nsptgen.sum_series(fit, 2),
        nsptgen.variants(fit),
        nsptgen.over_ranks(fits),
    ):
        assert {str(copied(result)) for copied in COPIES} == {str(result)}


@pytest.mark.parametrize("copied", COPIES)
def test_a_copied_minuit_keeps_its_state_and_goes_its_own_way(copied):
    m = nsptgen.minuit(nsptgen.fit(study())[0])
    m.fixed["beta0"], m.limits["E_6"] = False, (0, None)
    m.migrad().minos("E_5")
    m.fixed["E_4"] = True  # This change is not yet minimised.
    again = copied(m)
    assert (list(again.values), list(again.limits)) == (list(m.values), list(m.limits))
    assert (again.fval, again.merrors["E_5"].upper) == (m.fval, m.merrors["E_5"].upper)
    assert again.result().dof == m.result().dof
    again.fixed["E_5"] = True
    assert again.result().dof == m.result().dof + 1


def test_a_poor_fit_is_called_valid_only_in_json(tmp_path, capsys):
    means = study()
    (fit,) = nsptgen.fit(means, FitOptions(fix={"f_1": -5}))
    assert fit.valid and fit.poor and fit.p_value < 1e-5
    for text in (
        str(fit),
        repr(fit),
        str(nsptgen.fit(means, fit.options) + nsptgen.fit(means, fit.options)),
    ):
        assert "POOR" in text and "valid" not in text.replace("validity", "").lower()
    assert any("poor fit" in text for text in nsptgen.sum_series(fit, 1).warnings)
    (path := tmp_path / "a.json").write_text(reduced.dumps(means))
    words = ("fit", path, "--fix", "f_1=-5")
    assert "Valid" not in call(main, capsys, *words).stdout
    assert [(x["valid"], x["poor"]) for x in as_json(capsys, *words)["fits"]] == [(True, True)]


def test_round_off_in_an_option_is_no_conflict():
    fixed = [("beta0", 0.1 * 3 / 0.3), ("beta0", 1), ("c_1", 0.1 * 3)]
    (fit,) = nsptgen.fit(study(), FitOptions(fix=fixed, limit={"c_1": (0, 0.3)}))
    assert fit.parameters["c_1"].state == "fixed"
    (fit,) = nsptgen.fit(study(), FitOptions(wilson_rg=True, beta0_scale=0.1 * 3 / 0.3))
    assert fit.parameters["f_2"].state == "fixed"


def test_a_number_in_quotes_is_that_number():
    quoted = FitOptions(loops="1", beta0_scale="1.1", powers="2", covariance="Full")
    assert quoted == FitOptions(loops=1.0, beta0_scale=0.1 * 11, powers=2, covariance="full")
    (fit,) = nsptgen.fit(study())
    assert len(nsptgen.scan(fit, "E_6", "3").values) == 3
    result = nsptgen.sum_series(fit, ["3", 3, "4.5"], min_beta="0.5")
    assert (result.betas, result.min_beta) == ((3, 4.5), 0.5)
    assert nsptgen.sum_series(fit, np.array(3.0)).betas == (3,)
    for name, typed in {"l4": "false", "beta0_scale": "half", "loops": "2.5"}.items():
        with pytest.raises(ValueError, match=f"must be .*, not '{typed}'"):
            FitOptions(**{name: typed})
