"""The trials of Table 9, as rows of a table. An empty cell takes the default given here."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import pandas as pd

from whaletrials.errors import InputError, check_number
from whaletrials.files import published
from whaletrials.files.choices import Source
from whaletrials.files.instructions import read_instructions
from whaletrials.files.table import Column, fail
from whaletrials.files.workspace import data_path
from whaletrials.multistock.variants import DESCRIPTION
from whaletrials.population.equilibrium import Productivity
from whaletrials.population.life_history import COMPONENTS, LifeHistory, ogive
from whaletrials.studies.fin.hypotheses import Hypothesis
from whaletrials.trials.study import chosen_trials
from whaletrials.trials.verdicts import WEIGHT

OLDEST = 25
FIRST_PARTURITION = 6
_RECRUITMENT = 3.82, 0.79  # The ogive of the single-stock trials that set the thresholds.


@dataclass(frozen=True, eq=False)
class Assumptions:
    """All that a fit depends on besides the data. Trials that share these share their fits."""

    hypothesis: Hypothesis
    msyr: float
    msyr_on: str = "1+"
    msyl: float = 0.6
    mortality: float = 0.08
    selectivity_decline: float = 0.0  # For each year of age beyond 8.
    selectivity_change: int = 0  # The first year of a second pair of ogives, if there is one.
    shift_share: float = 0.0  # The share of C2 that has moved from WI to EG by `shift_peak`.
    shift_start: int = 1985
    shift_peak: int = 2005
    shift_end: int = 0  # The year by which it has moved back, if it does.
    catch_series: str = "best"
    estimates: str = "surveyed"  # Or "prorated".
    tag_loss_first: float = 0.0  # Instantaneous rates, per year.
    tag_loss_later: float = 0.0
    shortest_lag: int = 1  # The years from release to recapture that the likelihood counts.
    longest_lag: int = 1000
    tag_weight: float = 1.0
    cpue_weight: float = 0.0
    age_weight: float = 1.0

    def productivity(self) -> Productivity:
        """A and z are solved for density dependence on ages 1+, though births follow mature females."""
        mature = ogive(OLDEST, FIRST_PARTURITION, 0)
        recruited = np.append(ogive(OLDEST - 2, *_RECRUITMENT), [1.0, 1.0])
        life = LifeHistory(np.full(OLDEST + 1, self.mortality), mature, recruited)
        return Productivity(life, self.msyr, self.msyl, self.msyr_on, density_on="1+")


@dataclass(frozen=True, eq=False)
class Trial:
    """A named set of assumptions, and the surveys of its future."""

    name: str
    assumptions: Assumptions
    row: pd.Series
    description: str = ""
    unavailable: str = ""  # Why it cannot be built, if it cannot.
    surveyed: str = "all"  # Or "WI".
    survey_effort: float = 1.0
    survey_extent: str = "whole"  # Or "north": of 60°N.
    survey_interval: int = 6
    bundled: bool = True  # Whether it, and its hypothesis, are the paper's.


def _columns(hypotheses: dict[str, Hypothesis]) -> list[Column]:
    years = ("selectivity_change", "shift_start", "shift_peak", "shift_end")
    optional = [
        *(Column(name, "text") for name in ("unavailable", "catch_series")),
        Column("msyr_on", "text", choices=COMPONENTS),
        Column("estimates", "text", choices=("surveyed", "prorated")),
        Column("surveyed", "text", choices=("all", "WI")),
        Column("survey_extent", "text", choices=("whole", "north")),
        Column("survey_effort", low=0.1, high=100),
        Column("survey_interval", "whole", low=2, high=50),
        Column("msyl", low=0.4, high=0.9),
        Column("mortality", low=0.005, high=0.5),
        *(Column(name, high=0.99) for name in ("selectivity_decline", "shift_share")),
        *(Column(name, high=5) for name in ("tag_loss_first", "tag_loss_later")),
        *(Column(name, "whole", low=1864, high=3000) for name in years),
        *(Column(name, "whole", low=1, high=1000) for name in ("shortest_lag", "longest_lag")),
        *(Column(name, high=1000) for name in ("tag_weight", "cpue_weight")),
    ]
    return [
        Column("trial", "text"),
        Column("hypothesis", "text", choices=list(hypotheses)),
        Column("msyr", low=0.001, high=0.15, qualifier="msyr_on"),
        *(WEIGHT, DESCRIPTION),
        *(replace(column, required=False, blank=True) for column in optional),
    ]


def read_trials(
    extra: Source | None, hypotheses: dict[str, Hypothesis], age_weight: float = 1.0
) -> dict[str, Trial]:
    """The bundled trials, and those of a user's table, which replace any of the same name."""
    age_weight, made = check_number("age_weight", age_weight, 0.001, 1000), {}
    usual = {name: hypothesis.as_published for name, hypothesis in hypotheses.items()}
    for source in [data_path("fin/trials.csv"), *([] if extra is None else [extra])]:
        columns = _columns(hypotheses)
        table = read_instructions(source, columns, "trial", key=["trial"], named_by="trial")
        table = table.sort_index()
        papers = published.papers_rows("fin/trials.csv", table) & table["hypothesis"].map(usual)
        for row, cells in table.iterrows():
            given = {key: value for key, value in cells.items() if value != "" and pd.notna(value)}
            given |= {"hypothesis": hypotheses[cells["hypothesis"]], "age_weight": age_weight}
            given |= {"assumptions": _built(Assumptions, given), "row": cells}
            _check(given["assumptions"], table, row)
            made[cells["trial"]] = _built(
                Trial, given | {"name": cells["trial"], "bundled": papers[row]}
            )
    return made


def chosen(names: Any, trials: Mapping[str, Trial]) -> list[str]:
    """The trials named. "all" is all that can be built, and NF-B1 stands for its MSYRs but 2.5%."""
    sets = {"all": [name for name, trial in trials.items() if not trial.unavailable]}
    for name in (name for name in trials if not name.endswith("-2.5")):
        sets.setdefault(name.rpartition("-")[0], []).append(name)
    for name in (found := chosen_trials(names, trials, sets)):
        if trials[name].unavailable:
            raise InputError(
                f"Trial {name} has no data and cannot be built: {trials[name].unavailable}."
            )
    return found


def _built(kind: Any, given: dict[Any, Any]) -> Any:
    types = {field.name: field.type for field in fields(kind) if field.name in given}
    return kind(**{n: t(given[n]) if t in (int, float) else given[n] for n, t in types.items()})


def _check(assumed: Assumptions, table: pd.DataFrame, row: Any) -> None:
    hypothesis = assumed.hypothesis
    if assumed.shortest_lag > assumed.longest_lag:
        raise fail(table, row, "shortest_lag", "it is longer than longest_lag")
    if not assumed.shift_start < assumed.shift_peak < (assumed.shift_end or np.inf):
        raise fail(table, row, None, "shift_start, shift_peak and shift_end must be in that order")
    if assumed.shift_share and not ("C2" in hypothesis.stocks and "WI" in hypothesis.areas):
        raise fail(table, row, "shift_share", "a shift needs a stock C2, and EG apart from WI")
    try:
        _ = assumed.productivity().resilience
    except InputError as error:
        raise fail(table, row, "msyr", str(error).removeprefix("msyr: ").rstrip(".")) from None
