"""What managers know of an area: its catches as they were reported, and its surveys."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from whaletrials.numerics.kernel import Array
from whaletrials.rules.rule import Observed
from whaletrials.surveys.series import Estimate, Series


@dataclass(frozen=True)
class Record:
    """What managers know of one area.

    Attributes:
        first_year: that of the first catch on record.
        catches: gives the whales reported so far, as [year, replicate] from `first_year`.
        surveys: the real estimates, and then the simulated ones.
    """

    first_year: int
    catches: Callable[[], Array]
    surveys: Series

    def observed(self, year: int) -> Observed:
        """What a rule may see in a `year`, as a batch. It shares no memory with the model."""
        survey_years, (estimates, cvs, zero_multipliers) = self.surveys.known(year)
        return Observed(
            year=year,
            catch_years=np.arange(self.first_year, year),
            catches=self.catches()[: year - self.first_year].T.copy(),
            survey_years=survey_years,
            estimates=estimates,
            cvs=cvs,
            zero_multipliers=zero_multipliers,
        )


def past_estimates(surveys: pd.DataFrame | None, first_limit: int, lag: int = 1) -> list[Estimate]:
    """Real surveys, which are the same in every replicate.

    Args:
        surveys: `year`, `estimate`, `cv` and perhaps `zero_multiplier`; or None if there are none.
        first_limit: the year of the first limit. Each survey is in hand by then,
        lag: or this many years after it was made, if that is later.
    """
    if surveys is None:
        return []
    values = surveys.reindex(columns=["estimate", "cv", "zero_multiplier"]).to_numpy(float)
    return [
        Estimate(
            year=int(year),
            available=max(first_limit, int(year) + lag),
            compute=survey[:, None].copy,
        )
        for year, survey in zip(surveys["year"], values, strict=True)
    ]
