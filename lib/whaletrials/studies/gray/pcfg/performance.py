"""The statistics of section F for each replicate, and the screening of item 2.5.1."""

import numpy as np
import pandas as pd

from whaletrials.numerics.kernel import Array
from whaletrials.rules import makah
from whaletrials.running.store import Arrays
from whaletrials.studies.gray.pcfg.dynamics import NORTH, PCFG, STOCKS
from whaletrials.studies.gray.pcfg.future import YEARS, Future, Projection
from whaletrials.studies.gray.pcfg.hunts import BLOCK, MAKAH_NEED, Hunts, block_needs
from whaletrials.trials.need import need_statistics, ratio

HORIZONS = {100: "", 20: "_20y"}
SAFE_DEPLETION, LATE_DECLINE = 0.6, 0.95
_RISK = {
    "final_depletion": "D1 Final depletion",
    "lowest_depletion": "D2 Lowest depletion",
    "rescaled_depletion": "D8 Rescaled to no catch",
    "rescaled_to_incidental": "D8 Rescaled to incidental catch only",
    "lowest_size": "D9 Lowest size",
    "relative_increase": "D10 Relative increase",
}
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


def risk(
    sizes: Array, capacity: Array, untouched: Array, incidental_only: Array
) -> dict[str, Array]:
    """From sizes[t, replicate] for t = 0 to T, and those with no catch and with no whaling.

    Like the IWC's program, it rounds to whole whales first.
    """
    sizes, capacity, untouched, incidental_only = map(
        np.rint, (sizes, capacity, untouched, incidental_only)
    )
    return {
        "final_depletion": sizes[-1] / capacity,  # D1
        "lowest_depletion": sizes.min(axis=0) / capacity,  # D2
        "rescaled_depletion": ratio(sizes[-1], untouched[-1]),  # D8
        "rescaled_to_incidental": ratio(sizes[-1], incidental_only[-1]),  # D8
        "lowest_size": sizes.min(axis=0),  # D9
        "relative_increase": ratio(sizes[-1], sizes[0]),  # D10
    }


def late_trend(sizes: Array) -> Array:
    """The size at the end over that 20 years before."""
    return ratio(sizes[-1], sizes[-21])


def section_f(
    future: Future, hunts: Hunts, baselines: list[Projection]
) -> dict[tuple[str, str], Array]:
    """Every statistic by (stock, name), for each replicate."""
    biology, count = future.biology, future.count
    found: dict[tuple[str, str], Array] = {}
    mature = biology.capacity / 2 * biology.survival ** (biology.first_parturition - 1)
    before = hunts.inputs.removals(0.0).sum(axis=2)
    by_block = {
        NORTH: (
            hunts.northern.reshape(-1, BLOCK, count).sum(axis=1),
            block_needs(future.trial.final_need),
            BLOCK,
        ),
        PCFG: (hunts.strikes, np.full(YEARS, float(MAKAH_NEED)), 1),
    }
    landed = {
        NORTH: (hunts.northern, 0 * hunts.northern),
        PCFG: (hunts.makah[:, makah.LANDED], hunts.makah[:, makah.LOST]),
    }
    for stock in (PCFG, NORTH):
        catches, needs, span = by_block[stock]
        for years, suffix in HORIZONS.items():
            named: Arrays = {}
            for prefix, kind, capacity in [
                ("", "sizes", biology.capacity),
                ("mature_", "mature_females", mature),
            ]:
                ours, *unhunted = (
                    getattr(run, kind)[: years + 1, stock, :count]
                    for run in (hunts.projection, *baselines)
                )
                named |= {
                    prefix + k: v for k, v in risk(ours, capacity[stock, :count], *unhunted).items()
                }
            named |= need_statistics(
                catches[: years // span], needs[: years // span], before[stock, -span:].sum()
            )
            named["landings"], named["struck_and_lost"] = (
                each[:years].mean(axis=0) for each in landed[stock]
            )
            found |= {(STOCKS[stock], name + suffix): values for name, values in named.items()}
        found[STOCKS[stock], "late_trend"] = late_trend(hunts.projection.sizes[:, stock, :count])
    return found


def screen(statistics: pd.DataFrame, with_events: list[str]) -> pd.DataFrame:
    """For each trial, whether any of the given rows' variants meets each criterion of item 2.5.1.

    Events alone do not pick a trial: the committee's own table did not follow that criterion.
    """
    rows = statistics[(statistics["stock"] == "PCFG") & statistics["variant"].notna()]
    wide = rows.pivot_table("value", ["trial", "variant"], "statistic", sort=False)
    low = wide[["final_depletion_p5", "rescaled_depletion_p5"]].max(axis=1) < SAFE_DEPLETION
    criteria = pd.DataFrame({"depleted": low, "declining": wide["late_trend_p5"] <= LATE_DECLINE})
    criteria = criteria.groupby("trial", sort=False).any()
    criteria.insert(1, "events", criteria.index.isin(with_events))
    return criteria.assign(picked=criteria["depleted"] | criteria["declining"])
