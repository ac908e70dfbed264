"""Reading a catalogue from a user's tables, and checking that they can all be true.

What is impossible is refused, with its row. What the model cannot use is set aside, with a remark.
"""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from whaletrials.errors import InputError, Numbers
from whaletrials.files.choices import Source
from whaletrials.files.encounters import NAMES, WHALE, read_sightings
from whaletrials.files.reading import gathered, reading_of, remark
from whaletrials.files.table import YEAR, Column, fail, read_table
from whaletrials.numerics.kernel import Array
from whaletrials.studies.gray.photo_id import stages
from whaletrials.studies.gray.photo_id.catalogue import (
    MATCH_LAG,
    NO_MOTHER,
    Catalogue,
    match_chances,
)
from whaletrials.studies.gray.photo_id.stages import FEMALE, MALE, UNSEXED

MOST_WHALES = 20_000
MOST_SEASONS = 100
FEWEST_SEASONS = 3
_SHORTEST_CALVING_INTERVAL = 2  # Years.
_MOST_LISTED = 8  # The names in one remark.

_CALF = Column("calf", "text", ("calf id", "whale", *NAMES))
_MOTHER = Column("mother", "text", ("mother id", "mom", "dam"), blank=True)
_BIRTH = Column(
    "year", "year", ("birth year", "year of birth", "year born", "born", "season", "yr")
)
# The words that a table may use, and what each means.
_SEXES = {
    "F": "female",
    "female": "female",
    "M": "male",
    "male": "male",
    "U": "unknown",
    "?": "unknown",
    "unknown": "unknown",
}
_KINDS = {"photo": "photo", "match": "photo", "track": "track", "tag": "track"}
_UNKNOWN_MOTHER = ("", "?", "unknown")


def read_catalogue(  # noqa: PLR0917 (released)
    sightings: Source,
    calves: Source | None = None,
    mothers: Source | None = None,
    sexes: Source | None = None,
    matches: Source | None = None,
    match_chance: float = 0.054,
    match_years: Numbers = (2006, 2019),
) -> Catalogue:
    """A catalogue from tables, each of which is a path or a DataFrame.

    Args:
        sightings: each whale, with each year in which it was seen.
        calves: each calf, with its year of birth and perhaps its mother.
        mothers: each calf, with its mother and perhaps its year of birth.
        sexes: each whale, with its sex.
        matches: each whale found in Mexico, with the winter and perhaps the kind (photo or track).
        match_chance: the yearly chance that an eastern breeder is photographed in Mexico.
        match_years: the first and the last winter in which Mexico was searched.
    """
    with gathered() as readings:
        reader = _Reader(sightings)
        chances = match_chances(reader.years, match_chance, match_years)
        if sexes is not None:
            reader.add_sexes(sexes)
        if calves is not None:
            reader.add_births(calves, [_CALF, _BIRTH, replace(_MOTHER, required=False)], "calves")
        if mothers is not None:
            reader.add_births(mothers, [_CALF, _MOTHER, replace(_BIRTH, required=False)], "mothers")
        reader.check_mothers()
        reader.mark_calves()
        if matches is not None:
            reader.add_matches(matches, chances)
    remarks = tuple(reading_of(reader.sightings).remarks)
    return replace(reader.catalogue, remarks=remarks, readings=tuple(readings))


def _read_sightings(source: Source) -> pd.DataFrame:
    table = read_sightings(source)
    name = table.attrs["source"]
    years = table["year"]
    if years.nunique() < FEWEST_SEASONS:
        seasons = " and ".join(str(year) for year in sorted(set(years)))
        raise InputError(
            f"{name}: sightings from at least {FEWEST_SEASONS} years are needed to tell deaths from "
            f"whales that were missed, and it has only {seasons}."
        )
    if years.max() - years.min() >= MOST_SEASONS:
        farthest = (years - years.median()).abs().argmax()
        year = years.iloc[farthest]
        cause = f"with {year}, the sightings span more than the limit of {MOST_SEASONS} years"
        raise fail(table, table.index[farthest], "year", cause)
    if table["whale"].nunique() > MOST_WHALES:
        raise InputError(f"{name}: the catalogue is over the limit of {MOST_WHALES:,} whales.")
    if table.groupby("whale")["year"].nunique().max() < 2:
        raise InputError(f"{name}: no whale was seen in two years, so nothing can be estimated.")
    return table


class _Link(NamedTuple):
    """A calf's mother, and the table and the row that name her."""

    mother: str
    table: pd.DataFrame
    row: int


class _Reader:
    """Fills in a catalogue table by table, refusing what cannot be true."""

    def __init__(self, sightings: Source) -> None:
        table = _read_sightings(sightings)
        self.sightings = table
        self.first_sightings = table.drop_duplicates("whale")
        # Where each whale is in the catalogue, and also among the first sightings.
        self.index = {name: place for place, name in enumerate(self.first_sightings["whale"])}
        self.years = np.arange(table["year"].min(), table["year"].max() + 1)
        self.seen = set(zip(table["whale"], table["year"], strict=True))

        whales = len(self.index)
        years = len(self.years)
        records = np.zeros((whales, years), np.int8)
        records[table["whale"].map(self.index), table["year"] - self.years[0]] = stages.SEEN
        self.catalogue = Catalogue(
            years=self.years,
            records=records,
            sex=np.full(whales, UNSEXED),
            mother=np.full(whales, NO_MOTHER),
            matched=np.zeros((whales, years), bool),
            tracked=np.zeros(whales, bool),
            match_chance=np.zeros(years),
        )
        self.males: set[str] = set()
        self.birth_years: dict[str, int] = {}
        self.links: dict[str, _Link] = {}  # By calf.

        gaps = self.years[~self.catalogue.surveyed]
        self.remark("years with no sightings, taken to have had no field season", gaps)

    def remark(self, what: str, items: Iterable[object]) -> None:
        """List the first few of some items in the account of the sightings, if there are any."""
        names = list(dict.fromkeys(str(item) for item in items))
        if not names:
            return
        listing = ", ".join(names[:_MOST_LISTED])
        if len(names) > _MOST_LISTED:
            listing += f" and {len(names) - _MOST_LISTED:,} more"
        remark(self.sightings, f": {what}: {listing}.")

    def add_sexes(self, source: Source) -> None:
        sex_column = Column("sex", "text", ("gender",), blank=True, choices=_SEXES)
        table = read_table(source, [WHALE, sex_column], "sexes", key=["whale"])
        self.males = set(table["whale"][table["sex"] == "male"])
        for whale, sex in zip(table["whale"], table["sex"], strict=True):
            if whale in self.index and sex in ("female", "male"):
                self.catalogue.sex[self.index[whale]] = FEMALE if sex == "female" else MALE
        strangers = [whale for whale in table["whale"] if whale not in self.index]
        self.remark("sexes not used, since the whale is not in the sightings", strangers)

    def add_births(self, source: Source, columns: list[Column], what: str) -> None:
        """Take years of birth and mothers from a table, which must agree with any earlier one."""
        table = read_table(source, columns, what, key=["calf"])
        for row, cells in table.to_dict("index").items():
            calf = cells["calf"]
            year = cells.get("year", self.birth_years.get(calf))
            if year is None:
                cause = f"calf {calf!r} has no year of birth, here or in a table of calves"
                raise fail(table, row, "calf", cause)
            known_year = self.birth_years.setdefault(calf, year)
            if known_year != year:
                cause = f"calf {calf!r} was born in {known_year}, says the table of calves"
                raise fail(table, row, "year", cause)
            if calf in self.index:
                first_sighting = self.first_sightings.iloc[[self.index[calf]]]
                self.check_after_birth(first_sighting, first_sighting.index[0])

            mother = cells.get("mother", "")
            if mother.casefold() in _UNKNOWN_MOTHER:
                continue
            link = self.links.setdefault(calf, _Link(mother=mother, table=table, row=row))
            if link.mother != mother:
                cause = f"the mother of calf {calf!r} is {link.mother!r}, says the table of calves"
                raise fail(table, row, "mother", cause)

    def check_after_birth(self, table: pd.DataFrame, row: int) -> None:
        """Refuse a row that records a whale before it was born."""
        whale = table.at[row, "whale"]
        year = table.at[row, "year"]
        if whale in self.birth_years and year < self.birth_years[whale]:
            cause = (
                f"calf {whale!r} is seen in {year}, before its birth in {self.birth_years[whale]}"
            )
            raise fail(table, row, "year", cause)

    def check_mothers(self) -> None:
        """Refuse the earliest birth that the whale named as the mother cannot have given."""
        latest_calves: dict[str, str] = {}  # By mother.
        for calf in sorted(self.links, key=lambda calf: self.birth_years[calf]):
            link = self.links[calf]
            objection = self._objection(link.mother, calf, latest_calves.get(link.mother))
            if objection:
                year = self.birth_years[calf]
                whale = f"whale {link.mother!r}, given as the mother of {calf!r} in {year},"
                raise fail(link.table, link.row, "mother", f"{whale} {objection}")
            latest_calves[link.mother] = calf

    def _objection(self, mother: str, calf: str, previous_calf: str | None) -> str:
        """Why a whale cannot be the mother of a calf, or "" if she can."""
        born = self.birth_years
        if mother in self.males:
            return "is male in the table of sexes"
        if mother == calf:
            return "cannot be its own mother"
        if mother in born and born[calf] - born[mother] <= stages.FIRST_PREGNANCY:
            return (
                f"was born in {born[mother]}, and the model allows no calf before "
                f"age {stages.FIRST_PREGNANCY + 1}"
            )
        if previous_calf is None or born[calf] - born[previous_calf] >= _SHORTEST_CALVING_INTERVAL:
            return ""
        return (
            f"also bore {previous_calf!r} in {born[previous_calf]}, and the "
            "model allows one calf in two years"
        )

    def mark_calves(self) -> None:
        """Only the sightings say who was seen, so a calf from another region adds nothing."""
        records = self.catalogue.records
        elsewhere = []
        parted = []
        for calf, year in self.birth_years.items():
            if (calf, year) not in self.seen:
                elsewhere.append(calf)
                continue
            whale = self.index[calf]
            season = year - self.years[0]
            records[whale, season] = stages.LONE_CALF
            if calf not in self.links:
                continue
            mother = self.links[calf].mother
            if (mother, year) in self.seen:
                records[whale, season] = stages.WITH_MOTHER
                records[self.index[mother], season] = stages.WITH_CALF
                self.catalogue.mother[whale] = self.index[mother]
            else:
                parted.append(calf)
        self.remark("births not used, since the sightings lack the calf in that year", elsewhere)
        self.remark("calves taken as alone, since the sightings lack the mother that year", parted)

    def add_matches(self, source: Source, chances: Array) -> None:
        """Take the whales found in Mexico, given the chance of a match after each summer."""
        kind = Column("kind", "text", ("type", "method"), required=False, choices=_KINDS)
        winter = replace(YEAR, synonyms=("winter", *YEAR.synonyms))
        table = read_table(source, [WHALE, winter, kind], "matches", key=["whale", "year", "kind"])
        catalogue = self.catalogue
        catalogue.match_chance[:] = chances
        looked_for = catalogue.looked_for
        unused = []
        for row, cells in table.to_dict("index").items():
            if cells["whale"] not in self.index:
                raise fail(table, row, "whale", f"whale {cells['whale']!r} is not in the sightings")
            self.check_after_birth(table, row)
            whale = self.index[cells["whale"]]
            summer_before = cells["year"] - 1 - self.years[0]
            if cells.get("kind") == "track":
                catalogue.tracked[whale] = True
            elif 0 <= summer_before < len(self.years) and looked_for[whale, summer_before]:
                catalogue.matched[whale, summer_before] = True
            else:
                unused.append(f"{cells['whale']} in {cells['year']}")
        self.remark(
            "matches not used, being outside match_years, after the winter that follows the last "
            f"season, or within {MATCH_LAG} years of the first sighting",
            unused,
        )
        if looked_for.any() and not catalogue.matched.any():
            remark(
                self.sightings,
                ": no photographic match counts. The fit takes it that Mexico was searched in "
                "match_years and that none of these whales was found.",
            )
