"""The names that the notebooks of release 0.1 call. New code uses `read_study`."""

from typing import Any

from whaletrials.files.choices import Source
from whaletrials.results.result import Result
from whaletrials.studies.gray.pcfg.inputs import Inputs
from whaletrials.studies.gray.pcfg.plans import Plan, chosen_plans, hunt_plans, read_plans
from whaletrials.studies.gray.pcfg.review import (
    as_published,
    compare_settings,
    screening,
    with_printed,
)
from whaletrials.studies.gray.pcfg.run import Case, check, conditioned, projected
from whaletrials.studies.gray.pcfg.trials import (
    Settings,
    Trial,
    chosen,
    corrected_surveys,
    every_trial,
)

__all__ = [
    "Settings", "as_published", "check", "compare", "compare_settings", "corrected_surveys",
    "hunt_plans", "read_trials", "read_variants", "run_cases", "screening",
]  # fmt: skip


def read_trials(names: Any, table: Source | None = None, or_bundled: bool = False) -> list[Trial]:
    return chosen(names, (every_trial() if or_bundled else {}) | every_trial(table))


def read_variants(names: Any) -> list[Plan]:
    return chosen_plans(
        names, {name: plan for name, plan in read_plans().items() if name.isdecimal()}
    )


def run_cases(
    cases: dict[str, Case], plans: dict[Any, Any], inputs: Inputs, replicates: int, seed: int
) -> Result:
    result = projected(*conditioned(cases, inputs, replicates, seed), plans)
    # Those notebooks take every row of a stock to have a variant.
    rows = result.statistics
    return Result(rows[rows["stock"].isna() | rows["variant"].notna()], result.data)


def compare(result: Result, trials: list[Trial]) -> Result:
    return with_printed(result, trials, read_variants("all"))
