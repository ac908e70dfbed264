"""The trials, which are rows of a table, the settings that apply to all, and what each must fit.

The bundled trials are those of IWC (2013), Annex E, Appendix 2, Tables 8a and 8b.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from whaletrials.errors import Names, check_flag, check_number, check_whole, choose_one
from whaletrials.files import published
from whaletrials.files.choices import Source
from whaletrials.files.column import optional_column
from whaletrials.files.instructions import read_instructions
from whaletrials.files.records import record_of, table_of_records
from whaletrials.files.table import Column
from whaletrials.files.workspace import data_path
from whaletrials.numerics.kernel import Array
from whaletrials.studies.gray.pcfg.conditioning import (
    LEAST_PCFG_CAPACITY,
    PAPER_PRIORS,
    PROGRAM_PRIORS,
    Prior,
    Problem,
    index_of,
)
from whaletrials.studies.gray.pcfg.inputs import PCFG_RANGE, SHORE, Inputs
from whaletrials.trials.study import chosen_trials


@dataclass(frozen=True)
class Trial:
    """A row of the trial table. A blank cell leaves a field at its default.

    Attributes:
        trial: its name.
        hypothesis: P, B or I, which says what bias the PCFG's early estimates have.
        msyr_north: the north stock's MSY rate, as a share of ages 1+ a year.
        msyr_pcfg: the PCFG's.
        immigration: whales a year that join the PCFG from a north stock of 20,000.
        pulse: whales that join it in each of 1999 and 2000, in place of those; nan for no pulse.
        largest_pcfg_capacity: the upper end of the prior on the PCFG's K, in whales aged 1+.
        shore_bias_1968: the factor by which the shore counts err in 1968. It is gone by 2010.
        pcfg_bias: a further factor on every PCFG estimate that is fitted or simulated.
        linked_1968: 1 if both sizes in 1968 take the same quantile of their priors.
        incidental_factor: it multiplies all incidental catch, past and future.
        final_need: the northern hunt's need after 100 years, in whales a year.
        events: "episodic", "regular" or "pulse" for those of trials 7, 8 and 9; or "" for none.
        pcfg_share: the share of future Makah strikes that fall on the PCFG, while it has 200
            whales and the north stock has 20,000.
        loss_rate: the chance that a struck whale is lost.
        pcfg_survey_interval: the years from one survey of the PCFG to the next.
        capacity_halves: "both", "north" or "PCFG": the stocks whose K halves over 100 years.
        mortality_doubles: likewise, those whose natural mortality doubles.
        final_false_match: the chance, after 100 years, that a landed north whale is taken for one
            of the PCFG.
        miss_rate: the chance that a landed PCFG whale is not recognised.
        female_share: the share of Makah strikes that are on females.
        die_offs: the scenario that applies in the table of die-offs.
        die_off_interval: the years after which the last die-off recurs, or 0 for never.
        die_offs_reach: "both" if it then reaches the PCFG too, or else "north".
        set: a name by which several trials are asked for at once.
        description: a few words for a reader.
        as_published: whether the row is one of the paper's. This is no column of the table.
    """

    trial: str
    hypothesis: str
    msyr_north: float
    msyr_pcfg: float
    immigration: float
    pulse: float = math.nan
    largest_pcfg_capacity: float = 500
    shore_bias_1968: float = 1.0
    pcfg_bias: float = 1.0
    linked_1968: float = 0
    incidental_factor: float = 1.0
    final_need: float = 340
    events: str = ""
    pcfg_share: float = 0.3
    loss_rate: float = 0.5
    pcfg_survey_interval: float = 1
    capacity_halves: str = ""
    mortality_doubles: str = ""
    final_false_match: float = 0.01
    miss_rate: float = 0.0
    female_share: float = 0.5
    die_offs: str = ""
    die_off_interval: float = 0
    die_offs_reach: str = "north"
    set: str = ""
    description: str = ""
    as_published: bool = False


@dataclass(frozen=True)
class Settings:
    """What applies to every trial. Where the IWC's program and paper differ, it is the program's.

    Attributes:
        hypothesis_i_bias: whether the PCFG's estimates have Table 6's bias under hypothesis I.
        survey_lag: the years before an estimate near the hunt is used. The paper intends 3.
        pulse_adds_whales: whether an event of trial 9 adds 20 whales to the PCFG, as the paper
            says, and does not multiply it by 1.2.
        priors: "program", or "paper" for those that Table 3 prints.
        may_share: the chance that a strike is made in May, when a lost whale counts as one of the
            PCFG. It acts only on plans that otherwise count no lost whale.
        north_takes_need: whether the northern hunt takes its need, with no strike limit algorithm.
        western_whales: the western gray whales that migrate east. The default is 290, times the
            middle of 0.37 to 1 (Moore and Weller 2019).
    """

    hypothesis_i_bias: bool = False
    survey_lag: int = 4
    pulse_adds_whales: bool = False
    priors: str = "program"
    may_share: float = 0.0
    north_takes_need: bool = False
    western_whales: float = 199

    def __post_init__(self) -> None:
        object.__setattr__(self, "priors", choose_one("priors", self.priors, ("program", "paper")))
        object.__setattr__(self, "survey_lag", check_whole("survey_lag", self.survey_lag, 1, 10))
        for name in ("hypothesis_i_bias", "pulse_adds_whales", "north_takes_need"):
            object.__setattr__(self, name, check_flag(name, getattr(self, name)))
        check_number("may_share", self.may_share, 0, 1)
        check_number("western_whales", self.western_whales, 0, 10_000)


class Case(NamedTuple):
    """What is run under one label of a result.

    Attributes:
        trial: the row of the trial table.
        settings: those that it is run with.
    """

    trial: Trial
    settings: Settings


_LARGEST = 1e5  # For a number that has no natural bound.
_STOCK_CHOICES = ("both", "north", "PCFG")
_COLUMNS = [
    Column("trial", "text"),
    Column("hypothesis", "text", choices=("P", "B", "I")),
    Column("msyr_north", low=0.001, high=0.1),
    Column("msyr_pcfg", low=0.001, high=0.1),
    Column("immigration", high=_LARGEST),
    optional_column("pulse", high=_LARGEST),
    optional_column("largest_pcfg_capacity", low=LEAST_PCFG_CAPACITY + 1, high=_LARGEST),
    optional_column("shore_bias_1968", low=0.1, high=10),
    optional_column("pcfg_bias", low=0.1, high=10),
    optional_column("linked_1968", high=1),
    optional_column("incidental_factor", high=_LARGEST),
    optional_column("final_need", high=_LARGEST),
    optional_column("events", "text", choices=("episodic", "regular", "pulse")),
    optional_column("pcfg_share", low=0.001, high=1),
    optional_column("loss_rate", high=1),
    optional_column("pcfg_survey_interval", "whole", low=1, high=15),
    optional_column("capacity_halves", "text", choices=_STOCK_CHOICES),
    optional_column("mortality_doubles", "text", choices=_STOCK_CHOICES),
    optional_column("final_false_match", high=1),
    optional_column("miss_rate", high=1),
    optional_column("female_share", high=1),
    optional_column("die_offs", "text"),
    optional_column("die_off_interval", "whole", high=_LARGEST),
    optional_column("die_offs_reach", "text", choices=("north", "both")),
    optional_column("set", "text"),
    optional_column("description", "text"),
]


def every_trial(source: Source | None = None) -> dict[str, Trial]:
    """The trials of a user's table (`source`) or of the bundled one, by name and in its order."""
    if source is None:
        source = data_path("gray/trials.csv")
    table = read_instructions(source, _COLUMNS, "trial", key=["trial"], named_by="trial")
    table = table.sort_index()
    table = table.assign(as_published=published.papers_rows("gray/trials.csv", table))
    return {row["trial"]: record_of(Trial, row) for row in table.to_dict("records")}


def trial_table(trials: dict[str, Trial]) -> pd.DataFrame:
    """The `trials` as a table that `every_trial` takes. Defaults are left blank."""
    return table_of_records(Trial, trials.values(), leave_out=["as_published"]).set_index("trial")


def chosen(names: Names, known: dict[str, Trial]) -> list[Trial]:
    """The trials that a user asks for.

    Args:
        names: of trials, or of sets of them. "all" stands for all but two sets: the trials that
            the IWC dropped, and extra ones.
        known: every trial, by name.
    """
    sets: dict[str, list[str]] = {}
    for name, trial in known.items():
        sets.setdefault(trial.set, []).append(name)
    sets["all"] = [name for name, trial in known.items() if trial.set not in ("dropped", "extra")]
    return [known[name] for name in chosen_trials(names, known, sets)]


def problem_of(trial: Trial, inputs: Inputs, settings: Settings) -> Problem:
    """What has to be fitted for a `trial`, given the data (`inputs`) and the `settings`."""
    priors = _priors(trial, inputs, settings)
    biases = survey_biases(trial, inputs, settings)
    return Problem(
        priors=priors,
        catches=inputs.removals(trial.incidental_factor),
        shore=index_of(inputs, SHORE, biases[SHORE]),
        pcfg=index_of(inputs, PCFG_RANGE, biases[PCFG_RANGE]),
        linked={"size_1968_pcfg": "size_1968_north"} if trial.linked_1968 else {},
    )


def _priors(trial: Trial, inputs: Inputs, settings: Settings) -> dict[str, Prior]:
    if settings.priors == "paper":
        priors = dict(PAPER_PRIORS)
    else:
        priors = dict(PROGRAM_PRIORS)
        priors["carrying_capacity_pcfg"] = (LEAST_PCFG_CAPACITY, float(trial.largest_pcfg_capacity))
    priors.update(inputs.die_off_priors(trial.die_offs))

    # The priors on the sizes in 1968 are for sizes as surveyed, with any bias.
    biases = {"size_1968_north": trial.shore_bias_1968, "size_1968_pcfg": trial.pcfg_bias}
    for name, bias in biases.items():
        low, high = np.divide(priors[name], bias).tolist()
        priors[name] = (low, high)

    priors["msyr_north"] = float(trial.msyr_north)
    priors["msyr_pcfg"] = float(trial.msyr_pcfg)
    priors["immigration"] = float(trial.immigration)
    priors["pulse"] = float(trial.pulse)
    return priors


def survey_biases(trial: Trial, inputs: Inputs, settings: Settings) -> dict[str, Array]:
    """By series, the factor by which each fitted estimate errs. See `problem_of`.

    The bias of the shore counts shrinks evenly from 1968, and is gone by 2010.
    """
    shore = np.interp(inputs.fitted(SHORE)["year"], [1968, 2010], [trial.shore_bias_1968, 1])
    pcfg_years = inputs.fitted(PCFG_RANGE)["year"]
    if trial.hypothesis == "I" and not settings.hypothesis_i_bias:
        pcfg = np.ones(len(pcfg_years))
    else:
        rows = inputs.biases[inputs.biases["hypothesis"] == trial.hypothesis]
        pcfg = pcfg_years.map(rows.set_index("year")["bias"]).fillna(1.0).to_numpy(float)
    return {SHORE: shore, PCFG_RANGE: trial.pcfg_bias * pcfg}


def corrected_surveys(trial: Trial, inputs: Inputs, settings: Settings) -> list[pd.DataFrame]:
    """The fitted shore counts and PCFG estimates, divided by their biases.

    Args:
        trial: it says which biases there are.
        inputs: the data.
        settings: those that apply to every trial.
    """
    tables = []
    for area, bias in survey_biases(trial, inputs, settings).items():
        surveys = inputs.fitted(area)
        tables.append(surveys.assign(estimate=surveys["estimate"] / bias))
    return tables
