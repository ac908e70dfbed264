"""The Johnston-Butterworth half of the strike limit algorithm: a fit, and a look 20 years ahead.

    N(first year) = 0.255 K,    N(y + 1) = N + r N (1 - (N/K)^2.39) - C(y)

K ≤ 50,000 and r minimise Σ exp(-0.1 age of survey) ln²(O/N)/(2 CV²) + (r - 0.03)²/(2 × 0.001²).
The limit is the need, or else the most that the fitted stock could bear for 20 years.
"""

import math
from typing import NamedTuple

import numpy as np

from whaletrials.numerics.kernel import Array, kernel

BLOCK_YEARS = 5
LARGEST_CAPACITY = 50_000.0
PRIOR_RATE = 0.03
_RATE_PRECISION = 0.001**-2
_FIRST_DEPLETION = 0.255
_SHAPE = 2.39
_YEARS_AHEAD = 20
_MOST_STEPS = 100
# A block's limit stays within these multiples of the last block's catch.
_LEAST_CHANGE, _MOST_CHANGE = 0.85, 1001
# The rows of the parameters. The normal equations have one more column, for their right-hand side.
_CAPACITY, _RATE, _RIGHT = 0, 1, 2


class _Data(NamedTuple):
    """One replicate's record."""

    catches: Array  # Whales a year.
    times: Array  # Of the surveys, in years from the first of the catches.
    logs: Array  # Of the estimates.
    weights: Array  # exp(-0.1 age)/CV².


@kernel
def _misfit(capacity: float, rate: float, data: _Data, normal: Array) -> tuple[float, float]:
    """The objective and the final size. `normal` gets the Gauss-Newton equations in (ln K, r)."""
    size = _FIRST_DEPLETION * capacity
    by_capacity = size  # ∂N/∂ln K
    by_rate = 0.0  # ∂N/∂r
    misfit = _RATE_PRECISION * (rate - PRIOR_RATE) ** 2 / 2
    normal[:] = 0.0
    normal[_RATE, _RATE] = _RATE_PRECISION
    normal[_RATE, _RIGHT] = _RATE_PRECISION * (PRIOR_RATE - rate)

    survey = 0
    for year in range(len(data.catches)):
        while survey < len(data.times) and data.times[survey] <= year:
            residual = data.logs[survey] - math.log(size)
            misfit += data.weights[survey] * residual**2 / 2
            terms = by_capacity / size, by_rate / size, residual
            for i in range(2):
                for j in range(3):
                    normal[i, j] += data.weights[survey] * terms[i] * terms[j]
            survey += 1
        crowding = (size / capacity) ** _SHAPE
        carried = 1 + rate * (1 - (1 + _SHAPE) * crowding)  # ∂N(y + 1)/∂N(y)
        by_capacity = carried * by_capacity + rate * size * _SHAPE * crowding
        by_rate = carried * by_rate + size * (1 - crowding)
        size += rate * size * (1 - crowding) - data.catches[year]
        if size <= 0:
            return np.inf, 0.0
    return misfit, size


@kernel
def _full_step(normal: Array, capacity: float) -> tuple[float, float]:
    """The changes in ln K and in r that solve the normal equations, with K held within its bound."""
    on_capacity = normal[_CAPACITY, _CAPACITY] + 1e-9
    on_both = normal[_CAPACITY, _RATE]
    on_rate = normal[_RATE, _RATE]
    numerator = on_rate * normal[_CAPACITY, _RIGHT] - on_both * normal[_RATE, _RIGHT]
    determinant = on_capacity * on_rate - on_both * on_both
    capacity_step = min(numerator / determinant, math.log(LARGEST_CAPACITY / capacity))
    rate_step = (normal[_RATE, _RIGHT] - on_both * capacity_step) / on_rate
    return capacity_step, rate_step


@kernel
def _fit(estimate: Array, data: _Data) -> float:
    """Improve `estimate`, (K, r), in place. Returns the final size: 0 if no stock could survive."""
    normal = np.empty((2, 3))
    best, size = _misfit(estimate[_CAPACITY], estimate[_RATE], data, normal)
    if best == np.inf:
        estimate[_CAPACITY] = LARGEST_CAPACITY
        estimate[_RATE] = PRIOR_RATE
        best, size = _misfit(estimate[_CAPACITY], estimate[_RATE], data, normal)
    if size == 0:
        return size

    for _ in range(_MOST_STEPS):
        capacity_step, rate_step = _full_step(normal, estimate[_CAPACITY])
        share = 1.0
        misfit = np.inf
        while not misfit <= best:  # Halve the step until it does no harm.
            if not share * (abs(capacity_step) + 10 * abs(rate_step)) > 1e-5:
                return size
            capacity = estimate[_CAPACITY] * math.exp(share * capacity_step)
            rate = estimate[_RATE] + share * rate_step
            misfit, final_size = _misfit(capacity, rate, data, normal)
            share /= 2
        estimate[_CAPACITY] = capacity
        estimate[_RATE] = rate
        best, size = misfit, final_size
    return size


@kernel
def _can_bear(capacity: float, rate: float, size: float, catch: float) -> bool:
    """Whether 20 years of this catch leave the stock at 0.6 K, or a fifth larger than it is."""
    later = size
    for _ in range(_YEARS_AHEAD):
        later += rate * later * (1 - (later / capacity) ** _SHAPE) - catch
        if later <= 0:
            return False
    return later >= min(0.6 * capacity, 1.2 * size)


@kernel
def _yearly_limit(capacity: float, rate: float, size: float, need: float) -> float:
    """The yearly need if the stock can bear it, and otherwise the most that it can."""
    if _can_bear(capacity, rate, size, need):
        return need
    low, high = 0.0, need
    while high - low >= 1:  # The IWC program's search, which is good to a whale a year.
        if _can_bear(capacity, rate, size, high):
            low, high = high, high + (high - low) / 2
        else:
            high = (low + high) / 2
    return high


@kernel
def block_limits(
    estimates: Array, catches: Array, times: Array, logs: Array, weights: Array, need: float
) -> Array:
    """The limit J for a block in each replicate, in whales over its five years.

    Args:
        estimates: [replicate, (K, r)] from the last fit. They are fitted again in place.
        catches: [replicate, year], in whales.
        times: of the surveys, in years from the first of the catches.
        logs: [replicate, survey], of the estimates.
        weights: [replicate, survey], exp(-0.1 age)/CV².
        need: in whales over the block.
    """
    limits = np.empty(len(catches))
    for i in range(len(catches)):
        data = _Data(catches=catches[i], times=times, logs=logs[i], weights=weights[i])
        size = _fit(estimates[i], data)
        capacity, rate = estimates[i]
        limit = BLOCK_YEARS * _yearly_limit(capacity, rate, size, need / BLOCK_YEARS)
        last_block = BLOCK_YEARS * catches[i, -BLOCK_YEARS]
        limits[i] = min(max(limit, _LEAST_CHANGE * last_block), _MOST_CHANGE * last_block)
    return limits
