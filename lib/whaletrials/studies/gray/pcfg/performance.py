"""The statistics of the trials of 2012, for each replicate.

They are those of IWC (2013), Annex E, Appendix 2, section F. D1 to D10 measure the risk to a stock,
and N1 to N14 how well a hunt's need is met.
"""

from typing import NamedTuple

import numpy as np

from whaletrials.numerics.kernel import Array
from whaletrials.rules import makah
from whaletrials.rules.strike_limit import BLOCK_YEARS
from whaletrials.running.store import Arrays
from whaletrials.studies.gray.pcfg.dynamics import NORTH, PCFG, STOCKS
from whaletrials.studies.gray.pcfg.events import YEARS
from whaletrials.studies.gray.pcfg.future import Future, Projection
from whaletrials.studies.gray.pcfg.hunts import MAKAH_NEED, Hunts, block_needs
from whaletrials.studies.gray.pcfg.summaries import Statistic
from whaletrials.trials.need import need_statistics, ratio

HORIZONS = {100: "", 20: "_20y"}  # The years that a statistic covers, and the ending of its name.
_LATE_YEARS = 20
_RISK = {
    "final_depletion": "D1 Final depletion",
    "lowest_depletion": "D2 Lowest depletion",
    "rescaled_depletion": "D8 Rescaled to no catch",
    "rescaled_to_incidental": "D8 Rescaled to incidental catch only",
    "lowest_size": "D9 Lowest size",
    "relative_increase": "D10 Relative increase",
}
# The paper's label for each statistic.
STATISTICS = {
    **_RISK,
    **{f"mature_{name}": f"{label}, mature females" for name, label in _RISK.items()},
    "need_satisfaction": "N1 Total need satisfaction",
    "shortfall_length": "N2 Length of shortfall",
    "need_met_share": "N4 Share of blocks at need",
    "mean_need_satisfaction": "N9 Mean need satisfaction",
    "aav": "N10 Catch variation",
    "anti_curvature": "N11 Anti-curvature",
    "mean_downstep": "N12 Mean downstep",
    "landings": "N13 Landed a year",
    "struck_and_lost": "N14 Struck and lost a year",
}


class Baselines(NamedTuple):
    """The same futures with no whaling, to which a hunted one is compared.

    Attributes:
        untouched: with no catch of any kind.
        incidental_only: with incidental catch.
    """

    untouched: Projection
    incidental_only: Projection


def risk(sizes: Array, capacity: Array, untouched: Array, incidental_only: Array) -> Arrays:
    """The measures of risk to one stock, by name, as [replicate].

    Like the IWC's program, it rounds to whole whales first.

    Args:
        sizes: whales under the hunts, as [t, replicate] from the start to the end of the period.
        capacity: their carrying capacity, as [replicate].
        untouched: like `sizes`, with no catch of any kind.
        incidental_only: like `sizes`, with no whaling.
    """
    sizes = np.rint(sizes)
    capacity = np.rint(capacity)
    final_size = sizes[-1]
    lowest_size = sizes.min(axis=0)
    return {
        "final_depletion": final_size / capacity,  # D1
        "lowest_depletion": lowest_size / capacity,  # D2
        "rescaled_depletion": ratio(final_size, np.rint(untouched[-1])),  # D8
        "rescaled_to_incidental": ratio(final_size, np.rint(incidental_only[-1])),  # D8
        "lowest_size": lowest_size,  # D9
        "relative_increase": ratio(final_size, sizes[0]),  # D10
    }


def late_trend(sizes: Array) -> Array:
    """The size at the end over that 20 years before, from sizes[t, replicate]."""
    return ratio(sizes[-1], sizes[-1 - _LATE_YEARS])


def section_f(future: Future, hunts: Hunts, baselines: Baselines) -> list[Statistic]:
    """Every statistic of both stocks, over 100 years and over 20.

    Args:
        future: the trial's replicates.
        hunts: a plan that has been run on them.
        baselines: the same replicates with no whaling.
    """
    statistics = []
    for stock in (PCFG, NORTH):
        hunt = _makah_hunt(hunts) if stock == PCFG else _northern_hunt(future, hunts)
        past_catches = future.inputs.removals(incidental_factor=0.0)[stock].sum(axis=1)
        for years, ending in HORIZONS.items():
            measures = _risks(future, hunts.projection, baselines, stock=stock, years=years)
            measures.update(_need_and_landings(hunt, past_catches, years))
            for name, values in measures.items():
                statistics.append(Statistic(name + ending, values, stock=STOCKS[stock]))
        sizes = hunts.projection.sizes[:, stock, : future.count]
        statistics.append(Statistic("late_trend", late_trend(sizes), stock=STOCKS[stock]))
    return statistics


def _risks(
    future: Future, hunted: Projection, baselines: Baselines, stock: int, years: int
) -> Arrays:
    """The measures of risk for ages 1+, and then for mature females."""
    biology = future.biology
    period = np.s_[: years + 1, stock, : future.count]
    measures = risk(
        sizes=hunted.sizes[period],
        capacity=biology.capacity[stock, : future.count],
        untouched=baselines.untouched.sizes[period],
        incidental_only=baselines.incidental_only.sizes[period],
    )
    pristine_females = biology.capacity / 2 * biology.survival ** (biology.first_parturition - 1)
    of_females = risk(
        sizes=hunted.mature_females[period],
        capacity=pristine_females[stock, : future.count],
        untouched=baselines.untouched.mature_females[period],
        incidental_only=baselines.incidental_only.mature_females[period],
    )
    for name, values in of_females.items():
        measures[f"mature_{name}"] = values
    return measures


class _Hunt(NamedTuple):
    """The hunt in one stock's area, in whales. Its need is judged on strikes, block by block."""

    block_years: int
    needs: Array  # [block]
    strikes: Array  # [block, replicate]
    landed: Array  # [t, replicate]
    lost: Array  # [t, replicate]


def _makah_hunt(hunts: Hunts) -> _Hunt:
    return _Hunt(
        block_years=1,
        needs=np.full(YEARS, float(MAKAH_NEED)),
        strikes=hunts.strikes,
        landed=hunts.makah[:, makah.LANDED],
        lost=hunts.makah[:, makah.LOST],
    )


def _northern_hunt(future: Future, hunts: Hunts) -> _Hunt:
    return _Hunt(
        block_years=BLOCK_YEARS,
        needs=block_needs(future.trial.final_need),
        strikes=hunts.northern.reshape(-1, BLOCK_YEARS, future.count).sum(axis=1),
        landed=hunts.northern,
        lost=np.zeros_like(hunts.northern),
    )


def _need_and_landings(hunt: _Hunt, past_catches: Array, years: int) -> Arrays:
    """N1 to N14 over the first `years`, given the stock's past_catches[year] by whaling."""
    blocks = years // hunt.block_years
    measures = need_statistics(
        catches=hunt.strikes[:blocks],
        needs=hunt.needs[:blocks],
        before=past_catches[-hunt.block_years :].sum(),
    )
    measures["landings"] = hunt.landed[:years].mean(axis=0)
    measures["struck_and_lost"] = hunt.lost[:years].mean(axis=0)
    return measures
