"""Catch and survey tables, in each of the forms that people keep them."""

import contextlib
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from whaletrials.errors import MOST_YEARS, InputError
from whaletrials.files import doubts, qualifiers, uncertainty
from whaletrials.files.choices import Choices, Source, parse_choices
from whaletrials.files.header import Layout, find_header
from whaletrials.files.numbers import is_blank, label, simplified, text_of
from whaletrials.files.reading import Doubt, reading_of, remark, warn
from whaletrials.files.rows import runs_of
from whaletrials.files.table import YEAR, Column, Scan, check_years, fail, refuse

_SEXES = {
    "female": ("f", "females", "female catch", "catch female", "catch females"),
    "male": ("m", "males", "male catch", "catch male", "catch males"),
    "unknown": ("u", "unk", "unsexed", "unknown sex", "sex unknown", "?"),
}
SEX = Column("sex", "text", ("gender",), choices={s: k for k, v in _SEXES.items() for s in (k, *v)})
_CATCH_NAMES = ("catches", "total", "total catch", "catch total", "removals", "takes", "take",
                "landings", "landed", "number", "n", "count", "whales", "harvest", "kill")  # fmt: skip
_ESTIMATE_NAMES = ("n", "abundance", "abundance estimate", "estimates", "est", "nhat", "population",
                   "population estimate", "survey estimate", "estimated abundance",
                   "best estimate")  # fmt: skip
_SURVEY_HEADERS = ("cv", "se", "lcl", "ucl", "lci", "uci", "95ci", "estimate", "abundance", "nhat")
HUNT = Column("hunt", "text", required=False, blank=True)
_ZERO_MULTIPLIER = Column(
    "zero_multiplier", synonyms=("poisson multiplier",), required=False, blank=True
)
_ONE_YEAR = {"a number, such as year=2023": "If every row is of one year"}
_MOST_AREAS_LISTED = 30


def _area(areas: Collection[str] | None) -> Column:
    return Column(
        "area",
        "text",
        synonyms=("sub area", "region", "stratum", "small area"),
        required=bool(areas),
        blank=not areas,
        choices=areas or (),
        totalled=True,
    )


def _only_area(scan: Scan, areas: Collection[str] | None, sums: bool) -> str:
    """Where one area is wanted, refuse several. Its column is then dropped, and its label returned."""
    frame = scan.frame
    if areas is not None or "area" not in frame:
        return ""
    names = frame["area"][~frame["area"].map(label).duplicated()]
    if len(names) > 1:
        cause = f"this is {names.iloc[1]!r} and row {names.index[0]} is {names.iloc[0]!r}"
        error = fail(frame, names.index[1], "area", f"{cause}, but one area is needed here")
        header = scan.headers["area"]
        advice = doubts.several_areas(header, frame["area"], frame["year"], scan.choices, sums)
        scan.doubts.insert(0, Doubt(f"{error} {advice}", refused=True, placed=True))
        scan.settle()
    del frame["area"]
    return str(next(iter(names), ""))


def check_same_area(catches: pd.DataFrame, surveys: pd.DataFrame) -> None:
    """Refuse catches that are all labelled as one area, with surveys that are all of another."""
    taken, seen = reading_of(catches), reading_of(surveys)
    ours, theirs = (
        {simplified(part) for part in reading.area.split("+")} for reading in (taken, seen)
    )
    if not (taken.area and seen.area) or ours == theirs:
        return
    if _initials(taken.area) in theirs or _initials(seen.area) in ours:
        remark(catches, f"is for {taken.area!r}, which is taken to be the surveys' {seen.area!r}.")
        return
    cause = (
        f"its catches are for {taken.area!r}, but the surveys in {seen.source} are for {seen.area!r}. "
        "If those are names for one area, set either label aside with the choice area=."
    )
    # Someone who has picked the rows of both tables has seen both labels.
    if all(any("==" in word for word in reading.choices) for reading in (taken, seen)):
        warn(catches, cause)
    else:
        raise InputError(f"{taken.source}: {cause}")


def _initials(name: str) -> str:
    """Such as "wi" for West Iceland. A single word is left whole."""
    words = re.findall(r"[^\W_]+", name.casefold())
    return "".join(word[0] for word in words) if len(words) > 1 and "+" not in name else name


def by_area(table: pd.DataFrame) -> str:
    """Each area's label with its whales caught, or with its number of estimates."""
    groups = table.groupby("area", sort=False)
    if "catch" in table:
        sizes = [
            f"{area} ({whales:,.10g} whales)" for area, whales in groups["catch"].sum().items()
        ]
    else:
        counts = groups.size().items()
        sizes = [f"{area} ({n:,} estimate{'' if n == 1 else 's'})" for area, n in counts]
    others = len(sizes) - _MOST_AREAS_LISTED
    return ", ".join(sizes[:_MOST_AREAS_LISTED]) + (f" and {others:,} more" if others > 0 else "")


def _check_span(frame: pd.DataFrame) -> None:
    if frame["year"].max() - frame["year"].min() > MOST_YEARS:
        cause = f"the table spans more than the limit of {MOST_YEARS:,} years"
        raise fail(frame, frame["year"].idxmin(), "year", cause)


def read_catches(
    source: Source | Choices,
    areas: Collection[str] | None = None,
    by: Sequence[Column] = (),
    *,
    sheet: str | None = None,
    columns: Mapping[str, Any] | None = None,
    where: Mapping[str, Any] | None = None,
    sum_over: str | Sequence[str] | None = None,
) -> pd.DataFrame:
    """Catches as rows of `year`, `sex` (female, male or unknown) and `catch`.

    The source may give one total, a column for each sex or a row for each sex. With `areas`, it
    needs an `area` column of those names; if they are empty, any that it has is kept.
    `by` adds further keys, such as a month.

    sheet: the sheet of a workbook.
    columns: the header of each column, as in {"catch": "Fin"}. A list is summed, and None sets a
        column aside. A number is a constant, so {"catch": 1} counts the rows of each year. An
        area's name takes the column that holds its catches.
    where: the rows to keep, as in {"Area": "Iceland W"}. A list is any of them, and a slice such
        as slice(1980, None) is a range with both of its ends.
    sum_over: a header, such as "station", whose rows are added up within each year.
    """
    return _read_catches(parse_choices(source, sheet, columns, where, sum_over), areas, by)


def _read_catches(
    choices: Choices,
    areas: Collection[str] | None,
    by: Sequence[Column],
    takes_ranges: bool = False,
) -> pd.DataFrame:
    total = Column("catch", synonyms=_CATCH_NAMES, required=False, blank=True, adds_up=True)
    keys = [YEAR, _area(areas), *by, replace(SEX, required=False, blank=True)]
    amounts = [total, *(replace(total, name=s, synonyms=own[:5]) for s, own in _SEXES.items())]
    if wide := [area for area in areas or () if choices.columns.get(area)]:
        amounts = [Column(area, adds_up=True) for area in wide]
        del keys[1]
    elif choices.columns.get("catch"):  # The sexes beside it may be those of some other total.
        amounts = [total, *(each for each in amounts[1:] if each.name in choices.columns)]
    layout = Layout(
        "catch",
        keys + amounts,
        one_of=[amount.name for amount in amounts],
        foreign=_SURVEY_HEADERS,
        alternatives={"year": _ONE_YEAR, "catch": {"catch=1": "If each row is one animal"}},
    )
    scan = Scan(choices, layout, may_be_empty=True)
    frame = scan.frame
    labels = scan.labels
    scan.doubts += doubts.mixed_labels(labels, choices)
    scan.doubts += doubts.withdrawn(labels, choices)
    if "catch" in frame and "catch" not in choices.columns:
        scan.doubts += doubts.other_catches(scan.headers["catch"], frame["catch"], labels, choices)
        scan.doubts += doubts.unused_range(labels, choices) if takes_ranges else []
    elif "female" in frame and "catch" not in frame:
        scan.doubts += doubts.beside_the_sexes(labels, choices)
    scan.doubts += qualifiers.units_elsewhere(scan.header, labels, uses_interval=False)
    area = _only_area(scan, areas, sums=True)
    _check_span(frame)
    names = [column.name for column in keys if column.name in frame]
    frame = scan.keyed(names)
    if "catch" in scan.header.constants:
        scan.doubts += doubts.counted_rows(labels, "area" in names, choices)
    else:
        scan.doubts += doubts.other_places(labels.loc[frame.index], frame[names], choices)
    if wide:
        frame = frame.melt(names, wide, "area", "catch", ignore_index=False)
        frame["area"] = frame["area"].map(_area(areas).value)
        names.append("area")
    catches = _one_row_per_sex(frame, [name for name in names if name != "sex"])
    catches = scan.finish(catches, f"{catches['catch'].sum():,.10g} whales", area)
    years = set(frame["year"])
    if not years:
        remark(catches, "has no rows: every year counts as zero.")
    if missing := sorted(set(range(min(years, default=0), max(years, default=0))) - years):
        gaps = runs_of(missing)
        remark(catches, f"has no row for {gaps}: years missing from a catch series count as zero.")
    return catches


def read_catch_ranges(source: Source) -> pd.DataFrame:
    """Catches as rows of `series`, `year`, `low` and `high`. A table of plain catches will do too."""
    choices = parse_choices(source)
    named = Column("series", "text", default="catches", groups=True)
    forms = ("{}", "catch {}", "{} catch")
    low, high = (
        Column(
            name,
            synonyms=tuple(form.format(word) for word in words for form in forms),
            adds_up=True,
        )
        for name, words in [("low", ("low", "min")), ("high", ("high", "max"))]
    )
    exact = Column("catch", synonyms=_CATCH_NAMES, required=False)
    layout = Layout("catch", [YEAR, _area(None), named, low, replace(high, not_below="low"), exact])
    if not _has_only_a_range(choices, layout):
        by_series = [replace(named, default=None, required=False)]
        plain = _read_catches(choices, areas=None, by=by_series, takes_ranges=True)
        return plain.assign(
            series=plain.get("series", named.default), low=plain["catch"], high=plain["catch"]
        )
    scan = Scan(choices, layout)
    scan.doubts += doubts.mixed_labels(scan.labels, choices)
    area = _only_area(scan, None, sums=True)
    _check_span(scan.frame)
    table = scan.keyed(["series", "year"])
    scan.doubts += doubts.other_places(
        scan.labels.loc[table.index], table[["series", "year"]], choices
    )
    total = f"{table['low'].sum():,.10g} to {table['high'].sum():,.10g} whales"
    return scan.finish(table, total, area)


def _has_only_a_range(choices: Choices, layout: Layout) -> bool:
    with contextlib.suppress(InputError):
        return "catch" not in find_header(choices, layout).places
    return False


def _one_row_per_sex(frame: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    sexes = [sex for sex in _SEXES if sex in frame]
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
    for row in frame.index[frame[amounts].isna().all(axis=1)]:
        raise fail(frame, row, amounts[0], "the cell is empty. Write 0 if nothing was caught")
    # An empty cell may be a zero or a gap in the record. Only a total can say which.
    given = frame.reindex(columns=["female", "male", "catch"]).notna()
    for row in frame.index[(given["female"] != given["male"]) & ~given["catch"]]:
        empty = "male" if given.at[row, "female"] else "female"
        raise fail(frame, row, empty, "the cell is empty. Write 0 if nothing was caught")
    if not sexes:
        sex = frame["sex"].replace("", "unknown") if "sex" in frame else "unknown"
        return frame.assign(sex=sex)[[*keys, "sex", "catch"]]
    wide = frame[keys].join(frame[sexes].fillna(0.0))
    if "catch" in frame:
        rest = (frame["catch"] - wide[sexes].sum(axis=1)).fillna(0.0).round(9)
        # A total may include unsexed whales, unless those have a column of their own.
        for row in frame.index[(rest < 0) | ((rest > 0) & ("unknown" in frame))]:
            total = frame.at[row, "catch"]
            cause = f"the total is {total:g}, but the sexes add to {total - rest[row]:g}"
            raise fail(frame, row, "catch", cause)
        if rest.any():
            wide["unknown"] = rest
    long = wide.melt(keys, var_name="sex", value_name="catch", ignore_index=False)
    return long.sort_values([*keys, "sex"])


def early_end(catches: pd.DataFrame, last_year: int, supplied: Collection[int] = ()) -> str:
    """What is assumed if a series of catches ends before a model's history does, and otherwise "".

    The text follows the name of the series.

    Args:
        catches: a table with a column `year`.
        last_year: the last year of the history.
        supplied: the years whose catches come from somewhere else.
    """
    if catches.empty:
        return ""
    end = int(catches["year"].max())
    later = range(end + 1, last_year + 1)
    missing = [year for year in later if year not in supplied]
    if not missing:
        return ""
    which = f"up to {last_year}" if len(missing) == len(later) else runs_of(missing)
    return f"ends in {end}: the missing years {which} count as zero."


def remark_on_early_end(
    catches: pd.DataFrame, last_year: int, supplied: Collection[int] = ()
) -> None:
    """Put any `early_end` of the `catches`, given the `last_year` and those `supplied`, in their account."""
    if text := early_end(catches, last_year, supplied):
        remark(catches, text)


def catch_array(catches: pd.DataFrame, years: range, areas: Sequence[str] = ()) -> np.ndarray:
    """catches[year, area, sex] over `years`, females first, with unsexed whales shared evenly."""
    check_years(catches[catches["catch"] > 0], first=years.start, last=years.stop - 1)
    rows = catches[catches["year"].isin(years)]
    places = rows["area"].map(list(areas).index).to_numpy(int) if areas else 0
    female = rows["sex"].map({"female": 1.0, "male": 0.0, "unknown": 0.5}).to_numpy(float)
    amounts = rows["catch"].to_numpy()[:, None] * np.stack([female, 1 - female], axis=1)
    array = np.zeros((len(years), max(len(areas), 1), 2))
    np.add.at(array, (rows["year"].to_numpy() - years[0], places), amounts)
    return array


def read_surveys(
    source: Source | Choices,
    areas: Collection[str] | None = None,
    by: Sequence[Column] = (),
    extra: Sequence[Column] = (),
    *,
    zeros: bool = True,
    needs_cv: bool = True,
    what: str = "survey",
    sheet: str | None = None,
    columns: Mapping[str, Any] | None = None,
    where: Mapping[str, Any] | None = None,
) -> pd.DataFrame:
    """Abundance estimates as rows of `year`, `estimate`, `cv` and `zero_multiplier`.

    Uncertainty may be a CV, a standard error, a lognormal 95% interval or the standard error of
    the logarithm, tried in that order.
    A zero estimate has no CV; it needs the estimate that one sighting would have given, and is
    refused unless `zeros`. `areas` and `by` are as for catches; `extra` columns are passed on.
    Estimates may share a year if they differ. `sheet`, `columns` and `where` are as for catches.
    """
    choices = parse_choices(source, sheet, columns, where)
    is_index = what == "index"
    other_names = {"survey": [], "index": ["index", "cpue"]}.get(what, [what])
    names = (*_ESTIMATE_NAMES, *other_names)
    if is_index and choices.columns.get("index") and "estimate" not in choices.columns:
        renamed = {
            "estimate" if name == "index" else name: to for name, to in choices.columns.items()
        }
        choices = replace(choices, columns=renamed)
    chosen = [column for column in uncertainty.COLUMNS if choices.columns.get(column.name)]
    aside = [column for column in uncertainty.COLUMNS if choices.columns.get(column.name) == []]
    forms = chosen + aside if chosen else uncertainty.COLUMNS
    layout = Layout(
        what,
        [
            YEAR,
            _area(areas),
            *by,
            Column("estimate", synonyms=names),
            *forms,
            _ZERO_MULTIPLIER,
            *extra,
        ],
        one_of=uncertainty.FORMS if needs_cv else (),
        alternatives={
            "year": _ONE_YEAR,
            "cv": uncertainty.ALTERNATIVES,
            "estimate": {"series=columns": "If each series has a column"} if is_index else {},
        },
    )
    scan = Scan(choices, layout, is_placeholder=_is_no_survey)
    keys = [
        name for name in ("year", "area", *(column.name for column in by)) if name in scan.frame
    ]
    scan.doubts += _doubts_of_surveys(scan, keys, is_index)
    area = _only_area(scan, areas, sums=False)
    _check_span(scan.frame)
    frame = scan.keyed([*keys, "estimate"])
    frame["cv"] = uncertainty.cvs_of(frame) if needs_cv else frame.get("cv", np.nan)
    frame["zero_multiplier"] = frame.get("zero_multiplier", np.nan)
    zero = frame["estimate"] == 0
    refuse(frame, zero & (not zeros), "estimate", "this model cannot use a zero")
    cause = "a zero needs a zero_multiplier, the estimate that one sighting would have given"
    refuse(frame, zero & ~(frame["zero_multiplier"] > 0), "estimate", cause)
    frame = frame.drop(columns=list(uncertainty.FORMS[1:]), errors="ignore")
    total = f"{len(frame):,} estimate{'' if len(frame) == 1 else 's'}"
    if is_index and "series" in frame:
        total = f"{frame['series'].nunique()} series, {len(frame):,} points"
    frame = scan.finish(frame, total, area)
    if empty := scan.rows.skipped.get("no estimate"):
        rows = runs_of(empty, most=12)
        remark(frame, f"has no estimate in these rows, which are taken as no survey: {rows}.")
    return frame


def _doubts_of_surveys(scan: Scan, keys: list[str], is_index: bool) -> list[Doubt]:
    labels = scan.labels
    choices = scan.choices
    found = list(doubts.mixed_labels(labels, choices))
    places = doubts.other_places(labels, scan.frame[keys], choices)
    found += uncertainty.contradictions(scan.frame)
    if is_index:
        found += [doubt for doubt in places if doubt.refused]
        found += doubts.merged_series(labels, scan.frame[keys], choices)
    else:
        found += places
        uses_interval = not {"cv", "se"} & set(scan.frame)
        found += qualifiers.units_elsewhere(scan.header, labels, uses_interval)
    if "estimate" not in choices.columns:
        found += doubts.other_estimates(scan.headers["estimate"], labels, choices)
    if not any(choices.columns.get(form) for form in uncertainty.FORMS):
        found += doubts.other_cvs(labels, choices)
        if header := scan.headers.get("se"):
            as_logs = choices.advice(f"log_se={header}")
            advice = f"If they are those of logarithms, say so, as in {as_logs}. If not, choose se={header}."
            found += uncertainty.errors_of_logs(scan.frame, advice)
    return found + list(doubts.withdrawn(labels, choices))


def _is_no_survey(cells: dict[str, Any]) -> bool:
    """Whether a row has neither an estimate nor its uncertainty. The IWC's programs write -1."""
    given = (cells[name] for name in ("estimate", *uncertainty.FORMS) if name in cells)
    return all(is_blank(cell) or re.fullmatch(r"[-−]1([.,]0*)?", text_of(cell)) for cell in given)
