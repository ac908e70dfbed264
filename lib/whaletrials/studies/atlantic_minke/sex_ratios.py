"""The two kinds of sex ratio in a minke whale fit (IWC 2016, Annex D, Appendix 4, section G).

λ1, the survey ratio, is the share of females in a sub-area before whaling (G.4). λ2, the fishery ratio,
is the share in a hunt's recent catch (G.7 and G.8):

    λ̂2 = Σ C / (1 + ω M/F) / Σ C    over the years of the ratio

C is the year's catch, M and F are the males and females open to the hunt, and ω is its factor on males.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from whaletrials.multistock.observations import Shares
from whaletrials.multistock.past import Past
from whaletrials.numerics.kernel import Array
from whaletrials.population.steps import FEMALE, MALE
from whaletrials.studies.atlantic_minke.inputs import AREAS, Data

RATIO_BOUNDS = (0.02, 0.98)  # A ratio that a bootstrap redraws is kept within these.
_LEAST_WEIGHT = 1e-12  # So that a ratio with no weight has a finite standard error.
_TINY = 1e-30  # Whales. It keeps the shares finite where there are no whales, or no catch.
_LARGEST_LOG_FACTOR = 80.0  # ln ω is sought within this of zero.
_BISECTIONS = 60


def female_shares(past: Past, hunts: Array) -> Array:
    """[area, lane]: the pristine share of females under the selectivity of a hunt of each area (G.4).

    Args:
        past: the history of each fit.
        hunts: [area], the place of that hunt in the model.
    """
    model = past.model
    selectivity = np.array([model.curves[model.hunts[hunt].curve] for hunt in hunts])
    whales = past.pristine(selectivity)
    return whales[:, FEMALE] / (whales[:, FEMALE] + whales[:, MALE])


@dataclass(frozen=True, eq=False, kw_only=True)
class SurveyRatios(Shares):
    """λ1 of each sub-area, before whaling. A trial may fit one more tightly than its error.

    Attributes:
        hunts: [area], the place in the model of the hunt whose selectivity it is seen through.
        stated_se: [area], the standard errors of the data. `se` has those that the likelihood uses.
    """

    hunts: Array
    stated_se: Array

    def watch(self, past: Past) -> None:
        """The `past` need count no year for these, since they are of the pristine stocks."""

    def predict(self, past: Past) -> Array:
        """λ̂1[area, lane], for the fits of this `past`."""
        return female_shares(past, self.hunts)

    def redrawn(self, random: np.random.Generator, fitted: Array) -> "SurveyRatios":
        """See `Shares.redrawn`. The noise has the stated error, however tightly a ratio is fitted."""
        with_stated_errors = replace(self, se=self.stated_se)
        drawn = Shares.redrawn(with_stated_errors, random, fitted)
        return replace(drawn, se=self.se)

    def residuals(self, past: Past) -> pd.DataFrame:
        """See `Shares.residuals`. They are judged by the stated errors."""
        table = super().residuals(past)
        return table.assign(series="sex ratios of the surveys", year=np.nan, sd=self.stated_se)

    def allowing_for(self, extra_sd: Array) -> "SurveyRatios":
        """See `Shares.allowing_for`. The bootstrap's errors are widened too."""
        return replace(super().allowing_for(extra_sd), stated_se=np.hypot(self.stated_se, extra_sd))


def survey_ratios(data: Data, en_weight: float) -> SurveyRatios:
    """The survey ratios of the `data`, with the factor `en_weight` on that of EN in the likelihood."""
    table = data.sex_ratios[data.sex_ratios["kind"] == "survey"]
    stated_se = table["se"].to_numpy()
    weights = np.ones(len(AREAS))
    weights[AREAS.index("EN")] = max(en_weight, _LEAST_WEIGHT)
    return SurveyRatios(
        name="sex_ratios",
        process="survey ratios",
        bounds=RATIO_BOUNDS,
        time=np.zeros(len(AREAS), int),
        area=np.arange(len(AREAS)),
        shares=table["proportion_female"].to_numpy(),
        stated_se=stated_se,
        se=stated_se / np.sqrt(weights),
        hunts=data.hunt_of(AREAS, earliest=True),
    )


def male_factors(past: Past, hunts: Array, years: range, targets: Array) -> tuple[Array, Array]:
    """The ω[fishery, lane] that meets each target, and the λ̂2[fishery, lane] that it gives.

    Args:
        past: the history of each fit.
        hunts: [fishery], the place of its hunt in the model.
        years: of the catches whose sex ratio is known. If the model has none of them, its last serves.
        targets: λ2[fishery, lane].
    """
    is_used = np.isin(past.model.years, years)
    if not is_used.any():
        is_used[-1] = True
    available = np.maximum(past.record.available[is_used][:, hunts], _TINY)
    males_per_female = available[:, :, MALE] / available[:, :, FEMALE]  # [year, fishery, lane]
    catches = past.model.catches[is_used][:, hunts].sum(axis=2)[..., None] + _TINY

    # λ̂2 falls as ω rises, so ln ω is found by halving the range that holds it.
    low = np.full(targets.shape, -_LARGEST_LOG_FACTOR)
    high = np.full(targets.shape, _LARGEST_LOG_FACTOR)
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        females_caught = catches / (1 + np.exp(middle) * males_per_female)
        fitted = females_caught.sum(axis=0) / catches.sum(axis=0)
        too_many_females = fitted > targets
        low = np.where(too_many_females, middle, low)
        high = np.where(too_many_females, high, middle)
    return np.exp(middle), fitted
