"""The figure that `Result.plot` draws. Its layout is chosen from the dimensions of the variable."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from whaletrials.errors import InputError, choose_one
from whaletrials.reporting.figure import MOST_PANELS, colour_of, legend, line, panels, row_height
from whaletrials.reporting.one_panel import band
from whaletrials.results.tidy import Selection

COMPARED = "compared_run"  # The dimension along which runs are overlaid.
_COLOURED = (COMPARED, "variant", "plan", "rule")  # The first that a variable has gets the colours.
_HISTOGRAM_BINS = 40


class _Layout(NamedTuple):
    """How each dimension of a variable is shown."""

    along: str | None  # On the x axis. With None, the replicates make histograms.
    hue: str | None  # In colours.
    facets: list[str]  # In a panel for each combination of their labels.


def overview(data: xr.Dataset, variable: str | None, selection: Mapping[str, Selection]) -> Figure:
    """Any variable of a result: bands by year, in a colour for each variant, or else histograms.

    Args:
        data: the result's `data`.
        variable: the one to draw. With None, it is the result's main one.
        selection: the labels to keep of each dimension, such as `{"trial": "T1-D1"}`.
    """
    if not data.data_vars:
        raise InputError("This result has no trajectories to plot.")
    name = variable or data.attrs.get("plot") or next(iter(data.data_vars))
    values = data[choose_one("variable", name, data.data_vars)].sel(selection)
    meaning = str(values.attrs.get("long_name", name))
    layout = _layout_of(values)
    parts = _parts_with_values(values, layout.facets)
    shown = parts[:MOST_PANELS]
    titles = [", ".join(str(part[dim].item()) for dim in layout.facets) for part in shown]

    if layout.along:
        x_label = layout.along.replace("_", " ").capitalize()
        y_label = meaning
    else:
        x_label = meaning
        y_label = "Replicates"
    figure, axes = panels(titles or [""], height=row_height(len(titles)), x=x_label, y=y_label)
    for ax, part in zip(axes, shown, strict=False):
        _draw_panel(ax, part, layout)
    legend(figure)
    if len(parts) > MOST_PANELS:
        figure.suptitle(f"The first {MOST_PANELS} of {len(parts)} panels", x=0.99, ha="right")
    return figure


def _layout_of(values: xr.DataArray) -> _Layout:
    labelled = [str(dim) for dim in values.dims if dim not in ("replicate", "percentile")]
    along = next((dim for dim in labelled if "year" in dim), None)
    if along is None and "replicate" not in values.dims and labelled:
        along = labelled[-1]
    others = [dim for dim in labelled if dim != along]
    hue = next((dim for dim in _COLOURED if dim in others), None)
    return _Layout(along=along, hue=hue, facets=[dim for dim in others if dim != hue])


def _parts_with_values(values: xr.DataArray, facets: list[str]) -> list[xr.DataArray]:
    """The values for each combination of the labels of `facets`, unless they are all missing."""
    sizes = [values.sizes[dim] for dim in facets]
    parts = []
    for place in np.ndindex(*sizes):
        part = values.isel(dict(zip(facets, place, strict=True)))
        if part.notnull().any():
            parts.append(part)
    return parts


def _draw_panel(ax: Axes, values: xr.DataArray, layout: _Layout) -> None:
    count = values.sizes[layout.hue] if layout.hue else 1
    for index in range(count):
        if layout.hue:
            series = values.isel({layout.hue: index})
            label = str(series[layout.hue].item())
        else:
            series = values
            label = None
        if layout.along:
            band(ax, series, label, **line(index))
        else:
            colour = colour_of(index)
            ax.hist(np.ravel(series), _HISTOGRAM_BINS, histtype="step", color=colour, label=label)
