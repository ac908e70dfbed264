"""The statistics of the adopted hunt, for each replicate, over its first decade and its century.

A whale is a "true" PCFG strike if it belongs to that stock. It is "counted" as one by the rules of
the plan, which must presume what a lost whale was. The caps act on the count.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from whaletrials.rules import makah
from whaletrials.studies.gray.pcfg.dynamics import NORTH, PCFG, STOCKS
from whaletrials.studies.gray.pcfg.future import Future
from whaletrials.studies.gray.pcfg.hunts import Hunts
from whaletrials.studies.gray.pcfg.performance import Baselines, risk
from whaletrials.studies.gray.pcfg.summaries import Statistic, Summary
from whaletrials.studies.gray.pcfg.triggers import GROUNDS

LOW_PCFG = 171  # Whales. It is the rule's threshold for the minimum abundance.
_PERIODS = {"first_decade": 10, "century": 100}
_LIMITS_ON_PCFG = ("counted", "pcfg_cap", "female_cap")
_mean = partial(Statistic, summary=Summary.MEAN)
_chance = partial(Statistic, summary=Summary.CHANCE)


def outcomes(future: Future, hunts: Hunts, baselines: Baselines) -> list[Statistic]:
    """Every statistic over both periods. A period follows the name of a chance, and leads any other.

    Args:
        future: the trial's replicates.
        hunts: a plan that has been run on them.
        baselines: the same replicates with no whaling.
    """
    statistics = []
    for period, years in _PERIODS.items():
        of_period = [
            *_strikes(hunts, years),
            *_seasons(hunts, years),
            *_unwanted_strikes(hunts, years),
            *_stocks(future, hunts, baselines, years),
        ]
        for statistic in of_period:
            if statistic.summary is Summary.CHANCE:
                name = f"{statistic.name}_{period}"
            else:
                name = f"{period}_{statistic.name}"
            statistics.append(replace(statistic, name=name))
    return statistics


def _strikes(hunts: Hunts, years: int) -> list[Statistic]:
    """Whales over the whole period."""
    strikes = hunts.strikes[:years].sum(axis=0)
    totals = hunts.makah[:years].sum(axis=0)
    return [
        Statistic("strikes", strikes),
        _mean("strikes_mean", strikes),
        _mean("landings_mean", totals[makah.LANDED]),
        _mean("struck_and_lost_mean", totals[makah.LOST]),
        _mean("true_strikes_mean", totals[makah.LOCAL], stock="PCFG"),
        _mean("true_female_strikes_mean", totals[makah.LOCAL_FEMALES], stock="PCFG"),
        _mean("counted_strikes_mean", totals[makah.COUNTED], stock="PCFG"),
    ]


def _seasons(hunts: Hunts, years: int) -> list[Statistic]:
    """The shares of the plan's seasons that a trigger kept shut, or that a limit on the PCFG ended."""
    planned = max(sum(hunts.plan.season(t) != "closed" for t in range(years)), 1)
    grounds_met = hunts.triggers.met[:years]  # [t, ground, replicate]
    ended_by = hunts.makah[:years, makah.ENDED_BY]
    statistics = [_mean("seasons_closed_mean", grounds_met.any(axis=1).sum(axis=0) / planned)]
    for place, ground in enumerate(GROUNDS):
        closed = grounds_met[:, place].sum(axis=0)
        statistics.append(_mean(f"seasons_closed_by_{ground}_mean", closed / planned))
    for limit in _LIMITS_ON_PCFG:
        ended = (ended_by == makah.LIMITS.index(limit)).sum(axis=0)
        statistics.append(_mean(f"seasons_ended_by_{limit}_mean", ended / planned))
    return statistics


def _unwanted_strikes(hunts: Hunts, years: int) -> list[Statistic]:
    """The chances of truly passing the PCFG's cap in any of its periods, and of a western strike."""
    plan = hunts.plan
    on_pcfg = hunts.makah[:years, makah.LOCAL]
    by_cap_period = np.add.reduceat(on_pcfg, range(0, years, int(plan.cap_years)))
    passes_cap = by_cap_period.max(axis=0) > plan.pcfg_cap
    on_others = hunts.strikes[:years] - on_pcfg
    chance_of_no_western = ((1 - hunts.western_chance[:years]) ** on_others).prod(axis=0)
    return [
        _chance("chance_true_strikes_over_cap", passes_cap, stock="PCFG"),
        _chance("chance_western_strike", 1 - chance_of_no_western),
    ]


def _stocks(future: Future, hunts: Hunts, baselines: Baselines, years: int) -> list[Statistic]:
    """The risk to each stock, as in the trials of 2012, and its chances of being low."""
    statistics = []
    for stock, label in enumerate(STOCKS):
        period = np.s_[: years + 1, stock, : future.count]
        sizes = hunts.projection.sizes[period]
        capacity = future.biology.capacity[stock, : future.count]
        risks = risk(
            sizes=sizes,
            capacity=capacity,
            untouched=baselines.untouched.sizes[period],
            incidental_only=baselines.incidental_only.sizes[period],
        )
        statistics += [Statistic(name, values, stock=label) for name, values in risks.items()]
        statistics.append(Statistic("final_size", sizes[-1], stock=label))
        if stock == NORTH:
            size_at_msyl = future.drawn["msyl_north"][: future.count] * capacity
            ends_below = sizes[-1] < size_at_msyl
            is_ever_below = sizes.min(axis=0) < size_at_msyl
            statistics.append(_chance("chance_below_msyl", ends_below, stock=label))
            statistics.append(_chance("chance_ever_below_msyl", is_ever_below, stock=label))
        if stock == PCFG:
            is_ever_low = sizes.min(axis=0) < LOW_PCFG
            statistics.append(_chance(f"chance_ever_below_{LOW_PCFG}", is_ever_low, stock=label))
    return statistics
