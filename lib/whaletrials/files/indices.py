"""Relative indices of abundance: a row for each point, or a column for each series."""

import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from whaletrials.errors import InputError
from whaletrials.files import doubts, uncertainty
from whaletrials.files.choices import Choices, Source, parse_choices
from whaletrials.files.column import YEAR, Column
from whaletrials.files.header import Layout, find_header, listed
from whaletrials.files.numbers import is_blank, is_number, simplified
from whaletrials.files.reading import Doubt, reading_of, remark
from whaletrials.files.series import read_surveys
from whaletrials.files.table import Scan, refuse
from whaletrials.files.workspace import located

_SERIES = Column("series", "text", default="index", groups=True)
_INDEX = Column("index", blank=True, low=1e-12)
_ERRORS = {column.name: column for column in (uncertainty.CV, uncertainty.SE, uncertainty.LOG_SE)}
_WORDS_FOR_ERRORS = {
    word: name for name, column in _ERRORS.items() for word in (name, *column.synonyms)
}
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


def read_indices(
    source: Source | Choices,
    *,
    sheet: str | None = None,
    columns: Mapping[str, Any] | None = None,
    where: Mapping[str, Any] | None = None,
) -> pd.DataFrame:
    """Relative indices as rows of `year`, `series`, `estimate` and `cv`.

    If each series has a column of its own, choose `series=columns`, or name them, as `series=A+B`.
    Their uncertainty is then in columns such as `A cv`, or is chosen as `cv`, `se` or `log_se`. That
    choice is one number, or another file or sheet with the same columns.
    """
    choices = parse_choices(source, sheet, columns, where)
    named = choices.columns.get("series", [])
    if (
        named == ["columns"]
        or len(named) > 1
        or (re.search("[+,]", "".join(named)) and not _is_header(choices))
    ):
        return _read_columns(choices.with_options("series", *_ERRORS))
    return read_surveys(choices, by=[_SERIES], zeros=False, what="index")


def _is_header(choices: Choices) -> bool:
    """Whether the text that is chosen for the series, though it holds a + or a comma, is one header."""
    only_year = choices.with_options(*choices.columns.keys() - {"year"})
    header = find_header(only_year, Layout("index", [YEAR]))
    return len(header.find(choices.columns["series"][0])) == 1


def _read_columns(choices: Choices) -> pd.DataFrame:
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
    points = wide.melt("year", names, "series", "estimate", ignore_index=False)
    points.attrs = wide.attrs
    if chosen:
        points[chosen[0]] = _chosen_errors(scan, points, chosen[0])
    else:
        for name, (form, header) in paired.items():
            points.loc[points["series"] == name, form] = wide[header].to_numpy()
    points = points[points["estimate"].notna()]
    lacking = points[[form for form in _ERRORS if form in points]].isna().all(axis="columns")
    refuse(points, lacking, None, "{series} has an index for {year}, but no uncertainty")
    if chosen and paired:
        unused = listed(header for _, header in paired.values())
        scan.doubts.append(
            Doubt(f"{unused} are not used, since {chosen[0]} is chosen for every series.")
        )
    if "se" in points:
        advice = "If they are those of logarithms, choose log_se, or head them as in 'A log se'."
        scan.doubts += uncertainty.errors_of_logs(points, advice)
    points["cv"] = uncertainty.cvs_of(points)
    points = points[["year", "series", "estimate", "cv"]].sort_values(["year", "series"])
    table = scan.finish(points, f"{points['series'].nunique()} series, {len(points):,} points")
    if empty := [name for name in names if name not in set(table["series"])]:
        remark(table, f"has no index in {listed(empty)}.")
    return table


def _series_names(by_year: Scan) -> tuple[list[str], dict[str, tuple[str, str]]]:
    """The headers of the series, and for each that has one, the form and header of its uncertainty."""
    header = by_year.header
    named = by_year.choices.options["series"]
    if named == ["columns"]:
        candidates = [
            str(name)
            for name, cells in by_year.labels.items()
            if any(map(is_number, cells)) or all(map(is_blank, cells))
            if not by_year.selects_by(str(name))
        ]
    else:
        candidates = [header.name_of(place) for place in header.require(named)]
    others = {simplified(name): str(name) for name in by_year.labels}
    paired: dict[str, tuple[str, str]] = {}
    for name in candidates:
        for word, form in _WORDS_FOR_ERRORS.items():
            for spelling in (simplified(name + word), simplified(word + name)):
                if spelling in others:
                    paired.setdefault(name, (form, others[spelling]))
    errors = [text for _, text in paired.values()]
    names = [name for name in candidates if name not in errors]
    if not names:
        raise InputError(f"{header.where}: no column beside the year holds numbers.")
    for name in names:
        words = set(re.findall(r"[a-z]+", name.casefold()))
        if named == ["columns"] and (words & _NOT_SERIES or simplified(name) in ("n", "total")):
            raise InputError(
                f"{header.where}: column {name!r} is hardly a series. Name those that are, as in "
                f"{by_year.choices.advice('series=HEADER+HEADER')}."
            )
    return names, {name: paired[name] for name in names if name in paired}


def _scan_columns(by_year: Scan, columns: list[Column]) -> Scan:
    """The same table again, with each of these columns under its own header."""
    choices = by_year.choices
    columns = [replace(column, synonyms=()) for column in columns]
    by_header = {column.name: [column.name] for column in columns}
    scan = Scan(
        replace(choices, columns=choices.columns | by_header), Layout("index", [YEAR, *columns])
    )
    scan.choices = choices
    return scan


def _chosen_errors(scan: Scan, points: pd.DataFrame, form: str) -> Any:
    """The uncertainty of each point: one number, or the cell at its year and series in another table."""
    text = "+".join(scan.choices.options[form])
    if is_number(text):
        try:
            return _ERRORS[form].value(text)
        except ValueError as error:
            raise InputError(f"{scan.header.grid.name}: {form}={text}: {error}.") from None
    names = list(points.dropna(subset="estimate")["series"].unique())
    by_year = Scan(_other_table(scan, text), Layout("index", [YEAR]))
    errors = _scan_columns(by_year, [replace(_ERRORS[form], name=name) for name in names])
    wide = errors.finish(errors.keyed(["year"]))
    account = reading_of(wide)
    account.what = f"index {form}"
    scan.other_files = account.files
    by_point = wide.melt("year", names, "series").set_index(["year", "series"])["value"]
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
