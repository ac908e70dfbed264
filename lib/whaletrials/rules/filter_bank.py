"""The Dereksdóttir-Magnússon half of the strike limit algorithm: a bank of Kalman filters.

There is one filter for each of 6 MSY rates μ and 174 values of m = MSY/0.6, each with

    g(N, c) = s (N - c) + (1 - s) N [1 + A (1 - (N/K)^z)],    K = m/μ,    A = μ s (z + 1)/((1 - s) z)

and a weight that follows the surveys. A lane is a filter.
"""

import numpy as np

from whaletrials.numerics.kernel import Array, inline, kernel, step
from whaletrials.numerics.lanes import (
    WIDTH,
    Pack,
    any_lane,
    blocks,
    max_lanes,
    padded,
    spread,
    sum_lanes,
    where,
)
from whaletrials.numerics.vector_math import exp, log, power
from whaletrials.rules.penalised_fit import BLOCK_YEARS

_SURVIVAL, _SHAPE = 0.97, 2.39
_PROCESS_VARIANCE, _EXTRA_CV = 0.001, 0.11
_PROTECTED = 2000.0
_PERCENTILE = 0.8
_SIZE, _VARIANCE, _LOG_WEIGHT = 0, 1, 2
_CAPACITY, _RESILIENCE, _YIELD = 0, 1, 2


def new_bank() -> tuple[Array, Array]:
    """The filters' constants and their first state, each [3, filter]."""
    yields, rates = (
        grid.ravel()
        for grid in np.meshgrid(np.arange(100, 2177, 12), np.arange(1, 7) / 100, indexing="ij")
    )
    resilience = rates * _SURVIVAL * (_SHAPE + 1) / ((1 - _SURVIVAL) * _SHAPE)
    constants = padded(np.array([yields / rates, resilience, 0.54 * yields]))
    state = np.zeros_like(constants)
    state[_SIZE], state[_LOG_WEIGHT, len(rates) :] = constants[_CAPACITY] / 4, -1e30
    return constants, state


@inline
def _grown(size: Pack, resilience: Pack, crowding: Pack, catch: float) -> Pack:
    return _SURVIVAL * (size - catch) + (1 - _SURVIVAL) * size * (
        1.0 + resilience * (1.0 - crowding)
    )


@step
def run_filters(
    bank: Array,
    state: Array,
    catches: Array,
    times: Array,
    estimates: Array,
    cvs: Array,
    start: int,
    stop: int,
) -> None:
    """Take the filters from year `start`, after its survey, to year `stop`, after its own."""
    for year in range(start + 1, stop + 1):
        for lane in blocks(bank.shape[1]):
            size, resilience = max(state[_SIZE, lane], 0.0), bank[_RESILIENCE, lane]
            crowding = power(size / bank[_CAPACITY, lane], _SHAPE)
            grown = _grown(size, resilience, crowding, catches[year - 1])
            rise = _SURVIVAL + (1 - _SURVIVAL) * (
                1.0 + resilience * (1.0 - (1 + _SHAPE) * crowding)
            )
            slope = where(size > 1.0, size * rise / grown, 0.0)
            state[_SIZE, lane] = grown
            state[_VARIANCE, lane] = slope * slope * state[_VARIANCE, lane] + _PROCESS_VARIANCE
        for survey in range(len(times)):
            if times[survey] == year:
                noise, seen = (
                    np.log1p(cvs[survey] ** 2 + _EXTRA_CV**2),
                    np.log(max(estimates[survey], 1.0)),
                )
                for lane in blocks(bank.shape[1]):
                    expected, variance = log(max(state[_SIZE, lane], 1.0)), state[_VARIANCE, lane]
                    error, total = seen - expected, variance + noise
                    state[_SIZE, lane] = exp(expected + error * variance / total)
                    state[_VARIANCE, lane] = variance * noise / total
                    state[_LOG_WEIGHT, lane] -= 0.5 * (error * error / total + log(total))


@step
def _weighted_percentile(values: Array, weights: Array) -> float:
    """Interpolate the sorted values against cumulative weight, without sorting them.

    The bracket [low, high] closes on the value at which the weight passes the percentile. Of
    filters that tie there, the first in the bank is taken to come first.
    """
    low, high = 0.0, 0.0
    for lane in blocks(len(values)):
        high = max(high, max_lanes(values[lane]))
    for _ in range(len(values)):  # Each pass leaves at least one value out of the bracket.
        if not low < high:
            break
        middle = (low + high) / 2
        middle = middle if middle < high else low
        mass, under, over = spread(0.0), spread(0.0), spread(high)
        for lane in blocks(len(values)):
            within = values[lane] <= middle
            mass += within * weights[lane]
            under, over = (
                max(under, within * values[lane]),
                min(over, where(within, high, values[lane])),
            )
        low, high = (
            (low, max_lanes(under)) if sum_lanes(mass) >= _PERCENTILE else (-max_lanes(-over), high)
        )
    mass, under, first = spread(0.0), spread(0.0), 0
    for lane in blocks(len(values)):
        within = values[lane] < high
        mass, under = mass + within * weights[lane], max(under, within * values[lane])
    while first < len(values) - 1 and values[first] != high:
        first += 1
    share = min((_PERCENTILE - sum_lanes(mass)) / max(weights[first], 1e-300), 1.0)
    return high if not any_lane(mass) else max_lanes(under) + share * (high - max_lanes(under))


@kernel
def forecast(bank: Array, state: Array, catch: float) -> float:
    """The sum of five years' catches, each the weighted 80th percentile of the filters' own."""
    top = state[_LOG_WEIGHT].max()
    weights, values = np.empty(bank.shape[1]), np.empty(bank.shape[1])
    sizes, crowding, total = state[_SIZE].copy(), np.empty(bank.shape[1]), 0.0
    for lane in blocks(len(weights)):
        weights[lane] = exp(state[_LOG_WEIGHT, lane] - top)
        crowding[lane] = power(sizes[lane] / bank[_CAPACITY, lane], _SHAPE)
    weights /= weights.sum()
    for _ in range(BLOCK_YEARS):
        for lane in blocks(len(weights)):
            capacity, resilience = bank[_CAPACITY, lane], bank[_RESILIENCE, lane]
            size = _grown(sizes[lane], resilience, crowding[lane], catch)
            size = where(size < 1.0, 0.0, size)
            x = size / capacity
            sizes[lane], crowding[lane] = size, power(x, _SHAPE)
            replacement = resilience * size * (1.0 - crowding[lane]) * ((1 - _SURVIVAL) / _SURVIVAL)
            share = where(x < 0.54, 0.7 + (x - 0.3) * (0.1 / 0.24), 0.8 + (x - 0.54) * (1 / 0.6))
            share = where(x < 0.3, 0.7 * (size - _PROTECTED) / (0.3 * capacity - _PROTECTED), share)
            values[lane] = where(
                x > 0.6, bank[_YIELD, lane], where(size > _PROTECTED, share * replacement, 0.0)
            )
        catch = _weighted_percentile(values, weights)
        total += catch
    return total


@kernel
def block_limits(
    bank: Array,
    states: Array,
    catches: Array,
    times: Array,
    estimates: Array,
    cvs: Array,
    start: int,
    settled: int,
    need: float,
) -> Array:
    """The limit D for a block in each replicate. `states` are carried from `start` to `settled`."""
    limits = np.empty(len(catches))
    for i in range(len(catches)):
        run_filters(bank, states[i], catches[i], times, estimates[i], cvs[i], start, settled)
        seen, total = (catches[i], times, estimates[i], cvs[i], settled, catches.shape[1] - 1), 0.0
        if len(times) and times[-1] <= settled:
            # Nearly always the few filters with any weight show that need is met with room to spare.
            few, state = _weighty(bank, states[i])
            run_filters(few, state, *seen)
            total = forecast(few, state, catches[i, -1])
        if not total > 1.02 * need:
            state = states[i].copy()
            run_filters(bank, state, *seen)
            total = forecast(bank, state, catches[i, -1])
        before = catches[i, -BLOCK_YEARS:].sum()
        limits[i] = need if total > need else min(max(total, 0.8 * before), 1.2 * before)
    return limits


@kernel
def _weighty(bank: Array, state: Array) -> tuple[Array, Array]:
    """Copies of the constants and states of the filters with a millionth of the largest weight."""
    floor, count = state[_LOG_WEIGHT].max() - 14, 0
    for weight in state[_LOG_WEIGHT]:
        count += weight > floor
    few, its_state = np.ones((3, count + -count % WIDTH)), np.zeros((3, count + -count % WIDTH))
    its_state[_LOG_WEIGHT], count = -1e30, 0
    for place in range(bank.shape[1]):
        if state[_LOG_WEIGHT, place] > floor:
            for row in range(3):
                few[row, count], its_state[row, count] = bank[row, place], state[row, place]
            count += 1
    return few, its_state
