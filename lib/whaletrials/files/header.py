"""Which sheet and row hold a table's header, and which of its cells is which column."""

import difflib
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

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
BRACKETS = re.compile(r"[(\[][^(\[)\]]*[)\]]")
_PLACE = re.compile(r"#([1-9]\d{0,2})")
YEAR_HEADER = re.compile(r"(1[89]|2\d)\d\d")
_SEASON = re.compile(r"\d{4} ?[/–_-] ?\d+")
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
    # Columns that a row of totals may add up, though it is not checked.
    tallies: Sequence[str] = ()
    instructions: bool = False  # Whether it was written for us, and so is read strictly.
    # By column: other choices than its header that would do, each with the case that it is for.
    alternatives: Mapping[str, Mapping[str, str]] = field(default_factory=dict)


@dataclass
class Header:
    """A row that may be the header, with the places of the columns that it names."""

    grid: Grid
    # Its place among the grid's rows, or that of the row before the data if there is none.
    start: int
    texts: list[str]
    places: dict[str, list[int]] = field(default_factory=dict)  # A constant has no places.
    constants: dict[str, str] = field(default_factory=dict)
    rivals: dict[str, list[int]] = field(default_factory=dict)  # Equal claims to one column.
    lacking: list[str] = field(default_factory=list)
    foreign: bool = False

    def __post_init__(self) -> None:
        self.written = list(self.texts)

    @property
    def where(self) -> str:
        """Its file and row."""
        return f"{self.grid.name}, row {self.grid.rows[max(self.start, 0)][0]}"

    @property
    def years(self) -> list[str]:
        """Those of its cells that are years, if it has several and no other number."""
        numeric = [text for text in self.texts if is_number(text)]
        are_years = all(map(YEAR_HEADER.fullmatch, numeric)) and len(set(numeric)) > 1
        return numeric if are_years else []

    @property
    def used_places(self) -> set[int]:
        """The places of all the columns that it names."""
        return {place for places in self.places.values() for place in places}

    @property
    def next_rows(self) -> list[list[Any]]:
        """The cells of the first few rows below it."""
        return [cells for _, cells in self.grid.rows[self.start + 1 : self.start + 6]]

    def name_of(self, place: int) -> str:
        """A column's header, or its place, such as #3, if it has no header of its own."""
        text = self.texts[place]
        return text if text and self.texts.index(text) == place else f"#{place + 1}"

    def describe(self, name: str) -> str:
        """Where a column's values come from: its headers, or a constant."""
        return self.constants.get(name) or "+".join(self.texts[i] for i in self.places[name])

    def find(self, name: str) -> list[int]:
        """The places of a header as a user typed it, of several joined by +, or of a place like #3."""
        is_literal = is_number(name) or _PLACE.fullmatch(name)
        for same in (str,) if is_literal else (str, str.casefold, simplified):
            found = [i for i, text in enumerate(self.texts) if text and same(text) == same(name)]
            if len(found) > 1:
                raise InputError(
                    f"{self.where}: two columns are headed {name!r}. "
                    f"Rename one, or choose it by its place, such as #{found[0] + 1}."
                )
            if found:
                return found
        if place := _PLACE.fullmatch(name):
            return [int(place[1]) - 1] if int(place[1]) <= self._width() else []
        parts = [self.find(part.strip()) for part in re.split("[+,]", name) if part != name]
        return [place for part in parts for place in part] if all(parts) else []

    def set_aside(self, choices: Choices) -> set[int]:
        """The places of the columns that the user has set aside. Several may share a header."""
        places = set()
        for name in (name for name, headers in choices.columns.items() if not headers):
            alike = [
                i
                for i, text in enumerate(self.texts)
                if text and simplified(text) == simplified(name)
            ]
            places |= set(alike if len(alike) > 1 else self.find(name))
        return places

    def _width(self) -> int:
        return max(map(len, [self.texts, *self.next_rows]))

    def require(self, names: Iterable[str]) -> list[int]:
        """The places of headers that a user has named."""
        places = []
        for name in names:
            found = self.find(name)
            if not found:
                error = unknown("column", name, filter(None, self.texts))
                raise InputError(f"{self.where}: {error}")
            places += found
        return places

    def place_of(self, name: str) -> int:
        """The place of a column that is named by its header, or else by its meaning."""
        return (self.find(name) or self.places.get(name.casefold()) or self.require([name]))[0]

    def score(self) -> tuple[bool, int, int, bool]:
        """Higher for a row that is more like the header. Data and titles may hold a name or two."""
        below = filter(any, self.next_rows)
        wide = min(sum(map(bool, self.texts)), max(map(len, below), default=2)) > 1
        plausible = not self.lacking
        if wide and not plausible:
            plausible = not any(map(is_number, self.texts[:50])) or bool(self.years)
        return plausible, -len(self.lacking), len(self.places), wide


def listed(texts: Iterable[object], most: int = 30) -> str:
    """Headers or values, for a message."""
    names = [repr(str(text)[:40]) for text in texts]
    return ", ".join(names[:most]) + (f" and {len(names) - most:,} more" if names[most:] else "")


def _spellings(header: str) -> list[str]:
    """A header as it is, and then without a unit in brackets."""
    return [simplified(header), simplified(BRACKETS.sub("", header[:200]))]


def _match(
    grid: Grid, start: int, layout: Layout, choices: Choices, names: dict[str, str]
) -> Header:
    """A column's own name beats a synonym, and the user's choice beats both."""
    header = Header(grid, start, [text_of(cell) for cell in grid.rows[start][1]])
    chosen = {name: headers for name, headers in choices.columns.items() if headers}
    for name, headers in chosen.items():
        found = [header.find(text) for text in headers]
        if all(found):
            header.places[name] = [place for places in found for place in places]
        elif len(headers) == 1 and is_number(headers[0]):
            header.places[name] = []
            header.constants[name] = headers[0]
    roles = {column.name for column in layout.columns}
    aside = [name for name in choices.columns if name not in chosen and name not in roles]
    taken = header.used_places
    taken |= {place for name in (*aside, *choices.sum_over) for place in header.find(name)}
    claims = _claims(header, names, taken, choices)
    for name, rivals in claims.items():
        best, *others = sorted(rivals)
        header.places[name] = [best.place]
        if tied := [other.place for other in others if other.is_synonym == best.is_synonym]:
            header.rivals[name] = [best.place, *tied]
    needed = [column.name for column in layout.columns if column.required or column.name in chosen]
    header.lacking = [name for name in needed if name not in header.places]
    if layout.one_of and not {*header.places, *header.lacking} & set(layout.one_of):
        header.lacking.append(layout.one_of[0])
    if layout.foreign and layout.one_of[0] not in chosen:
        guessed = [claim.is_synonym for claim in claims.get(layout.one_of[0], [])]
        signs = {_spellings(text)[1] for text in header.texts} & set(layout.foreign)
        header.foreign = bool(guessed and all(guessed) and signs)
    return header


class _Claim(NamedTuple):
    """A header that could be some column. The better claims sort first."""

    is_synonym: bool
    has_unit: bool
    place: int


def _claims(
    header: Header, names: dict[str, str], taken: set[int], choices: Choices
) -> dict[str, list[_Claim]]:
    """By column, each header that could be it."""
    claims: dict[str, list[_Claim]] = {}
    for place, text in enumerate(header.texts):
        if not text or place in taken:
            continue
        for with_unit, spelling in enumerate(_spellings(text)):
            if name := names.get(spelling):
                if name not in choices.columns:
                    is_synonym = spelling != simplified(name)
                    claims.setdefault(name, []).append(_Claim(is_synonym, bool(with_unit), place))
                break
    return claims


def _best_header(
    grid: Grid, layout: Layout, choices: Choices, names: dict[str, str]
) -> Header | None:
    headers = []
    for start in range(min(len(grid.rows), _SEARCHED_ROWS)):
        header = _match(grid, start, layout, choices, names)
        has_every_column = len(header.places) == len(layout.columns) > 1
        if has_every_column and _names_a_column(header, choices):
            return header
        headers.append(header)
    best = max(headers, key=Header.score, default=None)
    if best and not best.lacking and not _names_a_column(best, choices):
        return _above_first_numbers(headers, best, layout)
    return best


def _names_a_column(header: Header, choices: Choices) -> bool:
    """Whether anything but places, such as #3, and constants has marked this row as the header."""
    return any(
        name not in header.constants
        and not all(map(_is_only_places, choices.columns.get(name, ["by its name"])))
        for name in header.places
    )


def _is_only_places(text: str) -> bool:
    return all(_PLACE.fullmatch(part.strip()) for part in re.split("[+,]", text))


def _above_first_numbers(headers: list[Header], best: Header, layout: Layout) -> Header:
    """Where every column is chosen by its place, the data begin with the first row that has a number."""
    numeric = [column.name for column in layout.columns if column.kind != "text"]
    places = [place for name in numeric for place in best.places.get(name, [])]
    for row in headers:
        cells = [row.texts[place] for place in places if place < len(row.texts)]
        if any(is_number(text) or _SEASON.fullmatch(text) for text in cells):
            above = headers[row.start - 1] if row.start else None
            if above and sum(map(bool, above.texts)) > 1 and not above.lacking:
                return above
            texts = [f"#{place + 1}" for place in range(max(len(row.texts), *places))]
            return Header(row.grid, row.start - 1, texts, best.places, best.constants)
    return best if not places else replace(best, lacking=numeric[:1])


def find_header(choices: Choices, layout: Layout) -> Header:
    """The first row that names the most columns, in the one sheet or way of splitting that fits."""
    names = {simplified(text): column.name for column in layout.columns for text in column.synonyms}
    names |= {simplified(column.name): column.name for column in layout.columns}
    roles = [column.name for column in layout.columns]
    for name, headers in choices.columns.items():
        if headers and name not in roles:
            error = unknown(f"column of a {layout.what} table", name, roles)
            raise NotThisTable(f"{error} To keep only some rows, write {name}==VALUE.")
    found = []
    for grid in open_to_choice(choices, layout.what):
        if best := _best_header(grid, layout, choices, names):
            found.append(best)
            if grid.delimiter not in ("", SPACES) and _is_whole(best):
                break
    if not any(any(header.texts) for header in found):
        raise InputError(f"{choices.source}: the file is empty.")
    sheets = [header for header in found if header.grid.sheet is not None]
    fitting = [header for header in sheets if not (header.lacking or header.foreign)]
    if len(fitting) > 1:
        titles = listed(header.grid.sheet for header in fitting)
        raise InputError(
            f"{choices.source}: sheets {titles} could each be the {layout.what} table. "
            f"Choose one, as in {choices.advice('sheet=NAME')}."
        )
    if any(map(_is_evenly_delimited, found)):
        found = [
            header for header in found if header.grid.delimiter != SPACES or not header.lacking
        ]
    header = max(fitting or found, key=lambda header: (not header.foreign, header.score()))
    _check(header, layout, choices)
    _name_chosen_places(header, choices)
    return header


def _is_evenly_delimited(header: Header) -> bool:
    """Whether a delimiter parts this header and the rows below it alike, so that spaces do not."""
    widths = set(map(len, [header.texts, *filter(any, header.next_rows)]))
    return header.grid.delimiter not in ("", SPACES) and len(widths) == 1 and len(header.texts) > 1


def _is_whole(header: Header) -> bool:
    """Whether a header is so plainly right that no other delimiter need be tried."""
    return not header.lacking and len(header.places) > 1 and len(header.texts) > 1


def _name_chosen_places(header: Header, choices: Choices) -> None:
    """A column with no header goes by its place, once the user has chosen it."""
    names = [*choices.columns, *choices.selecting_headers, *choices.sum_over]
    chosen = list(header.used_places)
    chosen += [place for name in names if _PLACE.fullmatch(name) for place in header.find(name)]
    for place in chosen:
        header.texts += [""] * (place + 1 - len(header.texts))
        header.texts[place] = header.texts[place] or f"#{place + 1}"


def open_to_choice(choices: Choices, what: str) -> Iterable[Grid]:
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
    for name, headers in choices.columns.items():
        if name not in header.constants:
            header.require(headers if name in roles else [name])
    seen = f"The header has {listed(filter(None, header.texts)) or 'nothing'}"
    if header.lacking:
        miss = NotThisTable(
            f"{header.where}: the {layout.what} table needs a column named "
            f"{' and one named '.join(map(repr, header.lacking))}. {seen}. "
            f"{_ways_to_supply(header, layout, choices)}"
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
        texts = [header.texts[place][:200] for place in places if place < len(header.texts)]
        for text in texts:
            if _OTHER_SCALE.search(text) and not name.startswith("log_"):
                cause = "give plain numbers, not thousands or logarithms, and only 95% intervals"
                raise InputError(f"{header.where}, column {text!r}: {cause}.")
    _check_spelling(header, layout, choices)


def _ways_to_supply(header: Header, layout: Layout, choices: Choices) -> str:
    """The choices that would give a table the columns that it lacks."""
    if header.years and "year" in header.lacking:
        return "Its years are columns, but this table needs a row for each year."
    ways = (
        f"Say which it is, as in {choices.advice(*(f'{name}=HEADER' for name in header.lacking))}."
    )
    unnamed = [place for place, text in enumerate(header.texts[:-1]) if not text]
    if unnamed:
        ways += (
            f" A column with no header goes by its place: {header.lacking[0]}=#{unnamed[0] + 1}."
        )
    for name in header.lacking:
        for choice, case in layout.alternatives.get(name, {}).items():
            ways += f" {case}, choose {choice}."
    return ways


def _check_spelling(header: Header, layout: Layout, choices: Choices) -> None:
    """Ignoring a mistyped optional column would silently put its default in its place."""
    settled: set[Any] = {*header.places, *choices.columns}
    absent = {simplified(c.name): c.name for c in layout.columns if c.name not in settled}
    absent = {spelling: name for spelling, name in absent.items() if len(name) > 5}
    used = header.used_places | header.set_aside(choices)
    used |= {place for name in choices.selecting_headers for place in header.find(name)}
    for text in (text for place, text in enumerate(header.texts) if place not in used):
        for near in difflib.get_close_matches(simplified(text), absent, 1, cutoff=0.87):
            raise InputError(
                f"{header.where}, column {text!r}: did you mean {absent[near]!r}? "
                f"If not, set it aside, as in {choices.advice(f'{text}=')}."
            )
