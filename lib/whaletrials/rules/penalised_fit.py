"""The Johnston-Butterworth half of the strike limit algorithm: a fit, and a look 20 years ahead.

    N(first year) = 0.255 K,    N(y + 1) = N + r N (1 - (N/K)^2.39) - C(y)

K ≤ 50,000 and r minimise Σ exp(-0.1 age of survey) ln²(O/N)/(2 CV²) + (r - 0.03)²/(2 × 0.001²).
"""

import math

import numpy as np

from whaletrials.numerics.kernel import Array, kernel

BLOCK_YEARS = 5
LARGEST_CAPACITY, PRIOR_RATE = 50_000.0, 0.03
_RATE_PRECISION = 0.001**-2
_START, _SHAPE = 0.255, 2.39


@kernel
def _misfit(
    capacity: float,
    rate: float,
    catches: Array,
    times: Array,
    logs: Array,
    weights: Array,
    normal: Array,
) -> tuple[float, float]:
    """The objective and the final size. `normal` gets the Gauss-Newton equations in (ln K, r)."""
    size, by_capacity, by_rate = _START * capacity, _START * capacity, 0.0
    total, survey = _RATE_PRECISION * (rate - PRIOR_RATE) ** 2 / 2, 0
    normal[:] = 0.0
    normal[1, 1], normal[1, 2] = _RATE_PRECISION, _RATE_PRECISION * (PRIOR_RATE - rate)
    for year in range(len(catches)):
        while survey < len(times) and times[survey] <= year:
            terms = by_capacity / size, by_rate / size, logs[survey] - math.log(size)
            total += weights[survey] * terms[2] ** 2 / 2
            for i in range(2):
                for j in range(3):
                    normal[i, j] += weights[survey] * terms[i] * terms[j]
            survey += 1
        crowding = (size / capacity) ** _SHAPE
        carried = 1 + rate * (1 - (1 + _SHAPE) * crowding)
        by_capacity = carried * by_capacity + rate * size * _SHAPE * crowding
        by_rate = carried * by_rate + size * (1 - crowding)
        size += rate * size * (1 - crowding) - catches[year]
        if size <= 0:
            return np.inf, 0.0
    return total, size


@kernel
def fit(estimate: Array, catches: Array, times: Array, logs: Array, weights: Array) -> float:
    """Improve `estimate`, (K, r), in place. Returns the final size: 0 if no stock could survive."""
    normal = np.empty((2, 3))
    best, size = _misfit(estimate[0], estimate[1], catches, times, logs, weights, normal)
    if best == np.inf:
        estimate[0], estimate[1] = LARGEST_CAPACITY, PRIOR_RATE
        best, size = _misfit(estimate[0], estimate[1], catches, times, logs, weights, normal)
    for _ in range(100 if size else 0):
        a, b, p, d, q = normal[0, 0] + 1e-9, normal[0, 1], normal[0, 2], normal[1, 1], normal[1, 2]
        growth = min((d * p - b * q) / (a * d - b * b), math.log(LARGEST_CAPACITY / estimate[0]))
        change, share, value = (q - b * growth) / d, 1.0, np.inf
        while not value <= best:
            if not share * (abs(growth) + 10 * abs(change)) > 1e-5:
                return size
            capacity, rate = estimate[0] * math.exp(share * growth), estimate[1] + share * change
            value, ending = _misfit(capacity, rate, catches, times, logs, weights, normal)
            share /= 2
        estimate[0], estimate[1], best, size = capacity, rate, value, ending
    return size


@kernel
def _passes(capacity: float, rate: float, size: float, catch: float) -> bool:
    """Whether 20 years of this catch leave the stock at 0.6 K, or a fifth larger than it is."""
    later = size
    for _ in range(20):
        later += rate * later * (1 - (later / capacity) ** _SHAPE) - catch
        if later <= 0:
            return False
    return later >= min(0.6 * capacity, 1.2 * size)


@kernel
def block_limits(
    estimates: Array, catches: Array, times: Array, logs: Array, weights: Array, need: float
) -> Array:
    """The limit J for a block in each replicate, refitting estimates[replicate] in place."""
    limits = np.empty(len(catches))
    for i in range(len(catches)):
        size = fit(estimates[i], catches[i], times, logs[i], weights[i])
        capacity, rate = estimates[i]
        low, high = 0.0, need / BLOCK_YEARS
        if not _passes(capacity, rate, size, high):
            while high - low >= 1:  # The IWC program's search, which is good to a whale a year.
                if _passes(capacity, rate, size, high):
                    low, high = high, high + (high - low) / 2
                else:
                    high = (low + high) / 2
        before = BLOCK_YEARS * catches[i, -BLOCK_YEARS]
        limits[i] = min(max(BLOCK_YEARS * high, 0.85 * before), 1001 * before)
    return limits
