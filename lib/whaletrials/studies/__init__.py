"""What is peculiar to each paper, and the one way to open any study."""

from importlib import import_module
from pathlib import Path
from typing import Any

from whaletrials.trials.study import Study

_BUNDLED = {
    "pcfg": "gray.pcfg",
    "fin": "fin",
    "na_minke": "atlantic_minke",
    "wnp_minke": "pacific_minke",
    "gray_rangewide": "gray.rangewide",
}


def read_study(study: str | Path, /, **inputs: Any) -> Study:
    """Read and check a study: a bundled one by name, or a folder or workbook of your own tables.

    The bundled names are pcfg, fin, na_minke, wnp_minke and gray_rangewide. Any of a study's `tables`
    can be replaced by name, with a path or a DataFrame, as in `surveys="mine.csv"`.
    """
    if isinstance(study, str) and study in _BUNDLED:
        return import_module(f"{__name__}.{_BUNDLED[study]}.study").read_study(**inputs)  # type: ignore[no-any-return]
    return import_module("whaletrials.multistock.own_study").read_study(study, **inputs)  # type: ignore[no-any-return]
