"""The trials and hunt variants, which are rows of tables, and the settings that apply to all."""

import math
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import pandas as pd

from whaletrials.errors import check_flag, check_number, check_whole, choose_one
from whaletrials.files import published
from whaletrials.files.choices import Source
from whaletrials.files.instructions import read_instructions
from whaletrials.files.table import Column
from whaletrials.files.workspace import data_path
from whaletrials.studies.gray.pcfg.conditioning import (
    PAPER_PRIORS,
    PROGRAM_PRIORS,
    Problem,
    index_of,
)
from whaletrials.studies.gray.pcfg.inputs import PCFG_RANGE, SHORE, Inputs
from whaletrials.trials.study import chosen_trials


@dataclass(frozen=True)
class Trial:
    """A row of the trial table. `data/gray/README.md` describes the columns; blanks are defaults."""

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
    """Where the IWC's program and its paper differ, the default is the program."""

    hypothesis_i_bias: bool = False
    survey_lag: int = 4
    pulse_adds_whales: bool = False
    priors: str = "program"
    may_share: float = 0.0
    north_takes_need: bool = False
    western_whales: float = (
        199  # That migrate east: 290, times the middle of 0.37 to 1 (Moore and Weller 2019).
    )

    def __post_init__(self) -> None:
        object.__setattr__(self, "priors", choose_one("priors", self.priors, ("program", "paper")))
        object.__setattr__(self, "survey_lag", check_whole("survey_lag", self.survey_lag, 1, 10))
        for name in ("hypothesis_i_bias", "pulse_adds_whales", "north_takes_need"):
            object.__setattr__(self, name, check_flag(name, getattr(self, name)))
        check_number("may_share", self.may_share, 0, 1)
        check_number("western_whales", self.western_whales, 0, 10_000)


_NEEDED = 5  # The first fields of a trial have no default.
_CHOICES: dict[str, tuple[str, ...]] = {
    "hypothesis": ("P", "B", "I"),
    "events": ("episodic", "regular", "pulse"),
}
_CHOICES |= dict.fromkeys(["capacity_halves", "mortality_doubles"], ("both", "north", "PCFG"))
_CHOICES["die_offs_reach"] = ("north", "both")
_RANGES: dict[str, tuple[float, float]] = {
    **dict.fromkeys(["msyr_north", "msyr_pcfg"], (0.001, 0.1)),
    **dict.fromkeys(
        ["loss_rate", "final_false_match", "miss_rate", "female_share", "linked_1968"],
        (0, 1),
    ),
    **dict.fromkeys(["shore_bias_1968", "pcfg_bias"], (0.1, 10)),
    "pcfg_share": (0.001, 1),
    "largest_pcfg_capacity": (101, 1e5),
    "pcfg_survey_interval": (1, 15),
}


def every_trial(source: Source | None = None) -> dict[str, Trial]:
    """The trials of the bundled table or a user's, whose columns are the fields of `Trial`."""
    columns = []
    for place, field in enumerate(fields(Trial)[:-1]):
        form: Any = (
            "text"
            if field.type is str
            else "whole"
            if field.name.endswith("interval")
            else "number"
        )
        limits, choices = _RANGES.get(field.name, (0, 1e5)), _CHOICES.get(field.name, ())
        columns.append(
            Column(field.name, form, (), place < _NEEDED, place >= _NEEDED, *limits, choices)
        )
    source = data_path("gray/trials.csv") if source is None else source
    table = read_instructions(
        source, columns, "trial", key=["trial"], named_by="trial"
    ).sort_index()
    rows = table.assign(as_published=published.papers_rows("gray/trials.csv", table)).to_dict(
        "records"
    )
    return {
        row["trial"]: Trial(**{str(k): v for k, v in row.items() if pd.notna(v) and v != ""})
        for row in rows
    }


def trial_table(trials: dict[str, Trial]) -> pd.DataFrame:
    """The trials as a table that `every_trial` takes. Defaults are left blank."""
    usual = {each.name: each.default for each in fields(Trial)}
    rows = [{k: v for k, v in vars(trial).items() if v != usual[k]} for trial in trials.values()]
    return pd.DataFrame(rows).reindex(columns=list(usual)[:-1]).set_index("trial")


def chosen(names: Any, every: dict[str, Trial]) -> list[Trial]:
    """The named trials. A set's name stands for its trials, and "all" for all but two sets:
    those that the IWC dropped, and extra ones."""
    sets = {t.set: [name for name in every if every[name].set == t.set] for t in every.values()}
    sets["all"] = [name for name in every if every[name].set not in ("dropped", "extra")]
    return [every[name] for name in chosen_trials(names, every, sets)]


def problem_of(trial: Trial, inputs: Inputs, settings: Settings) -> Problem:
    """What has to be fitted for a trial. The 1968 priors are for sizes as surveyed, with any bias."""
    priors = (
        PAPER_PRIORS if settings.priors == "paper" else PROGRAM_PRIORS
    ) | inputs.die_off_priors(trial.die_offs)
    if settings.priors == "program":
        priors["carrying_capacity_pcfg"] = (100, float(trial.largest_pcfg_capacity))
    for name, bias in [
        ("size_1968_north", trial.shore_bias_1968),
        ("size_1968_pcfg", trial.pcfg_bias),
    ]:
        low, high = np.divide(priors[name], bias).tolist()
        priors[name] = (low, high)
    priors |= {
        name: float(getattr(trial, name))
        for name in ("msyr_north", "msyr_pcfg", "immigration", "pulse")
    }
    biases = survey_biases(trial, inputs, settings)
    return Problem(
        priors,
        inputs.removals(trial.incidental_factor),
        index_of(inputs, SHORE, biases[SHORE]),
        index_of(inputs, PCFG_RANGE, biases[PCFG_RANGE]),
        {"size_1968_pcfg": "size_1968_north"} if trial.linked_1968 else {},
    )


def survey_biases(trial: Trial, inputs: Inputs, settings: Settings) -> dict[str, np.ndarray]:
    """The bias of each fitted estimate. That of the shore counts is gone by 2010."""
    applies = trial.hypothesis != "I" or settings.hypothesis_i_bias
    table = inputs.biases[(inputs.biases["hypothesis"] == trial.hypothesis) & applies]
    by_year = inputs.fitted(PCFG_RANGE)["year"].map(table.set_index("year")["bias"]).fillna(1.0)
    shore = np.interp(inputs.fitted(SHORE)["year"], [1968, 2010], [trial.shore_bias_1968, 1])
    return {SHORE: shore, PCFG_RANGE: trial.pcfg_bias * by_year.to_numpy(float)}


def corrected_surveys(trial: Trial, inputs: Inputs, settings: Settings) -> list[pd.DataFrame]:
    """The fitted shore counts and PCFG estimates, divided by the bias that a trial gives them."""
    biases = survey_biases(trial, inputs, settings).items()
    return [
        inputs.fitted(area).assign(estimate=inputs.fitted(area)["estimate"] / bias)
        for area, bias in biases
    ]
