"""The validation page: how far the reports in a folder agree with published and reference values."""

import json
from html import escape
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np
import pandas as pd

from whaletrials.errors import InputError
from whaletrials.reporting.tables import as_html
from whaletrials.results.agreement import compared as compared
from whaletrials.results.loading import load_statistics
from whaletrials.results.result import Result

TITLE = "<h1>Do the reports agree with the published numbers?</h1>"
_METHOD = f"""{TITLE}
<p>Every statistic that has a published or reference value is counted here, and none is left out. It
agrees if the gap is within its allowance. Values printed in a paper are kept apart from the output of
the IWC's programs, and from limits that managers announced. A gap is given as a share of the published
value, or of ours if that is larger. A value that we could not compute counts as not agreeing. Every
value that does not agree is listed below.</p>"""
_NOT_RUN = "Not run"
_UNDESCRIBED = "Three of our Monte Carlo errors, unless the report says otherwise"


def misses(statistics: pd.DataFrame) -> pd.DataFrame:
    """The rows that do not agree with their published values, as a table to show.

    Args:
        statistics: rows of a result's `statistics`.
    """
    rows = compared(statistics)
    missed = rows[~rows["agrees"]].drop(columns="agrees")
    is_not_run = missed["value"].isna()
    if is_not_run.any():
        missed["allowance"] = missed["allowance"].mask(is_not_run)
        missed["outcome"] = np.where(is_not_run, "not run", "missed")
    missed = missed.dropna(axis="columns", how="all")
    headings = {"value": "This run", "mc_error": "Monte Carlo error"}
    return missed.rename(columns=lambda name: headings.get(name, name.capitalize()))


def agreement(result: Result) -> pd.DataFrame:
    """For each source of published values: the counts, the gaps, and how the allowance was set.

    A gap is a percentage of the published value, or of ours if that is larger. A value that we could
    not compute does not agree, and has no gap. If there are any, a column "Not run" counts them.

    Args:
        result: if it has no published values, the table is empty.
    """
    rows = compared(result.statistics).assign(source="Published", allowed=_UNDESCRIBED)
    for note in _notes_on_sources(result):
        is_described = rows["statistic"].isin(note["statistics"])
        rows.loc[is_described, ["source", "allowed"]] = note["source"], note["allowance"]
    larger = rows[["value", "published"]].abs().max(axis="columns")
    difference = (rows["value"] - rows["published"]).abs()
    rows["gap"] = 100 * difference / larger.clip(lower=1e-12)

    summaries = {
        "Compared": ("agrees", "size"),
        "Agree": ("agrees", "sum"),
        _NOT_RUN: ("not_run", "sum"),
        "Median gap, %": ("gap", "median"),
        "Largest gap, %": ("gap", "max"),
    }
    rows["not_run"] = rows["value"].isna()
    if not rows["not_run"].any():
        del summaries[_NOT_RUN]
    table = rows.groupby(["source", "allowed"], sort=False).agg(**summaries)
    table = table.rename_axis(["Source", "Allowance"]).reset_index()
    return table[["Source", *summaries, "Allowance"]]


def _notes_on_sources(result: Result) -> list[dict[str, Any]]:
    """Where its published values come from. A result loaded without its `data` has this in its `run`."""
    notes = json.loads(result.data.attrs.get("comparisons", "[]"))
    return notes or result.run.get("comparisons") or []


def _section(folder: Path, result: Result) -> str:
    """The values that one report misses, with its reasons. It is empty if the report misses none."""
    missed = misses(result.statistics)
    if not len(missed):
        return ""
    count = len(compared(result.statistics))
    link = f'<a href="{quote(folder.name)}/report.html">{escape(folder.name)}</a>'
    heading = f"<h2>{link}: {len(missed)} of {count} do not agree</h2>"
    reasons = "".join(f"<p>{escape(text)}</p>" for text in result.run.get("differences", []))
    return f'{heading}{reasons}<div class="scroll">{as_html(missed, digits=4)}</div>'


def _stacked(counts: list[pd.DataFrame]) -> pd.DataFrame:
    """The counts of several reports as one table. Only some of them may have values that were not run."""
    table = pd.concat(counts)
    if _NOT_RUN in table:
        not_run = table.pop(_NOT_RUN).fillna(0).astype(int)
        table.insert(list(table).index("Agree") + 1, _NOT_RUN, not_run.to_numpy())
    return table


def validation_page(folders: list[Path]) -> str:
    """The validation page, as HTML.

    Args:
        folders: those of the reports. One that cannot be read is named on the page.
    """
    from whaletrials.reporting.html import page  # Slow to load, and a notebook has no need of it.

    counts = []
    sections = []
    left_out = []
    for folder in folders:
        try:
            result = load_statistics(folder)
        except InputError as error:
            left_out.append(str(error))
            continue
        table = agreement(result)
        if len(table):
            counts.append(table.assign(Report=folder.name).set_index("Report"))
            sections.append(_section(folder, result))
        else:
            left_out.append(f"Nothing published to compare with {folder.name}.")

    body = _METHOD
    if counts:
        body += f'<div class="scroll table">{as_html(_stacked(counts), digits=2)}</div>'
    body += f'<p class="small">{escape(" ".join(left_out))}</p>'
    body += "".join(sections)
    return page("Validation", body)
