"""The search, the bootstrap and the conditioning's result."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pytest
from tests.fin import plain

from whaletrials import load
from whaletrials.fitting import search
from whaletrials.fitting.optimiser import minimise
from whaletrials.results.agreement import compared
from whaletrials.studies.fin import Conditioning, read_trials
from whaletrials.studies.fin.problem import FinProblem


@pytest.fixture(scope="module")
def fitted(data):
    names = [f"NF-B{hypothesis}-{msyr}" for hypothesis in (1, 3, 4, 7) for msyr in (1, 4)]
    conditioning = Conditioning(read_trials(names), data, starts=4)
    return conditioning.compare(conditioning.run())


def test_own_starts_reach_the_reference_fits(fitted, reference):
    for name, fits in reference.items():
        fit = fits["males_only"]
        gap = fitted.value("objective", trial=name) - fit["objective"]["total"]
        assert gap < 0.1 and fitted.value("converged", trial=name) == 1
        # The reference's minimum is always among ours, even where we find a lower one.
        ours = fitted.data.sel(trial=name)
        same = ours.isel(
            minimum=int(
                abs(ours["minimum_objective"] - fit["objective"]["total"]).argmin("minimum")
            )
        )
        depletion = same["minimum_depletion"].to_series().dropna().to_dict()
        assert depletion == pytest.approx(fit["depletion_2014"], abs=0.01)


def test_the_minimum_below_the_references_is_real_and_is_not_passed_off_as_a_match(
    fitted, data, reference
):
    best = fitted.data["minimum_parameters"].sel(trial="NF-B7-1", minimum=1).to_series().dropna()
    value = plain.objective(read_trials("NF-B7-1")[0].assumptions, data, best.to_dict())
    assert value < reference["NF-B7-1"]["males_only"]["objective"]["total"] - 0.9
    rows = compared(fitted.statistics)
    missed = rows[~rows["agrees"]]
    assert set(missed["trial"]) == {"NF-B7-1"} and len(missed) == 6
    assert len(rows.query("trial == 'NF-B7-1'")) == 11  # Its stocks count too.


def test_the_result_adds_up_and_can_be_stored(fitted, tmp_path):
    assert fitted.keys == ["trial", "stock"]
    terms = fitted.select(
        [f"objective_{t}" for t in ("abundance", "tags", "ages", "penalty")], trial="NF-B1-4"
    )
    assert terms["value"].sum() == pytest.approx(fitted.value("objective", trial="NF-B1-4"))
    assert fitted.data["highest_exploitation"].sel(trial="NF-B1-4", area="EI/F") > 0.999
    fitted.save(tmp_path)
    for name in ("recaptures", "recaptures_by_lag", "recaptures_by_release"):
        assert load(tmp_path).data[name].sel(trial="NF-B7-4", source="observed").sum() == 74


def synthetic(assumed, data, truth, random):
    """Precise surveys, large age samples and thirty times the marks, from the plain version."""
    releases = data.releases.assign(released=30 * data.releases["released"])
    run = plain.simulate(
        assumed, replace(data, releases=releases, recoveries=data.recoveries[:0]), truth
    )
    areas, rows = assumed.hypothesis.areas, []
    for year, cells in run.recaptures.items():
        for (release, area), count in np.ndenumerate(random.poisson(cells)):
            first, home = run.releases[release]
            rows += [(first, areas[home], year, areas[area], count)] * bool(count)
    surveys = data.surveys.assign(cv_with_additional_variance=0.01)
    true = [run.present[s.year][areas.index(s.area), :, 1:].sum() for s in surveys.itertuples()]
    ages = {}
    for year in data.ages.index.get_level_values("year"):
        for sex, selected in zip(
            plain.SEXES, run.selected[year][areas.index("WI"), :, 1:], strict=True
        ):
            ages[year, "WI", sex] = random.multinomial(5000, selected / selected.sum())
    return replace(
        data,
        surveys=surveys.assign(estimate=true * random.lognormal(0, 0.01, len(true))),
        releases=releases,
        recoveries=pd.DataFrame(rows, columns=data.recoveries.columns),
        ages=pd.DataFrame(ages).T.rename_axis(data.ages.index.names),
    )


def test_data_made_from_known_parameters_give_them_back(data):
    truth = {"K_W": 8000, "K_C1": 3500, "K_C2": 5500, "K_C3": 9000, "K_E": 7500, "K_S": 6000}
    truth |= {"gamma1": 0.6, "alpha_C1_C2": 0.08, "alpha_C2_C3": 0.03, "psi": 0.45}
    truth |= {"a50_male": 5.0, "delta_male": 1.5, "a50_female": 7.0, "delta_female": 2.0}
    assumed = read_trials("NF-B3-1")[0].assumptions
    made = synthetic(assumed, data, truth, np.random.default_rng(1))
    minima = search.best_fit(problem := FinProblem(assumed, made), 2)
    found = problem.model.parameters.values(minima["point"])
    assert minima["converged"][0]
    for name, value in truth.items():
        rough = name.startswith(("alpha", "psi"))  # These rest on a few hundred recaptures.
        assert found[name][0] == pytest.approx(value, rel=0.15 if rough else 0.03), name


@pytest.mark.parametrize("age_errors", ["lognormal", "multinomial"])
def test_bootstrap_targets_have_the_stated_distributions(age_errors, data, reference):
    problem = FinProblem(read_trials("NF-B7-1")[0].assumptions, data, age_errors)
    fit, (surveys, _, observed, _) = reference["NF-B7-1"]["males_only"], problem.data.observations
    point = problem.model.parameters.point(fit["parameters"])
    drawn = [each.observations for each in map(problem.resampler(point, 1), range(300))]
    estimates, recoveries, ages = (
        np.array([getattr(each[i], name) for each in drawn])
        for i, name in enumerate(["estimates", "counts", "shares"])
    )
    standard = (np.log(estimates / surveys.estimates) + surveys.cvs**2 / 2) / surveys.cvs
    assert (standard.mean(), standard.std()) == pytest.approx((0, 1), abs=0.04)
    assert recoveries.sum(axis=1).mean() == pytest.approx(94, abs=1.5)
    assert 7 < recoveries.sum(axis=1).std() < 94**0.5
    if age_errors == "lognormal":
        p = observed.shares[0]
        assert not ages[:, observed.shares == 0].any()
        wanted = np.sqrt(fit["objective"]["sigma2"] * (1 / p[3] + 1 / p[4]))
        assert np.log(ages[:, 0, 3] / ages[:, 0, 4]).std() == pytest.approx(wanted, rel=0.12)
    else:  # The replicates scatter about the fit as much as the data do.
        fitted = problem.objective().run(np.tile(point[:, None], 16))[2][:, 0].reshape(-1, 25)
        scatter = observed.sizes @ ((ages - fitted) ** 2).sum(axis=2).mean(axis=0)
        wanted = observed.sizes @ ((observed.shares - fitted) ** 2).sum(axis=1)
        assert scatter == pytest.approx(wanted, rel=0.05)


def test_a_replicate_does_not_depend_on_what_else_was_asked_for(data):
    few = Conditioning(read_trials("NF-B4-1"), data, 2, starts=2).run().data
    more = Conditioning(read_trials("NF-B8-1,NF-Y4-1"), data, 3, starts=2).run().data
    same = more["bootstrap_objective"].sel(trial="NF-Y4-1", replicate=[1, 2]).to_numpy()
    assert (few["bootstrap_objective"].to_numpy() == same).all() and same[0] != same[1]


def test_fits_that_do_not_converge_are_flagged_counted_and_kept(data, monkeypatch, tmp_path):
    monkeypatch.setenv("WHALETRIALS_CACHE", str(tmp_path))
    monkeypatch.setattr(search, "minimise", partial(minimise, most_evaluations=1))
    result = Conditioning(read_trials("NF-B4-1"), data, 3, starts=1).run()
    assert result.value("converged") == 0 and result.value("replicates_not_converged") == 3
    assert result.data["bootstrap_objective"].notnull().sum() == 3
