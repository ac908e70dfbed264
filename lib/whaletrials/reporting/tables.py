"""Tables as a reader wants them: rounded, with errors beside values and ours beside published."""

import math
from collections.abc import Mapping, Sequence
from html import escape
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd


def rounded(value: Any, digits: int = 3) -> str:
    """A number to `digits` decimals below 1 and as many figures above, and whole from there on."""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if not isinstance(value, Real):
        return "" if pd.isna(value) is True else str(value)
    if isinstance(value, Integral):
        return f"{value:,}" if abs(int(value)) >= 10_000 else str(value)
    number = float(value)
    if not math.isfinite(number):
        return "" if math.isnan(number) else str(number)
    text = f"{number:,.{_decimals(number, digits)}f}"
    return text.lstrip("-") if not text.strip("-0.") else text.replace("-", "−")


def _decimals(number: float, digits: int) -> int:
    size = abs(float(f"{number:.{digits}g}"))
    return digits if size < 1 else max(digits - 1 - math.floor(math.log10(size)), 0)


def side_by_side(
    statistics: pd.DataFrame, rows: Sequence[str], columns: Mapping[str, str], digits: int = 3
) -> pd.DataFrame:
    """A row for each combination of the keys `rows`, and a column for each statistic of `columns`
    under the heading that it maps to. A cell reads "value ± Monte Carlo error (published)"."""
    chosen = statistics[statistics["statistic"].isin(list(columns))]
    texts = [
        _cell(value, error, published, digits)
        for value, error, published in chosen[["value", "mc_error", "published"]].to_numpy()
    ]
    keys = chosen[list(rows)].astype(object).fillna("")
    wide = keys.assign(text=texts, statistic=chosen["statistic"]).pivot(
        index=list(rows), columns="statistic", values="text"
    )
    wide = wide.reindex(keys.drop_duplicates().set_index(list(rows)).index)
    wide = wide[[name for name in columns if name in wide]].rename(columns=columns).reset_index()
    return wide.rename(columns={key: key.capitalize() for key in rows}).rename_axis(columns=None)


def _cell(value: float, error: float, published: float, digits: int) -> str:
    counted = math.isnan(error) and float(value).is_integer() and abs(value) < 1000
    text = rounded(int(value) if counted else value, digits)
    if math.isfinite(error) and math.isfinite(value):
        text += f"\u00a0±\u00a0{error:,.{_decimals(value, digits)}f}"
    if math.isfinite(published):
        printed = rounded(published, digits)
        text += f" ({printed.rstrip('0').rstrip('.') if '.' in printed else printed})"
    return text


def as_html(table: pd.DataFrame, digits: int = 3) -> str:
    """Every row and column, escaped. A named index is shown; numbers align right."""
    if any(table.index.names):
        table = table.reset_index()
    texts = [[rounded(cell, digits) for cell in row] for row in table.astype(object).to_numpy()]
    kinds = [_class_of([row[place] for row in texts]) for place in range(table.shape[1])]
    lines = [
        "".join(
            f"<{tag}{kind}>{escape(str(t))}</{tag}>" for kind, t in zip(kinds, row, strict=True)
        )
        for tag, row in [("th", list(table.columns)), *(("td", row) for row in texts)]
    ]
    body = "".join(f"<tr>{line}</tr>\n" for line in lines[1:])
    return f"<table><thead><tr>{lines[0]}</tr></thead>\n<tbody>{body}</tbody></table>"


def _class_of(column: list[str]) -> str:
    if all(map(_is_numeric, column)):
        return ' class="number"'
    # A narrow screen would break a name such as NF-B1-1 at its hyphens.
    return ' class="name"' * all(len(text) < 20 and " " not in text for text in column)


def _is_numeric(text: str) -> bool:
    return len(text) < 40 and not text.strip("0123456789.,%±()−–-+ e\u00a0")
