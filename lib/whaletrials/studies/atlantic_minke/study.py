"""The whole study: each trial is conditioned, and then projected under each management variant."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd
import xarray as xr

from whaletrials.errors import MOST_YEARS, InputError, check_replicates, check_whole
from whaletrials.files.choices import Source
from whaletrials.files.results import Result
from whaletrials.running.streams import check_seed
from whaletrials.running.tasks import batches, joined, run_tasks
from whaletrials.studies.atlantic_minke.diagnostics import Fitted
from whaletrials.studies.atlantic_minke.future import Future
from whaletrials.studies.atlantic_minke.likelihood import Problem
from whaletrials.studies.atlantic_minke.schedule import read_schedule
from whaletrials.studies.atlantic_minke.search import best_fit, bootstrap_fits
from whaletrials.studies.atlantic_minke.specification import Trial
from whaletrials.studies.atlantic_minke.tables import AREAS, STATUS_YEAR, Data
from whaletrials.studies.atlantic_minke.variants import (
    ABORIGINAL,
    check_surveyed,
    read_needs,
    read_variants,
    strike_rules,
)
from whaletrials.trials.variant_trials import KEYS, Case, check_size, rules_by_suffix, run_variants

_BATCH = 10


@dataclass
class Conditioning:
    """The fits to make. Creating one checks the request, and `run` does the work.

    Each bootstrap fit is searched from `starts` points, and the best fit from twice as many.
    """

    trials: Sequence[Trial]
    data: Data
    replicates: int = 0
    seed: int = 1
    starts: int = 3

    def __post_init__(self) -> None:
        stored = 8 * self.data.catches.size + len(self.trials) * len(self.data.years) * 2 * len(
            AREAS
        )
        self.replicates = check_replicates(self.replicates, stored, least=0)
        if self.replicates == 1:
            raise InputError("replicates must be 0, for the best fits alone, or else at least 2.")
        self.seed, self.starts = check_seed(self.seed), check_whole("starts", self.starts, 1, 100)
        # A problem cannot be made if the data do not suit its trial.
        self._problems = [Problem(trial, self.data) for trial in self.trials]

    def fits(self) -> list[Fitted]:
        """Each trial's best fit and bootstrap fits."""
        cases, parts = (
            [(trial, self.data) for trial in self.trials],
            batches(self.replicates, _BATCH),
        )
        best = run_tasks(best_fit, [(*case, 2 * self.starts) for case in cases], "Best fits")
        tasks = [
            (*case, found["point"][:, 0], self.starts, self.seed, part)
            for case, found in zip(cases, best, strict=True)
            for part in parts
        ]
        done = iter(run_tasks(bootstrap_fits, tasks, "Bootstrap fits") if tasks else [])
        return [
            Fitted(
                problem, found, joined([next(done) for _ in parts]) if parts else None, self.seed
            )
            for problem, found in zip(self._problems, best, strict=True)
        ]

    def run(self) -> Result:
        """The state of each stock and the fit to the data, with no projection."""
        return _conditioned(self.fits())


class Implementation:
    """The projections to make, one from each bootstrap fit. Creating one checks the request."""

    def __init__(
        self,
        conditioning: Conditioning,
        variants: Any = "all",
        tuning: Any = "C",
        rule: Any = (),
        *,
        strike_rule: Any = None,
        needs: Any = (200, 12),
        years: int = 100,
        phase_out: float = 10,
        sex_ratio_rule: bool = True,
        survey_plan: Source | None = None,
        survey_combinations: Source | None = None,
    ) -> None:
        self.conditioning, first = conditioning, conditioning.data.years.stop
        self.years = range(first, first + check_whole("years", years, 10, MOST_YEARS))
        self.variants = read_variants(variants, phase_out, sex_ratio_rule)
        self.rules, self.needs = rules_by_suffix(tuning, rule), read_needs(needs)
        self.strike_rules = strike_rules(strike_rule, self.needs)
        self.schedule = read_schedule(
            conditioning.data, self.years, survey_plan, survey_combinations
        )
        for name, variant in self.variants.items():
            check_surveyed(name, variant, self.schedule)
        taken = {
            s.taken_in for each in self.variants.values() for group in each.groups for s in group
        }
        self.hunted = [area for area in AREAS if area in taken or area in ABORIGINAL]
        if conditioning.replicates:
            runs = len(conditioning.trials) * (1 + len(self.variants) * len(self.rules))
            stocks = max(len(trial.matrices.stocks) for trial in conditioning.trials)
            series = stocks + len(self.hunted) + len(AREAS)
            check_size(conditioning.replicates, runs, len(self.years), series)

    def case(self, fitted: Fitted) -> Case:
        """A conditioned trial, as the multi-area loop takes it."""
        trial, data = fitted.problem.trial, self.conditioning.data
        future = Future(
            trial,
            data,
            fitted.points[:, 1:],
            self.years,
            self.schedule,
            self.strike_rules,
            self.needs,
        )
        return Case(
            *(trial.name, future.build, self.years, trial.matrices.stocks, self.hunted),
            trial.productivity,
            grounds=AREAS,
            pristine_grounds=fitted.values["pristine_grounds"][:, 1:],
        )

    def run(self) -> Result:
        """The conditioning and, if there are replicates, section J's statistics and the classes."""
        fits, replicates = self.conditioning.fits(), self.conditioning.replicates
        past = _conditioned(fits)
        if not replicates:
            return past
        cases = [self.case(each) for each in fits]
        future = run_variants(cases, self.variants, self.rules, replicates, self.conditioning.seed)
        data = xr.merge([future.data, past.data], join="outer", compat="no_conflicts")
        data = data.reindex({dim: past.data[dim] for dim in ("trial", "stock", "area")})
        return Result(
            pd.concat([past.statistics, future.statistics]), data.assign_attrs(future.data.attrs)
        )


def _conditioned(fits: list[Fitted]) -> Result:
    rows = pd.DataFrame([row for each in fits for row in each.statistics()])
    parts, names = [each.dataset() for each in fits], [each.problem.trial.name for each in fits]
    data = xr.concat(parts, pd.Index(names, name="trial"), join="outer")
    # Joining sorts the labels. Put them back in the order of the tables.
    order = {
        dim: list(dict.fromkeys(label for part in parts for label in part[dim].to_numpy().tolist()))
        for dim in ("stock", "parameter")
    }
    headline = f"objective converged abundance_{STATUS_YEAR} depletion_{STATUS_YEAR}"
    return Result(
        rows.reindex(columns=[*KEYS, "statistic", "value", "mc_error"]),
        data.reindex(order).assign_attrs(plot="mature_females", headline=headline),
    )
