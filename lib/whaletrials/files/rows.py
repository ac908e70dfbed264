"""Which rows of a table are data. Every other row is accounted for, with the reason.

A row that can be read as data is data, whatever words it holds. Only one that cannot may be a note
or a total. The one exception is a row whose label for a part, such as its area, is just "Total".
"""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from whaletrials.errors import InputError
from whaletrials.files.cells import COMMENT
from whaletrials.files.choices import Choices
from whaletrials.files.column import Column
from whaletrials.files.grid import SPACES, Row
from whaletrials.files.header import Header, Layout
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
from whaletrials.files.wording import quoted_list

_NOTE_WORD = re.compile(r"(notes?|sources?|comments?)\b", re.IGNORECASE)
_NOTE_WITH_COLON = re.compile(r"(notes?|sources?|comments?)\s*:", re.IGNORECASE)
_SPAN_OF_YEARS = re.compile(r"\d{4} ?(-|–|to) ?\d{2,4}")
_RULE = re.compile(r"[-=:+_ ]*")  # A line that is drawn across a table.
_MOST_LISTED = 12


@dataclass
class SortedRows:
    """The rows below a header, each as wide as it, and the account of those that are not data.

    Attributes:
        data: the rows that are read.
        totals: those that add up others. They are checked, and not read.
        skipped: the numbers of all rows that are not read, by reason.
        doubts: about rows that are skipped, and may have been meant to act.
    """

    data: list[Row] = field(default_factory=list)
    totals: list[Row] = field(default_factory=list)
    skipped: dict[str, list[int]] = field(default_factory=dict)
    doubts: list[Doubt] = field(default_factory=list)

    def skip(self, number: int, reason: str) -> None:
        """Note that the row with this `number` is not used, and the `reason`."""
        self.skipped.setdefault(reason, []).append(number)

    def keep_only(self, kept: set[int], reason: str) -> None:
        """Skip, for this `reason`, every row of data whose number is not among those `kept`."""
        for number, _ in self.data:
            if number not in kept:
                self.skip(number, reason)
        self.data = [row for row in self.data if row[0] in kept]

    def account(self) -> str:
        """Such as "1–2 (above the header); 40 (total)"."""
        return "; ".join(
            f"{runs_of(sorted(numbers), most=_MOST_LISTED)} ({reason})"
            for reason, numbers in self.skipped.items()
        )


def runs_of(numbers: Sequence[int], most: int | None = None) -> str:
    """Whole `numbers` in order, as in "1990–1993, 1997". After the `most` runs, the rest are counted."""
    runs: list[list[int]] = []
    for number in numbers:
        if runs and number <= runs[-1][-1] + 1:
            runs[-1].append(number)
        else:
            runs.append([number])
    spelt = [f"{run[0]}" if len(run) == 1 else f"{run[0]}–{run[-1]}" for run in runs[:most]]
    others = sum(map(len, runs[len(spelt) :]))
    return ", ".join(spelt) + (f" and {others:,} more" if others else "")


def sort_rows(header: Header, layout: Layout, choices: Choices) -> SortedRows:
    """Sort every row of a sheet or file into data, totals and the rest.

    Args:
        header: the table's header, which holds the rows too.
        layout: the columns that the table may have.
        choices: what the user has chosen. Rows are not yet selected by them.
    """
    grid = header.grid
    rows = SortedRows()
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


class _Fault(NamedTuple):
    """A cell that no row of data could have."""

    column: Column
    text: str


class _Sorter:
    """Takes the rows below a header, one at a time.

    Attributes:
        columns: each column that the file has, with its place.
        count_places: the places of the columns that a row of totals would add up.
        year_places: that of the year, if there is one.
        label_places: those at which the word "Total" may stand.
        named_width: the number of cells up to the last that has a header.
        totals_by_label_alone: rows that could be data, but are labelled just "Total".
        since_last_total: the place in `rows.data` at which a subtotal starts.
        total_is_a_name: whether a label such as "Total catch" has proved to be no sum.
    """

    def __init__(self, header: Header, layout: Layout, choices: Choices, rows: SortedRows) -> None:
        self.header = header
        self.layout = layout
        self.choices = choices
        self.rows = rows
        self.columns = [
            (column, header.places[column.name][0])
            for column in layout.columns
            if column.name in header.places and column.name not in header.constants
        ]
        self.count_places = [place for column, place in self.columns if column.adds_up]
        if not self.count_places:
            self.count_places = [
                place for column, place in self.columns if column.name in layout.tallies
            ]
        self.year_places = [place for column, place in self.columns if column.name == "year"]
        words = [place for column, place in self.columns if column.kind in ("text", "year")]
        self.label_places = [0, *words]
        self.named_width = max(place for place, text in enumerate(header.texts) if text) + 1
        self.totals_by_label_alone: list[Row] = []
        self.since_last_total = 0
        self.total_is_a_name = False

    def add(self, number: int, cells: Sequence[object]) -> None:
        """Put one row among the data, the totals or the rows that are skipped."""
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
        if padding:
            cells = [*cells, *padding]
        row = (number, cells)
        padded_texts = texts + padding
        is_total = self._is_total(row, padded_texts)
        is_note = not is_total and self._is_note(row, padded_texts)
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
        _, cells = row
        return tuple(text_of(cells[place]) for place in self.year_places)

    def _doubt_note(self, number: int, line: str) -> None:
        text = (
            f"row {number} ({line[:60]!r}) is not a whole {self.layout.what}, and is skipped. "
            "If it is a note, begin it with #."
        )
        self.rows.doubts.append(Doubt(text))

    def _faults(self, row: Row) -> list[_Fault]:
        """The columns in which a row lacks what all data have: a year, a known label, or any value."""
        _, cells = row
        faults = []
        for column, place in self.columns:
            text = text_of(cells[place])
            if text and column.kind not in ("text", "year"):
                continue
            try:
                column.value(cells[place])
            except ValueError:
                faults.append(_Fault(column, text))
        return faults

    def _is_total(self, row: Row, texts: list[str]) -> bool:
        """Whether a row adds up others. It needs a label such as Total, but that is not enough."""
        if not any(TOTAL_WORD.match(texts[place]) for place in self.label_places):
            return False
        faults = self._faults(row)
        if self.layout.instructions:
            first = next(text for text in texts if text)
            return bool(ONLY_TOTAL.fullmatch(first)) and any(not fault.text for fault in faults)
        bad_years = [fault.text for fault in faults if fault.column.kind == "year"]
        if bad_years:
            # A row with a mistyped year stays among the data, where it is refused.
            return not any(map(_is_mistyped_year, bad_years))
        if self.choices.where:
            return False  # The user may be choosing the totals.
        if any(TOTAL_WORD.match(fault.text) for fault in faults):
            return True
        return self._totals_its_parts(row, texts)

    def _totals_its_parts(self, row: Row, texts: list[str]) -> bool:
        """For a row that could be data: whether its label is only "Total", or it is indeed the sum."""
        labels = []
        for column, place in self.columns:
            is_free_text = column.kind == "text" and not column.choices
            if is_free_text and (column.totalled or self.count_places):
                labels.append(texts[place])
        if self.count_places and not self.year_places:
            labels.append(texts[0])
        if any(map(ONLY_TOTAL.fullmatch, labels)):
            self.totals_by_label_alone.append(row)
            return True
        if not self.count_places or self.total_is_a_name or not any(map(TOTAL_WORD.match, labels)):
            return False
        parts = self.rows.data[self.since_last_total :]
        if not parts and len(self.rows.totals) < _MOST_LISTED:
            parts = self.rows.data  # A grand total may follow a subtotal.
        is_sum = len(parts) > 1 and all(_adds_up(parts, row, place) for place in self.count_places)
        self.total_is_a_name = not is_sum
        return is_sum

    def _is_note(self, row: Row, texts: list[str]) -> bool:
        """Whether a row is a remark, such as a footnote. A table of one column can have none."""
        if len(self.columns) + len(self.header.constants) < 2:
            return False
        if not _reads_as_prose(texts, self.header.grid.delimiter):
            return False
        first = next(text for text in texts if text)
        alone = not any(texts[1:])
        if _NOTE_WITH_COLON.match(first) and alone:
            return True
        faults = self._faults(row)
        if self.layout.instructions:
            return bool(faults) and (alone or bool(_NOTE_WITH_COLON.match(first)))
        return bool(faults) or (alone and len(first.split()) > 2)

    def _check_width(self, number: int, texts: list[str], is_total: bool) -> None:
        """Refuse a row whose cells may have slipped into the wrong columns."""
        grid = self.header.grid
        cause = f"it has {len(texts)} cells, but the header has {self.named_width}"
        # Under an unnamed last column of text, a cell is more likely half of "1,234" than a note.
        width = self.named_width if grid.delimiter else len(self.header.texts)
        if any(texts[width:]):
            hint = "Is a delimiter inside a number or a name?"
            raise InputError(f"{grid.name}, row {number}: {cause}. {hint}")
        if grid.delimiter == SPACES and len(texts) < self.named_width and not is_total:
            hint = "In aligned text, write - for an empty cell."
            raise InputError(f"{grid.name}, row {number}: {cause}. {hint}")


def _is_mistyped_year(text: str) -> bool:
    """Whether a text is short and mostly digits, such as 19x7, and is no label of a total."""
    is_label = TOTAL_WORD.match(text) or _SPAN_OF_YEARS.fullmatch(text)
    return not is_label and len(re.findall(r"\d", text)) >= 3 and len(text) <= 7


def _adds_up(parts: list[Row], total: Row, place: int) -> bool:
    """Whether the cells of the parts at one place add up to that of the total."""
    _, total_cells = total
    try:
        values = [parse_number(cells[place] or 0, {"."}) for _, cells in parts]
        stated = parse_number(total_cells[place] or 0, {"."})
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


def select_rows(rows: SortedRows, header: Header, choices: Choices, marks: set[str]) -> None:
    """Keep the rows that the user has chosen. A value that is in no row is a mistake.

    Args:
        rows: the sorted rows. Those that are not chosen are moved from the data to the skipped.
        header: the table's header.
        choices: the values to keep or leave out, and the ranges to keep.
        marks: the decimal marks that the file is known to use.
    """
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


def _rows_with(rows: SortedRows, header: Header, name: str, values: list[str]) -> set[int]:
    """The numbers of the rows that have any of these values in a column."""
    cells = _cells_of(rows, header, name)
    labels = {number: label(cell) for number, cell in cells.items()}
    found = set(labels.values())
    wanted = set()
    for value in values:
        # A text with commas is a list, unless some cell has the whole of it.
        parts = [value] if label(value) in found else value.split(",")
        for part in parts:
            if label(part) not in found:
                seen = quoted_list(dict.fromkeys(map(text_of, cells.values())))
                cause = f"no row has {part.strip()!r} in column {name!r}, which has {seen}"
                raise InputError(f"{header.grid.name}: {cause}.")
            wanted.add(label(part))
    return {number for number in labels if labels[number] in wanted}


def _cells_of(rows: SortedRows, header: Header, name: str) -> dict[int, object]:
    """By row number, the cells of a column that is named by its header, or else by its meaning."""
    place = header.place_of(name)
    cells = {number: row[place] for number, row in rows.data}
    for number, cell in cells.items():
        if isinstance(cell, Unsaved):
            where = f"{header.grid.name}, row {number}, column {name!r}"
            raise InputError(f"{where}: this formula has no saved value.")
    return cells
