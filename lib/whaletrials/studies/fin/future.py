"""What follows conditioning: the management variants, and the surveys that they rest on (F and I)."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from whaletrials.numerics.kernel import Array
from whaletrials.numerics.lanes import in_lanes
from whaletrials.population.multi_stock import MultiStock
from whaletrials.rules.rule import with_settings
from whaletrials.rules.simple import constant_catch
from whaletrials.running.streams import draws
from whaletrials.studies.fin.history import History, history
from whaletrials.studies.fin.hypotheses import JOINED, SUB_AREAS
from whaletrials.studies.fin.likelihood import catch_series
from whaletrials.studies.fin.model import Model
from whaletrials.studies.fin.specification import Trial
from whaletrials.studies.fin.tables import Data
from whaletrials.surveys.sightings import Sightings
from whaletrials.trials.loop import Futures
from whaletrials.trials.management import Areas, SmallArea, Variant
from whaletrials.trials.multi_area import Pool, Setting, SurveyPlan

SURVEYED = ("EG", "WI", "EI/F")
_MANAGED = ("WG", *SURVEYED)
_WI, _EG, _EIF = SmallArea(("WI",), "WI"), SmallArea(("EG",), None), SmallArea(("EI/F",), None)
_WEST = SmallArea(("EG", "WI"), "WI")
_GROUPS = {
    "V1": ("WI is a Small Area", [_WI]),
    "V2": ("EG+WI is a Small Area, hunted in WI", [_WEST]),
    "V3": ("EG+WI+EI/F is a Small Area, hunted in WI", [SmallArea(SURVEYED, "WI")]),
    "V4": ("As V1, on surveys north of 60°N", [_WI]),
    "V5": ("WI's share of a limit for EG+WI", [_EG, _WI]),
    "V6": ("WI's share of a limit for EG+WI+EI/F", [_EG, _WI, _EIF]),
    "V7": ("A limit for EG+WI+EI/F, shared by WI and EI/F", [_WEST, SmallArea(("EI/F",), "EI/F")]),
}
VARIANTS = {name: Variant((tuple(group),)) for name, (_, group) in _GROUPS.items()}
DESCRIPTIONS = {name: text for name, (text, _) in _GROUPS.items()}

# Means and SDs of beta distributions: the share of an estimate that lies north of 60°N in a trial of
# partial surveys and in V4, and the share of EG+WI that is in EG.
_NORTH_IN_TRIAL = {"WI": (0.78, 0.162), "EI/F": (0.93, 0.085)}
_NORTH_IN_V4 = {"WI": (0.78, 0.081), "EI/F": (0.93, 0.043)}
_IN_EG = 0.59, 0.00177**0.5


@dataclass(frozen=True, eq=False)
class Future:
    """One conditioned trial, ready to be projected."""

    trial: Trial
    data: Data
    points: Array  # [parameter, replicate], or one column for all replicates.
    years: range
    greenland_catch: float
    northern_shares: pd.DataFrame  # year, area, share: of each past estimate, north of 60°N.

    def build(self, variant: str | None, futures: Futures) -> tuple[MultiStock, Setting]:
        """The model and the setting for a batch of replicates."""
        assumed, data = self.trial.assumptions, self.data
        model = Model(assumed, data.years, data.both_sexes)
        catches = assumed.hypothesis.pooling() @ catch_series(data, assumed.catch_series)
        past = history(model, catches, self.points.take(futures.replicates, axis=1, mode="wrap"))
        return self._stocks(past), self._setting(past, variant == "V4", futures)

    def _stocks(self, past: History) -> MultiStock:
        herd, first = past.herd, self.years.start
        shift = self.trial.assumptions.shift(range(first, self.years.stop + 1))
        return MultiStock(
            *(
                herd.numbers,
                herd.survival,
                herd.maturity,
                herd.births[0],
                herd.births[1],
                herd.births[2],
            ),
            mature_capacity=herd.capacity,
            one_plus_capacity=None,
            survey_weights=herd.one_plus,
            catch_weights=herd.selectivity[-1],
            mixing=lambda year: herd.usual_mixing + shift[year - first] * herd.shifted_mixing,
            female_share=in_lanes(np.full(len(herd.rates), 0.5), herd.numbers.shape[-1]),
            links=herd.links,
            dispersal=herd.dispersal,
        )

    def _setting(self, past: History, northern: bool, futures: Futures) -> Setting:
        trial, data = self.trial, self.data
        turns = self.years[:: trial.survey_interval]
        real = data.surveys[data.surveys["used_by_rmp"] & data.surveys["area"].isin(SURVEYED)]
        covered = SURVEYED if trial.surveyed == "all" else (trial.surveyed,)
        cover = (
            _NORTH_IN_V4 if northern else _NORTH_IN_TRIAL if trial.survey_extent == "north" else {}
        )
        plans = {
            area: self._plan(area, real[real["area"] == area], past, cover.get(area), futures)
            for area in covered
        }
        dates = {area: [*real.loc[real["area"] == area, "year"]] for area in SURVEYED}
        dates |= {area: [*dates[area], *turns] for area in covered}
        return Setting(
            self.years,
            turns,
            {area: trial.assumptions.hypothesis.place(area) for area in _MANAGED},
            catch_series(data, "best")[:, [SUB_AREAS.index(area) for area in _MANAGED]],
            self._northern(real) if northern else real,
            plans,
            partial(pools, dates),
            aboriginal={"WG": with_settings(constant_catch, catch=self.greenland_catch)},
        )

    def _plan(
        self,
        area: str,
        real: pd.DataFrame,
        past: History,
        cover: tuple[float, float] | None,
        futures: Futures,
    ) -> SurveyPlan:
        """Future surveys are as precise as the sub-area's past ones were (F.4)."""
        hypothesis, turns = (
            self.trial.assumptions.hypothesis,
            self.years[:: self.trial.survey_interval],
        )
        whales, place = past.abundance[:, hypothesis.place(area)], hypothesis.place(area)
        share: Array | float = 1.0
        if hypothesis.areas[place] == JOINED:
            in_eg = _betas(*_IN_EG, len(turns), "share in EG", futures)
            share, usual = (in_eg, _IN_EG[0]) if area == "EG" else (1 - in_eg, 1 - _IN_EG[0])
            whales = usual * whales
        then = whales[real["year"] - self.data.years.start].mean(axis=0)
        errors = Sightings.like_past(
            whales[0], then, real["cv"].to_numpy(), effort=self.trial.survey_effort
        )
        coverage = 1.0 if cover is None else _betas(*cover, len(turns), f"north in {area}", futures)
        return SurveyPlan(turns, errors, share, coverage)

    def _northern(self, real: pd.DataFrame) -> pd.DataFrame:
        """The past estimates north of 60°N. One with no such split takes the usual share."""
        known = real.merge(self.northern_shares, "left", ["year", "area"])["share"].to_numpy()
        usual = (
            real["area"].map({area: mean for area, (mean, _) in _NORTH_IN_V4.items()}).fillna(1.0)
        )
        return real.assign(estimate=real["estimate"] * np.where(np.isnan(known), usual, known))


def _betas(mean: float, sd: float, count: int, process: str, futures: Futures) -> Array:
    size = mean * (1 - mean) / sd**2 - 1
    shapes = mean * size, (1 - mean) * size
    return draws(
        futures.seed, process, futures.replicates, lambda random: random.beta(*shapes, count)
    )


def pools(dates: dict[str, list[int]], areas: Areas) -> list[Pool]:
    """An estimate for each survey of WI, adding the other sub-areas' of that year or the next or last.

    A sub-area with none counts as empty, as EI/F does in 2007 in the IWC's program.
    """
    found, spare = [], {area: set(dates[area]) for area in areas}
    for year in dates["WI"]:
        parts = []
        for area in areas:
            near = [year, *(other for other in (year - 1, year + 1) if other not in dates["WI"])]
            for chosen in [each for each in near if each in spare[area]][:1]:
                spare[area].remove(chosen)
                parts.append((area, chosen, 1.0))
        found.append(Pool(year, tuple(parts)))
    return found
