"""The implementation trials: each conditioned trial, projected under each management variant."""

from typing import Any

import numpy as np
import pandas as pd

from whaletrials.errors import MOST_YEARS, InputError, check_number, check_whole, choose
from whaletrials.files.results import Result
from whaletrials.files.table import YEAR, Column, read_table
from whaletrials.files.workspace import data_path
from whaletrials.numerics.kernel import Array
from whaletrials.studies.fin.conditioning import Conditioning
from whaletrials.studies.fin.future import SURVEYED, VARIANTS, Future
from whaletrials.studies.fin.likelihood import catch_series
from whaletrials.studies.fin.specification import Trial
from whaletrials.trials.comparison import with_published
from whaletrials.trials.statistics import row
from whaletrials.trials.variant_trials import KEYS, Case, check_size, rules_by_suffix, run_variants

_HUNTED = ("WG", "WI", "EI/F")
_USUAL_INTERVAL, _USUAL_EQUIVALENT_INTERVAL = 6, 5
_REFERENCE_REPLICATES = 100
_MANY_REPLICATES = 400  # From here on, the reference's own 100 replicates make most of the error.


class Implementation:
    """The projections to make. Creating one checks the request, and `run` does the work.

    Replicate i projects bootstrap fit i or, if `conditioning` has no replicates, the best fit.
    """

    def __init__(
        self,
        conditioning: Conditioning,
        variants: Any = "all",
        replicates: int = 100,
        tuning: Any = "C",
        rule: Any = (),
        years: int = 100,
        greenland_catch: float = 19,
    ) -> None:
        self.conditioning, data = conditioning, conditioning.data
        self.variants = {name: VARIANTS[name] for name in choose("variant", variants, VARIANTS)}
        self.rules = rules_by_suffix(tuning, rule)
        self.years = range(
            data.years.stop, data.years.stop + check_whole("years", years, 10, MOST_YEARS)
        )
        runs = len(conditioning.trials) * (1 + len(self.variants) * len(self.rules))
        stocks = max(len(trial.assumptions.hypothesis.stocks) for trial in conditioning.trials)
        self.replicates = check_size(replicates, runs, len(self.years), stocks + len(_HUNTED))
        if 0 < conditioning.replicates < self.replicates:
            raise InputError("replicates: there must be a bootstrap fit for each one projected.")
        self.greenland_catch = check_number("greenland_catch", greenland_catch, 0, 10_000)
        catch_series(data, "best")  # Raises if the series that managers see is missing.
        for area in sorted(
            set(SURVEYED) - set(data.surveys.loc[data.surveys["used_by_rmp"], "area"])
        ):
            raise InputError(
                f"{data.surveys.attrs.get('source', 'surveys')}: {area} has no estimate that is "
                "used_by_rmp, and its future surveys take their precision from past ones."
            )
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

    def case(self, trial: Trial, points: Array) -> Case:
        """A trial with its fitted points[parameter, replicate]."""
        assumed, interval = trial.assumptions, trial.survey_interval
        future = Future(
            trial, self.conditioning.data, points, self.years, self.greenland_catch, self._northern
        )
        return Case(
            *(trial.name, future.build, self.years, assumed.hypothesis.stocks, _HUNTED),
            assumed.productivity(),
            _USUAL_EQUIVALENT_INTERVAL if interval == _USUAL_INTERVAL else interval,
        )

    def run(self) -> Result:
        """Section J's statistics and the classes, with a count of any fits that did not converge."""
        cases, rows = [], []
        for trial, (minima, bootstrap) in zip(
            self.conditioning.trials, self.conditioning.fits(), strict=True
        ):
            fits = bootstrap or {name: values[..., :1] for name, values in minima.items()}
            cases.append(self.case(trial, fits["point"]))
            failed = np.sum(~fits["converged"][: self.replicates])
            rows.append(row("fits_not_converged", failed, trial=trial.name))
        result = run_variants(
            cases, self.variants, self.rules, self.replicates, self.conditioning.seed
        )
        return Result(pd.concat([result.statistics, pd.DataFrame(rows)]), result.data)

    def compare(self, result: Result) -> Result:
        """Add the reference program's values, for a run of the paper's management on the bundled data.

        Its replicates all projected the best fit, so a bootstrap shares only the first limits.
        With fewer replicates than it had, a 5th percentile and its error are too rough to compare.
        """
        columns = [Column(name, "text", blank=True) for name in (*KEYS, "statistic")]
        columns += [Column("published"), Column("error")]
        table = read_table(data_path("fin/reference_projections.csv"), columns, "reference")
        usual = [
            t.name for t in self.conditioning.trials if t.bundled and t.assumptions.age_weight == 1
        ]
        applies = (table["statistic"] == "first_limit") | (not self.conditioning.replicates)
        applies &= ~table["statistic"].str.endswith("_p5") | (
            self.replicates >= _REFERENCE_REPLICATES
        )
        table = table[applies & table["trial"].isin(usual) & self.conditioning.data.as_published]
        if table.empty:
            return result
        ours = with_published(result.statistics, table.rename(columns={"error": "allowance"}))
        own_error = ours["mc_error"].fillna(0) * (self.replicates < _MANY_REPLICATES)
        kinds = [ours["statistic"] == "first_limit", ours["statistic"].str.contains("catch")]
        slack = np.select(kinds, [0.01 * ours["published"], 0.02 * ours["published"]], 0.003)
        allowance = 3 * np.hypot(ours["allowance"], own_error) + slack
        return Result(ours.assign(allowance=allowance), result.data)
