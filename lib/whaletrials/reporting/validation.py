"""The validation page: how far the reports in a folder agree with published and reference values."""

import json
from html import escape
from pathlib import Path
from urllib.parse import quote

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
value, or of ours if that is larger. Every value that does not agree is listed below.</p>"""
_UNDESCRIBED = "Three of our Monte Carlo errors, unless the report says otherwise"


def misses(statistics: pd.DataFrame) -> pd.DataFrame:
    """The rows that do not agree, as a table to show."""
    rows = compared(statistics)
    rows = rows[~rows["agrees"]].drop(columns="agrees").dropna(axis="columns", how="all")
    headings = {"value": "This run", "mc_error": "Monte Carlo error"}
    return rows.rename(columns=lambda name: headings.get(name, name.capitalize()))


def agreement(result: Result) -> pd.DataFrame:
    """For each source of published values: the counts, the gaps, and how the allowance was set."""
    rows = compared(result.statistics).assign(source="Published", allowed=_UNDESCRIBED)
    notes = json.loads(result.data.attrs.get("comparisons", "[]")) or result.run.get("comparisons")
    for note in notes or ():
        own = rows["statistic"].isin(note["statistics"])
        rows.loc[own, ["source", "allowed"]] = note["source"], note["allowance"]
    size = rows[["value", "published"]].abs().max(axis="columns").clip(lower=1e-12)
    rows["gap"] = 100 * (rows["value"] - rows["published"]).abs() / size
    table = rows.groupby(["source", "allowed"], sort=False).agg(
        **{
            "Compared": ("agrees", "size"),
            "Agree": ("agrees", "sum"),
            "Median gap, %": ("gap", "median"),
            "Largest gap, %": ("gap", "max"),
        }
    )
    table = table.rename_axis(["Source", "Allowance"]).reset_index()
    return table[[*table.columns.drop("Allowance"), "Allowance"]]


def _section(folder: Path, result: Result) -> str:
    rows, missed = compared(result.statistics), misses(result.statistics)
    link = f'<a href="{quote(folder.name)}/report.html">{escape(folder.name)}</a>'
    why = "".join(f"<p>{escape(text)}</p>" for text in result.run.get("differences", []))
    heading = f"<h2>{link}: {len(missed)} of {len(rows)} do not agree</h2>"
    return f'{heading}{why}<div class="scroll">{as_html(missed, 4)}</div>' if len(missed) else ""


def validation_page(folders: list[Path]) -> str:
    """The page for the reports in these folders."""
    from whaletrials.reporting.html import page  # Slow to load, and a notebook has no need of it.

    counts, sections, others = [], [], []
    for folder in folders:
        try:
            result = load_statistics(folder)
        except InputError as error:
            others.append(str(error))
            continue
        if len(table := agreement(result)):
            counts.append(table.assign(Report=folder.name).set_index("Report"))
            sections.append(_section(folder, result))
        else:
            others.append(f"Nothing published to compare with {folder.name}.")
    body = f'<div class="scroll table">{as_html(pd.concat(counts), 2)}</div>' if counts else ""
    rest = f'<p class="small">{escape(" ".join(others))}</p>'
    return page("Validation", _METHOD + body + rest + "".join(sections))
