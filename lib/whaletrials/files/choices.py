"""What a user has chosen about a table, as arguments or in the short notation after its path.

    catches.xlsx::sheet=Catches::catch=Fin+Sei::Area==Iceland W::notes=::sum_over=station

Nothing needs escaping: a list is split only if its whole text is not in the file.
"""

import shlex
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from whaletrials.errors import InputError
from whaletrials.files.numbers import text_of
from whaletrials.files.workspace import shown

Source: TypeAlias = str | Path | pd.DataFrame
MARK = "::"


def _texts(value: Any) -> list[str]:
    many = pd.api.types.is_list_like(value)
    return [] if value is None else [text_of(each) for each in (value if many else [value])]


@dataclass
class Choices:
    """A source, and how to read it."""

    source: Source
    sheet: str | None = None
    # From a column's meaning to its headers, which are summed. With none, it is set aside.
    columns: dict[str, list[str]] = field(default_factory=dict)
    where: dict[str, list[str]] = field(default_factory=dict)  # From a header to the values kept.
    sum_over: list[str] = field(default_factory=list)

    def _choose(self, name: str, value: Any) -> None:
        if name == "sum_over":
            self.sum_over += _texts(value)
        elif name in self.columns or (name == "sheet" and self.sheet is not None):
            raise InputError(f"{self.source}: {name} is chosen twice.")
        elif name == "sheet":
            self.sheet = text_of(value)
        else:
            self.columns[name] = _texts(value)

    def words(self) -> list[str]:
        """The choices in the short notation."""
        return [
            *([] if self.sheet is None else [f"sheet={self.sheet}"]),
            *(f"{name}={'+'.join(headers)}" for name, headers in self.columns.items()),
            *(f"{header}=={value}" for header, values in self.where.items() for value in values),
            *(f"sum_over={header}" for header in self.sum_over),
        ]

    def advice(self, *words: str) -> str:
        """How to write these further choices: after the path, and as arguments in Python."""
        more = parse_choices(MARK.join(["", *words]))
        arguments = {
            "sheet": more.sheet,
            "columns": {name: next(iter(own), None) for name, own in more.columns.items()},
            "where": {header: own if own[1:] else own[0] for header, own in more.where.items()},
            "sum_over": more.sum_over if more.sum_over[1:] else "".join(more.sum_over),
        }
        python = ", ".join(f"{name}={value!r}" for name, value in arguments.items() if value)
        if isinstance(self.source, pd.DataFrame):
            return python
        replaced = tuple(f"{name}=" for name in [*more.columns, *more.where])
        kept = [word for word in self.words() if not word.startswith(replaced)]
        return f"{shlex.quote(MARK.join([shown(Path(self.source)), *kept, *words]))} (in Python, {python})"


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
        name, sign, value = map(str.strip, word.partition("==" if "==" in word else "="))
        if not sign or not name:
            forms = "sheet=NAME, catch=HEADER, HEADER==VALUE, HEADER= or sum_over=HEADER"
            raise InputError(f"{path}: {word!r} is not a choice. After {MARK} write {forms}.")
        if sign == "==":
            choices.where.setdefault(name, []).append(value)
        else:
            choices._choose(name, value or None)
    for name, given in {"columns": columns, "where": where}.items():
        if not isinstance(given, Mapping | None):
            raise InputError(f"{name} must be a dict, not {given!r}.")
    named = {k: v for k, v in {"sheet": sheet, "sum_over": sum_over}.items() if v is not None}
    for name, chosen in [*named.items(), *(columns or {}).items()]:
        choices._choose(str(name), chosen)
    for header, values in (where or {}).items():
        choices.where.setdefault(str(header), []).extend(_texts("" if values is None else values))
    return choices
