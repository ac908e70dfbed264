"""Plans for the Makah hunt, which are rows of a table, and the rules that run within them.

The bundled plans are the 11 variants of IWC (2013), Annex E, Appendix 2, Table 5, and the plan that
was adopted in 2024 (50 CFR 216.112 to 216.115).
"""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from whaletrials.errors import Names, as_list, choose, choose_one
from whaletrials.files import published
from whaletrials.files.choices import Source
from whaletrials.files.column import optional_column
from whaletrials.files.instructions import read_instructions
from whaletrials.files.records import record_of, table_of_records
from whaletrials.files.table import Column, refuse
from whaletrials.files.workspace import data_path
from whaletrials.rules.rule import Rule, RuleChoices, with_settings
from whaletrials.rules.simple import bycatch_limit, constant_catch
from whaletrials.studies.gray.pcfg.season import MOST_STRIKES
from whaletrials.trials.catalogue import resolve

OPEN_SEASONS = ("summer", "winter")
SEASONS = (*OPEN_SEASONS, "closed")
_NO_LIMIT = math.inf
# What a user may type before the number of a variant, as in "variant_1", "V1" or "2012 1".
_BEFORE_A_NUMBER = re.compile(r"^(2012)?[ _-]*(variant|v)?[ _-]*(?=\d{1,2}$)", re.IGNORECASE)


@dataclass(frozen=True)
class Plan:
    """A row of the table of plans. Limits and caps are in whales, and a blank one is no limit.

    Attributes:
        plan: its name. That of a variant of 2012 is its number.
        seasons: "summer", "winter" or "closed" for each year in turn, repeated.
        summer_strikes: the most strikes in a summer season.
        summer_landed: the most whales landed in one.
        winter_strikes: the most strikes in a winter season.
        winter_landed: the most whales landed in one.
        lost: the most whales struck and lost in any season.
        season_limit: the most whales counted as PCFG in a season. It is a number, or "formula" for
            the bycatch limit of 2012.
        cap_years: the years after which the counts towards the three caps start again.
        landed_cap: the most whales landed in that period.
        pcfg_cap: the most whales counted as PCFG in it.
        female_cap: the most whales counted as PCFG females in it.
        lost_counted: the chance that a whale lost in winter counts at all.
        presumed_share: how much of a PCFG whale it then counts as.
        presumed_female: how much of what is counted for any lost whale is female.
        matching_errors: 1 if a landed north whale is sometimes taken for one of the PCFG.
        pcfg_share: in place of the trial's share of strikes that fall on the PCFG, unless nan.
        least_abundance: no season opens if the PCFG's estimate or forecast is under this.
        least_minimum: none opens if the 20th percentile of either is under this.
        estimate_age: the years from an estimate to the first season whose triggers use it.
        least_eastern_share: no season opens while the shore count is under this share of its
            highest.
        western_closure: the years for which the hunt shuts after a western whale is identified.
            With nan, western whales are ignored.
        description: a few words for a reader.
        as_published: whether the row is a bundled one. This is no column of the table.
    """

    plan: str
    seasons: str
    summer_strikes: float = 0
    summer_landed: float = _NO_LIMIT
    winter_strikes: float = 0
    winter_landed: float = _NO_LIMIT
    lost: float = _NO_LIMIT
    season_limit: str = ""
    cap_years: float = 10
    landed_cap: float = _NO_LIMIT
    pcfg_cap: float = _NO_LIMIT
    female_cap: float = _NO_LIMIT
    lost_counted: float = 1.0
    presumed_share: float = 1.0
    presumed_female: float = 0.5
    matching_errors: float = 0
    pcfg_share: float = math.nan
    least_abundance: float = 0
    least_minimum: float = 0
    estimate_age: float = 2
    least_eastern_share: float = 0
    western_closure: float = math.nan
    description: str = ""
    as_published: bool = False

    def season(self, time: int) -> str:
        """The season of a year, whose `time` is 0 for the first year of management."""
        calendar = self.seasons.split()
        return calendar[time % len(calendar)]

    def without_triggers(self) -> "Plan":
        """The plan with only its limits and caps."""
        return replace(
            self,
            least_abundance=0,
            least_minimum=0,
            least_eastern_share=0,
            western_closure=math.nan,
        )

    @property
    def is_numbered(self) -> bool:
        """Whether its name is a number, as those of the variants of 2012 are."""
        return self.plan.isdecimal()

    @property
    def has_abundance_trigger(self) -> bool:
        """Whether a low estimate or forecast of the PCFG keeps a season shut."""
        return bool(self.least_abundance or self.least_minimum)

    @property
    def rule(self) -> Rule | None:
        """What sets a season's limit on whales counted as PCFG, if there is one."""
        if not self.season_limit:
            return None
        if self.season_limit == "formula":
            return bycatch_limit
        return with_settings(constant_catch, catch=float(self.season_limit))


class RuledPlan(NamedTuple):
    """A plan as it is run.

    Attributes:
        plan: its calendar, limits, caps and triggers.
        rule: what sets each season's limits within them, if anything. It may be a user's.
    """

    plan: Plan
    rule: Rule | None


RuledPlans: TypeAlias = dict[str | int, RuledPlan]  # By the label that each has in a result.


def _calendar(text: str) -> str:
    return " ".join(choose_one("season", word, SEASONS) for word in re.split(r"[\s,;+]+", text))


def _season_limit(text: str) -> str:
    if text.casefold() == "formula":
        return "formula"
    return f"{Column('limit').value(text):g}"


_COLUMNS = [
    Column("plan", "text"),
    Column("seasons", "text", parse=_calendar),
    optional_column("summer_strikes", "whole", high=MOST_STRIKES),
    optional_column("winter_strikes", "whole", high=MOST_STRIKES),
    optional_column("summer_landed", "whole"),
    optional_column("winter_landed", "whole"),
    optional_column("lost", "whole"),
    optional_column("landed_cap", "whole"),
    optional_column("pcfg_cap"),
    optional_column("female_cap"),
    optional_column("least_abundance"),
    optional_column("least_minimum"),
    optional_column("lost_counted", high=1),
    optional_column("presumed_share", high=1),
    optional_column("presumed_female", high=1),
    optional_column("least_eastern_share", high=1),
    optional_column("season_limit", "text", parse=_season_limit),
    optional_column("description", "text"),
    optional_column("cap_years", "whole", low=1, high=100),
    optional_column("estimate_age", "whole", low=1, high=10),
    optional_column("matching_errors", "flag"),
    optional_column("pcfg_share", low=0.001, high=1),
    optional_column("western_closure", "whole", high=100),
]


def _check(table: pd.DataFrame) -> None:
    """Refuse a plan that contradicts itself."""
    cells = table.reindex(columns=[column.name for column in _COLUMNS])  # With none left out.
    for season in OPEN_SEASONS:
        strikes = f"{season}_strikes"
        landed = f"{season}_landed"
        is_held = cells["seasons"].str.contains(season)
        has_strikes = cells[strikes] > 0
        cause = f"{{plan}} has a {season} season with no strikes"
        refuse(table, is_held & ~has_strikes, strikes, cause)
        refuse(table, ~is_held & has_strikes, strikes, f"{{plan}} has no {season} season")
        refuse(table, cells[landed] > cells[strikes], landed, "more whales are landed than struck")
        for limit in (landed, "lost", "landed_cap", "pcfg_cap", "female_cap"):
            cause = f"under 1, it allows no strike in {{plan}}'s {season} season"
            refuse(table, is_held & (cells[limit] < 1), limit, cause)
    above_cap = cells["female_cap"] > cells["pcfg_cap"]
    refuse(table, above_cap, "female_cap", "it is above pcfg_cap, of which it is a part")
    above_abundance = cells["least_minimum"] > cells["least_abundance"]
    refuse(table, above_abundance, "least_minimum", "it is above least_abundance")


def _read(source: Source) -> dict[str, Plan]:
    """The plans of one table, by name and in its order."""
    table = read_instructions(source, _COLUMNS, "plan", key=["plan"], named_by="plan").sort_index()
    _check(table)
    table = table.assign(as_published=published.papers_rows("gray/plans.csv", table))
    return {row["plan"]: record_of(Plan, row) for row in table.to_dict("records")}


def _released_variants(base: Plan) -> dict[str, Plan]:
    """A working copy made by release 0.1 has the variants of 2012 in a table of their own.

    It gives only the ways in which each differs from the `base` plan.
    """
    path = data_path("gray/variants.csv")
    if not path.exists():
        return {}
    columns = [
        Column("variant", "whole"),
        Column("limit", default=math.nan),
        Column("may_share", high=1, default=math.nan),
        Column("pcfg_share", low=0.001, high=1, default=math.nan),
    ]
    table = read_instructions(path, columns, "variant", key=["variant"])
    table = table.assign(as_published=published.papers_rows("gray/variants.csv", table))
    plans = {}
    for row in table.itertuples():
        name = str(row.variant)
        plans[name] = replace(
            base,
            plan=name,
            season_limit="formula" if math.isnan(row.limit) else f"{row.limit:g}",
            lost_counted=np.nan_to_num(row.may_share),
            pcfg_share=row.pcfg_share,
            as_published=bool(row.as_published),
            description="",
        )
    return plans


def read_plans(extra: Source | None = None) -> dict[str, Plan]:
    """The bundled plans, and those of a user's `extra` table, which replace any of the same name."""
    plans = _read(data_path("gray/plans.csv"))
    if "1" in plans:
        plans |= _released_variants(plans["1"])
    if extra is None:
        return plans
    users_plans = _read(extra)
    # Names are matched in any case. A plan whose name is spelt just the same keeps its place.
    replaced = {name.casefold() for name in users_plans}
    for name in list(plans):
        if name.casefold() in replaced and name not in users_plans:
            del plans[name]
    return plans | users_plans


def plan_table(plans: Mapping[str, Plan]) -> pd.DataFrame:
    """The `plans` as a table that `read_plans` takes. Defaults are left blank."""
    return table_of_records(Plan, plans.values(), leave_out=["as_published"]).set_index("plan")


def chosen_plans(names: Names, plans: Mapping[str, Plan]) -> list[Plan]:
    """Those of the `plans` that a user `names`. Variant 1 of 2012 may be 1, variant_1 or V1."""
    asked = []
    for name in map(str, as_list(names)):
        asked.append(name if name in plans else _BEFORE_A_NUMBER.sub("", name))
    what = "variant" if all(name.isdecimal() for name in asked) else "plan"
    return [plans[name] for name in choose(what, asked, plans)]


def hunt_plans(plans: list[Plan], rules: RuleChoices = ()) -> RuledPlans:
    """All that is to be run, by label.

    Args:
        plans: each is run with its own rule, and labelled with its name or number.
        rules: a user's. Each takes the place of the formula in every plan that has it, or else
            runs within the first plan. The label is the plan's name, a space and the rule's.
    """
    ruled: RuledPlans = {}
    for plan in plans:
        label = int(plan.plan) if plan.is_numbered else plan.plan
        ruled[label] = RuledPlan(plan=plan, rule=plan.rule)
    hosts = [plan for plan in plans if plan.season_limit == "formula"] or plans[:1]
    for name, rule in resolve(rules).items():
        for plan in hosts:
            ruled[f"{plan.plan} {name}"] = RuledPlan(plan=plan, rule=rule)
    return ruled
