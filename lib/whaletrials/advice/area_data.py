"""A user's catches and surveys, as managers see them for any set of areas.

A row may be for several areas together, under a label such as EG+WI. So a label is treated as a set of
areas, whatever their order, case and spacing.
"""

from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd

from whaletrials.advice.areas import UNNAMED
from whaletrials.errors import MOST_YEARS, InputError, listed, unknown
from whaletrials.files import series
from whaletrials.files.choices import Source, parse_choices
from whaletrials.files.reading import reading_of, remark, warn
from whaletrials.files.table import refuse
from whaletrials.numerics.kernel import Array
from whaletrials.population.steps import SEXES
from whaletrials.surveys.cycles import cycles, leaves_out, left_out, surveys_in
from whaletrials.surveys.pooling import Pool, pooled, repeats_pooled
from whaletrials.surveys.series import Series
from whaletrials.trials.management import Areas
from whaletrials.trials.record import Record, past_estimates

MOST_SURVEYS = 500
_VALUES = ["estimate", "cv", "zero_multiplier"]
_AreaSet: TypeAlias = frozenset[str]


def _areas_in(*labels: str) -> _AreaSet:
    """The areas that some labels name."""
    text = "".join("+".join(labels).casefold().split())
    return frozenset(text.split("+") if labels else ())


class AreaData:
    """All that was known before a year.

    Args:
        catches: their table, or None for a rule that needs none.
        surveys: their table.
        year: that of the limit. With None, it is the year after the last of the data.
        areas: all that will be asked about. If that is just `UNNAMED`, the tables must hold one area.
        cycle: the most years between surveys of different areas that are pooled, unless the table
            names their cycles.
        needs_cv: whether every estimate must have a CV.
    """

    def __init__(
        self,
        catches: Source | None,
        surveys: Source,
        year: int | None,
        areas: Sequence[str],
        cycle: int,
        needs_cv: bool,
    ) -> None:
        self._cycle = cycle
        self._records: dict[Areas, Record] = {}
        self._all_areas = _areas_in(*areas)
        are_named = areas[0] != UNNAMED

        self._surveys = series.read_surveys(
            surveys,
            areas=() if are_named else None,
            extra=[series.CYCLE] if len(self._all_areas) > 1 else [],
            needs_cv=needs_cv,
        )
        series.check_cycles(self._surveys)
        self._catches = _read_catches(catches, areas if are_named else None)
        tables = [self._surveys] if catches is None else [self._catches, self._surveys]
        self.readings = tuple(map(reading_of, tables))
        self.year = year or 1 + int(max(max(table["year"], default=0) for table in tables))

        if are_named:
            for table in tables:
                self._check_areas(table, areas)
                self._list_other_areas(table)
        elif catches is not None:
            series.check_same_area(self._catches, self._surveys)

        catch_years = self._past_catches_in(self._all_areas)["year"]
        self._years = range(min([self.year - 1, *catch_years]), self.year)
        if len(self._years) > MOST_YEARS:
            raise InputError(
                f"year: {self.year} is over the limit of {MOST_YEARS:,} years after the first catch."
            )

    def record(self, areas: Areas) -> Record:
        """What a rule is told of these `areas` together. It raises if they have no estimate."""

        def catches() -> Array:
            return series.catch_array(self._catches_of(areas), self._years).sum(axis=2)

        if areas not in self._records:
            estimates = past_estimates(self._estimates(areas), first_limit=self.year)
            self._records[areas] = Record(
                first_year=self._years.start,
                catches=catches,
                surveys=Series(estimates, replicates=1),
            )
        return self._records[areas]

    def by_sex(self, areas: Areas) -> Array:
        """[year, sex, 1]: the whales of known sex that were caught in these `areas`."""
        rows = self._catches_of(areas)
        return series.catch_array(rows[rows["sex"].isin(SEXES)], self._years).swapaxes(1, 2)

    def surveys_of(self, area: str) -> pd.DataFrame:
        """The rows, of any year, for just this `area`, or for just these areas together."""
        wanted = _areas_in(area)
        return self._surveys[self._rows_where(self._surveys, lambda areas: areas == wanted)]

    def remarks(self, by_cla: bool) -> list[str]:
        """What had to be assumed about the years. If the limit is `by_cla`, it needs some catch."""
        remarks = []
        if any((table["year"] >= self.year).any() for table in (self._catches, self._surveys)):
            remarks.append(f"Catches and surveys from {self.year} on are not used.")
        past = self._past_catches_in(self._all_areas)
        last_year = self.year - 1
        if by_cla and not past["catch"].any():
            remarks.append(f"There is no catch, so the algorithm assumes one whale in {last_year}.")
        elif early_end := series.early_end(past, last_year):
            remarks.append(f"The catch series {early_end}")
        return remarks

    def _rows_where(self, table: pd.DataFrame, test: Callable[[_AreaSet], bool]) -> Array:
        """Whether the areas of each row pass a test. A table with no areas is for all of them."""
        if "area" not in table:
            return np.full(len(table), test(self._all_areas))
        passes = {label: test(_areas_in(label)) for label in table["area"].unique()}
        return table["area"].map(passes).to_numpy(bool)

    def _check_areas(self, table: pd.DataFrame, areas: Sequence[str]) -> None:
        """Every area needs surveys. It may lack catches, so long as another area has some."""
        areas = list(dict.fromkeys(areas))
        if "area" not in table:
            warn(
                table,
                f"it has no column of areas, so all of it is taken to be for {'+'.join(areas)}.",
            )
            return
        refuse(table, table["area"] == "", "area", "the cell is empty")
        labels = table["area"].unique()
        missing = [area for area in areas if not _areas_in(area) <= _areas_in(*labels)]
        if not missing:
            return
        if table is self._surveys or missing == areas:
            raise InputError(f"{table.attrs['source']}: {unknown('area', missing[0], labels)}")
        warn(
            table,
            f"it has no row for {listed(missing)}, where no whale is then taken to have been caught.",
        )

    def _list_other_areas(self, table: pd.DataFrame) -> None:
        others = table[self._rows_where(table, lambda areas: not areas <= self._all_areas)]
        if others.empty:
            return
        remark(table, f"has rows for other areas, which are left out: {series.by_area(others)}.")
        if table is not self._catches:
            return
        # Catches under a label that no survey has may well be those of a misspelt area.
        surveyed = self._all_areas
        if "area" in self._surveys:
            surveyed = _areas_in(*self._surveys["area"].unique())
        has_no_survey = self._rows_where(others, lambda areas: not areas <= surveyed)
        unsurveyed = others[has_no_survey & (others["catch"] > 0)]
        if len(unsurveyed):
            warn(
                table,
                f"these catches are left out, and no survey has their area: "
                f"{series.by_area(unsurveyed)}. If a label is misspelt, the limit is wrong. If "
                "not, keep only the rows that are wanted, with the choice area==NAME,NAME.",
            )

    def _past_catches_in(self, wanted: _AreaSet) -> pd.DataFrame:
        is_inside = self._rows_where(self._catches, lambda areas: areas <= wanted)
        return self._catches[is_inside & (self._catches["year"] < self.year)]

    def _catches_of(self, areas: Areas) -> pd.DataFrame:
        """The past catches in these areas. One that lies across their border is refused."""
        table = self._catches
        wanted = _areas_in(*areas)
        is_split = self._rows_where(table, lambda row: bool(row & wanted) and not row <= wanted)
        refuse(
            table,
            broken=is_split & (table["catch"] > 0) & (table["year"] < self.year),
            column=None,
            cause=f"this catch is partly outside {'+'.join(areas)}, and the table does not say how much",
        )
        return self._past_catches_in(wanted)

    def _past_surveys_of(self, area: str) -> pd.DataFrame:
        return self.surveys_of(area).query(f"year < {self.year}")

    def _estimates(self, areas: Areas) -> pd.DataFrame:
        """Those for these areas together: the table's own, and sums of the surveys of each."""
        label = "+".join(areas)
        estimates = self._past_surveys_of(label)
        if len(areas) > 1 and len(sums := self._sums(areas)):
            refuse(
                estimates,
                broken=estimates["year"].isin(sums["year"]),
                column="area",
                cause="the surveys of its parts give an estimate for {year} too. Keep one or the other",
            )
            estimates = pd.concat([estimates, sums]) if len(estimates) else sums

        source = self._surveys.attrs["source"]
        if estimates.empty and len(areas) > 1:
            dates = [f"{area} {listed(self.surveys_of(area)['year'], 'never')}" for area in areas]
            by_name = ", and no named cycle that covers every area" if self._names_cycles() else ""
            raise InputError(
                f"{source}: {label} has no surveys within one cycle of {self._cycle} years of "
                f"each other before {self.year}{by_name} ({'; '.join(dates)})."
            )
        if estimates.empty:
            of_area = f" of {label}" if label else ""
            raise InputError(
                f"year: {source} has no survey{of_area} before {self.year}, and a limit needs one."
            )
        if len(estimates) > MOST_SURVEYS:
            raise InputError(
                f"{source}: {len(estimates):,} surveys is over the limit of {MOST_SURVEYS}."
            )
        return estimates

    def _names_cycles(self) -> bool:
        return "cycle" in self._surveys and bool((self._surveys["cycle"] != "").any())

    def _sums(self, areas: Areas) -> pd.DataFrame:
        """The sum of each cycle of surveys, with a warning for any survey that is in none."""
        surveys = {area: self._past_surveys_of(area) for area in areas}
        made = []
        for area, table in surveys.items():
            as_asked = table.assign(area=area)  # The table may spell its name otherwise.
            made += surveys_in(as_asked.to_dict("records"))
        pools = cycles(made, areas, interval=self._cycle)

        label = "+".join(areas)
        spare = left_out(made, pools)
        # With no estimate at all there will be an error, which says more.
        has_estimates = bool(pools) or len(self.surveys_of(label)) > 0
        if spare and has_estimates:
            warn(self._surveys, leaves_out(areas, spare, interval=self._cycle))
        rows = [(pool.year, *_summed(pool, surveys)) for pool in pools]
        return pd.DataFrame(rows, columns=["year", *_VALUES])


def _read_catches(source: Source | None, areas: Sequence[str] | None) -> pd.DataFrame:
    if source is None:
        return pd.DataFrame({"year": [], "sex": [], "catch": []}).astype({"year": int})
    if areas is None:
        return series.read_catches(source)
    has_a_column_for_each = set(areas) <= set(parse_choices(source).columns)
    return series.read_catches(source, set(areas) if has_a_column_for_each else (), [series.HUNT])


def _summed(pool: Pool, surveys: dict[str, pd.DataFrame]) -> Array:
    """The values of a pool. An area's repeats within the cycle are first made one."""
    parts = []
    for area, table in surveys.items():
        years = [year for part, year, _ in pool.parts if part == area]
        repeats = table.loc[table["year"].isin(years), _VALUES].to_numpy(float)
        parts.append(repeats_pooled([values[:, None] for values in repeats]))
    return pooled(parts, weights=[1.0] * len(parts))[:, 0]
