"""Real limits beside those that managers have announced, and their adjustments beside the IWC's."""

import json
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from whaletrials.advice.limits import catch_limit
from whaletrials.files.workspace import BUNDLED
from whaletrials.results.comparison import ANNOUNCED, PROGRAM, read_published, with_comparison
from whaletrials.results.result import Result
from whaletrials.rules import adjustments
from whaletrials.rules.rule import Observed

_HOW_ALLOWED = (
    "half a whale for a PBR; otherwise 5%, chosen after the gaps were known, since the "
    "official inputs are not public"
)


_AFTER_MISS = (
    "5%, for a second try at minke CM in 2009, with the sex-ratio rule. It was found after seeing the "
    "miss, so it is no test, and the first try stays in the count"
)


class _Reference(NamedTuple):
    """Our value for a case, and that of the IWC's program."""

    statistic: str
    value: float
    published: float


def announced_limits() -> Result:
    """The statistic `announced_case_limit` by stock and year, with the announced value as published.

    `data/announced/README.md` says where the inputs come from. None was adjusted to fit.
    `announced_case_limit_after_miss` is a second try at a case, which was found after seeing its miss.
    The statistics that begin `reference_` try the adjustments on cases from the IWC's program.
    """
    cases = read_published("announced/limits.csv")
    is_second_try = cases["after_miss"] == "yes"
    statistics = np.where(is_second_try, "announced_case_limit_after_miss", "announced_case_limit")
    keys = cases[["stock", "year"]].astype({"year": int}).assign(statistic=statistics)
    is_pbr = cases["rule"].str.startswith("pbr")
    announced = keys.assign(
        published=cases["published"], allowance=(0.05 * cases["published"]).mask(is_pbr, 0.5)
    )
    result = Result(keys.assign(value=_our_limits(cases)))
    # Each has its own line in the counts, since they are allowed for in different words.
    first_tries = announced[~is_second_try]
    result = with_comparison(result, first_tries, source=ANNOUNCED, allowance=_HOW_ALLOWED)
    second_tries = announced[is_second_try]
    result = with_comparison(result, second_tries, source=ANNOUNCED, allowance=_AFTER_MISS)

    references = pd.DataFrame(_adjustments())
    result = result.extended(references.drop(columns="published"))
    theirs = references.drop(columns="value").assign(allowance=1e-9 * references["published"])
    return with_comparison(
        result, theirs, source=PROGRAM, allowance="One part in a thousand million"
    )


def _our_limits(cases: pd.DataFrame) -> list[float]:
    """The limit in each case, from the catches and the surveys that managers had then."""
    all_catches = pd.read_csv(BUNDLED / "data/announced/catches.csv")
    all_surveys = pd.read_csv(BUNDLED / "data/announced/surveys.csv")
    limits = []
    for case in cases.itertuples():
        catches = all_catches[all_catches["stock"] == case.stock].drop(columns="stock")
        surveys = all_surveys[all_surveys["stock"] == case.stock].drop(columns="stock")
        advice = catch_limit(
            catches=catches if len(catches) else None,
            surveys=surveys[surveys["year"] <= int(case.last_survey or case.year)],
            year=int(case.year),
            rule=case.rule,
            sex_ratio=case.sex_ratio == "yes",
            phase_out=0,
        )
        limits.append(advice.limit)
    return limits


def _adjustments() -> Iterator[_Reference]:
    """The cases of phase-out, cascading and capping."""
    cases = json.loads((BUNDLED / "data/cla/reference_adjustments.json").read_text("utf-8"))
    for case in cases["phase_out"]:
        years = case["years_since_survey"]
        period = case["period"]
        ours = adjustments.phase_out(years_since_survey=years, period=period)
        yield _Reference(f"reference_phase_out_{years}_of_{period}", ours, case["share"])

    for number, case in enumerate(cases["cascade"], start=1):
        nothing = np.zeros(0)  # Cascading looks only at the estimates.
        small_areas = [
            Observed(
                year=case["year"],
                catch_years=nothing,
                catches=nothing,
                survey_years=area["years"],
                estimates=area["estimates"],
                cvs=area["cvs"],
                zero_multipliers=nothing,
            )
            for area in case["areas"]
        ]
        shares = adjustments.cascade(case["limit"], small_areas)
        for area, (ours, theirs) in enumerate(zip(shares, case["shares"], strict=True), start=1):
            yield _Reference(f"reference_cascade_{number}_area_{area}", ours, theirs)

    for number, case in enumerate(cases["cap"], start=1):
        capped = adjustments.cap(np.array(case["limits"]), case["ceiling"])
        for area, (ours, theirs) in enumerate(zip(capped, case["capped"], strict=True), start=1):
            yield _Reference(f"reference_cap_{number}_area_{area}", ours, theirs)
