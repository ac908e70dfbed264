"""The 28 living stages of Cooke et al. (2019), Fig. 1, and the moves between them in a year.

A female is a calf, and then immature until she first becomes pregnant. After that she is pregnant,
lactating or resting. A male is a calf, then aged 1 to 11, and then an adult.
"""

import numpy as np

OLDEST_IMMATURE = 11  # For females this stage is 11 and older.
FIRST_PREGNANCY = 7  # The youngest age at which a female can be pregnant.
PLATEAU = 12  # The age from which her chance of a first pregnancy rises no further.

# A stage below PREGNANT is a female's age, and one from MALE_CALF up is MALE_CALF plus a male's.
FEMALE_CALF = 0
PREGNANT = 12
LACTATING = 13
RESTING = 14
MALE_CALF = 15
ADULT_MALE = 27
STAGES = 28
CALVES = [FEMALE_CALF, MALE_CALF]

FEMALE, MALE, UNSEXED = range(3)
# The stages of a sex run from SEX_STARTS[sex] up to SEX_STARTS[sex + 1].
SEX_STARTS = np.array([FEMALE_CALF, MALE_CALF, STAGES])

# The components are the groups of stages that share a chance of being seen.
CALF, SUBADULT, GROWN_MALE, MOTHER, OTHER_FEMALE, COMPONENTS = range(6)
COMPONENT_NAMES = ("calf", "subadult", "male", "mother", "female")
COMPONENT = np.full(STAGES, SUBADULT)  # That of each stage.
COMPONENT[CALVES] = CALF
COMPONENT[ADULT_MALE] = GROWN_MALE
COMPONENT[LACTATING] = MOTHER
COMPONENT[[PREGNANT, RESTING]] = OTHER_FEMALE

# What a season can record of a whale, and the number of such records.
UNSEEN, SEEN, LONE_CALF, WITH_MOTHER, WITH_CALF, RECORDS = range(6)

EAST, WEST = range(2)  # The breeding stocks, by the side of the Pacific on which they winter.

# The stages from which a female may be pregnant next year, and where she goes if she is not.
_MATURING = range(FIRST_PREGNANCY - 1, OLDEST_IMMATURE + 1)
OTHERWISE = {age: min(age + 1, OLDEST_IMMATURE) for age in _MATURING}
OTHERWISE[LACTATING] = RESTING
OTHERWISE[RESTING] = RESTING


def next_unless_pregnant(stage: int) -> int:
    """Where a survivor goes from a `stage`, if it does not become pregnant."""
    return OTHERWISE.get(stage, min(stage + 1, ADULT_MALE))


def _moves_of_survivors() -> list[tuple[int, int]]:
    moves = []
    for stage in range(STAGES):
        moves.append((stage, next_unless_pregnant(stage)))
        if stage in OTHERWISE:
            moves.append((stage, PREGNANT))
    return moves


# Moves are in order of the stage left. The last two are births, which add a whale.
_SURVIVALS = _moves_of_survivors()
_MOVES = [*_SURVIVALS, (PREGNANT, FEMALE_CALF), (PREGNANT, MALE_CALF)]
SOURCE = np.array([source for source, _ in _MOVES])  # The stage that each move leaves,
TARGET = np.array([target for _, target in _MOVES])  # and the one that it reaches.
SURVIVAL_MOVES = slice(0, len(_SURVIVALS))
BIRTH_MOVES = slice(len(_SURVIVALS), len(_MOVES))
# A survivor's moves from a stage run from MOVE_STARTS[stage] up to MOVE_STARTS[stage + 1].
MOVE_STARTS = np.searchsorted(SOURCE[SURVIVAL_MOVES], np.arange(STAGES + 1))
