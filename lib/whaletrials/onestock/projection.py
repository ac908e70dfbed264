"""The future of one stock: each draw from its posterior under a rule, or under a constant catch.

A catch is landed whales, as in the user's table. Deaths are the catch times the draw's multiplier.
"""

from dataclasses import dataclass

import numpy as np

from whaletrials.onestock.model import Assessment
from whaletrials.population.single_stock import MATURE, ONE_PLUS
from whaletrials.rules.rule import Rule, bare
from whaletrials.rules.simple import constant_catch
from whaletrials.running.store import Arrays
from whaletrials.running.tasks import batches, regrouped, run_tasks
from whaletrials.trials.loop import Futures
from whaletrials.trials.monitoring import Monitoring
from whaletrials.trials.need import need_statistics
from whaletrials.trials.record import past_estimates

_BATCH = 200
_LEAST_MULTIPLIER = 1e-6  # A wide prior can give 0, under which any catch would let the stock grow.
_OF_NEED = ("need_satisfaction", "mean_need_satisfaction", "need_met_share", "shortfall_length")


@dataclass(frozen=True)
class Outlook:
    """What every rule has in common in a trial.

    Attributes:
        monitoring: how the stock is surveyed, and how often its limit is set.
        years: of management.
        need: the most whales that are landed in a year. It is infinite for a commercial hunt.
    """

    monitoring: Monitoring
    years: int
    need: float


def projections(
    problem: Assessment,
    drawn: Arrays,
    rules: dict[str, Rule],
    outlook: Outlook,
    replicates: int,
    seed: int,
) -> dict[str, Arrays]:
    """Each rule's outcome, on the same draws and futures.

    Args:
        problem: the stock.
        drawn: its posterior. Replicate i starts from draw i.
        rules: by label.
        outlook: how it is managed.
        replicates: the number of futures.
        seed: it fixes every random draw.
    """
    parts = batches(replicates, _BATCH)
    tasks = []
    for rule in rules.values():
        for part in parts:
            draws = {name: values[part.start : part.stop] for name, values in drawn.items()}
            futures = Futures(trial="stock", replicates=part, seed=seed)
            tasks.append((problem, draws, rule, outlook, futures))
    outcomes = regrouped(run_tasks(_project, tasks, "Projecting"), len(parts))
    return dict(zip(rules, outcomes, strict=True))


def _project(
    problem: Assessment, drawn: Arrays, rule: Rule, outlook: Outlook, futures: Futures
) -> Arrays:
    now = len(problem.years)  # The first year of management, counted from the first of the history.
    first_year = problem.years.stop
    stock = problem.stock(drawn, more_years=outlook.years)
    catch = outlook.monitoring.manage(
        stock,
        rule,
        futures,
        years=range(first_year, first_year + outlook.years),
        first_survey=first_year + outlook.monitoring.years_to_first_survey,
        surveys=past_estimates(problem.surveys, first_limit=first_year),
        past_catches=problem.catches,
        most=outlook.need,
        multiplier=problem.future_multiplier(drawn),
    )
    depletion = stock.sizes[MATURE, now:] / stock.pristine[MATURE]
    deaths = stock.catches[now:]
    outcome = {
        "depletion": depletion,
        "catch": catch,
        "final_depletion": depletion[-1],
        "lowest_depletion": depletion.min(axis=0),
        "total_catch": catch.sum(axis=0),
        "mean_catch": catch.mean(axis=0),
        "total_deaths": deaths.sum(axis=0),
        "mean_deaths": deaths.mean(axis=0),
    }
    if not np.isfinite(outlook.need):
        return outcome

    needs = np.full(outlook.years, outlook.need)
    how_need_is_met = need_statistics(catch, needs, before=problem.catches[-1])
    for name in _OF_NEED:
        outcome[name] = how_need_is_met[name]
    unhunted = problem.stock(drawn, more_years=outlook.years)
    unhunted.advance(now, now + outlook.years, 0.0)
    final_size = stock.sizes[ONE_PLUS, -1]
    outcome["relative_increase"] = final_size / stock.sizes[ONE_PLUS, now]
    outcome["rescaled_depletion"] = final_size / unhunted.sizes[ONE_PLUS, -1]
    return outcome


def replacement_catches(problem: Assessment, drawn: Arrays, years: int) -> Arrays:
    """The constant yearly `deaths` that leave each draw's stock as large after some time as it is now.

    With them comes the `catch`, in landed whales, that kills so many.

    Args:
        problem: the stock.
        drawn: its posterior.
        years: the time for which the catch is taken.
    """
    now = len(problem.years)
    size_now = problem.stock(drawn).sizes[ONE_PLUS, -1]
    lets_it_grow = np.zeros_like(size_now)
    too_much = size_now / 2
    for _ in range(18):  # Bisection.
        deaths = (lets_it_grow + too_much) / 2
        stock = problem.stock(drawn, more_years=years)
        stock.advance(now, now + years, deaths)
        grows = stock.sizes[ONE_PLUS, -1] > size_now
        lets_it_grow = np.where(grows, deaths, lets_it_grow)
        too_much = np.where(grows, too_much, deaths)
    multiplier = np.maximum(problem.future_multiplier(drawn), _LEAST_MULTIPLIER)
    return {"deaths": lets_it_grow, "catch": lets_it_grow / multiplier}


def are_constant(rules: dict[str, Rule]) -> bool:
    """Whether every rule is a constant catch, so that none reads a survey or revises its limit.

    Args:
        rules: by label.
    """
    return all(bare(rule) is constant_catch for rule in rules.values())
