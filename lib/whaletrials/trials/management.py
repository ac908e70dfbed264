"""The Revised Management Procedure over several areas: a rule, and the adjustments around it.

At an assessment the rule gives a nominal limit for each group of Small Areas. That is shared among them
(cascading), and cut where the catch was mostly female. Every year it is then cut again if the last
survey is old (phase-out), and if a Medium Area's own limit is less than the sum of those within it (capping).
"""

from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from whaletrials.numerics.kernel import Array
from whaletrials.rules import adjustments
from whaletrials.rules.rule import Rule, apply
from whaletrials.trials.loop import Futures
from whaletrials.trials.record import Record

Areas: TypeAlias = tuple[str, ...]
SEX_RATIO_YEARS = 5
_NEVER = -(10**6)  # The year of the last survey, if there has been none.


@dataclass(frozen=True)
class SmallArea:
    """Sub-areas that share a limit, and the one where it is taken: None if it is not."""

    areas: Areas
    taken_in: str | None


def combined(small_areas: Iterable[SmallArea]) -> Areas:
    """All the sub-areas of some `small_areas`."""
    return tuple(area for small_area in small_areas for area in small_area.areas)


@dataclass(frozen=True)
class Variant:
    """How limits are set.

    Attributes:
        groups: the rule runs once for each, on the sum of its Small Areas. A group of several is a
            Combination Area, whose limit is cascaded to them.
        medium_areas: each caps the Small Areas within it.
        phase_out_period: the years after a survey at which a limit starts to fall; None for never.
        sex_ratio_rule: whether to cut a limit when most of the recent catch was female.
        phase_out_proportion: the share of a limit that goes in each year of phase-out.
    """

    groups: tuple[tuple[SmallArea, ...], ...]
    medium_areas: tuple[Areas, ...] = ()
    phase_out_period: float | None = None
    sex_ratio_rule: bool = False
    phase_out_proportion: float = 0.2


class Assessed(NamedTuple):
    """A Small Area's part in the last assessment."""

    assessed_with: Areas  # All that the rule ran on.
    nominal: Array  # Its share of their limit, in whales a year, by replicate.
    sex_ratio_factor: Array | float
    last_survey: int


@dataclass
class Management:
    """A manager for the closed loop. Its limits are [sub-area, replicate], in whales a year.

    Where an aboriginal hunt lies within the area that a rule ran on, a limit no larger than its
    strikes is set to zero; its strikes also come out of its Small Area's limit if that is taken
    (IWC 2016, Annex D, Appendix 4, section I).

    Attributes:
        variant: the areas and the adjustments.
        rule: it gives each nominal limit.
        areas: the sub-areas, in the order of the limits.
        assessments: the years in which the rule is run.
        years: of management. It decides in every one, since phase-out acts yearly.
        futures: which replicates these are.
        record: gives what managers know of some sub-areas together.
        catches_by_sex: gives their catches as [year, sex, replicate], dated as in their record.
        strikes: gives the aboriginal limits that are in force in a year, by sub-area.
    """

    variant: Variant
    rule: Rule
    areas: Sequence[str]
    assessments: Collection[int]
    years: range
    futures: Futures
    record: Callable[[Areas], Record]
    catches_by_sex: Callable[[Areas], Array]
    strikes: Callable[[int], dict[str, Array]]

    def __post_init__(self) -> None:
        self.assessed: dict[SmallArea, Assessed] = {}
        self._ceilings: dict[Areas, Array] = {}  # By Medium Area.

    def decide(self, year: int) -> Array:
        """The limits for this `year`, after assessing again if that is due."""
        if year in self.assessments or year == self.years.start:
            self._assess(year)

        limits = {}
        for small_area, assessed in self.assessed.items():
            standing = self.phase_out_factor(assessed, year)
            limits[small_area] = assessed.nominal * assessed.sex_ratio_factor * standing
        for medium_area, ceiling in self._ceilings.items():
            inside = [small for small in limits if set(small.areas) <= set(medium_area)]
            capped = adjustments.cap(np.array([limits[small] for small in inside]), ceiling)
            limits.update(zip(inside, capped, strict=True))

        by_sub_area = np.zeros((len(self.areas), len(self.futures.replicates)))
        for small_area, limit in limits.items():
            if small_area.taken_in is not None:
                commercial = np.maximum(limit - self._strikes_in(small_area.areas, year), 0.0)
                by_sub_area[self.areas.index(small_area.taken_in)] += commercial
        return by_sub_area

    def phase_out_factor(self, assessed: Assessed, year: int) -> float:
        """The share of an `assessed` limit that still stands in a `year`."""
        if self.variant.phase_out_period is None:
            return 1.0
        return adjustments.phase_out(
            years_since_survey=year - assessed.last_survey,
            period=self.variant.phase_out_period,
            proportion=self.variant.phase_out_proportion,
        )

    def _assess(self, year: int) -> None:
        self.strikes(year)  # The aboriginal rules go first, so a fault in one is the first to show.
        for group in self.variant.groups:
            whole = combined(group)
            limit, last_survey = self._run_rule(whole, year)
            limit = np.where(limit > self._strikes_in(whole, year), limit, 0.0)
            shares = limit[None]
            if len(group) > 1:
                parts = [self.record(small_area.areas).observed(year) for small_area in group]
                shares = adjustments.cascade(limit, parts)
            for small_area, share in zip(group, shares, strict=True):
                self.assessed[small_area] = Assessed(
                    assessed_with=whole,
                    nominal=share,
                    sex_ratio_factor=self._sex_ratio_factor(small_area, year),
                    last_survey=last_survey,
                )
        for medium_area in self.variant.medium_areas:
            self._ceilings[medium_area], _ = self._run_rule(medium_area, year)

    def _run_rule(self, areas: Areas, year: int) -> tuple[Array, int]:
        """The rule's limit for these sub-areas together, and the year of the last survey it saw."""
        observed = self.record(areas).observed(year)
        limit = apply(self.rule, observed, self.futures.trial, self.futures.replicates)
        return limit, max(observed.survey_years, default=_NEVER)

    def _strikes_in(self, areas: Areas, year: int) -> Array | float:
        strikes = self.strikes(year)
        return sum(strikes.get(area, 0.0) for area in areas)

    def _sex_ratio_factor(self, small_area: SmallArea, year: int) -> Array | float:
        if not self.variant.sex_ratio_rule or small_area.taken_in is None:
            return 1.0
        years_on_record = year - self.record(small_area.areas).first_year
        so_far = self.catches_by_sex(small_area.areas)[:years_on_record]
        females, males = so_far[-SEX_RATIO_YEARS:].sum(axis=0)
        return adjustments.sex_ratio_factor(females=females, males=males)
