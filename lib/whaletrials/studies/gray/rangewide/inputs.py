"""The tables of the rangewide model, bundled or an analyst's own, read and checked.

Punt (2015) does not print three of its inputs, so they have stand-ins: the western catches (zero),
the bycatch (that of the IWC's 2012 PCFG trials), and the northern catches after 2010.
"""

import re
from dataclasses import dataclass, replace

import pandas as pd

from whaletrials.errors import InputError, unknown
from whaletrials.files.choices import Source
from whaletrials.files.instructions import read_instructions
from whaletrials.files.reading import remark
from whaletrials.files.records import record_of
from whaletrials.files.series import read_catches, read_surveys, remark_on_early_end
from whaletrials.files.table import YEAR, Column, check_years, fail, read_table
from whaletrials.files.workspace import data_path
from whaletrials.studies.gray.rangewide.areas import (
    AREAS,
    REAL_AREAS,
    STOCKS,
    SURVEY_AREAS,
    WESTERN_AREAS,
)

FIRST_YEAR = 1930
REFERENCE_YEAR = 2012  # The fit runs at least this far, and its statistics are of this year.
LATEST_YEAR = 2200  # No table may go beyond it.
BYCATCH_YEARS = range(2008, 2013)  # Those of a mean bycatch that is given without years.
LAST_PRINTED_CATCH_YEAR = 2010
STAND_IN_CATCH = 127.0  # Whales a year in NBS-CS, for each fitted year after the catch table ends.
FLEETS = ("aboriginal", "commercial")


@dataclass(frozen=True)
class Case:
    """A stock hypothesis with the assumptions that it is fitted under.

    Attributes:
        name: its name in the table of cases.
        hypothesis: which stocks there are and where they go, as the mixing table names it.
        immigration: the whales that move each year from North to PCFG, as a mean over 2001-08.
        bycatch_factor: the true bycatch, as a multiple of that reported.
        chi_1: the PCFG's exposure in NBS-CS.
        chi_2: the WFG's exposure off Japan.
        msyr: the maximum sustainable yield rate, as a share of the whales aged 1+.
        growth: "fixed" by `msyr`, or "estimated" for each stock.
        northern_fleet: the fleet of any catch in NBS-CS that names none. An aboriginal fleet takes
            ages 1+, and a commercial one ages 5+.
    """

    name: str
    hypothesis: str
    immigration: float = 2.0
    bycatch_factor: float = 1.0
    chi_1: float = 0.0
    chi_2: float = 0.1
    msyr: float = 0.035
    growth: str = "fixed"
    northern_fleet: str = "aboriginal"


@dataclass(frozen=True, eq=False)
class Inputs:
    """Everything that the cases are fitted to.

    Attributes:
        cases: every case, by name.
        mixing: the exposure of each stock in each area, under each hypothesis.
        catches: whales by year, area, sex and fleet. They are the eastern and the western catches,
            with the stand-in for recent years.
        surveys: the estimates of abundance, with whether each is fitted.
        proportions: a stock's share of the whales in an area, with a row for each hypothesis.
        bycatch: the mean number of whales a year, by area.
        bycatch_years: the years that it is a mean over.
        last_year: the last year of the fit.
        stand_in_years: the years whose northern catch is the stand-in.
        stand_in_bycatch: whether the bycatch is the stand-in.
    """

    cases: dict[str, Case]
    mixing: pd.DataFrame
    catches: pd.DataFrame
    surveys: pd.DataFrame
    proportions: pd.DataFrame
    bycatch: pd.Series
    bycatch_years: range
    last_year: int
    stand_in_years: range
    stand_in_bycatch: bool

    @property
    def has_western_catches(self) -> bool:
        """Whether any whale is caught in the western Pacific."""
        is_western = self.catches["area"].isin(WESTERN_AREAS)
        return bool(self.catches.loc[is_western, "catch"].any())

    def is_illustration(self, case: Case) -> bool:
        """Whether a `case` has a Western stock but not the catches that shaped it."""
        stocks = self.mixing.loc[self.mixing["hypothesis"] == case.hypothesis, "stock"]
        return "Western" in set(stocks) and not self.has_western_catches


def read_inputs(
    *,
    catches: Source | None = None,
    western_catches: Source | None = None,
    surveys: Source | None = None,
    proportions: Source | None = None,
    bycatch: Source | None = None,
    case_table: Source | None = None,
) -> Inputs:
    """The bundled tables, except for those given. Each may be a path or a DataFrame.

    Args:
        catches: whales caught, by year and area, and perhaps by sex and fleet.
        western_catches: the same, for the western sub-areas. They are zero unless given.
        surveys: estimates of the whales aged 1+, by year and area, with their CVs.
        proportions: a stock's share of the whales in an area and year, with its standard error.
        bycatch: whales a year, by area and perhaps by year.
        case_table: a row for each case, with a column for each field of `Case`.
    """
    mixing = read_mixing()
    cases = read_cases(case_table, hypotheses_of(mixing))
    eastern_as_read = _read_catches(_given_or_bundled(catches, "catches"), REAL_AREAS)
    eastern = _within_the_model(eastern_as_read)
    catch_tables = [eastern]
    if western_catches is not None:
        catch_tables.append(_read_western_catches(western_catches, eastern))
    estimates = _read_surveys(_given_or_bundled(surveys, "surveys"))
    shares = _read_proportions(_given_or_bundled(proportions, "proportions"), mixing)
    mean_bycatch, bycatch_years = _read_bycatch(_given_or_bundled(bycatch, "bycatch_stand_in"))

    years_with_data = [REFERENCE_YEAR, bycatch_years[-1]]
    for table in [*catch_tables, estimates, shares]:
        years_with_data.extend(table["year"])
    last_year = int(max(years_with_data))

    stand_in_years = _stand_in_years(eastern, last_year)
    remark_on_early_end(eastern_as_read, last_year, supplied=stand_in_years)
    catch_tables.append(_stand_in_catches(stand_in_years))
    all_catches = pd.concat(catch_tables, ignore_index=True)

    return Inputs(
        cases=cases,
        mixing=mixing,
        catches=all_catches.astype({"year": int, "catch": float}),
        surveys=estimates,
        proportions=shares,
        bycatch=mean_bycatch,
        bycatch_years=bycatch_years,
        last_year=last_year,
        stand_in_years=stand_in_years,
        stand_in_bycatch=bycatch is None,
    )


def read_mixing() -> pd.DataFrame:
    """Table 1: each exposure is a number, a case's chi_1 or chi_2, or a gamma to estimate."""
    columns = [
        Column("hypothesis", "text"),
        Column("stock", "text", choices=STOCKS),
        _area_column(list(AREAS)),
        Column("exposure", "text"),
    ]
    key = ["hypothesis", "stock", "area"]
    mixing = read_instructions(_bundled("mixing"), columns, "mixing", key=key)
    for row, text in mixing["exposure"].items():
        if not re.fullmatch(r"\d+(\.\d+)?|chi_[12]|gamma_\d+", text):
            cause = f"{text!r} is not a number, chi_1, chi_2, or a name such as gamma_1"
            raise fail(mixing, row, "exposure", cause)
    return mixing


def hypotheses_of(mixing: pd.DataFrame) -> list[str]:
    """The names of the hypotheses in a `mixing` table, in its order."""
    return list(mixing["hypothesis"].unique())


def read_cases(source: Source | None, hypotheses: list[str]) -> dict[str, Case]:
    """Cases by name. An empty cell or a missing column takes the reference value.

    Args:
        source: the table, or None for the paper's cases.
        hypotheses: those that a case may name.
    """
    columns = [
        Column("case", "text", ("name",)),
        Column("hypothesis", "text", choices=hypotheses),
        Column("immigration", required=False, blank=True, high=50),
        Column("bycatch_factor", required=False, blank=True, high=100),
        Column("chi_1", required=False, blank=True, high=1),
        Column("chi_2", required=False, blank=True, high=100),
        Column("msyr", required=False, blank=True, low=0.005, high=0.07),
        Column("growth", "text", required=False, blank=True, choices=("fixed", "estimated")),
        Column("northern_fleet", "text", required=False, blank=True, choices=FLEETS),
    ]
    table = read_instructions(_given_or_bundled(source, "cases"), columns, "case", named_by="case")
    repeats_a_name = table["case"].str.casefold().duplicated()
    for row in table.index[repeats_a_name]:
        raise fail(table, row, "case", "an earlier row has this name")
    cases = [record_of(Case, cells, name=cells["case"]) for cells in table.to_dict("records")]
    return {case.name: case for case in cases}


def _bundled(name: str) -> Source:
    return data_path(f"gray_rangewide/{name}.csv")


def _given_or_bundled(source: Source | None, name: str) -> Source:
    return _bundled(name) if source is None else source


def _spellings(areas: list[str]) -> dict[str, str]:
    """Each way in which one of these areas may be written, with the area that it means."""
    spellings = {}
    for area in areas:
        for text in (area, area.replace("_", " "), AREAS[area]):
            spellings[text] = area
    return spellings


def _area_column(areas: list[str]) -> Column:
    return Column("area", "text", ("sub area", "region", "stratum"), choices=_spellings(areas))


def _read_catches(source: Source, areas: list[str]) -> pd.DataFrame:
    """Every row of a table of catches. Those before the model starts are allowed, with a remark."""
    fleet = Column("fleet", "text", ("sector",), required=False, blank=True, choices=FLEETS)
    catches = read_catches(source, _spellings(areas), by=[fleet])
    check_years(_within_the_model(catches), first=FIRST_YEAR, last=LATEST_YEAR)
    caught_before = catches.loc[catches["year"] < FIRST_YEAR, "catch"].sum()
    if caught_before:
        remark(
            catches,
            f": the {caught_before:,g} whales caught before {FIRST_YEAR} are not "
            f"used. The estimated depletion in {FIRST_YEAR} stands for them.",
        )
    return catches.assign(fleet=catches.get("fleet", ""))


def _within_the_model(catches: pd.DataFrame) -> pd.DataFrame:
    return catches[catches["year"] >= FIRST_YEAR]


def _read_western_catches(source: Source, eastern: pd.DataFrame) -> pd.DataFrame:
    """The main table may hold western catches too, so one that is in both is refused."""
    western = _within_the_model(_read_catches(source, WESTERN_AREAS))
    already_given = set(eastern.loc[eastern["catch"] > 0, ["year", "area"]].itertuples(index=False))
    for row, year, area in western.loc[western["catch"] > 0, ["year", "area"]].itertuples():
        if (year, area) in already_given:
            cause = f"{eastern.attrs['source']} also has a catch in {area} in {year}. Keep only one"
            raise fail(western, row, "area", cause)
    return western


def _stand_in_years(eastern: pd.DataFrame, last_year: int) -> range:
    """The fitted years after the table of eastern catches ends.

    A table that ends before the bundled one does is not continued: its later years count as zero.
    """
    end = max(eastern["year"], default=0)
    if end < LAST_PRINTED_CATCH_YEAR:
        return range(last_year + 1, last_year + 1)
    return range(end + 1, last_year + 1)


def _stand_in_catches(years: range) -> pd.DataFrame:
    keys = pd.DataFrame({"year": years, "area": "nbs_cs", "sex": "unknown", "fleet": "aboriginal"})
    return keys.assign(catch=STAND_IN_CATCH)


def _read_surveys(source: Source) -> pd.DataFrame:
    fitted = Column("fitted", "flag", ("conditioning",), default=True)
    series = Column("series", "text", default="")
    surveys = read_surveys(source, _spellings(SURVEY_AREAS), extra=[fitted, series], zeros=False)
    check_years(surveys, first=FIRST_YEAR, last=LATEST_YEAR)
    for area in SURVEY_AREAS:
        if not surveys.loc[surveys["area"] == area, "fitted"].any():
            raise InputError(
                f"{surveys.attrs['source']}: there is no estimate to fit for area {area!r}. Each of "
                f"{', '.join(SURVEY_AREAS)} needs one, or a stock's size would be a guess."
            )
    return surveys


def _read_proportions(source: Source, mixing: pd.DataFrame) -> pd.DataFrame:
    """A row for each record and each hypothesis that it applies to.

    A record that names no hypothesis applies to all those that put its stock in its area.
    """
    columns = [
        YEAR,
        _area_column(REAL_AREAS),
        Column("stock", "text", choices=STOCKS),
        Column("estimate", synonyms=("proportion", "share"), high=1),
        Column("se", synonyms=("sd", "standard error"), low=1e-3, high=1),
        Column("hypotheses", "text", ("hypothesis",), required=False, blank=True),
    ]
    table = read_table(source, columns, "proportion", key=[column.name for column in columns])
    check_years(table, first=FIRST_YEAR, last=LATEST_YEAR)
    known = hypotheses_of(mixing)
    rows = []
    for row, record in table.to_dict("index").items():
        is_there = (mixing["stock"] == record["stock"]) & (mixing["area"] == record["area"])
        possible = list(mixing.loc[is_there, "hypothesis"])
        named = re.findall(r"[^\s,;]+", record.pop("hypotheses", ""))
        # If no hypothesis is possible, the first that is known gives the error.
        applies_to = named or possible or known
        for name in dict.fromkeys(applies_to):
            if name not in known:
                cause = str(unknown("hypothesis", name, known))[:-1]  # `fail` ends the sentence.
                raise fail(table, row, "hypotheses", cause)
            if name not in possible:
                cause = f"hypothesis {name} has no {record['stock']} whales in {record['area']}"
                raise fail(table, row, "stock", cause)
            rows.append(record | {"hypothesis": name})
    return pd.DataFrame(rows)


def _read_bycatch(source: Source) -> tuple[pd.Series, range]:
    """The mean by area, and the years that it is a mean over."""
    synonyms = ("mean bycatch", "mean", "incidental catch", "catch", "deaths", "dead", "whales")
    columns = [
        replace(YEAR, required=False),
        _area_column(REAL_AREAS),
        Column("bycatch", synonyms=synonyms, high=1000, adds_up=True),
    ]
    table = read_table(source, columns, "bycatch", key=["year", "area"])
    totals = table.groupby("area")["bycatch"].sum()
    if "year" not in table:
        return totals, BYCATCH_YEARS
    check_years(table, first=FIRST_YEAR, last=LATEST_YEAR)
    years = range(table["year"].min(), table["year"].max() + 1)
    remark(
        table,
        f": bycatch is averaged over {years[0]}–{years[-1]}, and a year "
        "with no row for an area counts as zero.",
    )
    return totals / len(years), years
