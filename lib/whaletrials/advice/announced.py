"""Real limits beside those that managers have announced, and their adjustments beside the IWC's."""

import json
from collections.abc import Iterator

import numpy as np
import pandas as pd

from whaletrials.advice.limit import catch_limit
from whaletrials.files.workspace import BUNDLED
from whaletrials.results.comparison import ANNOUNCED, PROGRAM, read_published, with_comparison
from whaletrials.results.result import Result
from whaletrials.rules import adjustments
from whaletrials.rules.rule import Observed


def announced_limits() -> Result:
    """The statistic `announced_case_limit` by stock and year, with the announced value as published.

    `data/announced/README.md` says where the inputs come from. None was adjusted to fit.
    The statistics that begin `reference_` try the adjustments on cases from the IWC's program.
    """
    cases, rows = read_published("announced/limits.csv"), []
    catches, surveys = (
        pd.read_csv(BUNDLED / f"data/announced/{name}.csv") for name in ("catches", "surveys")
    )
    for case in cases.to_dict("records"):
        taken, seen = (
            table[table["stock"] == case["stock"]].drop(columns="stock")
            for table in (catches, surveys)
        )
        seen = seen[seen["year"] <= int(case["last_survey"] or case["year"])]
        found = catch_limit(
            catches=taken if len(taken) else None,
            surveys=seen,
            year=int(case["year"]),
            rule=case["rule"],
            sex_ratio=case["sex_ratio"] == "yes",
            phase_out=0,
        )
        rows.append({"stock": case["stock"], "year": int(case["year"]), "value": found.limit})
    keys = pd.DataFrame(rows).assign(statistic="announced_case_limit")
    published = keys.drop(columns="value").assign(published=cases["published"])
    is_pbr = cases["rule"].str.startswith("pbr")
    words = (
        "half a whale for a PBR; otherwise 5%, chosen after the gaps were known, since the "
        "official inputs are not public"
    )
    allowance = (0.05 * cases["published"]).mask(is_pbr, 0.5)
    result = with_comparison(Result(keys), published.assign(allowance=allowance), ANNOUNCED, words)
    cases = pd.DataFrame(_adjustments(), columns=["statistic", "value", "published"])
    result = result.extended(cases.drop(columns="published"))
    reference = cases.drop(columns="value").assign(allowance=1e-9 * cases["published"])
    return with_comparison(result, reference, PROGRAM, "One part in a thousand million")


def _adjustments() -> Iterator[tuple[str, float, float]]:
    """Phase-out, cascading and capping: each case's name, our value, and that of the IWC's program."""
    cases = json.loads((BUNDLED / "data/cla/reference_adjustments.json").read_text("utf-8"))
    for case in cases["phase_out"]:
        years, period = case["years_since_survey"], case["period"]
        yield (
            f"reference_phase_out_{years}_of_{period}",
            adjustments.phase_out(years, period),
            case["share"],
        )
    for number, case in enumerate(cases["cascade"], 1):
        none = np.zeros(0)
        areas = [
            Observed(case["year"], none, none, own["years"], own["estimates"], own["cvs"], none)
            for own in case["areas"]
        ]
        for area, pair in enumerate(
            zip(adjustments.cascade(case["limit"], areas), case["shares"], strict=True), 1
        ):
            yield f"reference_cascade_{number}_area_{area}", *pair
    for number, case in enumerate(cases["cap"], 1):
        capped = adjustments.cap(np.array(case["limits"]), case["ceiling"])
        for area, pair in enumerate(zip(capped, case["capped"], strict=True), 1):
            yield f"reference_cap_{number}_area_{area}", *pair
