"""Synthetic catalogues, from a population followed whale by whale.

Unlike the likelihood, this gives every calf a real mother, whose stock it takes. Every effect is
drawn even if a case lacks it, so that the other draws do not shift from case to case.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit, logit

from whaletrials.files.instructions import read_instructions
from whaletrials.files.records import record_of
from whaletrials.files.table import Column
from whaletrials.files.workspace import data_path
from whaletrials.numerics.kernel import Array
from whaletrials.running.streams import stream
from whaletrials.studies.gray.photo_id import stages
from whaletrials.studies.gray.photo_id.cases import Case, read_cases
from whaletrials.studies.gray.photo_id.catalogue import NO_MOTHER, Catalogue, match_chances
from whaletrials.studies.gray.photo_id.estimates import growth
from whaletrials.studies.gray.photo_id.stages import CALF, COMPONENT, LACTATING, PREGNANT, STAGES

_NOT_ALIVE = -1  # The stage of a whale that has died, or is yet to be born.
_AGEING = np.array([stages.next_unless_pregnant(stage) for stage in range(STAGES)])
_PLATEAU_BRACKET = (-8, 8)  # Logits.


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The values that catalogues are drawn from. Effects and their SDs are on the logit scale.

    Attributes:
        first_year: the first field season.
        last_year: the last.
        missed_year: a year between them that had none.
        abundance: the expected whales aged 1+ in the last year.
        growth: their yearly rate of increase.
        migrating_share: the share of the founders that winter in the east, if there are two stocks.
        survival: the yearly survival of whales aged 1+.
        calf_survival: the survival of calves.
        female_share: the share of calves that are female.
        maturation_slope: the rise in the logit of a first pregnancy with each year of age.
        calving_year_sd: the SD of the effects of year on pregnancy.
        calf_survival_year_sd: the SD of those on the survival of calves.
        sighting: the chance of being seen in a season, without any effects.
        year_sd: the SD of the effects of year on that chance.
        calf_effect: the effect of being a calf on it.
        subadult_effect: that of being a subadult.
        male_effect: that of being an adult male.
        mother_effect: that of being a female with a calf.
        female_effect: that of being another adult female.
        year_component_sd: the SD of the effects of year × component.
        class_step: the difference between one availability class and the next.
        class_component_sd: the SD of the effects of class × component.
        separation: the chance that a mother and her calf have parted.
        biopsy: the chance that a whale is sexed in a season in which it is seen.
        match_chance: the yearly chance that an eastern breeder is photographed in Mexico.
        first_winter: the first winter in which Mexico is searched.
        last_winter: the last.
    """

    first_year: int
    last_year: int
    missed_year: int
    abundance: float
    growth: float
    migrating_share: float
    survival: float
    calf_survival: float
    female_share: float
    maturation_slope: float
    calving_year_sd: float
    calf_survival_year_sd: float
    sighting: float
    year_sd: float
    calf_effect: float
    subadult_effect: float
    male_effect: float
    mother_effect: float
    female_effect: float
    year_component_sd: float
    class_step: float
    class_component_sd: float
    separation: float
    biopsy: float
    match_chance: float
    first_winter: int
    last_winter: int

    @property
    def component_effects(self) -> Array:
        """[component] Its effect on the chance of being seen."""
        effects = np.zeros(stages.COMPONENTS)
        effects[CALF] = self.calf_effect
        effects[stages.SUBADULT] = self.subadult_effect
        effects[stages.GROWN_MALE] = self.male_effect
        effects[stages.MOTHER] = self.mother_effect
        effects[stages.OTHER_FEMALE] = self.female_effect
        return effects


class _Lives(NamedTuple):
    """Every whale that was alive in any year, whether or not it was seen."""

    stage: Array  # [whale, year]
    mother: Array  # [whale] Her index, or NO_MOTHER for a founder.
    eastern: Array  # [whale] Whether it winters in the east.


def read_settings() -> Settings:
    """The bundled values that catalogues are drawn from."""
    columns = [Column("name", "text"), Column("value", low=-np.inf)]
    source = data_path("sakhalin/synthetic.csv")
    table = read_instructions(source, columns, "settings", key=["name"])
    return record_of(Settings, table.set_index("name")["value"])


def _pregnancy_logits(settings: Settings, plateau: float) -> Array:
    """[stage] For being pregnant next year, given the logit of a fully grown female."""
    logits = np.full(STAGES, -np.inf)
    ages = np.arange(stages.FIRST_PREGNANCY, stages.PLATEAU + 1)
    logits[ages - 1] = plateau + settings.maturation_slope * (ages - stages.PLATEAU)
    logits[[LACTATING, stages.RESTING]] = plateau
    return logits


def _stable_growth(settings: Settings, plateau: float) -> tuple[float, Array]:
    """The leading eigenvalue of the yearly projection, and its stable structure [stage] of ages 1+."""
    survival = np.where(COMPONENT == CALF, settings.calf_survival, settings.survival)
    pregnant = expit(_pregnancy_logits(settings, plateau))
    sex_ratio = [settings.female_share, 1 - settings.female_share]
    projection = np.zeros((STAGES, STAGES))  # [to, from]
    projection[_AGEING, np.arange(STAGES)] = survival * (1 - pregnant)
    projection[PREGNANT] += survival * pregnant
    projection[stages.CALVES] = np.outer(sex_ratio, projection[LACTATING])
    values, vectors = np.linalg.eig(projection)
    structure = np.abs(vectors[:, values.real.argmax()])
    return values.real.max(), np.where(COMPONENT == CALF, 0.0, structure)


def stable_population(settings: Settings) -> tuple[Array, Array]:
    """The logits of pregnancy that give the growth in `settings`, and the stable shares of stages 1+."""

    def excess_growth(plateau: float) -> float:
        increase, _ = _stable_growth(settings, plateau)
        return increase - 1 - settings.growth

    plateau = brentq(excess_growth, *_PLATEAU_BRACKET)
    _, structure = _stable_growth(settings, plateau)
    return _pregnancy_logits(settings, plateau), structure / structure.sum()


def _lives(settings: Settings, case: Case, years: int, random: np.random.Generator) -> _Lives:
    pregnancy_logits, shares = stable_population(settings)
    calving_sd = settings.calving_year_sd if case.calving_year else 0.0
    calf_survival_sd = settings.calf_survival_year_sd if case.calf_survival_year else 0.0

    founders = settings.abundance / (1 + settings.growth) ** (years - 1)
    stage = np.repeat(np.arange(STAGES), random.poisson(founders * shares))
    mother = np.full(len(stage), NO_MOTHER)
    eastern = random.random(len(stage)) < settings.migrating_share
    if case.stocks == 1:
        eastern[:] = True

    stages_by_year = []
    for _ in range(years):
        mothers = np.flatnonzero(stage == LACTATING)
        is_female = random.random(len(mothers)) < settings.female_share
        stage = np.append(stage, np.where(is_female, stages.FEMALE_CALF, stages.MALE_CALF))
        mother = np.append(mother, mothers)
        eastern = np.append(eastern, eastern[mothers])
        stages_by_year.append(stage)

        calving_effect = random.normal() * calving_sd
        calf_survival_effect = random.normal() * calf_survival_sd
        calf_survival = expit(logit(settings.calf_survival) + calf_survival_effect)
        survival = np.where(COMPONENT[stage] == CALF, calf_survival, settings.survival)
        survives = (stage != _NOT_ALIVE) & (random.random(len(stage)) < survival)
        conceives = random.random(len(stage)) < expit(pregnancy_logits[stage] + calving_effect)
        next_stage = np.where(conceives, PREGNANT, _AGEING[stage])
        stage = np.where(survives, next_stage, _NOT_ALIVE)

    history = np.full((years, len(stage)), _NOT_ALIVE)
    for year, born_so_far in enumerate(stages_by_year):
        history[year, : len(born_so_far)] = born_so_far
    return _Lives(stage=history.T, mother=mother, eastern=eastern)


def _sighting(settings: Settings, case: Case, years: int, random: np.random.Generator) -> Array:
    """[class, year, component] The chance of being seen."""
    components = stages.COMPONENTS
    of_year = random.normal(size=(years, 1)) * settings.year_sd
    of_year_component = random.normal(size=(years, components)) * settings.year_component_sd
    of_class_component = (
        random.normal(size=(case.classes, 1, components)) * settings.class_component_sd
    )
    of_class = settings.class_step * (np.arange(case.classes) - (case.classes - 1) / 2)

    logits = np.full((case.classes, years, components), logit(settings.sighting))
    logits += of_year
    if case.component:
        logits += settings.component_effects
    if case.year_component:
        logits += of_year_component
    logits += of_class[:, None, None]
    if case.class_component:
        logits += of_class_component
    return expit(logits)


def _records(lives: _Lives, chance: Array, separation: float, random: np.random.Generator) -> Array:
    """[whale, year], given each whale's chance of being seen on its own."""
    is_seen = random.random(lives.stage.shape) < chance
    is_calf = np.isin(lives.stage, stages.CALVES)
    records = np.where(is_seen, stages.SEEN, stages.UNSEEN)
    records[is_seen & is_calf] = stages.LONE_CALF

    # A calf that is still with its mother is seen if she is.
    calves, birth_years = np.nonzero(is_calf)
    together = random.random(len(calves)) >= separation
    calves = calves[together]
    birth_years = birth_years[together]
    mothers = lives.mother[calves]
    pair_is_seen = is_seen[mothers, birth_years]
    records[calves, birth_years] = np.where(pair_is_seen, stages.WITH_MOTHER, stages.UNSEEN)
    records[mothers, birth_years] = np.where(pair_is_seen, stages.WITH_CALF, stages.UNSEEN)
    return records.astype(np.int8)


def _truth(settings: Settings, lives: _Lives) -> dict[str, Array]:
    aged_1_plus = (lives.stage != _NOT_ALIVE) & (COMPONENT[lives.stage] != CALF)
    reproductive = np.isin(lives.stage, (PREGNANT, LACTATING, stages.RESTING))
    abundance = aged_1_plus.sum(axis=0)
    return {
        "abundance": abundance,
        "reproductive_females": reproductive.sum(axis=0),
        "western_breeders": aged_1_plus[~lives.eastern].sum(axis=0),
        "western_reproductive_females": reproductive[~lives.eastern].sum(axis=0),
        "growth": growth(abundance),
        "migrating_share": lives.eastern[aged_1_plus[:, -1]].mean(),
        "survival": np.array(settings.survival),
        "calf_survival": np.array(settings.calf_survival),
    }


def simulate(settings: Settings, case: Case, seed: int, replicate: int = 0) -> Catalogue:
    """A synthetic catalogue, which carries the truth about its population.

    Args:
        settings: the rates, and the sizes of the effects.
        case: which of those effects there are.
        seed: it fixes every draw.
        replicate: which of that seed's catalogues this is.
    """
    years = np.arange(settings.first_year, settings.last_year + 1)
    lives = _lives(settings, case, len(years), stream(seed, "lives", replicate))
    alive = lives.stage != _NOT_ALIVE

    random = stream(seed, "photographs", replicate)
    sighting = _sighting(settings, case, len(years), random)
    availability = random.integers(case.classes, size=(len(alive), 1))
    chance = sighting[availability, np.arange(len(years)), COMPONENT[lives.stage]]
    chance[~alive] = 0
    chance[:, years == settings.missed_year] = 0
    records = _records(lives, chance, settings.separation, random)
    seen = records != stages.UNSEEN

    biopsied = seen & (random.random(alive.shape) < settings.biopsy)
    true_sex = np.where(lives.stage.max(axis=1) < stages.MALE_CALF, stages.FEMALE, stages.MALE)
    known_sex = np.where(biopsied.any(axis=1), true_sex, stages.UNSEXED)

    winters = (settings.first_winter, settings.last_winter)
    match_chance = match_chances(years, settings.match_chance, winters)
    in_mexico = alive & lives.eastern[:, None] & (random.random(alive.shape) < match_chance)

    catalogued = seen.any(axis=1)
    place_in_catalogue = catalogued.cumsum() - 1
    seen_with_mother = (records == stages.WITH_MOTHER).any(axis=1)
    known_mother = np.where(seen_with_mother, place_in_catalogue[lives.mother], NO_MOTHER)
    catalogue = Catalogue(
        years=years,
        records=records[catalogued],
        sex=known_sex[catalogued],
        mother=known_mother[catalogued],
        matched=in_mexico[catalogued],
        tracked=np.zeros(catalogued.sum(), bool),
        match_chance=match_chance,
        truth=_truth(settings, lives),
    )
    catalogue.matched[~catalogue.looked_for] = False
    return catalogue


def synthetic_catalogue(seed: int) -> Catalogue:
    """A stand-in for the Sakhalin catalogue, drawn with a `seed` from the case that the paper chose."""
    return simulate(read_settings(), read_cases("G")["G"], seed)
