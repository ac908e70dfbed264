"""Catch and survey tables, in each of the forms that people keep them.

The readers are here, with what a model then does with their tables. Their steps are in `catch_forms`
and `survey_forms`.
"""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from whaletrials.errors import InputError
from whaletrials.files import catch_forms, doubts, survey_forms, uncertainty
from whaletrials.files.choices import Choices, Source, parse_choices
from whaletrials.files.keys import area_column, check_span, only_area
from whaletrials.files.numbers import simplified
from whaletrials.files.reading import Reading, reading_of, remark, warn
from whaletrials.files.rows import runs_of
from whaletrials.files.table import YEAR, Column, Scan, check_years, refuse

SEX = Column("sex", "text", synonyms=("gender",), choices=catch_forms.SEX_BY_SPELLING)
HUNT = Column("hunt", "text", required=False, blank=True)
CYCLE = Column("cycle", "text", synonyms=("survey cycle",), required=False, blank=True, groups=True)
_FEMALE_SHARE = {"female": 1.0, "male": 0.0, "unknown": 0.5}
_MOST_AREAS_LISTED = 30
_MOST_YEARS_BETWEEN_REPEATS = 5  # Of one area within a cycle.


def check_same_area(catches: pd.DataFrame, surveys: pd.DataFrame) -> None:
    """Refuse `catches` that are all labelled as one area, with `surveys` that are all of another."""
    taken = reading_of(catches)
    seen = reading_of(surveys)
    catch_areas = {simplified(part) for part in taken.area.split("+")}
    survey_areas = {simplified(part) for part in seen.area.split("+")}
    if not taken.area or not seen.area or catch_areas == survey_areas:
        return
    if _initials(taken.area) in survey_areas or _initials(seen.area) in catch_areas:
        remark(catches, f"is for {taken.area!r}, which is taken to be the surveys' {seen.area!r}.")
        return
    cause = (
        f"its catches are for {taken.area!r}, but the surveys in {seen.source} are for {seen.area!r}. "
        "If those are names for one area, set either label aside with the choice area=."
    )
    # Someone who has picked the rows of both tables has seen both labels.
    if _picks_rows(taken) and _picks_rows(seen):
        warn(catches, cause)
    else:
        raise InputError(f"{taken.source}: {cause}")


def _picks_rows(reading: Reading) -> bool:
    return any("==" in word for word in reading.choices)


def _initials(name: str) -> str:
    """Such as "wi" for West Iceland. A single word is left whole."""
    words = re.findall(r"[^\W_]+", name.casefold())
    return "".join(word[0] for word in words) if len(words) > 1 and "+" not in name else name


def by_area(table: pd.DataFrame) -> str:
    """Each area in a `table`, with its whales caught or with its number of estimates, for a message."""
    groups = table.groupby("area", sort=False)
    if "catch" in table:
        totals = groups["catch"].sum()
        sizes = [f"{area} ({whales:,.10g} whales)" for area, whales in totals.items()]
    else:
        sizes = [f"{area} ({_estimates(count)})" for area, count in groups.size().items()]
    text = ", ".join(sizes[:_MOST_AREAS_LISTED])
    others = len(sizes) - _MOST_AREAS_LISTED
    return f"{text} and {others:,} more" if others > 0 else text


def _estimates(count: int) -> str:
    return "1 estimate" if count == 1 else f"{count:,} estimates"


def read_catches(
    source: Source | Choices,
    areas: Collection[str] | None = None,
    by: Sequence[Column] = (),
    *,
    sheet: str | None = None,
    columns: Mapping[str, object] | None = None,
    where: Mapping[str, object] | None = None,
    sum_over: str | Sequence[str] | None = None,
) -> pd.DataFrame:
    """Read a series of catches, in whales a year.

    The source may give one total for each year, a column for each sex, or a row for each sex.

    Args:
        source: the path of a text file or an xlsx workbook, or a DataFrame. Choices may follow a
            path, as in "catches.xlsx::sheet=Catches::catch=Fin".
        areas: the names of the areas, or a dict from spellings to names. The table then needs a
            column of areas with only those names. With an empty list, any areas that it has are
            kept. With None, the catches must all be of one area.
        by: further columns that tell the rows of one year apart, such as a month.
        sheet: the sheet of a workbook.
        columns: the header of each column, as in {"catch": "Fin"}. A list is summed, and None sets a
            column aside. A number is a constant, so {"catch": 1} counts the rows of each year. An
            area's name takes the column that holds its catches.
        where: the rows to keep, as in {"Area": "Iceland W"}. A list is any of them, and a slice such
            as slice(1980, None) is a range with both of its ends.
        sum_over: a header or several, such as "station", whose rows are added up within each year.

    Returns:
        Rows of `year`, `sex` (female, male or unknown) and `catch` (whales in that year), with any
        `area` and any columns of `by`. A season such as 1967/68 is dated by its later year. A year
        with no row counts as zero. The index is the number of the row in the file.
    """
    choices = parse_choices(source, sheet=sheet, columns=columns, where=where, sum_over=sum_over)
    return _read_catches(choices, areas=areas, by=by)


def _read_catches(
    choices: Choices,
    areas: Collection[str] | None,
    by: Sequence[Column],
    takes_ranges: bool = False,
) -> pd.DataFrame:
    """`takes_ranges` says whether the model could have used a low and a high catch instead."""
    # The areas whose catches the user has said are in columns of their own.
    area_columns = [area for area in areas or () if choices.columns.get(area)]
    keys = [YEAR] if area_columns else [YEAR, area_column(areas)]
    keys += [*by, replace(SEX, required=False, blank=True)]
    layout = catch_forms.layout_of_catches(choices, keys=keys, area_columns=area_columns)
    scan = Scan(choices, layout, may_be_empty=True)
    scan.doubts += catch_forms.doubts_of_catches(scan, takes_ranges=takes_ranges)
    area = only_area(scan, areas, sums=True)
    check_span(scan.frame)

    names = [column.name for column in keys if column.name in scan.frame]
    frame = scan.keyed(names)
    if "catch" in scan.header.constants:
        scan.doubts += doubts.counted_rows(scan.labels, has_areas="area" in names, choices=choices)
    else:
        scan.doubts += doubts.other_places(scan.labels.loc[frame.index], frame[names], choices)
    if area_columns:
        frame = frame.melt(
            id_vars=names,
            value_vars=area_columns,
            var_name="area",
            value_name="catch",
            ignore_index=False,
        )
        frame["area"] = frame["area"].map(area_column(areas).value)
        names.append("area")
    catches = catch_forms.one_row_per_sex(frame, keys=[name for name in names if name != "sex"])
    catches = scan.finish(catches, total=f"{catches['catch'].sum():,.10g} whales", area=area)
    _remark_on_gaps(catches, years=set(frame["year"]))
    return catches


def _remark_on_gaps(catches: pd.DataFrame, years: set[int]) -> None:
    if not years:
        remark(catches, "has no rows: every year counts as zero.")
        return
    missing = [year for year in range(min(years), max(years)) if year not in years]
    if missing:
        gaps = runs_of(missing)
        remark(catches, f"has no row for {gaps}: years missing from a catch series count as zero.")


def read_catch_ranges(source: Source) -> pd.DataFrame:
    """The catches in a `source`, as rows of `series`, `year`, `low` and `high`, in whales a year.

    A table of plain catches will do too. Both ends of each range are then the catch.
    """
    choices = parse_choices(source)
    series = Column("series", "text", default="catches", groups=True)
    layout = catch_forms.layout_of_ranges(series)
    if not catch_forms.has_only_a_range(choices, layout):
        by_series = [replace(series, default=None, required=False)]
        plain = _read_catches(choices, areas=None, by=by_series, takes_ranges=True)
        return plain.assign(
            series=plain.get("series", series.default), low=plain["catch"], high=plain["catch"]
        )
    scan = Scan(choices, layout)
    scan.doubts += doubts.mixed_labels(scan.labels, choices)
    area = only_area(scan, areas=None, sums=True)
    check_span(scan.frame)
    keys = ["series", "year"]
    table = scan.keyed(keys)
    scan.doubts += doubts.other_places(scan.labels.loc[table.index], table[keys], choices)
    total = f"{table['low'].sum():,.10g} to {table['high'].sum():,.10g} whales"
    return scan.finish(table, total=total, area=area)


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
    """The whales caught, as an array [year, area, sex]. Females come first.

    Args:
        catches: a table from `read_catches`. Whales of unknown sex are shared evenly.
        years: those of the model. A catch in any other year is refused.
        areas: their names, in the order of the array. With none, all catches are of one area.
    """
    check_years(catches[catches["catch"] > 0], first=years.start, last=years.stop - 1)
    rows = catches[catches["year"].isin(years)]
    area_places = rows["area"].map(list(areas).index).to_numpy(int) if areas else 0
    female_share = rows["sex"].map(_FEMALE_SHARE).to_numpy(float)
    shares = np.stack([female_share, 1 - female_share], axis=1)
    by_sex = rows["catch"].to_numpy()[:, None] * shares
    array = np.zeros((len(years), max(len(areas), 1), 2))
    year_places = rows["year"].to_numpy() - years[0]
    np.add.at(array, (year_places, area_places), by_sex)
    return array


def check_cycles(surveys: pd.DataFrame) -> None:
    """Refuse `surveys` of one area and year in different cycles, and doubt a cycle that lasts too long."""
    if "cycle" not in surveys or "area" not in surveys:
        return
    names = surveys.groupby(["area", "year"])["cycle"].transform("nunique")
    refuse(surveys, names > 1, "cycle", "the surveys of {area} in {year} must be of one cycle")

    named = surveys[surveys["cycle"] != ""]
    ends = named.groupby(["cycle", "area"])["year"].agg(first="min", last="max").reset_index()
    too_long = ends[ends["last"] - ends["first"] > _MOST_YEARS_BETWEEN_REPEATS]
    for row in too_long.drop_duplicates("cycle").itertuples():
        warn(
            surveys,
            f"the cycle {row.cycle} has surveys of {row.area} from {row.first} to {row.last}, which "
            "are made into one estimate. The column must name each round of surveys, and not give its "
            "length.",
        )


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
    columns: Mapping[str, object] | None = None,
    where: Mapping[str, object] | None = None,
) -> pd.DataFrame:
    """Read estimates of abundance, in whales, with their uncertainty.

    Uncertainty may be a CV, a standard error, a lognormal 95% interval or the standard error of the
    logarithm, tried in that order. Estimates may share a year if they differ. A row whose estimate
    and uncertainty are both empty or -1 is taken as no survey.

    Args:
        source: the path of a text file or an xlsx workbook, or a DataFrame. Choices may follow a
            path, as in "surveys.csv::estimate=Corrected N::cv=0.2".
        areas: the names of the areas, or a dict from spellings to names. The table then needs a
            column of areas with only those names. With an empty list, any areas that it has are
            kept. With None, the surveys must all be of one area.
        by: further columns that tell the rows of one year apart, such as a series.
        extra: other columns to read and pass on.
        zeros: whether an estimate may be zero. It then needs a `zero_multiplier`, and has no CV.
        needs_cv: whether every estimate needs its uncertainty. If not, only a column of CVs is
            passed on, and no other form is turned into one.
        what: what messages call the table. Any word but "survey" may also head the estimates, and
            "index" lets them be headed CPUE too.
        sheet: the sheet of a workbook.
        columns: the header of each column, as in {"estimate": "Corrected N"}. None sets a column
            aside. A number is a constant, so {"cv": 0.2} gives every estimate that CV.
        where: the rows to keep, as in {"Area": "Iceland W"}. A list is any of them, and a slice such
            as slice(1980, None) is a range with both of its ends.

    Returns:
        Rows of `year`, `estimate` (whales), `cv` (a fraction, so 0.2 is 20%) and `zero_multiplier`
        (the whales that one sighting would have given, or nan), with any `area` and any columns of
        `by` and `extra`. The index is the number of the row in the file.
    """
    choices = parse_choices(source, sheet=sheet, columns=columns, where=where)
    is_index = what == "index"
    if is_index:
        choices = survey_forms.with_index_as_estimate(choices)
    key_columns = [YEAR, area_column(areas), *by]
    layout = survey_forms.layout_of_surveys(
        choices, keys=key_columns, extra=extra, what=what, needs_cv=needs_cv
    )
    scan = Scan(choices, layout, is_placeholder=survey_forms.is_no_survey)
    keys = [column.name for column in key_columns if column.name in scan.frame]
    scan.doubts += survey_forms.doubts_of_surveys(scan, keys=keys, is_index=is_index)
    area = only_area(scan, areas, sums=False)
    check_span(scan.frame)

    frame = scan.keyed([*keys, "estimate"])
    frame["cv"] = uncertainty.cvs_of(frame) if needs_cv else frame.get("cv", np.nan)
    frame["zero_multiplier"] = frame.get("zero_multiplier", np.nan)
    survey_forms.check_zeros(frame, allowed=zeros)
    other_forms = [form for form in uncertainty.FORMS if form != "cv"]
    frame = frame.drop(columns=other_forms, errors="ignore")

    if is_index and "series" in frame:
        total = f"{frame['series'].nunique()} series, {len(frame):,} points"
    else:
        total = _estimates(len(frame))
    frame = scan.finish(frame, total=total, area=area)
    if empty := scan.rows.skipped.get("no estimate"):
        rows = runs_of(empty, most=12)
        remark(frame, f"has no estimate in these rows, which are taken as no survey: {rows}.")
    return frame
