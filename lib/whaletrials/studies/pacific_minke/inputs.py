"""Reading and checking all that a run needs, and building a model for each trial."""

from dataclasses import dataclass, field

import pandas as pd

from whaletrials.errors import MOST_YEARS, InputError, Names, Numbers, as_list, check_whole
from whaletrials.files.choices import Source
from whaletrials.studies.pacific_minke.catches import USUAL_SERIES, FutureCatches
from whaletrials.studies.pacific_minke.evidence import Evidence, read_evidence
from whaletrials.studies.pacific_minke.mixing import mixing_of, read_matrices
from whaletrials.studies.pacific_minke.model import Model
from whaletrials.studies.pacific_minke.observations import observations
from whaletrials.studies.pacific_minke.removals import (
    DISPERSING_STOCK,
    MovedRemoval,
    Removals,
    RemovalTables,
    read_removals,
)
from whaletrials.studies.pacific_minke.trials import Trial, baseline_of, read_trials, select

_FEWEST_YEARS = 10  # Of a projection. Statistic 5 is a mean over its last ten.


@dataclass(eq=False)
class PreparedTrials:
    """The trials of one run, each with its model, and the inputs that they were made from.

    Attributes:
        evidence: the surveys, genetic samples and constraints.
        matrices: the cells of every mixing matrix.
        table: every trial that is known, by name.
        removals: the catches, bycatch and nets. With None, each model is a snapshot.
        trials: those that are run, by their keys in the results.
        models: the model of each, by the same keys.
        passed_over: the trials that were asked for, but need more than these inputs.
        moves: the removals that were moved to another month, with the columns of `MovedRemoval`.
    """

    evidence: Evidence
    matrices: pd.DataFrame
    table: dict[str, Trial]
    removals: Removals | None
    trials: dict[str, Trial] = field(default_factory=dict)
    models: dict[str, Model] = field(default_factory=dict)
    passed_over: list[Trial] = field(default_factory=list)
    moves: pd.DataFrame = field(default_factory=pd.DataFrame)

    def lacks(self, trial: Trial) -> str:
        """What a `trial` needs and this run does not have, or "" if it can run."""
        if trial.needs:
            return trial.needs
        needs = []
        if self.removals:
            lacks_rates = not self.removals.dispersal
        elif self._needs_history(trial):
            needs.append("`catches`, `bycatch` and `set_nets`")
            lacks_rates = True
        else:
            lacks_rates = False  # A snapshot has no dispersal.
        if trial.catch_series.casefold() not in self._catch_series():
            needs.append(f"the series {trial.catch_series!r} in `catches`")
        if lacks_rates and self._has_dispersal(trial):
            needs.append("`dispersal` rates, which the paper does not print")
        return ", and ".join(needs)

    def _needs_history(self, trial: Trial) -> bool:
        """Whether a trial departs from its baseline in a way that a snapshot cannot show."""
        baseline = baseline_of(trial.hypothesis, self.table)
        return trial.history_settings != baseline.history_settings

    def _catch_series(self) -> set[str]:
        """The series of catches that were supplied. No catches at all count as the usual one."""
        if not self.removals or self.removals.catches.empty:
            return {USUAL_SERIES}
        return set(self.removals.catches["series"])

    def _has_dispersal(self, trial: Trial) -> bool:
        cells = self.matrices[self.matrices["matrix"].isin(trial.matrices.split())]
        return DISPERSING_STOCK in set(cells["stock"])

    def availability(self) -> pd.DataFrame:
        """Every trial of the table, with what keeps it from running on these inputs."""
        rows = [
            (trial.description, self.lacks(trial) or "nothing more", trial.trial)
            for trial in sorted(self.table.values(), key=lambda trial: trial.number)
        ]
        table = pd.DataFrame(rows, columns=["Question", "Needs", "Trials"])
        return table.groupby(["Question", "Needs"], sort=False).agg(", ".join).reset_index()


def prepare(
    hypotheses: Names = ("A", "B", "E"),
    trials: Names = (),
    *,
    catches: Source | None = None,
    bycatch: Source | None = None,
    set_nets: Source | None = None,
    surveys: Source | None = None,
    trial_table: Source | None = None,
    future_catches: FutureCatches = None,
    dispersal: Numbers = None,
    years: int = 100,
    two_sided_strip: bool = False,
) -> PreparedTrials:
    """Read and check everything. With no catch, bycatch and set-net tables, fits are snapshots.

    Args:
        hypotheses: the letters of the stock structures to run.
        trials: their names, or "all" that can run. With none, each hypothesis's baseline.
        catches: the direct catches, by year, sub-area, month and sex.
        bycatch: the whales reported in nets, by year and sub-area.
        set_nets: the number of nets, by year and sub-area.
        surveys: estimates of abundance, in place of the bundled ones.
        trial_table: trials, in place of the bundled ones.
        future_catches: whales a year by sub-area, such as {"7CS": 40}, or a table like `catches`.
        dispersal: the yearly rates from P to J and from P to O.
        years: the length of the projection.
        two_sided_strip: whether to double the water that the zero surveys searched.
    """
    years = check_whole("years", years, _FEWEST_YEARS, MOST_YEARS)
    tables = _all_or_none(catches=catches, bycatch=bycatch, set_nets=set_nets)
    if tables is None:
        _refuse_in_snapshot("future_catches", future_catches)
        _refuse_in_snapshot("dispersal", dispersal)
    evidence = read_evidence(surveys, two_sided_strip)
    removals = None
    if tables is not None:
        removals = read_removals(
            tables, evidence, future_catches=future_catches, dispersal=dispersal, years=years
        )
    prepared = PreparedTrials(
        evidence=evidence,
        matrices=read_matrices(),
        table=read_trials(trial_table),
        removals=removals,
    )
    selection = select(prepared.table, hypotheses, trials, lacks=prepared.lacks)
    prepared.passed_over = selection.passed_over
    moves: list[MovedRemoval] = []
    for trial in selection.to_run:
        mixing = mixing_of(prepared.matrices, trial.matrices.split())
        history = None
        if removals:
            history, moved = removals.history(trial, mixing)
            moves += moved
        observed = observations(evidence, trial, mixing)
        prepared.trials[trial.key] = trial
        prepared.models[trial.key] = Model(mixing=mixing, observed=observed, history=history)
    prepared.moves = _table_of_moves(moves)
    return prepared


def _all_or_none(**sources: Source | None) -> RemovalTables | None:
    """The three tables of a history, or None if none is given. It is an error to give only some."""
    given = {name: source for name, source in sources.items() if source is not None}
    if not given:
        return None
    missing = " and ".join(name for name in sources if name not in given)
    if missing:
        raise InputError(
            f"The full model needs catches, bycatch and set_nets together: add {missing}. "
            "A table with a header and no rows stands for none."
        )
    return RemovalTables(**given)


def _refuse_in_snapshot(name: str, value: object) -> None:
    if as_list(value):
        raise InputError(f"{name} needs catches, bycatch and set_nets: a snapshot has no dynamics.")


def _table_of_moves(moves: list[MovedRemoval]) -> pd.DataFrame:
    """The moves, with those of the two sexes added together."""
    table = pd.DataFrame(moves, columns=list(MovedRemoval._fields))
    alike = ["trial", "removal", "area", "from_month", "to_month"]
    return table.groupby(alike, sort=False, as_index=False).sum()
