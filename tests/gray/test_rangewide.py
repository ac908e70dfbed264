from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from tests.gray import scalar_rangewide as scalar

from whaletrials import load
from whaletrials.fitting.local import from_residuals, perturb
from whaletrials.numerics.lanes import padded
from whaletrials.running.streams import stream
from whaletrials.studies.gray import rangewide
from whaletrials.studies.gray.rangewide import biology, building, dynamics, fit, model
from whaletrials.studies.gray.rangewide.assessment import Assessment
from whaletrials.studies.gray.rangewide.likelihood import Likelihood, added_variance, observations

INPUTS = rangewide.read_inputs()
# Synthetic: not the real western catches.
WESTERN = pd.DataFrame(
    [(year, "Korea", 12) for year in range(1930, 1945)] + [(1955, "Japan", 2)],
    columns=["year", "area", "catch"],
)


def likelihood_of(case, inputs=INPUTS, **changes):
    built = building.build(inputs, replace(inputs.cases[case], **changes), model.Future())
    return Likelihood.of(inputs, built)


def run_at(likelihood, point, project=False):
    return likelihood.model.run(padded(point[:, None]), project)


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("WHALETRIALS_CACHE", str(tmp_path_factory.mktemp("kept")))
        patch.setenv("WHALETRIALS_JOBS", "1")
        return rangewide.assess(rangewide.plan(INPUTS, "3a,3e,5a", starts=2, replicates=3))


@pytest.mark.parametrize("name", ["3a-immigration", "3e-bycatch", "5a-chi2"])
def test_the_years_and_the_objective_match_the_equations(name):
    inputs = INPUTS if name.startswith("3a") else rangewide.read_inputs(western_catches=WESTERN)
    likelihood = likelihood_of(name, inputs, growth="estimated", chi_1=0.3)
    case, stocks = likelihood.model.case, likelihood.model.stocks
    point = fit.draw_start(likelihood, stream(5, name))
    values = dict(zip(likelihood.model.names, np.exp(point), strict=True))
    mixing, catches = scalar.arguments(inputs, case, values)
    years = scalar.trajectory(values, mixing, catches, 2012)
    sizes, mothers, bycatch, immigrants = zip(*years, strict=True)
    record = run_at(likelihood, point).record[..., 0]
    for quantity, expected in [(dynamics.ABUNDANCE, sizes), (dynamics.MATURE_FEMALES, mothers)]:
        np.testing.assert_allclose(record[:, quantity], pd.DataFrame(expected)[list(stocks)], 1e-8)

    def seen(row):
        return {j: mixing.get((j, row.area), 0) * sizes[row.year - 1930][j] for j in stocks}

    total = (np.mean(immigrants[71:79]) - case.immigration) ** 2 / (2 * 0.05**2)
    for area, mean in pd.DataFrame(bycatch[-5:]).mean().items():
        total += np.log(inputs.bycatch[area] * case.bycatch_factor / mean) ** 2 / (2 * 0.05**2)
    for row in inputs.proportions.query("hypothesis == @case.hypothesis").itertuples():
        total += ((seen(row)[row.stock] / sum(seen(row).values()) - row.estimate) / row.se) ** 2 / 2
    for _, rows in inputs.surveys.query("fitted").groupby("area"):
        gaps = [np.log(row.estimate / sum(seen(row).values())) for row in rows.itertuples()]
        variance = np.log1p(rows["cv"].to_numpy() ** 2)
        best = optimize.minimize_scalar(
            lambda sd, g=gaps, v=variance: -stats.norm.logpdf(g, 0, np.sqrt(v + sd**2)).sum(),
            bounds=(0, 10),
            options={"xatol": 1e-9},
        )
        total += best.fun - np.log(2 * np.pi * variance).sum() / 2
    assert likelihood(point).value == pytest.approx(total, rel=1e-7)


def test_yield_peaks_at_the_msyr():
    resilience = biology.productivity(0.035).resilience
    peak = optimize.minimize_scalar(
        lambda rate: -rate * scalar.depletion_under(rate, resilience), bounds=(0.01, 0.045)
    )
    assert peak.x == pytest.approx(0.035, abs=2e-5)


def test_untouched_stocks_stay_at_carrying_capacity_while_they_exchange_whales():
    nothing = pd.DataFrame({"area": ["nbs_cs"], "year": 2012, "catch": 0})
    likelihood = likelihood_of("5a", rangewide.read_inputs(catches=nothing, bycatch=nothing))
    blocks, point = likelihood.model.blocks, fit.draw_start(likelihood, stream(1, "test"))
    point[blocks["depletion_1930"]] = 0
    before_1999 = run_at(likelihood, point).record[:69, :, :, 0]
    ratios = before_1999[:, dynamics.ABUNDANCE] / np.exp(point[blocks["carrying_capacity"]])
    np.testing.assert_allclose(ratios, 1, 1e-10)
    assert before_1999[:, dynamics.IMMIGRANTS, dynamics.PCFG].min() > 1


def test_added_variance_has_its_closed_form_when_the_cvs_are_equal():
    squares = np.array([0.01, 0.09, 0.02])
    assert added_variance(squares, np.full(3, 0.01)) == pytest.approx(0.03)
    assert added_variance(squares, np.full(3, 0.05)) == 0


def test_exact_data_give_back_their_parameters():
    likelihood = likelihood_of("3a-bycatch")
    truth = fit.fit(likelihood, 1, seed=1)["point"]
    exact = replace(likelihood, observed=likelihood.expected(run_at(likelihood, truth))[:, 0])
    found = fit.fit(exact, 2, seed=2)
    assert found["converged"]
    assert found["objective"] < 0.01
    sizes = [run_at(likelihood, p).record[-1, dynamics.ABUNDANCE] for p in (truth, found["point"])]
    np.testing.assert_allclose(*sizes, rtol=0.01)


def test_a_western_stock_is_fitted_large_enough_to_yield_its_catches():
    likelihood = likelihood_of("3e", rangewide.read_inputs(western_catches=WESTERN))
    found = fit.fit(likelihood, 3, seed=1)
    record = run_at(likelihood, found["point"]).record[..., 0]
    assert found["converged"]
    assert record[:, dynamics.UNMET].sum() < 0.5
    western = record[:, dynamics.ABUNDANCE, 3]
    assert western[0] > 100 > western[30]


def test_catches_that_cannot_be_taken_are_recorded():
    built = building.build(
        INPUTS, INPUTS.cases["3a"], model.Future(1, northern_catch=1e5, pcfg_catch=0)
    )
    likelihood = Likelihood.of(INPUTS, built)
    last = run_at(likelihood, fit.draw_start(likelihood, stream(1, "test")), True).record[
        -1, ..., 0
    ]
    north = last[dynamics.ABUNDANCE, dynamics.NORTH]
    assert last[dynamics.UNMET].sum() == pytest.approx(1e5 - north, abs=10)


def test_the_fits_agree_with_the_surveys(result):
    assert result.keys == ["case", "stock"]
    for case in ("3a", "3e", "5a"):
        assert result.value("converged", case=case) == 1
        assert result.value("illustration", case=case) == (case != "3a")
        assert result.value("mean_immigration", case=case) == pytest.approx(2, abs=0.05)
        for stock, count in {"North": 20_990, "PCFG": 209}.items():
            size = result.value("abundance_2012", case=case, stock=stock)
            assert size == pytest.approx(count, rel=0.1)
    assert result.value("abundance_2012", case="3a", stock="WFG") == pytest.approx(149.4, rel=0.05)
    # Sakhalin cannot hold more Western whales than there are.
    both = result.select("abundance_2012", case="5a", stock=["WFG", "Western"])["value"].sum()
    assert both > 0.95 * 149.4


def test_the_parts_of_the_objective_add_up(result):
    parts = rangewide.table_of(result, "datum").groupby("case")["objective"].sum()
    for case, total in parts.items():
        assert total == pytest.approx(result.value("objective", case=case))


def test_statements_are_judged_only_where_they_can_be(result):
    verdicts = rangewide.table_of(result, "statement")["verdict"]
    assert verdicts["sakhalin_share"] == "holds"
    assert verdicts["mean_catch"] == "does not hold"
    assert verdicts["western_fell"] == verdicts["california_poor"] == "not tested"
    assert result.select("holds_western_fell").empty


def test_a_result_is_saved_and_loaded(result, tmp_path):
    result.save(tmp_path)
    assert result.select("refit_abundance_2012_p50")["mc_error"].gt(0).all()
    loaded = load(tmp_path)
    assert loaded.data["year"][-1] == 2112
    assert rangewide.table_of(loaded, "datum")["area"].iloc[0] == "california_3"


def test_simulated_data_scatter_by_their_stated_errors():
    """If the data lie on the model, no variance is added, and each draw has just its own error."""
    likelihood = likelihood_of("3a")
    run = run_at(likelihood, fit.draw_start(likelihood, stream(1, "test")))
    expected = likelihood.expected(run)[:, 0]
    exact = replace(likelihood, observed=expected)
    generator = np.random.default_rng(1)
    draws = np.array([exact.simulated(run, generator).observed for _ in range(1000)])
    standardised = (draws - expected) / observations(INPUTS, likelihood.model)["se"].to_numpy()
    np.testing.assert_allclose(standardised.mean(axis=0), 0, atol=0.15)
    np.testing.assert_allclose(standardised.std(axis=0), 1, atol=0.1)


def test_doubling_a_capacity_has_its_closed_form_cost_in_a_normal_likelihood():
    built = likelihood_of("3a").model
    best = built.bounds.mean(axis=0)
    log_sd = 0.5

    def normal(point):
        residuals = (perturb(point) - best[:, None]) / (np.sqrt(2) * log_sd)
        return from_residuals(residuals, len(point))

    normal.model = built
    costs = fit.double_capacities(normal, best, seed=1)["objective"]
    assert costs == pytest.approx([(np.log(2) / log_sd) ** 2 / 2] * 3, rel=1e-3)


def test_one_unconverged_side_fit_is_enough_for_a_warning():
    assessment = Assessment.of(rangewide.plan(INPUTS, "3a", starts=1))
    doublings = [replace(doubling, converged=True) for doubling in assessment.doublings]
    reading = assessment.readings["chi_1"]

    def warns(doublings, reading_converged):
        search = reading.search._replace(converged=np.array(reading_converged))
        readings = {"chi_1": replace(reading, search=search)}
        warnings = replace(assessment, doublings=doublings, readings=readings).result().warnings
        return any("A side fit of 3a did not converge" in text for text in warnings)

    assert not warns(doublings, True)
    assert warns(doublings, False)
    assert warns([*doublings[1:], replace(doublings[0], converged=False)], True)


@pytest.mark.parametrize(("fleet", "takes_young"), [("aboriginal", True), ("commercial", False)])
def test_only_an_aboriginal_northern_fleet_takes_whales_under_five(fleet, takes_young):
    """A catch of males in 1930 leaves the next year's young as they were, if it is of ages 5+.

    The stock is so far below K that the catch makes no difference to the births.
    """

    def young_in_1931(catch):
        catches = pd.DataFrame({"year": [1930], "area": "nbs_cs", "sex": "male", "catch": catch})
        likelihood = likelihood_of(
            "3a", rangewide.read_inputs(catches=catches), northern_fleet=fleet
        )
        built = likelihood.model
        point = built.bounds.mean(axis=0)
        point[built.blocks["depletion_1930"]] = np.log(0.01)
        return run_at(likelihood, point).record[1, dynamics.YOUNG, dynamics.NORTH, 0]

    young_lost = young_in_1931(0) - young_in_1931(50)
    # Whales aged 5 are taken by both fleets, but are no longer young a year later.
    assert young_lost > 5 if takes_young else abs(young_lost) < 0.01
