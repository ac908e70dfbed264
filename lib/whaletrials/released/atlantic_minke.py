"""The names that the minke whale notebook of release 0.1 calls. New code uses `read_study`."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from whaletrials.errors import Names, choose
from whaletrials.files.choices import Source
from whaletrials.multistock.variants import describe
from whaletrials.results.result import Result
from whaletrials.rules.rule import RuleChoice, RuleChoices
from whaletrials.studies.atlantic_minke import trials as table_of_trials
from whaletrials.studies.atlantic_minke.claims import statements
from whaletrials.studies.atlantic_minke.inputs import Data, read_data
from whaletrials.studies.atlantic_minke.matrices import read_mixing
from whaletrials.studies.atlantic_minke.study import MinkeOptions, MinkeStudy
from whaletrials.studies.atlantic_minke.trials import Readings, Trial
from whaletrials.trials.study import Fits
from whaletrials.trials.variant_trials import rules_by_suffix

__all__ = [
    "Conditioning",
    "Implementation",
    "Readings",
    "describe",
    "read_data",
    "read_trials",
    "statements",
]


def read_trials(
    names: Names = "all",
    trial_table: Source | None = None,
    mixing_table: Source | None = None,
    readings: Readings | None = None,
) -> list[Trial]:
    """Some trials, in the order in which they are asked for.

    Args:
        names: of the trials, or "all".
        trial_table: a user's trials, in place of the paper's.
        mixing_table: a user's mixing matrices, in place of the paper's.
        readings: of the passages that are unclear. By default, the usual ones.
    """
    entries = read_mixing(mixing_table)
    by_name = table_of_trials.read_trials(trial_table, entries, readings or Readings(), names)
    return list(by_name.values())


def _as_released(result: Result) -> Result:
    """The result with the names of arrays, and the column `variant`, that release 0.1 reads."""
    if "bootstrap_converged" in result.data:
        result.data = result.data.assign(
            converged=result.data["bootstrap_converged"],
            objective=result.data["bootstrap_objective"],
        )
    result.data["estimate"] = result.data["minimum_parameters"].sel(minimum=1, drop=True)
    statistics = result.statistics.assign(variant=result.statistics.get("variant"))
    return Result(statistics, result.data)


@dataclass
class Conditioning:
    """Fits that have been checked, and are ready to be run.

    Attributes:
        trials: from `read_trials`.
        data: from `read_data`.
        replicates: the number of bootstrap fits for each trial.
        seed: it fixes every random draw.
        starts: the number of points from which a bootstrap fit is sought. The best fit has twice that.
    """

    trials: Sequence[Trial]
    data: Data
    replicates: int = 0
    seed: int = 1
    starts: int = 3

    def __post_init__(self) -> None:
        self.study().check(variants=None, replicates=self.replicates, starts=self.starts)

    def study(self, **tables: Source | None) -> MinkeStudy:
        """The study of these trials, with any `tables` of management that a user gives."""
        return MinkeStudy({trial.name: trial for trial in self.trials}, self.data, **tables)

    def fits(self, study: MinkeStudy) -> Fits:
        """Fit every trial of a `study`, so that it can be projected."""
        return study.condition(replicates=self.replicates, seed=self.seed, starts=self.starts)

    def run(self) -> Result:
        """Fit every trial."""
        return _as_released(self.fits(self.study()))


class Implementation:
    """Projections that have been checked, and are ready to be run.

    Args:
        conditioning: the fits from which they start. Each bootstrap fit has one future.
        variants: their names, or "all".
        tuning: of the Catch Limit Algorithm, which every variant runs.
        rule: further rules. Every variant runs each of them too.
        years: the number of years of management.
        survey_plan: a user's years of future surveys.
        survey_combinations: a user's table of the surveys that are added up for a larger area.
        **options: any other fields of `MinkeOptions`.
    """

    def __init__(
        self,
        conditioning: Conditioning,
        variants: Names = "all",
        tuning: RuleChoice = "C",
        rule: RuleChoices = (),
        *,
        years: int = 100,
        survey_plan: Source | None = None,
        survey_combinations: Source | None = None,
        **options: object,
    ) -> None:
        self.conditioning = conditioning
        self._study = conditioning.study(
            survey_plan=survey_plan, survey_combinations=survey_combinations
        )
        self._options: dict[str, Any] = dict(options)
        self._options.update(tuning=tuning, rule=rule, years=years)
        self._study.check("all", variants, replicates=conditioning.replicates, **self._options)

        first_year = conditioning.data.years.stop
        self.years = range(first_year, first_year + int(years))
        self.rules = rules_by_suffix(tuning, rule)
        known_variants = self._study.tables["variants"]["variant"].unique()
        regime = self._study.regime(
            trial=conditioning.trials[0].name,
            variants=choose("variant", variants, known_variants),
            years=self.years,
            **MinkeOptions.given(**options).added(),
        )
        self.variants = regime.variants
        self.needs = regime.needs
        self.hunted = regime.hunted

    def run(self) -> Result:
        """Fit every trial, and project it if there are bootstrap fits."""
        fits = self.conditioning.fits(self._study)
        if not self.conditioning.replicates:
            return _as_released(fits)
        return _as_released(fits.project(list(self.variants), **self._options))
