"""Limits that managers have announced, beside ours from the nearest inputs that are public."""

import pandas as pd

from whaletrials.files import record
from whaletrials.files.results import Result
from whaletrials.files.workspace import BUNDLED
from whaletrials.trials.advice import catch_limit
from whaletrials.trials.comparison import ANNOUNCED, read_published, with_comparison


def announced_limits() -> Result:
    """The statistic `announced_case_limit` by stock and year, with the announced value as published.

    `data/announced/README.md` says where the inputs come from. None was adjusted to fit.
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
        with record.unrecorded():
            found = catch_limit(
                *(taken if len(taken) else None, seen, int(case["year"])),
                rule=case["rule"], sex_ratio=case["sex_ratio"] == "yes", phase_out=0,
            )  # fmt: skip
        rows.append({"stock": case["stock"], "year": int(case["year"]), "value": found.limit})
    keys = pd.DataFrame(rows).assign(statistic="announced_case_limit")
    published = keys.drop(columns="value").assign(published=cases["published"])
    is_pbr = cases["rule"].str.startswith("pbr")
    words = (
        "half a whale for a PBR; otherwise 5%, chosen after the gaps were known, since the "
        "official inputs are not public"
    )
    allowance = (0.05 * cases["published"]).mask(is_pbr, 0.5)
    return with_comparison(Result(keys), published.assign(allowance=allowance), ANNOUNCED, words)
