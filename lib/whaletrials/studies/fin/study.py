"""The fin whale study: how its tables make each trial's model, and the management of its future."""

from collections.abc import Mapping
from dataclasses import dataclass

import pandas as pd

from whaletrials.errors import InputError, Names, check_number, choose_one
from whaletrials.files.choices import Source
from whaletrials.files.published import papers_rows
from whaletrials.files.table import YEAR, Column, read_table
from whaletrials.files.workspace import data_path
from whaletrials.multistock.observations import AGE_ERRORS
from whaletrials.multistock.study import MultiStockOptions, MultiStockStudy
from whaletrials.multistock.variants import hunted_areas, read_variants, variants_of
from whaletrials.results.result import Result
from whaletrials.rules.rule import with_settings
from whaletrials.rules.simple import constant_catch
from whaletrials.studies.fin.hypotheses import SUB_AREAS, read_hypotheses
from whaletrials.studies.fin.inputs import Data, read_data
from whaletrials.studies.fin.management import MANAGED, SURVEYED, FinRegime
from whaletrials.studies.fin.problem import FinProblem
from whaletrials.studies.fin.reference import (
    PLOTTED_TRIAL,
    Reference,
    under_inferred_weights,
    variants_beside_plots,
    with_second_run,
    with_thresholds,
)
from whaletrials.studies.fin.trials import Trial, chosen, read_trials

_USUAL_STARTS = 12
_PAPERS_MANAGEMENT = {"tuning": "C", "years": 100, "greenland_catch": 19}
# The single stocks that set the thresholds are surveyed every five years where a trial has the usual
# six. Otherwise they have the trial's own interval.
_USUAL_INTERVAL = 6
_USUAL_EQUIVALENT_INTERVAL = 5


@dataclass(frozen=True, kw_only=True)
class FinOptions(MultiStockOptions):
    """What `project` can be told, besides the options of every study of several stocks.

    Attributes:
        greenland_catch: the whales taken each year off West Greenland.
    """

    greenland_catch: float = 19


class FinStudy(MultiStockStudy):
    """The trials of IWC (2016), Annex D, Appendix 3.

    Args:
        trials: all that may be run, by name.
        data: what they are fitted to.
        variants: a user's table of management variants, or None for the paper's.
        age_errors: how a bootstrap redraws the ages: "lognormal" or "multinomial".
    """

    title = "North Atlantic fin whales"
    options = FinOptions

    def __init__(
        self, trials: Mapping[str, Trial], data: Data, variants: Source | None, age_errors: str
    ) -> None:
        self._trials = dict(trials)
        self._data = data
        self._age_errors = choose_one("age_errors", age_errors, AGE_ERRORS)
        self._variants = _read_variants(variants)
        self._northern_shares = _read_northern_shares()
        self._reference = Reference(trials=self._trials, data=data, variants=self._variants)

        rows_by_hypothesis = {}
        for trial in trials.values():
            hypothesis = trial.assumptions.hypothesis
            rows_by_hypothesis[hypothesis.name] = hypothesis.rows
        self.tables = data.tables | {
            "trials": pd.DataFrame([trial.row for trial in trials.values()]).set_index("trial"),
            "hypotheses": pd.concat(rows_by_hypothesis.values()),
            "variants": self._variants.copy(),
        }

    def chosen(self, trials: Names) -> list[str]:
        """The names of the `trials` asked for. NF-B1 stands for its MSY rates of 1% and 4%."""
        return chosen(trials, self._trials)

    def has_own_trial(self, trials: Names) -> bool:
        """Whether any of these `trials` has a row that is not the paper's."""
        rows = self.tables["trials"].loc[self.chosen(trials)].reset_index()
        return not papers_rows("fin/trials.csv", rows).all()

    def has_own_hypothesis(self, trials: Names) -> bool:
        """Whether any of these `trials` has a hypothesis that is not the paper's."""
        hypotheses = [self._trials[name].assumptions.hypothesis for name in self.chosen(trials)]
        return not all(hypothesis.as_published for hypothesis in hypotheses)

    def search(self, starts: int | None) -> tuple[int, int | None]:
        """See `MultiStockStudy.search`. A bootstrap fit tries every start that its problem offers."""
        return starts or _USUAL_STARTS, None

    def problem(self, trial: str) -> FinProblem:
        """See `MultiStockStudy.problem`."""
        return FinProblem(self._trials[trial].assumptions, self._data, self._age_errors)

    def regime(
        self,
        trial: str,
        variants: list[str],
        years: range,
        *,
        greenland_catch: float = FinOptions.greenland_catch,
    ) -> FinRegime:
        """See `MultiStockStudy.regime` and `FinOptions`. Surveys fall in the years of the limits."""
        settings = self._trials[trial]
        surveys = self._managers_surveys()
        strikes = check_number("greenland_catch", greenland_catch, low=0, high=10_000)
        by_name = variants_of(self._variants, variants)
        is_northern = self._variants["survey_extent"] == "north"

        interval = settings.survey_interval
        surveyed = SURVEYED if settings.surveyed == "all" else [settings.surveyed]
        managed_places = [SUB_AREAS.index(area) for area in MANAGED]
        return FinRegime(
            years=years,
            variants=by_name,
            hunted=hunted_areas(by_name.values(), MANAGED, "WG", "WI", "EI/F"),
            surveys=surveys,
            like=surveys,
            planned=dict.fromkeys(surveyed, years[::interval]),
            interval=interval,
            equivalent_interval=(
                _USUAL_EQUIVALENT_INTERVAL if interval == _USUAL_INTERVAL else interval
            ),
            aboriginal={"WG": with_settings(constant_catch, catch=strikes)},
            reported_catches=self._data.catch_series("best")[:, managed_places],
            effort=settings.survey_effort,
            partial=settings.survey_extent == "north",
            northern_variants=list(self._variants.loc[is_northern, "variant"]),
            northern_shares=self._northern_shares,
        )

    def _managers_surveys(self) -> pd.DataFrame:
        """The past estimates that the limits rest on. Each surveyed sub-area must have one."""
        surveys = self._data.surveys
        used = surveys[surveys["used_by_rmp"] & surveys["area"].isin(SURVEYED)]
        lacking = sorted(set(SURVEYED) - set(used["area"]))
        if lacking:
            raise InputError(
                f"{surveys.attrs.get('source', 'surveys')}: {lacking[0]} has no estimate that is "
                "used_by_rmp, and its future surveys take their precision from past ones."
            )
        return used

    def compare_fits(self, result: Result) -> Result:
        """The `result` of conditioning, with any fits of the IWC's program that apply to it."""
        return self._reference.beside_fits(result)

    def compare_futures(self, result: Result, bootstrap: bool, options: FinOptions) -> Result:
        """See `MultiStockStudy.compare_futures`. The IWC's values need the paper's management."""
        if any(getattr(options, name) != usual for name, usual in _PAPERS_MANAGEMENT.items()):
            return result
        return self._reference.beside_futures(result, bootstrap)

    def with_reference_thresholds(self, result: Result, seed: int = 1) -> Result:
        """Add the thresholds of four single stocks, beside those of the IWC's single-stock program.

        Args:
            result: to which they are added.
            seed: it fixes the futures of those stocks.
        """
        return with_thresholds(result, seed)

    def with_inferred_weights(
        self, result: Result, seed: int = 1, starts: int | None = None
    ) -> Result:
        """Add a second run of NF-B1-1, with the weights that the IWC's interim runs seem to have had.

        It is made only if the first run of that trial stands beside the interim results. Its
        statistics begin with `inferred_weights_`, and are no part of the verdict.

        Args:
            result: this study's projections, to which it is added.
            seed: that of the first run, so that the two meet the same futures.
            starts: as for `condition`.
        """
        variants = variants_beside_plots(result)
        if not variants:
            return result
        reweighted = FinStudy(
            trials={PLOTTED_TRIAL: under_inferred_weights(self._trials[PLOTTED_TRIAL])},
            data=self._data,
            variants=self._variants,
            age_errors=self._age_errors,
        )
        replicates = result.data.attrs["replicates"]
        fits = reweighted.condition(PLOTTED_TRIAL, replicates=replicates, seed=seed, starts=starts)
        return with_second_run(result, fits.project(variants))


def _read_variants(source: Source | None) -> pd.DataFrame:
    extent = Column("survey_extent", "text", choices=("whole", "north"), default="whole")
    if source is None:
        source = data_path("fin/variants.csv")
    return read_variants(source, SURVEYED, extent)


def _read_northern_shares() -> pd.DataFrame:
    """The `share` of each past estimate that lay north of 60°N, by `year` and `area`."""
    columns = [
        YEAR,
        Column("area", "text"),
        Column("estimate", low=1),
        Column("north_of_60", low=1),
    ]
    source = data_path("fin/northern_estimates.csv")
    table = read_table(source, columns, "survey", key=["year", "area"])
    return table[["year", "area"]].assign(share=table["north_of_60"] / table["estimate"])


def read_study(
    *,
    trials: Source | None = None,
    hypotheses: Source | None = None,
    variants: Source | None = None,
    age_weight: float = 1.0,
    age_errors: str = "lognormal",
    catches: Source | None = None,
    surveys: Source | None = None,
    female_ages: Source | None = None,
    male_ages: Source | None = None,
    tag_releases: Source | None = None,
    tag_recoveries: Source | None = None,
    cpue: Source | None = None,
    cpue_covariance: Source | None = None,
    recent_catches: Source | None = None,
) -> FinStudy:
    """A user's `trials` and `hypotheses` join the bundled ones. Any other table replaces its own.

    Args:
        trials: further rows like those of the paper's Table 9.
        hypotheses: further mixing matrices, with a row for each stock.
        variants: the ways of dividing the sub-areas for setting limits.
        age_weight: the factor on the ages' term in the objective. The paper's is 1.
        age_errors: how a bootstrap redraws the ages: "lognormal" or "multinomial".
        catches: whales caught, by year and sub-area.
        surveys: abundance estimates, by year and sub-area.
        female_ages: the ages of the females caught. None is bundled.
        male_ages: those of the males.
        tag_releases: the marks released, by year and sub-area.
        tag_recoveries: a row for each mark that was recovered.
        cpue: series of catch per unit of effort.
        cpue_covariance: that of the logarithms of each pair of those series, within a year.
        recent_catches: whales caught in the years beyond the end of `catches`.
    """
    known_trials = read_trials(trials, read_hypotheses(hypotheses), age_weight)
    data = read_data(
        catches=catches,
        surveys=surveys,
        female_ages=female_ages,
        male_ages=male_ages,
        tag_releases=tag_releases,
        tag_recoveries=tag_recoveries,
        cpue=cpue,
        cpue_covariance=cpue_covariance,
        recent_catches=recent_catches,
    )
    return FinStudy(trials=known_trials, data=data, variants=variants, age_errors=age_errors)
