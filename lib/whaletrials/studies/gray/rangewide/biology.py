"""The life history that every stock of the rangewide model shares (Punt 2015).

Whales are aged 0 to 15+, and all have the same natural mortality. Each mature female bears
b_K [1 + A (1 - (N/K)^z)] calves a year, where b_K is the birth rate at carrying capacity, A the
resilience and z the degree of compensation.
"""

from functools import cache

import numpy as np
from scipy.optimize import brentq

from whaletrials.numerics.lanes import in_lanes
from whaletrials.population.equilibrium import Productivity
from whaletrials.population.life_history import LifeHistory, ogive
from whaletrials.studies.gray.rangewide.dynamics import ABORIGINAL, SEXES, Biology

OLDEST = 15  # The age of the plus group.
MORTALITY = 0.05  # Per year.
COMPENSATION = 2.39  # z.
_AGES = np.arange(OLDEST + 1)

# [group, age]: the ages that aboriginal hunts, commercial hunts and bycatch take.
SELECTIVITY = np.array([_AGES >= 1, _AGES >= 5, _AGES <= 5], float)

# Maturity is logistic in age, and complete in the last two ages.
_MEDIAN_AGE_AT_MATURITY = 8
_WIDTH_OF_MATURITY = 1.2  # Years.
_LOGISTIC_MATURITY = ogive(OLDEST, _MEDIAN_AGE_AT_MATURITY, _WIDTH_OF_MATURITY)
_MATURITY = np.where(_AGES >= OLDEST - 1, 1.0, _LOGISTIC_MATURITY)

LIFE = LifeHistory(np.full(OLDEST + 1, MORTALITY), _MATURITY, SELECTIVITY[ABORIGINAL])

# Calves a year for each mature female: at K, and at most (IWC 2013, Annex E, item 2.1).
_BIRTH_RATE = SEXES / (_MATURITY @ LIFE.per_calf())
_MOST_CALVES = 0.6
MOST_RESILIENCE = _MOST_CALVES / _BIRTH_RATE - 1

_MSYL_BRACKET = (0.4, 0.8)  # Shares of K.


@cache
def productivity(msyr: float) -> Productivity:
    """The density dependence with z = 2.39 whose yield of ages 1+ peaks at the rate `msyr`."""

    def excess_compensation(msyl: float) -> float:
        return Productivity(LIFE, msyr, msyl).compensation - COMPENSATION

    msyl = brentq(excess_compensation, *_MSYL_BRACKET)
    return Productivity(LIFE, msyr, msyl)


@cache
def biology_in_lanes(stocks: int, lanes: int) -> Biology:
    """The life history as the kernel reads it, for this many `stocks` and `lanes`."""
    survival = np.tile(np.exp(-LIFE.mortality), (stocks, 1))
    selectivity_by_sex = SELECTIVITY[:, None].repeat(SEXES, axis=1)
    return Biology(
        survival=in_lanes(survival, lanes),
        maturity=in_lanes(_MATURITY, lanes),
        selectivity=in_lanes(selectivity_by_sex, lanes),
        birth_rate=np.full((stocks, lanes), _BIRTH_RATE),
        compensation=COMPENSATION,
    )
