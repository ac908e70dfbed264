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
_WORDS = ("description",)  # It changes no number.


@cache
def _record() -> dict[str, Any]:
    return dict(json.loads(RECORD.read_text(encoding="utf-8")))


def _hash(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:12]


def row_digests(table: pd.DataFrame) -> list[str]:
    """A digest of each row's values, whatever the order of the columns or the form of the file."""
    names = sorted(name for name in table if name not in _WORDS)
    columns = [
        [
            "" if v == "" or v != v else f"{name}={v if isinstance(v, str) else format(v, '.10g')};"
            for v in table[name].tolist()
        ]
        for name in names
    ]
    return [_hash("".join(cells)) for cells in zip(*columns, strict=True)]


def digest(table: pd.DataFrame) -> str:
    """A digest of a whole table, whatever the order of its rows."""
    return _hash("".join(sorted(row_digests(table)))) if len(table) <= _MOST_ROWS else ""


def applies(study: str, *tables: pd.DataFrame) -> bool:
    """Whether each table, when it was read, said what one of those in `data/<study>/` should."""
    known = [own for name, own in _record()["tables"].items() if name.startswith(f"{study}/")]
    return all(any(table.attrs.get("digest") in own for own in known) for table in tables)


def papers_rows(name: str, table: pd.DataFrame) -> pd.Series:
    """Whether each row, as it was read, is one of the paper's in a table such as fin/trials.csv."""
    return pd.Series(row_digests(table), table.index).isin(_record()["rows"].get(name, []))


def parameters(report: str) -> dict[str, Any]:
    """The values that a bundled report's parameters have as it is shipped."""
    return dict(_record()["parameters"].get(report, {}))
