"""Finding a study's tables in a folder or a workbook. Whatever else lies there is accounted for.

A table is known by the name of its file or sheet. This module only finds each one's source, with any
choices of how to read it. A file that looks like a table and is not read must never go unmentioned.
"""

import difflib
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

from whaletrials.errors import InputError, check_names
from whaletrials.files import cells
from whaletrials.files.choices import MARK, Choices, Source, parse_choices
from whaletrials.files.instructions import read_instructions
from whaletrials.files.table import Column, fail
from whaletrials.files.workspace import located, shown

REQUIRED = ("study", "mixing", "catches", "surveys", "trials", "variants")
OPTIONAL = (
    "stock_shares",
    "sex_ratios",
    "ages",
    "cpue",
    "tag_releases",
    "tag_recoveries",
    "parameters",
    "hunts",
    "dispersal",
    "survey_plan",
)
_KNOWN = (*REQUIRED, *OPTIONAL, "choices")
_READABLE = (".csv", ".tsv", ".txt", ".dat", ".xlsx")
_OTHER_SPREADSHEETS = (".xls", ".xlsm", ".xlsb", ".ods", ".numbers", ".tab", ".prn", ".parquet")
_FOR_NOTES = ("readme", "read_me", "notes")
_VISIBLE_FILES = "[!.~]*"  # Leaves out hidden files, and the lock files of a spreadsheet.


@dataclass
class Contents:
    """What a study's folder or workbook holds.

    Attributes:
        tables: the source of each table, with any choices of how to read it, by its name.
        unread_tables: for each file or sheet that may be a table and is not read, the reason.
        other_files: the names of documents, pictures and the like.
    """

    tables: dict[str, Choices] = field(default_factory=dict)
    unread_tables: dict[str, str] = field(default_factory=dict)
    other_files: list[str] = field(default_factory=list)


def find_tables(study: str | Path, given: Mapping[str, Source | None]) -> Contents:
    """The source of each table that a study has. It raises if a required one is missing.

    Args:
        study: a folder, or an xlsx workbook.
        given: by the name of a table, a source to read in place of the study's own, or None.
    """
    check_names("table", given, _KNOWN)
    replaced = {name: parse_choices(source) for name, source in given.items() if source is not None}
    path = located(Path(study))
    if path.is_dir():
        contents = _in_folder(path, replaced)
    elif _is_workbook(path):
        contents = _in_workbook(path)
    else:
        raise InputError(f"{study}: a study is a folder of tables, or an xlsx workbook of them.")

    choices = replaced.pop("choices", None) or contents.tables.get("choices")
    if choices:
        _add_choices(contents.tables, choices)
    for name, source in replaced.items():
        _replace_table(contents, name, source)
    _check_required(contents, path)
    return contents


def is_study(path: Path) -> bool:
    """Whether a `path` is a folder, or a workbook with the sheets that only a study has."""
    path = located(path)
    if not _is_workbook(path):
        return path.is_dir()
    tables = _in_workbook(path).tables
    return "mixing" in tables and "trials" in tables


def _is_workbook(path: Path) -> bool:
    return path.is_file() and path.suffix.casefold() == ".xlsx"


def _table_name(text: str) -> str:
    """The name of a file or sheet as a table would have it: "Survey plan" is `survey_plan`."""
    return re.sub(r"[\s-]+", "_", text.strip().casefold())


def _add_table(contents: Contents, name: str, label: str, source: Choices) -> None:
    """Keep a file or sheet as the table `name`, or else note under its `label` why it is not read."""
    if name in contents.tables:
        raise InputError(f"{shown(Path(str(source.source)))}: another table is called {name} too.")
    if name in _KNOWN:
        contents.tables[name] = replace(source, study_table="" if name == "choices" else name)
    elif name not in _FOR_NOTES:
        near = difflib.get_close_matches(name, _KNOWN, n=1)
        hint = f" (is it {near[0]}, misspelt?)" if near else ""
        contents.unread_tables[label] = f"is not the name of a table{hint}"


def _in_folder(folder: Path, replaced: Mapping[str, Choices]) -> Contents:
    contents = Contents()
    unreadable = []
    for file in sorted(folder.glob(_VISIBLE_FILES)):
        if file.suffix.casefold() in _READABLE:
            _add_table(contents, _table_name(file.stem), label=file.name, source=Choices(str(file)))
        elif file.is_file():
            unreadable.append(file)
    for file in unreadable:
        _add_unreadable(contents, file, replaced)
    return contents


def _add_unreadable(contents: Contents, file: Path, replaced: Mapping[str, Choices]) -> None:
    """Account for a file of another format. Refuse it if it is surely a table that the study lacks."""
    before_any_dot, _, _ = file.name.partition(".")
    name = _table_name(before_any_dot)
    is_spreadsheet = file.suffix.casefold() in _OTHER_SPREADSHEETS
    is_missed = name in _KNOWN and name not in contents.tables and name not in replaced
    if is_missed and (is_spreadsheet or not file.suffix):
        raise InputError(
            f"{shown(file)}: a table of a study must be CSV or xlsx. Save it as {name}.csv, or "
            "move it out of the folder."
        )
    if name in _FOR_NOTES:
        return
    if is_missed or is_spreadsheet:
        contents.unread_tables[file.name] = "is neither CSV nor xlsx"
    else:
        contents.other_files.append(file.name)


def _in_workbook(path: Path) -> Contents:
    contents = Contents()
    for grid in cells.grids(path, "study"):
        sheet = grid.sheet or ""
        name = _table_name(sheet.removesuffix(".csv"))
        label = f"sheet {sheet!r}"
        if grid.hidden:
            if grid.rows:
                contents.unread_tables[label] = "is hidden"
        elif grid.rows or name in _KNOWN:
            _add_table(contents, name, label=label, source=Choices(str(path), sheet=sheet))
    return contents


def _add_choices(tables: dict[str, Choices], source: Choices) -> None:
    """Apply the table `choices`, whose rows hold what would follow a file's path elsewhere."""
    names = [name for name in tables if name != "choices"]
    columns = [
        Column("table", "text", choices=names),
        Column("choices", "text", synonyms=("choice",)),
    ]
    rows = read_instructions(source, columns, "choice", may_be_empty=True)
    for row, name, words in rows[["table", "choices"]].itertuples():
        earlier = tables[name]
        path_with_choices = MARK.join([str(earlier.source), *earlier.words(), words])
        try:
            chosen = parse_choices(path_with_choices)
        except InputError as error:
            raise fail(rows, row, "choices", str(error).rstrip(".")) from None
        tables[name] = replace(chosen, study_table=name)


def _replace_table(contents: Contents, name: str, source: Choices) -> None:
    """Read a table from another source, and note any choices that were made for the study's own."""
    if name in contents.tables:
        # Every table of a workbook has its sheet among its choices, though no user wrote that.
        words = replace(contents.tables[name], sheet=None).words()
        if words:
            label = f"the choice {MARK.join(words)} for {name}"
            contents.unread_tables[label] = "is for a table that has been replaced"
    contents.tables[name] = source


def _check_required(contents: Contents, path: Path) -> None:
    """Refuse a study that lacks a table, and point to any unread file that may be meant for it."""
    lacking = [name for name in REQUIRED if name not in contents.tables]
    if lacking:
        near = difflib.get_close_matches(lacking[0], contents.unread_tables, n=1, cutoff=0.5)
        hint = f" It has {near[0]}, which {contents.unread_tables[near[0]]}." if near else ""
        raise InputError(f"{shown(path)} has no table called {' or '.join(lacking)}.{hint}")
