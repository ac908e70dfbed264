"""Relative indices of abundance: a row for each point, or a column for each series."""

import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from whaletrials.errors import InputError
from whaletrials.files import doubts, uncertainty
from whaletrials.files.choices import Choices, Source, parse_choices
from whaletrials.files.column import YEAR, Column
from whaletrials.files.header import Layout, find_header
from whaletrials.files.numbers import is_blank, is_number, simplified
from whaletrials.files.reading import Doubt, reading_of, remark
from whaletrials.files.series import read_surveys
from whaletrials.files.table import Scan, refuse
from whaletrials.files.wording import quoted_list
from whaletrials.files.workspace import located

_SERIES = Column("series", "text", default="index", groups=True)
_INDEX = Column("index", blank=True, low=1e-12)
# The forms of uncertainty that a column for each series may have, and each word for one.
_ERRORS = {column.name: column for column in (uncertainty.CV, uncertainty.SE, uncertainty.LOG_SE)}
_WORDS_FOR_ERRORS = {
    word: name for name, column in _ERRORS.items() for word in (name, *column.synonyms)
}
# Words in the header of a column of numbers that is most likely no index.
_NOT_SERIES = {
    "catch",
    "catches",
    "effort",
    "sets",
    "hours",
    "days",
    "cv",
    "se",
    "sd",
    "lower",
    "upper",
}


class _ErrorColumn(NamedTuple):
    """The column that holds the uncertainty of one series."""

    form: str  # cv, se or log_se.
    header: str


def read_indices(
    source: Source | Choices,
    *,
    sheet: str | None = None,
    columns: Mapping[str, object] | None = None,
    where: Mapping[str, object] | None = None,
) -> pd.DataFrame:
    """Read relative indices of abundance, such as catch per unit of effort.

    The source may have a row for each point, with its uncertainty as for `read_surveys`. If each
    series has a column of its own, choose `series=columns`, or name them, as `series=A+B`. Their
    uncertainty is then in columns such as `A cv`, or is chosen as `cv`, `se` or `log_se`. That choice
    is one number, or another file or sheet with the same columns.

    Args:
        source: the path of a text file or an xlsx workbook, or a DataFrame. Choices may follow a
            path, as in "cpue.csv::series=columns::cv=0.2".
        sheet: the sheet of a workbook.
        columns: the header of each column, as in {"series": "Fleet"}, or one of the choices above.
            None sets a column aside. A number is a constant, so {"cv": 0.2} gives every point that CV.
        where: the rows to keep, as in {"Fleet": "Shore"}. A list is any of them, and a slice such as
            slice(1980, None) is a range with both of its ends.

    Returns:
        Rows of `year`, `series` (its name, or "index" if the table gives none), `estimate` (above 0,
        in the series' own unit) and `cv` (a fraction, so 0.2 is 20%). A table with a row for each
        point also comes back with a column `zero_multiplier`, which indices do not use.
    """
    choices = parse_choices(source, sheet=sheet, columns=columns, where=where)
    if _has_column_for_each_series(choices):
        return _read_columns(choices.with_options("series", *_ERRORS))
    return read_surveys(choices, by=[_SERIES], zeros=False, what="index")


def _has_column_for_each_series(choices: Choices) -> bool:
    named = choices.columns.get("series", [])
    if named == ["columns"] or len(named) > 1:
        return True
    may_be_list = bool(named and re.search("[+,]", named[0]))
    return may_be_list and not _is_header(choices)


def _is_header(choices: Choices) -> bool:
    """Whether the text that is chosen for the series, though it holds a + or a comma, is one header."""
    others = [name for name in choices.columns if name != "year"]
    only_year = choices.with_options(*others)
    header = find_header(only_year, Layout("index", [YEAR]))
    return len(header.find(choices.columns["series"][0])) == 1


def _read_columns(choices: Choices) -> pd.DataFrame:
    """A table with a column for each series. It is read twice: to find the series, and for their values."""
    by_year = Scan(choices, Layout("index", [YEAR]))
    names, paired = _series_names(by_year)
    chosen = [form for form in _ERRORS if choices.options.get(form)]
    if len(chosen) > 1 or not (chosen or paired):
        raise InputError(
            f"{by_year.header.grid.name}: the series need one form of uncertainty. Choose cv, se or "
            f"log_se: one number, as in {choices.advice('cv=0.2')}, or a file or sheet with the "
            f"same columns, as in log_se=errors.csv. Or add columns such as '{names[0]} cv'."
        )
    columns = [replace(_INDEX, name=name) for name in names]
    if not chosen:
        columns += [replace(_ERRORS[form], name=header) for form, header in paired.values()]
    scan = _scan_columns(by_year, columns)
    scan.doubts += doubts.mixed_labels(scan.labels, choices)
    wide = scan.keyed(["year"])
    points = wide.melt(
        id_vars="year",
        value_vars=names,
        var_name="series",
        value_name="estimate",
        ignore_index=False,
    )
    points.attrs = wide.attrs
    if chosen:
        points[chosen[0]] = _chosen_errors(scan, points, chosen[0])
    else:
        for name, (form, header) in paired.items():
            points.loc[points["series"] == name, form] = wide[header].to_numpy()
    points = points[points["estimate"].notna()]
    forms = [form for form in _ERRORS if form in points]
    lacking = points[forms].isna().all(axis="columns")
    refuse(points, lacking, None, "{series} has an index for {year}, but no uncertainty")
    if chosen and paired:
        unused = quoted_list(error.header for error in paired.values())
        scan.doubts.append(
            Doubt(f"{unused} are not used, since {chosen[0]} is chosen for every series.")
        )
    if "se" in points:
        advice = "If they are those of logarithms, choose log_se, or head them as in 'A log se'."
        scan.doubts += uncertainty.errors_of_logs(points, advice)
    points["cv"] = uncertainty.cvs_of(points)
    points = points[["year", "series", "estimate", "cv"]].sort_values(["year", "series"])
    table = scan.finish(points, f"{points['series'].nunique()} series, {len(points):,} points")
    with_points = set(table["series"])
    empty = [name for name in names if name not in with_points]
    if empty:
        remark(table, f"has no index in {quoted_list(empty)}.")
    return table


def _series_names(by_year: Scan) -> tuple[list[str], dict[str, _ErrorColumn]]:
    """The headers of the series, and for each that has one, the form and header of its uncertainty."""
    header = by_year.header
    named = by_year.choices.options["series"]
    if named == ["columns"]:
        candidates = _columns_of_numbers(by_year)
    else:
        candidates = [header.name_of(place) for place in header.require(named)]
    paired = _error_columns(candidates, by_year.labels)
    errors = [error.header for error in paired.values()]
    names = [name for name in candidates if name not in errors]
    if not names:
        raise InputError(f"{header.where}: no column beside the year holds numbers.")
    for name in names:
        words = set(re.findall(r"[a-z]+", name.casefold()))
        is_unlikely = bool(words & _NOT_SERIES) or simplified(name) in ("n", "total")
        if named == ["columns"] and is_unlikely:
            raise InputError(
                f"{header.where}: column {name!r} is hardly a series. Name those that are, as in "
                f"{by_year.choices.advice('series=HEADER+HEADER')}."
            )
    return names, {name: paired[name] for name in names if name in paired}


def _columns_of_numbers(by_year: Scan) -> list[str]:
    """The headers beside the year that may be series. One with no value at all may be."""
    headers = []
    for header, cells in by_year.labels.items():
        may_be_series = any(map(is_number, cells)) or all(map(is_blank, cells))
        if may_be_series and not by_year.selects_by(str(header)):
            headers.append(str(header))
    return headers


def _error_columns(names: list[str], labels: pd.DataFrame) -> dict[str, _ErrorColumn]:
    """By series, the column that is headed by its name and a word for uncertainty, as "A cv" is."""
    headers = {simplified(header): str(header) for header in labels}
    paired: dict[str, _ErrorColumn] = {}
    for name in names:
        for word, form in _WORDS_FOR_ERRORS.items():
            for spelling in (simplified(name + word), simplified(word + name)):
                if spelling in headers:
                    paired.setdefault(name, _ErrorColumn(form, headers[spelling]))
    return paired


def _scan_columns(by_year: Scan, columns: list[Column]) -> Scan:
    """The same table again, with each of these columns under its own header."""
    choices = by_year.choices
    columns = [replace(column, synonyms=()) for column in columns]
    by_header = {column.name: [column.name] for column in columns}
    scan = Scan(
        replace(choices, columns=choices.columns | by_header), Layout("index", [YEAR, *columns])
    )
    scan.choices = choices  # The account and any advice show only what the user chose.
    return scan


def _chosen_errors(scan: Scan, points: pd.DataFrame, form: str) -> float | np.ndarray:
    """The uncertainty of each point: one number, or the cell at its year and series in another table."""
    text = "+".join(scan.choices.options[form])
    if is_number(text):
        try:
            return float(_ERRORS[form].value(text))
        except ValueError as error:
            raise InputError(f"{scan.header.grid.name}: {form}={text}: {error}.") from None
    names = list(points.dropna(subset="estimate")["series"].unique())
    by_year = Scan(_other_table(scan, text), Layout("index", [YEAR]))
    errors = _scan_columns(by_year, [replace(_ERRORS[form], name=name) for name in names])
    wide = errors.finish(errors.keyed(["year"]))
    account = reading_of(wide)
    account.what = f"index {form}"
    scan.other_files = account.files
    long = wide.melt(id_vars="year", value_vars=names, var_name="series")
    by_point = long.set_index(["year", "series"])["value"]
    return by_point.reindex(pd.MultiIndex.from_frame(points[["year", "series"]])).to_numpy()


def _other_table(scan: Scan, name: str) -> Choices:
    """Another sheet of the same workbook, or a file beside this one, or any other file."""
    choices = scan.choices
    year = {"year": choices.columns["year"]} if "year" in choices.columns else {}
    if name in scan.header.grid.other_sheets:
        return Choices(choices.source, sheet=name, columns=year)
    if not isinstance(choices.source, pd.DataFrame):
        beside = Path(choices.source).parent / name
        if located(beside).exists():
            return Choices(beside, columns=year)
    return Choices(name, columns=year)
