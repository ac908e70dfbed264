"""The integral over survey bias in the likelihood of the Catch Limit Algorithm.

The bias b has a uniform prior, and the log estimates are normal about ln(b × size). So with β = ln b
the integral is that of a normal density times e^β. Each result is a pair, which stands for
factor × exp(exponent) and so cannot underflow.
"""

import math

import numpy as np

from whaletrials.numerics.kernel import Array, inline
from whaletrials.numerics.lanes import Pack, spread, where
from whaletrials.numerics.vector_math import exp, polynomial

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(48)
_REACH = 7.0  # Of the quadrature on each side of the mode, in standard deviations.


def _fit_normal_tail() -> tuple[float, ...]:
    """Φ(-v) exp(v²/2)/t as a polynomial in t = 1/(1 + v/4), good to 1e-9."""

    def scaled_tail(points: Array) -> Array:
        values = []
        for t in points:
            v = 4 / t - 4
            values.append(math.erfc(v / math.sqrt(2)) / 2 * math.exp(v * v / 2) / t)
        return np.array(values)

    fit = np.polynomial.Chebyshev.interpolate(scaled_tail, deg=14, domain=(0.1, 1.0))
    lowest_power_first = fit.convert(kind=np.polynomial.Polynomial).coef
    return tuple(map(float, lowest_power_first[::-1]))


_NORMAL_TAIL = _fit_normal_tail()


@inline
def in_closed_form(v: Pack, mean: Pack) -> Pack:
    """Φ(v) exp(mean): the integral when no estimate is zero and the prior starts at a bias of 0."""
    t = 1.0 / (1.0 + 0.25 * abs(v))
    tail = t * polynomial(t, _NORMAL_TAIL)
    tail_exponent = -0.5 * v * v
    factor = where(v < 0.0, tail, 1.0 - tail * exp(tail_exponent))
    return factor, mean + where(v < 0.0, tail_exponent, 0.0)


@inline
def by_quadrature(mean: Pack, sd: float, expected: Pack, low: float, high: float) -> Pack:
    """∫ exp(β - (β - mean)²/(2 sd^2) - expected e^β) dβ, from `low` to `high`.

    `expected` is the number of sightings that the surveys which saw none should have made at b = 1.
    """
    mode = min(mean + sd * sd, high)
    for _ in range(10):  # Newton's method.
        sightings = expected * exp(mode)
        slope = 1.0 - (mode - mean) / sd**2 - sightings
        mode = min(mode + slope / (1.0 / sd**2 + sightings), high)
    mode = max(mode, low)
    peak = mode - 0.5 * (mode - mean) * (mode - mean) / sd**2 - expected * exp(mode)

    left = max(mode - _REACH * sd, low)
    right = min(mode + _REACH * sd, high)
    total = spread(0.0)
    for node in range(len(_NODES)):
        beta = 0.5 * (left + right + (right - left) * _NODES[node])
        height = beta - 0.5 * (beta - mean) * (beta - mean) / sd**2 - expected * exp(beta)
        total += _WEIGHTS[node] * exp(height - peak)
    return total * (right - left), peak
