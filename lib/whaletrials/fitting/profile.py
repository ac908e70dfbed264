"""Profiles of a likelihood: how far one parameter can go while all the others make up for it.

The curvature at a best fit cannot see a long, flat valley that bends, and a bootstrap fit stops wherever
it enters one. A profile walks along it. The deviance is twice the negative log-likelihood, and the 95%
interval holds the values at which it rises by less than 3.84.
"""

from typing import NamedTuple

import numpy as np

from whaletrials.fitting.local import Objective
from whaletrials.fitting.optimiser import Minimum, minimise
from whaletrials.fitting.search import Searchable
from whaletrials.numerics.kernel import Array
from whaletrials.running.store import Arrays

RISE_95 = 3.84
_FAR_RISE = 4 * RISE_95  # A parabola is twice as wide here.
# Distances from the best fit, in the logarithm. The last is a factor of 20.
_DISTANCES = (0.03, *np.arange(1, 11) / 10, 1.25, 1.5, 2.0, 2.5, 3.0)
# A parameter is undetermined if its interval spans the first factor. It is also undetermined if its
# interval spans the second, and is the flat floor of a valley and no parabola.
_VAGUE_FACTOR = 5.0
_FLAT_FACTOR = 1.5
_FLAT_WIDENING = 1.45  # A parabola widens by 2, and by 1.5 at least if one side is a wall.


class Interval(NamedTuple):
    """What a profile says of one parameter, on the logarithmic scale of the search.

    Attributes:
        low: the lower end of its 95% interval.
        high: the upper end.
        is_open: whether either end is only where the profile stopped, at a bound or far away.
        widening: how much the profile widens as its rise grows fourfold: up to that of the interval, or
            on from there, whichever is less.
    """

    low: float
    high: float
    is_open: bool
    widening: float

    @property
    def is_undetermined(self) -> bool:
        """Whether the data leave the parameter free over a wide range, and not merely imprecise."""
        factor = np.exp(self.high - self.low)
        is_flat = factor > _FLAT_FACTOR and self.widening < _FLAT_WIDENING
        return bool(self.is_open or is_flat or factor > _VAGUE_FACTOR)


def profile(problem: Searchable, best: Array, place: int) -> Arrays:
    """The lowest `objective` at some `values` of one parameter, in rising order. It is a task.

    Args:
        problem: the model and its data. Its objective must be a deviance.
        best: the point of the best fit.
        place: that of the parameter.
    """
    objective = problem.objective()
    lowest = objective(best).value
    usual_start = next(problem.starts([]))
    found = {best[place]: lowest}
    for direction in (-1, 1):
        point = best
        for distance in _DISTANCES:
            bounds = problem.lower[place], problem.upper[place]
            value = np.clip(best[place] + direction * distance, *bounds)
            if value in found:  # It has reached a bound.
                break
            fit = _held_at(problem, objective, start=point, place=place, value=value)
            if fit.value > lowest + RISE_95:
                # Another parameter may have gone so near a bound that it can no longer come back.
                afresh = _held_at(problem, objective, start=usual_start, place=place, value=value)
                fit = min(fit, afresh, key=lambda minimum: minimum.value)
            found[value] = fit.value
            point = fit.point
            if fit.value > lowest + _FAR_RISE:
                break
    values = sorted(found)
    return {"values": np.array(values), "objective": np.array([found[value] for value in values])}


def _held_at(
    problem: Searchable, objective: Objective, *, start: Array, place: int, value: float
) -> Minimum:
    """The best fit with one parameter held at a value."""
    lower = problem.lower.copy()
    upper = problem.upper.copy()
    lower[place] = value
    upper[place] = value
    return minimise(
        objective,
        start=start,
        lower=lower,
        upper=upper,
        tolerance=10 * problem.tolerance,
        longest_step=problem.longest_step,
    )


def interval_of(found: Arrays) -> Interval:
    """The interval of a profile that has been `found`."""
    values = found["values"]
    rises = np.minimum(found["objective"] - found["objective"].min(), 1e12)

    def ends(rise: float) -> tuple[float, float]:
        return _end(values, rises, rise), _end(values[::-1], rises[::-1], rise)

    low, high = ends(RISE_95)
    near_low, near_high = ends(RISE_95 / 4)
    far_low, far_high = ends(_FAR_RISE)
    widths = np.maximum([near_high - near_low, high - low, far_high - far_low], 1e-12)
    return Interval(
        low=low,
        high=high,
        is_open=bool(min(rises[0], rises[-1]) <= RISE_95),
        widening=float(min(widths[1:] / widths[:-1])),
    )


def _end(values: Array, rises: Array, rise: float) -> float:
    """The first value at which the deviance has fallen to this rise. A parabola's root is straight."""
    inside = int(np.argmax(rises <= rise))
    if inside == 0:
        return float(values[0])
    pair = [inside, inside - 1]
    return float(np.interp(np.sqrt(rise), np.sqrt(rises[pair]), values[pair]))
