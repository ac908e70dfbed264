"""`python -m tests.release.trim DIR` cuts full reports down to what git keeps.

That is each page, its `run.json`, and the statistics that it shows, compares or leads with.
"""

import json
import re
import shutil
import sys
from pathlib import Path

import openpyxl
import pandas as pd

import whaletrials

FEW = 500


def shown(folder, result):
    """Whether each statistic is in a table of the page. A value with no spread may be any row's."""
    book = openpyxl.load_workbook(folder / "tables.xlsx", read_only=True)
    cells = {
        f"{c:.8g}"
        for sheet in book
        for row in sheet.values
        for c in row
        if isinstance(c, int | float)
    }
    rows, source = result.statistics, (folder / "report.ipynb").read_text("utf-8")
    named = rows["statistic"].isin(re.findall(r"\w+", source))
    return rows["value"].map("{:.8g}".format).isin(cells) & (named | (rows["value"] % 1 != 0))


def trim(folder):
    result = whaletrials.load(folder)
    rows, headline = result.statistics, result.data.attrs.get("headline", "").split()
    leading = rows["statistic"].isin([*headline, "misfit"])
    kept = pd.notna(rows["published"]) | leading | shown(folder, result) | (len(rows) < FEW)
    run = result.run | {
        "exports": {},
        "files": {},
        "statistics_kept": f"{kept.sum()} of {len(rows)}",
    }
    whaletrials.Result(rows[kept], run=json.loads(json.dumps(run))).save(folder)
    shutil.rmtree(folder / "figures")
    page = (folder / "report.html").read_text("utf-8")
    for name in ("tables.xlsx", "report.ipynb", "results.nc", "figures/"):
        (folder / name).unlink(missing_ok=True)
        page = page.replace(f' <a href="{name}">{name}</a>', "")
    (folder / "report.html").write_text(page, "utf-8")


if __name__ == "__main__":
    for path in sorted(Path(sys.argv[1]).glob("*/results.nc")):
        trim(path.parent)
