"""Which surveys are added up for a larger area (Table 3b), and the aboriginal hunts (section I)."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from whaletrials.errors import InputError, as_list, check_number
from whaletrials.files.choices import Source
from whaletrials.files.instructions import read_instructions
from whaletrials.files.reading import remark
from whaletrials.files.table import Column
from whaletrials.multistock.future import Regime
from whaletrials.multistock.variants import REPEAT, joined_areas, repeats
from whaletrials.rules.rule import Rule, with_settings
from whaletrials.rules.simple import constant_catch, interim_stand_in
from whaletrials.studies.atlantic_minke.inputs import AREAS
from whaletrials.surveys.pooling import Pool, mean_year
from whaletrials.trials.catalogue import resolve_one
from whaletrials.trials.management import Areas

ABORIGINAL = ("WG", "CG")


@dataclass(frozen=True, eq=False, kw_only=True)
class MinkeRegime(Regime):
    """Its estimates for larger areas are those that a table lists."""

    pooled: dict[Areas, list[Pool]]  # By sub-areas in the order of `AREAS`.

    def pools(self, areas: Areas) -> Sequence[Pool]:
        return self.pooled.get(tuple(area for area in AREAS if area in areas), [])


def read_combinations(source: Source) -> pd.DataFrame:
    """Each row adds up the surveys of some sub-areas within a window of years."""
    columns = [
        joined_areas("areas", AREAS),
        *(
            Column("first_year", "year"),
            Column("last_year", "year", not_below="first_year"),
            REPEAT,
        ),
        joined_areas("unsurveyed", AREAS, required=False, blank=True),
    ]
    return read_instructions(source, columns, "survey combination", key=["last_year", "areas"])


def pooled_surveys(
    table: pd.DataFrame, real: pd.DataFrame, planned: dict[str, list[int]], stop: int
) -> dict[Areas, list[Pool]]:
    """The estimates that the table gives, each dated at the mean year of its surveys."""
    made = set(zip(real["area"], real["year"], strict=True))
    surveys = sorted(made | {(area, year) for area, years in planned.items() for year in years})
    found: dict[Areas, dict[int, Pool]] = {}
    for _, own in table.iterrows():
        areas, excused = tuple(own["areas"].split("+")), own.get("unsurveyed", "").split("+")
        for shift in repeats(own, own["last_year"], stop):
            first, last = own["first_year"] + shift, own["last_year"] + shift
            inside = [
                (label, year)
                for label, year in surveys
                if first <= year <= last and set(label.split("+")) <= set(areas)
            ]
            covered = {area for label, _ in inside for area in label.split("+")}
            if inside and covered >= set(areas) - set(excused):
                parts = tuple(_weighted(inside))
                found.setdefault(areas, {})[last] = Pool(mean_year(y for _, y, _ in parts), parts)
    used = {part[:2] for pools in found.values() for pool in pools.values() for part in pool.parts}
    combined = {area for areas in found for area in areas}
    if unused := sorted((y, a) for a, y in made - used if set(a.split("+")) <= combined):
        remark(
            real,
            f": no complete row of the survey combinations covers "
            f"{', '.join(f'{area} in {year}' for year, area in unused)}. Such an estimate serves "
            "conditioning and cascading, but not the limit of a larger area.",
        )
    return {areas: list(pools.values()) for areas, pools in found.items()}


def _weighted(surveys: list[tuple[str, int]]) -> Iterator[tuple[str, int, float]]:
    """Weights under which each sub-area counts once in all.

    A joint survey of two sub-areas takes its turn with their own, or stands alone if one has none.
    """
    labels = [label for label, _ in surveys]
    left, weights = dict.fromkeys(AREAS, 1.0), {}
    for label in sorted(set(labels), key=lambda label: ("+" not in label, label)):
        members, count = label.split("+"), labels.count(label)
        rivals = min(map(labels.count, members)) if members[1:] else 0
        weights[label] = min(left[area] for area in members) * count / (count + rivals)
        left |= {area: left[area] - weights[label] for area in members}
    return ((label, int(year), weights[label]) for label, year in surveys if weights[label] > 0)


def read_needs(needs: Any) -> dict[str, float]:
    """The most whales that each aboriginal hunt may strike in a year."""
    try:
        pairs = list(zip(ABORIGINAL, map(float, as_list(needs)), strict=True))
    except (TypeError, ValueError):
        raise InputError(f"needs must be two numbers, for WG and CG, not {needs!r}.") from None
    return {area: check_number("needs", need, 0, 100_000) for area, need in pairs}


def strike_rules(rule: Any, needs: dict[str, float]) -> dict[str, Rule]:
    """A user's rule for both hunts, or else the stand-in.

    The stand-in is not run on CG, whose quota rests on the whole Central stock: CG takes its need.
    """
    if rule:
        return dict.fromkeys(ABORIGINAL, resolve_one(rule)[1])
    return {"WG": interim_stand_in, "CG": with_settings(constant_catch, catch=needs["CG"])}
