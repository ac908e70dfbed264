"""The 28 living stages of Cooke et al. (2019), Fig. 1, and the moves between them in a year."""

import numpy as np

OLDEST_IMMATURE = 11  # For females this stage is 11 and older.
FIRST_PREGNANCY, PLATEAU = 7, 12  # Ages.

# A stage below PREGNANT is a female's age, and one from MALE_CALF up is MALE_CALF plus a male's.
FEMALE_CALF, PREGNANT, LACTATING, RESTING, MALE_CALF, ADULT_MALE, STAGES = 0, 12, 13, 14, 15, 27, 28
CALVES = [FEMALE_CALF, MALE_CALF]
FEMALE, MALE, UNSEXED = range(3)
SEX_STARTS = np.array([FEMALE_CALF, MALE_CALF, STAGES])

# The groups of stages that share a chance of being seen.
CALF, SUBADULT, GROWN_MALE, MOTHER, OTHER_FEMALE, COMPONENTS = range(6)
COMPONENT = np.full(STAGES, SUBADULT)
COMPONENT[CALVES], COMPONENT[ADULT_MALE] = CALF, GROWN_MALE
COMPONENT[[PREGNANT, LACTATING, RESTING]] = OTHER_FEMALE, MOTHER, OTHER_FEMALE
COMPONENT_NAMES = ("calf", "subadult", "male", "mother", "female")

# What a season can record of a whale.
UNSEEN, SEEN, LONE_CALF, WITH_MOTHER, WITH_CALF, RECORDS = range(6)

EAST, WEST = range(2)

# The stages from which a female may be pregnant next year, and where she goes if she is not.
OTHERWISE = {
    age: min(age + 1, OLDEST_IMMATURE) for age in range(FIRST_PREGNANCY - 1, OLDEST_IMMATURE + 1)
} | {LACTATING: RESTING, RESTING: RESTING}


def _next_stages(stage: int) -> list[int]:
    if stage in OTHERWISE:
        return [OTHERWISE[stage], PREGNANT]
    return [min(stage + 1, ADULT_MALE)]


# Moves are in order of the stage left. The last two are births, which add a whale.
_MOVES = [(stage, to) for stage in range(STAGES) for to in _next_stages(stage)]
_BIRTHS = [(PREGNANT, FEMALE_CALF), (PREGNANT, MALE_CALF)]
SOURCE, TARGET = (np.array(ends) for ends in zip(*_MOVES, *_BIRTHS, strict=True))
MOVE_STARTS = np.searchsorted(SOURCE[: len(_MOVES)], np.arange(STAGES + 1))
