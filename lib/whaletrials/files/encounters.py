"""Which animal was seen in which year: from a table of encounters, or from capture histories."""

import re
from dataclasses import replace

import pandas as pd

from whaletrials.errors import InputError
from whaletrials.files import doubts
from whaletrials.files.choices import Choices, Source, parse_choices
from whaletrials.files.column import YEAR, Column
from whaletrials.files.header import (
    YEAR_HEADER,
    Header,
    Layout,
    NotThisTable,
    open_to_choice,
)
from whaletrials.files.histories import always_seen, read_histories
from whaletrials.files.numbers import is_blank, label, simplified, text_of, year_of_date
from whaletrials.files.reading import Doubt, attach
from whaletrials.files.table import Scan, refuse
from whaletrials.files.wording import quoted_list

NAMES = ("id", "whale id", "name", "individual", "animal", "animal id", "catalogue number")
WHALE = Column("whale", "text", synonyms=NAMES)
_DATE = Column(
    "date", "text", synonyms=("sighting date", "encounter date"), required=False, blank=True
)
_TIMES = Column("seen", "whole", synonyms=("days seen", "times seen", "sightings"), required=False)
# Names that stand for any animal at all.
_PLACEHOLDER = re.compile(r"unk(nown)?|unid(entified)?|no ?id|not ?identified|unmarked|new|tbd|\?+")
_SEARCHED_ROWS = 20


def read_sightings(source: Source | Choices) -> pd.DataFrame:
    """Read which whale was seen in which year, from a photo-identification catalogue.

    The source may be in any of three forms:

    - A row for each encounter, with the whale and a year or a date.
    - A row for each whale and a column for each year, in which 0 or an empty cell means not seen.
    - A file of the program MARK's capture histories, whose name ends in .inp.

    Args:
        source: the path of a text file or an xlsx workbook, or a DataFrame. Choices may follow a
            path, as in "catalogue.xlsx::sheet=Sightings::whale=Catalogue ID". `not_seen=CODE` names
            other codes that mean not seen. MARK's histories have no dates, so they need
            `first_year=YEAR`, and `groups=NUMBER` if covariates follow their counts.

    Returns:
        One row for each whale in each year that it was seen, however often. `whale` is its name, as
        text, and `year` is the calendar year. Whales that have no names are given numbers. The index
        is the number of the row in the file.
    """
    choices = parse_choices(source)
    is_file = not isinstance(choices.source, pd.DataFrame)
    if is_file and str(choices.source).lower().endswith(".inp"):
        table, reading = read_histories(choices)
        reading.total = _total(table)
        attach(table, reading)
        return table
    header = _header_of_years(choices)
    if header is None:
        scan, seen = _scan_encounters(choices)
    else:
        scan, seen = _scan_matrix(choices.with_options("not_seen"), header)
    scan.doubts += doubts.mixed_labels(scan.labels, scan.choices)
    if "whale" in scan.headers:
        scan.doubts += _doubtful_names(seen, scan.headers["whale"])
    table = seen[["whale", "year"]].drop_duplicates().sort_values(["whale", "year"])
    return scan.finish(table, _total(table))


def _total(table: pd.DataFrame) -> str:
    return f"{table['whale'].nunique():,} whales in {len(table):,} whale-years"


def _scan_encounters(choices: Choices) -> tuple[Scan, pd.DataFrame]:
    """The scan of a table with a row for each encounter, and the rows in which a whale was seen."""
    columns = [WHALE, replace(YEAR, required=False), _DATE, _TIMES]
    scan = Scan(choices, Layout("sightings", columns, one_of=["year", "date"], tallies=["seen"]))
    frame = scan.frame
    if "year" not in frame:
        years = {date: year_of_date(date) for date in frame["date"].unique()}
        frame["year"] = frame["date"].map(years)
        refuse(frame, frame["year"] == 0, "date", "{date!r} has no year of four digits")
    if "seen" in frame:
        frame = frame[frame["seen"] > 0]
        scan.rows.keep_only(set(frame.index), "not seen")
    return scan, frame


def _header_of_years(choices: Choices) -> Header | None:
    """The header, if the table has a row for each animal and a column for each year."""
    chosen = [text for text in choices.columns.get("whale", []) if not text.startswith("#")]
    names = set(map(simplified, ["whale", *NAMES, *chosen]))
    nameless = None
    for grid in open_to_choice(choices, "sightings"):
        for start, (_, cells) in enumerate(grid.rows[:_SEARCHED_ROWS]):
            header = Header(grid, start, [text_of(cell) for cell in cells])
            if names & set(map(simplified, filter(None, header.texts))):
                return header if len(_years_of(header)) > 1 else None
            if header.years and nameless is None:
                nameless = header
    return nameless


def _years_of(header: Header) -> list[str]:
    return [text for text in header.texts if YEAR_HEADER.fullmatch(text)]


def _scan_matrix(choices: Choices, header: Header) -> tuple[Scan, pd.DataFrame]:
    """The scan of a table with a column for each year, and a row for each cell that is a sighting."""
    years = [year for year in _years_of(header) if year not in choices.columns]
    not_seen = []
    for word in choices.options.get("not_seen", []):
        not_seen += re.split("[+,]", word)
    # The cells hold codes if the user has named any, and otherwise counts of sightings.
    cell = Column("", "text", default="0") if not_seen else Column("", "whole", default=0)
    columns = [replace(WHALE, required=False, totalled=True)]
    columns += [replace(cell, name=year) for year in years]
    try:
        scan = Scan(choices, Layout("sightings", columns, one_of=years, tallies=years))
    except InputError as error:
        if not str(error).endswith("is not a number."):
            raise
        advice = f"name those that mean not seen, as in {choices.advice('not_seen=0')}"
        raise InputError(f"{error} If the cells hold codes, {advice}.") from None
    frame = scan.frame
    if "whale" not in frame:
        _check_nameless(scan)
        frame["whale"] = [f"row {number}" for number in frame.index]
    refuse(frame, frame["whale"].duplicated(), "whale", "an earlier row has this name")
    if not not_seen and _ends_with_its_sum(frame[years]):
        cause = f"row {frame.index[-1]} is read as a whale, though it is the sum of the others"
        scan.doubts.append(Doubt(f"{cause}. If it is a total, name it Total."))

    cells = frame.melt(
        id_vars="whale", value_vars=years, var_name="year", value_name="code", ignore_index=False
    )
    cells = cells.astype({"year": int})
    are_seen = _are_seen(scan, cells["code"], not_seen) if not_seen else cells["code"] > 0
    seen = cells[are_seen]
    if len(seen) == len(cells):
        scan.doubts.append(always_seen(choices))
    never = len(frame) - seen["whale"].nunique()
    if never:
        scan.remarks.append(f"has {never:,} animals that were never seen, and are left out.")
    return scan, seen


def _ends_with_its_sum(counts: pd.DataFrame) -> bool:
    """Whether the last of three or more rows is the sum of the others, and has a count above 1."""
    if len(counts) <= 2:
        return False
    last = counts.iloc[-1]
    others = counts.iloc[:-1]
    return bool(last.max() > 1 and last.equals(others.sum()))


def _check_nameless(scan: Scan) -> None:
    """With nothing but years, each row is an animal. Any other column may say that it is not."""
    if len(scan.labels.columns) and "whale" not in scan.choices.columns:
        header = scan.header
        miss = NotThisTable(
            f"{header.where}: the years are columns, as they are in capture histories, but no column "
            f"is named 'whale'. The header has {quoted_list(filter(None, header.texts))}. If each row is "
            f"one animal, say which column names it, as in {scan.choices.advice('whale=HEADER')}. "
            "One with no header goes by its place, as in whale=#1. If none does, choose whale=."
        )
        miss.matched = len(header.texts)
        raise miss


def _are_seen(scan: Scan, cells: pd.Series, not_seen: list[str]) -> pd.Series:
    """Whether each event code is a sighting. An empty cell or 0 never is."""
    codes = cells.map({code: label(code) for code in cells.unique()})
    present = {"0", *codes}
    absent = [code for code in not_seen if label(code) not in present and not is_blank(code)]
    if absent:
        known = quoted_list(sorted(set(codes)))
        raise InputError(
            f"{scan.header.grid.name}: no cell has {quoted_list(absent)}, only {known}."
        )
    seen = ~codes.isin(["0", *map(label, not_seen)])
    sightings = quoted_list(sorted(set(codes[seen])))
    scan.remarks.append(f"has these codes, which are read as seen: {sightings}.")
    return seen


def _doubtful_names(frame: pd.DataFrame, header: str) -> list[Doubt]:
    """Names that are one animal written twice, or that stand for any animal at all."""
    names = frame["whale"].unique()
    spellings: dict[str, list[str]] = {}
    for name in names:
        # Without its case, its separators, or the zeros that pad a number.
        form = re.sub(r"(?<!\d)0+(?=\d)|[\s_-]", "", name.casefold())
        spellings.setdefault(form, []).append(name)
    found = []
    placeholders = [name for name in names if _PLACEHOLDER.fullmatch(name.casefold())]
    if placeholders:
        cause = (
            f"column {header!r} has {quoted_list(placeholders)}, which would be read as one whale"
        )
        found.append(Doubt(f"{cause}. Delete those rows.", refused=True))
    twins = [" and ".join(map(repr, alike)) for alike in spellings.values() if len(alike) > 1]
    if twins:
        cause = f"column {header!r} has {'; '.join(twins[:8])}, which are read as different whales"
        found.append(Doubt(f"{cause}. If they are the same, spell them alike."))
    return found
