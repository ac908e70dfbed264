"""The whole study of one stock as a `Result`: its status, the check of its fit, and trials of rules."""

import math

import numpy as np
import pandas as pd
import xarray as xr

from whaletrials.errors import (
    MOST_YEARS,
    InputError,
    check_flag,
    check_number,
    check_replicates,
    check_whole,
    listed,
)
from whaletrials.fitting.diagnostics import with_fit_check
from whaletrials.fitting.posterior import interleaved, sampler_statistics
from whaletrials.fitting.undetermined import prior_notes
from whaletrials.numerics.kernel import Array
from whaletrials.onestock.conditioning import (
    PARTICLES,
    RUNS,
    posterior,
    prior_in_words,
    prior_quantiles,
    sampler_warnings,
    status,
    with_other_prior,
)
from whaletrials.onestock.model import Assessment
from whaletrials.onestock.projection import Outlook, projections, replacement_catches
from whaletrials.onestock.trend import trend
from whaletrials.results.result import Result
from whaletrials.rules.plausibility import implausible_settings
from whaletrials.rules.rule import Rule
from whaletrials.running.store import Arrays
from whaletrials.running.streams import stream
from whaletrials.running.tasks import run_tasks
from whaletrials.trials.monitoring import Monitoring
from whaletrials.trials.ranking import ranking
from whaletrials.trials.single_stock import trajectories
from whaletrials.trials.statistics import (
    Rows,
    mean_row,
    percentile_row,
    percentiles,
    ratio_row,
    row,
    summarise,
)
from whaletrials.trials.study import news_of_management

# What the rules are ranked on, and by which percentile.
RANKED = {"lowest_depletion": 5, "final_depletion": 5, "mean_catch": 50}
_MOST_REPLICATES = 20_000


def check(
    replicates: int,
    years: int,
    rules: dict[str, Rule],
    need: float | None = None,
    growth_probability: float = 0.7,
    growth_years: int = 10,
) -> tuple[int, int]:
    """The numbers of replicates and of years, if `run` could be given all this.

    Args:
        replicates: the number of futures for each rule.
        years: of management.
        rules: by label.
        need: the most whales that are landed in a year, for a subsistence hunt.
        growth_probability: the chance with which the largest constant catch must let the stock grow.
        growth_years: the years over which it must.
    """
    if not rules:
        raise InputError("rules must name at least one rule.")
    if need is not None:
        check_number("need", need, 0, strict=True)
    check_number("growth_probability", growth_probability, 0.01, 0.99)
    check_whole("growth_years", growth_years, 1, MOST_YEARS)
    years = check_whole("years", years, 2, MOST_YEARS)
    replicates = check_replicates(replicates, stored_each=2 * years * len(rules))
    return check_whole("replicates", replicates, 2, _MOST_REPLICATES), years


def run(
    problem: Assessment,
    rules: dict[str, Rule],
    monitoring: Monitoring,
    years: int,
    replicates: int,
    seed: int,
    *,
    need: float | None = None,
    growth_probability: float = 0.7,
    growth_years: int = 10,
    keep_replicates: bool = False,
) -> Result:
    """Condition, and then try each rule on the same draws and futures.

    The statistics that begin `other_prior_` are under the prior on size that was not chosen.
    Catches, limits and need are landed whales, and the statistics of `deaths` add those struck and lost.
    A rule is `safe` if its `final_depletion_p5` is at least `safe_depletion`, the middle of MSYL's prior.

    Args:
        problem: from `assessment`.
        rules: by label, as from `resolve`.
        monitoring: how the stock will be surveyed, and how often its limit is set.
        years: of management.
        replicates: the number of futures for each rule.
        seed: it fixes every random draw.
        need: the most whales that are landed in a year, for a subsistence hunt.
        growth_probability: `largest_constant_catch` is the most that lets the stock grow with this chance,
        growth_years: over this many years.
        keep_replicates: whether to keep each replicate's trajectories, and not only their bands.
    """
    replicates, years = check(replicates, years, rules, need, growth_probability, growth_years)
    keep_replicates = check_flag("keep_replicates", keep_replicates)

    runs = posterior(problem, seed, particles=max(PARTICLES, math.ceil(replicates / RUNS)))
    drawn = interleaved(runs)
    outlook = Outlook(monitoring, years=years, need=np.inf if need is None else float(need))
    outcomes = projections(problem, drawn, rules, outlook, replicates=replicates, seed=seed)
    quantities, sizes = status(problem, drawn)

    rows = _status_statistics(quantities, msyl=drawn["msyl"])
    rows += [row(name, value) for name, value in sampler_statistics(runs).items()]
    rows += _largest_constant_catch(problem, drawn, growth_probability, int(growth_years))
    rows.append(row("status_year", problem.status_year))
    safe_depletion = problem.middle_msyl
    rows.append(row("safe_depletion", safe_depletion))
    for label, outcome in outcomes.items():
        rows += _performance(outcome, safe_depletion=safe_depletion, variant=label)
    rows += trend(problem.surveys)
    rows += ranking(outcomes, RANKED, stream(seed, "ranking"))
    columns = ["variant", "area", "statistic", "value", "mc_error"]
    data = _trajectories(problem, outcomes, sizes, keep_replicates)
    data = data.assign({name: ("draw", values) for name, values in quantities.items()})
    data = data.assign_attrs(management=_news(problem, drawn))
    result = Result(pd.DataFrame(rows).reindex(columns=columns), data)

    warnings = [*problem.doubts, *implausible_settings(rules.values())]
    warnings += sampler_warnings(problem, runs, fit=f"the fit under the {prior_in_words(problem)}")
    result = result.extended(warnings=warnings).with_readings(problem.readings)
    quantiles = prior_quantiles(problem, runs)
    result = with_fit_check(result, problem.residuals(drawn), notes=prior_notes(quantiles))
    return with_other_prior(result, problem, seed)


def _status_statistics(quantities: Arrays, msyl: Array) -> Rows:
    rows: Rows = []
    for name, values in quantities.items():
        rows += summarise(name, values, runs=RUNS)
    is_above_msyl = quantities["current_depletion"] > msyl
    rows.append(mean_row("probability_above_msyl", is_above_msyl, runs=RUNS))
    return rows


def _largest_constant_catch(
    problem: Assessment, drawn: Arrays, probability: float, years: int
) -> Rows:
    """A catch lets the stock grow in those draws whose replacement catch is larger."""
    (replacement,) = run_tasks(replacement_catches, [(problem, drawn, years)], "Constant catches")
    percent = 100 - 100 * probability
    return [
        percentile_row("largest_constant_catch", replacement["catch"], percent, runs=RUNS),
        percentile_row("largest_constant_deaths", replacement["deaths"], percent, runs=RUNS),
    ]


def _performance(outcome: Arrays, safe_depletion: float, variant: str) -> Rows:
    rows: Rows = []
    for name, values in outcome.items():
        if values.ndim == 1:  # The others are trajectories.
            rows += summarise(name, values, runs=RUNS, variant=variant)
    catch = outcome["catch"]
    rows += summarise("first_limit", catch[0], percents=[50], variant=variant)
    changes = abs(np.diff(catch, axis=0)).sum(axis=0)
    rows.append(ratio_row("aav", changes, catch[:-1].sum(axis=0), variant=variant))
    (low_final_depletion,) = percentiles(outcome["final_depletion"], [5])
    rows.append(row("safe", low_final_depletion >= safe_depletion, variant=variant))
    return rows


def _news(problem: Assessment, drawn: Arrays) -> str:
    """When management starts and, if it matters, what a catch counts."""
    newest = {"the stock": problem.surveys["year"].max()}
    news = news_of_management(problem.years.stop, newest)
    if not problem.has_multipliers:
        return news
    multiplier = np.median(problem.future_multiplier(drawn))
    source = f", as in {listed(problem.latest_series)}" if len(problem.ranges) > 1 else ""
    return (
        f"{news} Catches, need and every rule's limit are landed whales. For each one landed in future, "
        f"about {multiplier:.2f} die{source}."
    )


def _trajectories(
    problem: Assessment, outcomes: dict[str, Arrays], sizes: Array, keep_replicates: bool
) -> xr.Dataset:
    """The bands of the future under each rule, and of the past."""
    first_year = problem.years.stop
    data = trajectories(
        list(outcomes.values()),
        labels={"variant": list(outcomes)},
        first_year=first_year,
        keep_replicates=keep_replicates,
        catch_unit="Whales landed a year",
    )
    data["total_catch"].attrs["long_name"] = "Whales landed"
    data["past_size"] = xr.DataArray(
        percentiles(sizes),
        coords={"past_year": np.arange(problem.years.start, first_year + 1)},
        dims=("past_year", "percentile"),
        attrs={"long_name": "Whales aged 1+"},
    )
    return data
