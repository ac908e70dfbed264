"""The rules of the Revised Management Procedure that act on a nominal limit, in their order."""

from collections.abc import Sequence

import numpy as np

from whaletrials.numerics.kernel import Array
from whaletrials.rules.rule import Observed

_CASCADE_DISCOUNT = 0.9


def cascade(limit: Array, small_areas: Sequence[Observed]) -> Array:
    """A Combination Area's limit, shared as [small area, ...] by exp(Σ w ln N / Σ w).

    The sums run over each area's positive estimates N, with w = 0.9^(years since)/CV².
    An area with none gets nothing.

    Args:
        limit: in whales a year, by replicate.
        small_areas: what is known of each.
    """
    sizes = np.array([_weighted_size(area) for area in small_areas])
    return limit * sizes / np.maximum(sizes.sum(axis=0), 1e-300)


def _weighted_size(area: Observed) -> Array:
    seen = area.estimates > 0
    recency = _CASCADE_DISCOUNT ** (area.year - area.survey_years)
    weights = np.where(seen, recency / np.where(seen, area.cvs, 1.0) ** 2, 0.0)
    total = (weights * np.log(np.where(seen, area.estimates, 1.0))).sum(axis=-1)
    return seen.any(axis=-1) * np.exp(total / np.maximum(weights.sum(axis=-1), 1e-300))


def phase_out(years_since_survey: float, period: float = 8, proportion: float = 0.2) -> float:
    """The share of a limit that stands, as its last survey grows old.

    Args:
        years_since_survey: the age of that survey.
        period: the years for which the whole limit stands.
        proportion: the share that goes in each year after that.
    """
    share = 1 - proportion * (years_since_survey - period) if proportion else 1.0
    return min(max(round(share, 12), 0.0), 1.0)


def sex_ratio_factor(females: Array, males: Array) -> Array:
    """0.5/p if `females` outnumber `males` in the recent catch, as a share p of it, and otherwise 1."""
    return np.where(females > males, (females + males) / np.maximum(2 * females, 1e-300), 1.0)


def cap(limits: Array, ceiling: Array) -> Array:
    """The limits[small area, ...], scaled down pro rata if their sum is over a Medium Area's `ceiling`."""
    return limits * np.minimum(ceiling / np.maximum(limits.sum(axis=0), 1e-300), 1.0)
