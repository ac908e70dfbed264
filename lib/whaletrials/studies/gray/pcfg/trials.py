"""The trials and hunt variants, which are rows of tables, and the settings that apply to all."""

import math
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import pandas as pd

from whaletrials.errors import as_list, check_number, check_whole, choose, choose_one
from whaletrials.files import published
from whaletrials.files.choices import Source
from whaletrials.files.table import Column, read_table
from whaletrials.files.workspace import data_path
from whaletrials.studies.gray.pcfg.conditioning import (
    PAPER_PRIORS,
    PROGRAM_PRIORS,
    Problem,
    index_of,
)
from whaletrials.studies.gray.pcfg.inputs import PCFG_RANGE, SHORE, Inputs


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
    set: str = ""
    description: str = ""
    as_published: bool = False


@dataclass(frozen=True)
class Variant:
    """A way to run the Makah hunt (Table 5)."""

    variant: int
    limit: float = math.nan  # A fixed bycatch limit, in place of the formula.
    may_share: float = 0.0
    pcfg_share: float = math.nan  # In place of the trial's.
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

    def __post_init__(self) -> None:
        object.__setattr__(self, "priors", choose_one("priors", self.priors, ("program", "paper")))
        object.__setattr__(self, "survey_lag", check_whole("survey_lag", self.survey_lag, 1, 10))
        check_number("may_share", self.may_share, 0, 1)


_CHOICES = {"hypothesis": ("P", "B", "I"), "events": ("episodic", "regular", "pulse")}
_CHOICES |= dict.fromkeys(["capacity_halves", "mortality_doubles"], ("both", "north", "PCFG"))
_RANGES: dict[str, tuple[float, float]] = {
    **dict.fromkeys(["msyr_north", "msyr_pcfg"], (0.001, 0.1)),
    **dict.fromkeys(
        ["loss_rate", "final_false_match", "miss_rate", "female_share", "may_share", "linked_1968"],
        (0, 1),
    ),
    **dict.fromkeys(["shore_bias_1968", "pcfg_bias"], (0.1, 10)),
    "pcfg_share": (0.001, 1),
    "largest_pcfg_capacity": (101, 1e5),
    "pcfg_survey_interval": (1, 15),
}


def _rows(kind: Any, source: Source, required: int) -> list[Any]:
    """One record for each row of a table whose columns are the record's fields."""
    columns = []
    for place, field in enumerate(fields(kind)[:-1]):
        whole = field.type is int or field.name == "pcfg_survey_interval"
        form: Any = "text" if field.type is str else "whole" if whole else "number"
        limits, choices = _RANGES.get(field.name, (0, 1e5)), _CHOICES.get(field.name, ())
        columns.append(
            Column(field.name, form, (), place < required, place >= required, *limits, choices)
        )
    table = read_table(source, columns, columns[0].name, key=[columns[0].name]).sort_index()
    table["as_published"] = published.papers_rows(f"gray/{columns[0].name}s.csv", table)
    return [
        kind(**{k: v for k, v in row.items() if pd.notna(v) and v != ""})
        for row in table.to_dict("records")
    ]


def read_trials(names: Any, table: Source | None = None, or_bundled: bool = False) -> list[Trial]:
    """The named trials. A set's name stands for its trials, and "all" for all but two sets:
    those that the IWC dropped, and extra ones."""
    every = {
        t.trial: t
        for t in _rows(Trial, data_path("gray/trials.csv") if table is None else table, 5)
    }
    if or_bundled and table is not None:
        every = {t.trial: t for t in _rows(Trial, data_path("gray/trials.csv"), 5)} | every
    sets = {t.set: [name for name in every if every[name].set == t.set] for t in every.values()}
    sets["all"] = [name for name in every if every[name].set not in ("dropped", "extra")]
    wanted = [name for each in as_list(names) for name in sets.get(each, [each])]
    return [every[name] for name in choose("trial", wanted, every)]


def read_variants(names: Any) -> list[Variant]:
    """The numbered variants."""
    every = {each.variant: each for each in _rows(Variant, data_path("gray/variants.csv"), 1)}
    return [every[number] for number in choose("variant", names, every)]


def problem_of(trial: Trial, inputs: Inputs, settings: Settings) -> Problem:
    """What has to be fitted for a trial. The 1968 priors are for sizes as surveyed, with any bias."""
    priors = dict(PAPER_PRIORS if settings.priors == "paper" else PROGRAM_PRIORS)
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
