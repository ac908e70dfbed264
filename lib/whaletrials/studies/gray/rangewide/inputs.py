"""The tables of the rangewide model, bundled or an analyst's own, read and checked."""

import re
from dataclasses import dataclass, replace

import pandas as pd

from whaletrials.errors import InputError, unknown
from whaletrials.files.choices import Source
from whaletrials.files.instructions import read_instructions
from whaletrials.files.reading import remark
from whaletrials.files.series import read_catches, read_surveys
from whaletrials.files.table import YEAR, Column, fail, read_table
from whaletrials.files.workspace import data_path

FIRST_YEAR, REFERENCE_YEAR, LATEST_YEAR = 1930, 2012, 2200
BYCATCH_YEARS = range(2008, 2013)
STAND_IN_CATCH = 127.0  # In NBS-CS, for each fitted year after the catch table ends.
STOCKS = ("North", "PCFG", "WFG", "Western")
JAPAN = "east_sea_of_japan_pacific_japan"
AREAS = {
    "vietnam_south_china_sea": "Vietnam",
    "korea_west_sea_of_japan": "Korea",
    JAPAN: "Japan",
    "okhotsk_other": "Okhotsk",
    "sakhalin": "Sakhalin",
    "kamchatka_kurils": "Kamchatka",
    "nbs_cs": "NBS-CS",
    "southeast_alaska": "Southeast Alaska",
    "bc_nca_jun_nov": "BC-NCA Jun-Nov",
    "bc_nca_dec_may": "BC-NCA Dec-May",
    "california_jun_nov": "California Jun-Nov",
    "california_dec_may": "California Dec-May",
    "mexico": "Mexico",
    "bc_nca_3": "PCFG",
    "california_3": "California",
}
WESTERN_AREAS = list(AREAS)[:6]
REAL_AREAS = list(AREAS)[:13]  # The last two exist only to say what a survey counts.
# Elsewhere a stock's exposure is relative, so it says nothing of how many whales are there.
SURVEY_AREAS = ["sakhalin", "california_3", "bc_nca_3"]
FLEETS = ("aboriginal", "commercial")


@dataclass(frozen=True)
class Case:
    """A stock hypothesis with the assumptions that it is fitted under."""

    name: str
    hypothesis: str
    immigration: float = 2.0  # Whales a year from North to PCFG, over 2001-08.
    bycatch_factor: float = 1.0
    chi_1: float = 0.0
    chi_2: float = 0.1
    msyr: float = 0.035
    growth: str = "fixed"  # By `msyr`, or "estimated" for each stock.
    northern_fleet: str = "aboriginal"  # For catches in NBS-CS that name no fleet.


@dataclass(frozen=True, eq=False)
class Inputs:
    """Everything that the cases are fitted to."""

    cases: dict[str, Case]
    mixing: pd.DataFrame
    catches: pd.DataFrame  # Eastern and western, with the stand-in for recent years.
    surveys: pd.DataFrame
    proportions: pd.DataFrame
    bycatch: pd.Series  # Mean whales a year, by area.
    bycatch_years: range
    last_year: int
    stand_in_years: range
    stand_in_bycatch: bool

    @property
    def has_western_catches(self) -> bool:
        """Whether any whale is caught in the western Pacific."""
        return bool(self.catches.loc[self.catches["area"].isin(WESTERN_AREAS), "catch"].any())

    def is_illustration(self, case: Case) -> bool:
        """Whether the case has a Western stock but not the catches that shaped it."""
        stocks = self.mixing.loc[self.mixing["hypothesis"] == case.hypothesis, "stock"]
        return "Western" in set(stocks) and not self.has_western_catches


def _spellings(areas: list[str]) -> dict[str, str]:
    return {text: area for area in areas for text in (area, area.replace("_", " "), AREAS[area])}


def _area(areas: list[str]) -> Column:
    return Column("area", "text", ("sub area", "region", "stratum"), choices=_spellings(areas))


def _bundled(name: str) -> Source:
    return data_path(f"gray_rangewide/{name}.csv")


def _check_years(frame: pd.DataFrame, first: int = FIRST_YEAR) -> None:
    for row, year in frame["year"][~frame["year"].between(first, LATEST_YEAR)].items():
        raise fail(frame, row, "year", f"the model covers {FIRST_YEAR}–{LATEST_YEAR}, not {year}")


def read_mixing() -> pd.DataFrame:
    """Table 1: each exposure is a number, a case's chi_1 or chi_2, or a gamma to estimate."""
    columns = [Column("hypothesis", "text"), Column("stock", "text", choices=STOCKS)]
    columns += [_area(list(AREAS)), Column("exposure", "text")]
    frame = read_instructions(
        _bundled("mixing"), columns, "mixing", key=["hypothesis", "stock", "area"]
    )
    for row, text in frame["exposure"].items():
        if not re.fullmatch(r"\d+(\.\d+)?|chi_[12]|gamma_\d+", text):
            cause = f"{text!r} is not a number, chi_1, chi_2, or a name such as gamma_1"
            raise fail(frame, row, "exposure", cause)
    return frame


def read_cases(source: Source | None, hypotheses: list[str]) -> dict[str, Case]:
    """A table of cases. An empty cell or a missing column takes the reference value."""
    number = Column("immigration", required=False, blank=True, high=50)
    word = Column("growth", "text", required=False, blank=True, choices=("fixed", "estimated"))
    columns = [
        Column("case", "text", ("name",)),
        Column("hypothesis", "text", choices=hypotheses),
        number,
        replace(number, name="bycatch_factor", high=100),
        replace(number, name="chi_1", high=1),
        replace(number, name="chi_2", high=100),
        replace(number, name="msyr", low=0.005, high=0.07),
        word,
        replace(word, name="northern_fleet", choices=FLEETS),
    ]
    source = _bundled("cases") if source is None else source
    frame = read_instructions(source, columns, "case", named_by="case")
    for row in frame.index[frame["case"].str.casefold().duplicated()]:
        raise fail(frame, row, "case", "an earlier row has this name")
    rows = frame.rename(columns={"case": "name"}).to_dict("records")
    given = [{key: v for key, v in row.items() if pd.notna(v) and v != ""} for row in rows]
    return {row["name"]: Case(**row) for row in given}


def _read_catches(source: Source, areas: list[str]) -> pd.DataFrame:
    fleet = Column("fleet", "text", ("sector",), required=False, blank=True, choices=FLEETS)
    frame = read_catches(source, _spellings(areas), by=[fleet])
    _check_years(frame, first=0)
    early = frame["year"] < FIRST_YEAR
    if before := frame.loc[early, "catch"].sum():
        remark(
            frame,
            f": the {before:,g} whales caught before {FIRST_YEAR} are not "
            f"used. The estimated depletion in {FIRST_YEAR} stands for them.",
        )
    return frame.assign(fleet=frame.get("fleet", ""))[~early]


def _read_western_catches(source: Source, eastern: pd.DataFrame) -> pd.DataFrame:
    frame = _read_catches(source, WESTERN_AREAS)
    taken = set(eastern.loc[eastern["catch"] > 0, ["year", "area"]].itertuples(index=False))
    for row, year, area in frame.loc[frame["catch"] > 0, ["year", "area"]].itertuples():
        if (year, area) in taken:
            cause = f"{eastern.attrs['source']} also has a catch in {area} in {year}. Keep only one"
            raise fail(frame, row, "area", cause)
    return frame


def _read_surveys(source: Source) -> pd.DataFrame:
    fitted = Column("fitted", "flag", ("conditioning",), default=True)
    series = Column("series", "text", default="")
    frame = read_surveys(source, _spellings(SURVEY_AREAS), extra=[fitted, series], zeros=False)
    _check_years(frame)
    for area in SURVEY_AREAS:
        if not frame.loc[frame["area"] == area, "fitted"].any():
            raise InputError(
                f"{frame.attrs['source']}: there is no estimate to fit for area {area!r}. Each of "
                f"{', '.join(SURVEY_AREAS)} needs one, or a stock's size would be a guess."
            )
    return frame


def _read_proportions(source: Source, mixing: pd.DataFrame) -> pd.DataFrame:
    """A row for each record and each hypothesis that it applies to."""
    columns = [
        *(YEAR, _area(REAL_AREAS), Column("stock", "text", choices=STOCKS)),
        Column("estimate", synonyms=("proportion", "share"), high=1),
        Column("se", synonyms=("sd", "standard error"), low=1e-3, high=1),
        Column("hypotheses", "text", ("hypothesis",), required=False, blank=True),
    ]
    frame = read_table(source, columns, "proportion", key=[column.name for column in columns])
    _check_years(frame)
    known, rows = list(mixing["hypothesis"].unique()), []
    for row, record in frame.to_dict("index").items():
        there = (mixing["stock"] == record["stock"]) & (mixing["area"] == record["area"])
        possible = list(mixing.loc[there, "hypothesis"])
        named = re.findall(r"[^\s,;]+", record.pop("hypotheses", "")) or possible or known
        for name in dict.fromkeys(named):
            if name not in known:
                raise fail(frame, row, "hypotheses", str(unknown("hypothesis", name, known))[:-1])
            if name not in possible:
                cause = f"hypothesis {name} has no {record['stock']} whales in {record['area']}"
                raise fail(frame, row, "stock", cause)
            rows.append(record | {"hypothesis": name})
    return pd.DataFrame(rows)


def _read_bycatch(source: Source) -> tuple[pd.Series, range]:
    """The mean by area, and the years that it is a mean over."""
    names = ("mean bycatch", "mean", "incidental catch", "catch", "deaths", "dead", "whales")
    columns = [replace(YEAR, required=False), _area(REAL_AREAS)]
    columns.append(Column("bycatch", synonyms=names, high=1000, adds_up=True))
    frame = read_table(source, columns, "bycatch", key=["year", "area"])
    totals = frame.groupby("area")["bycatch"].sum()
    if "year" not in frame:
        return totals, BYCATCH_YEARS
    _check_years(frame)
    years = range(frame["year"].min(), frame["year"].max() + 1)
    remark(
        frame,
        f": bycatch is averaged over {years[0]}–{years[-1]}, and a year "
        "with no row for an area counts as zero.",
    )
    return totals / len(years), years


def read_inputs(
    *,
    catches: Source | None = None,
    western_catches: Source | None = None,
    surveys: Source | None = None,
    proportions: Source | None = None,
    bycatch: Source | None = None,
    case_table: Source | None = None,
) -> Inputs:
    """The bundled tables, except for those given. Western catches are zero unless given."""

    def either(source: Source | None, name: str) -> Source:
        return _bundled(name) if source is None else source

    mixing = read_mixing()
    cases = read_cases(case_table, list(mixing["hypothesis"].unique()))
    eastern = _read_catches(either(catches, "catches"), REAL_AREAS)
    tables = [eastern]
    if western_catches is not None:
        tables.append(_read_western_catches(western_catches, eastern))
    counts = _read_surveys(either(surveys, "surveys"))
    shares = _read_proportions(either(proportions, "proportions"), mixing)
    means, bycatch_years = _read_bycatch(either(bycatch, "bycatch_stand_in"))
    years = [year for table in (*tables, counts, shares) for year in table["year"]]
    last_year = int(max(REFERENCE_YEAR, bycatch_years[-1], *years))
    # A table that ends before the bundled one does has its later years missing, so zero.
    ends = max(eastern["year"], default=0)
    recent = range(ends + 1 if ends >= 2010 else last_year + 1, last_year + 1)
    if ends < 2010:
        remark(eastern, ": catches after its last row count as zero.")
    stand_in = {"year": recent, "area": "nbs_cs", "sex": "unknown", "fleet": "aboriginal"}
    tables.append(pd.DataFrame(stand_in).assign(catch=STAND_IN_CATCH))
    removed = pd.concat(tables, ignore_index=True).astype({"year": int, "catch": float})
    return Inputs(
        cases, mixing, removed, counts, shares, means, bycatch_years, last_year, recent,
        stand_in_bycatch=bycatch is None,
    )  # fmt: skip
