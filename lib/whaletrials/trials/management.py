"""The Revised Management Procedure over several areas: a rule, and the adjustments around it."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from whaletrials.numerics.kernel import Array
from whaletrials.rules import adjustments
from whaletrials.rules.rule import Rule, apply
from whaletrials.trials.loop import Futures
from whaletrials.trials.record import Record

Areas: TypeAlias = tuple[str, ...]
SEX_RATIO_YEARS = 5


@dataclass(frozen=True)
class SmallArea:
    """Sub-areas that share a limit, and the one where it is taken: None if it is not."""

    areas: Areas
    taken_in: str | None


@dataclass(frozen=True)
class Variant:
    """How limits are set. The rule runs once for each group, on the sum of its Small Areas.

    A group of several Small Areas is a Combination Area, whose limit is cascaded to them.
    """

    groups: tuple[tuple[SmallArea, ...], ...]
    medium_areas: tuple[Areas, ...] = ()  # Each caps the Small Areas within it.
    phase_out_period: float | None = None  # None switches phase-out off.
    sex_ratio_rule: bool = False
    phase_out_proportion: float = 0.2


class _Assessed(NamedTuple):
    """A Small Area's part in the last assessment."""

    whole: Areas  # That the rule ran on.
    share: Array  # Of its limit.
    sex_ratio: Array | float
    surveyed: int


@dataclass
class Management:
    """A manager for the closed loop. Its limits are [sub-area, replicate], in the order of `areas`.

    Where an aboriginal hunt lies within the area that a rule ran on, a limit no larger than its
    strikes is set to zero; its strikes also come out of its Small Area's limit if that is taken
    (IWC 2016, Annex D, Appendix 4, section I).
    """

    variant: Variant
    rule: Rule
    areas: Sequence[str]
    assessments: Collection[int]  # The years in which the rule is run.
    years: range  # Phase-out acts every year.
    futures: Futures
    record: Callable[[Areas], Record]
    catches_by_sex: Callable[[Areas], Array]  # [year, sex, replicate], as `record` dates them.
    strikes: Callable[[int], dict[str, Array]]  # The aboriginal limits in force in a year.

    def decide(self, year: int) -> Array:
        """This year's limits, after assessing again if one is due."""
        if year in self.assessments or year == self.years.start:
            self._assess(year)
        strikes = self.strikes(year)
        limits = {
            small: own.share * own.sex_ratio * self._standing(own, year)
            for small, own in self._nominal.items()
        }
        for medium, ceiling in self._ceilings.items():
            inside = [small for small in limits if set(small.areas) <= set(medium)]
            limits |= zip(
                inside, adjustments.cap(np.array([limits[s] for s in inside]), ceiling), strict=True
            )
        catches = np.zeros((len(self.areas), len(self.futures.replicates)))
        for small, limit in limits.items():
            if small.taken_in is not None:
                aboriginal = sum(strikes.get(area, 0.0) for area in small.areas)
                catches[self.areas.index(small.taken_in)] += np.maximum(limit - aboriginal, 0.0)
        return catches

    def _standing(self, assessed: _Assessed, year: int) -> float:
        period, proportion = self.variant.phase_out_period, self.variant.phase_out_proportion
        return (
            1.0
            if period is None
            else adjustments.phase_out(year - assessed.surveyed, period, proportion)
        )

    def steps(self, year: int) -> pd.DataFrame:
        """Each Small Area's limit after each step but capping, in the first replicate."""
        rows = []
        for own in self._nominal.values():
            share, factor, standing = (
                own.share[0],
                np.ravel(own.sex_ratio)[0],
                self._standing(own, year),
            )
            rows.append(
                {"assessed with": "+".join(own.whole) or "all", "nominal": share}
                | {"sex ratio factor": factor, "after sex ratio": share * factor}
                | {
                    "last survey": own.surveyed,
                    "phase-out factor": standing,
                    "after phase-out": share * factor * standing,
                }
            )
        return pd.DataFrame(rows)

    def _limit(self, areas: Areas, year: int) -> tuple[Array, int]:
        """The rule's limit for these sub-areas together, and the year of the last survey it saw."""
        observed = self.record(areas).observed(year)
        limit = apply(self.rule, observed, self.futures.trial, self.futures.replicates)
        return limit, max(observed.survey_years, default=-(10**6))

    def _assess(self, year: int) -> None:
        self._nominal: dict[SmallArea, _Assessed] = {}
        strikes = self.strikes(year)
        for group in self.variant.groups:
            whole = tuple(area for small in group for area in small.areas)
            limit, surveyed = self._limit(whole, year)
            limit = np.where(limit > sum(strikes.get(area, 0.0) for area in whole), limit, 0.0)
            shares = limit[None]
            if len(group) > 1:
                shares = adjustments.cascade(
                    limit, [self.record(s.areas).observed(year) for s in group]
                )
            for small, share in zip(group, shares, strict=True):
                self._nominal[small] = _Assessed(
                    whole, share, self._sex_ratio(small, year), surveyed
                )
        self._ceilings = {
            medium: self._limit(medium, year)[0] for medium in self.variant.medium_areas
        }

    def _sex_ratio(self, small: SmallArea, year: int) -> Array | float:
        if not self.variant.sex_ratio_rule or small.taken_in is None:
            return 1.0
        so_far = self.catches_by_sex(small.areas)[: year - self.record(small.areas).first_year]
        return adjustments.sex_ratio_factor(*so_far[-SEX_RATIO_YEARS:].sum(axis=0))
