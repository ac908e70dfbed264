"""Whether a variant keeps a stock as safe as the CLA keeps a single stock in the same state.

Two statistics are compared: the 5th percentiles of final depletion, and of the lowest ratio to a
run with no catch. The thresholds are their values in an equivalent single-stock trial under the
0.72 and 0.60 tunings. A stock is acceptable if either statistic reaches its 0.72 threshold,
borderline if either reaches its 0.60 one, and otherwise unacceptable.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from whaletrials.numerics.kernel import Array
from whaletrials.population.equilibrium import Productivity
from whaletrials.running.streams import stream
from whaletrials.running.tasks import batches
from whaletrials.trials import single_stock
from whaletrials.trials.catalogue import resolve
from whaletrials.trials.loop import Futures
from whaletrials.trials.multi_area import relative_size
from whaletrials.trials.statistics import Rows, percentiles, row, summarise

CLASSES = ("unacceptable", "borderline", "acceptable")  # The statistic `acceptability` indexes it.
_TUNINGS = ("0.60", "0.72")
FIRM_SUPPORT = 0.9  # A class that fewer resamples than this agree on is shown as in doubt.
_RESAMPLES = 200
_TIE = 1e-6  # Trajectories are kept in single precision.


class _Gone(NamedTuple):
    depletion: float
    share: float


# A stock under this depletion before management, in this share of replicates, cannot be assessed:
# its 5th percentiles are then those of a stock that is not there.
GONE = _Gone(depletion=0.01, share=0.05)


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


def lower_ends(outcomes: Array, seed: int) -> Array:
    """5th percentiles over the last axis: of the replicates, and then of each bootstrap resample.

    Calls with one seed resample alike, so a variant stays paired with its thresholds.
    """
    count, random = outcomes.shape[-1], stream(seed, "acceptability")
    found = [percentiles(outcomes, (5,))]
    for part in batches(_RESAMPLES, max(1, 20_000 // count)):
        chosen = random.integers(count, size=(len(part), count))
        found.append(percentiles(outcomes[..., chosen], (5,))[..., 0])
    return np.concatenate(found, axis=-1)


def classify(
    ours: Array, thresholds: Array, stocks: Sequence[str], gone: Sequence[str] = (), **keys: Any
) -> Rows:
    """The class of each stock and of the worst, and the share of resamples that agree on the worst.

    `ours` is [stock, statistic, resample] and `thresholds` [stock, tuning, statistic, resample], both
    from `lower_ends`. A safety margin is the worst stock's lead over a threshold, on its better statistic.
    A stock that is `gone` has no class, and a trial with no other stock is unacceptable.
    """
    margins = (ours[:, None] - thresholds).max(axis=2)
    borderline, acceptable = np.moveaxis(margins >= -_TIE, 1, 0)
    classes = np.where(acceptable, 2, borderline)
    judged = np.isin(stocks, gone, invert=True)
    worst = classes[judged].min(axis=0, initial=2 * judged.any())
    least = margins[judged if judged.any() else ~judged].min(axis=0)
    support = np.mean(worst[1:] == worst[0])
    return [
        row("acceptability", worst[0], worst[1:].std(), **keys),
        row(
            "acceptability_support", support, np.sqrt(support * (1 - support) / _RESAMPLES), **keys
        ),
        *(
            row(f"safety_margin_{tuning[2:]}", each[0], each[1:].std(), **keys)
            for tuning, each in zip(_TUNINGS, least, strict=True)
        ),
        *(
            row(f"stock_{name}", each[0], each[1:].std(), stock=stock, **keys)
            for name, values in [("acceptability", classes), ("safety_margin_72", margins[:, 1])]
            for stock, each in zip(stocks, np.where(judged[:, None], values, np.nan), strict=True)
        ),
    ]
