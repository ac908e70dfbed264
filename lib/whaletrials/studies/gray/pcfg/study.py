"""The trials of 2012 for the Pacific Coast Feeding Group (PCFG), as a study."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import pandas as pd

from whaletrials.errors import Names, check_flag
from whaletrials.files.choices import Source
from whaletrials.results.result import Result
from whaletrials.rules.plausibility import implausible_settings
from whaletrials.rules.rule import Rule, RuleChoices
from whaletrials.rules.simple import constant_catch
from whaletrials.studies.gray.pcfg import review
from whaletrials.studies.gray.pcfg.fits import Conditioned, check_replicate_count, condition_trials
from whaletrials.studies.gray.pcfg.inputs import Inputs, read_inputs
from whaletrials.studies.gray.pcfg.plans import (
    Plan,
    RuledPlans,
    chosen_plans,
    hunt_plans,
    plan_table,
    read_plans,
)
from whaletrials.studies.gray.pcfg.run import AS_IN_2012, Reported, projected
from whaletrials.studies.gray.pcfg.trials import (
    Case,
    Settings,
    Trial,
    chosen,
    every_trial,
    problem_of,
    trial_table,
)
from whaletrials.trials.options import Options
from whaletrials.trials.study import Fits, Study

SETTINGS = Settings  # Its fields are the further arguments of `read_study`.


@dataclass(frozen=True, kw_only=True)
class PcfgOptions(Options):
    """What `project` can be told.

    Attributes:
        rule: rules of your own for a season's limit on PCFG whales, run beside the plans' own.
        keep_replicates: whether to keep each replicate's trajectories, and not only their bands.
    """

    rule: RuleChoices = ()
    keep_replicates: bool = False

    def plans_to_run(self, variants: Names, known: Mapping[str, Plan]) -> RuledPlans:
        """Each plan that is run with these options, with its rule, by label.

        Args:
            variants: the plans that a user asks for. "all" stands for the variants of 2012.
            known: every plan of the study, by name.
        """
        if variants in ("all", ["all"]):
            variants = [name for name, plan in known.items() if plan.is_numbered]
        return hunt_plans(chosen_plans(variants, known), self.rule)


class PcfgStudy(Study):
    """Its variants are those of 2012 by number, or any plan of `tables["plans"]` by name.

    Args:
        inputs: the catches, surveys and die-offs.
        trials: every trial, by name.
        plans: a user's table of plans, which join the bundled ones; or None.
        settings: those that apply to every trial.
    """

    title = "Gray whales: the Pacific Coast Feeding Group"
    options: ClassVar[type[PcfgOptions]] = PcfgOptions
    _reported: ClassVar[Reported] = AS_IN_2012

    def __init__(
        self, inputs: Inputs, trials: dict[str, Trial], plans: Source | None, settings: Settings
    ) -> None:
        self.inputs = inputs
        self.settings = settings
        self._trials = trials
        self._plans = read_plans(plans)
        self.tables = {name: table.copy() for name, table in inputs.tables.items()}
        self.tables["trials"] = trial_table(trials)
        self.tables["plans"] = plan_table(self._plans)

    def trial_rows(self, trials: Names) -> pd.DataFrame:
        """The rows of `tables["trials"]` for these `trials`, or sets of trials."""
        return self.tables["trials"].loc[list(self._cases(trials))]

    def reads_hunt_range(self, variants: Names, rule: RuleChoices = ()) -> bool:
        """Whether any of these `variants`, or a user's `rule`, goes by the estimates near the hunt."""
        plans = self.options(rule=rule).plans_to_run(variants, self._plans)
        return any(_fixed_limit(ruled.rule) is None for ruled in plans.values())

    def is_limited_by_may_strikes(self, variants: Names, rule: RuleChoices = ()) -> bool:
        """Whether `may_share` can end a season under any of these `variants`, or a user's `rule`.

        It is the chance that a lost whale counts as one of the PCFG, in a plan that otherwise counts
        none. That matters only where the count can reach a limit or a cap.
        """
        plans = self.options(rule=rule).plans_to_run(variants, self._plans)
        for plan, season_rule in plans.values():
            if plan.lost_counted or "winter" not in plan.seasons:
                continue
            limit = _fixed_limit(season_rule)
            has_cap = math.isfinite(min(plan.pcfg_cap, plan.female_cap))
            if has_cap or limit is None or limit < plan.winter_strikes:
                return True
        return False

    def check(
        self,
        trials: Names = "all",
        variants: Names = "all",
        *,
        replicates: int = 200,
        settings_trial: str | None = None,
        **options: object,
    ) -> None:
        """See `Study.check`. A `settings_trial` is one that will be given to `compare_settings`."""
        self._refuse_unknown(options)
        check_replicate_count(replicates)
        if settings_trial:
            chosen(settings_trial, self._with_bundled_trials())
        given = self.options.given(**options)
        check_flag("keep_replicates", given.keep_replicates)
        given.plans_to_run(variants, self._plans)
        for case in self._cases(trials).values():
            problem_of(case.trial, self.inputs, case.settings)

    def condition(self, trials: Names = "all", *, replicates: int = 200, seed: int = 1) -> Fits:
        """See `Study.condition`. Each replicate is a posterior draw, and starts one future."""
        cases = self._cases(trials)
        result, fits = condition_trials(cases, self.inputs, replicates=replicates, seed=seed)
        return self._fits(result, partial(self._project, fits))

    def compare_settings(self, trial: str, replicates: int = 200, seed: int = 1) -> pd.DataFrame:
        """One trial's headline statistics under variant 1, with each setting changed in turn.

        Args:
            trial: its name, in the study's table of trials or in the bundled one.
            replicates: the number of futures for each setting.
            seed: it fixes every random draw.
        """
        self._check_unedited()
        (found,) = chosen(trial, self._with_bundled_trials())
        return review.compare_settings(found, self.inputs, replicates=replicates, seed=seed)

    def _with_bundled_trials(self) -> dict[str, Trial]:
        return every_trial() | self._trials

    def _cases(self, trials: Names) -> dict[str, Case]:
        self._check_unedited()
        return {trial.trial: Case(trial, self.settings) for trial in chosen(trials, self._trials)}

    def _project(
        self, fits: Conditioned, past: Result, variants: Names, options: PcfgOptions
    ) -> Result:
        plans = options.plans_to_run(variants, self._plans)
        keep_replicates = check_flag("keep_replicates", options.keep_replicates)
        result = projected(
            past, fits, plans, reported=self._reported, keep_replicates=keep_replicates
        )
        warnings = implausible_settings(ruled.rule for ruled in plans.values())
        return self._judged(
            result.extended(warnings=warnings),
            trials=[case.trial for case in fits.cases.values()],
            plans=[ruled.plan for ruled in plans.values()],
        )

    def _judged(self, result: Result, trials: list[Trial], plans: list[Plan]) -> Result:
        """The result with any published values, and with the tables `criterion` and `screening`."""
        if review.as_published(self.inputs, self.settings):
            result = review.with_printed(result, trials, plans)
        screening = review.screening(result, trials).reset_index()
        return result.extended(criterion=review.criterion(result, trials), screening=screening)


def _fixed_limit(rule: Rule | None) -> float | None:
    """A season's limit on whales counted as PCFG, or None if a rule works it out from the data."""
    if rule is None:
        return math.inf
    # A rule that has been given settings is a `partial`, which holds them as its keywords.
    if getattr(rule, "func", rule) is constant_catch:
        return float(getattr(rule, "keywords", {}).get("catch", 1.0))
    return None


def read_study(
    *,
    catches: Source | None = None,
    surveys: Source | None = None,
    die_offs: Source | None = None,
    trials: Source | None = None,
    plans: Source | None = None,
    first_year: int | None = None,
    **settings: Any,  # noqa: ANN401 (`Settings` declares and checks them)
) -> PcfgStudy:
    """Read and check the study. Each table that is not given is the bundled one.

    Args:
        catches: whales taken, by year, stratum (`area`) and sex.
        surveys: the three series of estimates, by year and `area`.
        die_offs: the years in which the north stock has an estimated survival of its own.
        trials: a row for each.
        plans: a row for each. They join the bundled plans, and replace any of the same name.
        first_year: of management. It is the year after the data end, unless a later one is given.
        **settings: the fields of `Settings`.
    """
    chosen_settings = Settings(**settings)
    inputs = read_inputs(catches=catches, surveys=surveys, first_year=first_year, die_offs=die_offs)
    return PcfgStudy(inputs, every_trial(trials), plans=plans, settings=chosen_settings)
