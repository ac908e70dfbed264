"""Tables as a reader wants them: rounded, with errors beside values and ours beside published."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from whaletrials.errors import listed as listed

_FOLD_ROWS, _MOST_PRINTED_ROWS = 25, 200
_FAILS = ' class="fails" style="background:#fbe3d3;color:#1d2327"'
_NUMBER = r"(−?\d[\d,]*(?:\.\d+)?)"
_QUANTITY = re.compile(rf"{_NUMBER}(?:\u00a0±\u00a0{_NUMBER})?(?: \({_NUMBER}\))?")


class Quantity(str):
    """The text "value ± error (published)", which keeps its numbers for a workbook."""

    value: float
    error: float
    published: float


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


def heading(name: str) -> str:
    """A column's name as a heading: `set_aside` is "Set aside"."""
    words = name[:1].upper() + name[1:].replace("_", " ")
    return re.sub(r"(?i)\b(msy[rl]|cv|pcfg|aic|mc)\b", lambda found: found[0].upper(), words)


def side_by_side(
    statistics: pd.DataFrame,
    rows: Sequence[str],
    columns: Mapping[str, str],
    digits: int = 3,
    figures: int | None = None,
) -> pd.DataFrame:
    """A row for each combination of the keys `rows`, and a column for each statistic of `columns`
    under the heading that it maps to. A cell reads "value ± Monte Carlo error (published)".
    With `figures`, large numbers show only so many."""
    chosen = statistics[statistics["statistic"].isin(list(columns))]
    nameless = chosen[list(rows)].isna().all(axis="columns")
    chosen = chosen[~(nameless & chosen.duplicated([*rows, "statistic"], keep=False))]
    texts = [
        quantity(value, error, published, digits, figures)
        for value, error, published in chosen[["value", "mc_error", "published"]].to_numpy()
    ]
    keys = chosen[list(rows)].astype(object).map(lambda key: "" if pd.isna(key) else key)
    # The texts are put in last, since pandas may turn them into plain strings as it reshapes a table.
    places = keys.assign(place=range(len(keys)), statistic=chosen["statistic"])
    wide = places.pivot(index=list(rows), columns="statistic", values="place")
    wide = wide.reindex(keys.drop_duplicates().set_index(list(rows)).index)
    table = wide.index.to_frame(index=False).rename(columns=str.capitalize).infer_objects()
    for name in (name for name in columns if name in wide):
        cells = [math.nan if math.isnan(place) else texts[int(place)] for place in wide[name]]
        table.insert(
            table.shape[1], columns[name], pd.Series(cells, dtype=object), allow_duplicates=True
        )
    return table


def by_percentile(
    statistics: pd.DataFrame,
    rows: Sequence[str],
    quantities: Mapping[str, str],
    digits: int = 3,
    figures: int | None = None,
) -> pd.DataFrame:
    """As `side_by_side`, with a row for each of `quantities` too, and a column for its best fit, its
    mean and each of its percentiles, such as `_p5`."""
    parts = statistics["statistic"].str.extract(r"(.*?)(_mean|_p[\d_]+)?$").fillna("")
    known = parts[0].isin(list(quantities))
    order = parts[0][known].map(list(quantities).index).sort_values(kind="stable").index
    table = statistics.assign(quantity=parts[0].map(quantities), statistic=parts[1]).loc[order]
    headings = {"": "Best fit", "_mean": "Mean", "_p2_5": "2.5%", "_p5": "5%", "_p50": "Median"}
    headings |= {"_p95": "95%", "_p97_5": "97.5%"}
    return side_by_side(table, ["quantity", *rows], headings, digits, figures)


def quantity(
    value: float,
    error: float = math.nan,
    published: float = math.nan,
    digits: int = 3,
    figures: int | None = None,
) -> Quantity:
    """A cell that reads "value ± Monte Carlo error (published)"."""
    exact = value, error, published
    if figures and 10**figures <= abs(value) < math.inf:
        step = 10.0 ** (math.floor(math.log10(abs(value))) + 1 - figures)
        value, published = np.round(np.array([value, published]) / step) * step
        error = np.ceil(error / step) * step
    counted = math.isnan(error) and float(value).is_integer() and abs(value) < 1000
    text = rounded(int(value) if counted else value, digits)
    if math.isfinite(error) and math.isfinite(value):
        text += f"\u00a0±\u00a0{error:,.{_decimals(value, digits)}f}"
    if math.isfinite(published):
        printed = rounded(published, digits)
        text += f" ({printed.rstrip('0').rstrip('.') if '.' in printed else printed})"
    cell = Quantity(text)
    cell.value, cell.error, cell.published = exact
    return cell


def as_quantity(cell: Any) -> Any:
    """A cell with its numbers again, as far as they are shown, if pandas has made it a plain string."""
    found = _QUANTITY.fullmatch(cell) if type(cell) is str else None
    if not found or not (found[2] or found[3]):
        return cell
    numbers = [(text or "nan").replace(",", "").replace("−", "-") for text in found.groups()]
    restored = Quantity(cell)
    restored.value, restored.error, restored.published = map(float, numbers)
    return restored


def as_html(
    table: pd.DataFrame,
    digits: int = 3,
    formats: Mapping[str, str] | None = None,
    failing: Iterable[bool] | None = None,
) -> str:
    """Every row and column, escaped. A named index is shown; numbers align right."""
    if any(table.index.names):
        table = table.reset_index()
    forms = [(formats or {}).get(name) for name in table]
    texts = [
        [
            format(cell, form)
            if form and isinstance(cell, Real) and pd.notna(cell)
            else rounded(cell, digits)
            for cell, form in zip(row, forms, strict=True)
        ]
        for row in table.astype(object).to_numpy()
    ]
    kinds = [_class_of([row[place] for row in texts]) for place in range(table.shape[1])]
    lines = [
        "".join(
            f"<{tag}{kind}>{escape(str(t))}</{tag}>" for kind, t in zip(kinds, row, strict=True)
        )
        for tag, row in [("th", list(table.columns)), *(("td", row) for row in texts)]
    ]
    marks = [""] * len(texts) if failing is None else [_FAILS if each else "" for each in failing]
    body = "".join(f"<tr{mark}>{line}</tr>\n" for mark, line in zip(marks, lines[1:], strict=True))
    return f"<table><thead><tr>{lines[0]}</tr></thead>\n<tbody>{body}</tbody></table>"


def folded(table: pd.DataFrame, *options: Any) -> str:
    """`as_html`, to be scrolled. A long table is folded, and on a page it can be filtered."""
    body = f'<div class="scroll">{as_html(table, *options)}</div>'
    if len(table) <= _FOLD_ROWS:
        return body
    kind = "rows" if len(table) <= _MOST_PRINTED_ROWS else "many-rows"
    return (
        f'<details class="{kind}"><summary>Show the {len(table):,} rows</summary>{body}</details>'
    )


def _class_of(column: list[str]) -> str:
    if all(map(_is_numeric, column)):
        return ' class="number"'
    # A narrow screen would break a name such as NF-B1-1 at its hyphens.
    return ' class="name"' if all(len(text) < 20 and " " not in text for text in column) else ""


def _is_numeric(text: str) -> bool:
    return len(text) < 40 and not text.strip("0123456789.,%±()−–-+ e\u00a0")


def span(values: Iterable[float], form: str = ",.0f") -> str:
    """The lowest and highest, as in "120 to 180", or one number if they read the same."""
    ends = pd.Series(list(values)).agg(["min", "max"])
    return " to ".join(dict.fromkeys(format(end, form) for end in ends))
