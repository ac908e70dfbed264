"""Reading the minke whale data: hunts, catches, abundance estimates and sex ratios.

Each table is the bundled one unless a user gives another. The bundled ones are from IWC (2016), Annex D,
Appendix 4. A hunt is the whaling of one sub-area with one selectivity, and WG has had two.
"""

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
from whaletrials.files.table import Column, check_years, fail, read_table
from whaletrials.files.workspace import data_path
from whaletrials.numerics.kernel import Array

AREAS = ("WC", "WG", "CIP", "CG", "CIC", "CM", "EN", "EW", "ESW", "ESE", "EB")
STATUS_YEAR = 2015  # At whose start the paper reports the stocks, and management begins.
AREA = Column("area", "text", synonyms=("sub area",), choices=AREAS)
_POSSIBLE_YEARS = range(1700, 2200)


@dataclass(frozen=True, eq=False)
class Data:
    """Everything that is known of the past.

    Attributes:
        years: from the pristine year to the last before management.
        hunts: the `area` of each hunt, and the `a50` and `delta` of its selectivity, in years. An area's
            last hunt is the one that goes on.
        catches: whales [year, hunt, sex].
        surveys: with the columns `year`, `area`, `estimate`, `cv`, and `conditioning`, which says
            whether the model is fitted to it.
        sex_ratios: with the columns `kind` (survey or fishery), `area`, `hunt`, `first_year`,
            `last_year`, `proportion_female` and `se`.
        tables: as they were read, by name.
    """

    years: range
    hunts: pd.DataFrame
    catches: Array
    surveys: pd.DataFrame
    sex_ratios: pd.DataFrame
    tables: dict[str, pd.DataFrame]

    def hunt_of(self, areas: Iterable[str], *, earliest: bool = False) -> Array:
        """The place in `hunts` of the present hunt of each of the `areas`, or of its `earliest`."""
        hunt_areas = self.hunts["area"].to_numpy()
        places = []
        for area in areas:
            in_area = np.flatnonzero(hunt_areas == area)
            places.append(in_area[0] if earliest else in_area[-1])
        return np.array(places, int)

    @property
    def in_area(self) -> Array:
        """[area, hunt]: 1 where the hunt is in the area."""
        hunt_areas = self.hunts["area"].to_numpy(str)
        return (np.array(AREAS)[:, None] == hunt_areas).astype(float)

    @property
    def fitted_surveys(self) -> pd.DataFrame:
        """The estimates that the model is conditioned on."""
        return self.surveys[self.surveys["conditioning"]]


def bundled(name: str, instead: Source | None = None) -> Source:
    """The bundled table with this `name`, unless a user has given one `instead`."""
    return data_path(f"na_minke/{name}.csv") if instead is None else instead


def read_data(
    catches: Source | None = None, surveys: Source | None = None, sex_ratios: Source | None = None
) -> Data:
    """The bundled tables, with any of a user's in their place.

    Args:
        catches: whales caught, by year, sub-area and perhaps hunt and sex.
        surveys: abundance estimates, by year and sub-area.
        sex_ratios: the share of females in each sub-area before whaling, and in recent catches.
    """
    hunts = _read_hunts()
    caught = _read_catches(bundled("catches", catches), hunts)
    estimates = _read_surveys(bundled("abundance", surveys))
    years = _model_years(caught, estimates)
    series.remark_on_early_end(caught, last_year=years[-1])
    ratios = _read_sex_ratios(bundled("sex_ratios", sex_ratios), hunts)
    tables = {"catches": caught.copy(), "surveys": estimates.copy(), "sex_ratios": ratios.copy()}
    return Data(
        years=years,
        hunts=hunts,
        catches=_catches_by_sex(caught, hunts, years),
        surveys=estimates,
        sex_ratios=ratios,
        tables=tables,
    )


def _model_years(caught: pd.DataFrame, surveys: pd.DataFrame) -> range:
    """The years that hold every catch and survey, and that reach the paper's start of management."""
    for table in (caught, surveys):
        check_years(table, first=_POSSIBLE_YEARS[0], last=_POSSIBLE_YEARS[-1])
    first = min(caught["year"].min(), surveys["year"].min(), STATUS_YEAR - 1)
    last = max(caught["year"].max(), surveys["year"].max(), STATUS_YEAR - 1)
    return range(int(first), int(last) + 1)


def _read_hunts() -> pd.DataFrame:
    columns = [AREA, Column("hunt", "text"), Column("a50", high=20), Column("delta", high=20)]
    table = read_instructions(bundled("hunts"), columns, "hunt", key=["hunt"]).sort_index()
    _check_every_area(table, "a hunt")
    return table.set_index("hunt")


def _check_every_area(table: pd.DataFrame, what: str) -> None:
    lacking = [area for area in AREAS if area not in set(table["area"])]
    if lacking:
        raise InputError(
            f"{table.attrs['source']}: every sub-area needs {what}, and there is none for "
            f"{', '.join(lacking)}."
        )


def _hunt_column(hunts: pd.DataFrame) -> Column:
    return Column("hunt", "text", required=False, blank=True, choices=list(hunts.index))


def _named_hunts(table: pd.DataFrame, hunts: pd.DataFrame) -> pd.Series:
    """Each row's hunt. Where none is named, it is the present one of the row's area."""
    present_hunt = {area: hunt for hunt, area in hunts["area"].items()}  # The last one stays.
    as_written = table["hunt"] if "hunt" in table else pd.Series("", table.index)
    named = as_written.where(as_written != "", table["area"].map(present_hunt).to_numpy())
    is_elsewhere = named.map(hunts["area"]).to_numpy() != table["area"].to_numpy()
    for row, hunt in named[is_elsewhere].items():
        raise fail(table, row, "hunt", f"{hunt} is a hunt of {hunts.at[hunt, 'area']}")
    return named


def _read_catches(source: Source, hunts: pd.DataFrame) -> pd.DataFrame:
    """The catches, with a hunt named in every row."""
    table = series.read_catches(source, AREAS, by=[_hunt_column(hunts)])
    if not table["catch"].any():
        raise InputError(f"{table.attrs['source']}: the catch table has no catches.")
    named = _named_hunts(table, hunts)

    names_none = table["hunt"] == "" if "hunt" in table else np.full(len(table), fill_value=True)
    with_several_hunts = hunts.loc[hunts["area"].duplicated(), "area"]
    for hunt in named[names_none & table["area"].isin(with_several_hunts)].unique():
        area = hunts.at[hunt, "area"]
        remark(table, f"has catches in {area} that name no hunt: they count as {hunt}.")

    table["hunt"] = named.to_numpy()
    for row in table.index[table.duplicated(["year", "hunt", "sex"])]:
        raise fail(table, row, "hunt", "another row has the same year, hunt and sex")
    return table


def unsexed_female_share(hunts: pd.DataFrame, years: range) -> Array:
    """[year, hunt]: the share of females among whales of unknown sex, for these `hunts` and `years`.

    It is the hunt's average (Adjunct 1). For the gap, which is the years whose rows by sex are lost, the
    printed totals still give the numbers of each sex, and the average applies only to the rest.
    """
    columns = [
        Column("hunt", "text", choices=list(hunts.index)),
        Column("male"),
        Column("female"),
        Column("gap_first_year"),
        Column("gap_last_year"),
        Column("gap_catch"),
        Column("gap_male"),
        Column("gap_female"),
    ]
    table = read_table(bundled("catch_totals"), columns, "catch total", key=["hunt"])
    by_hunt = table.set_index("hunt").reindex(hunts.index)
    totals = {name: by_hunt[name].to_numpy() for name in by_hunt}

    # A hunt may have no whale of known sex, or no gap.
    with np.errstate(invalid="ignore", divide="ignore"):
        average = np.nan_to_num(totals["female"] / (totals["male"] + totals["female"]), nan=0.5)
        unsexed_in_gap = totals["gap_catch"] - totals["gap_male"] - totals["gap_female"]
        share_in_gap = (totals["gap_female"] + average * unsexed_in_gap) / totals["gap_catch"]
    year = np.array(years)[:, None]
    is_in_gap = (totals["gap_first_year"] <= year) & (year <= totals["gap_last_year"])
    return np.where(is_in_gap & (totals["gap_catch"] > 0), share_in_gap, average)


def _catches_by_sex(caught: pd.DataFrame, hunts: pd.DataFrame, years: range) -> Array:
    """Whales [year, hunt, sex], with those of unknown sex divided as the hunt's others were."""
    by_hunt = caught.assign(area=caught["hunt"])  # So that the array has a place for each hunt.
    is_unsexed = caught["sex"] == "unknown"
    sexed = series.catch_array(by_hunt[~is_unsexed], years, list(hunts.index))
    unsexed = series.catch_array(by_hunt[is_unsexed], years, list(hunts.index))
    female_share = unsexed_female_share(hunts, years)
    share_by_sex = np.stack([female_share, 1 - female_share], axis=2)
    return sexed + unsexed.sum(axis=2, keepdims=True) * share_by_sex


def _survey_areas() -> dict[str, str]:
    """The label of each area that a survey may have, by its spelling. A pair may be in either order."""
    labels = {area: area for area in AREAS}
    for first, second in combinations(AREAS, 2):
        labels[f"{first}+{second}"] = f"{first}+{second}"
    for first, second in combinations(AREAS, 2):
        labels[f"{second}+{first}"] = f"{first}+{second}"
    return labels


def _read_surveys(source: Source) -> pd.DataFrame:
    """The estimates. One for a single sub-area is fitted unless its row says not."""
    flag = Column("conditioning", "flag", required=False, blank=True)
    table = series.read_surveys(source, _survey_areas(), extra=[flag], zeros=False)
    for row in table.index[table.duplicated(["year", "area"])]:
        raise fail(table, row, "year", "another row has an estimate for the same area and year")

    flags = table.get("conditioning", pd.Series(np.nan, table.index))
    says_yes = flags == 1
    says_no = flags == 0
    is_one_sub_area = table["area"].isin(AREAS)
    for row in table.index[says_yes & ~is_one_sub_area]:
        raise fail(table, row, "conditioning", "only an estimate for one sub-area can be fitted")
    table["conditioning"] = ~says_no & is_one_sub_area
    _check_every_area(table[table["conditioning"]], "an estimate to be conditioned on")
    return table


def _read_sex_ratios(source: Source, hunts: pd.DataFrame) -> pd.DataFrame:
    """The ratios, in the order of `AREAS`."""
    columns = [
        Column("kind", "text", choices=("survey", "fishery")),
        AREA,
        _hunt_column(hunts),
        Column("first_year", "year", blank=True),
        Column("last_year", "year", blank=True),
        Column("proportion_female", low=0.02, high=0.98),
        Column("se", synonyms=("standard error",), low=1e-4, high=1),
    ]
    key = ["kind", "area", "first_year", "last_year"]
    table = read_table(source, columns, "sex ratio", key=key)
    table["hunt"] = _named_hunts(table, hunts)

    is_survey = table["kind"] == "survey"
    has_years_in_order = table["first_year"] <= table["last_year"]
    for row in table.index[~is_survey & ~has_years_in_order]:
        cause = "a fishery ratio needs its first and last years, in order"
        raise fail(table, row, "first_year", cause)
    for row in table.index[is_survey & table.duplicated(["kind", "area"])]:
        raise fail(table, row, "area", "another row has this sub-area's survey ratio")
    _check_every_area(table[is_survey], "a survey sex ratio")

    places = table["area"].map(AREAS.index).to_numpy()
    return table.iloc[np.argsort(places, kind="stable")]
