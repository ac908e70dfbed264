from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import whaletrials
from whaletrials.studies.pacific_minke import (
    assessment,
    checks,
    conditioning,
    inputs,
    profiles,
    searches,
    synthetic,
)
from whaletrials.studies.pacific_minke.model import Model


@pytest.fixture(scope="module")
def truths():
    return synthetic.truths(["A", "B", "E"])


def test_known_parameters_are_recovered_from_noise_free_data(truths):
    result, errors = synthetic.recover(truths)
    assert errors.groupby("hypothesis").size().tolist() == [42, 48, 49]
    assert errors["noise_free"].abs().max() < 0.005
    assert not result.select("synthetic_unconverged")["value"].any()


def test_the_snapshot_report_of_hypothesis_a(truths, tmp_path):
    study = inputs.prepare("A")
    fitted = assessment.assess(study, replicates=2, starts=2)
    result, model, best = fitted.result, study.models["A"], fitted.best["A"]
    assert result.keys == ["hypothesis", "stock", "area", "month"]
    assert result.value("converged") == 1
    assert not result.statistics["statistic"].str.contains("depletion").any()
    for stock in "JO":
        size = result.value("abundance", stock=stock, area=None)
        assert result.select("abundance", stock=stock, month=6)["value"].sum() == pytest.approx(
            size
        )
        assert (
            result.value("abundance_lower", stock=stock)
            < size
            < result.value("abundance_upper", stock=stock)
        )

    def with_gradient(point):
        return model.objective(point, model.targets)[:2]

    bounds = optimize.Bounds(*model.bounds)
    polished = optimize.minimize(with_gradient, best, jac=True, method="L-BFGS-B", bounds=bounds)
    assert polished.fun > with_gradient(best)[0] - 1e-3
    # γ8 places J whales in 11 and 12SW in spring, where no sample is taken; 12NE is surveyed.
    assert (result.value("determined_gamma_8"), result.value("determined_gamma_24")) == (0, 1)

    found = checks.run_checks(study, fitted, truths).set_index("name")["holds"]
    assert found[
        ["stays_at_capacity", "whales_are_conserved", "weighted_counts", "sample_sizes"]
    ].all()
    assert found["best_catch_total"] is None
    result.save(tmp_path / "out")
    assert whaletrials.load(tmp_path / "out").data["abundance"].sel(month=8).sum() > 0


@pytest.fixture(scope="module")
def whole():
    """One stock, and one survey of all its sub-areas: ln N is normal about ln 5000, with SD 0.3."""
    model = inputs.prepare("A").models["A"]
    mixing = model.mixing
    alone = replace(
        mixing,
        stocks=("J",),
        gammas=(),
        coefficients=mixing.coefficients[:, :, :1].copy(),
        gamma_places=0 * mixing.gamma_places[:, :, :1],
    )
    alone = replace(alone, gammas=("gamma",))
    survey = (
        model.observed.query("kind == 'estimate'").iloc[:1].assign(value=4000.0, sd=0.3, scale=0.8)
    )
    return Model(alone, survey.assign(areas=[tuple(range(22))]))


def test_the_bootstrap_of_one_survey_has_that_surveys_error(whole):
    best = conditioning.fit_afresh(whole, whole.targets).point
    log_sizes = conditioning.replicate_task(whole, best, 1, range(300))["points"][0]
    assert log_sizes.std() == pytest.approx(0.3, rel=0.15)
    assert np.exp(log_sizes).mean() == pytest.approx(5000, rel=0.06)


def test_the_best_fit_is_the_lowest_of_the_starts(whole, monkeypatch):
    ends = [
        {"point": np.array([value]), "value": value, "converged": True}
        for value in (7.0, 3.0, 3.001, 5.0)
    ]
    monkeypatch.setattr(searches, "run_grouped", lambda *_: {"A": ends})
    found = searches.best_fits({"A": whole}, starts=4, seed=1, label="")["A"]
    assert (found.best.value, found.starts_at_best) == (3.0, 2)


def test_a_profile_interval_matches_the_closed_form(whole):
    best = conditioning.fit_afresh(whole, whole.targets).point
    profile = profiles.profile_task(whole, best)
    assert profile["interval"][0] == pytest.approx(
        5000 * np.exp([-1.96 * 0.3, 1.96 * 0.3]), rel=0.005
    )
    assert profile["free"].tolist() == [[False, False], [True, True]]


def test_a_history_reports_moved_catch_and_its_check_on_the_total(truths):
    files = synthetic.files()
    study = inputs.prepare("A", years=20, **files)
    fitted = assessment.assess(study, starts=1)
    result = fitted.result
    supplied = pd.read_csv(files["catches"], comment="#", dtype={"area": str}).set_index("area")
    in_october = supplied.loc["8", ["female", "male"]].to_numpy().sum()
    assert result.value("past_catch_moved", area="8", month=10) == in_october
    assert result.value("converged") == 1
    assert result.value("past_catch_not_taken") == 0
    assert not result.select("total_commercial_catch")["value"].any()
    assert result.data["year"][-1] == 2040
    assert synthetic.is_used_by(study)
    found = checks.run_checks(study, fitted, {}).set_index("name")["holds"]
    assert not found["best_catch_total"]


def test_a_replicate_does_not_depend_on_the_others():
    model = inputs.prepare("A").models["A"]
    best = conditioning.fit_afresh(model, model.targets).point
    both, second = (
        conditioning.replicate_task(model, best, 1, run) for run in (range(2), range(1, 2))
    )
    assert (both["points"][:, 1] == second["points"][:, 0]).all()
    assert (both["points"][:, 0] != both["points"][:, 1]).any()
