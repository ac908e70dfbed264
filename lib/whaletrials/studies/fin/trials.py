"""The trials of IWC (2016), Annex D, Appendix 3, Table 9, as rows of a table.

A row says what is assumed of the past, and how the future is surveyed. An empty cell takes the default
that is given here.
"""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from whaletrials.errors import InputError, Names, check_number
from whaletrials.files import published
from whaletrials.files.choices import Source
from whaletrials.files.instructions import read_instructions
from whaletrials.files.records import record_of
from whaletrials.files.table import Column, fail
from whaletrials.files.workspace import data_path
from whaletrials.multistock.variants import DESCRIPTION
from whaletrials.population.equilibrium import Productivity
from whaletrials.population.life_history import COMPONENTS, LifeHistory, ogive
from whaletrials.studies.fin.hypotheses import Hypothesis
from whaletrials.trials.study import chosen_trials
from whaletrials.trials.verdicts import WEIGHT

OLDEST = 25  # The age of the plus group.
FIRST_PARTURITION = 6  # The age from which every female is mature.
# The ogive of recruitment in the single-stock trials that set the thresholds, in years.
_RECRUITMENT_AGE = 3.82
_RECRUITMENT_WIDTH = 0.79
# The name of a family, such as NF-B1, stands for its trials but for those with these labels.
_LABELS_OUTSIDE_FAMILY = ("2.5",)


@dataclass(frozen=True, eq=False)
class Assumptions:
    """All that a fit depends on besides the data. Trials that share these share their fits.

    Attributes:
        hypothesis: where each stock feeds.
        msyr: the share of a stock that is taken each year at the maximum sustainable yield.
        msyr_on: the whales that it is a share of: "1+" or "mature".
        msyl: the size of a stock at that yield, as a share of K.
        mortality: instantaneous natural mortality, per year.
        selectivity_decline: the share by which selectivity falls for each year of age beyond 8.
        selectivity_change: the first year of a second pair of ogives, or 0 if there is none.
        shift_share: the share of C2 that has moved from WI to EG by `shift_peak`.
        shift_start: the last year before it begins to move.
        shift_peak: the year in which the most has moved.
        shift_end: the year by which it has moved back, or 0 if it never does.
        catch_series: the series of the catch table that is true.
        estimates: the abundance estimates that are true: "surveyed" or "prorated".
        tag_loss_first: the instantaneous rate at which marks are shed in their first year, per year.
        tag_loss_later: the same, in later years.
        shortest_lag: the fewest years from release to recapture that the likelihood counts.
        longest_lag: the most.
        tag_weight: the factor on the marks' term in the objective.
        cpue_weight: that on the term for catch per unit of effort.
        age_weight: that on the ages' term.
    """

    hypothesis: Hypothesis
    msyr: float
    msyr_on: str = "1+"
    msyl: float = 0.6
    mortality: float = 0.08
    selectivity_decline: float = 0.0
    selectivity_change: int = 0
    shift_share: float = 0.0
    shift_start: int = 1985
    shift_peak: int = 2005
    shift_end: int = 0
    catch_series: str = "best"
    estimates: str = "surveyed"
    tag_loss_first: float = 0.0
    tag_loss_later: float = 0.0
    shortest_lag: int = 1
    longest_lag: int = 1000
    tag_weight: float = 1.0
    cpue_weight: float = 0.0
    age_weight: float = 1.0

    def productivity(self) -> Productivity:
        """A and z are solved for density dependence on ages 1+, though births follow mature females."""
        younger = ogive(OLDEST - 2, midpoint=_RECRUITMENT_AGE, width=_RECRUITMENT_WIDTH)
        life = LifeHistory(
            mortality=np.full(OLDEST + 1, self.mortality),
            maturity=ogive(OLDEST, midpoint=FIRST_PARTURITION, width=0),
            recruitment=np.append(younger, [1.0, 1.0]),  # The two oldest ages are fully recruited.
        )
        return Productivity(
            life=life, msyr=self.msyr, msyl=self.msyl, msyr_on=self.msyr_on, density_on="1+"
        )


@dataclass(frozen=True, eq=False)
class Trial:
    """A named set of assumptions, and the surveys of its future.

    Attributes:
        name: such as NF-B1-4.
        assumptions: what its fit depends on.
        row: of the table of trials, as it was read.
        description: in words.
        unavailable: why it cannot be built, if it cannot.
        surveyed: the sub-areas that have future surveys: "all" or "WI".
        survey_effort: that of future surveys, as a multiple of the effort of past ones.
        survey_extent: "whole", or "north" if future surveys cover only the waters north of 60°N.
        survey_interval: the years between surveys, and between limits.
        bundled: whether it, and its hypothesis, are the paper's.
        family: the name, such as NF-B1, that asks for it together with its other MSY rates. With None,
            it must be asked for by its own name.
    """

    name: str
    assumptions: Assumptions
    row: pd.Series
    description: str = ""
    unavailable: str = ""
    surveyed: str = "all"
    survey_effort: float = 1.0
    survey_extent: str = "whole"
    survey_interval: int = 6
    bundled: bool = True
    family: str | None = None


def read_trials(
    extra: Source | None, hypotheses: dict[str, Hypothesis], age_weight: float = 1.0
) -> dict[str, Trial]:
    """The bundled trials and a user's, by name.

    Args:
        extra: a user's table, if there is one. Its trials replace any of the same name.
        hypotheses: those that a trial may name.
        age_weight: the factor on the ages' term in every trial's objective.
    """
    age_weight = check_number("age_weight", age_weight, low=0.001, high=1000)
    is_papers_hypothesis = {name: known.as_published for name, known in hypotheses.items()}
    sources: list[Source] = [data_path("fin/trials.csv")]
    if extra is not None:
        sources.append(extra)

    trials = {}
    for source in sources:
        table = read_instructions(
            source, _columns(hypotheses), "trial", key=["trial"], named_by="trial"
        ).sort_index()
        is_papers_row = published.papers_rows("fin/trials.csv", table)
        is_papers = is_papers_row & table["hypothesis"].map(is_papers_hypothesis)
        for row, cells in table.iterrows():
            name = cells["trial"]
            hypothesis = hypotheses[cells["hypothesis"]]
            assumed = record_of(Assumptions, cells, hypothesis=hypothesis, age_weight=age_weight)
            _check(assumed, table, row)
            trials[name] = record_of(
                Trial,
                cells,
                name=name,
                assumptions=assumed,
                row=cells,
                bundled=is_papers[row],
                family=_family(name),
            )
    return trials


def chosen(names: Names, trials: Mapping[str, Trial]) -> list[str]:
    """The names of the trials that a user asks for.

    Args:
        names: of trials or of families. NF-B1 stands for its MSY rates but 2.5%, and "all" for every
            trial that can be built.
        trials: all that are known, by name.
    """
    sets = {"all": [name for name, trial in trials.items() if not trial.unavailable]}
    for name, trial in trials.items():
        if trial.family is not None:
            sets.setdefault(trial.family, []).append(name)

    asked_for = chosen_trials(names, trials, sets)
    for name in asked_for:
        reason = trials[name].unavailable
        if reason:
            raise InputError(f"Trial {name} has no data and cannot be built: {reason}.")
    return asked_for


def _family(name: str) -> str | None:
    """A name in the table is a family, a hyphen and a label, which is the MSY rate in the paper's."""
    family, _, label = name.rpartition("-")
    return None if label in _LABELS_OUTSIDE_FAMILY else family


def _columns(hypotheses: dict[str, Hypothesis]) -> list[Column]:
    optional = [
        Column("unavailable", "text"),
        Column("catch_series", "text"),
        Column("msyr_on", "text", choices=COMPONENTS),
        Column("estimates", "text", choices=("surveyed", "prorated")),
        Column("surveyed", "text", choices=("all", "WI")),
        Column("survey_extent", "text", choices=("whole", "north")),
        Column("survey_effort", low=0.1, high=100),
        Column("survey_interval", "whole", low=2, high=50),
        Column("msyl", low=0.4, high=0.9),
        Column("mortality", low=0.005, high=0.5),
        Column("selectivity_decline", high=0.99),
        Column("shift_share", high=0.99),
        Column("tag_loss_first", high=5),
        Column("tag_loss_later", high=5),
        Column("selectivity_change", "whole", low=1864, high=3000),
        Column("shift_start", "whole", low=1864, high=3000),
        Column("shift_peak", "whole", low=1864, high=3000),
        Column("shift_end", "whole", low=1864, high=3000),
        Column("shortest_lag", "whole", low=1, high=1000),
        Column("longest_lag", "whole", low=1, high=1000),
        Column("tag_weight", high=1000),
        Column("cpue_weight", high=1000),
    ]
    return [
        Column("trial", "text"),
        Column("hypothesis", "text", choices=list(hypotheses)),
        Column("msyr", low=0.001, high=0.15, qualifier="msyr_on"),
        WEIGHT,
        DESCRIPTION,
        *(replace(column, required=False, blank=True) for column in optional),
    ]


def _check(assumed: Assumptions, table: pd.DataFrame, row: Hashable) -> None:
    """Refuse a row whose cells do not suit each other."""
    if assumed.shortest_lag > assumed.longest_lag:
        raise fail(table, row, "shortest_lag", "it is longer than longest_lag")
    shift_end = assumed.shift_end or np.inf
    if not assumed.shift_start < assumed.shift_peak < shift_end:
        raise fail(table, row, None, "shift_start, shift_peak and shift_end must be in that order")
    can_shift = "C2" in assumed.hypothesis.stocks and "WI" in assumed.hypothesis.areas
    if assumed.shift_share and not can_shift:
        raise fail(table, row, "shift_share", "a shift needs a stock C2, and EG apart from WI")
    try:
        _ = assumed.productivity().resilience  # It raises if no resilience gives this MSYR.
    except InputError as error:
        cause = str(error).removeprefix("msyr: ").rstrip(".")
        raise fail(table, row, "msyr", cause) from None
