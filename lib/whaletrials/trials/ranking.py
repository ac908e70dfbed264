"""How much a set of replicates, or of surveys, can tell: the order of rules, and a plain trend."""

from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from whaletrials.running.store import Arrays
from whaletrials.trials.statistics import Rows, mean_row, percentiles, row

_RESAMPLES = 500


def ranking(
    outcomes: dict[str, Arrays], ranked: dict[str, int], random: np.random.Generator
) -> Rows:
    """Each rule's rank, highest first, and how often it stays ahead of the next when the same
    replicates are resampled for both. A rule that ties with the next has no such share."""
    rows, count = [], len(next(iter(outcomes.values()))["total_catch"])
    picks = random.integers(count, size=(_RESAMPLES, count))
    for name, percent in ranked.items():
        value = {
            rule: percentiles(outcome[name], (percent,))[0].round(9)
            for rule, outcome in outcomes.items()
        }
        order = sorted(value, key=lambda rule: -value[rule])
        rows += [
            row(f"rank_{name}", 1 + sum(v > value[rule] for v in value.values()), variant=rule)
            for rule in order
        ]
        for ahead, behind in (pair for pair in pairwise(order) if value[pair[0]] > value[pair[1]]):
            first, second = (
                percentiles(outcomes[rule][name][picks], (percent,))[:, 0]
                for rule in (ahead, behind)
            )
            rows.append(mean_row(f"rank_support_{name}", first > second, variant=ahead))
    return rows


def trend(surveys: pd.DataFrame, **keys: Any) -> Rows:
    """The exponential growth rate of the positive estimates, by weighted regression of their logs.

    Its standard error is widened if the estimates scatter more than their CVs allow.
    """
    seen = surveys[surveys["estimate"] > 0]
    if seen["year"].nunique() < 2:
        return []
    weights, logs = 1 / np.log1p(seen["cv"].to_numpy() ** 2), np.log(seen["estimate"].to_numpy())
    time, rise = (
        each - np.average(each, weights=weights) for each in (seen["year"].to_numpy(), logs)
    )
    rate = (weights * time) @ rise / (weights @ time**2)
    scatter = weights @ (rise - rate * time) ** 2 / max(len(seen) - 2, 1)
    return [
        row("trend_rate", rate, **keys),
        row("trend_standard_error", np.sqrt(max(scatter, 1) / (weights @ time**2)), **keys),
    ]
