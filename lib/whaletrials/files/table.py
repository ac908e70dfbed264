"""The one table reader. It returns what the file says, or names the row and column that it cannot."""

import difflib
import math
import re
from collections.abc import Callable, Sequence
from typing import Any

import pandas as pd

from whaletrials.errors import InputError
from whaletrials.files import doubts, numbers, published, record
from whaletrials.files.cells import COMMENT
from whaletrials.files.choices import Choices, Source, parse_choices
from whaletrials.files.column import YEAR, Column
from whaletrials.files.grid import SPACES, Row
from whaletrials.files.header import Layout, find_header, listed
from whaletrials.files.numbers import Unsaved, is_blank, text_of

__all__ = ["YEAR", "Column", "Scan", "Source", "fail", "read_table", "refuse", "warn_of_near_names"]

_TOTAL = re.compile(r"(grand |sub-?)?(totals?|sum|all years)\b.*", re.IGNORECASE)
_YEAR = re.compile(r"\d{4}([/–_-]\d+)?")
_RULE = re.compile(r"[-=:+_ ]*")


def fail(frame: pd.DataFrame, row: Any, column: str | None, cause: str) -> InputError:
    """The error for a cell of a table from `read_table`, whose index holds the file's row numbers."""
    header = frame.attrs.get("headers", {}).get(column, column)
    where = f", column {header!r}" if column else ""
    return InputError(f"{frame.attrs.get('source', 'table')}, row {row}{where}: {cause}.")


def refuse(frame: pd.DataFrame, broken: Any, column: str | None, cause: str) -> None:
    """Raise for the first row that is `broken`. The cause may name its cells, as in {area}."""
    for row, cells in frame[broken].head(1).iterrows():
        raise fail(frame, row, column, cause.format_map(cells))


def warn_of_near_names(frame: pd.DataFrame, names: Sequence[str]) -> None:
    """Where a column that is absent takes a default, one that is misspelt must not pass in silence."""
    for header in record.reading_of(frame).left_out:
        if near := difflib.get_close_matches(
            header.casefold(), [n for n in names if n not in frame], 1
        ):
            record.warn(frame, f"column {header!r} is not used. Is it {near[0]}?")


def read_table(
    source: Source | Choices,
    columns: Sequence[Column],
    what: str,
    *,
    key: Sequence[str] | None = None,
    may_be_empty: bool = False,
) -> pd.DataFrame:
    """The `columns` that `source` has, under their own names and indexed by row number.

    Rows are sorted by the columns of `key` that are present, and may not repeat them. With no key,
    the order is kept and only wholly repeated rows are refused; an empty key allows those too.
    """
    scan = Scan(parse_choices(source), Layout(what, columns), may_be_empty=may_be_empty)
    if "year" in scan.frame:
        scan.doubts += doubts.mixed_labels(scan.labels, scan.choices)
    return scan.finish(scan.keyed(key))


class Scan:
    """A table on its way to being read: its values, the cells that are not used, and any doubts.

    `skip` is given the cells of a row by column, and says whether it is only a placeholder.
    """

    def __init__(
        self,
        choices: Choices,
        layout: Layout,
        *,
        may_be_empty: bool = False,
        skip: Callable[[dict[str, Any]], bool] | None = None,
    ) -> None:
        self.choices, self.layout = choices, layout
        self.header = header = find_header(choices, layout)
        self.columns = [column for column in layout.columns if column.name in header.places]
        self.headers = {
            n: "+".join(header.texts[i] for i in own) for n, own in header.places.items()
        }
        self.frame, self.doubts = pd.DataFrame(), list[doubts.Doubt]()
        self.frame.attrs = {"source": header.grid.name, "headers": self.headers}
        body, totals = self._body()
        self._marks = self._decimal_marks(body + totals)
        body, self.skipped = self._selected(body), list[int]()
        if skip:
            firsts = {name: own[0] for name, own in header.places.items()}
            self.skipped = [n for n, row in body if skip({k: row[i] for k, i in firsts.items()})]
            gone = set(self.skipped)
            body = [row for row in body if row[0] not in gone]
        if not body and not may_be_empty:
            raise InputError(
                f"{header.grid.name}: the {layout.what} table has a header but no rows."
            )
        self._parse(body, [] if choices.where else totals)
        self._set_aside(body)
        if (hidden := header.grid.hidden_rows & set(self.frame.index)) and not choices.where:
            self.doubts.append(doubts.hidden_rows(sorted(hidden), choices))

    def _body(self) -> tuple[list[Row], list[Row]]:
        """The rows of data and the "Total" rows, each as wide as the header."""
        grid, header = self.header.grid, self.header.texts
        named = max(i for i, text in enumerate(header) if text) + 1
        words = [self.header.places[c.name][0] for c in self.columns if c.kind in ("text", "year")]
        body: list[Row] = []
        totals: list[Row] = []
        for number, cells in grid.rows[self.header.start + 1 :]:
            texts = [text_of(cell) for cell in cells]
            filled = [text for text in texts if text]
            if all(map(_RULE.fullmatch, filled)) or COMMENT.match(filled[0]) or texts == header:
                continue
            # A row that has its own year is data, whatever its labels. `doubts` looks at those.
            dated = any(_YEAR.fullmatch(texts[i]) for i in words if i < len(texts))
            keys = [] if dated and self.choices.where else words if dated else [0, *words]
            is_total = any(_TOTAL.fullmatch(texts[i]) for i in keys if i < len(texts))
            if not is_total and len(self.columns) > 1 and _is_remark(texts, grid.delimiter):
                continue
            cause = f"it has {len(texts)} cells, but the header has {named}"
            # Under an unnamed last column of text, a cell is more likely half of "1,234" than a note.
            if any(texts[named if grid.delimiter else len(header) :]):
                raise fail(
                    self.frame, number, None, f"{cause}. Is a delimiter inside a number or a name?"
                )
            if grid.delimiter == SPACES and len(texts) < named and not is_total:
                raise fail(
                    self.frame, number, None, f"{cause}. In aligned text, write - for an empty cell"
                )
            (totals if is_total else body).append(
                (number, cells + [""] * (len(header) - len(cells)))
            )
        return body, totals

    def _decimal_marks(self, rows: list[Row]) -> set[str]:
        numeric = [c.name for c in self.columns if c.kind not in ("text", "year")]
        places = [place for name in numeric for place in self.header.places[name]]
        marks = numbers.decimal_marks(cells[i] for _, cells in rows for i in places)
        # Where commas part the cells, a quoted "1,234" is thousands.
        return {"."} if self.header.grid.delimiter == "," and marks != {","} else marks

    def _selected(self, body: list[Row]) -> list[Row]:
        """The rows that `where` keeps. A value that is in no row is a mistake."""
        for name, wanted in self.choices.where.items():
            place, kept = self.header.require([name])[0], set[str]()
            labels = {n: doubts.label(cells[place]) for n, cells in body}
            found = set(labels.values())
            for number in (n for n, cells in body if isinstance(cells[place], Unsaved)):
                raise fail(self.frame, number, name, "this formula has no saved value")
            for value in wanted:
                parts = [value] if doubts.label(value) in found else value.split(",")
                for part in (part for part in parts if doubts.label(part) not in found):
                    seen = listed(dict.fromkeys(text_of(cells[place]) for _, cells in body))
                    cause = f"no row has {part.strip()!r} in column {name!r}, which has {seen}"
                    raise InputError(f"{self.header.grid.name}: {cause}.")
                kept |= set(map(doubts.label, parts))
            body = [row for row in body if labels[row[0]] in kept]
        return body

    def _values(self, rows: list[Row], column: Column, place: int) -> pd.Series:
        values, known, header = {}, {}, self.header.texts[place]
        for number, cells in rows:
            cell = (type(cells[place]), cells[place])
            try:
                if cell not in known:
                    known[cell] = column.value(cells[place], header, self._marks)
            except ValueError as error:
                raise fail(self.frame, number, header, str(error).rstrip(".")) from None
            values[number] = known[cell]
        return pd.Series(values, dtype=column.dtype)

    def _parse(self, body: list[Row], totals: list[Row]) -> None:
        frame = self.frame
        for column in self.columns:
            parts = [self._values(body, column, i) for i in self.header.places[column.name]]
            frame[column.name] = sum(parts[1:], parts[0])
            for place, part in zip(self.header.places[column.name], parts, strict=True):
                if column.adds_up:
                    stated = [row for row in totals if not _is_unstated(row[1][place])]
                    self._check_totals(part, self._values(stated, column, place), place)
                if parts[1:]:
                    refuse(frame, part.isna(), self.header.texts[place], "the cell is empty")
        for column in self.layout.columns:
            if column.default is not None and column.name not in frame:
                frame[column.name] = pd.Series(column.default, frame.index, column.dtype)
        for column in (column for column in self.columns if column.not_below in frame):
            below = frame[column.name] < frame[column.not_below]
            refuse(frame, below, column.name, f"it is below {column.not_below}")

    def _check_totals(self, values: pd.Series, totals: pd.Series, place: int) -> None:
        """A total must be the sum of all rows, or of those since the total before it."""
        previous, whole = 0, values.sum()
        for row, total in totals.items():
            sums = whole, values.loc[previous:row].sum()
            if not any(math.isclose(total, each, rel_tol=1e-6, abs_tol=1e-6) for each in sums):
                cause = f"the total is {total:g}, but the rows add to {whole:g}"
                raise fail(self.frame, row, self.header.texts[place], cause)
            previous = row

    def _set_aside(self, body: list[Row]) -> None:
        """`unused` has the text of the other columns, and `labels` those that no choice speaks of."""
        header, choices = self.header, self.choices
        used = {place for places in header.places.values() for place in places}
        names = {i: text for i, text in enumerate(header.texts) if text and i not in used}
        columns = {text: [text_of(cells[i]) for _, cells in body] for i, text in names.items()}
        self.unused = pd.DataFrame(columns, self.frame.index, dtype=object)
        self.summed = [header.texts[place] for place in header.require(choices.sum_over)]
        aside = [name for name, own in choices.columns.items() if not own]
        roles = [(c.name, *c.synonyms) for c in self.layout.columns if c.name in aside]
        settled = {numbers.simplified(name) for own in (aside, self.summed, *roles) for name in own}
        self.labels = self.unused[[n for n in self.unused if numbers.simplified(n) not in settled]]

    def keyed(self, key: Sequence[str] | None) -> pd.DataFrame:
        """The rows, summed as the user has chosen, and with no key repeated."""
        frame = self.frame
        names = [name for name in (frame.columns if key is None else key) if name in frame]
        counts = [column.name for column in self.columns if column.adds_up]
        if self.summed and not (counts and key):
            raise InputError(
                f"sum_over: the rows of a {self.layout.what} table cannot be added up."
            )
        if not names:
            return frame
        parts = {f"{name} ": self.unused[name] for name in self.summed}
        keys = frame[names].astype(str).fillna("").assign(**parts)
        if len(repeats := frame.index[keys.duplicated()]):
            first = frame.index[(keys == keys.loc[repeats[0]]).all(axis=1)][0]
            same = ", ".join(f"{name.strip()} {value}" for name, value in keys.loc[first].items())
            cause = fail(frame, repeats[0], names[0], f"it repeats row {first} ({same})")
            advice = doubts.repeats(keys, self.unused, self.choices, bool(counts and key))
            self.doubts.append(doubts.Doubt(f"{cause}{advice}", refused=True, placed=True))
        elif self.summed:
            self.doubts += doubts.summed_totals(self.unused[self.summed], self.choices)
            sums = frame.groupby(names, dropna=False)[counts].transform("sum", min_count=1)
            frame = frame.assign(**sums)[~frame.duplicated(names)]
        self.settle()
        return frame if key is None else frame.sort_values(names)

    def settle(self) -> None:
        """If any doubt is a refusal, raise it, along with the others."""
        if any(doubt.refused for doubt in self.doubts):
            first, *others = sorted(self.doubts, key=lambda doubt: not doubt.refused)
            lead = first.text if first.placed else f"{self.header.grid.name}: {first.text}"
            raise InputError("\nAlso: ".join([lead, *(doubt.text for doubt in others)]))

    def finish(self, table: pd.DataFrame, total: str = "") -> pd.DataFrame:
        """Record the finished table, and warn of whatever is still in doubt."""
        self.settle()
        table.attrs = self.frame.attrs | {"digest": published.digest(table)}
        facts = self.layout.what, self.headers, list(self.unused), self.choices.words()
        record.add(record.Reading(self.header.grid.name, *facts, table, len(self.frame), total))
        for doubt in self.doubts:
            record.warn(table, doubt.text)
        return table.copy()


def _is_unstated(total: Any) -> bool:
    return is_blank(total) or isinstance(total, Unsaved)


def _is_remark(texts: list[str], delimiter: str) -> bool:
    """Whether a row is a line of prose, such as a source note, rather than data gone wrong."""
    line = " ".join(texts).strip()[:1000]
    alone = delimiter == SPACES or not any(re.fullmatch(r"[-+\d.,% ]+", t) for t in texts[1:])
    if re.match(r"(notes?|sources?|comments?)\b", line, re.IGNORECASE):
        return alone
    prose = not any(texts[1:]) and re.match(r"[^\W\d]+:? +\S+ +\S", line)
    like_data = re.search(r"\d{4}\S{0,20} +[-+.]?\d", line)  # A year, and then a number.
    return bool((prose or (line[0] in "*†" and alone)) and not like_data)
