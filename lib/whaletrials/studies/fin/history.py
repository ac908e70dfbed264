"""The past of any number of parameter sets at once, with no marks and no likelihood."""

from typing import NamedTuple

import numpy as np

from whaletrials.numerics.kernel import Array
from whaletrials.numerics.lanes import in_lanes, padded
from whaletrials.studies.fin import dynamics
from whaletrials.studies.fin.model import Model


class History(NamedTuple):
    """Numbers at the start of each year up to the first of management, and the herd then."""

    abundance: Array  # [year, area, point], aged 1+.
    mothers: Array  # [year, stock, point]
    herd: dynamics.Herd  # Its lanes are the points, padded.


def history(model: Model, catches: Array, points: Array) -> History:
    """Take catches[year, area, sex] from the pristine herd of each of points[parameter, point]."""
    count, points = points.shape[1], padded(points)
    herd = model.herd(points.shape[1])
    model.reset(herd, model.values(points))
    dynamics.distribute(herd, 0)
    present, abundance, mothers = np.zeros_like(herd.rates), [], []
    for year in range(len(catches) + 1):
        dynamics.census(herd, present)
        abundance.append(present.sum(axis=1)[:, :count])
        mothers.append(herd.mothers[:, :count].copy())
        if year < len(catches):
            dynamics.hunt(herd, year, in_lanes(catches[year], points.shape[1]), present)
            dynamics.renew(herd, year)
    return History(np.array(abundance), np.array(mothers), herd)
