"""The surveys that the fin whale variants rest on (IWC 2016, Annex D, Appendix 3, sections F and I).

Three things differ from other studies. Estimates for several sub-areas are dated by the surveys of WI.
Some surveys cover only the waters north of 60°N. And managers survey EG and WI apart, even in a trial
whose model has them as one area.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from whaletrials.multistock.future import Regime
from whaletrials.multistock.past import Past
from whaletrials.numerics.kernel import Array
from whaletrials.running.streams import draws
from whaletrials.studies.fin.hypotheses import JOINED
from whaletrials.surveys.pooling import Pool
from whaletrials.surveys.sightings import Sightings
from whaletrials.trials.loop import Futures
from whaletrials.trials.management import Areas
from whaletrials.trials.multi_area import Setting, SurveyPlan

SURVEYED = ("EG", "WI", "EI/F")
MANAGED = ("WG", *SURVEYED)


class _RandomShare(NamedTuple):
    """A share that has a beta distribution, and is drawn afresh for each survey."""

    mean: float
    sd: float


# The share of an estimate that lies north of 60°N: in a trial of partial surveys, and in a variant
# that uses only those waters.
_NORTH_IN_TRIAL = {
    "WI": _RandomShare(mean=0.78, sd=0.162),
    "EI/F": _RandomShare(mean=0.93, sd=0.085),
}
_NORTH_IN_VARIANT = {
    "WI": _RandomShare(mean=0.78, sd=0.081),
    "EI/F": _RandomShare(mean=0.93, sd=0.043),
}
_IN_EG = _RandomShare(mean=0.59, sd=0.00177**0.5)  # Of the whales of EG+WI.


@dataclass(frozen=True, eq=False, kw_only=True)
class FinRegime(Regime):
    """Managers keep EG and WI apart even where the model does not, and see the best catch series.

    Attributes:
        reported_catches: whales [year, sub-area, sex], in the sub-areas of `MANAGED`.
        effort: that of future surveys, as a multiple of the effort of past ones.
        partial: whether the trial's future surveys leave out the waters south of 60°N.
        northern_variants: those that use only the estimates north of it.
        northern_shares: the `share` of each past estimate that lay north of it, by `year` and `area`.
    """

    reported_catches: Array
    effort: float
    partial: bool
    northern_variants: Sequence[str]
    northern_shares: pd.DataFrame

    def pools(self, areas: Areas) -> list[Pool]:
        """An estimate for these `areas` at each survey of WI, or of the first if WI is not among them.

        It adds the others' surveys of that year, or else of the year before or after. Each survey is
        used once. A sub-area with none counts as empty, as EI/F does in 2007 in the IWC's program.
        """
        dates = self.dates("WI" if "WI" in areas else areas[0])
        unused = {area: set(self.dates(area)) for area in areas}
        pools = []
        for year in dates:
            adjacent = [other for other in (year - 1, year + 1) if other not in dates]
            parts = []
            for area in areas:
                for survey_year in [year, *adjacent]:
                    if survey_year in unused[area]:
                        unused[area].remove(survey_year)
                        parts.append((area, survey_year, 1.0))
                        break
            pools.append(Pool(year=year, parts=tuple(parts)))
        return pools

    def setting(self, past: Past, variant: str | None, futures: Futures) -> Setting:
        """See `Regime.setting`. A northern variant sees a share of every estimate, past and future."""
        areas = past.model.areas
        located = {area: areas.index(area if area in areas else JOINED) for area in MANAGED}

        past_surveys = self.surveys
        covered: Mapping[str, _RandomShare] = {}
        if variant in self.northern_variants:
            past_surveys = self._northern_estimates()
            covered = _NORTH_IN_VARIANT
        elif self.partial:
            covered = _NORTH_IN_TRIAL

        plans = {}
        for area in self.planned:
            plans[area] = self._plan(
                area, place=located[area], past=past, covered=covered.get(area), futures=futures
            )
        return Setting(
            years=self.years,
            assessments=self.years[:: self.interval],
            located=located,
            past_catches=self.reported_catches,
            past_surveys=past_surveys,
            plans=plans,
            pools=self.pools,
            aboriginal=self.aboriginal,
        )

    def _plan(
        self, area: str, place: int, past: Past, covered: _RandomShare | None, futures: Futures
    ) -> SurveyPlan:
        """A sub-area's future surveys, which are as precise as its past ones were (F.4).

        Args:
            area: the sub-area.
            place: that of the model's area which holds it.
            past: the history of each replicate.
            covered: the share of its whales that a survey covers, or None for all.
            futures: the replicates, and their seed.
        """
        whales = past.abundance()[:, place, : len(futures.replicates)]  # [year, replicate]
        share_of_area: Array | float = 1.0
        if past.model.areas[place] == JOINED:
            in_eg = self._draw(_IN_EG, "share in EG", futures)
            if area == "EG":
                share_of_area = in_eg
                whales = _IN_EG.mean * whales
            else:
                share_of_area = 1 - in_eg
                whales = (1 - _IN_EG.mean) * whales

        past_surveys = self.like[self.like["area"] == area]
        size_when_surveyed = whales[past_surveys["year"] - past.model.years.start].mean(axis=0)
        errors = Sightings.like_past(
            pristine=whales[0],
            past_size=size_when_surveyed,
            past_cvs=past_surveys["cv"].to_numpy(),
            effort=self.effort,
        )
        coverage = 1.0 if covered is None else self._draw(covered, f"north in {area}", futures)
        return SurveyPlan(
            years=self.planned[area], errors=errors, share=share_of_area, coverage=coverage
        )

    def _northern_estimates(self) -> pd.DataFrame:
        """The past estimates north of 60°N. One with no such split takes the usual share."""
        surveys = self.surveys
        with_shares = surveys.merge(self.northern_shares, how="left", on=["year", "area"])
        known = with_shares["share"].to_numpy()
        means = {area: share.mean for area, share in _NORTH_IN_VARIANT.items()}
        usual = surveys["area"].map(means).fillna(1.0)
        northern_share = np.where(np.isnan(known), usual, known)
        return surveys.assign(estimate=surveys["estimate"] * northern_share)

    def _draw(self, share: _RandomShare, process: str, futures: Futures) -> Array:
        """[survey, replicate]. Each year has a draw, so that the interval changes none of them."""
        concentration = share.mean * (1 - share.mean) / share.sd**2 - 1
        alpha = share.mean * concentration
        beta = (1 - share.mean) * concentration
        every_year = draws(
            seed=futures.seed,
            process=process,
            replicates=futures.replicates,
            draw=lambda random: random.beta(alpha, beta, size=len(self.years)),
        )
        return every_year[:: self.interval]
