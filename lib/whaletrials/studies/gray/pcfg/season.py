"""What a rule for the Makah hunt sees before a season, and the limits that it may return."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from whaletrials.errors import unknown
from whaletrials.numerics.kernel import Array
from whaletrials.rules.makah import LIMITS
from whaletrials.rules.rule import Observed, as_limit

MOST_STRIKES = 30  # In one season.
# A rule may set the limits of one season, but not the caps that come after them.
SEASON_LIMITS = LIMITS[: LIMITS.index("pcfg_cap")]


@dataclass(frozen=True)
class Season(Observed):
    """What a rule sees before a season. As an `Observed`, it has the estimates near the hunt.

    Attributes:
        season: "summer", "winter" or "closed".
        series: what is known of each series: "shore", "pcfg_41_52n" and "pcfg_or_svi".
        counted: the whales counted as PCFG so far in this period of the caps. In a batch it is
            [replicate], and otherwise one number.
        counted_females: those of them that were counted as females.
    """

    season: str
    series: Mapping[str, Observed]
    counted: Array
    counted_females: Array

    def pick(self, index: int | None) -> "Season":
        """See `Observed.pick`."""
        return Season(
            **vars(super().pick(index)),
            season=self.season,
            series={area: observed.pick(index) for area, observed in self.series.items()},
            counted=self.counted[index],
            counted_females=self.counted_females[index],
        )


def season_limits(value: object) -> list[float]:
    """A rule's limits in whales, in the order of `SEASON_LIMITS`, with nan for those it leaves be.

    The `value` that it returned gives them by name. A bare number is the limit on whales counted as
    PCFG.
    """
    given = value if isinstance(value, Mapping) else {"counted": value}
    for name in given.keys() - SEASON_LIMITS:
        raise unknown("limit", name, SEASON_LIMITS)
    if as_limit(given.get("strikes", 0)) > MOST_STRIKES:
        raise ValueError(f"a season may have at most {MOST_STRIKES} strikes")
    return [as_limit(given[name]) if name in given else np.nan for name in SEASON_LIMITS]
