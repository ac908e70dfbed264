"""What a user has chosen about a table, as arguments or in the short notation after its path.

    catches.xlsx::sheet=Catches::catch=Fin+Sei::Area==Iceland W::Year>=1980::notes=::sum_over=station

Nothing needs escaping: a list is split only if its whole text is not in the file.
"""

import operator
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import pandas as pd

from whaletrials.errors import InputError
from whaletrials.files.numbers import parse_number, parse_year, text_of
from whaletrials.files.workspace import quoted, shown

Source: TypeAlias = str | Path | pd.DataFrame
MARK = "::"
_COMPARISONS = {">=": operator.ge, "<=": operator.le, ">": operator.gt, "<": operator.lt}
_RANGE = re.compile(r"([^=]+?)\s*(>=|<=|>|<)\s*([-+.]?\d[^=<>]*)")
_EXCEPT = re.compile(r"([^=]+?)\s*!==?\s*(.*)")


class Bound(NamedTuple):
    """One end of a range of rows, such as Year>=1980."""

    header: str
    sign: str
    limit: str

    def keeps(self, cell: Any, marks: set[str]) -> bool:
        """Whether a row with this cell is in the range. Raises ValueError if it is no number."""
        return bool(_COMPARISONS[self.sign](_level(cell, marks), _level(self.limit, {"."})))


def _level(cell: Any, marks: set[str]) -> float:
    """A number, or the year of a season such as 1967/68."""
    try:
        return parse_number(cell, marks)
    except ValueError as error:
        try:
            return parse_year(cell)
        except ValueError:
            raise error from None


def _texts(value: Any) -> list[str]:
    if value is None:
        return []
    values = value if pd.api.types.is_list_like(value) else [value]
    return [text_of(one) for one in values]


@dataclass
class Choices:
    """A source, and how to read it."""

    source: Source
    sheet: str | None = None
    # From a column's meaning to its headers, which are summed. With none, it is set aside.
    columns: dict[str, list[str]] = field(default_factory=dict)
    where: dict[str, list[str]] = field(default_factory=dict)  # From a header to the values kept.
    sum_over: list[str] = field(default_factory=list)
    bounds: list[Bound] = field(default_factory=list)
    without: dict[str, list[str]] = field(default_factory=dict)  # To the values left out.
    options: dict[str, list[str]] = field(default_factory=dict)  # See `with_options`.
    study_table: str = ""  # Its name in a study, whose choices are in a table of their own.

    @property
    def selects_rows(self) -> bool:
        """Whether only some of the rows are to be read."""
        return bool(self.selecting_headers)

    @property
    def selecting_headers(self) -> list[str]:
        """The headers by which rows are chosen."""
        return [*self.where, *self.without, *(bound.header for bound in self.bounds)]

    def with_options(self, *names: str) -> "Choices":
        """A copy in which these choices, such as `not_seen`, are options that name no column."""
        options = {name: words for name, words in self.columns.items() if name in names}
        columns = {name: words for name, words in self.columns.items() if name not in names}
        return replace(self, columns=columns, options=self.options | options)

    def _choose(self, name: str, value: Any) -> None:
        if name == "sum_over":
            self.sum_over += _texts(value)
        elif name in self.columns or (name == "sheet" and self.sheet is not None):
            raise InputError(f"{self.source}: {name} is chosen twice.")
        elif name == "sheet":
            self.sheet = text_of(value)
        else:
            self.columns[name] = _texts(value)

    def _keep(self, header: str, values: Any) -> None:
        if not isinstance(values, slice):
            self.where.setdefault(header, []).extend(_texts("" if values is None else values))
            return
        if values.step is not None:
            raise InputError(f"where: the slice for {header} cannot have a step.")
        for sign, limit in [(">=", values.start), ("<=", values.stop)]:
            if limit is not None:
                self._bound(Bound(header, sign, text_of(limit)))

    def _bound(self, bound: Bound) -> None:
        try:
            _level(bound.limit, {"."})
        except ValueError as error:
            raise InputError(f"{''.join(bound)} is not a range: {error}.") from None
        self.bounds.append(bound)

    def _add_word(self, word: str) -> None:
        if found := _RANGE.fullmatch(word.strip()):
            self._bound(Bound(*found.groups()))
            return
        if found := _EXCEPT.fullmatch(word.strip()):
            self.without.setdefault(found[1], []).append(found[2])
            return
        name, sign, value = map(str.strip, word.partition("==" if "==" in word else "="))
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
        """How to write these further choices, in the place where this table's choices are made."""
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
        columns = {name: next(iter(headers), None) for name, headers in self.columns.items()}
        where = {name: values if values[1:] else values[0] for name, values in self.where.items()}
        arguments = {
            "sheet": self.sheet,
            "columns": columns,
            "where": where,
            "sum_over": self.sum_over if self.sum_over[1:] else "".join(self.sum_over),
        }
        return ", ".join(f"{name}={value!r}" for name, value in arguments.items() if value)


def parse_choices(
    source: Source | Choices,
    sheet: str | None = None,
    columns: Mapping[str, Any] | None = None,
    where: Mapping[str, Any] | None = None,
    sum_over: Any = None,
) -> Choices:
    """The choices written after a path, together with those given as arguments."""
    if isinstance(source, Choices):
        return source
    path, *words = str(source).split(MARK) if isinstance(source, str | Path) else [source]
    choices = Choices(path)
    for word in filter(str.strip, words):
        choices._add_word(word)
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
