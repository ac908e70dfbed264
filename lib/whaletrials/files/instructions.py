"""Tables that were written for us, such as trials, variants and plans. They are read strictly.

Whatever such a table says was meant to act. So a column that is not known gets a warning beside the
answer, and is refused if two trials, variants or plans would be the same without it.
"""

import difflib
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import pandas as pd

from whaletrials.files.choices import Choices, Source, parse_choices
from whaletrials.files.column import Column
from whaletrials.files.header import BRACKETS, Layout
from whaletrials.files.numbers import is_blank, label, simplified
from whaletrials.files.reading import Doubt
from whaletrials.files.table import Scan
from whaletrials.files.wording import quoted_list

_FOR_NOTES = re.compile(
    r"(.*\b)?(note|comment|remark|citation|description|explanation)s?\b.*"
    r"|(ref|reference|source|meaning|reason|rationale|why|author|label|name|title)s?|unnamed 0"
)
_ROW_NUMBERS = re.compile(r"1|id|row|index|no|number|")
# The columns that describe a trial, variant or plan, and do not change what is run.
_DESCRIBING = ("description", "weight", "set")
_MOST_PAIRS = 8  # That a message lists.


def read_instructions(
    source: Source | Choices,
    columns: Sequence[Column],
    what: str,
    *,
    key: Sequence[str] | None = None,
    named_by: str = "",
    may_be_empty: bool = False,
) -> pd.DataFrame:
    """A table that was written for us, with its columns under their own names and indexed by row number.

    Args:
        source: a path with any choices after it, or a DataFrame.
        columns: the rules of each column that it may have.
        what: the kind of table, such as "trial", for messages.
        key: the columns by which rows are sorted, and which no two rows may share. With None, the
            order is kept and only wholly repeated rows are refused. An empty key allows those too.
        named_by: the column that names a trial, variant or plan.
        may_be_empty: whether a header with no rows is allowed.
    """
    scan = scan_instructions(source, columns, what, named_by=named_by, may_be_empty=may_be_empty)
    return scan.finish(scan.keyed(key))


def scan_instructions(
    source: Source | Choices,
    columns: Sequence[Column],
    what: str,
    *,
    named_by: str = "",
    may_be_empty: bool = False,
) -> Scan:
    """The scan of a table of instructions, with a doubt for each column that would have no effect.

    See `read_instructions` for the arguments.
    """
    layout = Layout(what, columns, instructions=True)
    scan = Scan(parse_choices(source), layout, may_be_empty=may_be_empty)
    unknown = _unknown_columns(scan)
    if named_by and len(unknown.columns):
        scan.doubts += _lost_differences(scan, unknown, named_by)
    scan.doubts += [_unused(scan, header) for header in unknown]
    return scan


def _unknown_columns(scan: Scan) -> pd.DataFrame:
    """The unused columns that hold something, and are neither for notes nor the subject of a choice."""
    headers = []
    for header, cells in scan.labels.items():
        if cells.map(is_blank).all() or scan.selects_by(str(header)):
            continue
        if not _is_for_notes(str(header), cells):
            headers.append(header)
    return scan.labels[headers]


def _is_for_notes(header: str, cells: pd.Series) -> bool:
    """Whether a column is headed as one of notes, or only numbers the rows."""
    name = BRACKETS.sub("", header[:200])
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|[\W_]+", " ", name).casefold().strip()
    if _FOR_NOTES.fullmatch(spaced):
        return True
    return bool(_ROW_NUMBERS.fullmatch(spaced) and cells.is_unique and cells.str.isdigit().all())


def _unused(scan: Scan, header: str) -> Doubt:
    """The doubt about an unknown column. It suggests the column that may have been meant."""
    absent = [column.name for column in scan.layout.columns if column.name not in scan.headers]
    near = difflib.get_close_matches(header.casefold(), absent, n=1)
    near = near or [name for name in absent if simplified(header) in name.split("_")]
    if near:
        hint = f" Is it {near[0]}?"
    elif absent:
        hint = f" The table may also have {quoted_list(absent, most=40)}."
    else:
        hint = ""
    return Doubt(
        f"column {header!r} is not used, and has no effect on the answer.{hint} "
        f"If it is only a note, set it aside, as in {scan.choices.advice(f'{header}=')}."
    )


class _Named(NamedTuple):
    """A trial, variant or plan, with the different things that each unknown column says of it."""

    name: str
    unknown_values: list[set[str]]


def _lost_differences(scan: Scan, unknown: pd.DataFrame, named_by: str) -> Iterator[Doubt]:
    """Refuse two trials, variants or plans that differ only in columns that are not used."""
    acting = scan.frame.drop(columns=[named_by, *_DESCRIBING], errors="ignore")
    acting_rows = acting.astype(str).fillna("").to_numpy().tolist()
    unknown_cells = unknown.map(lambda text: "" if is_blank(text) else label(text)).to_numpy()
    first_with_settings: dict[str, _Named] = {}
    pairs = []
    headers = []
    for name, places in scan.frame.groupby(named_by, sort=False).indices.items():
        settings = repr(sorted(acting_rows[place] for place in places))
        values = [set(column) for column in unknown_cells[places].T]
        first = first_with_settings.setdefault(settings, _Named(str(name), values))
        differing = [
            str(header)
            for header, ours, theirs in zip(unknown, values, first.unknown_values, strict=True)
            if ours != theirs
        ]
        if differing:
            pairs.append(f"{name} would be the same as {first.name}")
            headers += differing
    if not pairs:
        return
    headers = list(dict.fromkeys(headers))
    pronoun = "them" if len(headers) > 1 else "it"
    same = "; ".join(pairs[:_MOST_PAIRS])
    if len(pairs) > _MOST_PAIRS:
        same += f", and {len(pairs) - _MOST_PAIRS:,} more"
    yield Doubt(
        f"the {scan.layout.what} table has no use for {quoted_list(headers)}. "
        f"Without {pronoun}, {same}.",
        refused=True,
    )
