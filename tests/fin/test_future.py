"""The projections: against the IWC's program, the paper's tables and the plain version."""

import numpy as np
import pytest
from tests.fin import plain

from whaletrials import read_study
from whaletrials.multistock.future import Future
from whaletrials.multistock.study import case_of
from whaletrials.results.agreement import compared
from whaletrials.rules.rule import vectorised
from whaletrials.studies.fin import Conditioning, Implementation, read_trials
from whaletrials.studies.fin.model import model_of
from whaletrials.trials.loop import Futures
from whaletrials.trials.multi_area import project
from whaletrials.trials.variant_trials import rules_by_suffix, run_variants

STUDY = read_study("fin")


def case_at(name, values, years=100):
    problem, variants = STUDY.problem(name), [f"V{n}" for n in range(1, 8)]
    regime = STUDY.regime(name, variants, range(2015, 2015 + years))
    return case_of(name, Future(problem, regime, problem.model.parameters.point(values)[:, None]))


def watch(name, variant, data, values, replicates=2, years=20):
    """A run at 50 whales a year, with its setting and all that the rule was shown."""
    seen, futures, case = [], Futures(name, range(replicates), 1), case_at(name, values, years)
    model, setting = case.build(variant, futures)
    rule = vectorised(lambda observed: seen.append(observed) or 50.0)
    return project(model, setting, case.variants[variant], rule, futures), setting, seen


@pytest.mark.parametrize("name", ["NF-B1-1", "NF-B1-4"])
def test_the_reference_first_limits_and_medians(name, data, reference):
    case = case_at(name, reference[name]["males_only"]["parameters"])
    result = run_variants([case], rules_by_suffix("C"), 16, 1)
    rows = compared(STUDY.compare_futures(result, False, STUDY.options()).statistics)
    assert result.keys == ["trial", "variant", "stock", "area"]
    assert len(rows) == 70 and rows["agrees"].all(), rows[~rows["agrees"]]


@pytest.mark.parametrize("name", ["NF-F3-1", "NF-S4-4", "NF-B7-1"])
def test_the_future_carries_on_the_plain_versions_past(name, data):
    assumed = read_trials(name)[0].assumptions
    model = model_of(assumed, data).parameters
    values = {key: value[0] for key, value in model.values(model.start[:, None]).items()}
    values |= {"a50_male_later": 12.0} if assumed.selectivity_change else {}
    catch = np.zeros((len(assumed.hypothesis.areas), 2))
    catch[assumed.hypothesis.place("WG")], catch[assumed.hypothesis.place("WI")] = 9.5, 25
    wanted = plain.simulate(assumed, data, values, [catch] * 20)
    run, *_ = watch(name, "V3", data, values)
    assert run["mature_females"][-1, :, 0] == pytest.approx(wanted.mothers[2035], rel=1e-10)
    assert run["abundance"][5, :, 0] == pytest.approx(
        wanted.present[2020][..., 1:].sum(axis=(1, 2))
    )


@pytest.mark.parametrize(
    ("variant", "estimates", "cvs"),
    [
        ("V2", [9512, 15212, 18271, 20333], [0.1594, 0.1867, 0.1425, 0.1588]),
        ("V3", [14773, 21859, 25761, 20333], [0.1424, 0.1567, 0.1253, 0.1588]),
        ("V4", [2648, 5915, 6285, 5337], [0.229, 0.218, 0.194, 0.26]),
    ],
)
def test_what_the_rule_is_told(variant, estimates, cvs, data):
    _, _, (first, second, *_) = watch("NF-B1-1", variant, data, {})
    assert first.estimates[0] == pytest.approx(estimates)
    assert first.cvs[0] == pytest.approx(cvs, abs=6e-5)
    assert (second.year, list(second.survey_years)) == (2021, [1988, 1995, 2001, 2007, 2015])
    assert list(second.catches[0, -7:]) == [137] + [50] * 6


def test_survey_precision_is_that_of_the_reference(data, reference):
    values = reference["NF-B1-1"]["males_only"]["parameters"]
    errors = watch("NF-B1-1", "V1", data, values)[1].plans["WI"].errors
    assert errors.lognormal_variance / 0.12 == pytest.approx(0.3231, abs=1e-4)


def test_the_sensitivity_trials_change_the_surveys_as_they_say(data):
    _, usual, told = watch("NF-B3-1", "V3", data, {})
    assert [each.year for each in watch("NF-Y3-1", "V1", data, {})[2]] == [2015, 2023, 2031]
    assert (watch("NF-H3-1", "V3", data, {})[2][0].catches == told[0].catches).all()
    assert (watch("NF-A3-1", "V3", data, {})[2][0].estimates == told[0].estimates).all()

    _, precise, pooled = watch("NF-P3-1", "V3", data, {})
    errors = precise.plans["WI"].errors
    assert list(precise.plans) == ["WI"] and errors.degrees_of_freedom == 30
    assert 3 * errors.poisson_variance == pytest.approx(usual.plans["WI"].errors.poisson_variance)
    assert pooled[1].estimates[:, -1] == pytest.approx(
        watch("NF-P3-1", "V1", data, {})[2][1].estimates[:, -1]
    )

    whole, part = (watch(name, "V1", data, {}, 400, 10)[2][1] for name in ("NF-B3-1", "NF-Q3-1"))
    share = part.estimates[:, -1] / whole.estimates[:, -1]
    assert (share.mean(), share.std()) == pytest.approx((0.78, 0.162), abs=0.025)
    assert (part.cvs == whole.cvs).all()

    plans = watch("NF-B7-1", "V5", data, {}, 400)[1].plans
    assert (plans["EG"].share.mean(), plans["EG"].share.var()) == pytest.approx(
        (0.59, 0.00177), rel=0.1
    )
    assert plans["EG"].share + plans["WI"].share == pytest.approx(1)


def test_a_users_rule_meets_the_same_futures_as_the_built_in_one(data):
    def greedy(observed, *, rate=0.05):
        return rate * observed.estimates[-1]

    conditioning = Conditioning(read_trials("NF-B4-1"), data, starts=2)
    result = Implementation(conditioning, "V1", 4, rule=["C", greedy], years=40).run()
    built_in, again = (result.select(variant=label)["value"].to_numpy() for label in ("V1", "V1 C"))
    assert (built_in == again).all()
    assert result.value("first_limit", variant="V1 greedy", area="WI") == pytest.approx(0.05 * 8118)
    assert [result.value("acceptability", variant=label) for label in ("V1", "V1 greedy")] == [2, 0]
    assert result.value("total_catch_p50", variant="V1", area="WG") == 19 * 40


def test_an_analysts_variant_runs_and_is_not_compared_with_the_papers():
    variants = STUDY.tables["variants"]
    variants.loc[variants["variant"] == "V1", ["small_area", "taken_in"]] = "EG"
    study = read_study("fin", **STUDY.tables | {"variants": variants})
    result = study.condition("NF-B1-1", starts=1).project(["V1", "V5"], replicates=2)
    assert result.value("first_limit", variant="V1", area="EG") > 0
    assert set(compared(result.statistics)["variant"].dropna()) == {"V5"}
