"""A table as HTML, with every row and column."""

from collections.abc import Iterable, Mapping
from html import escape
from numbers import Real

import pandas as pd

from whaletrials.reporting.table_cells import rounded

_MOST_UNFOLDED_ROWS = 25
_MOST_PRINTED_ROWS = 200
_FAILS = ' class="fails" style="background:#fbe3d3;color:#1d2327"'
_SIGNS_IN_NUMBERS = "0123456789.,%±()−–-+ e\u00a0"


def as_html(
    table: pd.DataFrame,
    digits: int = 3,
    formats: Mapping[str, str] | None = None,
    failing: Iterable[bool] | None = None,
) -> str:
    """Every row and column as HTML, with its text escaped and its numbers aligned to the right.

    Args:
        table: its index is shown only if it has a name.
        digits: the decimals of a number below 1, and the significant figures of a larger one.
        formats: by column, how to write its numbers instead, such as `{"Chance": ".0%"}`.
        failing: for each row, whether to mark it.
    """
    if any(table.index.names):
        table = table.reset_index()
    forms = [(formats or {}).get(name) for name in table]
    rows = []
    for cells in table.astype(object).to_numpy():
        rows.append([_text_of(cell, form, digits) for cell, form in zip(cells, forms, strict=True)])
    classes = [_class_of([row[place] for row in rows]) for place in range(table.shape[1])]
    if failing is None:
        failing = [False] * len(rows)

    lines = []
    for row, fails in zip(rows, failing, strict=True):
        mark = _FAILS if fails else ""
        lines.append(f"<tr{mark}>{_tagged('td', row, classes)}</tr>\n")
    headings = _tagged("th", table.columns, classes)
    return f"<table><thead><tr>{headings}</tr></thead>\n<tbody>{''.join(lines)}</tbody></table>"


def folded(
    table: pd.DataFrame,
    digits: int = 3,
    formats: Mapping[str, str] | None = None,
    failing: Iterable[bool] | None = None,
) -> str:
    """A table as HTML that can be scrolled. A long one is folded, and on a page it can be filtered.

    Args:
        table: its index is shown only if it has a name.
        digits: the decimals of a number below 1, and the significant figures of a larger one.
        formats: by column, how to write its numbers instead, such as `{"Chance": ".0%"}`.
        failing: for each row, whether to mark it.
    """
    markup = as_html(table, digits=digits, formats=formats, failing=failing)
    body = f'<div class="scroll">{markup}</div>'
    if len(table) <= _MOST_UNFOLDED_ROWS:
        return body
    kind = "rows" if len(table) <= _MOST_PRINTED_ROWS else "many-rows"
    summary = f"<summary>Show the {len(table):,} rows</summary>"
    return f'<details class="{kind}">{summary}{body}</details>'


def _text_of(cell: object, form: str | None, digits: int) -> str:
    if form and isinstance(cell, Real) and pd.notna(cell):
        return format(cell, form)
    return rounded(cell, digits)


def _tagged(tag: str, cells: Iterable[object], classes: list[str]) -> str:
    """The cells of one row, each within its tags."""
    return "".join(
        f"<{tag}{html_class}>{escape(str(cell))}</{tag}>"
        for html_class, cell in zip(classes, cells, strict=True)
    )


def _class_of(column: list[str]) -> str:
    """The attribute by which the page's styles know a column of numbers or of names."""
    if all(_is_numeric(text) for text in column):
        return ' class="number"'
    # A narrow screen would break a name such as NF-B1-1 at its hyphens.
    if all(len(text) < 20 and " " not in text for text in column):
        return ' class="name"'
    return ""


def _is_numeric(text: str) -> bool:
    return len(text) < 40 and not text.strip(_SIGNS_IN_NUMBERS)
