"""What is peculiar to each paper, and the one way to open any study."""

from importlib import import_module
from pathlib import Path
from typing import Any

from whaletrials.files.reading import gathered
from whaletrials.trials.study import Study

_BUNDLED = {
    "pcfg": "gray.pcfg.study",
    "makah_hunt": "gray.makah_hunt",
    "fin": "fin.study",
    "na_minke": "atlantic_minke.study",
    "wnp_minke": "pacific_minke.study",
    "gray_rangewide": "gray.rangewide.study",
}


def read_study(study: str | Path, /, **inputs: Any) -> Study:
    """Read and check a study: a bundled one by name, or a folder or workbook of your own tables.

    The bundled names are pcfg, makah_hunt, fin, na_minke, wnp_minke and gray_rangewide. Any of a
    study's `tables` can be replaced by name, with a path or a DataFrame, as in `surveys="mine.csv"`.
    """
    found: Study
    with gathered() as readings:
        if isinstance(study, str) and study in _BUNDLED:
            found = import_module(f"{__name__}.{_BUNDLED[study]}").read_study(**inputs)
        else:
            found = import_module("whaletrials.multistock.own_study").read_study(study, **inputs)
    found._keep(str(study), readings)
    return found
