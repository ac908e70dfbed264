"""The validation page: how far the reports in a folder agree with published and reference values."""

from html import escape
from pathlib import Path
from urllib.parse import quote

import pandas as pd

from whaletrials.errors import InputError
from whaletrials.files.results import load_statistics
from whaletrials.reporting.html import page
from whaletrials.reporting.tables import as_html
from whaletrials.trials.comparison import compared

TITLE = "<h1>Do the reports agree with the published numbers?</h1>"
_METHOD = f"""{TITLE}
<p>Each statistic that has a published or reference value is compared with it. It agrees if the gap
is within its allowance, which stands for the sampling error of both values and the rounding of the
printed one. Each report says how its allowances were set; where it sets none, the allowance is three
of our Monte Carlo errors. Every value that does not agree is listed.</p>"""


def misses(statistics: pd.DataFrame) -> pd.DataFrame:
    """The rows that do not agree, as a table to show."""
    rows = compared(statistics)
    rows = rows[~rows["agrees"]].drop(columns="agrees").dropna(axis="columns", how="all")
    headings = {"value": "This run", "mc_error": "Monte Carlo error"}
    return rows.rename(columns=lambda name: headings.get(name, name.capitalize()))


def validation_page(folders: list[Path]) -> str:
    """The page for the reports in these folders."""
    counts: list[tuple[object, ...]] = []
    sections = []
    for folder in folders:
        try:
            result = load_statistics(folder)
        except InputError as error:
            counts.append((folder.name, None, None, None, str(error)))
            continue
        rows = compared(result.statistics)
        agree, differ = int(rows["agrees"].sum()), int((~rows["agrees"]).sum())
        remark = "" if len(rows) else "Nothing published to compare with this run"
        counts.append((folder.name, len(rows), agree, differ, remark))
        if differ:
            link = f'<a href="{quote(folder.name)}/report.html">{escape(folder.name)}</a>'
            table = f'<div class="scroll">{as_html(misses(result.statistics), 4)}</div>'
            why = "".join(f"<p>{escape(text)}</p>" for text in result.run.get("differences", []))
            sections.append(f"<h2>{link}: {differ} of {len(rows)} do not agree</h2>{why}{table}")
    summary = pd.DataFrame(
        counts, columns=["Report", "Compared", "Agree", "Do not", ""], dtype=object
    )
    body = f'{_METHOD}<div class="scroll table">{as_html(summary)}</div>{"".join(sections)}'
    return page("Validation", body)
