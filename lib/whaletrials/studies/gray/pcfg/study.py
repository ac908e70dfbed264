"""The PCFG trials of 2012, as a study."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import pandas as pd

from whaletrials.errors import check_flag
from whaletrials.files.choices import Source
from whaletrials.results.result import Result
from whaletrials.rules.plausibility import implausible_settings
from whaletrials.rules.rule import Rule, RuleChoices
from whaletrials.rules.simple import constant_catch
from whaletrials.studies.gray.pcfg import review, run
from whaletrials.studies.gray.pcfg.inputs import Inputs, read_inputs
from whaletrials.studies.gray.pcfg.plans import chosen_plans, hunt_plans, plan_table, read_plans
from whaletrials.studies.gray.pcfg.trials import (
    Settings,
    Trial,
    chosen,
    every_trial,
    problem_of,
    trial_table,
)
from whaletrials.trials.options import Options
from whaletrials.trials.study import Fits, Study


def _fixed_limit(rule: Rule | None) -> float | None:
    """A season's limit on whales counted as PCFG, or None if a rule works it out from the data."""
    if rule is None:
        return math.inf
    if getattr(rule, "func", rule) is constant_catch:
        return float(getattr(rule, "keywords", {}).get("catch", 1.0))
    return None


@dataclass(frozen=True, kw_only=True)
class PcfgOptions(Options):
    """What `project` can be told.

    Attributes:
        rule: rules of your own for a season's limit on PCFG whales, run beside the plans' own.
        keep_replicates: whether to keep each replicate's trajectories, and not only their bands.
    """

    rule: RuleChoices = ()
    keep_replicates: bool = False


class PcfgStudy(Study):
    """Its variants are those of 2012 by number, or any plan of `tables["plans"]` by name."""

    title = "Gray whales: the Pacific Coast Feeding Group"
    options: ClassVar[type[PcfgOptions]] = PcfgOptions

    def __init__(
        self, inputs: Inputs, trials: dict[str, Trial], plans: Source | None, settings: Settings
    ) -> None:
        self.inputs, self.settings, self._trials, self._plans = (
            inputs,
            settings,
            trials,
            read_plans(plans),
        )
        self.tables = {name: table.copy() for name, table in inputs.tables.items()}
        self.tables |= {"trials": trial_table(trials), "plans": plan_table(self._plans)}

    def _cases(self, trials: Any) -> dict[str, run.Case]:
        self._check_unedited()
        return {trial.trial: (trial, self.settings) for trial in chosen(trials, self._trials)}

    def _hunts(self, variants: Any, options: PcfgOptions) -> run.Plans:
        names = (
            [name for name in self._plans if name.isdecimal()]
            if variants in ("all", ["all"])
            else variants
        )
        return hunt_plans(chosen_plans(names, self._plans), options.rule)

    def trial_rows(self, trials: Any) -> pd.DataFrame:
        """The rows of `tables["trials"]` for these trials, or sets of trials."""
        return self.tables["trials"].loc[list(self._cases(trials))]

    def reads_hunt_range(self, variants: Any, rule: Any = ()) -> bool:
        """Whether any of these hunts sets its limit from the estimates of the PCFG near the hunt."""
        hunts = self._hunts(variants, self.options(rule=rule)).values()
        return any(_fixed_limit(season_rule) is None for _, season_rule in hunts)

    def is_limited_by_may_strikes(self, variants: Any, rule: Any = ()) -> bool:
        """Whether `may_share` can end a season of any of these hunts.

        It is the chance that a lost whale counts as one of the PCFG, in a plan that otherwise counts
        none. That matters only where the count can reach a limit or a cap.
        """
        for plan, season_rule in self._hunts(variants, self.options(rule=rule)).values():
            if plan.lost_counted or "winter" not in plan.seasons:
                continue
            limit = _fixed_limit(season_rule)
            has_cap = math.isfinite(min(plan.pcfg_cap, plan.female_cap))
            if has_cap or limit is None or limit < plan.winter_strikes:
                return True
        return False

    def check(
        self,
        trials: Any = "all",
        variants: Any = "all",
        *,
        replicates: int = 200,
        settings_trial: str | None = None,
        **options: object,
    ) -> None:
        run.check(replicates)
        if settings_trial:
            chosen(settings_trial, every_trial() | self._trials)
        self._hunts(variants, self.options.given(**options))
        for trial, settings in self._cases(trials).values():
            problem_of(trial, self.inputs, settings)

    def condition(self, trials: Any = "all", *, replicates: int = 200, seed: int = 1) -> Fits:
        """Draw each trial's posterior. Each of the `replicates` starts one future."""
        result, fits = run.conditioned(self._cases(trials), self.inputs, replicates, seed)
        return self._fits(result, partial(self._project, fits))

    def _project(
        self,
        fits: run.Conditioned,
        past: Result,
        variants: Any,
        options: PcfgOptions,
    ) -> Result:
        """The result also has the tables `criterion` and `screening`."""
        plans = self._hunts(variants, options)
        trials = [trial for trial, _ in fits.cases.values()]
        keep_replicates = check_flag("keep_replicates", options.keep_replicates)
        result = run.projected(past, fits, plans, keep_replicates=keep_replicates)
        if review.as_published(self.inputs, self.settings):
            result = review.with_printed(result, trials, [plan for plan, _ in plans.values()])
        result = result.extended(warnings=implausible_settings(rule for _, rule in plans.values()))
        screening = review.screening(result, trials).reset_index()
        return result.extended(criterion=review.criterion(result, trials), screening=screening)

    def compare_settings(self, trial: str, replicates: int = 200, seed: int = 1) -> pd.DataFrame:
        """One trial's headline statistics under variant 1, with each setting changed in turn."""
        self._check_unedited()
        (found,) = chosen(trial, every_trial() | self._trials)
        return review.compare_settings(found, self.inputs, replicates, seed)


SETTINGS = Settings  # Its fields are the further arguments of `read_study`.


def read_study(
    *,
    catches: Source | None = None,
    surveys: Source | None = None,
    die_offs: Source | None = None,
    trials: Source | None = None,
    plans: Source | None = None,
    first_year: int | None = None,
    **settings: Any,
) -> PcfgStudy:
    """A user's `plans` join the bundled ones, and any other table replaces its own.

    The other arguments are the fields of `Settings`.
    """
    chosen_settings = Settings(**settings)
    return PcfgStudy(
        read_inputs(catches, surveys, first_year, die_offs),
        every_trial(trials),
        plans,
        chosen_settings,
    )
