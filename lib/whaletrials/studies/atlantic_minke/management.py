"""The management of minke whales: which surveys are added up, and the aboriginal hunts.

No survey covers a whole Combination Area in one year. So a table says which surveys make each estimate
for a larger area (IWC 2016, Annex D, Appendix 4, Table 3b). The two hunts off Greenland have strike
limits of their own (section I).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd

from whaletrials.errors import InputError, Numbers, as_list, check_number
from whaletrials.files.choices import Source
from whaletrials.files.instructions import read_instructions
from whaletrials.files.reading import remark
from whaletrials.files.table import Column
from whaletrials.multistock.future import Regime
from whaletrials.multistock.survey_plan import REPEAT, repeats
from whaletrials.multistock.variants import joined_areas
from whaletrials.rules.rule import Rule, RuleChoice, with_settings
from whaletrials.rules.simple import constant_catch, interim_stand_in
from whaletrials.studies.atlantic_minke.inputs import AREAS
from whaletrials.surveys.pooling import Pool, mean_year
from whaletrials.trials.catalogue import resolve_one
from whaletrials.trials.management import Areas

ABORIGINAL = ("WG", "CG")  # The sub-areas off West Greenland and off East Greenland.


@dataclass(frozen=True, eq=False, kw_only=True)
class MinkeRegime(Regime):
    """Its estimates for larger areas are those that a table lists.

    Attributes:
        pooled: the estimates for each larger area, by its sub-areas in the order of `AREAS`.
    """

    pooled: dict[Areas, list[Pool]]

    def pools(self, areas: Areas) -> Sequence[Pool]:
        """The estimates for these `areas` together. There are none unless the table lists them."""
        in_order = tuple(area for area in AREAS if area in areas)
        return self.pooled.get(in_order, [])


class _Survey(NamedTuple):
    """A survey, real or planned, of one sub-area or jointly of two, as in CIP+CG."""

    label: str
    year: int


def _sub_areas(label: str) -> list[str]:
    return label.split("+")


def read_combinations(source: Source) -> pd.DataFrame:
    """The table at `source`, each row of which adds up some sub-areas' surveys in a window of years.

    With `repeat_every`, the window comes again at that interval until management ends.
    """
    columns = [
        joined_areas("areas", AREAS),
        Column("first_year", "year"),
        Column("last_year", "year", not_below="first_year"),
        REPEAT,
        joined_areas("unsurveyed", AREAS, required=False, blank=True),
    ]
    return read_instructions(source, columns, "survey combination", key=["last_year", "areas"])


def pooled_surveys(
    table: pd.DataFrame, real: pd.DataFrame, planned: dict[str, list[int]], stop: int
) -> dict[Areas, list[Pool]]:
    """The estimates for each larger area, each dated at the mean year of its surveys.

    A window gives one only if every sub-area was surveyed in it, except any in its row's `unsurveyed`.
    Of two windows for the same areas that end in one year, that of the later row is used.

    Args:
        table: from `read_combinations`.
        real: the surveys that have been made, with the columns `area` and `year`.
        planned: the years of each sub-area's simulated surveys.
        stop: the first year after management.
    """
    made = {_Survey(label, year) for label, year in zip(real["area"], real["year"], strict=True)}
    to_come = {_Survey(area, year) for area, years in planned.items() for year in years}
    surveys = sorted(made | to_come)

    by_last_year: dict[Areas, dict[int, Pool]] = {}
    for _, row in table.iterrows():
        areas = tuple(_sub_areas(row["areas"]))
        needed = set(areas) - set(_sub_areas(row.get("unsurveyed", "")))
        of_these_areas = [
            survey for survey in surveys if set(_sub_areas(survey.label)) <= set(areas)
        ]
        for shift in repeats(row, row["last_year"], stop):
            first = row["first_year"] + shift
            last = row["last_year"] + shift
            in_window = [survey for survey in of_these_areas if first <= survey.year <= last]
            covered = {area for survey in in_window for area in _sub_areas(survey.label)}
            if in_window and covered >= needed:
                by_last_year.setdefault(areas, {})[last] = _pool(in_window)

    pooled = {areas: list(pools.values()) for areas, pools in by_last_year.items()}
    _remark_on_unused(real, made, pooled)
    return pooled


def _pool(surveys: list[_Survey]) -> Pool:
    """The surveys as one estimate, with weights under which each sub-area counts once in all.

    Suppose that two sub-areas have j joint surveys, and that the less surveyed one has n of its own.
    The joint surveys then get the weight j/(j + n), and each sub-area's own surveys get the rest.
    Surveys with one label all carry that label's weight, because a `Pool` first averages them into one.
    """
    labels = [survey.label for survey in surveys]
    joint = sorted({label for label in labels if len(_sub_areas(label)) > 1})
    single = sorted(set(labels) - set(joint))
    weight_left = dict.fromkeys(AREAS, 1.0)
    weights = {}
    for label in [*joint, *single]:
        members = _sub_areas(label)
        count = labels.count(label)
        separate = min(labels.count(area) for area in members) if label in joint else 0
        weights[label] = min(weight_left[area] for area in members) * count / (count + separate)
        for area in members:
            weight_left[area] -= weights[label]

    parts = tuple(
        (label, int(year), weights[label]) for label, year in surveys if weights[label] > 0
    )
    return Pool(year=mean_year(year for _, year, _ in parts), parts=parts)


def _remark_on_unused(
    real: pd.DataFrame, made: set[_Survey], pooled: dict[Areas, list[Pool]]
) -> None:
    """Name each real survey that lies within the larger areas, but is in none of their estimates."""
    used: set[_Survey] = set()
    for pools in pooled.values():
        for pool in pools:
            used.update(_Survey(label, year) for label, year, _ in pool.parts)
    combined = {area for areas in pooled for area in areas}
    unused = [survey for survey in made - used if set(_sub_areas(survey.label)) <= combined]
    if not unused:
        return
    unused.sort(key=lambda survey: (survey.year, survey.label))
    names = ", ".join(f"{survey.label} in {survey.year}" for survey in unused)
    remark(
        real,
        f": no complete row of the survey combinations covers {names}. Such an estimate serves "
        "conditioning and cascading, but not the limit of a larger area.",
    )


def read_needs(needs: Numbers) -> dict[str, float]:
    """The most whales that each aboriginal hunt may strike in a year, from the `needs` of WG and CG."""
    try:
        numbers = [float(need) for need in as_list(needs)]
        by_area = dict(zip(ABORIGINAL, numbers, strict=True))
    except (TypeError, ValueError):
        raise InputError(f"needs must be two numbers, for WG and CG, not {needs!r}.") from None
    return {
        area: check_number("needs", need, low=0, high=100_000) for area, need in by_area.items()
    }


def strike_rules(rule: RuleChoice | None, needs: dict[str, float]) -> dict[str, Rule]:
    """The rule of each aboriginal hunt.

    Args:
        rule: a user's, for both hunts. With none, WG has a stand-in for Greenland's interim rule, which
            is 2% of the 5th percentile of the latest estimate. That is not run on CG, whose quota rests on
            the whole Central stock: CG takes its need.
        needs: the most that each hunt may strike, in whales a year.
    """
    if rule:
        _, users_rule = resolve_one(rule)
        return dict.fromkeys(ABORIGINAL, users_rule)
    return {"WG": interim_stand_in, "CG": with_settings(constant_catch, catch=needs["CG"])}
