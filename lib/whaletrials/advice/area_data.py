"""A user's catches and surveys, as managers see them for any set of areas."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from whaletrials.errors import MOST_YEARS, InputError, listed, unknown
from whaletrials.files import series
from whaletrials.files.choices import Source, parse_choices
from whaletrials.files.reading import reading_of, remark, warn
from whaletrials.files.table import refuse
from whaletrials.numerics.kernel import Array
from whaletrials.population.steps import SEXES
from whaletrials.surveys.pooling import cycles, pooled, repeats_pooled
from whaletrials.surveys.series import Series
from whaletrials.trials.management import Areas
from whaletrials.trials.record import Record, past_estimates

MOST_SURVEYS = 500
_VALUES = ["estimate", "cv", "zero_multiplier"]


def _parts(label: str) -> frozenset[str]:
    return frozenset("".join(label.casefold().split()).split("+"))


class AreaData:
    """All that was known before `year`. With the one area "", the tables must hold a single one.

    A row may be for several areas together, as in EG+WI.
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
        self._cycle, self._records = cycle, dict[Areas, Record]()
        self._named, self._whole = areas[0] != "", _parts("+".join(areas))
        self._seen = series.read_surveys(surveys, () if self._named else None, needs_cv=needs_cv)
        self._taken = pd.DataFrame({"year": [], "sex": [], "catch": []}).astype({"year": int})
        if catches is not None:
            wide = set(areas) if set(areas) <= set(parse_choices(catches).columns) else ()
            self._taken = (
                series.read_catches(catches, wide, [series.HUNT])
                if self._named
                else series.read_catches(catches)
            )
        self._has_catches = catches is not None
        tables = [self._taken, self._seen] if self._has_catches else [self._seen]
        self.year = year = year or 1 + int(max(max(table["year"], default=0) for table in tables))
        self.readings = tuple(map(reading_of, tables))
        for table in tables if self._named else ():
            self._check_areas(table, areas)
            self._list_other_areas(table)
        if self._has_catches and not self._named:
            series.check_same_area(self._taken, self._seen)
        self._years = range(min([year - 1, *self._within(self._taken, self._whole)["year"]]), year)
        if len(self._years) > MOST_YEARS:
            raise InputError(
                f"year: {year} is over the limit of {MOST_YEARS:,} years after the first catch."
            )

    def _check_areas(self, table: pd.DataFrame, areas: Sequence[str]) -> None:
        if "area" not in table:
            warn(
                table,
                "it has no column of areas, so all of it is taken to be for "
                f"{'+'.join(dict.fromkeys(areas))}.",
            )
            return
        refuse(table, table["area"] == "", "area", "the cell is empty")
        known = frozenset().union(*map(_parts, table["area"].unique()))
        missing = [area for area in dict.fromkeys(areas) if not _parts(area) <= known]
        if missing and (table is self._seen or len(missing) == len(set(areas))):
            raise InputError(
                f"{table.attrs['source']}: {unknown('area', missing[0], table['area'].unique())}"
            )
        if missing:
            warn(
                table,
                f"it has no row for {listed(missing)}, where no whale is then taken to have been caught.",
            )

    def _list_other_areas(self, table: pd.DataFrame) -> None:
        """Catches under a label that no survey has may well be those of a misspelt area."""
        if "area" not in table:
            return
        outside = np.array([not parts <= self._whole for parts in self._labels(table)], bool)
        others = table[outside]
        if others.empty:
            return
        remark(table, f"has rows for other areas, which are left out: {series.by_area(others)}.")
        if table is self._taken:
            surveyed = frozenset().union(*self._labels(self._seen))
            unknown_area = np.array([not parts <= surveyed for parts in self._labels(others)], bool)
            unsurveyed = others[unknown_area & (others["catch"] > 0)]
            if len(unsurveyed):
                warn(
                    table,
                    f"these catches are left out, and no survey has their area: "
                    f"{series.by_area(unsurveyed)}. If a label is misspelt, the limit is wrong. If "
                    "not, keep only the rows that are wanted, with the choice area==NAME,NAME.",
                )

    def _labels(self, table: pd.DataFrame) -> pd.Series:
        labels = table["area"] if "area" in table else pd.Series("+".join(self._whole), table.index)
        return labels.map({label: _parts(label) for label in labels.unique()}).astype(object)

    def _within(self, table: pd.DataFrame, wanted: frozenset[str]) -> pd.DataFrame:
        return table[
            (table["year"] < self.year)
            & np.array([own <= wanted for own in self._labels(table)], bool)
        ]

    def _catches(self, areas: Areas) -> pd.DataFrame:
        wanted, table = _parts("+".join(areas)), self._taken
        split = np.array(
            [bool(own & wanted) and not own <= wanted for own in self._labels(table)], bool
        )
        cause = (
            f"this catch is partly outside {'+'.join(areas)}, and the table does not say how much"
        )
        refuse(table, split & (table["catch"] > 0) & (table["year"] < self.year), None, cause)
        return self._within(table, wanted)

    def by_sex(self, areas: Areas) -> Array:
        """[year, sex, 1]: the whales of known sex."""
        rows = self._catches(areas)
        return series.catch_array(rows[rows["sex"].isin(SEXES)], self._years).swapaxes(1, 2)

    def surveys_of(self, area: str) -> pd.DataFrame:
        """The rows, of any year, for just this area or these areas together."""
        return self._seen[np.array([own == _parts(area) for own in self._labels(self._seen)], bool)]

    def _pooled(self, areas: Areas) -> pd.DataFrame:
        """Sums of one survey of each area. Repeats within an area and year are first made one."""
        own = {area: self.surveys_of(area).query(f"year < {self.year}") for area in areas}
        pools, rows = cycles({area: table["year"] for area, table in own.items()}, self._cycle), []
        for pool in pools:
            parts = [
                own[area].loc[own[area]["year"] == year, _VALUES].to_numpy(float)
                for area, year, _ in pool.parts
            ]
            summed = pooled(
                [repeats_pooled(list(part[..., None])) for part in parts], [1.0] * len(parts)
            )
            rows.append((pool.year, *summed[:, 0]))
        used = {part[:2] for pool in pools for part in pool.parts}
        spare = sorted(
            {(y, a) for a, table in own.items() for y in table["year"] if (a, y) not in used}
        )
        if spare and (pools or len(self.surveys_of("+".join(areas)))):
            unmatched = listed(f"{area} in {year}" for year, area in spare)
            warn(
                self._seen,
                f"the estimates for {'+'.join(areas)} leave out {unmatched}, with no spare "
                f"survey of each other area within {self._cycle} years.",
            )
        return pd.DataFrame(rows, columns=["year", *_VALUES])

    def _estimates(self, areas: Areas) -> pd.DataFrame:
        label, source = "+".join(areas), self._seen.attrs["source"]
        found = self.surveys_of(label).query(f"year < {self.year}")
        if areas[1:] and len(sums := self._pooled(areas)):
            cause = (
                "the surveys of its parts give an estimate for {year} too. Keep one or the other"
            )
            refuse(found, found["year"].isin(sums["year"]), "area", cause)
            found = pd.concat([found, sums]) if len(found) else sums
        if found.empty and areas[1:]:
            dates = "; ".join(f"{a} {listed(self.surveys_of(a)['year'], 'never')}" for a in areas)
            raise InputError(
                f"{source}: {label} has no surveys within one cycle of {self._cycle} years of "
                f"each other before {self.year} ({dates})."
            )
        if found.empty:
            raise InputError(
                f"year: {source} has no survey{f' of {label}' if label else ''} before "
                f"{self.year}, and a limit needs one."
            )
        if len(found) > MOST_SURVEYS:
            raise InputError(
                f"{source}: {len(found):,} surveys is over the limit of {MOST_SURVEYS}."
            )
        return found

    def record(self, areas: Areas) -> Record:
        """What a rule is told of these areas together. Raises if they have no estimate."""
        if areas not in self._records:
            surveys = Series(past_estimates(self._estimates(areas), self.year), 1)

            def catches() -> Array:
                return series.catch_array(self._catches(areas), self._years).sum(axis=2)

            self._records[areas] = Record(self._years.start, catches, surveys)
        return self._records[areas]

    def remarks(self, by_cla: bool) -> list[str]:
        """What had to be assumed about the years."""
        past, last, found = self._within(self._taken, self._whole), self.year - 1, []
        if any((table["year"] >= self.year).any() for table in (self._taken, self._seen)):
            found.append(f"Catches and surveys from {self.year} on are not used.")
        if by_cla and not past["catch"].any():
            found.append(f"There is no catch, so the algorithm assumes one whale in {last}.")
        elif len(past) and (end := past["year"].max()) < last:
            found.append(
                f"The catch series ends in {end}; the missing years up to {last} count as zero."
            )
        return found
