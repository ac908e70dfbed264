"""Whether inputs and settings are a paper's, so that its published values apply.

They are judged by content against `published.json`, and never against a file that may have been
edited. The record has a digest of each bundled table as it is read, a digest of each row of the
tables of trials, and each report's parameters. `python -m tests.release.record` rewrites it.
"""

import hashlib
import json
from functools import cache
from pathlib import Path
from typing import Any

import pandas as pd

RECORD = Path(__file__).with_name("published.json")
_MOST_ROWS = 10_000  # No paper's table is nearly so long.
_IGNORED_COLUMNS = ("description",)  # Free text, which affects no result.


@cache
def _record() -> dict[str, Any]:
    return dict(json.loads(RECORD.read_text(encoding="utf-8")))


def _hash(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:12]


def _cell_text(column: str, value: object) -> str:
    """What a cell adds to its row's digest. An empty one adds nothing, just as if it had no column."""
    if isinstance(value, str):
        return f"{column}={value};" if value else ""
    if value != value:  # Only nan differs from itself.
        return ""
    return f"{column}={value:.10g};"


def row_digests(table: pd.DataFrame) -> list[str]:
    """A digest of each row of a `table`, whatever the order of the columns or the form of the file."""
    names = sorted(name for name in table if name not in _IGNORED_COLUMNS)
    columns = []
    for name in names:
        columns.append([_cell_text(name, value) for value in table[name].tolist()])
    return [_hash("".join(cells)) for cells in zip(*columns, strict=True)]


def digest(table: pd.DataFrame) -> str:
    """A digest of a whole `table`, whatever the order of its rows. A very long one has none."""
    if len(table) > _MOST_ROWS:
        return ""
    return _hash("".join(sorted(row_digests(table))))


def applies(study: str, *tables: pd.DataFrame) -> bool:
    """Whether each of the `tables` matched one that is shipped in the folder `data/<study>/`.

    The reader leaves the `digest` of a table in its `attrs`, so later changes to the table do not count.
    """
    known = []
    for name, digests in _record()["tables"].items():
        if name.startswith(f"{study}/"):
            known += digests
    return all(table.attrs.get("digest") in known for table in tables)


def papers_rows(name: str, table: pd.DataFrame) -> pd.Series:
    """Whether each row of a `table` is one of the paper's, in the file of a `name` like fin/trials.csv."""
    digests = pd.Series(row_digests(table), index=table.index)
    return digests.isin(_record()["rows"].get(name, []))


def parameters(report: str) -> dict[str, Any]:
    """The values that a bundled report's parameters have as it is shipped."""
    return dict(_record()["parameters"].get(report, {}))
