"""Reading and checking all that a run needs, and building a model for each trial."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from whaletrials.errors import MOST_YEARS, InputError, as_list, check_number, check_whole
from whaletrials.files.choices import Source
from whaletrials.files.reading import remark
from whaletrials.files.table import fail
from whaletrials.numerics.kernel import Array
from whaletrials.studies.pacific_minke import bycatch as nets
from whaletrials.studies.pacific_minke import catches as direct
from whaletrials.studies.pacific_minke.biology import productivity
from whaletrials.studies.pacific_minke.geography import AREAS, MONTHS
from whaletrials.studies.pacific_minke.history import History
from whaletrials.studies.pacific_minke.mixing import Mixing, mixing_of, read_matrices
from whaletrials.studies.pacific_minke.model import Model
from whaletrials.studies.pacific_minke.observations import Evidence, observations, read_evidence
from whaletrials.studies.pacific_minke.trials import Trial, baseline_of, read_trials, select

FIRST_YEAR, LAST_YEAR = 1930, 2020  # Data outside these years lengthen the history.
_LONGEST_HISTORY = 400
_DISPERSAL_LINKS = (("P", "J"), ("P", "O"))
_MOVE_COLUMNS = ["trial", "removal", "area", "from_month", "to_month", "whales"]


@dataclass(frozen=True, eq=False)
class Removals:
    """The analyst's records, and the assumptions that go with a history."""

    catches: pd.DataFrame
    records: nets.NetRecords
    years: range
    future: Array
    dispersal: list[float]
    allocations: dict[str, Array]
    proportions: pd.DataFrame

    def history(self, trial: Trial, mixing: Mixing) -> tuple[History, list[tuple[Any, ...]]]:
        """A trial's history, and the catches that had to move to another month."""
        occupied, stocks = mixing.present.sum(axis=2) > 0, mixing.stocks
        rows = self.catches[self.catches["series"] == trial.catch_series.casefold()]
        empty = [
            area for area, held in zip(AREAS, occupied.any(axis=(0, 2)), strict=True) if not held
        ]
        for row, area in rows.loc[rows["area"].isin(empty) & (rows["catch"] > 0), "area"].items():
            cause = f"hypothesis {trial.hypothesis} has no whales in {area} in any month"
            raise fail(rows, row, "area", f"{cause}. Assign the catch to a neighbouring sub-area")
        wanted = {
            "past catch": direct.direct_array(rows, self.years, self.allocations["commercial"]),
            "future catch": self.future,
            "share of bycatch": self.allocations["bycatch"],
        }
        placed, moves = {}, []
        for name, catches in wanted.items():
            placed[name], moved = direct.relocate(catches, occupied)
            moves += [(trial.key, name, AREAS[k], MONTHS[a], MONTHS[b], n) for k, a, b, n in moved]
        links = zip(_DISPERSAL_LINKS, self.dispersal, strict=False) if "P" in stocks else []
        growth = productivity(trial.msyr, trial.msyr_on)
        history = History(
            self.years,
            placed["past catch"],
            nets.bycatch_of(self.records, trial, self.years),
            placed["share of bycatch"],
            nets.stock_proportions(self.proportions, "bycatch", trial.hypothesis, stocks),
            nets.stock_proportions(self.proportions, "commercial", trial.hypothesis, stocks),
            placed["future catch"],
            growth.resilience,
            growth.compensation,
            tuple(
                (stocks.index(a), stocks.index(b), rate) for (a, b), rate in links if b in stocks
            ),
        )
        return history, moves


def read_removals(
    files: Sequence[Source],
    evidence: Evidence,
    future_catches: Any = None,
    dispersal: Any = None,
    years: int = 100,
) -> Removals:
    """The catch, bycatch and set-net tables. The history runs to the last year of any data."""
    catches, records = direct.read_direct(files[0]), nets.read_net_records(files[1], files[2])
    first, last = FIRST_YEAR, LAST_YEAR
    dated = [(table, "year") for table in (catches, records.bycatch, evidence.surveys)]
    for table in (evidence.assignments, evidence.proportions, evidence.constraints):
        dated += [(table, "first_year"), (table, "last_year")]
    for table, column in dated:
        for row, year in table[column].drop_duplicates().items():
            first, last = min(first, year), max(last, year)
            if last - first >= _LONGEST_HISTORY:
                cause = f"{year} takes the history past the limit of {_LONGEST_HISTORY} years"
                raise fail(table, row, column, cause)
    if len(catches) and catches["year"].max() < last:
        remark(
            catches, f"ends in {catches['year'].max()}: catches from then to {last} count as zero."
        )
    allocations, ahead = direct.read_allocations(), range(last + 1, last + 1 + years)
    return Removals(
        catches,
        records,
        range(first, last + 1),
        direct.future_array(future_catches, ahead, allocations["commercial"]),
        _dispersal_rates(dispersal),
        allocations,
        nets.read_stock_proportions(),
    )


def _dispersal_rates(dispersal: Any) -> list[float]:
    try:
        rates = [float(rate) for rate in as_list(dispersal)]
    except (TypeError, ValueError):
        rates = [np.nan]
    if len(rates) not in (0, 2):
        raise InputError(
            f"dispersal must be two yearly rates, P to J and P to O, not {dispersal!r}."
        )
    return [check_number("dispersal", rate, 0, 0.2) for rate in rates]


@dataclass(eq=False)
class Study:
    """The trials of one run, each with its model, keyed as in the results."""

    evidence: Evidence
    matrices: pd.DataFrame
    table: dict[str, Trial]
    removals: Removals | None
    trials: dict[str, Trial] = field(default_factory=dict)
    models: dict[str, Model] = field(default_factory=dict)
    passed_over: list[Trial] = field(default_factory=list)
    moves: pd.DataFrame = field(default_factory=pd.DataFrame)

    def lacks(self, trial: Trial) -> str:
        """What a trial needs and this run does not have, or "" if it can run."""
        if trial.needs:
            return trial.needs
        if not self.removals:
            plain = (
                trial.history_settings == baseline_of(trial.hypothesis, self.table).history_settings
            )
            needs = [] if plain else ["`catches`, `bycatch` and `set_nets`"]
            supplied, rates = {"best"}, plain
        else:
            needs, rates = [], bool(self.removals.dispersal)
            supplied = set(self.removals.catches["series"]) or {"best"}
        if trial.catch_series.casefold() not in supplied:
            needs.append(f"the series {trial.catch_series!r} in `catches`")
        stocks = self.matrices.loc[self.matrices["matrix"].isin(trial.matrices.split()), "stock"]
        if not rates and (stocks == "P").any():
            needs.append("`dispersal` rates, which the paper does not print")
        return ", and ".join(needs)

    def availability(self) -> pd.DataFrame:
        """Every trial of the table, with what keeps it from running on these inputs."""
        rows = [
            (trial.description, self.lacks(trial) or "nothing more", trial.trial)
            for trial in sorted(self.table.values(), key=lambda trial: trial.trial[1:3])
        ]
        table = pd.DataFrame(rows, columns=["Question", "Needs", "Trials"])
        return table.groupby(["Question", "Needs"], sort=False).agg(", ".join).reset_index()


def prepare(
    hypotheses: Any = ("A", "B", "E"),
    trials: Any = (),
    *,
    catches: Source | None = None,
    bycatch: Source | None = None,
    set_nets: Source | None = None,
    surveys: Source | None = None,
    trial_table: Source | None = None,
    future_catches: Any = None,
    dispersal: Any = None,
    years: int = 100,
    two_sided_strip: bool = False,
) -> Study:
    """Read and check everything. With no catch, bycatch and set-net tables, fits are snapshots."""
    years = check_whole("years", years, 10, MOST_YEARS)
    files = {"catches": catches, "bycatch": bycatch, "set_nets": set_nets}
    given = [source for source in files.values() if source is not None]
    if 0 < len(given) < len(files):
        missing = " and ".join(name for name, source in files.items() if source is None)
        raise InputError(
            f"The full model needs catches, bycatch and set_nets together: add {missing}. "
            "A table with a header and no rows stands for none."
        )
    for name, value in {"future_catches": future_catches, "dispersal": dispersal}.items():
        if not given and as_list(value):
            raise InputError(
                f"{name} needs catches, bycatch and set_nets: a snapshot has no dynamics."
            )
    evidence = read_evidence(surveys, two_sided_strip)
    removals = read_removals(given, evidence, future_catches, dispersal, years) if given else None
    study = Study(evidence, read_matrices(), read_trials(trial_table), removals)
    chosen, study.passed_over = select(study.table, hypotheses, trials, study.lacks)
    moves = []
    for trial in chosen:
        mixing = mixing_of(study.matrices, trial.matrices.split())
        history, moved = removals.history(trial, mixing) if removals else (None, [])
        study.trials[trial.key] = trial
        study.models[trial.key] = Model(mixing, observations(evidence, trial, mixing), history)
        moves += moved
    table = pd.DataFrame(moves, columns=_MOVE_COLUMNS)
    study.moves = table.groupby(_MOVE_COLUMNS[:-1], sort=False, as_index=False).sum()
    return study
