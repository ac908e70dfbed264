"""The fixed life history (Table 5), and the weights that sort ages into mixing groups.

Natural mortality is 0.085 a year up to age 4, and rises linearly to 0.115 at age 20. Maturity and
the selectivity of the hunt (D.3) are logistic in age.

A group is the whales that migrate alike. A component is the whales that something counts or takes:
a survey counts those aged 1+, the hunt takes recruited whales, and nets take whales of all ages.
"""

import numpy as np

from whaletrials.numerics.kernel import Array
from whaletrials.population.equilibrium import Productivity
from whaletrials.population.life_history import LifeHistory, ogive
from whaletrials.population.steps import FEMALE, MALE, SEXES

OLDEST = 20  # The age of the plus group.
MSYL = 0.6
GROUPS = ("juvenile", "adult_female", "adult_male")
JUVENILE, ADULT_FEMALE, ADULT_MALE = range(len(GROUPS))
COMPONENTS = ("all", "1+", "recruited", "mature")
ALL, ONE_PLUS, RECRUITED, MATURE = range(len(COMPONENTS))

_AGES = np.arange(OLDEST + 1)
_LAST_JUVENILE_AGE = 4
_FIRST_ADULT_AGE = 10

LIFE = LifeHistory(
    mortality=np.clip(0.0775 + 0.001875 * _AGES, 0.085, 0.115),
    maturity=ogive(OLDEST, midpoint=7, width=1.2, first_age=3),
    recruitment=ogive(OLDEST, midpoint=4, width=1.2),
)
SELECTIVITY = ogive(OLDEST, midpoint=4, width=1.2, first_age=0)  # D.3 does not spare calves.


def _group_membership() -> Array:
    """The share of the whales of each sex and age that is in each group, as [group, sex, age].

    Whales mix as juveniles to age 4 and as adults from age 10, and as a linear blend between.
    """
    blend = (_AGES - _LAST_JUVENILE_AGE) / (_FIRST_ADULT_AGE - _LAST_JUVENILE_AGE)
    adult_share = np.clip(blend, 0, 1)
    membership = np.zeros((len(GROUPS), len(SEXES), len(_AGES)))
    membership[JUVENILE] = 1 - adult_share
    membership[ADULT_FEMALE, FEMALE] = adult_share
    membership[ADULT_MALE, MALE] = adult_share
    return membership


def _component_membership() -> Array:
    """The share of the whales of each age that is in each component, as [component, age]."""
    membership = np.empty((len(COMPONENTS), len(_AGES)))
    membership[ALL] = 1
    membership[ONE_PLUS] = _AGES > 0
    membership[RECRUITED] = SELECTIVITY
    membership[MATURE] = LIFE.maturity
    return membership


# The share of the whales that is in both a component and a group, as [component, group, sex, age].
WEIGHTS = _component_membership()[:, None, None] * _group_membership()

# Unexploited numbers at age of either sex, for each whale aged 1+ in the stock.
STABLE_AGES = LIFE.per_calf() / (len(SEXES) * LIFE.per_calf()[1:].sum())


def productivity(msyr: float, msyr_on: str) -> Productivity:
    """The density dependence that gives an MSYR. It and MSYL refer to mature females.

    Args:
        msyr: the share of the whales that is taken each year at the maximum sustainable yield.
        msyr_on: the whales that it is a share of, "1+" or "mature".
    """
    return Productivity(LIFE, msyr=msyr, msyl=MSYL, msyr_on=msyr_on, density_on="mature")
