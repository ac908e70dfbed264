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
from numpy.typing import NDArray

LEAD = "A figure of "
_LEAST_RISE = 1.27  # A series whose mean grows by this factor always gets another fingerprint.


def summary(figure: Figure) -> str:
    """The number of series in a `figure`, and a fingerprint of their values and its annotations."""
    series = [numbers for ax in figure.axes for numbers in rounded_series(ax)]
    annotations = [text.get_text() for ax in figure.axes for text in ax.texts]
    fingerprint = hashlib.sha256(repr((series, annotations)).encode()).hexdigest()
    return f"{LEAD}{len(series)} series, whose values have the fingerprint {fingerprint[:12]}."


def rounded_series(ax: Axes) -> list[list[str]]:
    """For each series of the panel `ax`, its rounded moments along both axes."""
    series = [np.asarray(line.get_xydata(), dtype=float).reshape(-1, 2) for line in ax.lines]
    series += [_points(drawn) for drawn in ax.collections if not isinstance(drawn, QuadMesh)]
    if ax.patches:
        series.append(np.concatenate([_corners(patch) for patch in ax.patches]))
    rounded = []
    for points in series:
        x, y = points[np.isfinite(points).all(axis=1)].T
        rounded.append(
            _moments(x, limits=ax.get_xlim(), scale=ax.get_xscale())
            + _moments(y, limits=ax.get_ylim(), scale=ax.get_yscale(), along=x)
        )
    for coloured in [*ax.images, *ax.collections]:
        if (shades := coloured.get_array()) is not None:
            values = np.ma.compressed(np.ma.masked_invalid(shades)).astype(float)
            order = np.arange(len(values), dtype=float)
            rounded.append(
                _moments(values, limits=coloured.get_clim(), scale="linear", along=order)
            )
    return rounded


def _points(drawn: Collection) -> NDArray[np.float64]:
    """The places of scattered markers, or the corners of bands and error bars."""
    if isinstance(drawn, PathCollection):
        return np.asarray(drawn.get_offsets(), dtype=float)
    corners = [np.asarray(path.vertices) for path in drawn.get_paths()]
    return np.concatenate([np.empty((0, 2)), *corners])


def _corners(patch: Patch) -> NDArray[np.float64]:
    return patch.get_patch_transform().transform(patch.get_path().vertices)


def _moments(
    numbers: NDArray[np.float64],
    limits: tuple[float, float],
    scale: str,
    along: NDArray[np.float64] | None = None,
) -> list[str]:
    """The mean and standard deviation of what the axis shows, and its trend `along` other values."""
    if not numbers.size or None in limits:
        return []
    low, high = sorted(limits)
    numbers = numbers.clip(low, high)
    if scale == "log":
        numbers = np.log10(numbers)
        low = math.log10(low)
        high = math.log10(high)
    span = high - low or abs(high) or 1.0
    magnitude = math.floor(round(math.log10(span), 6))
    step = 10.0 ** (magnitude - 1)
    moments = [numbers.mean(), numbers.std()]
    if along is not None and along.std() > 1e-6 * abs(along).max():
        moments.append(np.mean(numbers * (along - along.mean()) / along.std()))
    # Rounding twice keeps a value that lies exactly between two steps from going either way.
    steps = [round(round(float(moment) / step, 6)) for moment in moments]
    rounded = [f"{count * step:.10g}" for count in steps]
    # A series that lies low on a tall axis could rise by a third within one step.
    if abs(numbers.mean()) > step / 10:
        rounded.append(f"{round(math.log(abs(numbers.mean()), _LEAST_RISE))} rises")
    return rounded
