"""A catalogue of photographed whales: the summers in which each was seen, and what else is known."""

from dataclasses import dataclass, field

import numpy as np

from whaletrials.errors import InputError, Numbers, as_list, check_number, check_whole
from whaletrials.files.reading import Reading
from whaletrials.numerics.kernel import Array
from whaletrials.studies.gray.photo_id import stages
from whaletrials.studies.gray.photo_id.stages import MALE, UNSEEN, UNSEXED

MATCH_LAG = 6  # Years from its first sighting until a whale is looked for in Mexico.
NO_MOTHER = -1

# A component has effects of its own only if this many whales are known to belong to it, and this
# share of the whales that were seen in two years or more.
FEWEST_LABELLED = 10
LEAST_LABELLED_SHARE = 0.05


@dataclass(frozen=True, eq=False)
class Catalogue:
    """What is known of each whale. Winters are indexed by the summer before them.

    Attributes:
        years: every year from the first season to the last.
        records: [whale, year], UNSEEN, SEEN, LONE_CALF, WITH_MOTHER or WITH_CALF, from `stages`.
        sex: [whale], FEMALE, MALE or UNSEXED.
        mother: [whale], the index of the whale that it was seen with as a calf, or `NO_MOTHER`.
        matched: [whale, year], whether it was photographed in Mexico that winter.
        tracked: [whale], whether a tag followed it east.
        match_chance: [year], the chance of a match, for an eastern breeder that is looked for.
        truth: the real numbers and rates, by name. They are known only if it is synthetic.
        remarks: what was set aside or assumed in reading it.
        readings: the accounts of its tables.
    """

    years: Array
    records: Array
    sex: Array
    mother: Array
    matched: Array
    tracked: Array
    match_chance: Array
    truth: dict[str, Array] = field(default_factory=dict)
    remarks: tuple[str, ...] = ()
    readings: tuple[Reading, ...] = ()

    @property
    def seen(self) -> Array:
        """[whale, year] Whether it was recorded at all that summer."""
        return self.records != UNSEEN

    @property
    def surveyed(self) -> Array:
        """[year] Whether there was a field season."""
        return np.asarray(self.seen.any(axis=0))

    @property
    def first(self) -> Array:
        """[whale] The index of the year of its first sighting."""
        return self.seen.argmax(axis=1)

    @property
    def is_calf(self) -> Array:
        """[whale, year] Whether it was recorded as a calf."""
        return np.isin(self.records, (stages.LONE_CALF, stages.WITH_MOTHER))

    @property
    def looked_for(self) -> Array:
        """[whale, year] Whether a match in that winter would count."""
        years_known = np.arange(len(self.years)) + 1 - self.first[:, None]
        return (years_known >= MATCH_LAG) & (self.match_chance > 0)

    @property
    def tells_stocks_apart(self) -> bool:
        """Whether anything is known of where the whales winter."""
        return bool(self.looked_for.any() or self.tracked.any())

    @property
    def tells_components_apart(self) -> bool:
        """Whether any whale's age or sex is known."""
        return bool(self.is_calf.any() or (self.sex != UNSEXED).any())

    @property
    def labelled(self) -> tuple[int, ...]:
        """The components that the data tell apart from adult females without a calf."""
        seen_again = self.seen.sum(axis=1) > 1
        seen_as_calf = self.is_calf.any(axis=1)
        seen_as_mother = (self.records == stages.WITH_CALF).any(axis=1)
        known_members = {
            stages.CALF: seen_as_calf.sum(),
            stages.SUBADULT: (seen_as_calf & seen_again).sum(),
            stages.GROWN_MALE: (seen_again & (self.sex == MALE)).sum(),
            stages.MOTHER: seen_as_mother.sum(),
        }
        fewest = max(FEWEST_LABELLED, LEAST_LABELLED_SHARE * seen_again.sum())
        return tuple(component for component, count in known_members.items() if count >= fewest)

    @property
    def known_alive(self) -> Array:
        """[year] The whales that were certainly alive and aged 1+: seen before, and then or after."""
        earlier_sightings = self.seen.cumsum(axis=1) - self.seen
        all_sightings = self.seen.sum(axis=1, keepdims=True)
        return ((earlier_sightings > 0) & (earlier_sightings < all_sightings)).sum(axis=0)

    def counts(self) -> dict[str, int]:
        """The size of each kind of data."""
        totals = {
            "seasons": self.surveyed.sum(),
            "whales": len(self.sex),
            "sightings": self.seen.sum(),
            "calves": self.is_calf.sum(),
            "calves_with_mothers": (self.mother != NO_MOTHER).sum(),
            "sexed": (self.sex != UNSEXED).sum(),
            "matches": self.matched.sum(),
            "tracked": self.tracked.sum(),
        }
        return {name: int(total) for name, total in totals.items()}


def match_chances(years: Array, chance: float, winters: Numbers) -> Array:
    """[year] The chance of a match in Mexico in the winter after each summer.

    Args:
        years: those of the summers.
        chance: that of a match in a winter when Mexico was searched.
        winters: the first and the last such winter. That of 2006/07 is 2007.
    """
    ends = []
    for end in as_list(winters):
        year = int(end) if isinstance(end, str) and end.isdigit() else end
        ends.append(check_whole("match_years", year, 1000, 3000))
    if len(ends) != 2 or ends[0] > ends[1]:
        raise InputError(f"match_years must be a first and a last winter, not {winters!r}.")
    chance = check_number("match_chance", chance, 0, 1, strict=True)
    first_winter, last_winter = ends
    next_winters = years + 1
    is_searched = (first_winter <= next_winters) & (next_winters <= last_winter)
    return np.where(is_searched, chance, 0.0)
