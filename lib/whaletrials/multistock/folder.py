"""Finding a study's tables in a folder or a workbook. Whatever else lies there is accounted for."""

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


@dataclass
class Contents:
    """What a study's folder or workbook holds."""

    tables: dict[str, Choices] = field(default_factory=dict)
    unread_tables: dict[str, str] = field(default_factory=dict)  # By file or sheet, the reason.
    other_files: list[str] = field(default_factory=list)  # Documents, pictures and the like.


def find_tables(study: str | Path, given: Mapping[str, Source | None]) -> Contents:
    """The source of each table that a study has, with any `given` in place of its own."""
    check_names("table", given, _KNOWN)
    replaced = {name: parse_choices(source) for name, source in given.items() if source is not None}
    path = located(Path(study))
    if path.is_dir():
        contents = _in_folder(path, replaced)
    elif path.is_file() and path.suffix.casefold() == ".xlsx":
        contents = _in_workbook(path)
    else:
        raise InputError(f"{study}: a study is a folder of tables, or an xlsx workbook of them.")
    if table := replaced.pop("choices", None) or contents.tables.get("choices"):
        _add_choices(contents.tables, table)
    for name in replaced.keys() & contents.tables.keys():
        words = [word for word in contents.tables[name].words() if not word.startswith("sheet=")]
        if words:
            label = f"the choice {MARK.join(words)} for {name}"
            contents.unread_tables[label] = "is for a table that has been replaced"
    contents.tables |= replaced
    if lacking := [name for name in REQUIRED if name not in contents.tables]:
        near = difflib.get_close_matches(lacking[0], contents.unread_tables, n=1, cutoff=0.5)
        hint = f" It has {near[0]}, which {contents.unread_tables[near[0]]}." if near else ""
        raise InputError(f"{shown(path)} has no table called {' or '.join(lacking)}.{hint}")
    return contents


def is_study(path: Path) -> bool:
    """Whether a path is a folder, or a workbook with the sheets that only a study has."""
    path = located(path)
    if not (path.is_file() and path.suffix.casefold() == ".xlsx"):
        return path.is_dir()
    return {"mixing", "trials"} <= _in_workbook(path).tables.keys()


def _table_name(text: str) -> str:
    return re.sub(r"[\s-]+", "_", text.strip().casefold())


def _add(contents: Contents, name: str, label: str, choices: Choices) -> None:
    if name in contents.tables:
        raise InputError(f"{shown(Path(str(choices.source)))}: another table is called {name} too.")
    if name in _KNOWN:
        contents.tables[name] = replace(choices, study_table="" if name == "choices" else name)
    elif name not in _FOR_NOTES:
        near = difflib.get_close_matches(name, _KNOWN, n=1)
        hint = f" (is it {near[0]}, misspelt?)" if near else ""
        contents.unread_tables[label] = f"is not the name of a table{hint}"


def _in_folder(folder: Path, replaced: Mapping[str, Choices]) -> Contents:
    contents = Contents()
    others = []
    for file in sorted(folder.glob("[!.~]*")):
        if file.suffix.casefold() in _READABLE:
            _add(contents, _table_name(file.stem), file.name, Choices(str(file)))
        elif file.is_file():
            others.append(file)
    for file in others:
        name = _table_name(file.name.partition(".")[0])
        is_spreadsheet = file.suffix.casefold() in _OTHER_SPREADSHEETS
        is_missed = name in _KNOWN and name not in contents.tables and name not in replaced
        if is_missed and (is_spreadsheet or not file.suffix):
            raise InputError(
                f"{shown(file)}: a table of a study must be CSV or xlsx. Save it as {name}.csv, or "
                "move it out of the folder."
            )
        if is_missed or (is_spreadsheet and name not in _FOR_NOTES):
            contents.unread_tables[file.name] = "is neither CSV nor xlsx"
        elif name not in _FOR_NOTES:
            contents.other_files.append(file.name)
    return contents


def _in_workbook(path: Path) -> Contents:
    contents = Contents()
    for grid in cells.grids(path, "study"):
        sheet = grid.sheet or ""
        name = _table_name(sheet.removesuffix(".csv"))
        if grid.hidden and grid.rows:
            contents.unread_tables[f"sheet {sheet!r}"] = "is hidden"
        elif not grid.hidden and (grid.rows or name in _KNOWN):
            _add(contents, name, f"sheet {sheet!r}", Choices(str(path), sheet=sheet))
    return contents


def _add_choices(tables: dict[str, Choices], source: Choices) -> None:
    """Apply the table `choices`, whose rows hold what would follow a file's path elsewhere."""
    names = [name for name in tables if name != "choices"]
    columns = [Column("table", "text", choices=names), Column("choices", "text", ("choice",))]
    rows = read_instructions(source, columns, "choice", may_be_empty=True)
    for row, name, words in rows[["table", "choices"]].itertuples():
        earlier = tables[name]
        try:
            chosen = parse_choices(MARK.join([str(earlier.source), *earlier.words(), words]))
        except InputError as error:
            raise fail(rows, row, "choices", str(error).rstrip(".")) from None
        tables[name] = replace(chosen, study_table=name)
