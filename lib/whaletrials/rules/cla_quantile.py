"""Reading a catch limit from the posterior of the Catch Limit Algorithm.

Each lane of the grid has a running integral over its nodes in K. Cubics between the nodes give the
chance that the catch is below any level, and Newton's method finds the level that has a given chance.
Catches here are those of the control law at a slope of 1, in whales a year.
"""

import math

import numpy as np

from whaletrials.numerics.kernel import Array, inline, step
from whaletrials.rules.cla_posterior import PosteriorGrid, Priors

_MOST_STEPS = 300
_PARTS_OF_A_LANE = 16


@inline
def _hermite(
    t: float, start: float, end: float, start_slope: float, end_slope: float
) -> tuple[float, float]:
    """The cubic through two ends with these slopes, and its own slope, at 0 ≤ t ≤ 1."""
    cubic = start_slope + end_slope - 2 * (end - start)
    square = end - start - start_slope - cubic
    value = start + t * (start_slope + t * (square + t * cubic))
    slope = start_slope + t * (2 * square + 3 * t * cubic)
    return value, slope


@inline
def _crossing(values: Array, level: float, lane: int, last: int) -> tuple[int, float, float]:
    """The node after which `values` pass the `level`, how far on they do, and their slope there."""
    node, above = 0, last
    while above - node > 1:
        middle = (node + above) // 2
        if values[middle, lane] <= level:
            node = middle
        else:
            above = middle
    start = values[node, lane]
    end = values[above, lane]

    # Slopes are limited as in a monotone spline, for nodes that rounding has made uneven.
    steepest = 3 * (end - start)
    rise_before = max(end - values[max(node - 1, 0), lane], 0.0)
    rise_after = values[min(node + 2, last), lane] - start
    start_slope = min(rise_before / (2 if node else 1), steepest)
    end_slope = min(rise_after / (2 if above < last else 1), steepest)

    t = (level - start) / (end - start)
    slope = end - start
    for _ in range(3):
        value, slope = _hermite(t, start, end, start_slope, end_slope)
        slope = max(slope, 0.01 * (end - start))
        t = min(max(t - (value - level) / slope, 0.0), 1.0)
    return node, t, slope


@step
def mass_below(
    values: Array, level: float, lane: int, count: int, below: Array, density: Array
) -> tuple[float, float]:
    """The mass of one lane where some quantity is at most a level, and its slope in the level.

    Args:
        values: [node, lane], the quantity. It crosses the level once.
        level: in the units of the quantity.
        lane: which value of productivity.
        count: the nodes that the lane uses.
        below: as in the grid.
        density: as in the grid.
    """
    last = count - 1
    if values[last, lane] <= level:
        # Beyond the last node the mass falls as 1/K², and the catch grows as K.
        tail = (below[count, lane] - below[last, lane]) * (values[last, lane] / level) ** 2
        return below[count, lane] - tail, 2 * tail / level
    if values[0, lane] > level:
        return below[0, lane], 0.0

    node, t, slope = _crossing(values, level, lane, last)
    least = below[node, lane]
    most = below[node + 1, lane]
    mass, rate = _hermite(t, least, most, density[node, lane], density[node + 1, lane])
    return min(max(mass, least), most), max(rate, 0.0) / slope


@inline
def _ends_of_prior(lane: int, priors: Priors, grid: PosteriorGrid) -> tuple[float, float]:
    """A lane's mass below each end of the prior on depletion. The grid spans every depletion."""
    count = int(grid.counts[lane])
    below = grid.below
    density = grid.density
    floor = 0.0
    ceiling = below[count, lane]
    if priors.min_depletion > 0:
        floor, _ = mass_below(grid.depletion, priors.min_depletion, lane, count, below, density)
    if priors.max_depletion < 1:
        ceiling, _ = mass_below(grid.depletion, priors.max_depletion, lane, count, below, density)
    return floor, ceiling


@step
def mass_in_prior(lane: int, priors: Priors, grid: PosteriorGrid) -> float:
    """The mass in one `lane` of a `grid` that lies within the `priors` on depletion."""
    floor, ceiling = _ends_of_prior(lane, priors, grid)
    return ceiling - floor


@step
def share_in_prior(priors: Priors, grid: PosteriorGrid) -> float:
    """The share of all the mass of a `grid` that lies within the `priors` on depletion."""
    inside = 0.0
    whole = 0.0
    for lane in range(len(grid.prior)):
        inside += mass_in_prior(lane, priors, grid)
        whole += grid.below[int(grid.counts[lane]), lane]
    return inside / whole


@step
def heaviest_lane(priors: Priors, grid: PosteriorGrid) -> float:
    """The largest share of the posterior that any one lane of a `grid` has, within the `priors`."""
    total = 0.0
    heaviest = 0.0
    for lane in range(len(grid.prior)):
        mass = mass_in_prior(lane, priors, grid)
        total += mass
        heaviest = max(heaviest, mass)
    return heaviest / total


@step
def probability_below(level: float, priors: Priors, grid: PosteriorGrid) -> tuple[float, float]:
    """The chance that the catch is at most `level`, and its slope, from a `grid` and its `priors`."""
    mass = slope = total = 0.0
    for lane in range(len(grid.prior)):
        count = int(grid.counts[lane])
        floor, ceiling = _ends_of_prior(lane, priors, grid)
        part, part_slope = mass_below(grid.catch, level, lane, count, grid.below, grid.density)
        mass = mass + min(max(part, floor), ceiling) - floor
        total = total + ceiling - floor
        if floor < part < ceiling:
            slope += part_slope
    return mass / total, slope / total


@step
def quantile(priors: Priors, grid: PosteriorGrid) -> float:
    """The catch that has `priors.probability` of the posterior in the `grid` below it."""
    low, high = 0.0, np.inf
    level = 0.0
    for _ in range(_MOST_STEPS):
        chance, slope = probability_below(level, priors, grid)
        miss = priors.probability - chance
        is_protected = level == 0 and miss <= 0
        if is_protected or abs(miss) < 1e-9:
            return level
        if math.isnan(miss):
            break
        if miss > 0:
            low = level
        else:
            high = level
        level += miss / slope
        if not low < level < high:  # Newton's step has left the bracket.
            level = (low + high) / 2 if high < np.inf else max(4 * low, 1e-6)
        if high - low < 1e-10 * low:
            return level
    return np.nan


@step
def _smoothed_probability(level: float, priors: Priors, grid: PosteriorGrid) -> float:
    """The chance that the catch is at most a level, with each lane spread over its share of μ.

    If the stock's size is known sharply, each lane has one catch. The chance would then rise in stairs.
    """
    span = grid.productivity[-1] - grid.productivity[0]
    mass = total = 0.0
    for lane in range(len(grid.prior)):
        count = int(grid.counts[lane])
        floor, ceiling = _ends_of_prior(lane, priors, grid)
        width = min(span * grid.prior[lane] / grid.productivity[lane], 1.0)  # As a share of its μ.
        for part in range(_PARTS_OF_A_LANE):
            # The catch is in proportion to μ.
            ratio = 1.0 + width * ((part + 0.5) / _PARTS_OF_A_LANE - 0.5)
            below, _ = mass_below(grid.catch, level / ratio, lane, count, grid.below, grid.density)
            mass += min(max(below, floor), ceiling) - floor
            total += ceiling - floor
    return mass / total


@step
def quantile_by_bisection(priors: Priors, grid: PosteriorGrid) -> float:
    """The same as `quantile`, from a `grid` and its `priors`, by halving a bracket on the log scale.

    If the stock is almost surely above its protection level, the slope at a catch of 0 may be 1e-200.
    Newton's first step then overshoots too far to come back. This is slower, but needs no slope.
    """
    protected, _ = probability_below(0.0, priors, grid)
    if math.isnan(protected):
        return np.nan
    if protected >= priors.probability:
        return 0.0
    low, high = 1e-300, 1e300
    while high - low > 1e-7 * low:
        level = math.sqrt(low) * math.sqrt(high)
        if _smoothed_probability(level, priors, grid) < priors.probability:
            low = level
        else:
            high = level
    return high
