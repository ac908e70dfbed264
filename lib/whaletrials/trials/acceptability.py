"""Whether a variant keeps a stock as safe as the CLA keeps a single stock in the same state.

Two statistics are compared: the 5th percentiles of final depletion, and of the lowest ratio to a
run with no catch. The thresholds are their values in an equivalent single-stock trial under the
0.72 and 0.60 tunings. A stock is acceptable if either statistic reaches its 0.72 threshold,
borderline if either reaches its 0.60 one, and otherwise unacceptable.

A fit may leave a stock all but gone before management begins, and no variant can then do it much harm.
So a stock is classed on the replicates in which it is alive, if there are enough of them.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from whaletrials.errors import Label
from whaletrials.numerics.kernel import Array
from whaletrials.population.equilibrium import Productivity
from whaletrials.running.streams import stream
from whaletrials.running.tasks import batches
from whaletrials.trials import single_stock
from whaletrials.trials.catalogue import resolve_one
from whaletrials.trials.loop import Futures
from whaletrials.trials.monitoring import Monitoring
from whaletrials.trials.performance import relative_size
from whaletrials.trials.standard import Trial
from whaletrials.trials.statistics import Rows, percentiles, row, summarise, with_keys

CLASSES = ("unacceptable", "borderline", "acceptable")  # The statistic `acceptability` indexes it.
_UNACCEPTABLE, _BORDERLINE, _ACCEPTABLE = range(3)
FIRM_SUPPORT = 0.9  # A class that fewer resamples than this agree on is shown as in doubt.

# The tunings that set the thresholds, and what stands for each in the name of a statistic.
_TUNINGS = {"0.60": "60", "0.72": "72"}
_LENIENT, _STRICT = 0, 1
DECIDING = ("final_depletion", "lowest_relative_size")
_PERCENT = 5
_RESAMPLES = 200
_TIE = 1e-6  # Trajectories are kept in single precision.

GONE = 0.01  # A stock under this depletion when management begins is not alive.
_FEWEST_ALIVE = 20  # Replicates: with fewer, the 5th percentile lies below them all.


def classed_on(initial_depletion: Array) -> Array | None:
    """[replicate]: whether a stock with this `initial_depletion` is alive. None if it seldom is.

    In a short run, it is enough to be alive in half of the replicates.
    """
    is_alive = initial_depletion >= GONE
    has_enough = is_alive.sum() >= min(_FEWEST_ALIVE, len(is_alive) / 2)
    return is_alive if has_enough else None


def equivalent_outcomes(
    productivity: Productivity, depletion: Array, futures: Futures, years: int, interval: int = 5
) -> Array:
    """[tuning, statistic, replicate] for the single stock that sets one stock's thresholds.

    Args:
        productivity: that of the stock.
        depletion: its share of K when management starts, by replicate.
        futures: which replicates to run.
        years: of management.
        interval: the years between surveys, and between limits.
    """
    capacity = single_stock.capacity_for(productivity, np.clip(depletion, 0.01, 0.99))
    trial = Trial(
        name=futures.trial,
        productivity=productivity,
        initial_depletion=np.nan,  # Each replicate has its own, through its capacity.
        monitoring=Monitoring(survey_interval=interval, decision_interval=interval),
    )

    def depletion_under(name: str) -> Array:
        _, rule = resolve_one(name)
        return single_stock.project(trial, rule, years, futures, capacity)["depletion"]

    unhunted = depletion_under("constant_catch(catch=0)")
    outcomes = []
    for tuning in _TUNINGS:
        hunted = depletion_under(tuning)
        outcomes.append([hunted[-1], relative_size(hunted, unhunted)])
    return np.array(outcomes)


def threshold_statistics(equivalent: Array, **keys: Label) -> Rows:
    """Rows such as `threshold_72_final_depletion_p5`, with these `keys`, from the `equivalent` outcomes."""
    rows: Rows = []
    for tuning, outcomes in zip(_TUNINGS.values(), equivalent, strict=True):
        for name, values in zip(DECIDING, outcomes, strict=True):
            rows += summarise(f"threshold_{tuning}_{name}", values, [_PERCENT])
    return with_keys(rows, keys)


def lower_ends(outcomes: Array, seed: int) -> Array:
    """5th percentiles of outcomes[..., replicate]: of the replicates, and then of each resample.

    Calls with one `seed` resample alike, so a variant stays paired with its thresholds.
    """
    replicates = outcomes.shape[-1]
    random = stream(seed, "acceptability")
    ends = [percentiles(outcomes, [_PERCENT])]
    for resamples in batches(_RESAMPLES, max(1, 20_000 // replicates)):  # To bound the memory.
        chosen = random.integers(replicates, size=(len(resamples), replicates))
        ends.append(percentiles(outcomes[..., chosen], [_PERCENT])[..., 0])
    return np.concatenate(ends, axis=-1)


def classify(
    ours: Array, thresholds: Array, stocks: Sequence[str], gone: Sequence[str] = (), **keys: Label
) -> Rows:
    """The class of each stock and of the worst, and the share of resamples that agree on the worst.

    A safety margin is the worst stock's lead over a threshold, on its better statistic.

    Args:
        ours: [stock, statistic, resample], from `lower_ends`.
        thresholds: [stock, tuning, statistic, resample], also from `lower_ends`.
        stocks: their names.
        gone: those that are too seldom alive to be assessed. They have no class, and a trial with no
            other stock is unacceptable.
        **keys: the labels of the rows.
    """
    margins = (ours[:, None] - thresholds).max(axis=2)  # [stock, tuning, resample]
    reaches = margins >= -_TIE
    classes = np.select(
        [reaches[:, _STRICT], reaches[:, _LENIENT]], [_ACCEPTABLE, _BORDERLINE], _UNACCEPTABLE
    )

    is_judged = np.isin(stocks, gone, invert=True)
    if is_judged.any():
        worst_class = classes[is_judged].min(axis=0)
        least_margins = margins[is_judged].min(axis=0)
    else:
        worst_class = np.full_like(classes[0], _UNACCEPTABLE)
        least_margins = margins.min(axis=0)
    support = np.mean(worst_class[1:] == worst_class[0])
    support_error = np.sqrt(support * (1 - support) / _RESAMPLES)

    rows = [
        _resampled_row("acceptability", worst_class, **keys),
        row("acceptability_support", support, support_error, **keys),
    ]
    for tuning, margin in zip(_TUNINGS.values(), least_margins, strict=True):
        rows.append(_resampled_row(f"safety_margin_{tuning}", margin, **keys))
    by_stock = {"stock_acceptability": classes, "stock_safety_margin_72": margins[:, _STRICT]}
    for statistic, values in by_stock.items():
        if_judged = np.where(is_judged[:, None], values, np.nan)
        for stock, stock_values in zip(stocks, if_judged, strict=True):
            rows.append(_resampled_row(statistic, stock_values, stock=stock, **keys))
    return rows


def _resampled_row(statistic: str, values: Array, **keys: Label) -> dict[str, Any]:
    """The value from the replicates themselves, with the spread of the resamples as its error."""
    return row(statistic, values[0], values[1:].std(), **keys)
