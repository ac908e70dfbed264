"""The order of some rules on a statistic, and how surely the replicates show it."""

from itertools import pairwise

import numpy as np

from whaletrials.running.store import Arrays
from whaletrials.trials.statistics import Rows, mean_row, percentiles, row

_RESAMPLES = 500


def ranking(
    outcomes: dict[str, Arrays], ranked: dict[str, int], random: np.random.Generator
) -> Rows:
    """Each rule's rank, highest first, and how often it stays ahead of the next.

    The same replicates are resampled for both rules. A rule that ties with the next has no such share.

    Args:
        outcomes: by rule, each quantity's value in every replicate.
        ranked: the quantities to rank on, and the percentile of each that is compared.
        random: for the resamples.
    """
    replicates = len(next(iter(outcomes.values()))["total_catch"])
    resamples = random.integers(replicates, size=(_RESAMPLES, replicates))
    rows: Rows = []
    for name, percent in ranked.items():
        scores = {
            rule: percentiles(outcome[name], [percent])[0].round(9)
            for rule, outcome in outcomes.items()
        }
        best_first = sorted(scores, key=lambda rule: -scores[rule])
        for rule in best_first:
            better = sum(score > scores[rule] for score in scores.values())
            rows.append(row(f"rank_{name}", 1 + better, variant=rule))
        for ahead, behind in pairwise(best_first):
            if scores[ahead] > scores[behind]:
                ahead_scores = percentiles(outcomes[ahead][name][resamples], [percent])[:, 0]
                behind_scores = percentiles(outcomes[behind][name][resamples], [percent])[:, 0]
                stays_ahead = ahead_scores > behind_scores
                rows.append(mean_row(f"rank_support_{name}", stays_ahead, variant=ahead))
    return rows
