"""A study's settings. Each is a row of `study.csv`, and may be a further column of `trials.csv`."""

import math
import re
from dataclasses import replace
from typing import Any

import pandas as pd

from whaletrials.errors import as_list
from whaletrials.files.choices import Choices, Source
from whaletrials.files.instructions import read_instructions
from whaletrials.files.table import Column, fail
from whaletrials.multistock.observations import AGE_ERRORS
from whaletrials.multistock.variants import DESCRIPTION
from whaletrials.population.life_history import COMPONENTS
from whaletrials.trials.verdicts import WEIGHT

_DECIMAL_COMMA = re.compile(r"\d+,\d+")


def _rates(text: str) -> str:
    """One or more rates of mortality, as text with decimal points."""
    parts = [text] if _DECIMAL_COMMA.fullmatch(text) else as_list(re.sub(r"[;\s]+", ",", text))
    rate = Column("natural_mortality", low=0.001, high=1)
    return ", ".join(repr(rate.value(part.replace(",", "."))) for part in parts)


# The defaults of the life history are those of `stock_trials`.
LIFE_HISTORY = [
    Column("natural_mortality", "text", parse=_rates, default="0.08"),
    Column("age_at_maturity", low=1, high=199, default=6.0),
    Column("maturity_width", high=50, default=0.0),
    Column("age_at_recruitment", low=1, high=199, default=3.82),
    Column("recruitment_width", high=50, default=0.79),
    Column("oldest_age", "whole", low=5, high=200, default=25),
]
SETTINGS = [
    *LIFE_HISTORY,
    Column("title", "text", default="A study of several stocks"),
    Column("synthetic", "flag", default=False),
    Column("msyr", low=1e-4, high=0.2, default=math.nan, qualifier="msyr_on"),
    Column("msyr_on", "text", choices=COMPONENTS, default="1+"),
    Column("msyl", low=0.3, high=0.9, default=0.6),
    Column("density_on", "text", choices=COMPONENTS, default="1+"),
    Column("adult_age", low=1, high=200, default=math.nan),
    Column("other_chance", high=1, default=0.5),
    Column("extra_cv", high=3, default=0.0),
    Column("age_errors", "text", choices=AGE_ERRORS, default="multinomial"),
    *(Column(f"{name}_weight", high=1000, default=1.0) for name in ("age", "tag", "cpue")),
    *(Column(f"tag_loss_{when}", high=5, default=0.0) for when in ("first", "later")),
    Column("tag_reporting", low=0.01, high=1, default=1.0),
    Column("survey_interval", "whole", low=1, high=50, default=6),
    Column("survey_lag", "whole", low=1, high=10, default=2),
    Column("phase_out", high=1000, default=10.0),
    Column("sex_ratio_rule", "flag", default=True),
]


def read_settings(source: Source | Choices) -> tuple[pd.DataFrame, dict[str, Any]]:
    """The table of settings, and the values that it gives."""
    known = {column.name: column for column in SETTINGS}
    columns = [Column("setting", "text", choices=list(known)), Column("value", "text", blank=True)]
    table = read_instructions(source, columns, "setting", key=["setting"]).sort_index()
    given = {}
    for row, (name, text) in table[table["value"] != ""].iterrows():
        try:
            marks = "," if _DECIMAL_COMMA.fullmatch(text.rstrip("% ")) else "."
            given[name] = known[name].value(text, marks=marks)
        except ValueError as error:
            raise fail(table, row, "value", f"{name}: {str(error).rstrip('.')}") from None
    return table, given


def read_trials(source: Source | Choices, hypotheses: list[str]) -> pd.DataFrame:
    """The table of trials. An empty cell takes the study's setting."""
    columns = [
        Column("trial", "text"),
        Column("hypothesis", "text", choices=hypotheses),
        *(WEIGHT, DESCRIPTION),
        *(replace(column, default=None, required=False, blank=True) for column in SETTINGS),
    ]
    return read_instructions(source, columns, "trial", key=["trial"], named_by="trial").sort_index()


def settings_of(trial: pd.Series, given: dict[str, Any]) -> dict[str, Any]:
    """A trial's own cells, and otherwise the study's settings, and otherwise the defaults."""
    own = {name: cell for name, cell in trial.items() if pd.notna(cell) and cell != ""}
    found = {column.name: column.default for column in SETTINGS} | given | own
    whole = [column.name for column in SETTINGS if column.kind == "whole"]
    return {str(k): int(v) if k in whole else v for k, v in found.items()}
