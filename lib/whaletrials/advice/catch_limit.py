"""`CatchLimit`: a real limit, with the steps and the data that led to it."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from whaletrials.files.reading import Reading
from whaletrials.results.result import Result
from whaletrials.rules.cla import Tuning
from whaletrials.rules.rule import Observed
from whaletrials.trials.statistics import row

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class CatchLimit:
    """A limit in whales a year, and why it is what it is.

    Where the rule ran more than once, `observed` and the posterior are those of its first area.

    Attributes:
        year: the one that the limit is for.
        nominal: the rule's own limit, over all the Small Areas.
        limit: the same after every adjustment.
        areas: the limit of each Small Area.
        steps: by Small Area, its limit after each adjustment.
        converged: whether the integration of the posterior settled.
        error: the change in `nominal` at the last refinement of the grid.
        probability_protected: the chance that depletion is at or below the protection level.
        posterior: `productivity`, `depletion`, `carrying_capacity`, `catch` and `weight` by node.
        tuning: the settings of the Catch Limit Algorithm, and of phase-out.
        rule_name: empty for the Catch Limit Algorithm.
        observed: what the rule was given.
        remarks: what was assumed or left out.
        readings: the accounts of its tables.
        cycle: the limit by year and Small Area, if no new survey arrives.
    """

    year: int
    nominal: float
    limit: float
    areas: dict[str, float]
    steps: pd.DataFrame
    converged: bool
    error: float
    probability_protected: float | None
    posterior: pd.DataFrame
    tuning: Tuning
    rule_name: str
    observed: Observed
    remarks: tuple[str, ...]
    readings: tuple[Reading, ...]
    cycle: pd.DataFrame
    _rule: Callable[[Observed], float] = field(repr=False)
    _doubts: tuple[str, ...] = ()

    @property
    def warnings(self) -> list[str]:
        """Any doubts about what the tables mean, the rule's settings, or how the limit fits its data."""
        about_tables = [text for reading in self.readings for text in reading.warnings]
        return [*about_tables, *self._doubts]

    def schedule(self) -> dict[int, float]:
        """The limit in each year of the assessment cycle, if no new survey arrives."""
        return dict(zip(self.cycle.index, self.cycle.sum(axis="columns"), strict=True))

    def next_survey(self, ratios: Iterable[float] = (0.5, 0.75, 1, 1.25, 1.5)) -> pd.DataFrame:
        """The next cycle's nominal limit, for several outcomes of a survey in this one's last year.

        This cycle's limits are taken in full, and the survey has the CV of the latest positive estimate.

        Args:
            ratios: what the survey finds, as multiples of that estimate.
        """
        columns = ["estimate", "nominal limit"]
        known = self.observed
        positive = np.flatnonzero(known.estimates > 0)
        if not len(positive):
            return pd.DataFrame([], columns=columns)
        latest = positive[-1]

        years = self.cycle.index.to_numpy()
        groups = self.steps["assessed with"]
        first_group = self.steps.index[groups == groups.iloc[0]]
        catches = self.cycle[first_group].sum(axis="columns")
        rows = []
        for ratio in ratios:
            estimate = ratio * known.estimates[latest]
            known_then = Observed(
                year=years[-1] + 1,
                catch_years=np.append(known.catch_years, years),
                catches=np.append(known.catches, catches),
                survey_years=np.append(known.survey_years, years[-1]),
                estimates=np.append(known.estimates, estimate),
                cvs=np.append(known.cvs, known.cvs[latest]),
                zero_multipliers=np.append(known.zero_multipliers, np.nan),
            )
            rows.append((estimate, self._rule(known_then)))
        return pd.DataFrame(rows, columns=columns)

    def as_dict(self) -> dict[str, Any]:
        """The plain numbers."""
        by_cla = not self.rule_name
        return {
            "year": self.year,
            "nominal": self.nominal,
            "limit": self.limit,
            "converged": self.converged,
            "error": self.error,
            "probability_protected": self.probability_protected,
            "warnings": self.warnings,
            "probability": self.tuning.probability if by_cla else None,
            "slope": self.tuning.slope if by_cla else None,
            "rule": self.rule_name or "cla",
            "areas": self.areas,
            "remarks": list(self.remarks),
        }

    def result(self) -> Result:
        """`limit` by area and year, and `nominal_limit` by area. With no area, they are the totals."""
        rows = [
            row("converged", self.converged),
            row("limit", self.limit, year=self.year),
            row("nominal_limit", self.nominal, year=self.year),
        ]
        for area, limits in self.cycle.items():
            nominal = self.steps.at[area, "nominal"]
            rows.append(row("nominal_limit", nominal, area=area, year=self.year))
            rows += [row("limit", limit, area=area, year=year) for year, limit in limits.items()]
        if self.probability_protected is not None:
            rows.append(row("probability_protected", self.probability_protected))
        statistics = pd.DataFrame(rows).reindex(columns=["area", "year", "statistic", "value"])

        # The remarks on a table travel in its account. The others must stand beside the answer.
        in_accounts = {text for reading in self.readings for text in reading.remarks}
        other_remarks = [text for text in self.remarks if text not in in_accounts]
        result = Result(statistics).extended(
            warnings=[*self._doubts, *other_remarks], steps=self.steps.reset_index()
        )
        return result.with_readings(self.readings)

    def plot(self) -> "Figure":
        """The data, the posterior of depletion, and the distribution that the limit is taken from."""
        # Imported here, so that work without figures need not load matplotlib.
        from whaletrials.reporting.rule_plots import explain_limit

        return explain_limit(self)

    def _adjustments_in_words(self) -> list[str]:
        lines = []
        for area, factor in self.steps["sex ratio factor"].items():
            if factor < 1:
                where = f" in {area}" if len(self.steps) > 1 else ""
                lines.append(f"Sex ratio: {1 - factor:.0%} off{where}")
        for (factor, last_survey), _ in self.steps.groupby(["phase-out factor", "last survey"]):
            cut = f"{1 - factor:.0%} off" if factor < 1 else "none"
            lines.append(f"Phase-out: {cut} (last survey {last_survey})")
        capped = self.steps["after phase-out"].sum() - self.limit
        if capped > 1e-9:
            lines.append(f"Capping: {capped:,.2f} whales off")
        return lines

    def __repr__(self) -> str:
        tuning = self.tuning
        how = self.rule_name or f"probability {tuning.probability:g}, slope {tuning.slope:g}"
        lines = [
            f"Catch limit for {self.year}: {self.limit:,.2f} whales",
            f"Nominal limit: {self.nominal:,.2f} ({how})",
        ]
        if len(self.steps) > 1:
            lines += [f"  {name}: {limit:,.2f}" for name, limit in self.areas.items()]
        lines += self._adjustments_in_words()
        if self.probability_protected is not None:
            lines.append(
                f"Chance that the stock is at or below {tuning.protection_level:g} of K: "
                f"{self.probability_protected:.0%}"
            )
        if not self.converged:
            lines.append("NOT CONVERGED: do not rely on this limit.")
        lines += [f"In doubt: {text}" for text in self.warnings]
        return "\n".join(lines)
