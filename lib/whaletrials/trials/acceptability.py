"""Whether a variant keeps a stock as safe as the CLA keeps a single stock in the same state.

Two statistics are compared: the 5th percentiles of final depletion, and of the lowest ratio to a
run with no catch. The thresholds are their values in an equivalent single-stock trial under the
0.72 and 0.60 tunings. A stock is acceptable if either statistic reaches its 0.72 threshold,
borderline if either reaches its 0.60 one, and otherwise unacceptable.
"""

from typing import Any

import numpy as np

from whaletrials.numerics.kernel import Array
from whaletrials.population.equilibrium import Productivity
from whaletrials.rules.catalogue import resolve
from whaletrials.trials import single_stock
from whaletrials.trials.loop import Futures
from whaletrials.trials.multi_area import relative_size
from whaletrials.trials.statistics import Rows, percentiles, row, summarise

CLASSES = ("unacceptable", "borderline", "acceptable")  # The statistic `acceptability` indexes it.
_TUNINGS = ("0.60", "0.72")
_RESAMPLES = 200


def equivalent_outcomes(
    productivity: Productivity, depletion: Array, futures: Futures, years: int, interval: int = 5
) -> Array:
    """[tuning, statistic, replicate] for a single stock that starts at each replicate's depletion."""
    capacity = single_stock.capacity_for(productivity, np.clip(depletion, 0.01, 0.99))
    monitoring = single_stock.Monitoring(survey_interval=interval, decision_interval=interval)
    trial = single_stock.Trial(futures.trial, productivity, np.nan, monitoring)
    rules = resolve(["constant_catch(catch=0)", *_TUNINGS]).values()
    unhunted, *runs = (
        single_stock.project(trial, rule, years, futures, capacity)["depletion"] for rule in rules
    )
    return np.array([[run[-1], relative_size(run, unhunted)] for run in runs])


def threshold_statistics(equivalent: Array, **keys: Any) -> Rows:
    """One stock's thresholds, such as `threshold_72_final_depletion_p5`."""
    return [
        row
        for tuning, outcomes in zip(_TUNINGS, equivalent, strict=True)
        for name, values in zip(("final_depletion", "lowest_relative_size"), outcomes, strict=True)
        for row in summarise(f"threshold_{tuning[2:]}_{name}", values, (5,), **keys)
    ]


def classify(outcomes: Array, equivalent: Array, random: np.random.Generator, **keys: Any) -> Rows:
    """The class of the worst stock, and the share of bootstrap resamples that give the same one.

    `outcomes` is [stock, statistic, replicate], and `equivalent` [stock, tuning, statistic, replicate].
    """

    def worst(chosen: Array) -> Array:
        ours, theirs = (
            percentiles(each[..., chosen], (5,))[..., 0] for each in (outcomes, equivalent)
        )
        borderline, acceptable = np.moveaxis((ours[:, None] >= theirs - 1e-12).any(axis=2), 1, 0)
        return np.where(acceptable, 2, borderline).min(axis=0)

    count = outcomes.shape[-1]
    found = worst(np.arange(count))
    resampled = np.array([worst(random.integers(count, size=count)) for _ in range(_RESAMPLES)])
    support = np.mean(resampled == found)
    return [
        row("acceptability", float(found), resampled.std(), **keys),
        row(
            "acceptability_support", support, np.sqrt(support * (1 - support) / _RESAMPLES), **keys
        ),
    ]
