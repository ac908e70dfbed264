"""A figure in a line of text, so that `whaletrials check` and nbval notice when it changes.

Neither compares pictures, because pixels differ between machines. So each figure carries a
fingerprint of the values that it plots. The values are rounded to between a tenth and a hundredth
of the axis, which is coarse enough to hide the rounding errors of different processors.
"""

import hashlib
import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import Collection, PathCollection, QuadMesh
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from numpy.typing import ArrayLike, NDArray

LEAD = "A figure of "


def summary(figure: Figure) -> str:
    """The number of series in a figure, and a fingerprint of their values and its annotations."""
    series = [numbers for ax in figure.axes for numbers in rounded_series(ax)]
    annotations = [text.get_text() for ax in figure.axes for text in ax.texts]
    fingerprint = hashlib.sha256(repr((series, annotations)).encode()).hexdigest()
    return f"{LEAD}{len(series)} series, whose values have the fingerprint {fingerprint[:12]}."


def rounded_series(ax: Axes) -> list[list[str]]:
    """For each series of a panel, its rounded mean and standard deviation along both axes."""
    series = [np.asarray(line.get_xydata()) for line in ax.lines]
    series += [_points(drawn) for drawn in ax.collections if not isinstance(drawn, QuadMesh)]
    if ax.patches:
        series.append(np.concatenate([_corners(patch) for patch in ax.patches]))
    rounded = [
        _moments(points[:, 0], limits=ax.get_xlim(), scale=ax.get_xscale())
        + _moments(points[:, 1], limits=ax.get_ylim(), scale=ax.get_yscale())
        for points in series
    ]
    for coloured in [*ax.images, *ax.collections]:
        values = coloured.get_array()
        if values is not None:
            unmasked = np.ma.compressed(values)
            rounded.append(_moments(unmasked, limits=coloured.get_clim(), scale="linear"))
    return rounded


def _points(drawn: Collection) -> NDArray[np.float64]:
    """The places of scattered markers, or the corners of bands and error bars."""
    if isinstance(drawn, PathCollection):
        return np.asarray(drawn.get_offsets(), dtype=float)
    corners = [np.asarray(path.vertices) for path in drawn.get_paths()]
    return np.concatenate([np.empty((0, 2)), *corners])


def _corners(patch: Patch) -> NDArray[np.float64]:
    return patch.get_patch_transform().transform(patch.get_path().vertices)


def _moments(values: ArrayLike, limits: tuple[float, float], scale: str) -> list[str]:
    """The mean and standard deviation of the values, as far as the axis shows them."""
    numbers = np.asarray(values, dtype=float).ravel()
    numbers = numbers[np.isfinite(numbers)]
    if not numbers.size or None in limits:
        return []
    low, high = sorted(limits)
    numbers = numbers.clip(low, high)
    if scale == "log":
        numbers = np.log10(numbers)
        low, high = math.log10(low), math.log10(high)
    span = high - low or abs(high) or 1.0
    step = 10.0 ** (math.floor(round(math.log10(span), 6)) - 1)
    # Rounding twice keeps a value that lies exactly between two steps from going either way.
    steps = [round(round(float(moment) / step, 6)) for moment in (numbers.mean(), numbers.std())]
    return [f"{count * step:.10g}" for count in steps]
