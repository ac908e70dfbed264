"""exp, log and powers of a pack of lanes, good to a few units in the last place."""

import math

from whaletrials.numerics.kernel import inline
from whaletrials.numerics.lanes import Pack, binary_exponent, power_of_two, spread

_LN2 = math.log(2)
_SQRT2 = math.sqrt(2)
_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10  # n × the first is exact.
_ROUNDER = 1.5 * 2.0**52  # Adding and subtracting it rounds to a whole number.
_EXP_SERIES = tuple(1 / math.factorial(n) for n in range(12, -1, -1))
_LOG_SERIES = tuple(2 / n for n in range(19, 0, -2))


@inline
def polynomial(x: Pack, coefficients: tuple[float, ...]) -> Pack:
    """The polynomial in `x` with these `coefficients`, highest power first, by Horner's rule."""
    total = spread(coefficients[0])
    for index in range(1, len(coefficients)):
        total = total * x + coefficients[index]
    return total


@inline
def exp(x: Pack) -> Pack:
    """e^x = 2^n e^r with |r| ≤ ln(2)/2. The argument is held within ±700."""
    x = min(max(x, -700.0), 700.0)
    n = (x * (1 / _LN2) + _ROUNDER) - _ROUNDER
    return polynomial(x - n * _LN2_HIGH - n * _LN2_LOW, _EXP_SERIES) * power_of_two(n)


@inline
def log(x: Pack) -> Pack:
    """ln x = n ln 2 + 2 artanh((m - 1)/(m + 1)) with m near 1. x is held within 1e±300."""
    x = min(max(x, 1e-300), 1e300)
    n = binary_exponent(x * _SQRT2)
    mantissa = x * power_of_two(-n)
    ratio = (mantissa - 1.0) / (mantissa + 1.0)
    return n * _LN2 + ratio * polynomial(ratio * ratio, _LOG_SERIES)


@inline
def power(x: Pack, exponent: Pack) -> Pack:
    """x^exponent for x ≥ 0."""
    return exp(exponent * log(x))
