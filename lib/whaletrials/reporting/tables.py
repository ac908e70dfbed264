"""Tables as a reader wants them: rounded, with errors beside values and ours beside published.

It also offers the writing of single cells, from `table_cells.py`, and of HTML, from `html_tables.py`.
"""

import math
import re
from collections.abc import Iterable, Mapping, Sequence

import pandas as pd

from whaletrials.errors import listed as listed
from whaletrials.reporting.html_tables import as_html as as_html
from whaletrials.reporting.html_tables import folded as folded
from whaletrials.reporting.table_cells import Quantity as Quantity
from whaletrials.reporting.table_cells import as_quantity as as_quantity
from whaletrials.reporting.table_cells import quantity as quantity
from whaletrials.reporting.table_cells import rounded as rounded

_ABBREVIATION = re.compile(r"(?i)\b(msy[rl]|cv|pcfg|aic|mc)\b")
# A statistic is named for its quantity, and then for how that was summarised, as in `catch_p5`.
_QUANTITY_AND_SUMMARY = r"(?P<quantity>.*?)(?P<summary>_mean|_p[\d_]+)?$"
_SUMMARY_HEADINGS = {
    "": "Best fit",
    "_mean": "Mean",
    "_p2_5": "2.5%",
    "_p5": "5%",
    "_p50": "Median",
    "_p95": "95%",
    "_p97_5": "97.5%",
}


def heading(name: str) -> str:
    """A column's name as a heading. Abbreviations such as MSYR and CV are put in capitals.

    Args:
        name: such as "set_aside", which becomes "Set aside".
    """
    words = name[:1].upper() + name[1:].replace("_", " ")
    return _ABBREVIATION.sub(lambda found: found[0].upper(), words)


def side_by_side(
    statistics: pd.DataFrame,
    rows: Sequence[str],
    columns: Mapping[str, str],
    digits: int = 3,
    figures: int | None = None,
) -> pd.DataFrame:
    """A table with a column for each statistic. A cell reads "value ± Monte Carlo error (published)".

    Args:
        statistics: rows of a result's `statistics`.
        rows: keys, such as `["trial", "rule"]`. Each combination of their labels gets a row.
        columns: the heading of each statistic to show, as in `{"total_catch_p50": "Catch"}`. One that
            `statistics` lacks is left out.
        digits: the decimals of a number below 1, and the significant figures of a larger one.
        figures: the most significant figures of a large number. By default it is shown whole.
    """
    keys = list(rows)
    chosen = statistics[statistics["statistic"].isin(list(columns))]
    # Rows that have none of these keys would all fall into one cell.
    has_no_label = chosen[keys].isna().all(axis="columns")
    shares_cell = chosen.duplicated([*keys, "statistic"], keep=False)
    chosen = chosen[~(has_no_label & shares_cell)]
    texts = [
        quantity(value, error, published, digits=digits, figures=figures)
        for value, error, published in chosen[["value", "mc_error", "published"]].to_numpy()
    ]

    # pandas may turn the texts into plain strings as it reshapes a table. So their places in the list are
    # reshaped, and they are put in last.
    labels = chosen[keys].astype(object).map(lambda label: "" if pd.isna(label) else label)
    places = labels.assign(place=range(len(labels)), statistic=chosen["statistic"])
    wide = places.pivot(index=keys, columns="statistic", values="place")
    order_of_rows = labels.drop_duplicates().set_index(keys).index
    wide = wide.reindex(order_of_rows)

    table = wide.index.to_frame(index=False).rename(columns=str.capitalize).infer_objects()
    for statistic, title in columns.items():
        if statistic not in wide:
            continue
        cells = [math.nan if math.isnan(place) else texts[int(place)] for place in wide[statistic]]
        table.insert(table.shape[1], title, pd.Series(cells, dtype=object), allow_duplicates=True)
    return table


def by_percentile(
    statistics: pd.DataFrame,
    rows: Sequence[str],
    quantities: Mapping[str, str],
    digits: int = 3,
    figures: int | None = None,
) -> pd.DataFrame:
    """A table with a row for each quantity, and a column for its best fit, its mean and each percentile.

    A cell reads "value ± Monte Carlo error (published)".

    Args:
        statistics: rows of a result's `statistics`.
        rows: keys, such as `["trial"]`. Each quantity gets a row for each combination of their labels.
        quantities: the label of each quantity to show, which is named without an ending such as `_p5` or
            `_mean`, as in `{"final_depletion": "Final depletion"}`.
        digits: the decimals of a number below 1, and the significant figures of a larger one.
        figures: the most significant figures of a large number. By default it is shown whole.
    """
    parts = statistics["statistic"].str.extract(_QUANTITY_AND_SUMMARY).fillna("")
    names = parts["quantity"]
    wanted = list(quantities)
    ranks = names[names.isin(wanted)].map(wanted.index)
    order = ranks.sort_values(kind="stable").index
    table = statistics.assign(quantity=names.map(quantities), statistic=parts["summary"])
    return side_by_side(
        table.loc[order],
        rows=["quantity", *rows],
        columns=_SUMMARY_HEADINGS,
        digits=digits,
        figures=figures,
    )


def span(values: Iterable[float], form: str = ",.0f") -> str:
    """The lowest and highest, as in "120 to 180", or one number if they read the same.

    Args:
        values: the numbers. Any that are missing are passed over.
        form: how each end is written, such as ".2f" or ".0%".
    """
    lowest, highest = pd.Series(list(values)).agg(["min", "max"])
    low_text = format(lowest, form)
    high_text = format(highest, form)
    return low_text if low_text == high_text else f"{low_text} to {high_text}"
