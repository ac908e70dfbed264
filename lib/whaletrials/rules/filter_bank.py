"""The Dereksdóttir-Magnússon half of the strike limit algorithm: a bank of Kalman filters.

There is one filter for each of 6 MSY rates μ and 174 values of m = MSY/0.6. Each takes a stock of N
whales, from which c are caught, to

    g(N, c) = s (N - c) + (1 - s) N [1 + A (1 - (N/K)^z)],    K = m/μ,    A = μ s (z + 1)/((1 - s) z)

and has a weight that follows the surveys. Each proposes a catch, and the limit is a weighted percentile
of those. A lane is a filter.
"""

from typing import NamedTuple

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

_SURVIVAL = 0.97  # s
_SHAPE = 2.39  # z
_PROCESS_VARIANCE = 0.001
_EXTRA_CV = 0.11
_PROTECTED = 2000.0  # Whales. A filter proposes no catch from a smaller stock.
_PERCENTILE = 0.8
# A block's limit stays within these multiples of the last block's catch, unless it meets the need.
_LEAST_CHANGE, _MOST_CHANGE = 0.8, 1.2
_NO_WEIGHT = -1e30  # The log weight of a lane that only pads.

# The rows of the bank's constants, and of its state. The variance is that of ln N.
_CAPACITY, _RESILIENCE, _TOP_CATCH = 0, 1, 2
_SIZE, _VARIANCE, _LOG_WEIGHT = 0, 1, 2


class History(NamedTuple):
    """The record that the filters follow. In a batch, all but `times` have replicates first."""

    catches: Array  # Whales a year.
    times: Array  # Of the surveys, in years from the first of the catches.
    estimates: Array
    cvs: Array


def new_bank() -> tuple[Array, Array]:
    """The filters' constants and their first state, each [3, filter]."""
    every_pair = np.meshgrid(np.arange(100, 2177, 12), np.arange(1, 7) / 100, indexing="ij")
    yields = every_pair[0].ravel()
    rates = every_pair[1].ravel()
    resilience = rates * _SURVIVAL * (_SHAPE + 1) / ((1 - _SURVIVAL) * _SHAPE)
    top_catch = 0.54 * yields  # 0.9 MSY
    constants = padded(np.array([yields / rates, resilience, top_catch]))

    state = np.zeros_like(constants)
    state[_SIZE] = constants[_CAPACITY] / 4
    state[_LOG_WEIGHT, len(rates) :] = _NO_WEIGHT
    return constants, state


@inline
def _grown(size: Pack, resilience: Pack, crowding: Pack, catch: float) -> Pack:
    """g(N, c), where the crowding is (N/K)^z."""
    fecundity = 1.0 + resilience * (1.0 - crowding)
    return _SURVIVAL * (size - catch) + (1 - _SURVIVAL) * size * fecundity


@inline
def _predict(bank: Array, state: Array, catch: float) -> None:
    """Take every filter a year on."""
    for lane in blocks(bank.shape[1]):
        size = max(state[_SIZE, lane], 0.0)
        resilience = bank[_RESILIENCE, lane]
        crowding = power(size / bank[_CAPACITY, lane], _SHAPE)
        grown = _grown(size, resilience, crowding, catch)
        rise = _SURVIVAL + (1 - _SURVIVAL) * (1.0 + resilience * (1.0 - (1 + _SHAPE) * crowding))
        log_slope = where(size > 1.0, size * rise / grown, 0.0)  # ∂ln g/∂ln N
        state[_SIZE, lane] = grown
        state[_VARIANCE, lane] = log_slope * log_slope * state[_VARIANCE, lane] + _PROCESS_VARIANCE


@inline
def _update(state: Array, estimate: float, cv: float) -> None:
    """Move every filter towards a survey, and weight it by how well it foresaw that."""
    noise = np.log1p(cv**2 + _EXTRA_CV**2)
    seen = np.log(max(estimate, 1.0))
    for lane in blocks(state.shape[1]):
        expected = log(max(state[_SIZE, lane], 1.0))
        variance = state[_VARIANCE, lane]
        error = seen - expected
        total = variance + noise
        state[_SIZE, lane] = exp(expected + error * variance / total)
        state[_VARIANCE, lane] = variance * noise / total
        state[_LOG_WEIGHT, lane] -= 0.5 * (error * error / total + log(total))


@step
def run_filters(bank: Array, state: Array, history: History, start: int, stop: int) -> None:
    """Take the filters from one year, after its survey, to another, after its own.

    Args:
        bank: their constants.
        state: it is changed in place.
        history: of one replicate.
        start: in years from the first of the catches.
        stop: the same.
    """
    for year in range(start + 1, stop + 1):
        _predict(bank, state, history.catches[year - 1])
        for survey in range(len(history.times)):
            if history.times[survey] == year:
                _update(state, history.estimates[survey], history.cvs[survey])


@step
def _weighted_percentile(values: Array, weights: Array) -> float:
    """Interpolate the sorted values against cumulative weight, without sorting them.

    The bracket [low, high] closes on the value at which the weight passes the percentile. Of
    filters that tie there, the first in the bank is taken to come first.
    """
    low = high = 0.0
    for lane in blocks(len(values)):
        high = max(high, max_lanes(values[lane]))
    for _ in range(len(values)):  # Each pass leaves at least one value out of the bracket.
        if not low < high:
            break
        middle = (low + high) / 2
        if not middle < high:  # The two ends are neighbouring floats.
            middle = low
        weight_below = spread(0.0)
        next_below = spread(0.0)
        next_above = spread(high)
        for lane in blocks(len(values)):
            is_below = values[lane] <= middle
            weight_below += is_below * weights[lane]
            next_below = max(next_below, is_below * values[lane])
            next_above = min(next_above, where(is_below, high, values[lane]))
        if sum_lanes(weight_below) >= _PERCENTILE:
            high = max_lanes(next_below)
        else:
            low = -max_lanes(-next_above)

    weight_below = spread(0.0)
    next_below = spread(0.0)
    for lane in blocks(len(values)):
        is_below = values[lane] < high
        weight_below += is_below * weights[lane]
        next_below = max(next_below, is_below * values[lane])
    if not any_lane(weight_below):
        return high
    first = 0
    while first < len(values) - 1 and values[first] != high:
        first += 1
    share = min((_PERCENTILE - sum_lanes(weight_below)) / max(weights[first], 1e-300), 1.0)
    return max_lanes(next_below) + share * (high - max_lanes(next_below))


@inline
def _proposed_catch(bank: Array, lane: Pack, size: Pack, crowding: Pack) -> Pack:
    """A filter's own catch: 0.9 MSY above 0.6 K, and below that a share of what the stock replaces.

    The share rises in straight lines from 0 at 2,000 whales to 0.7 at 0.3 K, 0.8 at 0.54 K and 0.9 at 0.6 K.
    """
    capacity = bank[_CAPACITY, lane]
    depletion = size / capacity
    replacement = bank[_RESILIENCE, lane] * size * (1.0 - crowding) * ((1 - _SURVIVAL) / _SURVIVAL)
    low_share = 0.7 * (size - _PROTECTED) / (0.3 * capacity - _PROTECTED)
    middle_share = 0.7 + (depletion - 0.3) * (0.1 / 0.24)
    high_share = 0.8 + (depletion - 0.54) * (1 / 0.6)
    share = where(depletion < 0.3, low_share, where(depletion < 0.54, middle_share, high_share))
    below_msyl = where(size > _PROTECTED, share * replacement, 0.0)
    return where(depletion > 0.6, bank[_TOP_CATCH, lane], below_msyl)


@kernel
def _block_catch(bank: Array, state: Array, catch: float) -> float:
    """The sum of five years' catches, each the weighted 80th percentile of the filters' own.

    `catch` is that of the year before.
    """
    filters = bank.shape[1]
    weights = np.empty(filters)
    proposals = np.empty(filters)
    crowding = np.empty(filters)
    sizes = state[_SIZE].copy()
    top = state[_LOG_WEIGHT].max()
    for lane in blocks(filters):
        weights[lane] = exp(state[_LOG_WEIGHT, lane] - top)
        crowding[lane] = power(sizes[lane] / bank[_CAPACITY, lane], _SHAPE)
    weights /= weights.sum()

    total = 0.0
    for _ in range(BLOCK_YEARS):
        for lane in blocks(filters):
            size = _grown(sizes[lane], bank[_RESILIENCE, lane], crowding[lane], catch)
            size = where(size < 1.0, 0.0, size)
            sizes[lane] = size
            crowding[lane] = power(size / bank[_CAPACITY, lane], _SHAPE)
            proposals[lane] = _proposed_catch(bank, lane, size, crowding[lane])
        catch = _weighted_percentile(proposals, weights)
        total += catch
    return total


@kernel
def _weighty(bank: Array, state: Array) -> tuple[Array, Array]:
    """Copies of the constants and states of the filters with a millionth of the largest weight."""
    floor = state[_LOG_WEIGHT].max() - 14
    count = 0
    for weight in state[_LOG_WEIGHT]:
        count += weight > floor
    lanes = count + -count % WIDTH
    small_bank = np.ones((3, lanes))
    small_state = np.zeros((3, lanes))
    small_state[_LOG_WEIGHT] = _NO_WEIGHT

    kept = 0
    for place in range(bank.shape[1]):
        if state[_LOG_WEIGHT, place] > floor:
            for row in range(3):
                small_bank[row, kept] = bank[row, place]
                small_state[row, kept] = state[row, place]
            kept += 1
    return small_bank, small_state


@kernel
def block_limits(
    bank: Array, states: Array, batch: History, start: int, settled: int, need: float
) -> Array:
    """The limit D for a block in each replicate, in whales over its five years.

    Args:
        bank: the filters' constants.
        states: [replicate, 3, filter]. They are carried on in place, so that no year is filtered twice.
        batch: the record of every replicate.
        start: the year that the states have reached, counted from the first of the catches.
        settled: the year to which they are carried. The record after it may still change.
        need: in whales over the block.
    """
    limits = np.empty(len(batch.catches))
    last_year = batch.catches.shape[1] - 1
    no_later_survey = len(batch.times) > 0 and batch.times[-1] <= settled
    for i in range(len(limits)):
        history = History(
            catches=batch.catches[i],
            times=batch.times,
            estimates=batch.estimates[i],
            cvs=batch.cvs[i],
        )
        run_filters(bank, states[i], history, start, settled)

        total = 0.0
        if no_later_survey:
            # Nearly always the few filters with any weight show that need is met with room to spare.
            small_bank, state = _weighty(bank, states[i])
            run_filters(small_bank, state, history, settled, last_year)
            total = _block_catch(small_bank, state, history.catches[-1])
        if not total > 1.02 * need:
            state = states[i].copy()
            run_filters(bank, state, history, settled, last_year)
            total = _block_catch(bank, state, history.catches[-1])

        if total > need:
            limits[i] = need
        else:
            last_block = history.catches[-BLOCK_YEARS:].sum()
            limits[i] = min(max(total, _LEAST_CHANGE * last_block), _MOST_CHANGE * last_block)
    return limits
