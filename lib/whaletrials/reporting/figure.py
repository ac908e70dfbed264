"""One style for every figure: its panels, its legend, and how it is saved."""

import base64
import io
import math
import re
import warnings
from collections.abc import Iterable, Sequence
from typing import Any, Literal, TypeAlias, TypedDict, Unpack

import matplotlib as mpl
import seaborn as sns
from IPython.lib.pretty import RepresentationPrinter
from matplotlib.artist import Artist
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
INK = "#222222"
GREY = "#888888"
MOST_PANELS = 24  # Of a figure whose panels the user has not chosen.
_DASHES = ("-", "--", "-.")
_WIDTH_INCHES = 8.6
_MARGIN_INCHES = 0.5  # Added to the height of the panels.
_DOTS_PER_INCH = 150
_SCREEN_PIXELS_PER_INCH = 96
_LETTERS_ACROSS_LEGEND = 90
_LETTERS_FOR_SYMBOL = 9  # The room that an entry of a legend takes besides its label.
_MISSING_GLYPH = r"Glyph \d+ .* missing"

# Which panels have the same axis: all, none, or those in a row or a column.
Sharing: TypeAlias = bool | Literal["none", "all", "row", "col"]


class GridOptions(TypedDict, total=False):
    """The less usual options of matplotlib's `subplots`.

    Attributes:
        width_ratios: the relative width of each column of panels.
        height_ratios: the relative height of each row.
        subplot_kw: options for making each panel.
        gridspec_kw: options for the grid, such as the gaps between panels.
    """

    width_ratios: Sequence[float] | None
    height_ratios: Sequence[float] | None
    subplot_kw: dict[str, Any] | None
    gridspec_kw: dict[str, Any] | None


def colour_of(index: int) -> str:
    """The colour of the series at this `index`. After the last colour they begin again."""
    return COLOURS[index % len(COLOURS)]


def marker_of(index: int) -> str:
    """The marker of the series at this `index`. After the last marker they begin again."""
    return MARKERS[index % len(MARKERS)]


def line(index: int) -> dict[str, Any]:
    """The style of a line, for `band(ax, values, **line(index))`.

    Dashes tell series apart when colours cannot.

    Args:
        index: the place of the series among those of its figure, counted from 0.
    """
    return {"colour": colour_of(index), "linestyle": _DASHES[index % len(_DASHES)]}


def mark(index: int, size: float = 5) -> dict[str, Any]:
    """The style of a series of points, for `ax.plot(x, y, **mark(index))`.

    Args:
        index: the place of the series among those of its figure, counted from 0.
        size: the width of a marker, in printer's points.
    """
    return {"color": colour_of(index), "marker": marker_of(index), "markersize": size}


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
        is_short = high < 8 * low  # It may then have no major tick at all.
        axis.set_minor_formatter(plain if is_short else NullFormatter())


def _is_latex(text: str) -> bool:
    if not re.search(r"\$.*[\\_^].*\$", text):
        return False
    try:
        MathTextParser("path").parse(text)
    except ValueError:
        return False
    return True


def picture(figure: Figure) -> dict[str, str]:
    """A `figure` by MIME type. If its font lacks a letter it is SVG, and the browser finds one."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.filterwarnings("always", _MISSING_GLYPH)
        image = png(figure)
    if any(re.match(_MISSING_GLYPH, str(warning.message)) for warning in caught):
        return {"image/svg+xml": svg(figure)}
    return {"image/png": base64.b64encode(image).decode()}


def print_summary(figure: Figure, printer: RepresentationPrinter, _cycle: bool) -> None:
    """Give IPython a figure's summary as its plain text, which is what nbval compares.

    Args:
        figure: the one that a cell shows.
        printer: where IPython collects the text.
        _cycle: whether the object holds itself, which a figure's summary need not know.
    """
    printer.text(summary(figure))


def svg(figure: Figure) -> str:
    """A `figure` as vectors, with its text as text."""
    text = io.StringIO()
    _settle_text(figure)
    figure.savefig(text, format="svg", metadata={"Date": None}, facecolor="white")
    # Few machines have DejaVu Sans, and without a fallback a browser would choose a serif font.
    return re.sub(r"'DejaVu Sans'(?!,)", "'DejaVu Sans', Verdana, sans-serif", text.getvalue())


def png(figure: Figure) -> bytes:
    """A figure as a small PNG. A palette of 256 colours takes a third of the space.

    Args:
        figure: it keeps its present layout from then on.
    """
    raw = io.BytesIO()
    _settle_text(figure)
    figure.savefig(raw, format="tiff", dpi=_DOTS_PER_INCH, facecolor="white")
    figure.set_layout_engine("none")  # Laying out is most of the cost of drawing it again.
    image = Image.open(raw).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE)
    packed = io.BytesIO()
    image.save(packed, "png")
    return packed.getvalue()


def width_on_screen(figure: Figure) -> int:
    """How wide a browser should show a `figure`, in pixels."""
    return round(figure.get_figwidth() * _SCREEN_PIXELS_PER_INCH)


class Plot(Figure):
    """A figure that shows itself in a notebook, without pyplot holding on to it."""

    _repr_pretty_ = print_summary

    def draw(self, renderer: RendererBase) -> None:
        """Draw it with this `renderer`, and with any dollar signs in its labels as they were written."""
        _settle_text(self)
        super().draw(renderer)

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        return png(self), {"width": width_on_screen(self)}


def panels(
    titles: Sequence[str] | int = 1,
    columns: int = 3,
    height: float = 2.6,
    *,
    x: str = "",
    y: str = "",
    sharex: Sharing = False,
    sharey: Sharing = False,
    **grid: Unpack[GridOptions],
) -> tuple[Figure, list[Axes]]:
    """An empty figure as wide as the page, and a list of its panels, row by row.

    Args:
        titles: one for each panel, or else the number of panels.
        columns: the most panels in a row.
        height: of a row of panels, in inches.
        x: the label of the x axes. It goes under the lowest panel of each column.
        y: the label of the y axes. It is written once.
        sharex: whether the panels have the same x axis. With "row" or "col", only those in line do.
        sharey: the same for the y axis.
        **grid: `width_ratios`, `height_ratios`, `subplot_kw` or `gridspec_kw`, for matplotlib's
            `subplots`.
    """
    use_style()
    names = [""] * titles if isinstance(titles, int) else list(titles)
    columns = min(columns, len(names))
    rows = math.ceil(len(names) / columns)
    figure = Plot(figsize=(_WIDTH_INCHES, height * rows + _MARGIN_INCHES), layout="constrained")
    whole_grid = figure.subplots(rows, columns, squeeze=False, sharex=sharex, sharey=sharey, **grid)
    axes = list(whole_grid.flat)
    for spare in axes[len(names) :]:
        spare.remove()
    axes = axes[: len(names)]

    for place, (ax, name) in enumerate(zip(axes, names, strict=True)):
        ax.set_title(str(name))
        is_lowest = place + columns >= len(names)
        if is_lowest:
            ax.set_xlabel(x)
            ax.tick_params(labelbottom=True)
    if y and rows > 1:
        figure.supylabel(y)
    else:
        axes[0].set_ylabel(y)
    return figure, axes


def row_height(panel_count: int) -> float:
    """The height in inches that suits a figure of lines with this `panel_count`."""
    return 3.2 if panel_count < 3 else 2.3


def legend(figure: Figure, columns: int = 4) -> None:
    """Put one legend above the panels, for everything that is labelled in any of them.

    Args:
        figure: any legends that it has are removed.
        columns: the most entries in a row.
    """
    symbols: dict[str, Artist] = {}
    for ax in figure.axes:
        handles, labels = ax.get_legend_handles_labels()
        in_panel = dict(zip(labels, handles, strict=True))
        for label, handle in in_panel.items():
            symbols.setdefault(label, handle)
        if panel_legend := ax.get_legend():
            panel_legend.remove()
    figure.legends.clear()
    if not symbols:
        return
    box = figure.legend(symbols.values(), symbols, loc="outside upper center", ncols=columns)
    for symbol in box.get_lines():
        symbol.set_markersize(max(symbol.get_markersize(), 5))  # Or its colour cannot be told.


def legend_columns(labels: Iterable[object]) -> int:
    """How many entries with these `labels` fit across the page."""
    longest = max(len(str(label)) for label in labels)
    return max(1, _LETTERS_ACROSS_LEGEND // (_LETTERS_FOR_SYMBOL + longest))
