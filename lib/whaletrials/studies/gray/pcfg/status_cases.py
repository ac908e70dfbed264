"""The cases of Punt and Moore (2013), Tables 3 and 5, as problems to condition."""

from typing import Any

import pandas as pd

from whaletrials.errors import choose, choose_one
from whaletrials.files import published
from whaletrials.files.choices import Source
from whaletrials.files.instructions import read_instructions
from whaletrials.files.reading import ByName, readings_of
from whaletrials.files.table import Column, fail
from whaletrials.files.workspace import data_path
from whaletrials.studies.gray.pcfg.conditioning import PROGRAM_PRIORS, Prior, Problem, index_of
from whaletrials.studies.gray.pcfg.inputs import PCFG_RANGE, SHORE, Inputs

_MSYR = (0.01, 0.06)
_FLAGS = ("same_msyl", "same_msyr", "pcfg_extra_cv")
_COLUMNS = [
    Column("case", "text"),
    Column("description", "text", blank=True),
    # Below 0.4 a draw with a negative z can pass as feasible, though it has no greatest birth rate.
    *(Column(name, low=0.4, high=0.9) for name in ("msyl_low", "msyl_high")),
    Column("largest_pcfg_capacity", low=150, high=10_000),
    Column("immigration_high", high=50),
    *(Column(name, high=500) for name in ("pulse_low", "pulse_high")),
    *(Column(name, "whole", high=1) for name in _FLAGS),
    Column("incidental_factor", high=10),
]


def read_cases(cases: Any, case_table: Source | None = None) -> pd.DataFrame:
    """The rows of the bundled table, or of a user's, that `cases` asks for, indexed by case."""
    source = data_path("gray/status_cases.csv") if case_table is None else case_table
    table = read_instructions(source, _COLUMNS, "case", key=["case"], named_by="case")
    for name in ("msyl", "pulse"):
        for row in table.index[table[f"{name}_high"] < table[f"{name}_low"]]:
            raise fail(table, row, f"{name}_high", f"it is below {name}_low")
    table["as_published"] = published.papers_rows("gray/status_cases.csv", table)
    return table.set_index("case").loc[choose("case", cases, table["case"])]


def problems(cases: pd.DataFrame, inputs: Inputs, priors: str = "program") -> dict[str, Problem]:
    """What has to be fitted for each case, with the IWC program's priors or the printed ones."""
    shared = PROGRAM_PRIORS | inputs.die_off_priors("")
    if choose_one("priors", priors, ("program", "paper")) == "paper":
        del shared["calving_interval"]
        shared |= {"max_pregnancy_rate": (0.3, 0.6), "size_1968_pcfg": (50, 300)}
    found = {str(name): _problem(case, inputs, shared) for name, case in cases.iterrows()}
    return ByName(found, readings=[*inputs.readings, *readings_of(cases)])


def _problem(case: pd.Series, inputs: Inputs, shared: dict[str, Prior]) -> Problem:
    msyl = _uniform(case["msyl_low"], case["msyl_high"])
    priors = shared | {
        "msyr_north": _MSYR,
        "msyr_pcfg": _MSYR,
        "msyl_north": msyl,
        "msyl_pcfg": msyl,
        "carrying_capacity_pcfg": _uniform(100, case["largest_pcfg_capacity"]),
        "immigration": _uniform(0, case["immigration_high"]),
        "pulse": _uniform(case["pulse_low"], case["pulse_high"]),
    }
    if not case["pcfg_extra_cv"]:
        priors["extra_cv_pcfg"] = 0.0
    return Problem(
        priors,
        inputs.removals(float(case["incidental_factor"])),
        index_of(inputs, SHORE),
        index_of(inputs, PCFG_RANGE),
        {f"{name}_pcfg": f"{name}_north" for name in ("msyl", "msyr") if case[f"same_{name}"]},
        inputs.as_published and bool(case["as_published"]),
    )


def _uniform(low: float, high: float) -> Prior:
    return (float(low), float(high)) if high > low else float(low)
