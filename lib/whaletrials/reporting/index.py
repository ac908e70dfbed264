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


def _card(name: str, run: dict[str, Any]) -> str:
    doubts = len(run.get("warnings", []))
    return (
        f'<div class="card"><h3><a href="{quote(name)}/report.html">'
        f"{escape(run.get('title', name))}</a></h3><p>{escape(run.get('answer', ''))}</p>"
        f'<p class="small">{f"⚠ Read its warnings ({doubts}) · " if doubts else ""}{escape(name)} · '
        f'<a href="{quote(name)}/statistics.csv">statistics.csv</a></p></div>\n'
    )


def write_index(out: Path) -> None:
    """Link every report in the folder, with its answer, and the page that validates them."""
    with folder.lock(out):
        pages = sorted(out.glob("[!.]*/report.html"))
        runs = {page.parent: run for page in pages if (run := folder.run_of(page.parent))}
        left = dict(runs)
        body = (
            '<p>The <a href="validation.html">validation page</a> compares these with the papers, '
        )
        body += 'and the <a href="glossary.html">glossary</a> explains their terms.</p>'
        for subject, names in [*_SUBJECTS.items(), ("Other reports", ())]:
            own = [p for name in names for p in left if left[p].get("report") == name]
            if cards := "".join(_card(p.name, left.pop(p)) for p in (own if names else list(left))):
                body += f"<h2>{subject}</h2>{cards}"
        glossary = html.markdown((BUNDLED / "docs/glossary.md").read_text(encoding="utf-8"))
        for name, text, mark in [
            ("index", html.page("Reports", _HEADING + body), _HEADING),
            ("validation", validation_page(list(runs)), TITLE),
            ("glossary", html.page("Glossary", glossary), "<title>Glossary</title>"),
        ]:
            folder.write_own(out / f"{name}.html", text, mark, html.MARK)
