"""The few kinds of figure that the reports share."""

import re
import textwrap
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import seaborn as sns
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from whaletrials.errors import InputError, choose_one
from whaletrials.reporting.figure import COLOURS as COLOURS
from whaletrials.reporting.figure import GREY as GREY
from whaletrials.reporting.figure import INK as INK
from whaletrials.reporting.figure import MARKERS as MARKERS
from whaletrials.reporting.figure import Plot as Plot
from whaletrials.reporting.figure import legend as legend
from whaletrials.reporting.figure import line as line
from whaletrials.reporting.figure import mark as mark
from whaletrials.reporting.figure import panels as panels
from whaletrials.reporting.figure import png as png
from whaletrials.reporting.figure import use_style as use_style
from whaletrials.reporting.tables import heading
from whaletrials.results.agreement import compared
from whaletrials.trials.statistics import BANDS, percentiles

COMPARED = "compared_run"  # The dimension along which runs are overlaid.
_MOST_PANELS = 24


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


def zehs(
    statistics: pd.DataFrame,
    titles: Mapping[str, str],
    along: str,
    hue: str | None = None,
    **options: Any,
) -> Figure:
    """A `zeh` plot for each statistic in `titles`, under the title that it maps to."""
    options = {"height": 2.2, "sharex": True} | options
    figure, axes = panels(list(titles.values()), **options)
    for ax, name in zip(axes, titles, strict=True):
        own = statistics["statistic"].isin([f"{name}_p{percent}" for percent in BANDS])
        zeh(ax, statistics[own], name, along, hue)
        ax.set_ylim(0, None)
    legend(figure, 5)
    return figure


def _short(names: Iterable[str]) -> list[str]:
    """Titles that fit a panel a quarter of the page wide."""
    return [textwrap.fill(heading(str(name).removeprefix("the ")), 20) for name in names]


def histograms(table: pd.DataFrame, hue: str | None = None, col: str = "parameter") -> Figure:
    """The spread of `value` in a panel for each `col`, with an outline for each `hue`."""
    groups = {
        name: own for name, own in table.groupby(col, sort=False) if own["value"].nunique() > 1
    }
    figure, axes = panels(_short(groups) or 1, 4, 1.45, y="Share of draws")
    styles = {label: line(i) for i, label in enumerate(table[hue].unique() if hue else [None])}
    for ax, panel in zip(axes, groups.values(), strict=False):
        edges = np.histogram_bin_edges(panel["value"], min(16, panel["value"].nunique()))
        for label, rows in panel.groupby(hue, sort=False) if hue else [(None, panel)]:
            colour, dashes = styles[label].values()
            shares = np.histogram(rows["value"], edges)[0] / len(rows)
            ax.stairs(shares, edges, color=colour, ls=dashes, lw=1.3, label=label)
        ax.set_yticks([])
        ax.locator_params("x", nbins=3)
    legend(figure)
    return figure


def heatmaps(
    table: pd.DataFrame,
    rows: str,
    columns: str,
    col: str | None = None,
    fmt: str = ".2f",
    **style: Any,
) -> Figure:
    """A tidy table's `value` as numbers on a coloured grid, in a panel for each `col`.

    `style` goes to seaborn's `heatmap`.
    """
    groups = dict(list(table.groupby(col, sort=False))) if col else {"": table}
    order = {name: table[name].unique() for name in (rows, columns)}
    across = max(1, min(3, 24 // len(order[columns])))
    figure, axes = panels(list(groups), across, 0.7 + 0.21 * len(order[rows]))
    style = {"cmap": "Blues", "annot_kws": {"size": 7}, "linewidths": 0.5, "cbar": False} | style
    for ax, panel in zip(axes, groups.values(), strict=True):
        wide = panel.pivot(index=rows, columns=columns, values="value").reindex(order[rows])
        wide = wide.reindex(columns=order[columns]).dropna(how="all").dropna(how="all", axis=1)
        sns.heatmap(wide, ax=ax, annot=True, fmt=fmt, xticklabels=True, yticklabels=True, **style)
        ax.set(xlabel="", ylabel="")
        ax.tick_params(length=0, labelsize=8)
        ax.tick_params("y", rotation=0)
        ax.grid(False)
    return figure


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
    table: pd.DataFrame,
    hue: str | None = None,
    col: str | None = None,
    y: str = "",
    surveys: pd.DataFrame | None = None,
    **options: Any,
) -> Figure:
    """Lines by year from a table of `Result.frame`, each within its band if it has percentiles.

    There is a colour for each `hue` and a panel for each `col`. `options` go to `panels`.
    Each row of `surveys` is drawn in the panel that its own `col` names.
    """
    x = next(name for name in table if "year" in name)
    ends = [name for name in table if re.fullmatch(r"p[\d_]+", name)]
    groups = dict(list(table.groupby(col, sort=False))) if col else {"": table}
    styles = {label: line(i) for i, label in enumerate(table[hue].unique() if hue else [None])}
    options.setdefault("height", 3.2 if len(groups) < 3 else 2.3)
    figure, axes = panels(list(groups), x="Year", y=y, **options)
    for ax, (title, panel) in zip(axes, groups.items(), strict=True):
        for label, rows in panel.groupby(hue, sort=False) if hue else [(None, panel)]:
            colour, dashes = styles[label].values()
            if ends:
                ax.fill_between(
                    rows[x], rows[ends[0]], rows[ends[-1]], color=colour, alpha=0.15, lw=0
                )
            ax.plot(rows[x], rows["p50" if ends else "value"], dashes, color=colour, label=label)
        if surveys is not None and len(seen := surveys[surveys[col] == title] if col else surveys):
            estimates(ax, seen)
        ax.locator_params("x", integer=True, nbins=5)
    for ax in axes:
        ax.set_ylim(min(0, ax.dataLim.y0), None)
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
    failing = table.groupby("series", sort=False)["fails"].any()
    names = list(failing.sort_values(ascending=False, kind="stable").index[:_MOST_PANELS])
    figure, axes = panels(
        _short(names), 4, 2.4 if len(names) < 4 else 1.5, y="Standardised residual", sharey=True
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
    hue = next((d for d in (COMPARED, "variant", "plan", "rule") if d in others), None)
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
