"""The North Atlantic minke whale study."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from whaletrials.errors import Numbers, check_flag, check_number
from whaletrials.files.choices import Source
from whaletrials.multistock.study import MultiStockOptions, MultiStockStudy
from whaletrials.multistock.variants import (
    hunted_areas,
    planned_years,
    read_survey_plan,
    read_variants,
    variants_of,
)
from whaletrials.results.result import Result
from whaletrials.rules.rule import RuleChoice
from whaletrials.studies.atlantic_minke import management
from whaletrials.studies.atlantic_minke.claims import statements
from whaletrials.studies.atlantic_minke.inputs import AREAS, Data, bundled, read_data
from whaletrials.studies.atlantic_minke.management import ABORIGINAL, MinkeRegime
from whaletrials.studies.atlantic_minke.model import MinkeProblem
from whaletrials.studies.atlantic_minke.trials import Readings, Trial, read_mixing, read_trials


@dataclass(frozen=True, kw_only=True)
class MinkeOptions(MultiStockOptions):
    """What `project` can be told, besides the options of every study of several stocks.

    Attributes:
        strike_rule: the rule that sets Greenland's strike limits. By default, a stand-in.
        needs: the most strikes a year off West Greenland, and off East Greenland.
        phase_out: the years after a survey at which a limit starts to fall.
        sex_ratio_rule: whether to cut a limit when most of the recent catch was female.
    """

    strike_rule: RuleChoice | None = None
    needs: Numbers = (200, 12)
    phase_out: float = 10
    sex_ratio_rule: bool = True


class MinkeStudy(MultiStockStudy):
    """The trials of IWC (2016), Annex D, Appendix 4."""

    title = "North Atlantic minke whales"
    options = MinkeOptions

    def __init__(
        self,
        trials: Mapping[str, Trial],
        data: Data,
        variants: Source | None = None,
        survey_plan: Source | None = None,
        survey_combinations: Source | None = None,
    ) -> None:
        self._trials, self._data = dict(trials), data
        self._variants = read_variants(
            bundled("variants", variants), AREAS, paper="na_minke/variants.csv"
        )
        self._plan = read_survey_plan(bundled("survey_plan", survey_plan), AREAS)
        self._combinations = management.read_combinations(
            bundled("survey_combinations", survey_combinations)
        )
        self.tables = data.tables | {
            "trials": pd.DataFrame([trial.row for trial in trials.values()]).set_index("trial"),
            "variants": self._variants.copy(),
            "survey_plan": self._plan.copy(),
            "survey_combinations": self._combinations.copy(),
        }

    def search(self, starts: int | None) -> tuple[int, int | None]:
        return 2 * (starts or 3), starts or 3

    def problem(self, trial: str) -> MinkeProblem:
        return MinkeProblem(self._trials[trial], self._data)

    def regime(
        self,
        trial: str,
        variants: list[str],
        years: range,
        options: MinkeOptions,
    ) -> MinkeRegime:
        period, surveys = check_number("phase_out", options.phase_out, 0, 1000), self._data.surveys
        managed = variants_of(
            self._variants, variants, period, check_flag("sex_ratio_rule", options.sex_ratio_rule)
        )
        planned, most = (
            planned_years(self._plan, surveys, years),
            management.read_needs(options.needs),
        )
        return MinkeRegime(
            years=years,
            variants=managed,
            hunted=hunted_areas(managed.values(), AREAS, *ABORIGINAL),
            surveys=surveys,
            like=self._data.fitted_surveys,
            planned=planned,
            pooled=management.pooled_surveys(self._combinations, surveys, planned, years.stop),
            aboriginal=management.strike_rules(options.strike_rule, most),
            needs=most,
            by_ground=True,
        )

    def compare_fits(self, result: Result) -> Result:
        """The paper prints no fitted value, so its words are tested: the table `statements`."""
        trials = [self._trials[name] for name in result.data["trial"].to_numpy()]
        return result.extended(statements=statements(result, trials, self._data))

    def compare_futures(self, result: Result, bootstrap: bool, options: MinkeOptions) -> Result:
        stand_in = (
            "The paper's strike limit rule for Greenland is lost, so a stand-in is used: WG takes 2% "
            "of the lower 5th percentile of its latest estimate, up to its need, and CG takes its "
            "need. These results are not advice on either hunt."
        )
        return result if options.strike_rule else result.extended(warnings=[stand_in])


SETTINGS = Readings  # Its fields are the further arguments of `read_study`.


def read_study(
    *,
    trials: Source | None = None,
    mixing: Source | None = None,
    catches: Source | None = None,
    surveys: Source | None = None,
    sex_ratios: Source | None = None,
    variants: Source | None = None,
    survey_plan: Source | None = None,
    survey_combinations: Source | None = None,
    **readings: Any,
) -> MinkeStudy:
    """Any table replaces the bundled one. The other arguments are the fields of `Readings`."""
    entries, data = read_mixing(mixing), read_data(catches, surveys, sex_ratios)
    study = MinkeStudy(
        read_trials(trials, entries, Readings(**readings)),
        data,
        variants,
        survey_plan,
        survey_combinations,
    )
    study.tables["mixing"] = entries
    return study
