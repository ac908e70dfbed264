"""An executed notebook as one page that needs no network and runs no script."""

import re
from html import escape
from pathlib import Path
from typing import Any

import ziamath
from nbconvert.filters import strip_ansi
from nbconvert.filters.highlight import Highlight2HTML
from nbconvert.filters.markdown_mistune import IPythonRenderer, MarkdownWithMath
from pygments.formatters import HtmlFormatter

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_MATH_PIXELS = 17
ziamath.config.precision = 1
ziamath.config.svg2 = False  # Shared glyph definitions would clash between equations.


def page(title: str, body: str, style: str = "") -> str:
    """A whole page in the reports' style."""
    style = Path(__file__).with_name("page.css").read_text(encoding="utf-8") + style
    return (
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">\n'
        f"<title>{escape(title)}</title>\n<style>\n{style}</style>\n</head>\n"
        f"<body>\n{body}\n</body>\n</html>\n"
    )


class _Renderer(IPythonRenderer):
    """Markdown with its equations drawn as SVG."""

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


def _equation(latex: str, *, inline: bool) -> str:
    try:
        drawn = ziamath.Latex(latex, size=_MATH_PIXELS, inline=inline)
        svg = re.sub(r' xmlns(:\w+)?="[^"]*"', "", drawn.svg())
    except Exception:  # An analyst's odd LaTeX must not cost them a finished run.
        return f"<code>{escape(latex)}</code>"
    style = f"vertical-align:{drawn.getyofst():.1f}px"
    return svg.replace("<svg", f'<svg role="img" aria-label="{escape(latex)}" style="{style}"', 1)


def _markdown(source: str) -> str:
    renderer = _Renderer(escape=True, allow_harmful_protocols=False, exclude_anchor_links=True)
    return MarkdownWithMath(renderer=renderer).render(source)


def _output(output: dict[str, Any]) -> str:
    data = output.get("data", {})
    for kind in ("image/png", "image/jpeg"):
        if kind in data:
            details = output.get("metadata", {}).get(kind, {})
            alt, width = escape(details.get("alt", "Figure")), escape(str(details.get("width", "")))
            source = f"data:{kind};base64,{data[kind].strip()}"
            return f'<div class="figure"><img alt="{alt}" width="{width}" src="{source}"></div>'
    if markup := data.get("text/html") or data.get("image/svg+xml"):
        return str(markup)
    if markdown := data.get("text/markdown") or data.get("text/latex"):
        return _markdown(markdown)
    text = data.get("text/plain") or output.get("text") or "\n".join(output.get("traceback", []))
    return f"<pre>{escape(strip_ansi(text))}</pre>" if text.strip() else ""


def _folded(sources: list[str]) -> str:
    if not sources:
        return ""
    code = "".join(Highlight2HTML()(source, "python") for source in sources)
    return f'<details class="code"><summary>Code</summary>{code}</details>'


def render(notebook: Any, title: str) -> str:
    """The page for a notebook. Each section's code is folded at the section's end."""
    parts: list[str] = []
    code: list[str] = []
    for cell in notebook.cells:
        if cell.cell_type == "markdown":
            if cell.source.startswith("#"):
                parts.append(_folded(code))
                code = []
            parts.append(_markdown(cell.source))
        elif cell.cell_type == "code" and cell.source.strip():
            code.append(cell.source)
            parts += map(_output, cell.outputs)
    body = _with_anchors("\n".join([*parts, _folded(code)]))
    sections = re.findall(r'<h2 id="([^"]+)">(.*?)</h2>', body)
    links = " ".join(f'<a href="#{anchor}">{name}</a>' for anchor, name in sections)
    body = body.replace("<h2", f"<nav>{links}</nav>\n<h2", 1)
    return page(title, body, HtmlFormatter().get_style_defs(".highlight"))


def _with_anchors(body: str) -> str:
    count = iter(range(1, len(body)))
    return re.sub(r"<h2[^>]*>", lambda _: f'<h2 id="section-{next(count)}">', body)
