"""Which rows of a table are data. Every other row is accounted for, with the reason.

A row that can be read as data is data, whatever words it holds. Only one that cannot may be a note
or a total. The one exception is a row whose label for a part, such as its area, is just "Total".
"""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from whaletrials.errors import InputError
from whaletrials.files.cells import COMMENT
from whaletrials.files.choices import Choices
from whaletrials.files.column import Column
from whaletrials.files.grid import SPACES, Row
from whaletrials.files.header import Header, Layout, listed
from whaletrials.files.numbers import (
    ONLY_TOTAL,
    TOTAL_WORD,
    Unsaved,
    is_number,
    label,
    parse_number,
    text_of,
)
from whaletrials.files.reading import Doubt

_NOTE_WORD = re.compile(r"(notes?|sources?|comments?)\b", re.IGNORECASE)
_NOTE_WITH_COLON = re.compile(r"(notes?|sources?|comments?)\s*:", re.IGNORECASE)
_SPAN_OF_YEARS = re.compile(r"\d{4} ?(-|–|to) ?\d{2,4}")
_RULE = re.compile(r"[-=:+_ ]*")
_MOST_LISTED = 12


@dataclass
class Rows:
    """The rows below a header, each as wide as it, and the account of those that are not data."""

    data: list[Row] = field(default_factory=list)
    totals: list[Row] = field(default_factory=list)
    skipped: dict[str, list[int]] = field(default_factory=dict)  # Row numbers, by reason.
    doubts: list[Doubt] = field(default_factory=list)

    def skip(self, number: int, reason: str) -> None:
        """Account for a row that is not used."""
        self.skipped.setdefault(reason, []).append(number)

    def keep_only(self, kept: set[int], reason: str) -> None:
        """Skip every row of data but these."""
        for number, _ in self.data:
            if number not in kept:
                self.skip(number, reason)
        self.data = [row for row in self.data if row[0] in kept]

    def account(self) -> str:
        """Such as "1–2 (above the header); 40 (total)"."""
        return "; ".join(
            f"{runs_of(sorted(numbers), _MOST_LISTED)} ({reason})"
            for reason, numbers in self.skipped.items()
        )


def runs_of(numbers: Sequence[int], most: int | None = None) -> str:
    """Whole numbers in order, as in "1990–1993, 1997", with at most so many runs spelt out."""
    runs: list[list[int]] = []
    for number in numbers:
        if runs and number <= runs[-1][-1] + 1:
            runs[-1].append(number)
        else:
            runs.append([number])
    spelt = [f"{run[0]}" if len(run) == 1 else f"{run[0]}–{run[-1]}" for run in runs[:most]]
    others = sum(map(len, runs[len(spelt) :]))
    return ", ".join(spelt) + (f" and {others:,} more" if others else "")


def sort_rows(header: Header, layout: Layout, choices: Choices) -> Rows:
    """Sort every row of the header's sheet or file into data, totals and the rest."""
    grid = header.grid
    rows = Rows()
    sorter = _Sorter(header, layout, choices, rows)
    for number, cells in grid.rows[: max(header.start, 0)]:
        filled = [text for text in map(text_of, cells) if text]
        if filled and not COMMENT.match(filled[0]):
            rows.skip(number, "above the header")
            is_like_data = (
                len(filled) > 1 and is_number(filled[-1]) and len(cells) == len(header.written)
            )
            if layout.instructions and is_like_data:
                rows.doubts.append(Doubt(f"row {number} is above the header, and is not read."))
    for number, cells in grid.rows[header.start + 1 :]:
        sorter.add(number, cells)
    sorter.restore_totals_of_nothing()
    return rows


class _Sorter:
    """Takes the rows below a header, one at a time."""

    def __init__(self, header: Header, layout: Layout, choices: Choices, rows: Rows) -> None:
        self.header = header
        self.layout = layout
        self.choices = choices
        self.rows = rows
        self.columns = [
            (column, header.places[column.name][0])
            for column in layout.columns
            if column.name in header.places and column.name not in header.constants
        ]
        self.counts = [place for column, place in self.columns if column.adds_up]
        self.counts = self.counts or [
            place for column, place in self.columns if column.name in layout.tallies
        ]
        self.years = [place for column, place in self.columns if column.name == "year"]
        words = [place for column, place in self.columns if column.kind in ("text", "year")]
        self.label_places = [0, *words]
        self.named_width = max(place for place, text in enumerate(header.texts) if text) + 1
        self.totals_by_label_alone: list[Row] = []
        self.since_last_total = 0  # The place in `rows.data` at which a subtotal starts.
        # Whether a label such as "Total catch" has proved to be no sum.
        self.total_is_a_name = False

    def add(self, number: int, cells: list[Any]) -> None:
        texts = [text_of(cell) for cell in cells]
        filled = [text for text in texts if text]
        if number in self.header.grid.comments or (filled and COMMENT.match(filled[0])):
            self.rows.skip(number, "comment")
            if self.header.places.get("description") == [0]:
                self.rows.doubts.append(
                    Doubt(f"row {number} begins with #, and is skipped as a comment.")
                )
            return
        if all(map(_RULE.fullmatch, filled)):
            return
        if texts == self.header.written:
            self.rows.skip(number, "the header again")
            return
        padding = [""] * (len(self.header.texts) - len(cells))
        row = (number, cells + padding)
        is_total = self._is_total(row, texts + padding)
        is_note = not is_total and self._is_note(row, texts + padding)
        if self.layout.instructions and (is_total or is_note):
            self._doubt_note(number, " ".join(filled))
        if is_note:
            self.rows.skip(number, "note")
            return
        self._check_width(number, texts, is_total)
        if is_total:
            self.rows.totals.append(row)
            self.rows.skip(number, "total")
            self.since_last_total = len(self.rows.data)
        else:
            self.rows.data.append(row)

    def restore_totals_of_nothing(self) -> None:
        """A row labelled "Total" is data after all, if its year has no other row for it to add up."""
        if not self.totals_by_label_alone:
            return
        years = {self._year_of(row) for row in self.rows.data}
        restored = [row for row in self.totals_by_label_alone if self._year_of(row) not in years]
        numbers = {number for number, _ in restored}
        self.rows.data = sorted([*self.rows.data, *restored], key=lambda row: row[0])
        self.rows.totals = [row for row in self.rows.totals if row[0] not in numbers]
        del self.rows.skipped["total"]
        for number, _ in self.rows.totals:
            self.rows.skip(number, "total")

    def _year_of(self, row: Row) -> tuple[str, ...]:
        return tuple(text_of(row[1][place]) for place in self.years)

    def _doubt_note(self, number: int, line: str) -> None:
        text = (
            f"row {number} ({line[:60]!r}) is not a whole {self.layout.what}, and is skipped. "
            "If it is a note, begin it with #."
        )
        self.rows.doubts.append(Doubt(text))

    def _faults(self, cells: list[Any]) -> list[tuple[Column, str]]:
        """The columns in which a row lacks what all data have: a year, a known label, or any value."""
        faults = []
        for column, place in self.columns:
            text = text_of(cells[place])
            if text and column.kind not in ("text", "year"):
                continue
            try:
                column.value(cells[place])
            except ValueError:
                faults.append((column, text))
        return faults

    def _is_total(self, row: Row, texts: list[str]) -> bool:
        if not any(TOTAL_WORD.match(texts[place]) for place in self.label_places):
            return False
        faults = self._faults(row[1])
        if self.layout.instructions:
            first = next(text for text in texts if text)
            return bool(ONLY_TOTAL.fullmatch(first)) and any(not text for _, text in faults)
        years = [text for column, text in faults if column.kind == "year"]
        if years:
            return not any(map(_is_mistyped_year, years))
        if self.choices.where:
            return False  # The user may be choosing the totals.
        if any(TOTAL_WORD.match(text) for _, text in faults):
            return True
        return self._totals_its_parts(row, texts)

    def _totals_its_parts(self, row: Row, texts: list[str]) -> bool:
        """For a row that could be data: whether its label is only "Total", or it is indeed the sum."""
        labels = [
            texts[place]
            for column, place in self.columns
            if column.kind == "text" and not column.choices and (column.totalled or self.counts)
        ]
        if self.counts and not self.years:
            labels.append(texts[0])
        if any(map(ONLY_TOTAL.fullmatch, labels)):
            self.totals_by_label_alone.append(row)
            return True
        if not self.counts or self.total_is_a_name or not any(map(TOTAL_WORD.match, labels)):
            return False
        parts = self.rows.data[self.since_last_total :]
        if not parts and len(self.rows.totals) < _MOST_LISTED:
            parts = self.rows.data  # A grand total may follow a subtotal.
        is_sum = len(parts) > 1 and all(_adds_up(parts, row, place) for place in self.counts)
        self.total_is_a_name = not is_sum
        return is_sum

    def _is_note(self, row: Row, texts: list[str]) -> bool:
        if len(self.columns) + len(self.header.constants) < 2:
            return False
        if not _reads_as_prose(texts, self.header.grid.delimiter):
            return False
        first = next(text for text in texts if text)
        alone = not any(texts[1:])
        if _NOTE_WITH_COLON.match(first) and alone:
            return True
        faults = self._faults(row[1])
        if self.layout.instructions:
            return bool(faults) and (alone or bool(_NOTE_WITH_COLON.match(first)))
        return bool(faults) or (alone and len(first.split()) > 2)

    def _check_width(self, number: int, texts: list[str], is_total: bool) -> None:
        grid = self.header.grid
        cause = f"it has {len(texts)} cells, but the header has {self.named_width}"
        # Under an unnamed last column of text, a cell is more likely half of "1,234" than a note.
        if any(texts[self.named_width if grid.delimiter else len(self.header.texts) :]):
            hint = "Is a delimiter inside a number or a name?"
            raise InputError(f"{grid.name}, row {number}: {cause}. {hint}")
        if grid.delimiter == SPACES and len(texts) < self.named_width and not is_total:
            hint = "In aligned text, write - for an empty cell."
            raise InputError(f"{grid.name}, row {number}: {cause}. {hint}")


def _is_mistyped_year(text: str) -> bool:
    is_label = TOTAL_WORD.match(text) or _SPAN_OF_YEARS.fullmatch(text)
    return not is_label and len(re.findall(r"\d", text)) >= 3 and len(text) <= 7


def _adds_up(parts: list[Row], total: Row, place: int) -> bool:
    try:
        values = [parse_number(cells[place] or 0, {"."}) for _, cells in parts]
        stated = parse_number(total[1][place] or 0, {"."})
    except ValueError:
        return False
    return math.isclose(sum(values), stated)


def _reads_as_prose(texts: list[str], delimiter: str) -> bool:
    """Whether a row is a line of prose, such as a source note, rather than data gone wrong."""
    line = " ".join(texts).strip()[:1000]
    if not (line[0].isalpha() or line[0] in "*†"):
        return False
    has_number = any(re.fullmatch(r"[-+\d.,% ]+", text) for text in texts[1:])
    wordy = delimiter == SPACES or not has_number
    if _NOTE_WORD.match(line):
        return wordy
    is_sentence = not any(texts[1:]) and re.match(r"[^\W\d]+:? +\S+ +\S", line)
    is_footnote = line[0] in "*†" and wordy
    if not (is_sentence or is_footnote):
        return False
    return not re.search(r"\d{4}\S{0,20} +[-+.]?\d", line)  # A year, and then a number.


def select_rows(rows: Rows, header: Header, choices: Choices, marks: set[str]) -> None:
    """Keep the rows that the user has chosen. A value that is in no row is a mistake."""
    for name, values in choices.where.items():
        rows.keep_only(_rows_with(rows, header, name, values), "not chosen")
    for name, values in choices.without.items():
        unwanted = _rows_with(rows, header, name, values)
        rows.keep_only({number for number, _ in rows.data} - unwanted, "not chosen")
    for bound in choices.bounds:
        inside = set()
        for number, cell in _cells_of(rows, header, bound.header).items():
            try:
                if bound.keeps(cell, marks):
                    inside.add(number)
            except ValueError as error:
                where = f"{header.grid.name}, row {number}, column {bound.header!r}"
                raise InputError(
                    f"{where}: {error}, so {''.join(bound)} cannot be tested."
                ) from None
        if not inside:
            raise InputError(f"{header.grid.name}: no row has {''.join(bound)}.")
        rows.keep_only(inside, "not chosen")


def _rows_with(rows: Rows, header: Header, name: str, values: list[str]) -> set[int]:
    """The numbers of the rows that have any of these values in a column."""
    cells = _cells_of(rows, header, name)
    labels = {number: label(cell) for number, cell in cells.items()}
    found = set(labels.values())
    wanted = set()
    for value in values:
        for part in [value] if label(value) in found else value.split(","):
            if label(part) not in found:
                seen = listed(dict.fromkeys(map(text_of, cells.values())))
                cause = f"no row has {part.strip()!r} in column {name!r}, which has {seen}"
                raise InputError(f"{header.grid.name}: {cause}.")
            wanted.add(label(part))
    return {number for number in labels if labels[number] in wanted}


def _cells_of(rows: Rows, header: Header, name: str) -> dict[int, Any]:
    """By row number, the cells of a column that is named by its header, or else by its meaning."""
    place = header.place_of(name)
    cells = {number: row[place] for number, row in rows.data}
    for number, cell in cells.items():
        if isinstance(cell, Unsaved):
            where = f"{header.grid.name}, row {number}, column {name!r}"
            raise InputError(f"{where}: this formula has no saved value.")
    return cells
