"""The table of trials (Table 10), and which of them a set of inputs can run."""

from collections.abc import Callable
from typing import Any, NamedTuple

from whaletrials.errors import InputError, as_list, choose
from whaletrials.files.choices import Source
from whaletrials.files.instructions import read_instructions
from whaletrials.files.table import Column
from whaletrials.files.workspace import data_path
from whaletrials.population.life_history import COMPONENTS

_BASELINE = "01-1"


class Trial(NamedTuple):
    """One row of the table. `data/wnp_minke/README.md` explains the fields."""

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
        return self.hypothesis if self.trial == self.hypothesis + _BASELINE else self.trial

    @property
    def history_settings(self) -> tuple[Any, ...]:
        """The settings that a snapshot cannot feel."""
        removals = self.catch_series, self.bycatch_level, self.china, self.bycatch_power
        return self.msyr, self.msyr_on, *removals


def read_trials(source: Source | None = None) -> dict[str, Trial]:
    """The trials by name, from the bundled table or the analyst's."""
    texts = ("trial", "hypothesis", "matrices", "genetics", "catch_series")
    columns = [
        *(Column(name, "text") for name in texts),
        *(Column(name, "text", blank=True) for name in ("constraints", "description", "needs")),
        Column("msyr", low=1e-4, high=0.2, qualifier="msyr_on"),
        Column("msyr_on", "text", choices=COMPONENTS),
        Column("g0", low=0.01, high=1),
        Column("bycatch_level", "text", choices=("best", "high")),
        Column("china", high=100),
        Column("bycatch_power", low=0.1, high=1),
    ]
    source = data_path("wnp_minke/trials.csv") if source is None else source
    table = read_instructions(source, columns, "trial", key=["trial"], named_by="trial")
    return {row["trial"]: Trial(**row) for row in table.to_dict("records")}


def baseline_of(hypothesis: str, table: dict[str, Trial]) -> Trial:
    """Trial 01-1 of a hypothesis, or else the first that the table has."""
    first = next(trial for trial in table.values() if trial.hypothesis == hypothesis)
    return table.get(hypothesis + _BASELINE, first)


def select(
    table: dict[str, Trial], hypotheses: Any, trials: Any, lacks: Callable[[Trial], str]
) -> tuple[list[Trial], list[Trial]]:
    """The trials to run, and those passed over because `lacks` names something that they need.

    No `trials` means each hypothesis's baseline. A trial asked for by name is never passed over.
    """
    known = dict.fromkeys(trial.hypothesis for trial in table.values())
    hypotheses, names = choose("hypothesis", hypotheses, known), as_list(trials)
    if not names:
        asked = [baseline_of(hypothesis, table) for hypothesis in hypotheses]
    elif names == ["all"]:
        asked = [trial for h in hypotheses for trial in table.values() if trial.hypothesis == h]
    else:
        asked = [table[name] for name in choose("trial", names, table)]
        for trial in asked:
            if trial.hypothesis not in hypotheses:
                raise InputError(f"Trial {trial.trial} needs {trial.hypothesis} in `hypotheses`.")
    blocked = [trial for trial in asked if lacks(trial)]
    if blocked and (names not in ([], ["all"]) or len(blocked) == len(asked)):
        raise InputError(f"Trial {blocked[0].trial} needs {lacks(blocked[0])}.")
    return [trial for trial in asked if trial not in blocked], blocked
