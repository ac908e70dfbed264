"""The forms of a table of catches, and how each becomes a row for each year and sex.

A table may have a total, a column for each sex, a row for each sex, a column for each area, or the
two ends of a range. These are the steps of `series.read_catches` and `series.read_catch_ranges`.
"""

import contextlib
from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from whaletrials.errors import InputError
from whaletrials.files import doubts, qualifiers
from whaletrials.files.choices import Choices
from whaletrials.files.column import YEAR, Column
from whaletrials.files.header import Layout, find_header
from whaletrials.files.keys import ONE_YEAR, area_column
from whaletrials.files.reading import Doubt
from whaletrials.files.table import Scan, fail, refuse

# The other words for each sex, which may head a column or fill a cell.
_SEXES = {
    "female": ("f", "females", "female catch", "catch female", "catch females"),
    "male": ("m", "males", "male catch", "catch male", "catch males"),
    "unknown": ("u", "unk", "unsexed", "unknown sex", "sex unknown"),
}
SEX_BY_SPELLING = {word: sex for sex, words in _SEXES.items() for word in (sex, *words)}
SEX_BY_SPELLING["?"] = "unknown"  # In a cell only, since a header loses its punctuation.
_CATCH_NAMES = (
    "catches",
    "total",
    "total catch",
    "catch total",
    "removals",
    "takes",
    "take",
    "landings",
    "landed",
    "number",
    "n",
    "count",
    "whales",
    "harvest",
    "kill",
)
_SURVEY_HEADERS = ("cv", "se", "lcl", "ucl", "lci", "uci", "95ci", "estimate", "abundance", "nhat")
_EMPTY = "the cell is empty. Write 0 if nothing was caught"


def layout_of_catches(choices: Choices, keys: Sequence[Column], area_columns: list[str]) -> Layout:
    """The columns that a table of catches may have.

    Args:
        choices: what the user has chosen.
        keys: the columns that tell rows apart, such as the year.
        area_columns: the areas whose catches are in columns of their own. If there are any, no
            total or sex is read.
    """
    total = Column("catch", synonyms=_CATCH_NAMES, required=False, blank=True, adds_up=True)
    sexes = [replace(total, name=sex, synonyms=words) for sex, words in _SEXES.items()]
    if area_columns:
        amounts = [Column(area, adds_up=True) for area in area_columns]
    elif choices.columns.get("catch"):  # The sexes beside it may be those of some other total.
        amounts = [total, *(sex for sex in sexes if sex.name in choices.columns)]
    else:
        amounts = [total, *sexes]
    return Layout(
        "catch",
        columns=[*keys, *amounts],
        one_of=[amount.name for amount in amounts],
        foreign=_SURVEY_HEADERS,
        alternatives={"year": ONE_YEAR, "catch": {"catch=1": "If each row is one animal"}},
    )


def layout_of_ranges(series: Column) -> Layout:
    """The columns of a table with a low and a high catch. The column `series` names each series."""
    low = Column("low", synonyms=_headers_of_end("low", "min"), adds_up=True)
    high = Column("high", synonyms=_headers_of_end("high", "max"), adds_up=True, not_below="low")
    exact = Column("catch", synonyms=_CATCH_NAMES, required=False)
    return Layout("catch", columns=[YEAR, area_column(None), series, low, high, exact])


def _headers_of_end(*words: str) -> tuple[str, ...]:
    headers = []
    for word in words:
        headers += [word, f"catch {word}", f"{word} catch"]
    return tuple(headers)


def has_only_a_range(choices: Choices, layout: Layout) -> bool:
    """Whether the table that the `choices` lead to fits the `layout` of ranges, with no exact catch."""
    with contextlib.suppress(InputError):
        return "catch" not in find_header(choices, layout).places
    return False


def doubts_of_catches(scan: Scan, takes_ranges: bool) -> list[Doubt]:
    """What the unused columns say against the catches.

    Args:
        scan: the table, before any rows are added up.
        takes_ranges: whether the model could have used a low and a high catch instead.
    """
    frame = scan.frame
    labels = scan.labels
    choices = scan.choices
    found = list(doubts.mixed_labels(labels, choices))
    found += doubts.withdrawn(labels, choices)
    if "catch" in frame and "catch" not in choices.columns:
        found += doubts.other_catches(scan.headers["catch"], frame["catch"], labels, choices)
        if takes_ranges:
            found += doubts.unused_range(labels, choices)
    elif "female" in frame and "catch" not in frame:
        found += doubts.beside_the_sexes(labels, choices)
    found += qualifiers.units_elsewhere(scan.header, labels, uses_interval=False)
    return found


def one_row_per_sex(frame: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """Catches as rows of their keys, `sex` and `catch`.

    Args:
        frame: the table, with a total, a column for each sex, or both.
        keys: the columns that tell its rows apart, other than the sex.
    """
    sexes = [sex for sex in _SEXES if sex in frame]
    _check_amounts(frame, sexes)
    if not sexes:
        sex = frame["sex"].replace("", "unknown") if "sex" in frame else "unknown"
        return frame.assign(sex=sex)[[*keys, "sex", "catch"]]
    wide = frame[keys].join(frame[sexes].fillna(0.0))
    if "catch" in frame:
        rest = (frame["catch"] - wide[sexes].sum(axis=1)).fillna(0.0).round(9)
        # A total may include unsexed whales, unless those have a column of their own.
        disagrees = rest != 0 if "unknown" in frame else rest < 0
        for row in frame.index[disagrees]:
            total = frame.at[row, "catch"]
            cause = f"the total is {total:g}, but the sexes add to {total - rest[row]:g}"
            raise fail(frame, row, "catch", cause)
        if rest.any():
            wide["unknown"] = rest
    long = wide.melt(id_vars=keys, var_name="sex", value_name="catch", ignore_index=False)
    return long.sort_values([*keys, "sex"])


def _check_amounts(frame: pd.DataFrame, sexes: list[str]) -> None:
    """Refuse a table whose columns or empty cells leave the whole catch of some year unknown."""
    amounts = [name for name in ("catch", *sexes) if name in frame]
    if not amounts or (sexes and "sex" in frame):
        needs = "a column named 'catch', or else columns named 'female' and 'male'"
        raise InputError(f"{frame.attrs['source']}: the catch table needs {needs}.")
    if ("female" in frame) != ("male" in frame):
        sex, other = ("female", "male") if "female" in frame else ("male", "female")
        raise InputError(
            f"{frame.attrs['source']}: there is a column for only one of the sexes. Choose the other, "
            f"as {other}=HEADER, or set this one aside, as {sex}=."
        )
    refuse(frame, frame[amounts].isna().all(axis=1), amounts[0], _EMPTY)
    # An empty cell may be a zero or a gap in the record. Only a total can say which.
    given = frame.reindex(columns=["female", "male", "catch"]).notna()
    for row in frame.index[(given["female"] != given["male"]) & ~given["catch"]]:
        empty = "male" if given.at[row, "female"] else "female"
        raise fail(frame, row, empty, _EMPTY)
