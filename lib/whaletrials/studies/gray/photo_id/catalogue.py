"""A catalogue of photographed whales, and the reading and checking of one from a user's tables."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from whaletrials.errors import InputError, as_list, check_number, check_whole
from whaletrials.files.choices import Source
from whaletrials.files.encounters import NAMES, WHALE, read_sightings
from whaletrials.files.reading import Reading, gathered, reading_of, remark
from whaletrials.files.table import YEAR, Column, fail, read_table
from whaletrials.numerics.kernel import Array
from whaletrials.studies.gray.photo_id import stages
from whaletrials.studies.gray.photo_id.stages import FEMALE, MALE, UNSEXED

MOST_WHALES, MOST_SEASONS, FEWEST_SEASONS = 20_000, 100, 3
MATCH_LAG = 6  # Years from its first sighting until a whale is looked for in Mexico.
# A component has effects of its own only if this many whales are known to belong to it, and this
# share of the whales that were seen in two years or more.
FEWEST_LABELLED, LEAST_LABELLED_SHARE = 10, 0.05

_CALF = Column("calf", "text", ("calf id", "whale", *NAMES))
_MOTHER = Column("mother", "text", ("mother id", "mom", "dam"), blank=True)
_BIRTH = Column(
    "year", "year", ("birth year", "year of birth", "year born", "born", "season", "yr")
)
_SEXES = {"F": "female", "female": "female", "M": "male", "male": "male"}
_SEXES |= dict.fromkeys(["U", "?", "unknown"], "unknown")
_KINDS = {"photo": "photo", "match": "photo", "track": "track", "tag": "track"}


@dataclass(frozen=True, eq=False)
class Catalogue:
    """What is known of each whale. Winters are indexed by the summer before them."""

    years: Array  # Every year from the first season to the last.
    records: Array  # [whale, year] UNSEEN, SEEN, LONE_CALF, WITH_MOTHER or WITH_CALF.
    sex: Array  # [whale] FEMALE, MALE or UNSEXED.
    mother: Array  # [whale] The whale that it was seen with as a calf, or -1.
    matched: Array  # [whale, year] Whether it was photographed in Mexico that winter.
    tracked: Array  # [whale] Whether a tag followed it east.
    match_chance: Array  # [year] Chance of a match, for an eastern breeder that is looked for.
    truth: dict[str, Array] = field(default_factory=dict)  # Known only if it is synthetic.
    remarks: tuple[str, ...] = ()  # What was set aside or assumed in reading it.
    readings: tuple[Reading, ...] = ()  # The accounts of its tables.

    @property
    def surveyed(self) -> Array:
        """[year] Whether there was a field season."""
        return np.asarray(self.records.any(axis=0))

    @property
    def first(self) -> Array:
        """[whale] The index of the year of its first sighting."""
        return (self.records > 0).argmax(axis=1)

    @property
    def is_calf(self) -> Array:
        """[whale, year] Whether it was recorded as a calf."""
        return np.isin(self.records, (stages.LONE_CALF, stages.WITH_MOTHER))

    @property
    def looked_for(self) -> Array:
        """[whale, year] Whether a match in that winter would count."""
        known_for = np.arange(len(self.years)) + 1 - self.first[:, None]
        return (known_for >= MATCH_LAG) & (self.match_chance > 0)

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
        again, calves = (self.records > 0).sum(axis=1) > 1, self.is_calf.any(axis=1)
        mothers = (self.records == stages.WITH_CALF).any(axis=1)
        whales = {
            stages.CALF: calves.sum(),
            stages.SUBADULT: (calves & again).sum(),
            stages.GROWN_MALE: (again & (self.sex == MALE)).sum(),
            stages.MOTHER: mothers.sum(),
        }
        least = max(FEWEST_LABELLED, LEAST_LABELLED_SHARE * again.sum())
        return tuple(component for component, count in whales.items() if count >= least)

    @property
    def known_alive(self) -> Array:
        """[year] The whales that were certainly alive and aged 1+: seen before, and then or after."""
        so_far = (self.records > 0).cumsum(axis=1)
        before = so_far - (self.records > 0)
        return ((before > 0) & (before < so_far[:, -1:])).sum(axis=0)

    def counts(self) -> dict[str, int]:
        """The size of each kind of data."""
        totals = {
            "seasons": self.surveyed.sum(),
            "whales": len(self.sex),
            "sightings": (self.records > 0).sum(),
            "calves": self.is_calf.sum(),
            "calves_with_mothers": (self.mother >= 0).sum(),
            "sexed": (self.sex != UNSEXED).sum(),
            "matches": self.matched.sum(),
            "tracked": self.tracked.sum(),
        }
        return {name: int(total) for name, total in totals.items()}


def match_chances(years: Array, chance: float, winters: Any) -> Array:
    """[year] The chance of a match in the winter after each summer."""
    ends = [int(end) if isinstance(end, str) and end.isdigit() else end for end in as_list(winters)]
    ends = [check_whole("match_years", end, 1000, 3000) for end in ends]
    if len(ends) != 2 or ends[0] > ends[1]:
        raise InputError(f"match_years must be a first and a last winter, not {winters!r}.")
    chance = check_number("match_chance", chance, 0, 1, strict=True)
    return chance * ((ends[0] <= years + 1) & (years + 1 <= ends[1]))


def read_catalogue(
    sightings: Source,
    calves: Source | None = None,
    mothers: Source | None = None,
    sexes: Source | None = None,
    matches: Source | None = None,
    match_chance: float = 0.054,
    match_years: Any = (2006, 2019),
) -> Catalogue:
    """A catalogue from a table of whale and year, and any of the optional tables."""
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
    remarks = tuple(reading_of(reader.table).remarks)
    return replace(reader.catalogue, remarks=remarks, readings=tuple(readings))


def _read_sightings(source: Source) -> pd.DataFrame:
    table = read_sightings(source)
    name, years = table.attrs["source"], table["year"]
    if years.nunique() < FEWEST_SEASONS:
        raise InputError(
            f"{name}: sightings from at least {FEWEST_SEASONS} years are needed to tell deaths from "
            f"whales that were missed, and it has only {' and '.join(map(str, sorted(set(years))))}."
        )
    if years.max() - years.min() >= MOST_SEASONS:
        place = (years - years.median()).abs().argmax()
        cause = f"with {years.iloc[place]}, the sightings span more than the limit of {MOST_SEASONS} years"
        raise fail(table, table.index[place], "year", cause)
    if table["whale"].nunique() > MOST_WHALES:
        raise InputError(f"{name}: the catalogue is over the limit of {MOST_WHALES:,} whales.")
    if table.groupby("whale")["year"].nunique().max() < 2:
        raise InputError(f"{name}: no whale was seen in two years, so nothing can be estimated.")
    return table


class _Reader:
    """Fills in a catalogue table by table, refusing what cannot be true."""

    def __init__(self, sightings: Source) -> None:
        self.table = table = _read_sightings(sightings)
        self.index = {name: place for place, name in enumerate(table["whale"].unique())}
        self.firsts = table.drop_duplicates("whale")
        self.first_rows = {name: place for place, name in enumerate(self.firsts["whale"])}
        self.years = np.arange(table["year"].min(), table["year"].max() + 1)
        self.seen = set(zip(table["whale"], table["year"], strict=True))
        whales, years = len(self.index), len(self.years)
        records = np.zeros((whales, years), np.int8)
        records[table["whale"].map(self.index), table["year"] - self.years[0]] = stages.SEEN
        self.catalogue = Catalogue(
            self.years,
            records,
            sex=np.full(whales, UNSEXED),
            mother=np.full(whales, -1),
            matched=np.zeros((whales, years), bool),
            tracked=np.zeros(whales, bool),
            match_chance=np.zeros(years),
        )
        self.males: set[str] = set()
        self.born: dict[str, int] = {}
        self.mothers: dict[str, tuple[str, pd.DataFrame, int]] = {}  # With the table and row.
        gaps = self.years[~self.catalogue.surveyed]
        self.remark("years with no sightings, taken to have had no field season", gaps)

    def remark(self, what: str, items: Iterable[object]) -> None:
        if names := list(dict.fromkeys(str(item) for item in items)):
            more = f" and {len(names) - 8:,} more" if names[8:] else ""
            remark(self.table, f": {what}: {', '.join(names[:8])}{more}.")

    def add_sexes(self, source: Source) -> None:
        sex = Column("sex", "text", ("gender",), blank=True, choices=_SEXES)
        table = read_table(source, [WHALE, sex], "sexes", key=["whale"])
        self.males = set(table["whale"][table["sex"] == "male"])
        for whale, name in zip(table["whale"], table["sex"], strict=True):
            if whale in self.index and name in ("female", "male"):
                self.catalogue.sex[self.index[whale]] = FEMALE if name == "female" else MALE
        strangers = [whale for whale in table["whale"] if whale not in self.index]
        self.remark("sexes not used, since the whale is not in the sightings", strangers)

    def add_births(self, source: Source, columns: list[Column], what: str) -> None:
        table = read_table(source, columns, what, key=["calf"])
        for row, cells in table.to_dict("index").items():
            calf, year = cells["calf"], cells.get("year", self.born.get(cells["calf"]))
            if year is None:
                cause = f"calf {calf!r} has no year of birth, here or in a table of calves"
                raise fail(table, row, "calf", cause)
            if self.born.setdefault(calf, year) != year:
                cause = f"calf {calf!r} was born in {self.born[calf]}, says the table of calves"
                raise fail(table, row, "year", cause)
            if (first := self.first_rows.get(calf)) is not None:
                self.check_after_birth(self.firsts.iloc[[first]], self.firsts.index[first])
            mother = cells.get("mother", "")
            if mother.casefold() in ("", "?", "unknown"):
                continue
            if (other := self.mothers.setdefault(calf, (mother, table, row))[0]) != mother:
                cause = f"the mother of calf {calf!r} is {other!r}, says the table of calves"
                raise fail(table, row, "mother", cause)

    def check_after_birth(self, table: pd.DataFrame, row: int) -> None:
        whale, year = table.at[row, "whale"], table.at[row, "year"]
        if year < self.born.get(whale, year):
            cause = f"calf {whale!r} is seen in {year}, before its birth in {self.born[whale]}"
            raise fail(table, row, "year", cause)

    def check_mothers(self) -> None:
        latest: dict[str, str] = {}
        for calf in sorted(self.mothers, key=self.born.__getitem__):
            (mother, table, row), year = self.mothers[calf], self.born[calf]
            cause = ""
            if mother in self.males:
                cause = "is male in the table of sexes"
            elif mother == calf:
                cause = "cannot be its own mother"
            elif mother in self.born and year - self.born[mother] <= stages.FIRST_PREGNANCY:
                cause = f"was born in {self.born[mother]}, and the model allows no calf before "
                cause += f"age {stages.FIRST_PREGNANCY + 1}"
            elif mother in latest and year - self.born[latest[mother]] < 2:
                cause = f"also bore {latest[mother]!r} in {self.born[latest[mother]]}, and the "
                cause += "model allows one calf in two years"
            if cause:
                whale = f"whale {mother!r}, given as the mother of {calf!r} in {year},"
                raise fail(table, row, "mother", f"{whale} {cause}")
            latest[mother] = calf

    def mark_calves(self) -> None:
        """Only the sightings say who was seen, so a calf from another region adds nothing."""
        elsewhere, parted, records = [], [], self.catalogue.records
        for calf, year in self.born.items():
            if (calf, year) not in self.seen:
                elsewhere.append(calf)
                continue
            whale, column = self.index[calf], year - self.years[0]
            mother = self.mothers[calf][0] if calf in self.mothers else None
            records[whale, column] = stages.LONE_CALF
            if (mother, year) in self.seen:
                records[whale, column] = stages.WITH_MOTHER
                records[self.index[mother], column] = stages.WITH_CALF
                self.catalogue.mother[whale] = self.index[mother]
            elif mother:
                parted.append(calf)
        self.remark("births not used, since the sightings lack the calf in that year", elsewhere)
        self.remark("calves taken as alone, since the sightings lack the mother that year", parted)

    def add_matches(self, source: Source, chances: Array) -> None:
        kind = Column("kind", "text", ("type", "method"), required=False, choices=_KINDS)
        year = replace(YEAR, synonyms=("winter", *YEAR.synonyms))
        table = read_table(source, [WHALE, year, kind], "matches", key=["whale", "year", "kind"])
        catalogue, unused = self.catalogue, []
        catalogue.match_chance[:] = chances
        looked_for = catalogue.looked_for
        for row, cells in table.to_dict("index").items():
            if cells["whale"] not in self.index:
                raise fail(table, row, "whale", f"whale {cells['whale']!r} is not in the sightings")
            self.check_after_birth(table, row)
            whale, column = self.index[cells["whale"]], cells["year"] - 1 - self.years[0]
            if cells.get("kind") == "track":
                catalogue.tracked[whale] = True
            elif 0 <= column < len(self.years) and looked_for[whale, column]:
                catalogue.matched[whale, column] = True
            else:
                unused.append(f"{cells['whale']} in {cells['year']}")
        self.remark(
            "matches not used, being outside match_years, after the winter that follows the last "
            f"season, or within {MATCH_LAG} years of the first sighting",
            unused,
        )
        if looked_for.any() and not catalogue.matched.any():
            remark(
                self.table,
                ": no photographic match counts. The fit takes it that Mexico was searched in "
                "match_years and that none of these whales was found.",
            )
