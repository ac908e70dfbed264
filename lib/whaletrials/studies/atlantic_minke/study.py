"""The minke whale study: how its tables make each trial's model, and the management of its future."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from whaletrials.errors import Numbers, check_flag, check_number
from whaletrials.files.choices import Source
from whaletrials.multistock.study import MultiStockOptions, MultiStockStudy
from whaletrials.multistock.survey_plan import planned_years, read_survey_plan
from whaletrials.multistock.variants import hunted_areas, read_variants, variants_of
from whaletrials.results.result import Result
from whaletrials.rules.rule import RuleChoice
from whaletrials.studies.atlantic_minke import management
from whaletrials.studies.atlantic_minke.claims import statements
from whaletrials.studies.atlantic_minke.inputs import AREAS, Data, bundled, read_data
from whaletrials.studies.atlantic_minke.management import ABORIGINAL, MinkeRegime
from whaletrials.studies.atlantic_minke.matrices import read_mixing
from whaletrials.studies.atlantic_minke.problem import MinkeProblem
from whaletrials.studies.atlantic_minke.trials import Readings, Trial, read_trials

_USUAL_STARTS = 3  # Of a bootstrap fit.
_STAND_IN = (
    "The paper's strike limit rule for Greenland is lost, so a stand-in is used: WG takes 2% "
    "of the lower 5th percentile of its latest estimate, up to its need, and CG takes its "
    "need. These results are not advice on either hunt."
)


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
    """The trials of IWC (2016), Annex D, Appendix 4.

    Args:
        trials: all that may be run, by name.
        data: what they are fitted to.
        variants: a user's table of management variants, or None for the paper's.
        survey_plan: the same, for the years of future surveys.
        survey_combinations: the same, for the surveys that are added up for a larger area.
    """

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
        self._trials = dict(trials)
        self._data = data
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
        """See `MultiStockStudy.search`. The best fit has twice the starts of a bootstrap fit."""
        bootstrap_starts = starts or _USUAL_STARTS
        return 2 * bootstrap_starts, bootstrap_starts

    def problem(self, trial: str) -> MinkeProblem:
        """See `MultiStockStudy.problem`."""
        return MinkeProblem(self._trials[trial], self._data)

    def regime(
        self,
        trial: str,
        variants: list[str],
        years: range,
        *,
        strike_rule: RuleChoice | None = MinkeOptions.strike_rule,
        needs: Numbers = MinkeOptions.needs,
        phase_out: float = MinkeOptions.phase_out,
        sex_ratio_rule: bool = MinkeOptions.sex_ratio_rule,
    ) -> MinkeRegime:
        """See `MultiStockStudy.regime` and `MinkeOptions`. It is the same in every trial."""
        by_name = variants_of(
            self._variants,
            variants,
            phase_out=check_number("phase_out", phase_out, low=0, high=1000),
            sex_ratio_rule=check_flag("sex_ratio_rule", sex_ratio_rule),
        )
        surveys = self._data.surveys
        planned = planned_years(self._plan, real=surveys, years=years)
        most_strikes = management.read_needs(needs)
        pooled = management.pooled_surveys(
            self._combinations, real=surveys, planned=planned, stop=years.stop
        )
        return MinkeRegime(
            years=years,
            variants=by_name,
            hunted=hunted_areas(by_name.values(), AREAS, *ABORIGINAL),
            surveys=surveys,
            like=self._data.fitted_surveys,
            planned=planned,
            pooled=pooled,
            aboriginal=management.strike_rules(strike_rule, most_strikes),
            needs=most_strikes,
            by_ground=True,
        )

    def compare_fits(self, result: Result) -> Result:
        """The `result` with the table `statements`, which tests the paper's words: it prints no values."""
        trials = [self._trials[name] for name in result.data["trial"].to_numpy()]
        return result.extended(statements=statements(result, trials, self._data))

    def compare_futures(self, result: Result, bootstrap: bool, options: MinkeOptions) -> Result:
        """See `MultiStockStudy.compare_futures`. None is published, but a stand-in is warned of."""
        if options.strike_rule:
            return result
        return result.extended(warnings=[_STAND_IN])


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
    **readings: object,
) -> MinkeStudy:
    """The study, with any table that is given in place of the bundled one.

    Args:
        trials: the MSY rate and the mixing matrices of each trial.
        mixing: the entries of those matrices.
        catches: whales caught, by year, sub-area and perhaps hunt and sex.
        surveys: abundance estimates, by year and sub-area.
        sex_ratios: the share of females in each sub-area before whaling, and in recent catches.
        variants: the ways of dividing the sub-areas for setting limits.
        survey_plan: the years of future surveys.
        survey_combinations: the surveys that are added up for a larger area.
        **readings: any of the fields of `Readings`.
    """
    entries = read_mixing(mixing)
    data = read_data(catches=catches, surveys=surveys, sex_ratios=sex_ratios)
    settings: dict[str, Any] = readings  # `Readings` checks each of them.
    study = MinkeStudy(
        trials=read_trials(trials, entries, Readings(**settings)),
        data=data,
        variants=variants,
        survey_plan=survey_plan,
        survey_combinations=survey_combinations,
    )
    study.tables["mixing"] = entries
    return study
