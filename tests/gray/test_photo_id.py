import shlex
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from whaletrials.reporting.parameters import cells, declared
from whaletrials.reporting.plan import plan
from whaletrials.studies.gray import photo_id
from whaletrials.studies.gray.photo_id import assessment, fit, recovery
from whaletrials.studies.gray.photo_id.cases import Case
from whaletrials.studies.gray.photo_id.estimates import estimate
from whaletrials.studies.gray.photo_id.likelihood import Likelihood
from whaletrials.studies.gray.photo_id.synthetic import read_settings, simulate

CASES = photo_id.read_cases()


@pytest.fixture(scope="module")
def result():
    catalogue = simulate(read_settings(), CASES["B"], seed=2)
    return photo_id.assess(catalogue, photo_id.read_cases("A,B"))


def test_a_large_catalogue_gives_back_what_it_was_drawn_from():
    settings = replace(read_settings(), abundance=1200)
    catalogue = simulate(settings, CASES["B"], seed=1)
    found = estimate(catalogue, CASES["B"])
    truth = catalogue.truth | {
        name: getattr(settings, name) for name in ("separation", "female_share")
    }
    assert found["converged"]
    for name, true in truth.items():
        value, error = found[name][:2]
        assert (np.abs(value - true) < 4 * error).all(), name
    assert found["abundance"][1, -1] < 0.02 * truth["abundance"][-1]
    assert truth["growth"] == pytest.approx(settings.growth, abs=0.006)


def test_transients_are_left_out_of_an_open_population():
    """Whales come and go at random here, with no ages or births: not the model's own simulator."""
    random, present, rows = np.random.default_rng(3), np.arange(300), []
    everyone, stayers = [], [0]
    for year in range(2000, 2014):
        everyone.append(len(present))
        seen = present[random.random(len(present)) < random.uniform(0.5, 0.8)]
        rows += [(f"R{whale}", year) for whale in seen]
        rows += [(f"T{year}-{whale}", year) for whale in range(random.integers(30, 90))]
        stayed = present[random.random(len(present)) < 0.92]
        stayers.append(len(stayed))
        present = np.r_[stayed, 100 * year + np.arange(random.poisson(24))]
    catalogue = photo_id.read_catalogue(pd.DataFrame(rows, columns=["whale", "year"]))
    found, naive = (estimate(catalogue, Case(), transients) for transients in (True, False))
    # Sightings cannot say whether a year's recruits are calves, who are not counted, or immigrants.
    mean = found["abundance"][0, 2:12].mean()
    assert 0.98 * np.mean(stayers[2:12]) < mean < 1.02 * np.mean(everyone[2:12])
    assert found["survival"][0] == pytest.approx(0.92, abs=0.02)
    assert found["aic"] < naive["aic"]


def test_the_sd_of_a_random_effect_is_recovered():
    settings = replace(read_settings(), abundance=600, year_component_sd=1.0, first_year=2005)
    found = estimate(simulate(settings, CASES["C"], seed=1), CASES["C"])
    assert found["year_component_sd"] == pytest.approx(1.0, rel=0.3)


def test_other_starts_reach_the_same_fit():
    case = Case(2, 3, component=True)
    likelihood = Likelihood(simulate(read_settings(), case, seed=4), case)
    usual = fit.fit(likelihood)
    other = fit.fit(
        likelihood, usual.point + np.random.default_rng(1).normal(size=len(usual.point))
    )
    assert usual.converged and other.converged
    assert other.log_likelihood == pytest.approx(usual.log_likelihood, abs=0.05)


def test_an_unfinished_fit_is_flagged(monkeypatch):
    monkeypatch.setattr(fit, "_climb", lambda likelihood, start, *_: start)
    monkeypatch.setattr(fit, "_MOST_ROUNDS", 2)
    assert not estimate(simulate(read_settings(), Case(), seed=1), Case())["converged"]


def test_the_statistics_are_keyed_and_marked_synthetic(result):
    assert result.keys == ["case", "year"]
    assert list(result.select("abundance", case="B")["year"]) == list(range(1994, 2019))
    assert result.value("synthetic") == 1
    assert result.statistics["published"].isna().all()
    assert "synthetic" in result.data["abundance"].attrs["long_name"]
    # 24 seasons and 10 other parameters, each worth at most one. B has four contrasts more.
    a, b = result.select("degrees_of_freedom")["value"]
    assert 31 < a < 34
    assert 2 < b - a < 4.5
    assert result.value("aic", case="B") == pytest.approx(
        2 * b - 2 * result.value("log_likelihood", case="B")
    )


def test_the_simulation_study_summarises_its_own_catalogues(result):
    study = photo_id.with_recovery(result, 2, seed=1)
    data = study.data.sel(quantity="abundance", simulated_b_case="B")
    errors = data["simulated_b_estimate"].sel(percentile=50) / data["simulated_b_truth"] - 1
    errors = errors.to_numpy()
    bias = study.select("simulated_b_abundance_bias", case="B").iloc[0]
    assert (bias["value"], bias["mc_error"]) == pytest.approx((errors.mean(), stats.sem(errors)))
    assert np.abs(errors).max() < 0.15
    assert study.select("simulated_b_chosen")["value"].sum() == pytest.approx(1)
    assert len(photo_id.with_recovery(result, 0, seed=1).statistics) == len(result.statistics)


def test_the_strike_report_accepts_the_estimates(result):
    command = photo_id.strike_command(result, "B")
    assert command.startswith("# Synthetic")
    words = shlex.split(command, comments=True)
    assert words[:2] == ["whaletrials", "report"]
    assert set(words[3::2]) == {"-p"}
    (run,) = plan(words[2:3], words[4::2], None, full=False)
    used = {name: each.default for name, each in declared(run.notebook).items()} | run.injected()
    exec("\n".join(cell["source"] for cell in cells(run.notebook) if "check" in cell["tags"]), used)
    model, ours = used["analyses"]["2019"], {"case": "B", "year": 2018}
    for name, mean, error in [
        (
            "western_abundance",
            *(1.099 * result.value(f"abundance{p}", **ours) for p in ("", "_se")),
        ),
        ("migrating_share", *(result.value(f"migrating_share{p}", case="B") for p in ("", "_se"))),
    ]:
        assert model.inputs()[name].mean() == pytest.approx(mean, rel=0.005)
        assert model.inputs()[name].std() == pytest.approx(error, rel=0.03)


@pytest.mark.parametrize("histories", ["110 011 101", "111 111 111", "1100 1000 0010 0001 0100"])
def test_a_handful_of_whales_gives_finite_estimates(histories):
    rows = [
        (w, 2000 + t) for w, h in enumerate(histories.split()) for t in range(len(h)) if h[t] == "1"
    ]
    catalogue = photo_id.read_catalogue(pd.DataFrame(rows, columns=["whale", "year"]))
    small = photo_id.assess(catalogue, photo_id.read_cases("A,G"), transients=True)
    assert np.isfinite(small.statistics["value"]).all()
    assert "migrating_share" not in photo_id.strike_command(small)
    assert "Synthetic" not in photo_id.strike_command(small)


def test_a_case_that_did_not_converge_is_chosen_only_if_none_did():
    fits = {
        "worse": {"aic": 30.0, "converged": True},
        "better": {"aic": 20.0, "converged": True},
        "unfinished": {"aic": 10.0, "converged": False},
    }
    assert assessment._best_case(fits) == "better"
    none_converged = {name: case | {"converged": False} for name, case in fits.items()}
    assert assessment._best_case(none_converged) == "unfinished"


def test_an_interval_covers_the_truth_only_if_both_its_ends_allow():
    """Four catalogues each give 100 (90 to 110). Two truths are inside, one below and one above."""
    truths = np.array([95.0, 105, 80, 120])
    quantities = len(recovery.QUANTITIES)
    outcomes = recovery._Outcomes(
        truth=np.tile(truths[:, None], quantities),
        estimates=np.tile([100.0, 5, 90, 110], (4, 1, quantities, 1)),
        aic=np.zeros((4, 1)),
        converged=np.ones((4, 1)),
    )
    experiment = recovery.Experiment(true_case="G", fitted_cases=("G",), replicates_a_catalogue=1)
    values = {row["statistic"]: row["value"] for row in recovery._rows(experiment, outcomes)}
    assert values["simulated_g_abundance_coverage"] == 0.5
