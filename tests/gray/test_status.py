"""The status assessment: its cases, low MNPLs, its errors, and the scatter of plain resampling."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from tests.gray import pcfg_scalar

from whaletrials.errors import InputError
from whaletrials.files.workspace import data_path
from whaletrials.fitting.posterior import r_hat
from whaletrials.results.result import Result
from whaletrials.studies.gray.pcfg import status
from whaletrials.studies.gray.pcfg.dynamics import derive, feasible
from whaletrials.studies.gray.pcfg.inputs import read_inputs
from whaletrials.studies.gray.pcfg.status_cases import problems, read_cases
from whaletrials.studies.gray.pcfg.status_statistics import sample_of

CASES = read_cases("all")
PROBLEMS = problems(CASES, read_inputs())
QUICK = status.Sampling(particles=150, moves=2, runs=2)


def prior_draws(problem, count):
    return problem.parameters(np.random.default_rng(1).random((len(problem.free), count)))


def edited_table(**cells):
    table = pd.read_csv(data_path("gray/status_cases.csv")).astype(object)
    for name, value in cells.items():
        table.loc[table["case"] == "B", name] = value
    return table


def test_the_cases_are_those_of_table_5():
    drawn = {case: prior_draws(problem, 50) for case, problem in PROBLEMS.items()}

    def where(holds):
        return "".join(case for case, each in drawn.items() if holds(each).all())

    assert "".join(drawn) == "ABCDEFGHIJKLM"
    assert where(lambda d: d["immigration"] == 0) == "ACFHM"
    assert where(lambda d: d["msyl_north"] == d["msyl_pcfg"]) == "ABGHIJKLM"
    assert where(lambda d: d["msyr_north"] == d["msyr_pcfg"]) == "JKLM"
    assert where(lambda d: d["extra_cv_pcfg"] == 0) == "IL"
    assert where(lambda d: d["carrying_capacity_pcfg"] < 500) == "ABCD"
    assert [case for case, each in PROBLEMS.items() if not each.catches[1, -1].any()] == list("IKM")


def test_the_printed_priors_can_be_asked_for():
    priors = problems(CASES.loc[["B"]], read_inputs(), "paper")["B"].priors
    assert (priors["size_1968_pcfg"], priors["max_pregnancy_rate"]) == ((50, 300), (0.3, 0.6))
    assert priors["extra_cv_north"] == (0.1, 0.3)


@pytest.mark.parametrize(("msyl", "negative"), [(0.3, True), (0.36, True), (0.85, False)])
def test_yield_peaks_at_the_mnpl_whatever_the_sign_of_z(msyl, negative):
    drawn = prior_draws(PROBLEMS["B"], 5) | {"msyl_pcfg": np.full(5, msyl)}
    biology = derive(drawn)
    for lane in range(5):
        a, z = biology.resilience[1, lane], biology.compensation[1, lane]
        s, age, msyr = (drawn[n][lane] for n in ("survival", "first_parturition", "msyr_pcfg"))

        def depletion(rate, a=a, z=z, s=s, age=age):
            # Mature whales for each one aged 1, summed age by age.
            mature = [((s * (1 - f)) ** np.arange(age - 1, 5000)).sum() for f in (0, rate)]
            return (1 - (mature[0] / mature[1] - 1) / a) ** (1 / z)

        best = optimize.fminbound(lambda f: -f * depletion(f), 0, 1.05 * msyr, xtol=1e-10)
        assert (z < 0) == (a < 0) == negative
        assert (best, depletion(best)) == pytest.approx((msyr, msyl), rel=1e-5)


def test_the_papers_priors_never_give_a_feasible_negative_z():
    biology = derive(prior_draws(PROBLEMS["D"], 50_000))
    negative = (biology.compensation < 0).any(axis=0)
    assert negative.mean() > 0.2
    assert not feasible(biology)[negative].any()


@pytest.mark.parametrize("msyl", [(0.3, 0.32), (0.44, 0.5), (0.8, 0.85)])
def test_extreme_mnpls_have_the_likelihood_of_the_scalar_model(msyl):
    priors = PROBLEMS["B"].priors | {"msyl_north": msyl, "msyl_pcfg": msyl}
    problem = replace(PROBLEMS["B"], priors=priors)
    drawn = prior_draws(problem, 20_000)
    lanes = np.flatnonzero(feasible(derive(drawn)))[:40]
    drawn = {name: values[lanes] for name, values in drawn.items()}
    biology = derive(drawn)
    expected = [pcfg_scalar.log_likelihood(problem, drawn, biology, lane) for lane in range(40)]
    assert np.isfinite(expected).sum() > 5
    np.testing.assert_allclose(problem.log_likelihood(drawn), expected, 1e-3, 0.01)


def test_simulated_resampling_scatters_as_the_real_thing_does():
    random, normal = np.random.default_rng(1), stats.norm(0.5, 0.03)
    real, effective = [], []
    for points in random.random((300, 2, 2000)):
        weights = normal.pdf(points).prod(axis=0)
        real.append(weights @ (points[0] > 0.51) / weights.sum())
        effective.append(weights.sum() ** 2 / (weights @ weights))
    points = normal.rvs((2, 5000), random)
    ratio = normal.pdf(points).prod(axis=0)
    means, sizes = status.plain_resampling(ratio, 1.0 * (points[:1] > 0.51), random, 2000)
    assert means.std() == pytest.approx(np.std(real), rel=0.2)
    assert np.median(sizes) == pytest.approx(np.median(effective), rel=0.1)


def test_r_hat_sees_runs_that_disagree():
    points = np.random.default_rng(1).normal(size=(2, 3, 5000))
    assert r_hat(points) < 1.002
    points[0, 1] += np.sqrt(2)
    assert r_hat(points) == pytest.approx(np.sqrt(2), abs=0.03)


def test_case_a_is_near_table_6():
    result = status.assess({"A": PROBLEMS["A"]}, status.Sampling(1000, 18, 2), seed=1)
    # Twice the report's allowance, for a third of its work.
    assert result.value("p_above_mnpl_pcfg") == pytest.approx(0.7016, abs=0.12)
    assert result.value("p_above_mnpl_north") == pytest.approx(0.771, abs=0.12)
    assert result.value("cut_share") < 0.01  # At an MNPL of 0.6, z is too small to matter.
    assert result.value("k_pcfg_p50") == pytest.approx(265, rel=0.15)


def test_runs_are_added_until_the_error_is_small_and_cases_do_not_affect_each_other():
    alone = status.assess({"B": PROBLEMS["B"]}, QUICK, seed=1)
    both = status.assess({case: PROBLEMS[case] for case in "MB"}, QUICK, seed=1)
    np.testing.assert_array_equal(alone.statistics["value"], both.select(case="B")["value"])
    names = ["p_above_mnpl_north", "p_above_mnpl_pcfg"]
    bound = 0.8 * alone.select(names)["mc_error"].max()
    longer = status.assess({"B": PROBLEMS["B"]}, status.Sampling(150, 2, 2, bound), seed=1)
    chances = longer.data["run_chance"].sel(case="B", stock=["north", "PCFG"])
    assert chances.sizes["run"] == longer.value("sampler_runs") > 2
    assert longer.select(names)["mc_error"].max() <= bound
    np.testing.assert_allclose(longer.select(names)["value"], chances.mean("run"))


def test_an_edited_case_is_not_compared_with_the_paper():
    cases = read_cases("A,B", edited_table(immigration_high=8))
    own = problems(cases, read_inputs())
    result = status.compare(status.assess(own, QUICK, seed=1), cases, own)
    assert result.keys == ["case"]
    assert result.statistics.groupby("case")["published"].count().to_dict() == {"A": 20, "B": 0}


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ({"msyl_high": 0.5}, "row 2, column 'msyl_high'"),
        ({"pulse_low": 70}, "row 2, column 'pulse_high'"),
        ({"same_msyr": 2}, "row 2, column 'same_msyr'"),
        ({"case": "A"}, "repeats"),
    ],
)
def test_a_bad_case_is_refused(cells, message):
    with pytest.raises(InputError, match=message):
        read_cases("all", edited_table(**cells))


@pytest.mark.parametrize("bad", [{"runs": 1}, {"particles": 5}, {"moves": 0}, {"largest_error": 0}])
def test_bad_sampling_is_refused(bad):
    with pytest.raises(InputError, match=next(iter(bad))):
        status.Sampling(**bad)


def test_each_stock_is_judged_against_its_own_mnpl():
    problem = PROBLEMS["B"]
    drawn = prior_draws(problem, 2000)
    drawn |= {"msyl_north": np.full(2000, 0.55), "msyl_pcfg": np.full(2000, 0.8)}
    possible = feasible(derive(drawn))
    sample = sample_of(problem, {name: values[possible] for name, values in drawn.items()})
    sample = sample.only(sample.feasible)
    for stock, (name, mnpl) in enumerate([("north", 0.55), ("pcfg", 0.8)]):
        depletion = (
            sample.sizes[stock, 2010 - 1930] / sample.quantities[f"carrying_capacity_{name}"]
        )
        assert ((depletion > 0.55) & (depletion < 0.8)).any()
        np.testing.assert_array_equal(sample.above_mnpl[stock], depletion > mnpl)


@pytest.mark.parametrize(
    ("chances", "words"),
    [
        ([0.95, 0.91], "very likely"),
        ([0.95, 0.89], "the data cannot say"),
        ([0.05, 0.11], "the data cannot say"),
        ([0.05, 0.09], "very likely not"),
    ],
)
def test_a_verdict_on_status_needs_every_case_to_agree(chances, words):
    rows = {"case": ["A", "B"], "statistic": "p_above_mnpl_pcfg", "value": chances}
    assert status.verdict(Result(pd.DataFrame(rows))) == words
