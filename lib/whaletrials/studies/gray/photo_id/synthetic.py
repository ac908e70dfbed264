"""Synthetic catalogues, from a population followed whale by whale.

Unlike the likelihood, this gives every calf a real mother, whose stock it takes.
"""

from typing import TypeAlias

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit, logit

from whaletrials.files.instructions import read_instructions
from whaletrials.files.table import Column
from whaletrials.files.workspace import data_path
from whaletrials.numerics.kernel import Array
from whaletrials.running.streams import stream
from whaletrials.studies.gray.photo_id import stages
from whaletrials.studies.gray.photo_id.catalogue import Catalogue, match_chances
from whaletrials.studies.gray.photo_id.design import Case, read_cases
from whaletrials.studies.gray.photo_id.estimates import growth
from whaletrials.studies.gray.photo_id.stages import CALF, COMPONENT, LACTATING, PREGNANT, STAGES

Settings: TypeAlias = dict[str, float]

_DEAD = -1
_AGEING = np.array(
    [stages.OTHERWISE.get(stage, min(stage + 1, stages.ADULT_MALE)) for stage in range(STAGES)]
)


def read_settings() -> Settings:
    """The bundled values that catalogues are drawn from."""
    columns = [Column("name", "text"), Column("value", low=-np.inf)]
    table = read_instructions(
        data_path("sakhalin/synthetic.csv"), columns, "settings", key=["name"]
    )
    return dict(zip(table["name"], table["value"], strict=True))


def _pregnancy_logits(settings: Settings, plateau: float) -> Array:
    """[stage] For being pregnant next year."""
    logits, ages = np.full(STAGES, -np.inf), np.arange(stages.FIRST_PREGNANCY, stages.PLATEAU + 1)
    logits[ages - 1] = plateau + settings["maturation_slope"] * (ages - stages.PLATEAU)
    logits[[LACTATING, stages.RESTING]] = plateau
    return logits


def stable_population(settings: Settings) -> tuple[Array, Array]:
    """The logits of pregnancy that give the stated growth, and the stable shares of stages 1+."""
    survival = np.where(COMPONENT == CALF, settings["calf_survival"], settings["survival"])
    female, every = settings["female_share"], np.arange(STAGES)

    def leading(plateau: float) -> tuple[float, Array]:
        matrix, pregnant = np.zeros((STAGES, STAGES)), expit(_pregnancy_logits(settings, plateau))
        matrix[_AGEING, every] = survival * (1 - pregnant)
        matrix[PREGNANT] += survival * pregnant
        matrix[stages.CALVES] = np.outer([female, 1 - female], matrix[LACTATING])
        values, vectors = np.linalg.eig(matrix)
        return values.real.max(), np.abs(vectors[:, values.real.argmax()]) * (COMPONENT != CALF)

    plateau = brentq(lambda x: leading(x)[0] - 1 - settings["growth"], -8, 8)
    shares = leading(plateau)[1]
    return _pregnancy_logits(settings, plateau), shares / shares.sum()


def _lives(
    settings: Settings, case: Case, years: int, random: np.random.Generator
) -> tuple[Array, Array, Array]:
    """Each whale's stage [whale, year], its mother, and whether it is an eastern breeder."""
    pregnancy, shares = stable_population(settings)
    founders = settings["abundance"] / (1 + settings["growth"]) ** (years - 1)
    now = np.repeat(np.arange(STAGES), random.poisson(founders * shares))
    mother, eastern = np.full(len(now), -1), random.random(len(now)) < settings["migrating_share"]
    eastern |= case.stocks == 1
    history = []
    for _ in range(years):
        mothers = np.flatnonzero(now == LACTATING)
        female = random.random(len(mothers)) < settings["female_share"]
        now = np.r_[now, np.where(female, *stages.CALVES)]
        mother, eastern = np.r_[mother, mothers], np.r_[eastern, eastern[mothers]]
        history.append(now)
        calving = random.normal() * settings["calving_year_sd"] * case.calving_year
        rearing = random.normal() * settings["calf_survival_year_sd"] * case.calf_survival_year
        calf_survival = expit(logit(settings["calf_survival"]) + rearing)
        survival = np.where(COMPONENT[now] == CALF, calf_survival, settings["survival"])
        lives = (now != _DEAD) & (random.random(len(now)) < survival)
        pregnant = random.random(len(now)) < expit(pregnancy[now] + calving)
        now = np.where(lives, np.where(pregnant, PREGNANT, _AGEING[now]), _DEAD)
    padded = [np.pad(each, (0, len(now) - len(each)), constant_values=_DEAD) for each in history]
    return np.array(padded).T, mother, eastern


def _sighting(settings: Settings, case: Case, years: int, random: np.random.Generator) -> Array:
    """[class, year, component]"""

    def effects(name: str, present: bool, *shape: int) -> Array:
        return random.normal(size=shape) * settings[f"{name}_sd"] * present

    logits = logit(settings["sighting"]) + effects("year", True, years, 1)
    components = np.array([settings[f"{name}_effect"] for name in stages.COMPONENT_NAMES])
    logits = logits + case.component * components
    logits += effects("year_component", case.year_component, years, stages.COMPONENTS)
    classes = settings["class_step"] * (np.arange(case.classes) - (case.classes - 1) / 2)
    by_class = effects("class_component", case.class_component, case.classes, 1, stages.COMPONENTS)
    return expit(logits + classes[:, None, None] + by_class)


def _records(
    stage: Array, mother: Array, chance: Array, separation: float, random: np.random.Generator
) -> Array:
    """[whale, year], given each whale's chance of being seen on its own."""
    records = np.where(random.random(stage.shape) < chance, stages.SEEN, stages.UNSEEN)
    calves, born = np.nonzero(np.isin(stage, stages.CALVES))
    records[calves, born] *= stages.LONE_CALF
    together = random.random(len(calves)) >= separation
    calves, born = calves[together], born[together]
    seen = records[mother[calves], born] > 0
    records[calves, born] = seen * stages.WITH_MOTHER
    records[mother[calves], born] = seen * stages.WITH_CALF
    return records.astype(np.int8)


def _truth(settings: Settings, stage: Array, eastern: Array) -> dict[str, Array]:
    older = (stage != _DEAD) & (COMPONENT[stage] != CALF)
    breeding = np.isin(stage, (PREGNANT, LACTATING, stages.RESTING))
    return {
        "abundance": older.sum(axis=0),
        "reproductive_females": breeding.sum(axis=0),
        "western_breeders": older[~eastern].sum(axis=0),
        "western_reproductive_females": breeding[~eastern].sum(axis=0),
        "growth": growth(older.sum(axis=0)),
        "migrating_share": eastern[older[:, -1]].mean(),
    } | {name: np.array(settings[name]) for name in ("survival", "calf_survival")}


def simulate(settings: Settings, case: Case, seed: int, replicate: int = 0) -> Catalogue:
    """A synthetic catalogue, which carries the truth about its population."""
    years = np.arange(int(settings["first_year"]), int(settings["last_year"]) + 1)
    stage, mother, eastern = _lives(settings, case, len(years), stream(seed, "lives", replicate))
    random, alive = stream(seed, "photographs", replicate), stage != _DEAD
    sighting = _sighting(settings, case, len(years), random)
    kind = random.integers(case.classes, size=(len(stage), 1))
    chance = sighting[kind, np.arange(len(years)), COMPONENT[stage]] * alive
    chance *= years != settings["missed_year"]
    records = _records(stage, mother, chance, settings["separation"], random)

    kept = records.any(axis=1)
    sexed = ((records > 0) & (random.random(stage.shape) < settings["biopsy"])).any(axis=1)
    sex = np.where(stage.max(axis=1) < stages.MALE_CALF, stages.FEMALE, stages.MALE)
    linked = (records == stages.WITH_MOTHER).any(axis=1)
    winters = int(settings["first_winter"]), int(settings["last_winter"])
    match_chance = match_chances(years, settings["match_chance"], winters)
    in_mexico = alive & eastern[:, None] & (random.random(stage.shape) < match_chance)
    catalogue = Catalogue(
        years,
        records[kept],
        sex=np.where(sexed, sex, stages.UNSEXED)[kept],
        mother=np.where(linked, (kept.cumsum() - 1)[mother], -1)[kept],
        matched=in_mexico[kept],
        tracked=np.zeros(kept.sum(), bool),
        match_chance=match_chance,
        truth=_truth(settings, stage, eastern),
    )
    catalogue.matched[~catalogue.looked_for] = False
    return catalogue


def synthetic_catalogue(seed: int) -> Catalogue:
    """A stand-in for the Sakhalin catalogue, drawn from the case that the paper chose."""
    return simulate(read_settings(), read_cases("G")["G"], seed)
