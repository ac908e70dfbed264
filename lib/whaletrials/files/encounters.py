"""Which animal was seen in which year: from a table of encounters, or from capture histories."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from whaletrials.errors import InputError, check_whole
from whaletrials.files import doubts, record
from whaletrials.files.cells import decode, grids, read_bytes
from whaletrials.files.choices import Choices, Source, parse_choices
from whaletrials.files.column import YEAR, Column
from whaletrials.files.grid import MOST_ROWS, check_size
from whaletrials.files.header import Layout, listed
from whaletrials.files.numbers import text_of
from whaletrials.files.table import Scan, refuse
from whaletrials.files.workspace import shown

NAMES = ("id", "whale id", "name", "individual", "animal", "animal id", "catalogue number")
WHALE = Column("whale", "text", NAMES)
_DATE = Column("date", "text", ("sighting date", "encounter date"), required=False, blank=True)
_TIMES = Column("seen", "whole", ("days seen", "times seen", "sightings"), required=False)
_PLACEHOLDER = re.compile(r"unk(nown)?|unid(entified)?|no ?id|not ?identified|unmarked|new|tbd|\?+")
_HISTORY = re.compile(r"([01.]{2,200})((?:\s+-?[\d.]+)+)")


def read_sightings(source: Source | Choices) -> pd.DataFrame:
    """A row of `whale` and `year` for each animal in each year that it was seen."""
    choices = parse_choices(source)
    if not isinstance(choices.source, pd.DataFrame) and str(choices.source).lower().endswith(
        ".inp"
    ):
        return _histories(choices)
    years = _year_headers(choices)
    columns = [WHALE, replace(YEAR, required=False), _DATE, _TIMES]
    if years:
        columns = [WHALE, *(Column(year, "whole", default=0) for year in years)]
    scan = Scan(choices, Layout("sightings", columns, one_of=[] if years else ["year", "date"]))
    frame = scan.frame
    if years:
        refuse(frame, frame["whale"].duplicated(), "whale", "an earlier row has this name")
        frame = frame.melt("whale", years, "year", "seen", ignore_index=False).astype({"year": int})
    elif "year" not in frame:
        frame["year"] = frame["date"].map({date: _year_of(date) for date in frame["date"].unique()})
        refuse(frame, frame["year"] == 0, "date", "{date!r} has no year of four digits")
    frame = frame[frame["seen"] > 0] if "seen" in frame else frame
    scan.doubts += [*doubts.mixed_labels(scan.labels, choices), *_doubtful_names(frame, scan)]
    table = frame[["whale", "year"]].drop_duplicates().sort_values(["whale", "year"])
    return scan.finish(table, _total(table))


def _total(table: pd.DataFrame) -> str:
    return f"{table['whale'].nunique():,} whales in {len(table):,} whale-years"


def _year_headers(choices: Choices) -> list[str]:
    """The years, if the table has a row for each animal and a column for each year."""
    names = {name.replace(" ", "") for name in ("whale", *NAMES, *choices.columns.get("whale", []))}
    for grid in grids(choices.source, "sightings"):
        wanted = not grid.hidden if choices.sheet is None else grid.sheet == choices.sheet
        for _, cells in grid.rows[:20] if wanted else ():
            texts = [text_of(cell) for cell in cells]
            if any(
                re.sub(r"[\W_]", "", t[:200]).casefold() in map(str.casefold, names) for t in texts
            ):
                years = [text for text in texts if re.fullmatch(r"(1[89]|2\d)\d\d", text)]
                return years if years[1:] else []
    return []


def _year_of(date: str) -> int:
    """The year of a date in any order of day and month, or 0 if that is in doubt."""
    if re.fullmatch(r"(19|20)\d{6}", date):
        date = date[:4]
    years = re.findall(r"(?<![\d:])(?:1[89]|20)\d\d(?!\d)", date[:100])
    return int(years[0]) if len(years) == 1 else 0


def _doubtful_names(frame: pd.DataFrame, scan: Scan) -> list[doubts.Doubt]:
    """Names that are one animal written twice, or that stand for any animal at all."""
    forms: dict[str, list[str]] = {}
    for name in frame["whale"].unique():
        form = re.sub(r"(?<!\d)0+(?=\d)|[\s_-]", "", name.casefold())
        forms.setdefault(form, []).append(name)
    header, found = scan.headers["whale"], []
    if blanks := [
        name for own in forms.values() for name in own if _PLACEHOLDER.fullmatch(name.casefold())
    ]:
        cause = f"column {header!r} has {listed(blanks)}, which would be read as one whale"
        found.append(doubts.Doubt(f"{cause}. Delete those rows.", refused=True))
    if twins := [" and ".join(map(repr, own)) for own in forms.values() if own[1:]]:
        cause = f"column {header!r} has {'; '.join(twins[:8])}, which are read as different whales"
        found.append(doubts.Doubt(f"{cause}. If they are the same, spell them alike."))
    return found


def _histories(choices: Choices) -> pd.DataFrame:
    """MARK's format: a digit for each year, and then the number of such animals in each group."""
    path, given = Path(str(choices.source)), dict(choices.columns)
    name, first = shown(path), "".join(given.pop("first_year", []))
    text = decode(read_bytes(path), name)
    if not first.isdigit() or given or choices.where or choices.sum_over:
        raise InputError(
            f"{name}: MARK's histories have no dates, and take one choice. Give the year of the "
            f"first occasion, as in {name}::first_year=YEAR. Occasions are taken to be a year apart."
        )
    start = check_whole("first_year", int(first), 1000, 3000)
    text = re.sub(
        r"/\*.*?(\*/|\Z)", lambda found: "\n" * found[0].count("\n"), text, flags=re.DOTALL
    )
    rows: list[tuple[Any, ...]] = []
    line, animals, widths = 1, 0, set()
    for entry in text.split(";"):
        number = line + entry[: len(entry) - len(entry.lstrip())].count("\n")
        line += entry.count("\n")
        if not entry.strip():
            continue
        found = _HISTORY.fullmatch(entry.strip()[:1000])
        counts = found[2].split() if found else []
        widths.add((len(found[1]) if found else 0, len(counts)))
        if not found or len(widths) > 1 or not all(map(str.isdigit, counts)):
            cause = "expected a history of 0s and 1s as long as the others, and counts of animals"
            raise InputError(f"{name}, row {number}: {cause}, with no covariates or losses.")
        years = [start + place for place, seen in enumerate(found[1]) if seen == "1"]
        count = sum(map(int, counts))
        check_size(name, min(len(rows) + count * max(len(years), 1), MOST_ROWS + 1))
        rows += [(number, str(animals + each + 1), year) for each in range(count) for year in years]
        animals += count
    table = pd.DataFrame(rows, columns=["row", "whale", "year"]).set_index("row").rename_axis(None)
    table.attrs = {"source": name}
    used = {"whale": "history"}
    record.add(
        record.Reading(
            name,
            "sightings",
            used,
            [],
            choices.words(),
            table,
            table.index.nunique(),
            _total(table),
        )
    )
    if any(groups > 1 for _, groups in widths):
        record.remark(
            table, "has several counts on each row: they are taken as groups, and pooled."
        )
    return table
