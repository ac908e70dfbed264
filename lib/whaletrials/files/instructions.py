"""Tables that were written for us, such as trials, variants and plans. They are read strictly.

Whatever such a table says was meant to act. So a column that is not known gets a warning beside the
answer, and is refused if two trials, variants or plans would be the same without it.
"""

import difflib
import re
from collections.abc import Iterator, Sequence

import pandas as pd

from whaletrials.files.choices import Choices, Source, parse_choices
from whaletrials.files.column import Column
from whaletrials.files.header import BRACKETS, Layout, listed
from whaletrials.files.numbers import is_blank, label, simplified
from whaletrials.files.reading import Doubt
from whaletrials.files.table import Scan

_FOR_NOTES = re.compile(
    r"(.*\b)?(note|comment|remark|citation|description|explanation)s?\b.*"
    r"|(ref|reference|source|meaning|reason|rationale|why|author|label|name|title)s?|unnamed 0"
)
_ROW_NUMBERS = re.compile(r"1|id|row|index|no|number|")
# The columns that describe a trial, variant or plan, and do not change what is run.
_DESCRIBING = ("description", "weight", "set")


def read_instructions(
    source: Source | Choices,
    columns: Sequence[Column],
    what: str,
    *,
    key: Sequence[str] | None = None,
    named_by: str = "",
    may_be_empty: bool = False,
) -> pd.DataFrame:
    """As `read_table`, but strictly. `named_by` is the column that names a trial, variant or plan."""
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
    """The scan of a table of instructions, with a doubt for each column that would have no effect."""
    layout = Layout(what, columns, instructions=True)
    scan = Scan(parse_choices(source), layout, may_be_empty=may_be_empty)
    unknown = _unknown_columns(scan)
    if named_by and len(unknown.columns):
        scan.doubts += _lost_differences(scan, unknown, named_by)
    scan.doubts += [_unused(scan, header) for header in unknown]
    return scan


def _unknown_columns(scan: Scan) -> pd.DataFrame:
    """The unused columns that hold something, and are neither for notes nor the subject of a choice."""
    headers = [
        header
        for header, cells in scan.labels.items()
        if not cells.map(is_blank).all()
        and not scan.selects_by(str(header))
        and not _is_for_notes(str(header), cells)
    ]
    return scan.labels[headers]


def _is_for_notes(header: str, cells: pd.Series) -> bool:
    name = BRACKETS.sub("", header[:200])
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|[\W_]+", " ", name).casefold().strip()
    if _FOR_NOTES.fullmatch(spaced):
        return True
    return bool(_ROW_NUMBERS.fullmatch(spaced) and cells.is_unique and cells.str.isdigit().all())


def _unused(scan: Scan, header: str) -> Doubt:
    absent = [column.name for column in scan.layout.columns if column.name not in scan.headers]
    near = difflib.get_close_matches(header.casefold(), absent, n=1)
    near = near or [name for name in absent if simplified(header) in name.split("_")]
    if near:
        hint = f" Is it {near[0]}?"
    else:
        hint = f" The table may also have {listed(absent, 40)}." if absent else ""
    return Doubt(
        f"column {header!r} is not used, and has no effect on the answer.{hint} "
        f"If it is only a note, set it aside, as in {scan.choices.advice(f'{header}=')}."
    )


def _lost_differences(scan: Scan, unknown: pd.DataFrame, named_by: str) -> Iterator[Doubt]:
    """Refuse two trials, variants or plans that differ only in columns that are not used."""
    acting = scan.frame.drop(columns=[named_by, *_DESCRIBING], errors="ignore")
    rows = acting.astype(str).fillna("").to_numpy().tolist()
    said = unknown.map(lambda text: "" if is_blank(text) else label(text)).to_numpy()
    first_with: dict[str, tuple[str, list[set[str]]]] = {}
    pairs = []
    headers: dict[str, None] = {}
    for name, places in scan.frame.groupby(named_by, sort=False).indices.items():
        settings = repr(sorted(rows[place] for place in places))
        extras = [set(column) for column in said[places].T]
        first, first_extras = first_with.setdefault(settings, (str(name), extras))
        differing = [
            header
            for header, ours, theirs in zip(unknown, extras, first_extras, strict=True)
            if ours != theirs
        ]
        if differing:
            pairs.append(f"{name} would be the same as {first}")
            headers |= dict.fromkeys(map(str, differing))
    if pairs:
        more = f", and {len(pairs) - 8:,} more" if pairs[8:] else ""
        yield Doubt(
            f"the {scan.layout.what} table has no use for {listed(headers)}. Without "
            f"{'them' if len(headers) > 1 else 'it'}, {'; '.join(pairs[:8])}{more}.",
            refused=True,
        )
