"""One style for every figure: its panels, its legend, and how it is saved."""

import base64
import io
import math
import re
import warnings
from collections.abc import Sequence
from typing import Any

import matplotlib as mpl
import seaborn as sns
from IPython.lib.pretty import RepresentationPrinter
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backend_bases import RendererBase
from matplotlib.figure import Figure
from matplotlib.mathtext import MathTextParser
from matplotlib.text import Text
from matplotlib.ticker import FuncFormatter, LogFormatterMathtext, NullFormatter
from PIL import Image

from whaletrials.reporting.figure_summary import summary

# Okabe and Ito's colours, which stay apart under the common kinds of colour blindness.
COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#555555", "#8c6d31"]
MARKERS = "osD^vPX*"
INK, GREY = "#222222", "#888888"
_WIDTH_INCHES, _DOTS_PER_INCH = 8.6, 150
_MISSING_GLYPH = r"Glyph \d+ .* missing"


def line(index: int) -> dict[str, Any]:
    """The style of a `band`'s nth series. Dashes tell series apart when colours cannot."""
    return {"colour": COLOURS[index % len(COLOURS)], "linestyle": ("-", "--", "-.")[index % 3]}


def mark(index: int, size: float = 5) -> dict[str, Any]:
    """The style of the nth series of points."""
    return {
        "color": COLOURS[index % len(COLOURS)],
        "marker": MARKERS[index % len(MARKERS)],
        "markersize": size,
    }


def use_style() -> None:
    """Set the style of every figure drawn from now on."""
    sns.set_theme("paper", "ticks", COLOURS, font="DejaVu Sans", font_scale=1.05)
    mpl.rcParams.update(
        {
            "axes.spines.top": False,
            "axes.spines.right": False,
            "axes.grid": True,
            "axes.axisbelow": True,
            "axes.titlelocation": "left",
            "axes.titleweight": "bold",
            "axes.formatter.useoffset": False,
            "grid.color": "#ececec",
            "legend.frameon": False,
            "lines.linewidth": 1.5,
            "figure.labelsize": "medium",
            "svg.fonttype": "none",
            "svg.hashsalt": "whaletrials",
        }
    )
    warnings.filterwarnings("ignore", _MISSING_GLYPH)


def _settle_text(figure: Figure) -> None:
    """Draw as mathematics only what is plainly LaTeX, since a user's label may hold dollar signs."""
    for ax in figure.axes:
        for axis in (ax.xaxis, ax.yaxis):
            _label_logarithms_plainly(axis)
            axis.get_majorticklabels()  # The labels of ticks have no text until they are asked for.
    for text in figure.findobj(Text):
        text.set_parse_math(_is_latex(text.get_text()))


def _label_logarithms_plainly(axis: Axis) -> None:
    """Write 1,000 on a logarithmic axis, where matplotlib would write a power of ten."""
    if not isinstance(axis.get_major_formatter(), LogFormatterMathtext):
        return
    plain = FuncFormatter(lambda value, _: f"{value:,.10g}")
    axis.set_major_formatter(plain)
    if isinstance(axis.get_minor_formatter(), LogFormatterMathtext):
        low, high = sorted(axis.get_view_interval())
        axis.set_minor_formatter(plain if high < 8 * low else NullFormatter())


def _is_latex(text: str) -> bool:
    if not re.search(r"\$.*[\\_^].*\$", text):
        return False
    try:
        MathTextParser("path").parse(text)
    except ValueError:
        return False
    return True


def picture(figure: Figure) -> dict[str, str]:
    """A figure by MIME type. If its font lacks a letter it is SVG, and the browser finds one."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.filterwarnings("always", _MISSING_GLYPH)
        image = png(figure)
    if any(re.match(_MISSING_GLYPH, str(warning.message)) for warning in caught):
        return {"image/svg+xml": svg(figure)}
    return {"image/png": base64.b64encode(image).decode()}


def print_summary(figure: Figure, printer: RepresentationPrinter, _cycle: bool) -> None:
    """Give IPython a figure's summary as its plain text, which is what nbval compares."""
    printer.text(summary(figure))


def svg(figure: Figure) -> str:
    """A figure as vectors, with its text as text."""
    text = io.StringIO()
    _settle_text(figure)
    figure.savefig(text, format="svg", metadata={"Date": None}, facecolor="white")
    # Few machines have DejaVu Sans, and without a fallback a browser would choose a serif font.
    return re.sub(r"'DejaVu Sans'(?!,)", "'DejaVu Sans', Verdana, sans-serif", text.getvalue())


def png(figure: Figure) -> bytes:
    """A figure as a small PNG. A palette of 256 colours takes a third of the space."""
    raw, packed = io.BytesIO(), io.BytesIO()
    _settle_text(figure)
    figure.savefig(raw, format="tiff", dpi=_DOTS_PER_INCH, facecolor="white")
    figure.set_layout_engine("none")  # Laying out is most of the cost of drawing it again.
    image = Image.open(raw).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE)
    image.save(packed, "png")
    return packed.getvalue()


class Plot(Figure):
    """A figure that shows itself in a notebook, without pyplot holding on to it."""

    _repr_pretty_ = print_summary

    def draw(self, renderer: RendererBase) -> None:
        """Draw it, with any dollar signs in its labels as they were written."""
        _settle_text(self)
        super().draw(renderer)

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        return png(self), {"width": round(self.get_figwidth() * 96)}


def panels(
    titles: Sequence[str] | int = 1,
    columns: int = 3,
    height: float = 2.6,
    *,
    x: str = "",
    y: str = "",
    **sharing: Any,
) -> tuple[Figure, list[Axes]]:
    """A page-wide figure with a panel for each title, in rows `height` inches high.

    `x` and `y` label the axes of all the panels at once. `sharex` and `sharey` are passed on.
    """
    use_style()
    names = [""] * titles if isinstance(titles, int) else list(titles)
    columns = min(columns, len(names))
    rows = math.ceil(len(names) / columns)
    figure = Plot(figsize=(_WIDTH_INCHES, height * rows + 0.5), layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, **sharing).flat)
    for spare in axes[len(names) :]:
        spare.remove()
    for place, (ax, name) in enumerate(zip(axes, names, strict=False)):
        ax.set_title(str(name))
        if place + columns >= len(names):
            ax.set_xlabel(x)
            ax.tick_params(labelbottom=True)
    if y and rows > 1:
        figure.supylabel(y)
    else:
        axes[0].set_ylabel(y)
    return figure, axes[: len(names)]


def legend(figure: Figure, columns: int = 4) -> None:
    """One legend above the panels, for everything labelled in any of them."""
    entries: dict[str, Any] = {}
    for ax in figure.axes:
        handles, labels = ax.get_legend_handles_labels()
        entries |= {k: v for k, v in zip(labels, handles, strict=True) if k not in entries}
        if own := ax.get_legend():
            own.remove()
    figure.legends.clear()
    if entries:
        box = figure.legend(entries.values(), entries, loc="outside upper center", ncols=columns)
        for mark in box.get_lines():
            mark.set_markersize(max(mark.get_markersize(), 5))  # Or its colour cannot be told.
