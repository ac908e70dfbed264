"""An executed notebook as one page that needs no network. Its one script filters long tables."""

import base64
import contextlib
import hashlib
import itertools
import mimetypes
import re
from collections.abc import Sequence
from html import escape
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import ziamath
from nbconvert.filters import strip_ansi
from nbconvert.filters.highlight import Highlight2HTML
from nbconvert.filters.markdown_mistune import IPythonRenderer, MarkdownWithMath
from nbformat import NotebookNode
from pygments.formatters import HtmlFormatter

MARK = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"  # On every page ever made.
_SCRIPT = Path(__file__).with_name("filter.js").read_text(encoding="utf-8")
_SCRIPT_DIGEST = base64.b64encode(hashlib.sha256(_SCRIPT.encode()).digest()).decode()
_POLICY = f"{MARK}; script-src 'sha256-{_SCRIPT_DIGEST}'"
_PICTURE_TYPES = ("image/png", "image/jpeg", "image/svg+xml")
_MATH_PIXELS = 17
ziamath.config.precision = 1
ziamath.config.svg2 = False  # Shared glyph definitions would clash between equations.


def page(title: str, body: str, style: str = "") -> str:
    """A whole page in the reports' style.

    Args:
        title: plain text, for the browser's tab.
        body: its HTML.
        style: any more CSS that it needs.
    """
    style = Path(__file__).with_name("page.css").read_text(encoding="utf-8") + style
    has_folded_table = 'rows"><summary>' in body
    if has_folded_table:
        body += f"<script>{_SCRIPT}</script>"
    return (
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">\n'
        f"<title>{escape(title)}</title>\n<style>\n{style}</style>\n</head>\n"
        f"<body>\n{body}\n</body>\n</html>\n"
    )


class _Renderer(IPythonRenderer):
    """Markdown with its equations drawn as SVG."""

    folder: Path | None = None  # The notebook's.

    def image(self, text: str, url: str, title: str | None = None) -> str:
        """A picture that was pasted into the cell, or that lies in a file, is copied into the page."""
        for kind, coded in self._picture(unquote(url)).items():
            source = f"data:{kind};base64,{''.join(coded.split())}"
            return f'<img alt="{text}" style="max-width:100%" src="{escape(source)}">'
        return f"[{text or 'A picture'}: {escape(url[:100])} is not in this page]"

    def _picture(self, url: str) -> dict[str, str]:
        """A picture in base 64 under its MIME type, if it can be had without the network."""
        if url.startswith("attachment:"):
            pasted = self.attachments.get(url.removeprefix("attachment:"), {})
            pictures = {}
            for kind, data in pasted.items():
                if kind.startswith("image/"):
                    is_markup = data.lstrip().startswith("<")  # An SVG may be kept as its text.
                    pictures[kind] = _in_base64(data) if is_markup else data
            return pictures
        if inline := re.fullmatch(r"data:(image/[\w+.-]+);base64,(.*)", url, re.DOTALL):
            return {inline[1]: inline[2]}
        kind = mimetypes.guess_type(url)[0] or ""
        with contextlib.suppress(OSError, ValueError):
            if self.folder and kind.startswith("image/"):
                return {kind: base64.b64encode((self.folder / url).read_bytes()).decode()}
        return {}

    def inline_math(self, body: str) -> str:
        return _equation(body, inline=True)

    def block_math(self, body: str) -> str:
        return f'<div class="equation">{_equation(body, inline=False)}</div>'

    def latex_environment(self, name: str, body: str) -> str:
        return self.block_math(f"\\begin{{{name}}}{body}\\end{{{name}}}")

    def table(self, text: str) -> str:
        return f'<div class="scroll table"><table>{text}</table></div>'

    def text(self, text: str) -> str:
        # Character references stay as they are: `plain` writes users' punctuation with them.
        return re.sub(r"&amp;(#?\w+;)", r"&\1", escape(text))


def _in_base64(text: str) -> str:
    return base64.b64encode(text.encode()).decode()


def _equation(latex: str, *, inline: bool) -> str:
    try:
        drawn = ziamath.Latex(latex, size=_MATH_PIXELS, inline=inline)
        svg = re.sub(r' xmlns(:\w+)?="[^"]*"', "", drawn.svg())
    except Exception:  # An analyst's odd LaTeX must not cost them a finished run.
        return f"<code>{escape(latex)}</code>"
    style = f"vertical-align:{drawn.getyofst():.1f}px"
    return svg.replace("<svg", f'<svg role="img" aria-label="{escape(latex)}" style="{style}"', 1)


def markdown(
    source: str, attachments: dict[str, dict[str, str]] | None = None, folder: Path | None = None
) -> str:
    """Markdown as HTML, with its equations drawn and its pictures copied in.

    Args:
        source: the Markdown.
        attachments: the pictures that were pasted into its cell, by name and then by MIME type.
        folder: where to look for pictures that it names by their files.
    """
    renderer = _Renderer(escape=True, allow_harmful_protocols=False, exclude_anchor_links=True)
    renderer.attachments = attachments or {}
    renderer.folder = folder
    return MarkdownWithMath(renderer=renderer).render(source)


def output(shown: dict[str, Any]) -> str:
    """One output of a cell, as HTML. `shown` is that output as the notebook's file holds it."""
    data = shown.get("data", {})
    for kind in _PICTURE_TYPES:
        if kind in data:
            details = shown.get("metadata", {}).get(kind, {})
            description = escape(details.get("alt", "Figure"))
            width = escape(str(details.get("width", "")))
            coded = _in_base64(data[kind]) if "svg" in kind else data[kind]
            image = f'<img alt="{description}" width="{width}" src="data:{kind};base64,{coded.strip()}">'
            return f'<div class="figure">{image}</div>'
    if markup := data.get("text/html"):
        return str(markup)
    if source := data.get("text/markdown") or data.get("text/latex"):
        return markdown(source)
    text = data.get("text/plain") or shown.get("text") or "\n".join(shown.get("traceback", []))
    return f"<pre>{escape(strip_ansi(text))}</pre>" if text.strip() else ""


def _folded(sources: list[str]) -> str:
    if not sources:
        return ""
    code = "".join(Highlight2HTML()(source, "python") for source in sources)
    return f'<details class="code"><summary>Code</summary>{code}</details>'


def render(
    notebook: NotebookNode, title: str, files: Sequence[str] = (), folder: Path | None = None
) -> str:
    """The page for a notebook.

    The answer and its warnings go before the first section, and each section's code at its end.

    Args:
        notebook: its cells, with their outputs.
        title: plain text, for the browser's tab.
        files: the names of those beside the page, which it links to.
        folder: the notebook's, where any pictures that it names are.
    """
    in_order, for_top = _pieces(notebook, folder)
    body = _with_anchors("\n".join(in_order))
    sections = re.findall(r'<h2 id="([^"]+)">(.*?)</h2>', body)
    contents = _links({f"#{anchor}": heading for anchor, heading in sections})
    places = {"../index.html": "All reports", "../glossary.html": "Glossary"}
    places.update({name: name for name in files})
    answer_first = sorted(dict.fromkeys(for_top), key=lambda box: 'class="answer"' not in box)
    opening, first_tag, rest = body.partition("<h2")
    body = f"{_links(places)}\n{opening}{''.join(answer_first)}{contents}\n{first_tag}{rest}"
    return page(title, body, HtmlFormatter().get_style_defs(".highlight"))


def _pieces(notebook: NotebookNode, folder: Path | None) -> tuple[list[str], list[str]]:
    """The HTML that stays in the order of the cells, and the boxes that go to the top."""
    in_order = []
    for_top = []
    code: list[str] = []  # Of the section so far.
    for cell in notebook.cells:
        if cell.cell_type == "markdown":
            if cell.source.startswith("#"):
                in_order.append(_folded(code))
                code = []
            in_order.append(markdown(cell.source, cell.get("attachments"), folder))
        elif cell.cell_type == "code" and cell.source.strip():
            code.append(cell.source)
            for shown in cell.outputs:
                place = shown.get("metadata", {}).get("whaletrials")
                if place == "top":
                    for_top.append(output(shown))
                elif place != "lab":
                    in_order.append(output(shown))
    in_order.append(_folded(code))
    return in_order, for_top


def _links(labels: dict[str, str]) -> str:
    """A row of links, from the label of each address."""
    links = " ".join(f'<a href="{address}">{label}</a>' for address, label in labels.items())
    return f"<nav>{links}</nav>"


def _with_anchors(body: str) -> str:
    numbers = itertools.count(1)
    return re.sub(r"<h2[^>]*>", lambda _: f'<h2 id="section-{next(numbers)}">', body)
