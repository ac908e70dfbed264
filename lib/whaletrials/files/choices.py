"""What a user has chosen about a table, as arguments or in the short notation after its path.

    catches.xlsx::sheet=Catches::catch=Fin+Sei::Area==Iceland W::Year>=1980::notes=::sum_over=station

Nothing needs escaping: a list is split only if its whole text is not in the file.
"""

import operator
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple, TypeAlias

import pandas as pd

from whaletrials.errors import InputError
from whaletrials.files.numbers import parse_number, parse_year, text_of
from whaletrials.files.workspace import quoted, shown

Source: TypeAlias = str | Path | pd.DataFrame
MARK = "::"  # It comes before each choice.
_COMPARISONS = {">=": operator.ge, "<=": operator.le, ">": operator.gt, "<": operator.lt}
_RANGE = re.compile(r"([^=]+?)\s*(>=|<=|>|<)\s*([-+.]?\d[^=<>]*)")
_EXCEPT = re.compile(r"([^=]+?)\s*!==?\s*(.*)")


class Bound(NamedTuple):
    """One end of a range of rows, such as Year>=1980.

    Attributes:
        header: the column that is tested.
        sign: one of >=, <=, > and <.
        limit: a number or a season, as the user wrote it.
    """

    header: str
    sign: str
    limit: str

    def keeps(self, cell: object, marks: set[str]) -> bool:
        """Whether a row with this `cell` is in the range, given the file's decimal `marks`.

        Raises ValueError if the cell is no number.
        """
        compare = _COMPARISONS[self.sign]
        value = _level(cell, marks)
        limit = _level(self.limit, {"."})
        return bool(compare(value, limit))


def _level(cell: object, marks: set[str]) -> float:
    """A number, or the year of a season such as 1967/68."""
    try:
        return parse_number(cell, marks)
    except ValueError as error:
        try:
            return parse_year(cell)
        except ValueError:
            raise error from None


def _texts(value: object) -> list[str]:
    """One value, several or None, as a list of texts."""
    if value is None:
        return []
    if isinstance(value, Iterable) and pd.api.types.is_list_like(value):
        return [text_of(item) for item in value]
    return [text_of(value)]


def _alone_or_list(texts: list[str]) -> str | list[str]:
    return texts[0] if len(texts) == 1 else texts


@dataclass
class Choices:
    """A source, and how to read it.

    Attributes:
        source: the path, without any choices, or a DataFrame.
        sheet: the sheet of a workbook.
        columns: from a column's meaning to its headers, which are summed. With none, it is set aside.
        where: from a header to the values whose rows are kept.
        sum_over: the headers of columns, such as a station, whose rows are added up.
        bounds: the ranges within which rows are kept.
        without: from a header to the values whose rows are left out.
        options: the choices that name no column. See `with_options`.
        study_table: its name in a study, whose choices are in a table of their own.
    """

    source: Source
    sheet: str | None = None
    columns: dict[str, list[str]] = field(default_factory=dict)
    where: dict[str, list[str]] = field(default_factory=dict)
    sum_over: list[str] = field(default_factory=list)
    bounds: list[Bound] = field(default_factory=list)
    without: dict[str, list[str]] = field(default_factory=dict)
    options: dict[str, list[str]] = field(default_factory=dict)
    study_table: str = ""

    @property
    def selects_rows(self) -> bool:
        """Whether only some of the rows are to be read."""
        return bool(self.selecting_headers)

    @property
    def selecting_headers(self) -> list[str]:
        """The headers by which rows are chosen."""
        return [*self.where, *self.without, *(bound.header for bound in self.bounds)]

    def with_options(self, *names: str) -> "Choices":
        """A copy in which the choices with these `names`, such as not_seen, are options and no columns."""
        options = {name: words for name, words in self.columns.items() if name in names}
        columns = {name: words for name, words in self.columns.items() if name not in names}
        return replace(self, columns=columns, options=self.options | options)

    def _choose(self, name: str, value: object) -> None:
        """Add a choice of the form name=value."""
        if name == "sum_over":
            self.sum_over += _texts(value)
        elif name in self.columns or (name == "sheet" and self.sheet is not None):
            raise InputError(f"{self.source}: {name} is chosen twice.")
        elif name == "sheet":
            self.sheet = text_of(value)
        else:
            self.columns[name] = _texts(value)

    def _keep(self, header: str, values: object) -> None:
        """Add a choice of rows: those with one value, with any of several, or within a slice."""
        if not isinstance(values, slice):
            texts = [""] if values is None else _texts(values)  # None asks for the empty cells.
            self.where.setdefault(header, []).extend(texts)
            return
        if values.step is not None:
            raise InputError(f"where: the slice for {header} cannot have a step.")
        if values.start is not None:
            self._bound(Bound(header, sign=">=", limit=text_of(values.start)))
        if values.stop is not None:
            self._bound(Bound(header, sign="<=", limit=text_of(values.stop)))

    def _bound(self, bound: Bound) -> None:
        try:
            _level(bound.limit, {"."})
        except ValueError as error:
            raise InputError(f"{''.join(bound)} is not a range: {error}.") from None
        self.bounds.append(bound)

    def _add_word(self, word: str) -> None:
        """Add one choice in the short notation."""
        if found := _RANGE.fullmatch(word.strip()):
            header, sign, limit = found.groups()
            self._bound(Bound(header, sign=sign, limit=limit))
            return
        if found := _EXCEPT.fullmatch(word.strip()):
            header, unwanted = found.groups()
            self.without.setdefault(header, []).append(unwanted)
            return
        name, sign, value = word.partition("==" if "==" in word else "=")
        name = name.strip()
        value = value.strip()
        if not sign or not name:
            raise InputError(
                f"{self.source}: {word!r} is not a choice. After {MARK} write sheet=NAME, "
                "catch=HEADER, cv=NUMBER, HEADER==VALUE, HEADER>=NUMBER, HEADER= or sum_over=HEADER."
            )
        if sign == "==":
            self._keep(name, value)
        else:
            self._choose(name, value or None)

    def words(self) -> list[str]:
        """The choices in the short notation."""
        words = [] if self.sheet is None else [f"sheet={self.sheet}"]
        for name, headers in (self.columns | self.options).items():
            words.append(f"{name}={'+'.join(headers)}")
        for header, values in self.where.items():
            words += [f"{header}=={value}" for value in values]
        for header, values in self.without.items():
            words += [f"{header}!={value}" for value in values]
        words += ["".join(bound) for bound in self.bounds]
        return words + [f"sum_over={header}" for header in self.sum_over]

    def advice(self, *words: str) -> str:
        """How to write further choices, in the place where this table's choices are made.

        Args:
            *words: the choices in the short notation, such as "catch=HEADER".
        """
        more = parse_choices(MARK.join(["", *words]))
        if isinstance(self.source, pd.DataFrame):
            return more._as_arguments()
        replaced = tuple(f"{name}=" for name in [*more.columns, *more.where])
        kept = [word for word in self.words() if not word.startswith(replaced)]
        if self.study_table:
            line = MARK.join(word for word in [*kept, *words] if not word.startswith("sheet="))
            return f"{line} for {self.study_table}, in the study's table of choices"
        line = MARK.join([shown(Path(self.source)), *kept, *words])
        return f"{quoted(line)} (in Python, {more._as_arguments()})"

    def _as_arguments(self) -> str:
        """The choices as the arguments of a reader in Python."""
        columns = {name: headers[0] if headers else None for name, headers in self.columns.items()}
        where = {header: _alone_or_list(values) for header, values in self.where.items()}
        arguments = {
            "sheet": self.sheet,
            "columns": columns,
            "where": where,
            "sum_over": _alone_or_list(self.sum_over),
        }
        return ", ".join(f"{name}={value!r}" for name, value in arguments.items() if value)


def parse_choices(
    source: Source | Choices,
    sheet: str | None = None,
    columns: Mapping[str, object] | None = None,
    where: Mapping[str, object] | None = None,
    sum_over: object = None,
) -> Choices:
    """The choices written after a path, together with those given as arguments.

    Args:
        source: a path with any choices after it, or a DataFrame. `Choices` are returned as they are.
        sheet: the sheet of a workbook.
        columns: from a column's meaning to its header, to several that are summed, to a constant, or
            to None, which sets the column aside.
        where: from a header to the rows that are kept: a value, a list, or a slice with both its ends.
        sum_over: one header or several, whose rows are added up.
    """
    if isinstance(source, Choices):
        return source
    if isinstance(source, str | Path):
        path, *words = str(source).split(MARK)
        choices = Choices(path)
        for word in words:
            if word.strip():
                choices._add_word(word)
    else:
        choices = Choices(source)
    for name, given in {"columns": columns, "where": where}.items():
        if not isinstance(given, Mapping | None):
            raise InputError(f"{name} must be a dict, not {given!r}.")
    if sheet is not None:
        choices._choose("sheet", sheet)
    choices._choose("sum_over", sum_over)
    for name, chosen in (columns or {}).items():
        choices._choose(str(name), chosen)
    for header, values in (where or {}).items():
        choices._keep(str(header), values)
    return choices
