"""The pages that a folder of reports shares: its index, its validation page and the glossary."""

from html import escape
from pathlib import Path
from typing import Any
from urllib.parse import quote

from whaletrials.files.workspace import BUNDLED
from whaletrials.reporting import folder, html
from whaletrials.reporting.plan import MAIN_REPORTS
from whaletrials.reporting.validation import TITLE, validation_page

_SUBJECTS = {
    "Main reports": MAIN_REPORTS,
    "Your own stock": ("stock_trials", "catch_limits", "multi_stock_trials", "sakhalin_photo_id"),
    "Gray whales": ("makah_hunt", "pcfg_forecast", "pcfg_status", "gray_rangewide"),
    "Fin and minke whales": ("fin_trials", "na_minke_trials", "wnp_minke"),
    "Methods": ("yield_curves",),
}
_HEADING = "<h1>whaletrials reports</h1>"
_INTRODUCTION = (
    '<p>The <a href="validation.html">validation page</a> compares these with the papers, '
    'and the <a href="glossary.html">glossary</a> explains their terms.</p>'
)


def write_index(out: Path) -> None:
    """Link every report in the folder `out`, with its answer, and the page that validates them."""
    with folder.lock(out):
        runs = {}
        for page in sorted(out.glob("[!.]*/report.html")):
            if run := folder.run_of(page.parent):
                runs[page.parent] = run
        index = html.page("Reports", _HEADING + _INTRODUCTION + _cards_by_subject(runs))
        terms = html.markdown((BUNDLED / "docs/glossary.md").read_text(encoding="utf-8"))
        validation = validation_page(list(runs))
        glossary = html.page("Glossary", terms)
        folder.write_own(out / "index.html", index, _HEADING, html.MARK)
        folder.write_own(out / "validation.html", validation, TITLE, html.MARK)
        folder.write_own(out / "glossary.html", glossary, "<title>Glossary</title>", html.MARK)


def _cards_by_subject(runs: dict[Path, dict[str, Any]]) -> str:
    """A section for each subject that has reports. `runs` holds the `run.json` of each folder."""
    unplaced = list(runs)
    by_subject = {}
    for subject, names in _SUBJECTS.items():
        paths = []
        for name in names:
            paths += [path for path in unplaced if runs[path].get("report") == name]
        by_subject[subject] = paths
        unplaced = [path for path in unplaced if path not in paths]
    by_subject["Other reports"] = unplaced

    sections = ""
    for subject, paths in by_subject.items():
        if paths:
            cards = "".join(_card(path.name, runs[path]) for path in paths)
            sections += f"<h2>{subject}</h2>{cards}"
    return sections


def _card(name: str, run: dict[str, Any]) -> str:
    """A report's title and answer, with links to its page and its statistics."""
    title = escape(run.get("title", name))
    answer = escape(run.get("answer", ""))
    warning_count = len(run.get("warnings", []))
    caution = f"⚠ Read its warnings ({warning_count}) · " if warning_count else ""
    return (
        f'<div class="card"><h3><a href="{quote(name)}/report.html">{title}</a></h3><p>{answer}</p>'
        f'<p class="small">{caution}{escape(name)} · '
        f'<a href="{quote(name)}/statistics.csv">statistics.csv</a></p></div>\n'
    )
