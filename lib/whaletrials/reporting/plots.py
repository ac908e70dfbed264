"""One style, and the few kinds of figure that the reports share."""

import base64
import contextlib
import io
import math
import re
import warnings
from collections.abc import Sequence
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
import seaborn as sns
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.mathtext import MathTextParser
from matplotlib.text import Text
from matplotlib.ticker import FuncFormatter, LogFormatterMathtext, NullFormatter
from PIL import Image

from whaletrials.errors import InputError, choose_one
from whaletrials.trials.comparison import compared
from whaletrials.trials.statistics import percentiles

# Okabe and Ito's colours, which stay apart under the common kinds of colour blindness.
COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#555555", "#8c6d31"]
MARKERS = "osD^vPX*"
INK, GREY = "#222222", "#888888"
_WIDTH_INCHES, _DOTS_PER_INCH = 8.6, 150
_MOST_PANELS = 24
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
            "text.parse_math": False,  # A user's label may hold a dollar sign.
            "svg.fonttype": "none",
            "svg.hashsalt": "whaletrials",
        }
    )
    warnings.filterwarnings("ignore", _MISSING_GLYPH)


def _settle_text(figure: Figure) -> None:
    """Draw as mathematics only what is plainly LaTeX, and label logarithmic axes without any."""
    for axis in (axis for ax in figure.axes for axis in (ax.xaxis, ax.yaxis)):
        if isinstance(axis.get_major_formatter(), LogFormatterMathtext):
            plain, (low, high) = (
                FuncFormatter(lambda x, _: f"{x:,.10g}"),
                sorted(axis.get_view_interval()),
            )
            axis.set_major_formatter(plain)
            if isinstance(axis.get_minor_formatter(), LogFormatterMathtext):
                axis.set_minor_formatter(plain if high < 8 * low else NullFormatter())
    for text in figure.findobj(Text):
        if re.search(r"\$.*[\\_^].*\$", text.get_text()):
            with contextlib.suppress(ValueError):
                MathTextParser("path").parse(text.get_text())
                text.set_parse_math(True)


def picture(figure: Figure) -> dict[str, str]:
    """A figure by MIME type. If its font lacks a letter it is SVG, and the browser finds one."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.filterwarnings("always", _MISSING_GLYPH)
        image = png(figure)
    if any(re.match(_MISSING_GLYPH, str(each.message)) for each in caught):
        return {"image/svg+xml": svg(figure)}
    return {"image/png": base64.b64encode(image).decode()}


def svg(figure: Figure) -> str:
    """A figure as vectors, with its text as text."""
    text = io.StringIO()
    figure.savefig(text, format="svg", metadata={"Date": None}, facecolor="white")
    return text.getvalue()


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


def band(
    ax: Axes, values: xr.DataArray, label: str | None = None, colour: str = COLOURS[0], **style: Any
) -> None:
    """A median line within a band, along the one other dimension of `values`.

    `values` has a `percentile` dimension, whose ends make the band; or a `replicate` one, for a
    band from 5% to 95%; or neither, for a line alone.
    """
    spread = next((name for name in ("percentile", "replicate") if name in values.dims), None)
    along = next(name for name in values.dims if name != spread)
    array = values.transpose(along, ...).to_numpy()
    if spread:
        middle = (
            1 if spread == "replicate" or array.shape[1] == 3 else list(values[spread]).index(50)
        )
        low, array, high = (percentiles(array) if spread == "replicate" else array).T[
            [0, middle, -1]
        ]
        ax.fill_between(values[along], low, high, color=colour, alpha=0.2, linewidth=0)
    ax.plot(values[along], array, color=colour, label=label, **style)


def estimates(
    ax: Axes, surveys: pd.DataFrame, label: str = "Survey, 95% interval", colour: str = INK
) -> None:
    """Survey estimates (`year`, `estimate`, `cv`) with their lognormal intervals."""
    value = surveys["estimate"].to_numpy(float)
    factor = np.exp(1.96 * np.sqrt(np.log1p(surveys["cv"].fillna(0).to_numpy(float) ** 2)))
    errors = [value - value / factor, value * factor - value]
    style: dict[str, Any] = {"markersize": 3.2, "elinewidth": 0.8, "color": colour, "zorder": 3}
    ax.errorbar(surveys["year"], value, errors, fmt="o", label=label, **style)


def zeh(ax: Axes, statistics: pd.DataFrame, name: str, along: str, hue: str | None = None) -> None:
    """A Zeh plot: `name_p50` as a mark on a bar from `name_p5` to `name_p95`, for each `along`."""
    places = {label: place for place, label in enumerate(statistics[along].dropna().unique())}
    groups = list(statistics.groupby(hue, sort=False)) if hue else [(None, statistics)]
    for index, (label, rows) in enumerate(groups):
        wide = rows.pivot(index=along, columns="statistic", values="value")
        shift = (index - (len(groups) - 1) / 2) * 0.7 / len(groups)
        x = np.array([places[each] for each in wide.index]) + shift
        colour, marker = COLOURS[index % len(COLOURS)], MARKERS[index % len(MARKERS)]
        ax.vlines(x, wide[f"{name}_p5"], wide[f"{name}_p95"], color=colour, linewidth=2, alpha=0.55)
        ax.plot(x, wide[f"{name}_p50"], marker, color=colour, markersize=4, label=label)
    slanted = sum(len(str(label)) + 1 for label in places) > 100 * ax.get_position().width
    ax.set_xticks(list(places.values()), [str(label) for label in places], rotation=90 * slanted)
    ax.set_xlim(-0.6, len(places) - 0.4)
    ax.grid(False, axis="x")


def agreement(ax: Axes, statistics: pd.DataFrame, label: str | None = None) -> None:
    """Our values against the published ones, with any beyond their allowance marked."""
    rows = compared(statistics)
    missed = ~rows["agrees"]
    ax.axline((rows["published"].mean(),) * 2, slope=1, color=GREY, linewidth=0.8)
    ax.plot(rows["published"][~missed], rows["value"][~missed], "o", ms=3.5, alpha=0.7, label=label)
    if missed.any():
        beyond = rows[missed]
        ax.plot(beyond["published"], beyond["value"], "X", c=COLOURS[1], label="Beyond allowance")
    ax.set(xlabel="Published", ylabel="This run")


def bands(
    table: pd.DataFrame, hue: str | None = None, col: str | None = None, y: str = "", **options: Any
) -> Figure:
    """Lines by year from a table of `Result.frame`, each within its band if it has percentiles.

    There is a colour for each `hue` and a panel for each `col`. `options` go to `panels`.
    """
    x = next(name for name in table if "year" in name)
    ends = [name for name in table if re.fullmatch(r"p[\d_]+", name)]
    groups = dict(list(table.groupby(col, sort=False))) if col else {"": table}
    styles = {label: line(i) for i, label in enumerate(table[hue].unique() if hue else [None])}
    options.setdefault("height", 3.2 if len(groups) < 3 else 2.3)
    figure, axes = panels(list(groups), x="Year", y=y, **options)
    for ax, panel in zip(axes, groups.values(), strict=True):
        for label, rows in panel.groupby(hue, sort=False) if hue else [(None, panel)]:
            colour, dashes = styles[label].values()
            if ends:
                ax.fill_between(
                    rows[x], rows[ends[0]], rows[ends[-1]], color=colour, alpha=0.15, lw=0
                )
            ax.plot(rows[x], rows["p50" if ends else "value"], dashes, color=colour, label=label)
    legend(figure, 5)
    return figure


def residuals(table: pd.DataFrame) -> Figure:
    """Standardised residuals by year, from `Result.frame("residuals")`: a panel for each series."""
    keys = [name for name in ("trial", "case", "hypothesis", "model") if name in table]
    fits = (
        table[keys].astype(str).agg(" ".join, axis="columns")
        if keys
        else pd.Series("", table.index)
    )
    names = list(table["series"].unique())[:_MOST_PANELS]
    figure, axes = panels(
        names, 4, 2.4 if len(names) < 4 else 1.5, y="Standardised residual", sharey=True
    )
    for ax, name in zip(axes, names, strict=True):
        ax.axhspan(-1.96, 1.96, color="#eeeeee", lw=0, zorder=0)
        ax.axhline(0, color=GREY, lw=0.8)
        for index, fit in enumerate(fits.unique()[: len(COLOURS)]):
            rows = table[(table["series"] == name) & (fits == fit)]
            dated = rows["year"].notna().all()
            style: dict[str, Any] = mark(index, 3.5) | (
                {"marker": "x", "markersize": 5} if rows["fails"].any() else {}
            )
            ax.plot(
                rows["year"] if dated else range(len(rows)), rows["standardised"], ls="", **style
            )
            ax.plot([], [], ls="", label=fit, marker="s", color=style["color"])
            ax.tick_params(labelbottom=bool(dated))
        ax.locator_params("x", integer=True, nbins=3 if len(names) > 2 else 6)
    legend(figure)
    return figure


def overview(data: xr.Dataset, variable: str | None, selection: dict[str, Any]) -> Figure:
    """Any variable of a result: bands by year, in a colour for each variant, or else histograms."""
    if not data.data_vars:
        raise InputError("This result has no trajectories to plot.")
    name = variable or data.attrs.get("plot") or next(iter(data.data_vars))
    values = data[choose_one("variable", name, data.data_vars)].sel(selection)
    label = str(values.attrs.get("long_name", name))
    labelled = [str(d) for d in values.dims if d not in ("replicate", "percentile")]
    along = next((d for d in labelled if "year" in d), None)
    if along is None and "replicate" not in values.dims and labelled:
        along = labelled[-1]
    others = [d for d in labelled if d != along]
    hue = next((d for d in ("variant", "rule") if d in others), None)
    facets = [d for d in others if d != hue]
    places = list(np.ndindex(*(values.sizes[d] for d in facets)))
    chosen = [values.isel(dict(zip(facets, place, strict=True))) for place in places]
    chosen = [each for each in chosen if each.notnull().any()]
    titles = [", ".join(str(each[d].item()) for d in facets) for each in chosen[:_MOST_PANELS]]
    x, y = (along.replace("_", " ").capitalize(), label) if along else (label, "Replicates")
    figure, axes = panels(titles or [""], height=3.2 if len(titles) < 3 else 2.3, x=x, y=y)
    for ax, panel in zip(axes, chosen, strict=False):
        for index in range(panel.sizes[hue] if hue else 1):
            series = panel.isel({hue: index}) if hue else panel
            text, colour = str(series[hue].item()) if hue else None, COLOURS[index % len(COLOURS)]
            if along:
                band(ax, series, text, **line(index))
            else:
                ax.hist(np.ravel(series), 40, histtype="step", color=colour, label=text)
    legend(figure)
    if len(chosen) > _MOST_PANELS:
        figure.suptitle(f"The first {_MOST_PANELS} of {len(chosen)} panels", x=0.99, ha="right")
    return figure
