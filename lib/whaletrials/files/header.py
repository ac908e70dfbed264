"""Which sheet and row hold a table's header, and which of its cells is which column."""

import difflib
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

from whaletrials.errors import InputError, choose_one, unknown
from whaletrials.files.cells import grids
from whaletrials.files.choices import Choices
from whaletrials.files.column import Column
from whaletrials.files.grid import SPACES, Grid
from whaletrials.files.numbers import is_number, simplified, text_of

_OTHER_SCALE = re.compile(
    r"[(\[].*(thousand|million|hundred|(?<!\d)1?,?000s?\b|\b(log|ln)\b|\b(?!95)\d\d ?%)",
    re.IGNORECASE,
)
_SEARCHED_ROWS = 200


class NotThisTable(InputError):
    """No header has the columns that a kind of table needs. `matched` counts those that it has."""

    matched = 0


@dataclass(frozen=True)
class Layout:
    """The columns of one kind of table."""

    what: str
    columns: Sequence[Column]
    one_of: Sequence[str] = ()  # The header needs at least one of these.
    # Headers that mark a sheet as some other table, unless it names the first of `one_of` itself.
    foreign: Sequence[str] = ()


@dataclass
class Header:
    """A row that may be the header, with the places of the columns that it names."""

    grid: Grid
    start: int
    texts: list[str]
    places: dict[str, list[int]] = field(default_factory=dict)
    rivals: dict[str, list[int]] = field(default_factory=dict)  # Equal claims to one column.
    lacking: list[str] = field(default_factory=list)
    foreign: bool = False

    @property
    def where(self) -> str:
        """Its file and row."""
        return f"{self.grid.name}, row {self.grid.rows[self.start][0]}"

    def find(self, name: str) -> list[int]:
        """The places of a header as a user typed it, or of each of several joined by +."""
        for same in (str, str.casefold, simplified):
            if found := [
                i for i, text in enumerate(self.texts) if text and same(text) == same(name)
            ]:
                if found[1:]:
                    raise InputError(f"{self.where}: two columns are headed {name!r}. Rename one.")
                return found
        parts = [self.find(part.strip()) for part in re.split("[+,]", name) if part != name]
        return [place for part in parts for place in part] if all(parts) else []

    def require(self, names: Iterable[str]) -> list[int]:
        """The places of headers that a user has named."""
        for name in names:
            if not self.find(name):
                error = unknown("column", name, filter(None, self.texts))
                raise InputError(f"{self.where}: {error}")
        return [place for name in names for place in self.find(name)]

    def score(self) -> tuple[bool, int, int, bool]:
        """Higher for a row that is more like the header. Data and titles may hold a name or two."""
        below = (cells for _, cells in self.grid.rows[self.start + 1 :][:5] if any(cells))
        wide = min(sum(map(bool, self.texts)), max(map(len, below), default=2)) > 1
        plausible = not self.lacking or (wide and not any(map(is_number, self.texts[:50])))
        return plausible, -len(self.lacking), len(self.places), wide


def listed(texts: Iterable[object], most: int = 30) -> str:
    """Headers or values, for a message."""
    names = [repr(str(text)[:40]) for text in texts]
    return ", ".join(names[:most]) + (f" and {len(names) - most:,} more" if names[most:] else "")


def _spellings(header: str) -> list[str]:
    """A header as it is, and then without a unit in brackets."""
    return [simplified(header), simplified(re.sub(r"[(\[][^(\[)\]]*[)\]]", "", header[:200]))]


def _match(
    grid: Grid, start: int, layout: Layout, choices: Choices, names: dict[str, str]
) -> Header:
    """A column's own name beats a synonym, and the user's choice beats both."""
    header = Header(grid, start, [text_of(cell) for cell in grid.rows[start][1]])
    roles = {column.name for column in layout.columns}
    aside = [name for name, own in choices.columns.items() if not own and name not in roles]
    chosen = {n: [header.find(each) for each in own] for n, own in choices.columns.items() if own}
    header.places = {
        n: [i for own in found for i in own] for n, found in chosen.items() if all(found)
    }
    taken = {i for own in header.places.values() for i in own}
    taken |= {i for name in (*aside, *choices.sum_over) for i in header.find(name)}
    claims: dict[str, list[tuple[int, int]]] = {}
    for place, text in enumerate(header.texts):
        for with_unit, spelling in enumerate(_spellings(text) if text else ()):
            if (name := names.get(spelling)) and place not in taken:
                if name not in choices.columns:
                    rank = with_unit + 2 * (spelling != simplified(name))
                    claims.setdefault(name, []).append((rank, place))
                break
    for name, rivals in claims.items():
        (rank, place), *others = sorted(rivals)
        header.places[name] = [place]
        if tied := [other for other_rank, other in others if other_rank // 2 == rank // 2]:
            header.rivals[name] = [place, *tied]
    needed = [c.name for c in layout.columns if c.required or c.name in chosen]
    header.lacking = [name for name in needed if name not in header.places]
    if layout.one_of and not {*header.places, *header.lacking} & set(layout.one_of):
        header.lacking.append(layout.one_of[0])
    if layout.foreign and layout.one_of[0] not in chosen:
        guessed = [rank >= 2 for rank, _ in claims.get(layout.one_of[0], [])]
        signs = {_spellings(text)[1] for text in header.texts} & set(layout.foreign)
        header.foreign = bool(guessed and all(guessed) and signs)
    return header


def find_header(choices: Choices, layout: Layout) -> Header:
    """The first row that names the most columns, in the one sheet or way of splitting that fits."""
    names = {simplified(s): c.name for c in layout.columns for s in c.synonyms}
    names |= {simplified(c.name): c.name for c in layout.columns}
    for name in (name for name, own in choices.columns.items() if own):
        if name not in names.values():
            error = unknown(f"column of a {layout.what} table", name, dict.fromkeys(names.values()))
            raise NotThisTable(f"{error} To keep only some rows, write {name}==VALUE.")
    found = []
    for grid in _open_to_choice(choices, layout.what):
        rows = range(min(len(grid.rows), _SEARCHED_ROWS))
        headers = (_match(grid, start, layout, choices, names) for start in rows)
        if best := max(headers, key=Header.score, default=None):
            found.append(best)
            if grid.delimiter not in ("", SPACES) and not best.lacking and len(best.places) > 1:
                break
    if not any(any(header.texts) for header in found):
        raise InputError(f"{choices.source}: the file is empty.")
    fitting = [h for h in found if h.grid.sheet is not None and not (h.lacking or h.foreign)]
    if fitting[1:]:
        sheets = [header.grid.sheet for header in fitting]
        raise InputError(
            f"{choices.source}: sheets {listed(sheets)} could each be the {layout.what} table. "
            f"Choose one, as in {choices.advice('sheet=NAME')}."
        )
    header = max(fitting or found, key=lambda each: (not each.foreign, each.score()))
    _check(header, layout, choices)
    return header


def _open_to_choice(choices: Choices, what: str) -> Iterable[Grid]:
    """Hidden sheets are passed over, unless one is asked for by name."""
    every = grids(choices.source, what)
    if choices.sheet is None:
        return (grid for grid in every if not grid.hidden)
    sheets = {grid.sheet: grid for grid in every if grid.sheet is not None}
    if not sheets:
        raise InputError(f"A sheet is chosen, but the {what} table is not in a workbook.")
    return [sheets[choose_one(f"sheet of {choices.source}", choices.sheet, sheets)]]


def _check(header: Header, layout: Layout, choices: Choices) -> None:
    if header.grid.problem:
        raise header.grid.problem
    roles = {column.name: column for column in layout.columns}
    header.require([name for own in choices.columns.values() for name in own])
    header.require([name for name in choices.columns if name not in roles])
    seen = f"The header has {listed(filter(None, header.texts)) or 'nothing'}"
    if header.lacking:
        advice = choices.advice(*(f"{name}=HEADER" for name in header.lacking))
        miss = NotThisTable(
            f"{header.where}: the {layout.what} table needs a column named "
            f"{' and one named '.join(map(repr, header.lacking))}. {seen}. "
            f"Say which it is, as in {advice}."
        )
        miss.matched = 1 + len(header.places)
        raise miss
    if header.foreign:
        raise NotThisTable(
            f"{header.where}: this does not look like a {layout.what} table. {seen}. If it is one, "
            f"name its column, as in {choices.advice(f'{layout.one_of[0]}=HEADER')}."
        )
    for name, places in header.rivals.items():
        rivals = " and ".join(repr(header.texts[place]) for place in places)
        raise InputError(
            f"{header.where}: columns {rivals} could each be {name!r}. "
            f"Choose, as in {choices.advice(f'{name}=HEADER')}."
        )
    for name, places in header.places.items():
        if len(places) > len(set(places)) or (places[1:] and not roles[name].adds_up):
            raise InputError(f"{header.where}: only different counts can be summed as {name!r}.")
        for text in filter(_OTHER_SCALE.search, (header.texts[i][:200] for i in places)):
            cause = "give plain numbers, not thousands or logarithms, and only 95% intervals"
            raise InputError(f"{header.where}, column {text!r}: {cause}.")
    _check_spelling(header, layout, choices)


def _check_spelling(header: Header, layout: Layout, choices: Choices) -> None:
    """Ignoring a mistyped optional column would silently put its default in its place."""
    settled: set[Any] = {*header.places, *choices.columns}
    absent = {simplified(c.name): c.name for c in layout.columns if c.name not in settled}
    absent = {spelling: name for spelling, name in absent.items() if len(name) > 5}
    used = {place for places in header.places.values() for place in places}
    used |= {place for name in (*choices.columns, *choices.where) for place in header.find(name)}
    for text in (text for place, text in enumerate(header.texts) if place not in used):
        for near in difflib.get_close_matches(simplified(text), absent, 1, cutoff=0.87):
            raise InputError(
                f"{header.where}, column {text!r}: did you mean {absent[near]!r}? "
                f"If not, set it aside, as in {choices.advice(f'{text}=')}."
            )
