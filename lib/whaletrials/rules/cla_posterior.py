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
from typing import NamedTuple

import numpy as np

from whaletrials.numerics.kernel import Array, inline, step
from whaletrials.numerics.lanes import Pack, any_lane, blocks, max_lanes, spread, sum_lanes, where
from whaletrials.numerics.vector_math import exp, log
from whaletrials.rules import cla_bias

GROWTH_PER_PRODUCTIVITY = 1.4184
_LARGEST_SURPLUS = 0.385  # Of (P/K) [1 - (P/K)²].
_LEAST_STEP = 4e-16
# A step may put off extinction by only a few years, and a record may have a thousand.
_MOST_NEWTON_STEPS = 5000
# A lane whose log-likelihood rises by this much for each unit of the step may be short of a peak.
_STEEP_RISE = 5.0

# These are for difficult records.
_FAR = 1e9
_QUICKENING = 5.0  # A stride may be longer than the last by this share, for each unit of the step.
_LONGEST_STRIDE = 10.0  # For each unit of the step.
# In log-likelihood. It leaves the nodes just outside a prior fit to interpolate from.
_HEADROOM = 2.0


class Priors(NamedTuple):
    """The priors and the control law, as in `cla.Tuning`, and the size of a step in K."""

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

    catches: Array  # Whales a year, from the first catch.
    times: Array  # Of the surveys, in years from the first catch.
    logs: Array  # Of the estimates.
    weights: Array  # Row sums of H, the inverse covariance of the logs; 0 for a zero estimate.
    precision: Array  # H, or empty if the estimates are independent.
    sightings: Array  # 1/multiplier for a zero estimate, and otherwise 0.


class PosteriorGrid(NamedTuple):
    """The posterior by [node, lane], and space to work in."""

    productivity: Array  # [lane]
    prior: Array  # [lane]
    counts: Array  # [lane] nodes used.
    depletion: Array
    logit: Array  # Of the depletion.
    catch: Array  # μ (D - protection level) P(T): the control law at a slope of 1.
    exponent: Array  # The likelihood is density × exp(exponent) until `accumulate` has run.
    density: Array  # Per node.
    below: Array  # The mass below each node; row `counts` has the lane's whole mass.
    residuals: Array  # [survey, lane]


def new_grid(
    lanes: int, step: float, surveys: int, low: float, high: float, room: int = 1
) -> PosteriorGrid:
    """An empty grid. Its lanes crowd towards low μ, where the posterior changes fastest.

    Args:
        lanes: the number of values of μ.
        step: the spacing in K that it will be filled at.
        surveys: the most that it must hold.
        low: the lower end of the prior on μ, per year.
        high: its upper end.
        room: it multiplies the usual number of nodes in K.
    """
    nodes, weights = np.polynomial.legendre.leggauss(lanes)
    root_position = (nodes + 1) / 2
    most_nodes = room * (int(150 / step) + 50)
    depletion, logit, catch, exponent, density, below = np.zeros((6, most_nodes, lanes))
    return PosteriorGrid(
        productivity=low + (high - low) * root_position**2,
        prior=weights * root_position,
        counts=np.zeros(lanes),
        depletion=depletion,
        logit=logit,
        catch=catch,
        exponent=exponent,
        density=density,
        below=below,
        residuals=np.zeros((surveys, lanes)),
    )


@inline
def _project(catches: Array, start: int, stop: int, r: Pack, u: Pack, state: Pack) -> Pack:
    """Take (e, g) from year `start` to `stop`.

    Below zero the stock goes on with growth rP, which keeps D concave in u.
    """
    e, g = state
    for year in range(start, stop):
        alive = min(e, 1.0)
        room = alive * (2.0 - alive)  # 1 - (P/K)²
        g = g * ((1.0 - 2.0 * r) + (3.0 * r) * room) + catches[year]
        e = (e + catches[year] * u) - (r - r * e) * room
    return e, g


@inline
def _near_extinction(catches: Array, r: Pack, depletion: float) -> Pack:
    """The u that ends at this depletion, by Newton's method from the extinct side, and if it was found."""
    total = 0.0
    largest = 0.0
    for catch in catches:
        total += catch
        largest = max(largest, catch)
    # No smaller K could supply all the catches, or the largest one.
    u = min((1.0 + _LARGEST_SURPLUS * len(catches) * r) / total, 1.0 / largest)
    pristine = spread(0.0), spread(0.0)
    for _ in range(_MOST_NEWTON_STEPS):
        e, g = _project(catches, 0, len(catches), r, u, pristine)
        too_low = 1.0 - e < 0.9 * depletion
        if not any_lane(too_low):
            return u, True
        u -= where(too_low, max((depletion - 1.0 + e) / g, _LEAST_STEP * u), 0.0)
    return u, False


@inline
def _fit(data: Evidence, residuals: Array, lane: Pack, r: Pack, u: Pack) -> Pack:
    """Run one trajectory through the surveys. With x = ln(estimate) - ln(P/K), it returns these.

    e, g      at its end
    linear    1'Hx
    square    x'Hx
    pull      Σ |weight| × g K/P, which says how fast the best bias moves with u
    expected  Σ P/(K Z) over the zero estimates, where Z is the zero multiplier
    """
    e = g = linear = square = pull = expected = spread(0.0)
    year = 0
    for i in range(len(data.times)):
        e, g = _project(data.catches, year, data.times[i], r, u, (e, g))
        year = data.times[i]
        depletion = max(1.0 - e, 1e-30)
        x = data.logs[i] - log(depletion)
        residuals[i, lane] = x
        linear += data.weights[i] * x
        square += data.weights[i] * x * x
        pull += abs(data.weights[i]) * g / depletion
        expected += data.sightings[i] * depletion
    if len(data.precision):
        square = spread(0.0)
        for i in range(len(data.times)):
            for j in range(len(data.times)):
                square += data.precision[i, j] * residuals[i, lane] * residuals[j, lane]
    e, g = _project(data.catches, year, len(data.catches), r, u, (e, g))
    return e, g, linear, square, pull, expected


class _Bias(NamedTuple):
    """What the surveys say of ln b, whatever the trajectory."""

    information: float  # 1'H1
    down_weight: float  # The log-likelihood is divided by this.
    sd: float
    low: float  # The ends of the prior.
    high: float
    needs_quadrature: bool


@inline
def _bias(data: Evidence, priors: Priors) -> _Bias:
    information = 0.0
    any_zero = False
    for i in range(len(data.times)):
        information += data.weights[i]
        any_zero = any_zero or data.sightings[i] > 0
    down_weight = priors.scale_factor**2
    return _Bias(
        information=information,
        down_weight=down_weight,
        sd=math.sqrt(down_weight / information),
        low=math.log(max(priors.min_bias, 1e-300)),
        high=math.log(priors.max_bias),
        needs_quadrature=any_zero or priors.min_bias > 0,
    )


@inline
def _pace(logit: Pack, logit_rate: Pack, v: Pack, bias_rate: Pack, bias: _Bias) -> Pack:
    """The square of how fast the posterior changes with ln K, from how fast logit D and the bias do.

    Each matters less far out in its tail.
    """
    from_edge = min(abs(v), abs(v - (bias.high - bias.low) / bias.sd))
    through_depletion = logit_rate * logit_rate / (1.0 + logit * logit / 16.0)
    through_bias = bias_rate * bias_rate / (1.0 + from_edge * from_edge / 4.0)
    return through_depletion + through_bias


@inline
def _fill_node(
    data: Evidence, priors: Priors, bias: _Bias, grid: PosteriorGrid, place: Pack, u: Pack
) -> Pack:
    """Put the trajectory with this u in the grid, at the place (node, lane).

    It returns whether each lane is still in the bulk of the posterior, and the `_pace` there.
    """
    node, lane = place
    r = GROWTH_PER_PRODUCTIVITY * grid.productivity[lane]
    e, g, linear, square, pull, expected = _fit(data, grid.residuals, lane, r, u)
    depletion = max(1.0 - e, 1e-30)
    e = max(e, 1e-290)
    logit = log(depletion / e)

    log_bias = linear / bias.information + log(u)  # The one that fits best.
    v = (bias.high - log_bias) / bias.sd - bias.sd  # How far that is inside the prior.
    if bias.needs_quadrature:
        sightings = expected / (bias.down_weight * u)
        factor, exponent = cla_bias.by_quadrature(log_bias, bias.sd, sightings, bias.low, bias.high)
    else:
        factor, exponent = cla_bias.in_closed_form(v, log_bias)
    exponent -= (square - linear * linear / bias.information) * (0.5 / bias.down_weight)

    grid.depletion[node, lane] = depletion
    grid.logit[node, lane] = logit
    grid.density[node, lane] = grid.prior[lane] * factor * depletion * e  # Per unit of logit D.
    grid.exponent[node, lane] = exponent
    surplus = (depletion - priors.protection_level) * depletion / u
    grid.catch[node, lane] = grid.productivity[lane] * surplus

    in_bulk = (logit < 2.0) + (v < 1.0) * (logit < 30.0)
    logit_rate = u * g / (depletion * e)
    bias_rate = (1.0 + u * pull / bias.information) * (0.7 / bias.sd)
    return in_bulk, _pace(logit, logit_rate, v, bias_rate, bias)


@step
def march(data: Evidence, priors: Priors, grid: PosteriorGrid) -> tuple[float, bool]:
    """Fill the `grid` with the posterior, given the `data` and the `priors`.

    It returns the largest exponent, or nan if a lane could not be finished. It also says whether the
    record is *steep*: its likelihood was still climbing fast where a lane would otherwise have ended.
    """
    bias = _bias(data, priors)
    is_steep = False
    top = -np.inf
    total = 0.0  # The mass so far, over exp(top).
    for lane in blocks(len(grid.prior)):
        r = GROWTH_PER_PRODUCTIVITY * grid.productivity[lane]
        u, started = _near_extinction(data.catches, r, 0.05 * priors.step * priors.step)
        node = 0
        last_added = np.inf
        while True:
            if not started or node + 2 == len(grid.depletion):
                return np.nan, is_steep
            in_bulk, pace = _fill_node(data, priors, bias, grid, (node, lane), u)

            exponent = grid.exponent[node, lane]
            highest = max_lanes(exponent)
            if highest > top:
                total *= math.exp(top - highest)
                top = highest
            added = 0.0
            if node > 0:
                width = grid.logit[node, lane] - grid.logit[node - 1, lane]
                added = sum_lanes(grid.density[node, lane] * exp(exponent - top) * width)
            total += added
            node += 1

            adds_nothing = added + last_added <= 0.004 * priors.step**2 * total
            if node > 4 and not any_lane(in_bulk) and adds_nothing:
                rise = exponent - grid.exponent[node - 2, lane]
                if not any_lane(rise > _STEEP_RISE * priors.step):
                    break
                is_steep = True
            last_added = added
            u /= 1.0 + max(priors.step / np.sqrt(pace), _LEAST_STEP)
        grid.counts[lane] = node
    return top, is_steep


@step
def last_rise(grid: PosteriorGrid) -> float:
    """The most that the exponent rises over the last step of any lane of a marched `grid`."""
    rise = -np.inf
    for lane in range(len(grid.prior)):
        last = int(grid.counts[lane]) - 1
        rise = max(rise, grid.exponent[last, lane] - grid.exponent[last - 1, lane])
    return rise


@inline
def _beyond_the_data(data: Evidence, priors: Priors) -> float:
    """A K so far above the catches and the estimates that the posterior beyond it only falls."""
    total_catch = 0.0
    for catch in data.catches:
        total_catch += catch
    largest_log = -np.inf
    for i in range(len(data.times)):
        if data.weights[i] != 0:
            largest_log = max(largest_log, data.logs[i])
    return _FAR * max(total_catch, math.exp(largest_log) / priors.max_bias)


@step
def march_closely(data: Evidence, priors: Priors, grid: PosteriorGrid, peak: float) -> bool:
    """Fill the `grid` as `march` does, for `data` and `priors` whose posterior is sharp or far away.

    Its steps shorten where the likelihood is steep and its exponent is near the `peak`, which is inf if
    that is not yet known. No lane stops until K is so large that the catches leave no mark on the stock,
    since a sharp peak gives no sign of itself from afar. It returns whether every lane was finished.
    """
    bias = _bias(data, priors)
    largest_k = _beyond_the_data(data, priors)
    grid.counts[:] = 0
    for lane in blocks(len(grid.prior)):
        r = GROWTH_PER_PRODUCTIVITY * grid.productivity[lane]
        u, started = _near_extinction(data.catches, r, 0.05 * priors.step * priors.step)
        stride = spread(1.0)  # The share by which K last grew.
        node = 0
        while True:
            if not started or node + 2 == len(grid.depletion):
                return False
            _, pace = _fill_node(data, priors, bias, grid, (node, lane), u)
            exponent = grid.exponent[node, lane]
            change = exponent - grid.exponent[max(node - 1, 0), lane]
            node += 1

            if node > 4 and not any_lane(u > 1.0 / largest_k):
                break
            steepness = change / stride / (4.0 + abs(peak - exponent))
            wanted = priors.step / np.sqrt(pace + steepness * steepness)
            # The likelihood is level at its very top, where steps must stay short all the same.
            longest = min(stride * (1.0 + _QUICKENING * priors.step), _LONGEST_STRIDE * priors.step)
            stride = max(min(wanted, longest), _LEAST_STEP)
            u /= 1.0 + stride
        grid.counts[lane] = node
    return True


@step
def keep_to_prior(grid: PosteriorGrid, priors: Priors) -> float:
    """Level a marched `grid` outside the `priors` on depletion, and return its largest exponent inside.

    Where the data favour a depletion that the prior rules out, the mass outside may be 1e300 times
    that inside, which would then be lost in rounding.
    """
    top = -np.inf
    for lane in range(len(grid.prior)):
        for node in range(int(grid.counts[lane])):
            depletion = grid.depletion[node, lane]
            before = grid.depletion[max(node - 1, 0), lane]
            is_inside = priors.min_depletion <= depletion <= priors.max_depletion
            has_stepped_over = before < priors.min_depletion and depletion > priors.max_depletion
            if is_inside or has_stepped_over:
                top = max(top, grid.exponent[node, lane])
    for lane in range(len(grid.prior)):
        for node in range(int(grid.counts[lane])):
            grid.exponent[node, lane] = min(grid.exponent[node, lane], top + _HEADROOM)
    return top


@step
def accumulate(grid: PosteriorGrid, top: float) -> None:
    """Turn a marched `grid` into a density per node, and a running integral over the nodes.

    `top` is its largest exponent.
    """
    density = grid.density
    below = grid.below
    for lane in blocks(len(grid.prior)):
        last = int(max_lanes(grid.counts[lane])) - 1
        # Below the first node the likelihood is taken to be level.
        first_density = density[0, lane] * exp(grid.exponent[0, lane] - top)
        below[0, lane] = first_density / max(1.0 - grid.depletion[0, lane], 1e-16)

        for node in range(last + 1):
            before = max(node - 1, 0)
            after = min(node + 1, last)
            rise = max(grid.logit[after, lane] - grid.logit[before, lane], 0.0) / (after - before)
            density[node, lane] *= exp(grid.exponent[node, lane] - top) * rise

        # Between nodes, the integral of the cubic through the four nearest.
        for node in range(last):
            inner = density[node, lane] + density[node + 1, lane]
            outer = inner
            if 0 < node < last - 1:
                outer = density[node - 1, lane] + density[node + 2, lane]
            below[node + 1, lane] = below[node, lane] + max(13.0 * inner - outer, 0.0) / 24.0

        # Beyond the last node the density goes on falling by the same ratio.
        ratio = min(density[last, lane] / max(density[last - 1, lane], 1e-300), 0.99)
        below[last + 1, lane] = below[last, lane] - density[last, lane] / log(ratio)


def masses(grid: PosteriorGrid) -> Array:
    """The share of an accumulated `grid` from each node to the next, and in row 0 below the first."""
    below = grid.below[: int(grid.counts.max()) + 1]
    is_used = np.arange(len(below))[:, None] <= grid.counts
    between = np.diff(below, axis=0, prepend=0) * is_used
    return between / between.sum()
