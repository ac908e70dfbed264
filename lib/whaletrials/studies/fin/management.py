"""The surveys that the fin whale variants rest on (sections F and I)."""

from collections.abc import Sequence
from dataclasses import dataclass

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
# Means and SDs of beta distributions: the share of an estimate that lies north of 60°N in a trial of
# partial surveys and in a variant that uses only those waters, and the share of EG+WI that is in EG.
_NORTH_IN_TRIAL = {"WI": (0.78, 0.162), "EI/F": (0.93, 0.085)}
_NORTH_IN_VARIANT = {"WI": (0.78, 0.081), "EI/F": (0.93, 0.043)}
_IN_EG = 0.59, 0.00177**0.5


@dataclass(frozen=True, eq=False, kw_only=True)
class FinRegime(Regime):
    """Managers keep EG and WI apart even where the model does not, and see the best catch series."""

    reported_catches: Array  # [year, managed sub-area, sex]
    effort: float
    partial: bool  # Whether the trial's surveys leave out the waters south of 60°N.
    northern_variants: Sequence[str]  # Those that use only the estimates north of it.
    northern_shares: pd.DataFrame  # year, area, share: of each past estimate.

    def pools(self, areas: Areas) -> list[Pool]:
        """An estimate for each survey of WI, adding the others' of that year or the next or last.

        A sub-area with none counts as empty, as EI/F does in 2007 in the IWC's program.
        """
        lead = self.dates("WI" if "WI" in areas else areas[0])
        found, spare = [], {area: set(self.dates(area)) for area in areas}
        for year in lead:
            parts, near = (
                [],
                [year, *(other for other in (year - 1, year + 1) if other not in lead)],
            )
            for area in areas:
                for chosen in [each for each in near if each in spare[area]][:1]:
                    spare[area].remove(chosen)
                    parts.append((area, chosen, 1.0))
            found.append(Pool(year, tuple(parts)))
        return found

    def setting(self, past: Past, variant: str | None, futures: Futures) -> Setting:
        areas, northern = past.model.areas, variant in self.northern_variants
        located = {area: areas.index(area if area in areas else JOINED) for area in MANAGED}
        cover = _NORTH_IN_VARIANT if northern else _NORTH_IN_TRIAL if self.partial else {}
        plans = {a: self._plan(a, located[a], past, cover.get(a), futures) for a in self.planned}
        return Setting(
            *(self.years, self.years[:: self.interval], located, self.reported_catches),
            *(self._northern() if northern else self.surveys, plans, self.pools),
            aboriginal=self.aboriginal,
        )

    def _plan(
        self, area: str, place: int, past: Past, cover: tuple[float, float] | None, futures: Futures
    ) -> SurveyPlan:
        """Future surveys are as precise as the sub-area's past ones were (F.4)."""
        whales, real = (
            past.abundance()[:, place, : len(futures.replicates)],
            self.like.query("area == @area"),
        )
        share: Array | float = 1.0
        if past.model.areas[place] == JOINED:
            in_eg = self._betas(*_IN_EG, "share in EG", futures)
            share, usual = (in_eg, _IN_EG[0]) if area == "EG" else (1 - in_eg, 1 - _IN_EG[0])
            whales = usual * whales
        then = whales[real["year"] - past.model.years.start].mean(axis=0)
        errors = Sightings.like_past(whales[0], then, real["cv"].to_numpy(), effort=self.effort)
        coverage = 1.0 if cover is None else self._betas(*cover, f"north in {area}", futures)
        return SurveyPlan(self.planned[area], errors, share, coverage)

    def _northern(self) -> pd.DataFrame:
        """The past estimates north of 60°N. One with no such split takes the usual share."""
        real, means = self.surveys, {area: mean for area, (mean, _) in _NORTH_IN_VARIANT.items()}
        known = real.merge(self.northern_shares, "left", ["year", "area"])["share"].to_numpy()
        share = np.where(np.isnan(known), real["area"].map(means).fillna(1.0), known)
        return real.assign(estimate=real["estimate"] * share)

    def _betas(self, mean: float, sd: float, process: str, futures: Futures) -> Array:
        """[survey, replicate]. Each year has a draw, so that the interval changes none of them."""
        size = mean * (1 - mean) / sd**2 - 1
        shapes = mean * size, (1 - mean) * size, len(self.years)
        return draws(futures.seed, process, futures.replicates, lambda r: r.beta(*shapes))[
            :: self.interval
        ]
