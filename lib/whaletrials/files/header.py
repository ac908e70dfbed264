"""Which sheet and row hold a table's header, and which of its cells is which column.

Each of the first rows is matched against the columns that the table may have, and the best match is
the header. A column's *place* is its position in the row, counted from 0. Users count from 1: #1.
"""

import difflib
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from whaletrials.errors import InputError, choose_one, unknown
from whaletrials.files.cells import grids
from whaletrials.files.choices import Choices
from whaletrials.files.column import Column
from whaletrials.files.grid import SPACES, Grid
from whaletrials.files.numbers import is_number, simplified, text_of
from whaletrials.files.wording import quoted_list

# Brackets that speak of thousands, of logarithms, or of an interval other than 95%.
_OTHER_SCALE = re.compile(
    r"[(\[].*(thousand|million|hundred|(?<!\d)1?,?000s?\b|\b(log|ln)\b|\b(?!95)\d\d ?%)",
    re.IGNORECASE,
)
BRACKETS = re.compile(r"[(\[][^(\[)\]]*[)\]]")
_PLACE = re.compile(r"#([1-9]\d{0,2})")
YEAR_HEADER = re.compile(r"(1[89]|2\d)\d\d")
_SEASON = re.compile(r"\d{4} ?[/–_-] ?\d+")
_SEARCHED_ROWS = 200
_SAMPLED_ROWS = 5  # Below a row, to see whether it looks like a header.
_LIKENESS_OF_A_SLIP = 0.87  # From 0 to 1: that of a mistyped header to the right one.


class NotThisTable(InputError):
    """No header has the columns that a kind of table needs. `matched` counts those that it has."""

    matched = 0


@dataclass(frozen=True)
class Layout:
    """The columns of one kind of table.

    Attributes:
        what: the kind, such as "catch", for messages.
        columns: the rules of each column that it may have.
        one_of: the header needs at least one of these columns.
        foreign: headers that mark a sheet as some other table, unless it names the first of
            `one_of` itself.
        tallies: columns that a row of totals may add up, though it is not checked.
        instructions: whether it was written for us, and so is read strictly.
        alternatives: by column, other choices than its header that would do, each with the case
            that it is for.
    """

    what: str
    columns: Sequence[Column]
    one_of: Sequence[str] = ()
    foreign: Sequence[str] = ()
    tallies: Sequence[str] = ()
    instructions: bool = False
    alternatives: Mapping[str, Mapping[str, str]] = field(default_factory=dict)


@dataclass
class Header:
    """A row that may be the header, with the places of the columns that it names.

    Attributes:
        grid: the sheet or text that it is in.
        start: its place among the grid's rows, or that of the row before the data if there is none.
        texts: its cells. An empty one that the user has chosen goes by its place, such as #3.
        places: by column, the places of the cells that are read for it. A constant has none.
        constants: by column, the number that the user gave for every row.
        rivals: by column, the places of headers that have equal claims to it.
        lacking: the columns that are needed, and that it does not name.
        foreign: whether it looks like the header of some other kind of table.
        written: its cells as the file has them.
    """

    grid: Grid
    start: int
    texts: list[str]
    places: dict[str, list[int]] = field(default_factory=dict)
    constants: dict[str, str] = field(default_factory=dict)
    rivals: dict[str, list[int]] = field(default_factory=dict)
    lacking: list[str] = field(default_factory=list)
    foreign: bool = False

    def __post_init__(self) -> None:
        self.written = list(self.texts)

    @property
    def where(self) -> str:
        """Its file and row."""
        number, _ = self.grid.rows[max(self.start, 0)]
        return f"{self.grid.name}, row {number}"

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
    def next_rows(self) -> list[Sequence[object]]:
        """The cells of the first few rows below it."""
        first = self.start + 1
        return [cells for _, cells in self.grid.rows[first : first + _SAMPLED_ROWS]]

    def name_of(self, place: int) -> str:
        """The header of the column at a `place`, or a name such as #3 if it has no header of its own."""
        text = self.texts[place]
        return text if text and self.texts.index(text) == place else f"#{place + 1}"

    def describe(self, name: str) -> str:
        """Where the values of the column with this `name` come from: its headers, or a constant."""
        if name in self.constants:
            return self.constants[name]
        return "+".join(self.texts[place] for place in self.places[name])

    def find(self, name: str) -> list[int]:
        """The places of a `name` that a user typed: a header, several joined by +, or one like #3."""
        # An exact match is tried first, then any case, and then any spacing and punctuation too.
        is_literal = is_number(name) or _PLACE.fullmatch(name)
        forms = (str,) if is_literal else (str, str.casefold, simplified)
        for form in forms:
            found = self._places_like(name, form)
            if len(found) > 1:
                raise InputError(
                    f"{self.where}: two columns are headed {name!r}. "
                    f"Rename one, or choose it by its place, such as #{found[0] + 1}."
                )
            if found:
                return found
        if by_place := _PLACE.fullmatch(name):
            number = int(by_place[1])
            return [number - 1] if number <= self._width() else []
        parts = [self.find(part.strip()) for part in re.split("[+,]", name) if part != name]
        if not all(parts):
            return []
        return [place for part in parts for place in part]

    def _places_like(self, name: str, form: Callable[[str], str]) -> list[int]:
        """The places of the headers that are the same as a name, once both are put in this `form`."""
        wanted = form(name)
        return [place for place, text in enumerate(self.texts) if text and form(text) == wanted]

    def set_aside(self, choices: Choices) -> set[int]:
        """The places of the columns that the user's `choices` set aside. Several may share a header."""
        places = set()
        for name, headers in choices.columns.items():
            if not headers:
                alike = self._places_like(name, simplified)
                places |= set(alike if len(alike) > 1 else self.find(name))
        return places

    def _width(self) -> int:
        return max(map(len, [self.texts, *self.next_rows]))

    def require(self, names: Iterable[str]) -> list[int]:
        """The places of the headers with these `names`, which a user gave. An unknown one is refused."""
        places = []
        for name in names:
            found = self.find(name)
            if not found:
                error = unknown("column", name, filter(None, self.texts))
                raise InputError(f"{self.where}: {error}")
            places += found
        return places

    def place_of(self, name: str) -> int:
        """The place of a column whose `name` is its header, or else its meaning."""
        places = self.find(name) or self.places.get(name.casefold()) or self.require([name])
        return places[0]

    def score(self) -> tuple[bool, int, int, bool]:
        """Higher for a row that is more like the header. Data and titles may hold a name or two."""
        filled = sum(map(bool, self.texts))
        width_below = max((len(cells) for cells in self.next_rows if any(cells)), default=2)
        wide = filled > 1 and width_below > 1
        plausible = not self.lacking
        if wide and not plausible:
            plausible = not any(map(is_number, self.texts[:50])) or bool(self.years)
        return plausible, -len(self.lacking), len(self.places), wide


def _without_unit(header: str) -> str:
    """A header simplified, and without anything in brackets."""
    return simplified(BRACKETS.sub("", header[:200]))


def _match(
    grid: Grid, start: int, layout: Layout, choices: Choices, names: dict[str, str]
) -> Header:
    """A row read as a header. A column's own name beats a synonym, and the user's choice beats both.

    `names` leads from each simplified spelling to the column that it means.
    """
    _, cells = grid.rows[start]
    header = Header(grid, start=start, texts=[text_of(cell) for cell in cells])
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
    for name in (*aside, *choices.sum_over):
        taken.update(header.find(name))
    claims = _claims(header, names=names, taken=taken, choices=choices)
    for name, rivals in claims.items():
        best, *others = sorted(rivals)
        header.places[name] = [best.place]
        tied = [other.place for other in others if other.is_synonym == best.is_synonym]
        if tied:
            header.rivals[name] = [best.place, *tied]

    needed = [column.name for column in layout.columns if column.required or column.name in chosen]
    header.lacking = [name for name in needed if name not in header.places]
    accounted_for = {*header.places, *header.lacking}
    if layout.one_of and accounted_for.isdisjoint(layout.one_of):
        header.lacking.append(layout.one_of[0])
    if layout.foreign and layout.one_of[0] not in chosen:
        # N may be a catch, but not if it stands beside a CV.
        main_claims = claims.get(layout.one_of[0], [])
        is_guess = bool(main_claims) and all(claim.is_synonym for claim in main_claims)
        header.foreign = is_guess and any(
            _without_unit(text) in layout.foreign for text in header.texts
        )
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
        spelling = simplified(text)
        has_unit = not names.get(spelling)
        if has_unit:
            spelling = _without_unit(text)
        name = names.get(spelling)
        if name and name not in choices.columns:
            claim = _Claim(is_synonym=spelling != simplified(name), has_unit=has_unit, place=place)
            claims.setdefault(name, []).append(claim)
    return claims


def _best_header(
    grid: Grid, layout: Layout, choices: Choices, names: dict[str, str]
) -> Header | None:
    """The row of one grid that is most like the header, if it has any rows."""
    headers = []
    for start in range(min(len(grid.rows), _SEARCHED_ROWS)):
        header = _match(grid, start=start, layout=layout, choices=choices, names=names)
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
    for name in header.places:
        if name in header.constants:
            continue
        if name not in choices.columns or not all(map(_is_only_places, choices.columns[name])):
            return True
    return False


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
            width = max(len(row.texts), *places)
            return Header(
                row.grid,
                start=row.start - 1,
                texts=[f"#{place + 1}" for place in range(width)],
                places=best.places,
                constants=best.constants,
            )
    return replace(best, lacking=[numeric[0]]) if places else best


def find_header(choices: Choices, layout: Layout) -> Header:
    """The first row that names the most columns, in the one sheet or way of splitting that fits.

    Args:
        choices: the source, and what the user has chosen about it.
        layout: the columns that the table may have. If one that it needs is missing, `NotThisTable`
            is raised.
    """
    names = {simplified(text): column.name for column in layout.columns for text in column.synonyms}
    names |= {simplified(column.name): column.name for column in layout.columns}
    roles = [column.name for column in layout.columns]
    for name, headers in choices.columns.items():
        if headers and name not in roles:
            error = unknown(f"column of a {layout.what} table", name, roles)
            raise NotThisTable(f"{error} To keep only some rows, write {name}==VALUE.")
    found = []
    for grid in open_to_choice(choices, layout.what):
        best = _best_header(grid, layout=layout, choices=choices, names=names)
        if best:
            found.append(best)
            if grid.delimiter not in ("", SPACES) and _is_whole(best):
                break
    if not any(any(header.texts) for header in found):
        raise InputError(f"{choices.source}: the file is empty.")
    sheets = [header for header in found if header.grid.sheet is not None]
    fitting = [header for header in sheets if not (header.lacking or header.foreign)]
    if len(fitting) > 1:
        titles = quoted_list(header.grid.sheet for header in fitting)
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
        while len(header.texts) <= place:
            header.texts.append("")
        header.texts[place] = header.texts[place] or f"#{place + 1}"


def open_to_choice(choices: Choices, what: str) -> Iterable[Grid]:
    """The grids in which the table may be. Hidden sheets are passed over, unless one is asked for.

    Args:
        choices: the source, and any sheet that the user has chosen.
        what: the kind of table, such as "catch", for messages.
    """
    every = grids(choices.source, what)
    if choices.sheet is None:
        return (grid for grid in every if not grid.hidden)
    sheets = {grid.sheet: grid for grid in every if grid.sheet is not None}
    if not sheets:
        raise InputError(f"A sheet is chosen, but the {what} table is not in a workbook.")
    return [sheets[choose_one(f"sheet of {choices.source}", choices.sheet, sheets)]]


def _check(header: Header, layout: Layout, choices: Choices) -> None:
    """Refuse the best header if it lacks a column, or leaves any doubt which column is which."""
    if header.grid.problem:
        raise header.grid.problem
    roles = {column.name: column for column in layout.columns}
    for name, headers in choices.columns.items():
        if name not in header.constants:
            header.require(headers if name in roles else [name])
    seen = f"The header has {quoted_list(filter(None, header.texts)) or 'nothing'}"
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
    _check_places(header, roles)
    _check_spelling(header, layout, choices)


def _check_places(header: Header, roles: dict[str, Column]) -> None:
    """Refuse a sum of columns that are not counts, and a header that gives another scale."""
    for name, places in header.places.items():
        has_repeats = len(places) > len(set(places))
        if has_repeats or (len(places) > 1 and not roles[name].adds_up):
            raise InputError(f"{header.where}: only different counts can be summed as {name!r}.")
        texts = [header.texts[place][:200] for place in places if place < len(header.texts)]
        for text in texts:
            if _OTHER_SCALE.search(text) and not name.startswith("log_"):
                cause = "give plain numbers, not thousands or logarithms, and only 95% intervals"
                raise InputError(f"{header.where}, column {text!r}: {cause}.")


def _ways_to_supply(header: Header, layout: Layout, choices: Choices) -> str:
    """The choices that would give a table the columns that it lacks."""
    if header.years and "year" in header.lacking:
        return "Its years are columns, but this table needs a row for each year."
    words = [f"{name}=HEADER" for name in header.lacking]
    ways = f"Say which it is, as in {choices.advice(*words)}."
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
    settled = {*header.places, *choices.columns}
    absent = {
        simplified(column.name): column.name
        for column in layout.columns
        if column.name not in settled
    }
    # A short name is too easily like another by chance.
    absent = {spelling: name for spelling, name in absent.items() if len(name) > 5}
    used = header.used_places | header.set_aside(choices)
    for name in choices.selecting_headers:
        used.update(header.find(name))
    for place, text in enumerate(header.texts):
        if place in used:
            continue
        near = difflib.get_close_matches(simplified(text), absent, n=1, cutoff=_LIKENESS_OF_A_SLIP)
        if near:
            raise InputError(
                f"{header.where}, column {text!r}: did you mean {absent[near[0]]!r}? "
                f"If not, set it aside, as in {choices.advice(f'{text}=')}."
            )
