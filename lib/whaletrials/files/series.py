"""Catch and survey tables, in each of the forms that people keep them."""

import contextlib
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from whaletrials.errors import MOST_YEARS, InputError
from whaletrials.files import doubts
from whaletrials.files.choices import Choices, Source, parse_choices
from whaletrials.files.header import Layout, find_header, listed
from whaletrials.files.numbers import is_blank, parse_number, simplified, text_of
from whaletrials.files.record import remark
from whaletrials.files.table import YEAR, Column, Scan, fail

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
_UNCERTAINTY = ("cv", "se", "lower", "upper", "interval")
_CV_NAMES = ("coefficient of variation", "cv percent", "cv pct", "percent cv", "cv n", "survey cv")
_SE_NAMES = ("standard error", "std error", "std err", "sd", "standard deviation", "se n")
_NORMAL_975 = 1.959963984540054


def _area(areas: Collection[str] | None) -> Column:
    names = ("sub area", "region", "stratum", "small area")
    return Column("area", "text", names, required=bool(areas), blank=not areas, choices=areas or ())


def _bound(name: str, *others: str) -> Column:
    forms = ("{}", "{} 95", "95 {}", "ci {}", "{} ci", "95 ci {}", "{} 95 ci", "ci95 {}", "{} bound",
             "{} limit", "{} cl", "{} 95 cl")  # fmt: skip
    names = tuple(form.format(word) for word in (name, *others) for form in forms)
    return Column(name, synonyms=names, required=False, blank=True)


def _check_one_area(scan: Scan, areas: Collection[str] | None, sums: bool) -> None:
    frame = scan.frame
    if areas is None and "area" in frame:
        names = frame["area"][~frame["area"].map(doubts.label).duplicated()]
        if len(names) > 1:
            cause = f"this is {names.iloc[1]!r} and row {names.index[0]} is {names.iloc[0]!r}"
            error = fail(frame, names.index[1], "area", f"{cause}, but one area is needed here")
            header = scan.headers["area"]
            advice = doubts.several_areas(header, frame["area"], frame["year"], scan.choices, sums)
            scan.doubts.insert(0, doubts.Doubt(f"{error} {advice}", refused=True, placed=True))
            scan.settle()
        del frame["area"]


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
        column aside. An area's name takes the column that holds its catches.
    where: the rows to keep, as in {"Area": "Iceland W"}. A list is any of them.
    sum_over: a header, such as "station", whose rows are added up within each year.
    """
    choices = parse_choices(source, sheet, columns, where, sum_over)
    total = Column("catch", synonyms=_CATCH_NAMES, required=False, blank=True, adds_up=True)
    keys = [YEAR, _area(areas), *by, replace(SEX, required=False, blank=True)]
    amounts = [total, *(replace(total, name=s, synonyms=own[:5]) for s, own in _SEXES.items())]
    if wide := [area for area in areas or () if choices.columns.get(area)]:
        amounts = [Column(area, adds_up=True) for area in wide]
        del keys[1]
    elif choices.columns.get("catch"):  # The sexes beside it may be those of some other total.
        amounts = [total, *(each for each in amounts[1:] if each.name in choices.columns)]
    layout = Layout("catch", keys + amounts, [each.name for each in amounts], _SURVEY_HEADERS)
    scan = Scan(choices, layout, may_be_empty=True)
    frame, labels = scan.frame, scan.labels
    scan.doubts += doubts.mixed_labels(labels, choices)
    if "catch" in frame and "catch" not in choices.columns:
        scan.doubts += doubts.other_catches(scan.headers["catch"], frame["catch"], labels, choices)
    _check_one_area(scan, areas, sums=True)
    _check_span(frame)
    names = [column.name for column in keys if column.name in frame]
    frame = scan.keyed(names)
    scan.doubts += doubts.other_places(labels.loc[frame.index], frame[names], choices)
    if wide:
        frame = frame.melt(names, wide, "area", "catch", ignore_index=False)
        frame, names = frame.assign(area=frame["area"].map(_area(areas).value)), [*names, "area"]
    catches = _one_row_per_sex(frame, [name for name in names if name != "sex"])
    catches = scan.finish(catches, f"{catches['catch'].sum():,.10g} whales")
    years = set(frame["year"])
    if not years:
        remark(catches, "has no rows: every year counts as zero.")
    if missing := sorted(set(range(min(years, default=0), max(years, default=0))) - years):
        gaps = year_ranges(missing)
        remark(catches, f"has no row for {gaps}: years missing from a catch series count as zero.")
    return catches


def read_catch_ranges(source: Source) -> pd.DataFrame:
    """Catches as rows of `series`, `year`, `low` and `high`. A table of plain catches will do too."""
    named, choices = Column("series", "text", default="catches"), parse_choices(source)
    forms = ("{}", "catch {}", "{} catch")
    low, high = (
        Column(
            name,
            synonyms=tuple(form.format(word) for word in words for form in forms),
            adds_up=True,
        )
        for name, words in [("low", ("low", "min")), ("high", ("high", "max"))]
    )
    columns = [YEAR, _area(None), named, low, replace(high, not_below="low")]
    ranged = not choices.columns.get("catch") and _has_range(choices, columns)
    scan = Scan(choices, Layout("catch", columns)) if ranged else None
    if scan is None or any(simplified(name) in ("catch", *_CATCH_NAMES) for name in scan.unused):
        plain = read_catches(choices, by=[replace(named, default=None, required=False)])
        return plain.assign(
            series=plain.get("series", named.default), low=plain["catch"], high=plain["catch"]
        )
    scan.doubts += doubts.mixed_labels(scan.labels, choices)
    _check_one_area(scan, None, sums=True)
    _check_span(scan.frame)
    table = scan.keyed(["series", "year"])
    scan.doubts += doubts.other_places(
        scan.labels.loc[table.index], table[["series", "year"]], choices
    )
    return scan.finish(table, f"{table['low'].sum():,.10g} to {table['high'].sum():,.10g} whales")


def _has_range(choices: Choices, columns: list[Column]) -> bool:
    with contextlib.suppress(InputError):
        return bool(find_header(choices, Layout("catch", columns)))
    return False


def _one_row_per_sex(frame: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    sexes = [sex for sex in _SEXES if sex in frame]
    amounts = [name for name in ("catch", *sexes) if name in frame]
    if not amounts or (sexes and "sex" in frame):
        needs = "a column named 'catch', or else columns named 'female' and 'male'"
        raise InputError(f"{frame.attrs['source']}: the catch table needs {needs}.")
    if ("female" in frame) != ("male" in frame):
        raise InputError(f"{frame.attrs['source']}: there is a column for only one of the sexes.")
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


def year_ranges(years: Sequence[int]) -> str:
    """Years in order, as in "1990–1993, 1997"."""
    runs = np.split(np.array(years), np.flatnonzero(np.diff(years) > 1) + 1)
    return ", ".join(f"{run[0]}" if len(run) == 1 else f"{run[0]}–{run[-1]}" for run in runs)


def catch_array(catches: pd.DataFrame, years: range, areas: Sequence[str] = ()) -> np.ndarray:
    """catches[year, area, sex] over `years`, females first, with unsexed whales shared evenly."""
    outside = catches[~catches["year"].isin(years) & (catches["catch"] > 0)]
    for row, year in outside["year"].items():
        cause = f"{year} is outside the years that the model covers, {years[0]}–{years[-1]}"
        raise fail(catches, row, "year", cause)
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

    Uncertainty may be a CV, a standard error or a lognormal 95% interval, tried in that order.
    A zero estimate has no CV; it needs the estimate that one sighting would have given, and is
    refused unless `zeros`. `areas` and `by` are as for catches; `extra` columns are passed on.
    Estimates may share a year if they differ. `sheet`, `columns` and `where` are as for catches.
    """
    choices = parse_choices(source, sheet, columns, where)
    optional = Column("se", synonyms=_SE_NAMES, required=False, blank=True)
    declared = [
        *(YEAR, _area(areas), *by),
        Column("estimate", synonyms=(*_ESTIMATE_NAMES, *(() if what == "survey" else (what,)))),
        Column("cv", "cv", _CV_NAMES, required=False, blank=True, high=10),
        *(optional, _bound("lower", "low", "lo", "lcl", "lci"), _bound("upper", "high", "hi", "ucl", "uci")),
        Column("interval", "text", ("95 ci", "ci", "ci 95", "95 interval", "95 confidence interval",
                                    "confidence interval"), required=False, blank=True),
        replace(optional, name="zero_multiplier", synonyms=("poisson multiplier",)),
        *extra,
    ]  # fmt: skip
    if chosen := [name for name in _UNCERTAINTY if choices.columns.get(name)]:
        declared = [c for c in declared if c.name not in _UNCERTAINTY or c.name in chosen]
    layout = Layout(what, declared, _UNCERTAINTY if needs_cv else ())
    scan = Scan(choices, layout, skip=_is_no_survey)
    frame, labels = scan.frame, scan.labels
    keys = [name for name in ("year", "area", *(column.name for column in by)) if name in frame]
    scan.doubts += doubts.mixed_labels(labels, choices)
    scan.doubts += doubts.other_places(labels, frame[keys], choices)
    if "estimate" not in choices.columns:
        scan.doubts += doubts.other_estimates(scan.headers["estimate"], labels, choices)
    scan.doubts += [] if chosen else doubts.other_cvs(labels, choices)
    scan.doubts += doubts.withdrawn(labels, choices)
    _check_one_area(scan, areas, sums=False)
    _check_span(frame)
    frame = scan.keyed([*keys, "estimate"])
    zero = frame["estimate"] == 0
    frame["cv"] = _cvs(frame, zero) if needs_cv else frame.get("cv", np.nan)
    frame["zero_multiplier"] = frame.get("zero_multiplier", np.nan)
    for row in frame.index[zero & ~((frame["zero_multiplier"] > 0) & zeros)]:
        cause = "a zero needs a zero_multiplier, the estimate that one sighting would have given"
        raise fail(frame, row, "estimate", cause if zeros else "this model cannot use a zero")
    frame = frame.drop(columns=list(_UNCERTAINTY[1:]), errors="ignore")
    frame = scan.finish(frame, f"{len(frame):,} estimates")
    if scan.skipped:
        rows = listed(scan.skipped, 12).replace("'", "")
        remark(frame, f"has no estimate in these rows, which are taken as no survey: {rows}.")
    return frame


def _is_no_survey(cells: dict[str, Any]) -> bool:
    """Whether a row has neither an estimate nor its uncertainty. The IWC's programs write -1."""
    given = (cells[name] for name in ("estimate", *_UNCERTAINTY) if name in cells)
    return all(is_blank(cell) or re.fullmatch(r"[-−]1([.,]0*)?", text_of(cell)) for cell in given)


def _cvs(frame: pd.DataFrame, zero: pd.Series) -> pd.Series:
    forms = [name for name in _UNCERTAINTY if name in frame]
    given = frame.reindex(columns=["cv", "se", "lower", "upper"])
    for row, text in frame.get("interval", pd.Series()).items():
        if text and given.loc[row].isna().all():
            given.loc[row, ["lower", "upper"]] = _interval(frame, row, text)
    lower, upper = given["lower"], given["upper"]
    needed = given["cv"].isna() & given["se"].isna() & ~zero
    inside = (lower > 0) & (lower < frame["estimate"]) & (frame["estimate"] < upper)
    for row in frame.index[needed & lower.notna() & upper.notna() & ~inside]:
        raise fail(frame, row, forms[-1], "the interval must be above 0 and enclose the estimate")
    log_sd = np.log((upper / lower).where(needed & inside)) / (2 * _NORMAL_975)
    cv = given["cv"].fillna(given["se"] / frame["estimate"]).fillna(np.sqrt(np.expm1(log_sd**2)))
    for row in frame.index[~zero & given["cv"].isna() & (given["se"] < 1e-3 * frame["estimate"])]:
        raise fail(
            frame, row, "se", "this is too small for a standard error in whales. Is it a CV?"
        )
    for row in frame.index[~zero & ~((cv >= 1e-4) & (cv <= 10))]:
        cause = "an estimate needs a cv, an se, or the lower and upper ends of a 95% interval"
        known = f"the CV comes to {cv[row]:.3g}, and must be from 0.0001 to 10"
        raise fail(frame, row, next(iter(forms), "cv"), cause if np.isnan(cv[row]) else known)
    return cv.where(~zero)


def _interval(frame: pd.DataFrame, row: object, text: str) -> list[float]:
    """Both ends from one cell, such as "7,628-39,270". They must enclose the estimate, which
    settles whether a separator marks thousands."""
    ends = re.split(r"\s*(?:[-–—;]|to|, )\s*", text.strip("()[] "))
    estimate = frame.at[row, "estimate"]
    for mark in ".,":
        with contextlib.suppress(ValueError):
            lower, upper = (parse_number(end, {mark}) for end in ends)
            if lower < estimate < upper:
                return [lower, upper]
    raise fail(frame, row, "interval", f"{text!r} is not two numbers that enclose the estimate")
