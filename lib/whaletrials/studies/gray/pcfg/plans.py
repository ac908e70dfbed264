"""Hunt plans, which are rows of a table, and what a plan that is a function sees."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import pandas as pd

from whaletrials.errors import as_list, choose, choose_one, unknown
from whaletrials.files import published
from whaletrials.files.choices import Source
from whaletrials.files.instructions import read_instructions
from whaletrials.files.table import Column, refuse
from whaletrials.files.workspace import data_path
from whaletrials.rules.makah import LIMITS
from whaletrials.rules.rule import Observed, Rule, as_limit, with_settings
from whaletrials.rules.simple import bycatch_limit, constant_catch
from whaletrials.trials.catalogue import resolve

MOST_STRIKES = 30
SEASONS = ("summer", "winter", "closed")
SEASON_LIMITS = LIMITS[:4]
_NONE = math.inf


@dataclass(frozen=True)
class Plan:
    """A row of `plans.csv`, whose README describes the columns. A blank limit is no limit."""

    plan: str
    seasons: str  # One for each year, repeated.
    summer_strikes: float = 0
    summer_landed: float = _NONE
    winter_strikes: float = 0
    winter_landed: float = _NONE
    lost: float = _NONE
    season_limit: str = ""  # On whales counted as PCFG: a number, or "formula".
    cap_years: float = 10
    landed_cap: float = _NONE
    pcfg_cap: float = _NONE
    female_cap: float = _NONE
    lost_counted: float = 1.0
    presumed_share: float = 1.0
    presumed_female: float = 0.5
    matching_errors: float = 0
    pcfg_share: float = math.nan  # In place of the trial's.
    least_abundance: float = 0
    least_minimum: float = 0
    estimate_age: float = 2
    least_eastern_share: float = 0
    western_closure: float = math.nan
    description: str = ""
    as_published: bool = False

    def season(self, time: int) -> str:
        """The season of the nth year of management."""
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
    def rule(self) -> Rule | None:
        """What sets a season's limit on whales counted as PCFG, if there is one."""
        if self.season_limit in ("", "formula"):
            return bycatch_limit if self.season_limit else None
        return with_settings(constant_catch, catch=float(self.season_limit))


@dataclass(frozen=True)
class Season(Observed):
    """What a function sees before a season. As an `Observed`, it has the hunt range's estimates."""

    season: str  # summer, winter or closed.
    series: Mapping[str, Observed]  # shore, pcfg_41_52n and pcfg_or_svi.
    counted: Any  # Whales counted as PCFG so far in this period of the caps,
    counted_females: Any  # and as its females.

    def pick(self, index: int | None) -> "Season":
        series = {name: own.pick(index) for name, own in self.series.items()}
        counts = {name: getattr(self, name)[index] for name in ("counted", "counted_females")}
        return Season(**vars(super().pick(index)), season=self.season, series=series, **counts)


def season_limits(value: Any) -> list[float]:
    """What a function returned, in the order of `SEASON_LIMITS`, with nan for those it leaves be."""
    given = value if isinstance(value, Mapping) else {"counted": value}
    for name in given.keys() - SEASON_LIMITS:
        raise unknown("limit", name, SEASON_LIMITS)
    if as_limit(given.get("strikes", 0)) > MOST_STRIKES:
        raise ValueError(f"a season may have at most {MOST_STRIKES} strikes")
    return [as_limit(given[name]) if name in given else np.nan for name in SEASON_LIMITS]


def _calendar(text: str) -> str:
    return " ".join(choose_one("season", word, SEASONS) for word in re.split(r"[\s,;+]+", text))


def _season_limit(text: str) -> str:
    return "formula" if text.casefold() == "formula" else f"{Column('limit').value(text):g}"


def _columns() -> list[Column]:
    shares = ("lost_counted", "presumed_share", "presumed_female", "least_eastern_share")
    declared = [
        *(Column("plan", "text"), Column("seasons", "text", parse=_calendar)),
        *(Column(f"{season}_strikes", "whole", high=MOST_STRIKES) for season in SEASONS[:2]),
        *(
            Column(name, "whole")
            for name in ("summer_landed", "winter_landed", "lost", "landed_cap")
        ),
        *(Column(name) for name in ("pcfg_cap", "female_cap", "least_abundance", "least_minimum")),
        *(Column(name, high=1) for name in shares),
        *(Column("season_limit", "text", parse=_season_limit), Column("description", "text")),
        *(
            Column("cap_years", "whole", low=1, high=100),
            Column("estimate_age", "whole", low=1, high=10),
        ),
        *(Column("matching_errors", "flag"), Column("pcfg_share", low=0.001, high=1)),
        Column("western_closure", "whole", high=100),
    ]
    return [
        *declared[:2],
        *(replace(column, required=False, blank=True) for column in declared[2:]),
    ]


def _check(table: pd.DataFrame) -> None:
    """Refuse a plan that contradicts itself."""
    own = table.reindex(columns=[column.name for column in _columns()])
    for season in SEASONS[:2]:
        held, strikes = own["seasons"].str.contains(season), f"{season}_strikes"
        refuse(
            table,
            held & ~(own[strikes] > 0),
            strikes,
            f"{{plan}} has a {season} season with no strikes",
        )
        refuse(table, ~held & (own[strikes] > 0), strikes, f"{{plan}} has no {season} season")
        refuse(
            table,
            own[f"{season}_landed"] > own[strikes],
            f"{season}_landed",
            "more whales are landed than struck",
        )
        for name in (f"{season}_landed", "lost", "landed_cap", "pcfg_cap", "female_cap"):
            refuse(
                table,
                held & (own[name] < 1),
                name,
                f"under 1, it allows no strike in {{plan}}'s {season} season",
            )
    refuse(
        table,
        own["female_cap"] > own["pcfg_cap"],
        "female_cap",
        "it is above pcfg_cap, of which it is a part",
    )
    refuse(
        table,
        own["least_minimum"] > own["least_abundance"],
        "least_minimum",
        "it is above least_abundance",
    )


def _read(source: Source) -> dict[str, Plan]:
    table = read_instructions(
        source, _columns(), "plan", key=["plan"], named_by="plan"
    ).sort_index()
    _check(table)
    rows = table.assign(as_published=published.papers_rows("gray/plans.csv", table)).to_dict(
        "records"
    )
    return {
        row["plan"]: Plan(**{str(k): v for k, v in row.items() if pd.notna(v) and v != ""})
        for row in rows
    }


def _released_variants(base: Plan) -> dict[str, Plan]:
    """A working copy made by release 0.1 has the variants of 2012 in a table of their own."""
    if not (path := data_path("gray/variants.csv")).exists():
        return {}
    optional = [
        Column("limit"),
        Column("may_share", high=1),
        Column("pcfg_share", low=0.001, high=1),
    ]
    columns = [
        Column("variant", "whole"),
        *(replace(column, default=math.nan) for column in optional),
    ]
    table = read_instructions(path, columns, "variant", key=["variant"])
    return {
        str(own.variant): replace(
            base,
            plan=str(own.variant),
            season_limit="formula" if math.isnan(own.limit) else f"{own.limit:g}",
            lost_counted=np.nan_to_num(own.may_share),
            pcfg_share=own.pcfg_share,
            as_published=bool(papers),
            description="",
        )
        for own, papers in zip(
            table.itertuples(), published.papers_rows("gray/variants.csv", table), strict=True
        )
    }


def read_plans(extra: Source | None = None) -> dict[str, Plan]:
    """The bundled plans, and those of a user's table, which replace any of the same name."""
    plans = _read(data_path("gray/plans.csv"))
    if "1" in plans:
        plans |= _released_variants(plans["1"])
    if extra is not None:
        theirs = _read(extra)
        names = {name.casefold() for name in theirs}
        kept = {
            name: plan
            for name, plan in plans.items()
            if name in theirs or name.casefold() not in names
        }
        plans = kept | theirs
    return plans


def plan_table(plans: Mapping[str, Plan]) -> pd.DataFrame:
    """The plans as a table that `read_plans` takes. Defaults are left blank."""
    usual = {each.name: each.default for each in fields(Plan)}
    rows = [{k: v for k, v in vars(plan).items() if v != usual[k]} for plan in plans.values()]
    return pd.DataFrame(rows).reindex(columns=list(usual)[:-1]).set_index("plan")


def chosen_plans(names: Any, plans: Mapping[str, Plan]) -> list[Plan]:
    """The plans named. A variant of 2012 is its number, and may be written as variant_1 or V1."""
    numbered = re.compile(r"^(2012)?[ _-]*(variant|v)?[ _-]*(?=\d{1,2}$)", re.IGNORECASE)
    asked = [name if name in plans else numbered.sub("", name) for name in map(str, as_list(names))]
    what = "variant" if all(name.isdecimal() for name in asked) else "plan"
    return [plans[name] for name in choose(what, asked, plans)]


def hunt_plans(plans: list[Plan], rules: Any = ()) -> dict[Any, tuple[Plan, Rule | None]]:
    """Each plan with its own limit, and each user's rule in place of the formula, or on the first plan."""
    found: dict[Any, tuple[Plan, Rule | None]] = {
        int(plan.plan) if plan.plan.isdecimal() else plan.plan: (plan, plan.rule) for plan in plans
    }
    hosts = [plan for plan in plans if plan.season_limit == "formula"] or plans[:1]
    return found | {
        f"{plan.plan} {name}": (plan, rule)
        for name, rule in resolve(rules).items()
        for plan in hosts
    }
