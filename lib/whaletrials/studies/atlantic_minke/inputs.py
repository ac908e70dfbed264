"""The data: hunts, catches, abundance estimates and sex ratios, bundled or a user's."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd

from whaletrials.errors import InputError
from whaletrials.files import series
from whaletrials.files.choices import Source
from whaletrials.files.instructions import read_instructions
from whaletrials.files.reading import remark
from whaletrials.files.table import Column, fail, read_table
from whaletrials.files.workspace import data_path
from whaletrials.numerics.kernel import Array

AREAS = ("WC", "WG", "CIP", "CG", "CIC", "CM", "EN", "EW", "ESW", "ESE", "EB")
STATUS_YEAR = 2015
AREA = Column("area", "text", ("sub area",), choices=AREAS)
_YEARS = range(1700, 2200)
_YES_OR_NO = {"yes": "yes", "1": "yes", "true": "yes", "no": "no", "0": "no", "false": "no"}


@dataclass(frozen=True, eq=False)
class Data:
    """Everything that is known of the past."""

    years: range  # From the pristine year to the last before management.
    hunts: pd.DataFrame  # area, a50 and delta by hunt. An area's last hunt is the one that goes on.
    catches: Array  # [year, hunt, sex]
    surveys: pd.DataFrame  # year, area, estimate, cv, conditioning
    sex_ratios: pd.DataFrame  # kind, area, hunt, first_year, last_year, proportion_female, se
    tables: dict[str, pd.DataFrame]  # As they were read.

    def hunt_of(self, areas: Iterable[str], *, earliest: bool = False) -> Array:
        """The place in `hunts` of each area's present hunt, or of its earliest."""
        own = self.hunts["area"].to_numpy()
        return np.array([np.flatnonzero(own == a)[0 if earliest else -1] for a in areas], int)

    @property
    def in_area(self) -> Array:
        """[area, hunt]: 1 where the hunt is in the area."""
        return (np.array(AREAS)[:, None] == self.hunts["area"].to_numpy(str)).astype(float)

    @property
    def fitted_surveys(self) -> pd.DataFrame:
        """The estimates that the model is conditioned on."""
        return self.surveys[self.surveys["conditioning"]]


def bundled(name: str, own: Source | None = None) -> Source:
    """A user's table if there is one, and otherwise the bundled one of this name."""
    return data_path(f"na_minke/{name}.csv") if own is None else own


def read_data(
    catches: Source | None = None, surveys: Source | None = None, sex_ratios: Source | None = None
) -> Data:
    """The bundled tables, with any of the user's in their place."""
    hunts = _hunts()
    caught, seen = (
        _catches(bundled("catches", catches), hunts),
        _surveys(bundled("abundance", surveys)),
    )
    for table in (caught, seen):
        for row, year in table["year"][~table["year"].isin(_YEARS)].items():
            cause = f"{year} is outside the years that the model covers, {_YEARS[0]}–{_YEARS[-1]}"
            raise fail(table, row, "year", cause)
    last = int(caught["year"].max())
    first = int(min(caught["year"].min(), seen["year"].min(), STATUS_YEAR - 1))
    years = range(first, max(STATUS_YEAR, last + 1, int(seen["year"].max()) + 1))
    if last < years[-1]:
        remark(
            caught,
            f"ends in {last}, and management starts in {years.stop}: "
            "the catches between count as zero.",
        )
    ratios = _sex_ratios(bundled("sex_ratios", sex_ratios), hunts)
    tables = {"catches": caught.copy(), "surveys": seen.copy(), "sex_ratios": ratios.copy()}
    return Data(years, hunts, _by_sex(caught, hunts, years), seen, ratios, tables)


def _hunts() -> pd.DataFrame:
    columns = [AREA, Column("hunt", "text"), Column("a50", high=20), Column("delta", high=20)]
    table = read_instructions(bundled("hunts"), columns, "hunt", key=["hunt"]).sort_index()
    _check_every_area(table, "a hunt")
    return table.set_index("hunt")


def _check_every_area(table: pd.DataFrame, what: str) -> None:
    if lacking := [area for area in AREAS if area not in set(table["area"])]:
        raise InputError(
            f"{table.attrs['source']}: every sub-area needs {what}, and there is none for "
            f"{', '.join(lacking)}."
        )


def _hunt_column(hunts: pd.DataFrame) -> Column:
    return Column("hunt", "text", required=False, blank=True, choices=list(hunts.index))


def _named_hunts(table: pd.DataFrame, hunts: pd.DataFrame) -> pd.Series:
    """Each row's hunt. Where none is named, it is the present one of the row's area."""
    present = {area: hunt for hunt, area in hunts["area"].items()}
    named = table["hunt"] if "hunt" in table else pd.Series("", table.index)
    named = named.where(named != "", table["area"].map(present).to_numpy())
    for row, hunt in named[named.map(hunts["area"]).to_numpy() != table["area"].to_numpy()].items():
        raise fail(table, row, "hunt", f"{hunt} is a hunt of {hunts.at[hunt, 'area']}")
    return named


def _catches(source: Source, hunts: pd.DataFrame) -> pd.DataFrame:
    table = series.read_catches(source, AREAS, [_hunt_column(hunts)])
    if not table["catch"].any():
        raise InputError(f"{table.attrs['source']}: the catch table has no catches.")
    named = _named_hunts(table, hunts)
    unnamed = table["hunt"] == "" if "hunt" in table else np.full(len(table), True)
    in_doubt = table["area"].isin(hunts["area"][hunts["area"].duplicated()])
    for hunt in named[unnamed & in_doubt].unique():
        remark(
            table,
            f"has catches in {hunts.at[hunt, 'area']} that name no hunt: they count as {hunt}.",
        )
    table["hunt"] = named.to_numpy()
    for row in table.index[table.duplicated(["year", "hunt", "sex"])]:
        raise fail(table, row, "hunt", "another row has the same year, hunt and sex")
    return table


def unsexed_female_share(hunts: pd.DataFrame, years: range) -> Array:
    """[year, hunt]: the share of females among whales of unknown sex.

    It is the hunt's average (Adjunct 1). For the years whose rows by sex are lost, the printed
    totals still give the numbers of each sex, and the average applies only to the rest.
    """
    counts = (
        "male",
        "female",
        "gap_first_year",
        "gap_last_year",
        "gap_catch",
        "gap_male",
        "gap_female",
    )
    columns = [Column("hunt", "text", choices=list(hunts.index)), *map(Column, counts)]
    totals = read_table(bundled("catch_totals"), columns, "catch total", key=["hunt"])
    totals = totals.set_index("hunt").reindex(hunts.index)
    male, female, first, last, gap, gap_male, gap_female = totals[list(counts)].to_numpy().T
    with np.errstate(invalid="ignore", divide="ignore"):
        average = np.nan_to_num(female / (male + female), nan=0.5)
        in_gap = (gap_female + average * (gap - gap_male - gap_female)) / gap
    year = np.array(years)[:, None]
    return np.where((first <= year) & (year <= last) & (gap > 0), in_gap, average)


def _by_sex(caught: pd.DataFrame, hunts: pd.DataFrame, years: range) -> Array:
    by_hunt, unknown = caught.assign(area=caught["hunt"]), caught["sex"] == "unknown"
    sexed, unsexed = (
        series.catch_array(by_hunt[rows], years, list(hunts.index)) for rows in (~unknown, unknown)
    )
    female = unsexed_female_share(hunts, years)
    return sexed + unsexed.sum(axis=2, keepdims=True) * np.stack([female, 1 - female], axis=2)


def _surveys(source: Source) -> pd.DataFrame:
    joint = {f"{a}+{b}": f"{a}+{b}" for a, b in combinations(AREAS, 2)}
    joint |= {f"{b}+{a}": f"{a}+{b}" for a, b in combinations(AREAS, 2)}
    flag = Column("conditioning", "text", required=False, blank=True, choices=_YES_OR_NO)
    table = series.read_surveys(source, {a: a for a in AREAS} | joint, extra=[flag], zeros=False)
    for row in table.index[table.duplicated(["year", "area"])]:
        raise fail(table, row, "year", "another row has an estimate for the same area and year")
    flags, single = table.get("conditioning", pd.Series("", table.index)), table["area"].isin(AREAS)
    for row in table.index[(flags == "yes") & ~single]:
        raise fail(table, row, "conditioning", "only an estimate for one sub-area can be fitted")
    table["conditioning"] = (flags != "no") & single
    _check_every_area(table[table["conditioning"]], "an estimate to be conditioned on")
    return table


def _sex_ratios(source: Source, hunts: pd.DataFrame) -> pd.DataFrame:
    columns = [
        *(Column("kind", "text", choices=("survey", "fishery")), AREA, _hunt_column(hunts)),
        *(Column(name, "year", blank=True) for name in ("first_year", "last_year")),
        Column("proportion_female", low=0.02, high=0.98),
        Column("se", synonyms=("standard error",), low=1e-4, high=1),
    ]
    table = read_table(
        source, columns, "sex ratio", key=["kind", "area", "first_year", "last_year"]
    )
    table["hunt"], survey = _named_hunts(table, hunts), table["kind"] == "survey"
    for row in table.index[~survey & ~(table["first_year"] <= table["last_year"])]:
        raise fail(
            table, row, "first_year", "a fishery ratio needs its first and last years, in order"
        )
    for row in table.index[survey & table.duplicated(["kind", "area"])]:
        raise fail(table, row, "area", "another row has this sub-area's survey ratio")
    _check_every_area(table[survey], "a survey sex ratio")
    return table.iloc[np.argsort(table["area"].map(AREAS.index).to_numpy(), kind="stable")]
