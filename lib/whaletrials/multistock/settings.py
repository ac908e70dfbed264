"""A study's settings. Each is a row of `study.csv`, and may be a further column of `trials.csv`.

A trial takes each setting from its own cell, or else from the study, or else from the default here.
"""

import math
import re
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import pandas as pd

from whaletrials.errors import as_list
from whaletrials.files.choices import Choices, Source
from whaletrials.files.instructions import read_instructions
from whaletrials.files.records import filled_cells, record_of
from whaletrials.files.table import Column, fail
from whaletrials.multistock.observations import AGE_ERRORS
from whaletrials.multistock.variants import DESCRIPTION
from whaletrials.population.life_history import COMPONENTS
from whaletrials.trials.verdicts import WEIGHT

# The settings that the table `study` gives, by name. Each is a text, a number or a flag.
StudyValues: TypeAlias = Mapping[str, Any]

UNTITLED = "A study of several stocks"
_DECIMAL_COMMA = re.compile(r"\d+,\d+")


def _mortality_rates(text: str) -> str:
    """One or more rates of mortality, as text with decimal points."""
    if _DECIMAL_COMMA.fullmatch(text):
        parts = [text]
    else:
        with_commas_between = re.sub(r"[;\s]+", ",", text)
        parts = as_list(with_commas_between)
    column = Column("natural_mortality", low=0.001, high=1)
    rates = [column.value(part.replace(",", ".")) for part in parts]
    return ", ".join(repr(rate) for rate in rates)


# The defaults of the life history are those of `stock_trials`.
LIFE_HISTORY = [
    Column("natural_mortality", "text", parse=_mortality_rates, default="0.08"),
    Column("age_at_maturity", low=1, high=199, default=6.0),
    Column("maturity_width", high=50, default=0.0),
    Column("age_at_recruitment", low=1, high=199, default=3.82),
    Column("recruitment_width", high=50, default=0.79),
    Column("oldest_age", "whole", low=5, high=200, default=25),
]
SETTINGS = [
    *LIFE_HISTORY,
    Column("title", "text", default=UNTITLED),
    Column("synthetic", "flag", default=False),
    Column("msyr", low=1e-4, high=0.2, default=math.nan, qualifier="msyr_on"),
    Column("msyr_on", "text", choices=COMPONENTS, default="1+"),
    Column("msyl", low=0.3, high=0.9, default=0.6),
    Column("density_on", "text", choices=COMPONENTS, default="1+"),
    Column("adult_age", low=1, high=200, default=math.nan),
    Column("other_chance", high=1, default=0.5),
    Column("extra_cv", high=3, default=0.0),
    Column("age_errors", "text", choices=AGE_ERRORS, default="multinomial"),
    Column("age_weight", high=1000, default=1.0),
    Column("tag_weight", high=1000, default=1.0),
    Column("cpue_weight", high=1000, default=1.0),
    Column("tag_loss_first", high=5, default=0.0),
    Column("tag_loss_later", high=5, default=0.0),
    Column("tag_reporting", low=0.01, high=1, default=1.0),
    Column("survey_interval", "whole", low=1, high=50, default=6),
    Column("survey_lag", "whole", low=1, high=10, default=2),
    Column("phase_out", high=1000, default=10.0),
    Column("sex_ratio_rule", "flag", default=True),
]
DEFAULTS = {column.name: column.default for column in SETTINGS}


@dataclass(frozen=True, kw_only=True)
class TrialSettings:
    """All that one trial assumes. Ages and widths are in years.

    Attributes:
        trial: its name.
        hypothesis: the rows of the table `mixing` that give its stocks.
        natural_mortality: instantaneous rates per year, with commas between them. There is one; or
            two, for ages up to 4 and for the oldest; or one for each age.
        age_at_maturity: at which half of the females are mature.
        maturity_width: of that logistic ogive. With 0 it is a knife edge.
        age_at_recruitment: at which half are open to a hunt that has no selectivity of its own.
        recruitment_width: of that ogive.
        oldest_age: that of the plus group.
        msyr: the MSY rate, as a share of the whales a year. It is nan if none was given.
        msyr_on: the whales that it is a share of: "1+" or "mature".
        msyl: the MSY level, as a share of K.
        density_on: the whales that births respond to: "1+" or "mature".
        adult_age: the first age that mixes as an adult. With nan it is the age at maturity.
        other_chance: the chance that a year has the other mixing matrix.
        extra_cv: the error in surveys, past and future, that their stated CVs leave out.
        age_errors: how a bootstrap redraws ages: "lognormal" or "multinomial".
        age_weight: the factor on the likelihood of the ages.
        tag_weight: that on the marks.
        cpue_weight: that on the catch rates.
        tag_loss_first: the instantaneous rate at which marks are shed in their first year, per year.
        tag_loss_later: that in later years.
        tag_reporting: the share of recovered marks that are reported.
        survey_interval: the years between limits.
        survey_lag: the years from a survey to its use.
        phase_out: the years with no survey after which a limit is phased out, or 0 for never.
        sex_ratio_rule: whether a limit is cut when the catch has too many females.
    """

    trial: str
    hypothesis: str
    natural_mortality: str
    age_at_maturity: float
    maturity_width: float
    age_at_recruitment: float
    recruitment_width: float
    oldest_age: int
    msyr: float
    msyr_on: str
    msyl: float
    density_on: str
    adult_age: float
    other_chance: float
    extra_cv: float
    age_errors: str
    age_weight: float
    tag_weight: float
    cpue_weight: float
    tag_loss_first: float
    tag_loss_later: float
    tag_reporting: float
    survey_interval: int
    survey_lag: int
    phase_out: float
    sex_ratio_rule: bool


def read_settings(source: Source | Choices) -> tuple[pd.DataFrame, StudyValues]:
    """The table `study` from its `source`, and the values that it gives."""
    known = {column.name: column for column in SETTINGS}
    columns = [Column("setting", "text", choices=list(known)), Column("value", "text", blank=True)]
    table = read_instructions(source, columns, "setting", key=["setting"]).sort_index()
    given = {}
    filled = table[table["value"] != ""]
    for row, (name, text) in filled.iterrows():
        decimal_mark = "," if _DECIMAL_COMMA.fullmatch(text.rstrip("% ")) else "."
        try:
            given[name] = known[name].value(text, marks=decimal_mark)
        except ValueError as error:
            raise fail(table, row, "value", f"{name}: {str(error).rstrip('.')}") from None
    return table, given


def read_trials(source: Source | Choices, hypotheses: list[str]) -> pd.DataFrame:
    """The table `trials` from its `source`. Each must have one of these `hypotheses`.

    The cell of a setting may be empty, and then the trial takes the study's.
    """
    overrides = [replace(column, default=None, required=False, blank=True) for column in SETTINGS]
    columns = [
        Column("trial", "text"),
        Column("hypothesis", "text", choices=hypotheses),
        WEIGHT,
        DESCRIPTION,
        *overrides,
    ]
    return read_instructions(source, columns, "trial", key=["trial"], named_by="trial").sort_index()


def settings_of(trial: pd.Series, given: StudyValues) -> TrialSettings:
    """The cells of a `trial`, and otherwise the settings `given` for the study, or the defaults."""
    values: dict[Hashable, object] = {}
    values.update(DEFAULTS.items())
    values.update(given.items())
    values.update(filled_cells(trial).items())
    # A column of flags is read as numbers if any of its cells is empty.
    return record_of(TrialSettings, values, sex_ratio_rule=bool(values["sex_ratio_rule"]))
