"""Whole studies whose verdicts or intervals are easy to get wrong."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from tests import cases

import whaletrials as wt
from whaletrials.fitting.profile import interval_of
from whaletrials.multistock.future import Future
from whaletrials.multistock.observations import Ages, Indices, Shares
from whaletrials.multistock.refits import refit_for
from whaletrials.multistock.variation import abundance_sd
from whaletrials.trials import variant_trials
from whaletrials.trials.acceptability import classed_on
from whaletrials.trials.loop import Futures

pytestmark = pytest.mark.filterwarnings("ignore::whaletrials.DataWarning")
STUDIES = cases.FOLDER / "studies"
EXAMPLE = wt.data_path("two_stocks")
SURVEYS = wt.read_study(EXAMPLE).tables["surveys"][["year", "area", "estimate", "cv"]]


def test_a_variant_that_wipes_out_a_stock_is_unacceptable_though_some_fits_have_lost_it():
    fits = wt.read_study(STUDIES / "tiny_stock").condition(replicates=100, starts=4)
    result = fits.project()
    assert result.value("gone_before_management", stock="Tiny") > 0.02
    assert result.value("final_depletion_p50", variant="greedy", stock="Tiny") < 0.05
    found = wt.verdict(result)
    assert found.variants["standing"].to_dict() == {"none": "acceptable", "greedy": "unacceptable"}
    assert list(result.select("stock_is_caught", stock="Tiny")["value"]) == [0, 1]
    assert "only on the replicates in which it is alive" in found.headline
    # The figure of how the class arises has the same replicates as the class.
    panel = wt.multi_area_plots.how_classes_arise(result, "T").axes[0]
    bars = [line.get_ydata() for line in panel.lines]
    bars += [segment[:, 1] for lines in panel.collections for segment in lines.get_segments()]
    alive = result.value("alive_final_depletion_p5", variant="none", stock="Tiny")
    assert alive > result.value("final_depletion_p5", variant="none", stock="Tiny")
    assert np.isclose(np.concatenate(bars), alive).any()


def test_replicates_in_which_a_stock_is_gone_do_not_lower_its_thresholds():
    is_alive = np.arange(40) < 30
    unhunted = np.tile(np.where(is_alive, 800.0, 1.0), (3, 1, 1))  # [year, stock, replicate]
    hunted = unhunted * np.array([1.0, 0.5, 0.25])[:, None, None]
    baseline = {
        "stocks": unhunted,
        "capacity": np.full((1, 40), 1000.0),
        "equivalent": np.tile(np.where(is_alive, 0.6, 0.01), (1, 2, 2, 1)),
    }
    run = {"stocks": hunted, "in_reach": np.ones((1, 40), bool), "commercial": np.ones(40)}
    case = SimpleNamespace(name="T", stocks=["Tiny"], hunted=[])
    rows = variant_trials._statistics(case, {"greedy": run}, baseline, seed=1)
    found = {row["statistic"]: row["value"] for row in rows}
    assert found["threshold_72_final_depletion_p5"] == pytest.approx(0.6)
    # The better of its two statistics is the ratio of 0.25. Against 0.01 that would be acceptable.
    assert found["safety_margin_72"] == pytest.approx(0.25 - 0.6)
    assert found["acceptability"] == 0


@pytest.mark.parametrize(
    ("alive", "replicates", "has_class"), [(19, 100, 0), (20, 100, 1), (2, 4, 1)]
)
def test_a_stock_needs_enough_replicates_in_which_it_is_alive(alive, replicates, has_class):
    depletion = np.where(np.arange(replicates) < alive, 0.011, 0.009)
    found = classed_on(depletion)
    assert (found is not None and found.sum() == alive) == has_class


def test_a_share_that_a_hypothesis_cannot_match_reaches_the_verdict():
    study = wt.read_study(STUDIES / "brydes_failed_fits")
    result = study.condition(["Br1-4", "Br2-4"], starts=2).project("V1", replicates=16, years=30)
    assert "share of West in 1E in Br2-4: the data lie 0.3 below the fit" in " ".join(
        result.warnings
    )
    found = wt.verdict(result)
    assert ["*" in marks for marks in found.classes["marks"]] == [False, True]
    assert "In Br2-4 the fit has a caveat" in found.headline


def test_a_share_can_be_kept_for_one_hypothesis():
    folder = STUDIES / "brydes_failed_fits"
    shares = pd.read_csv(folder / "stock_shares.csv").assign(hypothesis="H5")
    fits = wt.read_study(folder, stock_shares=shares).condition(["Br2-4", "Br5-4"], starts=2)
    assert list(fits.select("objective_stock_shares")["trial"]) == ["Br5-4"]


def test_the_first_limit_has_last_years_surveys():
    surveys = STUDIES / "last_year_survey/surveys.csv"
    result = wt.read_study(EXAMPLE, surveys=surveys).condition("I-true").project("V2", replicates=4)
    assert result.value("first_limit", area="Shelf") == 0
    assert "first limit are of 2024 for Deep and Shelf" in result.data.attrs["management"]
    assert result.value("misfit") == 1
    found = wt.verdict(result)
    assert found.variants.at["V2", "standing"] == "undecided"
    assert "a fall that the model cannot follow" in found.headline


def test_a_rise_that_the_model_cannot_follow_is_left_to_the_refit():
    risen = SURVEYS["estimate"].mask(SURVEYS["year"] == 2023, 4 * SURVEYS["estimate"])
    fits = wt.read_study(EXAMPLE, surveys=SURVEYS.assign(estimate=risen)).condition("II-low")
    assert (fits.value("misfit"), fits.value("unexplained_fall")) == (1, 0)


def test_a_size_that_only_misfitting_shares_had_fixed_is_undetermined():
    shares = pd.DataFrame({"year": [2005, 2012], "share": [0.03, 0.7]})
    shares = shares.assign(area="Shelf", stock="Coastal", se=0.04)
    fits = wt.read_study(EXAMPLE, stock_shares=shares).condition("I-true", starts=3)
    assert not fits.select("size_undetermined")["value"].any()
    found = wt.verdict(fits.project("V1", replicates=8, years=20))
    assert found.variants.at["V1", "standing"] == "undecided"
    assert "do not determine the size" in found.headline
    assert "allowed for, the data do not determine the size of Coastal" in found.details


def test_planned_surveys_that_can_never_be_pooled_are_warned_of():
    plan = pd.DataFrame({"year": [2026, 2033], "area": ["Shelf", "Deep"], "repeat_every": 14})
    study = wt.read_study(EXAMPLE, survey_plan=plan)
    assert "future surveys of Shelf+Deep seldom or never" in " ".join(study.warnings)
    assert not wt.read_study(EXAMPLE).warnings


def test_a_survey_that_no_first_limit_has_is_not_said_to_be_behind_it():
    surveys = STUDIES / "last_year_survey/surveys.csv"
    fits = wt.read_study(EXAMPLE, surveys=surveys).condition("II-low", starts=1)
    result = fits.project("V3", replicates=2, years=10)
    assert "2024" not in result.data.attrs["management"]
    both = fits.project(["V2", "V3"], replicates=2, years=10).data.attrs["management"]
    assert "2023 for Bay and Bay+Shelf+Deep together; 2024 for Deep and Shelf" in both
    assert "leave out Deep in 2024 and Shelf in 2024" in " ".join(result.warnings)


def scattered():
    """The surveys of Deep are out by ±0.5 in their logs, at a stated CV of 0.25."""
    errors = np.where(SURVEYS["area"] == "Deep", 0.5, 0) * np.resize([1, 1, 1, -1, -1, -1], 12)
    return SURVEYS.assign(estimate=SURVEYS["estimate"] * np.exp(errors))


def test_a_refit_has_the_extra_cv_that_its_series_needs_in_the_past_and_in_the_future():
    study = wt.read_study(EXAMPLE, surveys=scattered())
    fits = study.condition("II-low")
    check = fits.frame("fit_check").set_index("series")
    extra = check.at["surveys of Deep", "extra_sd_needed"]
    assert extra == pytest.approx(np.sqrt(0.5**2 - 0.25**2), abs=0.04)

    names = list(fits.frame("residuals")["series"])
    problem = study.problem("II-low")
    refit = refit_for(problem, {"abundance": names}, fits.frame("fit_check"))
    (before,), (after,) = problem.data.observations, refit.problem.data.observations
    added = np.where(np.array(names) == "surveys of Deep", extra**2, 0)
    assert after.sd**2 - before.sd**2 == pytest.approx(added)
    assert after.cvs**2 - before.cvs**2 == pytest.approx(added)

    regime = study.regime("II-low", ["V1"], range(2025, 2045))
    variances = []
    for extra_cvs in ({}, refit.extra_cvs):
        future = Future(problem, regime, problem.model.parameters.start[:, None], extra_cvs)
        _, setting = future.build("V1", Futures("T", range(2), seed=1))
        variances.append([plan.errors.lognormal_variance for plan in setting.plans.values()])
    in_deep = [area == "Deep" for area in setting.plans]
    assert np.subtract(*variances[::-1]).reshape(3, -1)[:, 0] == pytest.approx(
        extra**2 * np.array(in_deep)
    )


def test_a_refit_is_the_trial_that_a_user_would_get_by_stating_the_extra_cv(tmp_path):
    only_deep = {
        "mixing": pd.DataFrame({"hypothesis": ["II"], "stock": "All", "area": "Deep", "weight": 1}),
        "catches": pd.DataFrame({"year": range(1960, 2025), "area": "Deep", "catch": 100}),
        "surveys": scattered().query("area == 'Deep'"),
        "variants": pd.DataFrame({"variant": ["V"], "small_area": "Deep", "taken_in": "Deep"}),
    }

    def run(folder, extra_cv):
        trials = pd.DataFrame(
            {"trial": ["T"], "hypothesis": "II", "msyr": 0.02, "extra_cv": extra_cv}
        )
        study = wt.read_study(folder, trials=trials, **only_deep)
        return study.condition(replicates=8, starts=2).project(years=30)

    folder = cases.study(tmp_path)
    (folder / "stock_shares.csv").unlink()
    first = run(folder, extra_cv=0)
    stated = run(folder, extra_cv=first.frame("fit_check")["extra_sd_needed"].item())
    margin = stated.value("safety_margin_72")
    assert first.value("refit_safety_margin_72") == pytest.approx(margin, abs=1e-4)
    assert first.value("safety_margin_72") != pytest.approx(margin, abs=1e-3)


def test_residuals_count_the_models_own_yearly_mixing(tmp_path):
    # A quarter of the stock is in Bay in half of the years, and three quarters in the rest.
    mixing = "hypothesis,stock,area,weight,matrix\n" + "".join(
        f"{hypothesis},All,{area},{weight},{matrix}\n"
        for hypothesis in ("I", "II")
        for area, weight, matrix in [
            ("Bay", 1, "usual"),
            ("Shelf", 1.5, "usual"),
            ("Deep", 1.5, "usual"),
            ("Bay", 3, "other"),
            ("Shelf", 0.5, "other"),
            ("Deep", 0.5, "other"),
        ]
    )
    folder = cases.study(tmp_path, mixing=mixing)
    (folder / "stock_shares.csv").unlink()
    residuals = wt.read_study(folder).condition("II-low", starts=1).frame("residuals")
    in_bay = residuals.query("series == 'surveys of Bay'")
    assert list(in_bay["sd"]) == pytest.approx([np.sqrt(0.15**2 + np.log(1 + 0.5**2))] * 4)


def test_the_residual_of_a_share_counts_the_yearly_mixing_too(tmp_path):
    # Shelf has all of Ocean, and in half of the years half of Coastal too.
    mixing = (
        "hypothesis,stock,area,weight,matrix\nI,Coastal,Bay,1,both\nI,Coastal,Shelf,1,other\n"
        "I,Ocean,Shelf,1,both\nI,Ocean,Deep,3,both\n"
    )
    folder = cases.study(tmp_path, mixing=mixing, trials="trial,hypothesis,msyr\nT,I,0.02\n")
    fits = wt.read_study(folder).condition(starts=2)
    coastal, ocean = fits.frame("stock_abundance", year=2012)["value"]
    with_coastal = (coastal / 2) / (coastal / 2 + ocean / 4)
    sd = fits.frame("residuals", kind="share")["sd"].item()
    assert sd == pytest.approx(np.hypot(0.04, with_coastal / 2))


def test_mixing_that_is_shaken_each_year_has_the_variation_of_its_weights():
    # An area with a tiny share of one stock varies as its weight does, over the others' average.
    past = SimpleNamespace(
        model=SimpleNamespace(other_chance=0, mixing_sd=0.2, areas="AB", curves=[None]),
        shares=np.array([1e-6, 1.0]).reshape(1, 1, 1, 2, 1),
        record=SimpleNamespace(tallies=np.full((1, 1, 1, 2, 1), 1e6)),
    )
    sd = abundance_sd(past, times=np.zeros(2, int), areas=np.arange(2))
    assert sd == pytest.approx([0.2 * np.sqrt(2), 0], abs=0.01)


def test_each_kind_of_data_is_allowed_for_in_its_own_way():
    now = np.zeros(2, int)
    extra = np.array([0.4, 0.0])
    shares = Shares(name="shares", time=now, area=now, shares=now, se=np.full(2, 0.3))
    assert shares.allowing_for(extra).se == pytest.approx([0.5, 0.3])
    rates = Indices(series=now, time=now, hunt=now, logs=now, covariance=np.full((2, 2), 0.09))
    assert rates.allowing_for(extra).covariance.ravel() == pytest.approx([0.25, 0.09, 0.09, 0.09])
    for weight, allowed in [(1, 0.05), (0.01, 0.01)]:
        ages = Ages.of(np.zeros((1, 3), int), counts=np.ones((1, 2)), weight=weight)
        assert ages.allowing_for(np.ones(1)).weight == allowed


def test_a_stock_counts_as_caught_wherever_a_limit_could_be_taken_from_it():
    fits = wt.read_study(EXAMPLE).condition("I-true", starts=1)
    variants = fits.project("V1", rule={"idle": lambda seen: 0}, replicates=2, years=10)
    assert variants.select("stock_is_caught", variant="V1 idle")["value"].all()


@pytest.mark.parametrize("seed", range(6))
def test_a_size_that_only_a_share_can_fix_is_named_without_it(seed, tmp_path):
    errors = np.random.default_rng(seed).normal(0, SURVEYS["cv"])
    surveys = SURVEYS.assign(estimate=SURVEYS["estimate"] * np.exp(errors))
    folder = cases.study(tmp_path)
    with_share = wt.read_study(folder, surveys=surveys).condition("I-true", starts=3)
    assert not with_share.select("size_undetermined")["value"].any()

    (folder / "stock_shares.csv").unlink()
    fits = wt.read_study(folder, surveys=surveys).condition("I-true", starts=3)
    assert "do not determine the size of: Coastal" in " ".join(fits.warnings)
    assert fits.value("pristine_abundance_low", stock="Coastal") < 4000
    assert fits.value("pristine_abundance_high", stock="Coastal") > 4000
    if seed == 0:
        found = wt.verdict(fits.project("V1", replicates=4, years=10))
        assert found.variants.at["V1", "standing"] == "undecided"


@pytest.mark.parametrize(("sd", "is_undetermined"), [(0.1, False), (0.3, False), (0.5, True)])
def test_a_parabola_has_its_usual_interval_and_is_undetermined_only_if_very_wide(
    sd, is_undetermined
):
    values = np.linspace(-3, 3, 41)
    interval = interval_of({"values": values, "objective": 7 + (values / sd) ** 2})
    assert interval[:2] == pytest.approx((-1.96 * sd, 1.96 * sd), rel=1e-3)
    assert interval.is_undetermined == is_undetermined


def test_a_flat_floor_is_undetermined_though_the_valley_opens_out_above_it():
    values = np.linspace(-3, 3, 61)
    rises = np.interp(abs(values), [0.3, 0.4, 3], [0, 7, 30])
    assert interval_of({"values": values, "objective": rises}).is_undetermined


def test_the_bootstrap_of_a_users_study_is_centred_on_its_best_fit():
    study = wt.read_study(EXAMPLE, surveys=SURVEYS.assign(cv=0.6))
    fits = study.condition("II-low", replicates=100, starts=2)
    # The IWC's bootstrap would put the median 17% below.
    assert fits.value("status_abundance_p50") == pytest.approx(
        fits.value("status_abundance"), rel=0.07
    )
