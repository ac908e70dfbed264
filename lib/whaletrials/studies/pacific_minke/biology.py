"""The fixed life history (Table 5), and the weights that sort ages into mixing groups."""

import numpy as np

from whaletrials.population.equilibrium import Productivity
from whaletrials.population.life_history import LifeHistory, ogive
from whaletrials.population.steps import FEMALE, MALE

OLDEST = 20
MSYL = 0.6
GROUPS = ("juvenile", "adult_female", "adult_male")
COMPONENTS = ("all", "1+", "recruited", "mature")
ALL, ONE_PLUS, RECRUITED, MATURE = range(4)

_AGES = np.arange(OLDEST + 1)
LIFE = LifeHistory(
    mortality=np.clip(0.0775 + 0.001875 * _AGES, 0.085, 0.115),
    maturity=ogive(OLDEST, 7, 1.2, first_age=3),
    recruitment=ogive(OLDEST, 4, 1.2),
)
SELECTIVITY = ogive(OLDEST, 4, 1.2, first_age=0)  # D.3 does not spare calves.

# Whales mix as juveniles to age 4 and as adults from age 10, and as a linear blend between.
_ADULT = np.clip((_AGES - 4) / 6, 0, 1)
_MEMBERSHIP = np.zeros((len(GROUPS), 2, OLDEST + 1))
_MEMBERSHIP[0] = 1 - _ADULT
_MEMBERSHIP[1, FEMALE] = _MEMBERSHIP[2, MALE] = _ADULT
_COUNTED = np.array([np.ones(OLDEST + 1), _AGES > 0, SELECTIVITY, LIFE.maturity])
WEIGHTS = _COUNTED[:, None, None] * _MEMBERSHIP  # [component, group, sex, age]

# Unexploited numbers at age of either sex, for each whale aged 1+ in the stock.
STABLE_AGES = LIFE.per_calf() / (2 * LIFE.per_calf()[1:].sum())


def productivity(msyr: float, msyr_on: str) -> Productivity:
    """Density dependence and MSYL refer to mature females."""
    return Productivity(LIFE, msyr, MSYL, msyr_on, density_on="mature")
