"""The one table reader. It returns what the file says, or names the row and column that it cannot."""

import math
from collections.abc import Callable, Sequence

import pandas as pd
from numpy.typing import ArrayLike

from whaletrials.errors import InputError
from whaletrials.files import doubts, numbers, published, qualifiers
from whaletrials.files.choices import Choices, Source, parse_choices
from whaletrials.files.column import YEAR, Column, outside_the_model
from whaletrials.files.grid import Row
from whaletrials.files.header import Layout, find_header
from whaletrials.files.numbers import Unsaved, is_blank, simplified, text_of
from whaletrials.files.reading import Doubt, Reading, attach, inherit, remark
from whaletrials.files.rows import select_rows, sort_rows
from whaletrials.files.wording import quoted_list

__all__ = ["YEAR", "Column", "Scan", "Source", "check_years", "fail", "read_table", "refuse"]


def fail(frame: pd.DataFrame, row: object, column: str | None, cause: str) -> InputError:
    """The error that names the file, row and column of a cell. The caller raises it.

    Args:
        frame: a table from `read_table`, or one made from it.
        row: the row's number in the file, which is its label in the table's index.
        column: the column's name in the table, or None if the whole row is at fault.
        cause: what is wrong, with no full stop.
    """
    header = frame.attrs.get("headers", {}).get(column, column)
    where = f", column {header!r}" if column else ""
    stop = "" if cause.endswith("?") else "."
    return InputError(f"{frame.attrs.get('source', 'table')}, row {row}{where}: {cause}{stop}")


def refuse(frame: pd.DataFrame, broken: ArrayLike, column: str | None, cause: str) -> None:
    """Raise the error for the first row that breaks a rule, if any does.

    Args:
        frame: a table from `read_table`, or one made from it.
        broken: for each row, whether it breaks the rule.
        column: the column's name in the table, or None if the whole row is at fault.
        cause: what is wrong, with no full stop. It may name the row's cells, as in {area}.
    """
    for row, cells in frame[broken].head(1).iterrows():
        raise fail(frame, row, column, cause.format_map(cells))


def check_years(
    table: pd.DataFrame, first: int, last: float = math.inf, column: str = "year"
) -> None:
    """Refuse the first row of a table whose year a model does not cover.

    Args:
        table: from `read_table`.
        first: the model's first year.
        last: its last year, if it has one.
        column: the column of years.
    """
    outside = table[column][~table[column].between(first, last)]
    for row, year in outside.items():
        raise fail(table, row, column, outside_the_model(year, first=first, last=last))


def read_table(
    source: Source | Choices,
    columns: Sequence[Column],
    what: str,
    *,
    key: Sequence[str] | None = None,
    may_be_empty: bool = False,
) -> pd.DataFrame:
    """A table of data, with its columns under their own names and indexed by row number.

    Others made such a table, so it is read tolerantly. See `read_instructions` for the other kind.

    Args:
        source: a path with any choices after it, or a DataFrame.
        columns: the rules of each column that it may have.
        what: the kind of table, such as "catch", for messages.
        key: rows are sorted by those of these columns that are present, and may not repeat them.
            With None, the order is kept and only wholly repeated rows are refused. An empty key
            allows those too.
        may_be_empty: whether a header with no rows is allowed.
    """
    scan = Scan(parse_choices(source), Layout(what, columns), may_be_empty=may_be_empty)
    if "year" in scan.frame:
        scan.doubts += doubts.mixed_labels(scan.labels, scan.choices)
    scan.doubts += doubts.withdrawn(scan.labels, scan.choices)
    return scan.finish(scan.keyed(key))


class Scan:
    """A table on its way to being read.

    Making one finds the header, sorts the rows and reads every cell. A reader then adds its own
    doubts, calls `keyed`, and ends with `finish`.

    Args:
        choices: the source, and what the user has chosen about it.
        layout: the columns that the table may have.
        may_be_empty: whether a header with no rows is allowed.
        is_placeholder: given the cells of a row by column, it says whether the row holds no value.
            Such rows are skipped.

    Attributes:
        frame: the values of the columns that are used, indexed by row number.
        columns: the rules of those that the file has, or that are given as constants.
        headers: by column, its header in the file, or its constant.
        unused: the text of the other columns.
        labels: those of them that no choice has set aside.
        summed: the headers of those that the user has chosen to sum over.
        doubts: the reasons not to trust the reading.
        remarks: what was assumed. Each follows the name of the file.
        other_files: the SHA-256 of any more files that the table draws on, by name.
    """

    def __init__(
        self,
        choices: Choices,
        layout: Layout,
        *,
        may_be_empty: bool = False,
        is_placeholder: Callable[[dict[str, object]], bool] | None = None,
    ) -> None:
        self.choices = choices
        self.layout = layout
        header = find_header(choices, layout)
        self.header = header
        self.columns = [column for column in layout.columns if column.name in header.places]
        self.headers = {name: header.describe(name) for name in header.places}
        self.rows = sort_rows(header, layout, choices)
        self.doubts = [*self.rows.doubts, *qualifiers.doubts_of(header, layout, choices)]
        self.remarks: list[str] = []
        self.other_files: dict[str, str] = {}
        self._marks = self._decimal_marks()
        select_rows(self.rows, header, choices, self._marks)
        if is_placeholder:
            self._skip_placeholders(is_placeholder)
        if not self.rows.data and not may_be_empty:
            raise InputError(
                f"{header.grid.name}: the {layout.what} table has a header but no rows."
            )
        row_numbers = [number for number, _ in self.rows.data]
        self.frame = pd.DataFrame(index=pd.Index(row_numbers, dtype=int))
        self.frame.attrs = {"source": header.grid.name, "headers": self.headers}
        self._parse()
        self._fill_absent_columns()
        self._set_aside()
        hidden = header.grid.hidden_rows & set(self.frame.index)
        if hidden and not choices.selects_rows:
            self.doubts.append(doubts.hidden_rows(sorted(hidden), choices))

    def texts(self, name: str) -> pd.Series:
        """The cells of the used column with this `name`, as they were written."""
        place = self.header.places[name][0]
        return pd.Series([text_of(cells[place]) for _, cells in self.rows.data], self.frame.index)

    def selects_by(self, header: str) -> bool:
        """Whether the user has chosen rows by the column with this header."""
        names = self.choices.selecting_headers
        return header in (self.header.name_of(self.header.place_of(name)) for name in names)

    def _written_columns(self) -> list[Column]:
        """The columns whose values are in the file, rather than constants."""
        return [column for column in self.columns if column.name not in self.header.constants]

    def _decimal_marks(self) -> set[str]:
        """The decimal marks that the columns of numbers give away. They settle a cell such as 1,234."""
        numeric = [
            column for column in self._written_columns() if column.kind not in ("text", "year")
        ]
        places = [place for column in numeric for place in self.header.places[column.name]]
        rows = self.rows.data + self.rows.totals
        marks = numbers.decimal_marks(cells[place] for _, cells in rows for place in places)
        # Where commas part the cells, a quoted "1,234" is thousands.
        return {"."} if self.header.grid.delimiter == "," and marks != {","} else marks

    def _skip_placeholders(self, is_placeholder: Callable[[dict[str, object]], bool]) -> None:
        places = {
            column.name: self.header.places[column.name][0] for column in self._written_columns()
        }
        kept = {
            number
            for number, cells in self.rows.data
            if not is_placeholder({name: cells[place] for name, place in places.items()})
        }
        self.rows.keep_only(kept, "no estimate")

    def _values(self, rows: list[Row], column: Column, place: int) -> pd.Series:
        """The values at one place in these rows, by row number. The first bad cell is refused."""
        header = self.header.texts[place]
        known = {}  # Long tables repeat few values.
        values = {}
        for number, cells in rows:
            cell = cells[place]
            typed = (
                type(cell),
                cell,
            )  # A `Percentage` equals a plain number, but is read otherwise.
            if typed not in known:
                try:
                    known[typed] = column.value(cell, header, self._marks)
                except ValueError as error:
                    raise fail(self.frame, number, header, str(error).rstrip(".")) from None
            values[number] = known[typed]
        return pd.Series(values, dtype=column.dtype)

    def _constant(self, column: Column) -> pd.Series:
        """A column for which the user gave one number, with a doubt if they may have meant a header."""
        text = self.header.constants[column.name]
        try:
            value = column.value(text)
        except ValueError as error:
            cause = f"no column is headed {text!r}, and as a value of {column.name}, {error}"
            raise InputError(f"{self.header.grid.name}: {cause.rstrip('.')}.") from None
        lead = f"no column is headed {text!r}, so every row has that {column.name}"
        names = set(map(simplified, (column.name, *column.synonyms)))
        used = self.header.used_places | self.header.set_aside(self.choices)
        rivals = [
            place
            for place, header in enumerate(self.header.texts)
            if simplified(header) in names and place not in used
        ]
        if column.adds_up and value != 1:
            self.doubts.append(Doubt(f"{lead}. To choose a column by its place, write #{text}."))
        elif rivals and not column.adds_up:
            rival = f"column {self.header.texts[rivals[0]]!r} is not used"
            settle = f"set it aside, as in {self.choices.advice(f'#{rivals[0] + 1}=')}"
            self.doubts.append(Doubt(f"{lead}, and {rival}. If that is meant, {settle}."))
        return pd.Series(value, self.frame.index, column.dtype)

    def _parse(self) -> None:
        """Fill `frame` with the value of every cell. Several headers for one column are summed."""
        frame = self.frame
        for column in self.columns:
            if column.name in self.header.constants:
                frame[column.name] = self._constant(column)
                continue
            places = self.header.places[column.name]
            parts = [self._values(self.rows.data, column, place) for place in places]
            frame[column.name] = sum(parts[1:], start=parts[0])
            for place, part in zip(places, parts, strict=True):
                if column.adds_up and not self.choices.selects_rows:
                    self._check_totals(part, column, place)
                if len(parts) > 1:
                    refuse(frame, part.isna(), self.header.texts[place], "the cell is empty")
            if column.groups:
                self._spell_alike(column.name)

    def _spell_alike(self, name: str) -> None:
        """Labels that differ only in case, spacing or a last full stop take the first spelling."""
        firsts: dict[str, str] = {}
        spellings = {
            text: firsts.setdefault(numbers.folded(text), text)
            for text in self.frame[name].unique()
        }
        others = [text for text, first in spellings.items() if text != first]
        if others:
            self.frame[name] = self.frame[name].map(spellings)
            alike = quoted_list(spellings[text] for text in others)
            change = f"{quoted_list(others)} is read as {alike}."
            if self.layout.instructions:
                self.doubts.append(Doubt(f"the {name} {change} If they differ, rename one."))
            else:
                self.remarks.append(f"spells a {name} in two ways: {change}")

    def _fill_absent_columns(self) -> None:
        """Add the columns that a header implies or that have defaults. Then check each `not_below`."""
        frame = self.frame
        implied = qualifiers.implied(self.header, self.layout, self.choices)
        for name, (value, header) in implied.items():
            if name in frame:
                stated = ~self.texts(name).map(is_blank).astype(bool)
                # `refuse` would take braces for the name of a column.
                written = header.replace("{", "(").replace("}", ")")
                cause = f"it disagrees with the header {written!r}"
                refuse(frame, stated & (frame[name] != value), name, cause)
            frame[name] = value
        for column in self.layout.columns:
            if column.default is not None and column.name not in frame:
                frame[column.name] = pd.Series(column.default, frame.index, column.dtype)
        for column in self.columns:
            if column.not_below in frame:
                below = frame[column.name] < frame[column.not_below]
                refuse(frame, below, column.name, f"it is below {column.not_below}")

    def _check_totals(self, values: pd.Series, column: Column, place: int) -> None:
        """A total must be the sum of all rows, or of those since the total before it."""
        stated = [
            (number, cells) for number, cells in self.rows.totals if not _is_unstated(cells[place])
        ]
        whole = values.sum()
        previous = 0
        for row, total in self._values(stated, column, place).items():
            subtotal = values.loc[previous:row].sum()
            sums = (whole, subtotal)
            if not any(math.isclose(total, added, rel_tol=1e-6, abs_tol=1e-6) for added in sums):
                cause = f"the total is {total:g}, but the rows add to {whole:g}"
                raise fail(self.frame, row, self.header.texts[place], cause)
            previous = row

    def _set_aside(self) -> None:
        """Gather the columns that are not used, as `unused`, `summed` and `labels`."""
        header = self.header
        used = header.used_places
        columns: dict[str, list[str]] = {}
        for place, text in enumerate(header.texts):
            if place in used:
                continue
            cells = [text_of(row[place]) for _, row in self.rows.data]
            if text or any(cells):
                columns[header.name_of(place)] = cells
        self.unused = pd.DataFrame(columns, self.frame.index, dtype=object)
        self.summed = [header.name_of(place) for place in header.require(self.choices.sum_over)]
        aside = [name for name, headers in self.choices.columns.items() if not headers]
        settled = [*aside, *self.summed]
        settled += [header.name_of(place) for place in header.set_aside(self.choices)]
        for column in self.layout.columns:
            if column.name in aside:
                settled += column.synonyms
        spellings = set(map(simplified, settled))
        self.labels = self.unused[[name for name in columns if simplified(name) not in spellings]]

    def keyed(self, key: Sequence[str] | None) -> pd.DataFrame:
        """The rows, summed as the user has chosen, and with no key repeated.

        Args:
            key: as for `read_table`.
        """
        frame = self.frame
        names = list(frame.columns) if key is None else [name for name in key if name in frame]
        counts = [column.name for column in self.columns if column.adds_up]
        can_sum = bool(counts and key)
        if self.summed and not can_sum:
            raise InputError(
                f"sum_over: the rows of a {self.layout.what} table cannot be added up."
            )
        if not names:
            return frame
        # With a constant for its count, each row is so many animals, and rows may well be alike.
        counts_rows = can_sum and any(name in self.header.constants for name in counts)
        repeated = not counts_rows and self._doubt_repeats(names, can_sum)
        if (self.summed or counts_rows) and not repeated:
            self.doubts += doubts.summed_totals(self.unused[self.summed], self.choices)
            sums = frame.groupby(names, dropna=False)[counts].transform("sum", min_count=1)
            frame = frame.assign(**sums)[~frame.duplicated(names)]
        self.settle()
        return frame if key is None else frame.sort_values(names)

    def _doubt_repeats(self, names: list[str], can_sum: bool) -> bool:
        """Refuse rows that share their key, and say whether there are any."""
        # The space keeps a header apart from any column of the same name.
        parts = {f"{name} ": self.unused[name] for name in self.summed}
        keys = self.frame[names].astype(str).fillna("").assign(**parts)
        repeats = keys.index[keys.duplicated()]
        if repeats.empty:
            return False
        repeat = repeats[0]
        first = keys.index[(keys == keys.loc[repeat]).all(axis=1)][0]
        same = ", ".join(f"{name.strip()} {value}" for name, value in keys.loc[first].items())
        cause = fail(self.frame, repeat, names[0], f"it repeats row {first} ({same})")
        advice = doubts.repeats(keys, self.unused, self.choices, sums=can_sum)
        self.doubts.append(Doubt(f"{cause}{advice}", refused=True, names_file=True))
        return True

    def settle(self) -> None:
        """If any doubt is a refusal, raise it, along with the others."""
        if any(doubt.refused for doubt in self.doubts):
            first, *others = sorted(self.doubts, key=lambda doubt: not doubt.refused)
            lead = first.with_source(self.header.grid.name)
            raise InputError("\nAlso: ".join([lead, *(doubt.text for doubt in others)]))

    def finish(self, table: pd.DataFrame, total: str = "", area: str = "") -> pd.DataFrame:
        """The finished table with its account. Whatever is still in doubt is raised as a warning.

        Args:
            table: what the reader has made of `frame`.
            total: what it comes to, such as "1,204 whales".
            area: the label that every row has, where only one area is wanted.
        """
        self.settle()
        grid = self.header.grid
        reading = Reading(
            source=grid.name,
            what=self.layout.what,
            used=self.headers,
            left_out=list(self.unused),
            choices=self.choices.words(),
            rows=len(self.rows.data),
            skipped=self.rows.account(),
            other_sheets=list(grid.other_sheets),
            area=area,
            total=total,
            files={**grid.files, **self.other_files},
            doubts=list(self.doubts),
        )
        inherit(reading, self.choices.source)
        table = table.copy()
        table.attrs = self.frame.attrs | {"digest": published.digest(table)}
        attach(table, reading)
        for text in self.remarks:
            remark(table, text)
        return table


def _is_unstated(total: object) -> bool:
    """Whether a row of totals gives no value in this cell, so that there is nothing to check."""
    return is_blank(total) or isinstance(total, Unsaved)
