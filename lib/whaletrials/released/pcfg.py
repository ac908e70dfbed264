"""The names that the notebooks of release 0.1 call. New code uses `read_study`."""

from whaletrials.errors import Names
from whaletrials.files.choices import Source
from whaletrials.results.result import Result
from whaletrials.studies.gray.pcfg.fits import check_replicate_count as check
from whaletrials.studies.gray.pcfg.fits import condition_trials
from whaletrials.studies.gray.pcfg.inputs import Inputs
from whaletrials.studies.gray.pcfg.plans import (
    Plan,
    RuledPlans,
    chosen_plans,
    hunt_plans,
    read_plans,
)
from whaletrials.studies.gray.pcfg.review import (
    as_published,
    compare_settings,
    screening,
    with_printed,
)
from whaletrials.studies.gray.pcfg.run import projected
from whaletrials.studies.gray.pcfg.trials import (
    Case,
    Settings,
    Trial,
    chosen,
    corrected_surveys,
    every_trial,
)

__all__ = [
    "Settings",
    "as_published",
    "check",
    "compare",
    "compare_settings",
    "corrected_surveys",
    "hunt_plans",
    "read_trials",
    "read_variants",
    "run_cases",
    "screening",
]


def read_trials(names: Names, table: Source | None = None, or_bundled: bool = False) -> list[Trial]:
    """The trials that a user asks for.

    Args:
        names: of trials or of sets of them, or "all".
        table: a user's table of trials, in place of the bundled one.
        or_bundled: whether a bundled trial that the table lacks may be named too.
    """
    known = every_trial() if or_bundled else {}
    known.update(every_trial(table))
    return chosen(names, known)


def read_variants(names: Names) -> list[Plan]:
    """The variants of 2012 that a user `names`, by number or as "all"."""
    variants = {name: plan for name, plan in read_plans().items() if plan.is_numbered}
    return chosen_plans(names, variants)


def run_cases(
    cases: dict[str, tuple[Trial, Settings]],
    plans: RuledPlans,
    inputs: Inputs,
    replicates: int,
    seed: int,
) -> Result:
    """Condition each trial, and project it under each plan.

    Args:
        cases: each trial with its settings, by label.
        plans: from `hunt_plans`.
        inputs: the data.
        replicates: the number of futures for each trial.
        seed: it fixes every random draw.
    """
    named_cases = {label: Case(trial, settings) for label, (trial, settings) in cases.items()}
    past, fits = condition_trials(named_cases, inputs, replicates=replicates, seed=seed)
    result = projected(past, fits, plans)
    # Those notebooks take every row of a stock to have a variant.
    rows = result.statistics
    return Result(rows[rows["stock"].isna() | rows["variant"].notna()], result.data)


def compare(result: Result, trials: list[Trial]) -> Result:
    """A `result` with the IWC's printed values, for those of its `trials` that are the IWC's."""
    return with_printed(result, trials, read_variants("all"))
