"""The fin whale study, and the reference values that it is compared with."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from whaletrials.errors import InputError, check_number, choose_one
from whaletrials.files.choices import Source
from whaletrials.files.published import papers_rows
from whaletrials.files.table import YEAR, Column, read_table
from whaletrials.files.workspace import data_path
from whaletrials.multistock.observations import AGE_ERRORS
from whaletrials.multistock.study import MultiStockOptions, MultiStockStudy
from whaletrials.multistock.variants import hunted_areas, read_variants, variants_of
from whaletrials.population.equilibrium import Productivity
from whaletrials.results.comparison import PLOTS, PROGRAM, read_published, with_comparison
from whaletrials.results.result import Result
from whaletrials.rules.rule import with_settings
from whaletrials.rules.simple import constant_catch
from whaletrials.running.store import Arrays
from whaletrials.running.tasks import run_tasks
from whaletrials.studies.fin.hypotheses import SUB_AREAS, read_hypotheses
from whaletrials.studies.fin.inputs import Data, read_data
from whaletrials.studies.fin.management import MANAGED, SURVEYED, FinRegime
from whaletrials.studies.fin.model import FinProblem
from whaletrials.studies.fin.trials import Trial, chosen, read_trials
from whaletrials.trials.acceptability import equivalent_outcomes, threshold_statistics
from whaletrials.trials.loop import Futures

_SAME_MINIMUM = 0.1
_PAPERS_MANAGEMENT = {"tuning": "C", "years": 100, "greenland_catch": 19}
_REFERENCE_REPLICATES = 100
_MANY_REPLICATES = 400  # From here on, the reference's own 100 replicates make most of the error.


@dataclass(frozen=True, kw_only=True)
class FinOptions(MultiStockOptions):
    """What `project` can be told, besides the options of every study of several stocks.

    Attributes:
        greenland_catch: the whales taken each year off West Greenland.
    """

    greenland_catch: float = 19


class FinStudy(MultiStockStudy):
    """The trials of IWC (2016), Annex D, Appendix 3."""

    title = "North Atlantic fin whales"
    options = FinOptions

    def __init__(
        self, trials: Mapping[str, Trial], data: Data, variants: Source | None, age_errors: str
    ) -> None:
        self._trials, self._data = dict(trials), data
        self._age_errors = choose_one("age_errors", age_errors, AGE_ERRORS)
        hypotheses = {
            trial.assumptions.hypothesis.name: trial.assumptions.hypothesis
            for trial in trials.values()
        }
        extent = Column("survey_extent", "text", choices=("whole", "north"), default="whole")
        source = data_path("fin/variants.csv") if variants is None else variants
        self._variants = read_variants(source, SURVEYED, extent)
        self.tables = data.tables | {
            "trials": pd.DataFrame([trial.row for trial in trials.values()]).set_index("trial"),
            "hypotheses": pd.concat(each.rows for each in hypotheses.values()),
            "variants": self._variants.copy(),
        }
        columns = [
            YEAR,
            Column("area", "text"),
            Column("estimate", low=1),
            Column("north_of_60", low=1),
        ]
        north = read_table(
            data_path("fin/northern_estimates.csv"), columns, "survey", key=["year", "area"]
        )
        self._northern = north[["year", "area"]].assign(
            share=north["north_of_60"] / north["estimate"]
        )

    def chosen(self, trials: Any) -> list[str]:
        return chosen(trials, self._trials)

    def has_own_trial(self, trials: Any) -> bool:
        """Whether any of these trials has a row that is not the paper's."""
        rows = self.tables["trials"].loc[self.chosen(trials)].reset_index()
        return not papers_rows("fin/trials.csv", rows).all()

    def has_own_hypothesis(self, trials: Any) -> bool:
        """Whether any of these trials has a hypothesis that is not the paper's."""
        hypotheses = [self._trials[name].assumptions.hypothesis for name in self.chosen(trials)]
        return not all(hypothesis.as_published for hypothesis in hypotheses)

    def search(self, starts: int | None) -> tuple[int, int | None]:
        return starts or 12, None

    def problem(self, trial: str) -> FinProblem:
        return FinProblem(self._trials[trial].assumptions, self._data, self._age_errors)

    def regime(
        self, trial: str, variants: list[str], years: range, options: FinOptions
    ) -> FinRegime:
        own, surveys, table = self._trials[trial], self._data.surveys, self._variants
        real = surveys[surveys["used_by_rmp"] & surveys["area"].isin(SURVEYED)]
        for area in sorted(set(SURVEYED) - set(real["area"])):
            raise InputError(
                f"{surveys.attrs.get('source', 'surveys')}: {area} has no estimate that is "
                "used_by_rmp, and its future surveys take their precision from past ones."
            )
        strikes = check_number("greenland_catch", options.greenland_catch, 0, 10_000)
        managed, interval = variants_of(table, variants), own.survey_interval
        return FinRegime(
            years=years,
            variants=managed,
            hunted=hunted_areas(managed.values(), MANAGED, "WG", "WI", "EI/F"),
            surveys=real,
            like=real,
            planned=dict.fromkeys(
                SURVEYED if own.surveyed == "all" else [own.surveyed], years[::interval]
            ),
            interval=interval,
            equivalent_interval=5 if interval == 6 else interval,
            aboriginal={"WG": with_settings(constant_catch, catch=strikes)},
            reported_catches=self._data.catch_series("best")[
                :, list(map(SUB_AREAS.index, MANAGED))
            ],
            effort=own.survey_effort,
            partial=own.survey_extent == "north",
            northern_variants=list(table.loc[table["survey_extent"] == "north", "variant"]),
            northern_shares=self._northern,
        )

    def _papers(self, table: pd.DataFrame) -> pd.DataFrame:
        """The rows of reference values whose trial, variant and data are the paper's."""
        usual = [n for n, t in self._trials.items() if t.bundled and t.assumptions.age_weight == 1]
        applies = table["trial"].isin(usual) & self._data.as_published
        if "variant" in table:
            same = papers_rows("fin/variants.csv", self._variants).groupby(
                self._variants["variant"]
            )
            sizes = read_published("fin/variants.csv")["variant"].value_counts()
            applies &= table["variant"].map(same.all() & same.size().eq(sizes)).eq(True)
        return table[applies]

    def compare_fits(self, result: Result) -> Result:
        table = self._papers(reference_fits().query("ages == 'males_only'").drop(columns="ages"))
        kinds = [table["statistic"] == name for name in ("objective", "carrying_capacity")]
        allowance = np.select(kinds, [_SAME_MINIMUM, 0.02 * table["published"]], 0.01)
        words = (
            "0.1 of the objective, 2% of K and 0.01 of depletion, for two searches of one minimum"
        )
        result = with_comparison(result, table.assign(allowance=allowance), PROGRAM, words)
        if self._data.both_sexes:
            return result
        both = reference_fits().pivot(
            index=["statistic", "trial", "stock"], columns="ages", values="published"
        )
        change = (both["males_only"] - both["both_sexes"]).abs()
        capacity = (change / both["both_sexes"])["carrying_capacity"].max()
        males = (
            "Only male ages are fitted, because the paper's table of female ages is illegible. In the "
            f"IWC's program, leaving the females out moves a stock's K by up to {capacity:.0%} and its "
            f"depletion by up to {change['depletion_2014'].max():.2f}. Give female_ages if you have them."
        )
        return result.extended(warnings=[males])

    def compare_futures(self, result: Result, bootstrap: bool, options: FinOptions) -> Result:
        """The program's replicates all projected the best fit, so a bootstrap shares only first limits.

        With fewer replicates than it had, a 5th percentile and its error are too rough to compare.
        """
        if any(getattr(options, name) != usual for name, usual in _PAPERS_MANAGEMENT.items()):
            return result
        replicates = result.data.attrs["replicates"]
        table = self._papers(read_published("fin/reference_projections.csv"))
        first, enough = table["statistic"] == "first_limit", replicates >= _REFERENCE_REPLICATES
        slack = (
            np.select([first, table["statistic"].str.contains("catch")], [0.01, 0.02])
            * table["published"]
        )
        table = table.assign(allowance=slack + 0.003 * table["statistic"].str.contains("depletion"))
        table = table[
            first | ((enough | ~table["statistic"].str.endswith("_p5")) & (not bootstrap))
        ]
        words = "three joint standard errors, plus 1% of a first limit, 2% of a catch or 0.003 of depletion"
        result = with_comparison(
            result, table, PROGRAM, words, own_errors=replicates < _MANY_REPLICATES
        )
        if not (bootstrap and enough):
            return result
        table = self._papers(read_published("fin/iwc_2016_interim.csv"))
        is_class = table["statistic"] == "acceptability"
        result = with_comparison(
            result, table[is_class].assign(allowance=0.0), PLOTS, "the same class"
        )
        words = "three of our Monte Carlo errors, times √2 since the plots give none of their own"
        return with_comparison(result, table[~is_class].assign(error=np.nan), PLOTS, words)

    def with_reference_thresholds(self, result: Result, seed: int = 1) -> Result:
        """Add the thresholds of four single stocks, beside those of the IWC's single-stock program."""
        table, trials = (
            read_published("fin/reference_thresholds.csv"),
            read_trials(None, read_hypotheses(None), 1.0),
        )
        cases = table[["msyr", "initial_depletion"]].drop_duplicates().to_numpy()
        tasks = [
            (trials[f"NF-B1-{100 * float(msyr):g}"].assumptions.productivity(), float(start), seed)
            for msyr, start in cases
        ]
        rows = [
            row | {"statistic": f"reference_{row['statistic']}_msyr_{msyr}_from_{start}"}
            for (msyr, start), own in zip(
                cases, run_tasks(_equivalent, tasks, "Thresholds"), strict=True
            )
            for row in threshold_statistics(own["outcomes"])
        ]
        names = "reference_threshold_{:.0f}_{}_p5_msyr_{}_from_{}"
        theirs = [
            (
                names.format(
                    100 * float(own.tuning), own.statistic, own.msyr, own.initial_depletion
                ),
                float(own.p5),
                float(own.mc_error),
            )
            for own in table.itertuples()
        ]
        published = pd.DataFrame(theirs, columns=["statistic", "published", "error"])
        words = "three joint standard errors, for the thresholds of a single stock"
        return with_comparison(result.extended(pd.DataFrame(rows)), published, PROGRAM, words)


def _equivalent(productivity: Productivity, depletion: float, seed: int) -> Arrays:
    futures = Futures("thresholds", range(_MANY_REPLICATES), seed)
    start = np.full(_MANY_REPLICATES, depletion)
    return {"outcomes": equivalent_outcomes(productivity, start, futures, 100)}


def reference_fits() -> pd.DataFrame:
    """The fits of the IWC's program, with `ages` of males_only or both_sexes. Never an input."""
    return read_published("fin/reference_fits.csv")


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
    """A user's `trials` and `hypotheses` join the bundled ones. Any other table replaces its own."""
    known = read_trials(trials, read_hypotheses(hypotheses), age_weight)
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
    return FinStudy(known, data, variants, age_errors)
