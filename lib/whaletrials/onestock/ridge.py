"""Drawing K by way of the size that it leaves at a survey.

After heavy whaling, the K that fits a survey lies on a ridge too thin for a sampler to follow: a
few more whales at the start leave thousands more at the end. So the sampler draws ln N, the size at
that survey, and K is solved from it. The prior is still uniform in ln K, so

    posterior(ln N) ∝ likelihood × d ln K / d ln N

The range of N is each draw's own: from what the lowest K of the prior leaves, to what the highest does.
K is found by halving the range of ln K until ln N is nearly straight across it, and then by a line.
The derivative is the slope of that very line. So every K of the prior is reached once, with its right
weight, even where N does not rise with K, or rises too steeply to be solved.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from whaletrials.numerics.kernel import Array
from whaletrials.onestock.priors import Prior

# Once ln N or ln(N/K) changes by less than this across a range, ln N is nearly straight in ln K.
# The value affects how well the sampler moves, and not the posterior.
_STRAIGHT_ENOUGH = 0.2
_MOST_HALVINGS = 56  # By then the two ends are the same number.
# A change in ln K counts for this much of one in ln N, so that no K is left out where N is level.
_WEIGHT_OF_CAPACITY = 0.01


class Solved(NamedTuple):
    """By draw: K in whales, and the log of the prior's density at the position that gave it."""

    capacity: Array
    log_prior: Array


def capacity_through_size(
    positions: Array, prior: Prior, size_at: Callable[[Array, Array], Array]
) -> Solved:
    """The K of each draw, from where its ln N lies in the range that the prior on K allows.

    Args:
        positions: within that range, from 0 to 1.
        prior: the log-uniform prior on K.
        size_at: from some values of K, and the numbers of the draws that they are for, to N in whales.
    """

    def log_size(capacity: Array, draws: Array) -> Array:
        return np.log(np.maximum(size_at(capacity, draws), 1.0))

    positions = positions.copy()  # From here on, each is within what is left of its range.
    every_draw = np.arange(len(positions))
    low = np.full(len(positions), float(prior.first))
    high = np.full(len(positions), float(prior.second))
    at_low = log_size(low, every_draw)
    at_high = log_size(high, every_draw)
    log_prior = np.zeros(len(positions))
    width = np.log(prior.second / prior.first)

    for _ in range(_MOST_HALVINGS):
        size_change = abs(at_high - at_low)
        depletion_change = abs(at_high - at_low - np.log(high / low))
        draws = np.flatnonzero(np.minimum(size_change, depletion_change) > _STRAIGHT_ENOUGH)
        if len(draws) == 0:
            break
        width /= 2
        middle = np.sqrt(low[draws] * high[draws])
        at_middle = log_size(middle, draws)

        # The two halves share the positions as they share the change in ln N.
        lower_change = abs(at_middle - at_low[draws]) + _WEIGHT_OF_CAPACITY * width
        upper_change = abs(at_high[draws] - at_middle) + _WEIGHT_OF_CAPACITY * width
        divide = lower_change / (lower_change + upper_change)
        is_lower = positions[draws] <= divide
        share = np.where(is_lower, divide, 1 - divide)
        positions[draws] = (positions[draws] - np.where(is_lower, 0, divide)) / share
        # Whatever its share of the positions, a half has half of the prior on ln K.
        log_prior[draws] += np.log(0.5 / share)

        high[draws[is_lower]] = middle[is_lower]
        at_high[draws[is_lower]] = at_middle[is_lower]
        low[draws[~is_lower]] = middle[~is_lower]
        at_low[draws[~is_lower]] = at_middle[~is_lower]

    return Solved(capacity=low * (high / low) ** positions, log_prior=log_prior)
