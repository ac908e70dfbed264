"""The table of trials (Table 10), and which of them a set of inputs can run."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd

from whaletrials.errors import InputError, Names, as_list, choose
from whaletrials.files.choices import Source
from whaletrials.files.instructions import read_instructions
from whaletrials.files.records import record_of
from whaletrials.files.table import Column
from whaletrials.files.workspace import data_path
from whaletrials.population.life_history import COMPONENTS

_BASELINE = "01-1"  # What follows the hypothesis in the name of its baseline at MSYR 1%.

_COLUMNS = (
    Column("trial", "text"),
    Column("hypothesis", "text"),
    Column("matrices", "text"),
    Column("genetics", "text"),
    Column("catch_series", "text"),
    Column("constraints", "text", blank=True),
    Column("description", "text", blank=True),
    Column("needs", "text", blank=True),
    Column("msyr", low=1e-4, high=0.2, qualifier="msyr_on"),
    Column("msyr_on", "text", choices=COMPONENTS),
    Column("g0", low=0.01, high=1),
    Column("bycatch_level", "text", choices=("best", "high")),
    Column("china", high=100),
    Column("bycatch_power", low=0.1, high=1),
)


@dataclass(frozen=True, kw_only=True)
class Trial:
    """One row of the table. `data/wnp_minke/README.md` says how to add one.

    Attributes:
        trial: its name, such as A03-4: the hypothesis, the paper's number and MSYR in per cent.
        hypothesis: the letter of its stock structure.
        matrices: the name of each stock's mixing matrix, separated by spaces.
        msyr: the share of the whales that is taken each year at the maximum sustainable yield.
        msyr_on: the whales that it is a share of, "1+" or "mature".
        g0: the share of the whales on the track that a survey sees.
        genetics: the set of genetic assignments that it is fitted to.
        constraints: the names of its ceilings and fixed stock shares, separated by spaces.
        catch_series: the `series` of the table of catches that it uses.
        bycatch_level: "best" or "high", for how much bycatch goes unreported.
        china: China's bycatch, as a multiple of Korea's reports in sub-area 5.
        bycatch_power: the power of abundance that bycatch follows (D.6).
        description: the question that it asks.
        needs: what it needs that the paper leaves out. It can run only if this is empty.
    """

    trial: str
    hypothesis: str
    matrices: str
    msyr: float
    msyr_on: str
    g0: float
    genetics: str
    constraints: str
    catch_series: str
    bycatch_level: str
    china: float
    bycatch_power: float
    description: str
    needs: str

    @property
    def key(self) -> str:
        """Its label in the results: the bare hypothesis for a baseline at MSYR 1%."""
        is_baseline = self.trial == self.hypothesis + _BASELINE
        return self.hypothesis if is_baseline else self.trial

    @property
    def number(self) -> str:
        """The paper's number for it, such as "03" for A03-4. Only the order of lists rests on it."""
        return self.trial[1:3]

    @property
    def history_settings(self) -> tuple[str | float, ...]:
        """The settings that act only through the history, and so not on a snapshot."""
        return (
            self.msyr,
            self.msyr_on,
            self.catch_series,
            self.bycatch_level,
            self.china,
            self.bycatch_power,
        )


def read_trials(source: Source | None = None) -> dict[str, Trial]:
    """The trials by name, from the analyst's `source` or else from the bundled table."""
    if source is None:
        source = data_path("wnp_minke/trials.csv")
    table = read_instructions(source, _COLUMNS, "trial", key=["trial"], named_by="trial")
    return {row["trial"]: record_of(Trial, row) for row in table.to_dict("records")}


def hypotheses_of(trials: Iterable[Trial]) -> list[str]:
    """The hypotheses of some `trials`, once each, in the order in which they first appear."""
    return list(dict.fromkeys(trial.hypothesis for trial in trials))


def rows_under(table: pd.DataFrame, hypothesis: str) -> pd.DataFrame:
    """The rows of a `table` whose `hypotheses`, such as "AB", include this `hypothesis`."""
    return table[table["hypotheses"].str.contains(hypothesis, regex=False)]


def _trials_under(hypothesis: str, table: dict[str, Trial]) -> list[Trial]:
    return [trial for trial in table.values() if trial.hypothesis == hypothesis]


def baseline_of(hypothesis: str, table: dict[str, Trial]) -> Trial:
    """Trial 01-1 of a `hypothesis`, or else the first of its trials that the `table` has."""
    first = _trials_under(hypothesis, table)[0]
    return table.get(hypothesis + _BASELINE, first)


class Selection(NamedTuple):
    """The trials that were asked for.

    Attributes:
        to_run: those that have all that they need.
        passed_over: the others.
    """

    to_run: list[Trial]
    passed_over: list[Trial]


def select(
    table: dict[str, Trial], hypotheses: Names, trials: Names, lacks: Callable[[Trial], str]
) -> Selection:
    """The trials that a user asks for, sorted into those that can run and those that cannot.

    A trial that is asked for by name is never passed over: it is an error if it cannot run. So it is
    if no trial can.

    Args:
        table: every trial, by name.
        hypotheses: the letters of those to run.
        trials: their names, or "all". With none, each hypothesis's baseline.
        lacks: gives what a trial needs and the inputs do not have, or "" if it can run.
    """
    chosen_hypotheses = choose("hypothesis", hypotheses, hypotheses_of(table.values()))
    names = as_list(trials)
    asked = _asked_for(table, chosen_hypotheses, names)
    to_run = [trial for trial in asked if not lacks(trial)]
    blocked = [trial for trial in asked if lacks(trial)]
    asked_by_name = names not in ([], ["all"])
    if blocked and (asked_by_name or not to_run):
        raise InputError(f"Trial {blocked[0].trial} needs {lacks(blocked[0])}.")
    return Selection(to_run=to_run, passed_over=blocked)


def _asked_for(table: dict[str, Trial], hypotheses: list[str], names: list[str]) -> list[Trial]:
    if not names:
        return [baseline_of(hypothesis, table) for hypothesis in hypotheses]
    if names == ["all"]:
        return [trial for hypothesis in hypotheses for trial in _trials_under(hypothesis, table)]
    asked = [table[name] for name in choose("trial", names, table)]
    for trial in asked:
        if trial.hypothesis not in hypotheses:
            raise InputError(f"Trial {trial.trial} needs {trial.hypothesis} in `hypotheses`.")
    return asked
