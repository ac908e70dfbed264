"""The cases of Punt and Moore (2013), Tables 3 and 5, as problems to condition.

The model and its data are those of the trials of 2012, with no survey bias. The MSY rates,
immigration and the pulse are estimated too, and in most cases so is the MSY level (their MNPL).
"""

import pandas as pd

from whaletrials.errors import Names, choose, choose_one
from whaletrials.files import published
from whaletrials.files.choices import Source
from whaletrials.files.instructions import read_instructions
from whaletrials.files.reading import ByName, readings_of
from whaletrials.files.table import Column, refuse
from whaletrials.files.workspace import data_path
from whaletrials.studies.gray.pcfg.conditioning import (
    LEAST_PCFG_CAPACITY,
    PAPER_PRIORS,
    PROGRAM_PRIORS,
    Prior,
    Problem,
    index_of,
)
from whaletrials.studies.gray.pcfg.inputs import PCFG_RANGE, SHORE, Inputs

_MSYR = (0.01, 0.06)
_COLUMNS = [
    Column("case", "text"),
    Column("description", "text", blank=True),
    # Below 0.4 a draw with a negative z can pass as feasible, though it has no greatest birth rate.
    Column("msyl_low", low=0.4, high=0.9),
    Column("msyl_high", low=0.4, high=0.9),
    Column("largest_pcfg_capacity", low=150, high=10_000),
    Column("immigration_high", high=50),
    Column("pulse_low", high=500),
    Column("pulse_high", high=500),
    Column("same_msyl", "whole", high=1),
    Column("same_msyr", "whole", high=1),
    Column("pcfg_extra_cv", "whole", high=1),
    Column("incidental_factor", high=10),
]


def read_cases(cases: Names, case_table: Source | None = None) -> pd.DataFrame:
    """The rows that `cases` asks for, by case, from a user's `case_table` or the bundled one."""
    source = data_path("gray/status_cases.csv") if case_table is None else case_table
    table = read_instructions(source, _COLUMNS, "case", key=["case"], named_by="case")
    refuse(table, table["msyl_high"] < table["msyl_low"], "msyl_high", "it is below msyl_low")
    refuse(table, table["pulse_high"] < table["pulse_low"], "pulse_high", "it is below pulse_low")
    table["as_published"] = published.papers_rows("gray/status_cases.csv", table)
    return table.set_index("case").loc[choose("case", cases, table["case"])]


def problems(cases: pd.DataFrame, inputs: Inputs, priors: str = "program") -> dict[str, Problem]:
    """What has to be fitted for each case, by its name.

    Args:
        cases: from `read_cases`.
        inputs: the data.
        priors: "program" for the IWC program's, or "paper" for the printed ones. They differ in
            the pregnancy rate, and in the PCFG's size in 1968.
    """
    shared = PROGRAM_PRIORS | inputs.die_off_priors(scenario="")
    if choose_one("priors", priors, ("program", "paper")) == "paper":
        del shared["calving_interval"]
        shared["max_pregnancy_rate"] = PAPER_PRIORS["max_pregnancy_rate"]
        shared["size_1968_pcfg"] = PAPER_PRIORS["size_1968_pcfg"]
    by_case = {str(name): _problem(case, inputs, shared) for name, case in cases.iterrows()}
    return ByName(by_case, readings=[*inputs.readings, *readings_of(cases)])


def _problem(case: pd.Series, inputs: Inputs, shared: dict[str, Prior]) -> Problem:
    msyl = _uniform(case["msyl_low"], case["msyl_high"])
    priors = shared | {
        "msyr_north": _MSYR,
        "msyr_pcfg": _MSYR,
        "msyl_north": msyl,
        "msyl_pcfg": msyl,
        "carrying_capacity_pcfg": _uniform(LEAST_PCFG_CAPACITY, case["largest_pcfg_capacity"]),
        "immigration": _uniform(0, case["immigration_high"]),
        "pulse": _uniform(case["pulse_low"], case["pulse_high"]),
    }
    if not case["pcfg_extra_cv"]:
        priors["extra_cv_pcfg"] = 0.0
    linked = {}
    if case["same_msyl"]:
        linked["msyl_pcfg"] = "msyl_north"
    if case["same_msyr"]:
        linked["msyr_pcfg"] = "msyr_north"
    return Problem(
        priors=priors,
        catches=inputs.removals(float(case["incidental_factor"])),
        shore=index_of(inputs, SHORE),
        pcfg=index_of(inputs, PCFG_RANGE),
        linked=linked,
        as_published=inputs.as_published and bool(case["as_published"]),
    )


def _uniform(low: float, high: float) -> Prior:
    """A uniform prior, or a fixed value if its ends meet."""
    return (float(low), float(high)) if high > low else float(low)
