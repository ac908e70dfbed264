"""The areas of a real limit, from the words that a user gives for them.

A Small Area is one area or several joined with +, such as EG+WI. It is assessed alone, or shares one limit
with others (cascading). A Medium Area has a limit of its own, which caps those of the Small Areas within it.
"""

from typing import NamedTuple

from whaletrials.errors import InputError, Names, as_list
from whaletrials.trials.management import Areas, SmallArea, combined

UNNAMED = ""  # The one area of tables that are used whole.


class AreaPlan(NamedTuple):
    """The Small Areas of each run of the rule, and the Medium Areas."""

    groups: tuple[tuple[SmallArea, ...], ...]
    medium_areas: tuple[Areas, ...]

    @property
    def small_areas(self) -> list[SmallArea]:
        """Those of every group."""
        return [small_area for group in self.groups for small_area in group]

    @property
    def names(self) -> list[str]:
        """Each area, as often as it was named."""
        in_medium_areas = [area for areas in self.medium_areas for area in areas]
        return [*in_medium_areas, *combined(self.small_areas)]

    @property
    def needing_estimates(self) -> list[Areas]:
        """Every set of areas that the rule or the cascade will look at."""
        groups = [combined(group) for group in self.groups]
        small_areas = [small_area.areas for small_area in self.small_areas]
        return [*self.medium_areas, *groups, *small_areas]


def area_plan(area: Names, cascade: Names, cap: Names) -> AreaPlan:
    """The areas that a user asks for, if they fit together.

    Args:
        area: the Small Areas that are each assessed alone.
        cascade: those that share one limit.
        cap: the Medium Areas.
    """
    alone = _split("area", area)
    sharing = _split("cascade", cascade)
    medium_areas = _split("cap", cap)
    if len(sharing) == 1:
        raise InputError(
            "cascade needs two or more Small Areas, such as EG,WI. To pool them, use area."
        )
    # `area` may also name the whole that is cascaded, which adds nothing.
    cascaded = {name.casefold() for areas in sharing for name in areas}
    alone = [areas for areas in alone if {name.casefold() for name in areas} != cascaded]
    small_areas = [*alone, *sharing]
    _split("area and cascade", ["+".join(areas) for areas in small_areas])  # None may be in both.

    groups = [sharing] if sharing else []
    groups += [[areas] for areas in alone]
    if not groups:
        groups = [[(UNNAMED,)]]
    return AreaPlan(
        groups=tuple(
            tuple(SmallArea(areas=areas, taken_in=areas[0]) for areas in group) for group in groups
        ),
        medium_areas=tuple(_medium_area(areas, small_areas) for areas in medium_areas),
    )


def _split(parameter: str, value: Names) -> list[Areas]:
    """From "EG+WI,EI" to [("EG", "WI"), ("EI",)]."""
    sets = [tuple(name.strip() for name in str(text).split("+")) for text in as_list(value)]
    names = [name.casefold() for areas in sets for name in areas]
    if not all(names) or len(set(names)) < len(names):
        raise InputError(
            f"{parameter}: join areas with + and part them with commas, and name each once, "
            f"not {value!r}."
        )
    return sets


def _medium_area(areas: Areas, small_areas: list[Areas]) -> Areas:
    """Its areas as the Small Areas spell them, if it holds one or more of those and splits none."""
    spellings = {name.casefold(): name for small_area in small_areas for name in small_area}
    areas = tuple(spellings.get(name.casefold(), name) for name in areas)
    touched = [set(small_area) for small_area in small_areas if set(small_area) & set(areas)]
    if not touched or not all(small_area <= set(areas) for small_area in touched):
        raise InputError(f"cap: {'+'.join(areas)} must hold whole Small Areas of area or cascade.")
    return areas
