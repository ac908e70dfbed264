"""The posterior of the Catch Limit Algorithm, on a grid that follows the data.

    P(t + 1) = P(t) - C(t) + r P(t) [1 - (P(t)/K)²],    r = 1.4184 μ,    D = P(T)/K

Productivity μ, depletion D and survey bias b have uniform priors. Each lane is a Gauss node in μ.
Within a lane the grid starts beside extinction and marches upward in K, one trajectory to a node,
in steps that keep both logit D and the edge of the bias prior resolved. A fixed grid would not do:
much of the prior lies in a sliver of K just above collapse. The bias is integrated exactly.

A trajectory carries e = 1 - P/K, which keeps its precision near K, and g = ∂e/∂u, with u = 1/K.
`docs/models/cla.md` derives the step and the likelihood.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from whaletrials.numerics.kernel import Array, inline, step
from whaletrials.numerics.lanes import Pack, any_lane, blocks, max_lanes, spread, sum_lanes, where
from whaletrials.numerics.vector_math import exp, log, polynomial

GROWTH_PER_PRODUCTIVITY = 1.4184
_LEAST_STEP = 4e-16
_MOST_NEWTON_STEPS = 200
_BIAS_NODES, _BIAS_WEIGHTS = np.polynomial.legendre.leggauss(48)


def _fit_normal_tail() -> tuple[float, ...]:
    """Φ(-v) exp(v²/2)/t as a polynomial in t = 1/(1 + v/4), good to 1e-9."""

    def scaled(t: Any) -> Any:
        v = 4 / t - 4
        return [
            math.erfc(x / math.sqrt(2)) / 2 * math.exp(x * x / 2) / s
            for x, s in zip(v, t, strict=True)
        ]

    fit = np.polynomial.Chebyshev.interpolate(scaled, 14, (0.1, 1.0))
    return tuple(map(float, fit.convert(kind=np.polynomial.Polynomial).coef[::-1]))


_NORMAL_TAIL = _fit_normal_tail()


class Settings(NamedTuple):
    """The priors and the control law, and the size of a step in K."""

    probability: float
    protection_level: float
    min_depletion: float
    max_depletion: float
    min_bias: float
    max_bias: float
    scale_factor: float
    step: float


class Evidence(NamedTuple):
    """One assessment's data. Surveys are in order of time, zeros among them."""

    catches: Array
    times: Array  # Years from the first of `catches`.
    logs: Array  # Of the estimates.
    weights: Array  # Row sums of H, the inverse covariance of the logs; 0 for a zero estimate.
    precision: Array  # H, or empty if the estimates are independent.
    sightings: Array  # 1/multiplier for a zero estimate, and otherwise 0.


class Grid(NamedTuple):
    """The posterior by [node, lane], and space to work in."""

    productivity: Array  # [lane]
    prior: Array  # [lane]
    counts: Array  # [lane] nodes used.
    depletion: Array
    logit: Array
    catch: Array  # μ (D - protection level) P(T): the control law at a slope of 1.
    exponent: Array  # The likelihood is density × exp(exponent) until `accumulate` has run.
    density: Array  # Per node.
    below: Array  # The mass below each node; row `counts` has the lane's whole mass.
    residuals: Array  # [survey, lane]


def new_grid(lanes: int, step: float, surveys: int, low: float, high: float, room: int = 1) -> Grid:
    """An empty grid. The nodes crowd towards low μ, where the posterior changes fastest."""
    nodes, weights = np.polynomial.legendre.leggauss(lanes)
    t = (nodes + 1) / 2
    tables = np.zeros((6, room * (int(150 / step) + 50), lanes))
    depletion, logit, catch, exponent, density, below = tables
    productivity, counts = low + (high - low) * t**2, np.zeros(lanes)
    residuals = np.zeros((surveys, lanes))
    return Grid(
        productivity,
        weights * t,
        counts,
        depletion,
        logit,
        catch,
        exponent,
        density,
        below,
        residuals,
    )


@inline
def _project(catches: Array, start: int, stop: int, r: Pack, u: Pack, e: Pack, g: Pack) -> Pack:
    """Below zero the stock goes on with growth rP, which keeps D concave in u."""
    for year in range(start, stop):
        alive = min(e, 1.0)
        room = alive * (2.0 - alive)  # 1 - (P/K)²
        g = g * ((1.0 - 2.0 * r) + (3.0 * r) * room) + catches[year]
        e = (e + catches[year] * u) - (r - r * e) * room
    return e, g


@inline
def _near_extinction(catches: Array, r: Pack, depletion: float) -> Pack:
    """The u that ends at this depletion, by Newton's method from the extinct side."""
    total, largest = 0.0, 0.0
    for catch in catches:
        total, largest = total + catch, max(largest, catch)
    u = min((1.0 + 0.385 * len(catches) * r) / total, 1.0 / largest)
    for _ in range(_MOST_NEWTON_STEPS):
        e, g = _project(catches, 0, len(catches), r, u, spread(0.0), spread(0.0))
        short = 1.0 - e < 0.9 * depletion
        if not any_lane(short):
            return u, True
        u -= where(short, max((depletion - 1.0 + e) / g, _LEAST_STEP * u), 0.0)
    return u, False


@inline
def _fit(data: Evidence, residuals: Array, lane: Pack, r: Pack, u: Pack) -> Pack:
    """Run one trajectory. With x = ln(estimate) - ln(P/K), return e and g at its end, 1'Hx, x'Hx,
    Σ |weight| × g K/P, and Σ P/(K Z) over the zero estimates."""
    e = g = linear = square = pull = expected = spread(0.0)
    year = 0
    for i in range(len(data.times)):
        e, g = _project(data.catches, year, data.times[i], r, u, e, g)
        year, size = data.times[i], max(1.0 - e, 1e-30)
        x = data.logs[i] - log(size)
        residuals[i, lane] = x
        linear += data.weights[i] * x
        square += data.weights[i] * x * x
        pull += abs(data.weights[i]) * g / size
        expected += data.sightings[i] * size
    if len(data.precision):
        square = spread(0.0)
        for i in range(len(data.times)):
            for j in range(len(data.times)):
                square += data.precision[i, j] * residuals[i, lane] * residuals[j, lane]
    e, g = _project(data.catches, year, len(data.catches), r, u, e, g)
    return e, g, linear, square, pull, expected


@inline
def _normal_cdf(v: Pack, mean: Pack) -> Pack:
    """Φ(v) e^mean as factor × exp(exponent), which cannot underflow."""
    t = 1.0 / (1.0 + 0.25 * abs(v))
    tail, exponent = t * polynomial(t, _NORMAL_TAIL), -0.5 * v * v
    return where(v < 0.0, tail, 1.0 - tail * exp(exponent)), mean + where(v < 0.0, exponent, 0.0)


@inline
def _over_bias(mean: Pack, sd: float, expected: Pack, low: float, high: float) -> Pack:
    """∫ exp(β - (β - mean)²/2sd² - expected e^β) dβ for β = ln b, as factor × exp(exponent)."""
    mode = min(mean + sd * sd, high)
    for _ in range(10):
        zeros = expected * exp(mode)
        mode = min(mode + (1.0 - (mode - mean) / sd**2 - zeros) / (1.0 / sd**2 + zeros), high)
    mode = max(mode, low)
    peak = mode - 0.5 * (mode - mean) * (mode - mean) / sd**2 - expected * exp(mode)
    left, right = max(mode - 7.0 * sd, low), min(mode + 7.0 * sd, high)
    total = spread(0.0)
    for i in range(len(_BIAS_NODES)):
        beta = 0.5 * (left + right + (right - left) * _BIAS_NODES[i])
        height = beta - 0.5 * (beta - mean) * (beta - mean) / sd**2 - expected * exp(beta)
        total += _BIAS_WEIGHTS[i] * exp(height - peak)
    return total * (right - left), peak


@step
def march(data: Evidence, settings: Settings, grid: Grid) -> float:
    """Fill the grid. Returns the largest exponent, or nan if a lane could not be finished."""
    information, any_zero = 0.0, False
    for i in range(len(data.times)):
        information, any_zero = information + data.weights[i], any_zero or data.sightings[i] > 0
    down_weight, eta = settings.scale_factor**2, settings.step
    sd = math.sqrt(down_weight / information)
    low, high = math.log(max(settings.min_bias, 1e-300)), math.log(settings.max_bias)
    top, total = -np.inf, 0.0
    for lane in blocks(len(grid.prior)):
        r = GROWTH_PER_PRODUCTIVITY * grid.productivity[lane]
        u, started = _near_extinction(data.catches, r, 0.05 * eta * eta)
        node, previous, last_added = 0, spread(0.0), np.inf
        while True:
            if not started or node + 2 == len(grid.depletion):
                return np.nan
            e, g, linear, square, pull, expected = _fit(data, grid.residuals, lane, r, u)
            e, depletion = max(e, 1e-290), max(1.0 - e, 1e-30)
            y, mean = log(depletion / e), linear / information + log(u)
            v = (high - mean) / sd - sd
            if any_zero or settings.min_bias > 0:
                factor, exponent = _over_bias(mean, sd, expected / (down_weight * u), low, high)
            else:
                factor, exponent = _normal_cdf(v, mean)
            exponent -= (square - linear * linear / information) * (0.5 / down_weight)
            density = grid.prior[lane] * factor * depletion * e
            grid.depletion[node, lane], grid.logit[node, lane] = depletion, y
            grid.density[node, lane], grid.exponent[node, lane] = density, exponent
            surplus = (depletion - settings.protection_level) * depletion / u
            grid.catch[node, lane] = grid.productivity[lane] * surplus

            highest = max_lanes(exponent)
            if highest > top:
                total, top = total * math.exp(top - highest), highest
            added = sum_lanes(density * exp(exponent - top) * (y - previous)) if node else 0.0
            total, previous, node = total + added, y, node + 1
            unfinished = (y < 2.0) + (v < 1.0) * (y < 30.0)
            if (
                node > 4
                and not any_lane(unfinished)
                and added + last_added <= 0.004 * eta**2 * total
            ):
                break
            last_added = added

            in_logit = u * g / (depletion * e)
            in_bias = (1.0 + u * pull / information) * (0.7 / sd)
            edge = min(abs(v), abs(v - (high - low) / sd))
            pace = in_logit * in_logit / (1.0 + y * y / 16.0) + in_bias * in_bias / (
                1.0 + edge * edge / 4.0
            )
            u /= 1.0 + max(eta / np.sqrt(pace), _LEAST_STEP)
        grid.counts[lane] = node
    return top


@step
def accumulate(grid: Grid, top: float) -> None:
    """Turn the marched grid into a density per node and a running integral over the nodes."""
    y, density, below = grid.logit, grid.density, grid.below
    for lane in blocks(len(grid.prior)):
        last = int(max_lanes(grid.counts[lane])) - 1
        first = grid.depletion[0, lane]
        below[0, lane] = (
            density[0, lane] * exp(grid.exponent[0, lane] - top) / max(1.0 - first, 1e-16)
        )
        for k in range(last + 1):
            before, after = max(k - 1, 0), min(k + 1, last)
            rise = max(y[after, lane] - y[before, lane], 0.0) / (after - before)
            density[k, lane] *= exp(grid.exponent[k, lane] - top) * rise
        for k in range(last):
            inner = density[k, lane] + density[k + 1, lane]
            outer = density[k - 1, lane] + density[k + 2, lane] if 0 < k < last - 1 else inner
            below[k + 1, lane] = below[k, lane] + max(13.0 * inner - outer, 0.0) / 24.0
        ratio = min(density[last, lane] / max(density[last - 1, lane], 1e-300), 0.99)
        below[last + 1, lane] = below[last, lane] - density[last, lane] / log(ratio)


@inline
def _hermite(
    t: float, start: float, end: float, start_slope: float, end_slope: float
) -> tuple[float, float]:
    """The cubic through two ends with these slopes, and its own slope, at 0 ≤ t ≤ 1."""
    cubic = start_slope + end_slope - 2 * (end - start)
    square = end - start - start_slope - cubic
    return start + t * (start_slope + t * (square + t * cubic)), start_slope + t * (
        2 * square + 3 * t * cubic
    )


@step
def mass_below(
    values: Array, level: float, lane: int, count: int, below: Array, density: Array
) -> tuple[float, float]:
    """A lane's mass where `values` ≤ `level`, and its slope in the level. `values` cross it once."""
    last = count - 1
    if values[last, lane] <= level:
        # Beyond the last node the mass falls as 1/K², and the catch grows as K.
        tail = (below[count, lane] - below[last, lane]) * (values[last, lane] / level) ** 2
        return below[count, lane] - tail, 2 * tail / level
    if values[0, lane] > level:
        return below[0, lane], 0.0
    k, above = 0, last
    while above - k > 1:
        middle = (k + above) // 2
        k, above = (middle, above) if values[middle, lane] <= level else (k, middle)
    start, end = values[k, lane], values[above, lane]
    # Limited as in a monotone spline, for nodes that rounding has made uneven.
    start_slope = min(
        max(end - values[max(k - 1, 0), lane], 0.0) / (2 if k else 1), 3 * (end - start)
    )
    end_slope = min(
        (values[min(k + 2, last), lane] - start) / (2 if above < last else 1), 3 * (end - start)
    )
    t, slope = (level - start) / (end - start), end - start
    for _ in range(3):
        value, slope = _hermite(t, start, end, start_slope, end_slope)
        slope = max(slope, 0.01 * (end - start))
        t = min(max(t - (value - level) / slope, 0.0), 1.0)
    mass, rate = _hermite(
        t, below[k, lane], below[above, lane], density[k, lane], density[above, lane]
    )
    return min(max(mass, below[k, lane]), below[above, lane]), max(rate, 0.0) / slope


@step
def probability_below(level: float, settings: Settings, grid: Grid) -> tuple[float, float]:
    """The posterior chance that the catch at a slope of 1 is at most `level`, and its slope."""
    mass = slope = total = 0.0
    below, density = grid.below, grid.density
    for lane in range(len(grid.prior)):
        count = int(grid.counts[lane])
        floor, ceiling = 0.0, below[count, lane]
        if settings.min_depletion > 0:
            floor = mass_below(grid.depletion, settings.min_depletion, lane, count, below, density)[
                0
            ]
        if settings.max_depletion < 1:
            ceiling = mass_below(
                grid.depletion, settings.max_depletion, lane, count, below, density
            )[0]
        part, its_slope = mass_below(grid.catch, level, lane, count, below, density)
        mass, total = mass + min(max(part, floor), ceiling) - floor, total + ceiling - floor
        slope += its_slope if floor < part < ceiling else 0.0
    return mass / total, slope / total


@step
def quantile(settings: Settings, grid: Grid) -> float:
    """The catch at a slope of 1 that has the tuning probability below it, by bracketed Newton."""
    low, high, level = 0.0, np.inf, 0.0
    for _ in range(300):
        chance, slope = probability_below(level, settings, grid)
        miss = settings.probability - chance
        if (level == 0 and miss <= 0) or abs(miss) < 1e-9:
            return level
        if math.isnan(miss):
            break
        low, high = (level, high) if miss > 0 else (low, level)
        level += miss / slope
        if not low < level < high:
            level = (low + high) / 2 if high < np.inf else max(4 * low, 1e-6)
        if high - low < 1e-10 * low:
            return level
    return np.nan
