"""Conditioning: the best fit of each trial, its bootstrap replicates, and what they imply."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from whaletrials.errors import InputError, check_replicates, check_whole, choose_one
from whaletrials.files.results import Result
from whaletrials.files.table import Column, read_table
from whaletrials.files.workspace import data_path
from whaletrials.running.store import Arrays
from whaletrials.running.streams import check_seed
from whaletrials.running.tasks import batches, joined, run_tasks
from whaletrials.studies.fin.bootstrap import AGE_ERRORS
from whaletrials.studies.fin.diagnostics import describe
from whaletrials.studies.fin.hypotheses import AREAS
from whaletrials.studies.fin.likelihood import Problem
from whaletrials.studies.fin.search import best_fit, bootstrap_fits
from whaletrials.studies.fin.specification import Trial
from whaletrials.studies.fin.tables import STATUS_YEAR, Data
from whaletrials.trials.comparison import with_published

SAME_MINIMUM = 0.1  # Objectives this close are taken to be those of one minimum.


@dataclass(eq=False)
class Conditioning:
    """The fits to make. Creating one checks the request; `run` or `fits` does the work."""

    trials: Sequence[Trial]
    data: Data
    replicates: int = 0
    seed: int = 1
    starts: int = 12
    age_errors: str = "lognormal"

    def __post_init__(self) -> None:
        stored = len(self.data.years) * 2 * len(AREAS) + 20 * len(self.trials)
        self.replicates = check_replicates(self.replicates, stored, least=0)
        if self.replicates == 1:
            raise InputError("replicates must be 0, for no bootstrap, or else at least 2.")
        self.seed, self.starts = check_seed(self.seed), check_whole("starts", self.starts, 1, 1000)
        self.age_errors = choose_one("age_errors", self.age_errors, AGE_ERRORS)
        for trial in self.trials:
            Problem(trial.assumptions, self.data)  # Raises if the data do not suit the trial.

    def fits(self) -> list[tuple[Arrays, Arrays | None]]:
        """For each trial, the minima of the data (best first) and any bootstrap fits."""
        cases = [(trial.assumptions, self.data) for trial in self.trials]
        minima = run_tasks(best_fit, [(*case, self.starts) for case in cases], "Best fits")
        if not self.replicates:
            return [(each, None) for each in minima]
        parts = batches(self.replicates, 10)
        tasks = [
            (*case, found, self.age_errors, self.seed, part)
            for case, found in zip(cases, minima, strict=True)
            for part in parts
        ]
        done = iter(run_tasks(bootstrap_fits, tasks, "Bootstrap fits"))
        return [(each, joined([next(done) for _ in parts])) for each in minima]

    def run(self) -> Result:
        """Statistics by trial and stock, with the fitted trajectories and the fit to each kind of data."""
        described = [
            describe(trial, self.data, *fits)
            for trial, fits in zip(self.trials, self.fits(), strict=True)
        ]
        rows = pd.DataFrame([row for each, _ in described for row in each])
        rows = rows.reindex(columns=["trial", "stock", "statistic", "value", "mc_error"])
        parts = [each for _, each in described]
        data = xr.concat(parts, pd.Index([t.name for t in self.trials], name="trial"), join="outer",
                         data_vars="all", coords="minimal", compat="override")  # fmt: skip
        # Joining sorts the labels. Put them back in the order of the tables.
        order = {
            dim: list(
                dict.fromkeys(label for part in parts for label in part[dim].to_numpy().tolist())
            )
            for dim in ("stock", "parameter")
        }
        order["area"] = order["release_area"] = [a for a in AREAS if a in data["area"]]
        data = data.reindex(order | {"to_stock": order["stock"]})
        headline = f"objective converged carrying_capacity depletion_{STATUS_YEAR}"
        return Result(rows, data.assign_attrs(plot="mature_females", headline=headline))

    def compare(self, result: Result) -> Result:
        """Add the reference program's male-only fits, for a run on the bundled data.

        Stocks are compared only where the objective shows that the minimum is the same.
        """
        usual = [t.name for t in self.trials if t.bundled and t.assumptions.age_weight == 1]
        table = reference_fits().query("ages == 'males_only'").drop(columns="ages")
        table = table[table["trial"].isin(usual if self.data.as_published else [])]
        objective = table["statistic"] == "objective"
        same = [
            trial
            for trial, value in table.loc[objective, ["trial", "published"]].to_numpy()
            if abs(result.value("objective", trial=trial) - value) <= SAME_MINIMUM
        ]
        capacity = table["statistic"] == "carrying_capacity"
        allowance = np.select(
            [objective, capacity], [SAME_MINIMUM, 0.02 * table["published"]], 0.01
        )
        table = table.assign(allowance=allowance)[objective | table["trial"].isin(same)]
        return (
            Result(with_published(result.statistics, table), result.data) if len(table) else result
        )


def reference_fits() -> pd.DataFrame:
    """The reference program's fits, with `ages` of males_only or both_sexes. Never an input."""
    columns = [Column(name, "text", blank=True) for name in ("trial", "ages", "stock", "statistic")]
    return read_table(
        data_path("fin/reference_fits.csv"), [*columns, Column("published")], "reference"
    )
