"""The posterior of one stock, how much it owes to its prior, and trials of rules on it."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from whaletrials.errors import (
    MOST_YEARS,
    InputError,
    RunError,
    check_flag,
    check_number,
    check_replicates,
    check_whole,
)
from whaletrials.fitting.diagnostics import prior_notes, with_fit_check
from whaletrials.fitting.posterior import interleaved, sampler_statistics, stuck
from whaletrials.fitting.sampler import sample
from whaletrials.numerics.kernel import Array
from whaletrials.onestock.inputs import possible
from whaletrials.onestock.model import Assessment
from whaletrials.population.single_stock import MATURE, ONE_PLUS
from whaletrials.results.result import Result
from whaletrials.rules.plausibility import implausible_settings
from whaletrials.rules.rule import Rule
from whaletrials.rules.simple import constant_catch
from whaletrials.running.store import Arrays
from whaletrials.running.streams import stream
from whaletrials.running.tasks import batches, regrouped, run_tasks
from whaletrials.trials.evidence import ranking, trend
from whaletrials.trials.loop import Futures
from whaletrials.trials.need import need_statistics
from whaletrials.trials.record import past_estimates
from whaletrials.trials.single_stock import Monitoring, trajectories
from whaletrials.trials.statistics import Rows, mean_row, percentiles, ratio_row, row, summarise
from whaletrials.trials.study import news_of_management

RUNS, PARTICLES = 8, 500
# Under a prior on K the posterior is a thin ridge. Under one on a recent size a move costs more.
_MOVES = {"carrying_capacity": 10, "recent_size": 5}
RANKED = {"lowest_depletion": 5, "final_depletion": 5, "mean_catch": 50}
_OTHER_RUNS, _OTHER_PARTICLES = 2, 300  # Under the other prior, whose median alone is wanted.
_MATTERS = 0.05  # A change in median depletion, or a tenth in K.
_NEED = ("need_satisfaction", "mean_need_satisfaction", "need_met_share", "shortfall_length")
_SIZE_PRIORS = {"carrying_capacity": "K", "recent_size": "a recent size"}


def _condition(problem: Assessment, particles: int, seed: int, run: int) -> Arrays:
    def target(points: Array) -> Array:
        return problem.log_likelihood(problem.derive(points))

    dimensions, random = max(len(problem.free), 1), stream(seed, "conditioning", run)
    posterior = sample(target, dimensions, random, particles, _MOVES[next(iter(problem.priors))])
    return problem.derive(posterior.points) | posterior.diagnostics()


def posterior(
    problem: Assessment, seed: int, particles: int = PARTICLES, runs: int = RUNS
) -> list[Arrays]:
    """Independent runs of the sampler."""
    return run_tasks(
        _condition, [(problem, particles, seed, run) for run in range(runs)], "Conditioning"
    )


def status(problem: Assessment, drawn: Arrays) -> tuple[Arrays, Array]:
    """Each draw's parameters and status, and its sizes[year, draw]."""
    sizes = problem.stock(drawn).sizes[ONE_PLUS]
    found = {
        name: drawn[name] for name in ("carrying_capacity", "msyr", "growth_rate", *problem.priors)
    }
    now = sizes[problem.status_year - problem.years.start]
    found |= {"current_size": now, "current_depletion": now / drawn["carrying_capacity"]}
    return found | {"lowest_size": sizes.min(axis=0)}, sizes


def _replacement_catches(problem: Assessment, drawn: Arrays, years: int) -> Arrays:
    """The constant catch that leaves each draw's stock as large after so many years as it is now."""
    past, now = len(problem.years), problem.stock(drawn).sizes[ONE_PLUS, -1]
    low, high = np.zeros_like(now), now / 2
    for _ in range(18):
        stock, middle = problem.stock(drawn, years), (low + high) / 2
        stock.advance(past, past + years, middle)
        low, high = np.where(stock.sizes[ONE_PLUS, -1] > now, [middle, high], [low, middle])
    return {"catch": low}


def _project(
    problem: Assessment,
    drawn: Arrays,
    rule: Rule,
    monitoring: Monitoring,
    years: int,
    need: float,
    futures: Futures,
) -> Arrays:
    stock, past, first = problem.stock(drawn, years), len(problem.years), problem.years.stop
    known: dict[str, Any] = {
        "surveys": past_estimates(problem.surveys, first),
        "past_catches": problem.catches,
    }
    monitoring.manage(stock, rule, futures, range(first, first + years), first, **known, most=need)
    depletion, catch = stock.sizes[MATURE, past:] / stock.pristine[MATURE], stock.catches[past:]
    outcome = {
        "depletion": depletion,
        "catch": catch,
        "final_depletion": depletion[-1],
        "lowest_depletion": depletion.min(axis=0),
        "total_catch": catch.sum(axis=0),
        "mean_catch": catch.mean(axis=0),
    }
    if np.isfinite(need):
        met, sizes = (
            need_statistics(catch, np.full(years, need), problem.catches[-1]),
            stock.sizes[ONE_PLUS, past:],
        )
        unhunted = problem.stock(drawn, years)
        unhunted.advance(past, past + years, 0.0)
        outcome |= {name: met[name] for name in _NEED} | {"relative_increase": sizes[-1] / sizes[0]}
        outcome["rescaled_depletion"] = sizes[-1] / unhunted.sizes[ONE_PLUS, -1]
    return outcome


def check(
    replicates: int,
    years: int,
    rules: dict[str, Rule],
    need: float | None = None,
    growth_probability: float = 0.7,
    growth_years: int = 10,
) -> tuple[int, int]:
    """The numbers of replicates and years, if all this can be run."""
    if not rules:
        raise InputError("rules must name at least one rule.")
    check_number("need", 1 if need is None else need, 0, strict=True)
    check_number("growth_probability", growth_probability, 0.01, 0.99)
    check_whole("growth_years", growth_years, 1, MOST_YEARS)
    years = check_whole("years", years, 2, MOST_YEARS)
    return check_whole(
        "replicates", check_replicates(replicates, 2 * years * len(rules)), 2, 20_000
    ), years


def are_constant(rules: dict[str, Rule]) -> bool:
    """Whether every rule is a constant catch, so that none reads a survey or revises its limit."""
    return all(getattr(rule, "func", rule) is constant_catch for rule in rules.values())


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
    """Condition, then try each rule on the same draws and futures. No limit may exceed a `need`.

    `largest_constant_catch` is the most that lets the stock grow over `growth_years` with this
    probability. The statistics that begin `other_prior_` are under the prior that was not chosen.
    """
    replicates, years = check(replicates, years, rules, need, growth_probability, growth_years)
    keep_replicates = check_flag("keep_replicates", keep_replicates)
    runs = posterior(problem, seed, max(PARTICLES, -(-replicates // RUNS)))
    drawn, parts, most = (
        interleaved(runs),
        batches(replicates, 200),
        np.inf if need is None else float(need),
    )
    tasks = [
        (
            problem,
            {k: v[part.start : part.stop] for k, v in drawn.items()},
            rule,
            monitoring,
            years,
            most,
            Futures("stock", part, seed),
        )
        for rule in rules.values()
        for part in parts
    ]
    outcomes = dict(
        zip(rules, regrouped(run_tasks(_project, tasks, "Projecting"), len(parts)), strict=True)
    )
    values, sizes = status(problem, drawn)
    rows = [each for name, own in values.items() for each in summarise(name, own, runs=RUNS)]
    rows.append(
        mean_row("probability_above_msyl", values["current_depletion"] > drawn["msyl"], runs=RUNS)
    )
    rows += [row(name, value) for name, value in sampler_statistics(runs).items()]
    (steady,) = run_tasks(
        _replacement_catches, [(problem, drawn, int(growth_years))], "Constant catches"
    )
    (largest,) = summarise("", steady["catch"], (100 - 100 * growth_probability,), runs=RUNS)
    rows += [
        largest | {"statistic": "largest_constant_catch"},
        row("status_year", problem.status_year),
    ]
    rows += [each for name, own in outcomes.items() for each in _performance(own, variant=name)]
    rows += trend(problem.surveys) + ranking(outcomes, RANKED, stream(seed, "ranking"))
    data = _dataset(problem, outcomes, sizes, keep_replicates)
    data = data.assign({name: ("draw", own) for name, own in values.items()})
    result = Result(
        pd.DataFrame(rows).reindex(columns=["variant", "area", "statistic", "value", "mc_error"]),
        data,
    )
    quantiles = dict(
        zip(problem.free, np.hstack([own["sampler_points"] for own in runs]), strict=False)
    )
    warnings = [*problem.doubts, *implausible_settings(rules.values()), *stuck(runs)]
    result = result.extended(warnings=warnings).with_readings(problem.readings)
    result = with_fit_check(result, problem.residuals(drawn), prior_notes(quantiles))
    return _with_other_prior(result, problem, seed)


def _dataset(
    problem: Assessment, outcomes: dict[str, Arrays], sizes: Array, keep: bool
) -> xr.Dataset:
    first = problem.years.stop
    data = trajectories(
        list(outcomes.values()), {"variant": list(outcomes)}, first, keep, "Whales caught a year"
    )
    data["total_catch"].attrs["long_name"] = "Whales caught"
    past = {"past_year": np.arange(problem.years.start, first + 1)}
    data["past_size"] = xr.DataArray(
        percentiles(sizes), past, ("past_year", "percentile"), attrs={"long_name": "Whales aged 1+"}
    )
    return data.assign_attrs(
        management=news_of_management(first, {"the stock": problem.surveys["year"].max()})
    )


def _with_other_prior(result: Result, problem: Assessment, seed: int) -> Result:
    """Status under the other prior on size, with a warning if that changes the answer."""
    other = problem.with_other_prior()
    (name, prior), *_ = other.priors.items()
    choice = (
        f"a prior on {_SIZE_PRIORS[name]} "
        f"({prior}{f', in {other.recent_year}' if name == 'recent_size' else ''})"
    )
    try:
        if not possible(other):
            raise RunError("no trajectory meets it.")
        runs = posterior(other, seed, _OTHER_PARTICLES, _OTHER_RUNS)
    except RunError as error:
        return result.extended(
            warnings=[f"The answer could not be compared with that under {choice}: {error}"]
        )
    values, names = (
        status(other, interleaved(runs))[0],
        ("carrying_capacity", "current_size", "current_depletion"),
    )
    rows = [
        each for n in names for each in summarise(f"other_prior_{n}", values[n], runs=_OTHER_RUNS)
    ]
    result = result.extended(pd.DataFrame(rows))
    (capacity, other_capacity), (depletion, other_depletion) = (
        [result.value(f"{prefix}{each}_p50") for prefix in ("", "other_prior_")]
        for each in names[::2]
    )
    text = (
        f"Under {choice} in place of the one on {_SIZE_PRIORS[next(iter(problem.priors))]}, the stock is at "
        f"{other_depletion:.2f} of carrying capacity against {depletion:.2f}, and K is {other_capacity:,.0f} "
        f"against {capacity:,.0f}."
    )
    if (
        abs(depletion - other_depletion) > _MATTERS
        or abs(np.log(capacity / other_capacity)) > 2 * _MATTERS
    ):
        return result.extended(warnings=[f"The choice of prior moves the answer. {text}"])
    return result.extended(notes=[f"The choice of prior matters little. {text}"])


def _performance(outcome: Arrays, **keys: Any) -> Rows:
    catch = outcome["catch"]
    return [
        *(
            each
            for name, own in outcome.items()
            if own.ndim == 1
            for each in summarise(name, own, runs=RUNS, **keys)
        ),
        *summarise("first_limit", catch[0], (50,), **keys),
        ratio_row("aav", abs(np.diff(catch, axis=0)).sum(axis=0), catch[:-1].sum(axis=0), **keys),
    ]


def presses_on_prior(problem: Assessment, result: Result) -> bool:
    """Whether the posterior of the stock's size is as dense at an end of its prior as on average."""
    (name, prior), *_ = problem.priors.items()
    draws, (low, high) = result.data[name].to_numpy(), prior.at(np.array([0.02, 0.98]))
    return bool(high > low and max((draws < low).mean(), (draws > high).mean()) > 0.02)
