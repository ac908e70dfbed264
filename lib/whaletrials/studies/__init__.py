"""What is peculiar to each paper, and the one way to open any study."""

from collections.abc import Callable
from dataclasses import fields
from importlib import import_module
from pathlib import Path

from whaletrials.files.reading import gathered
from whaletrials.trials.options import refusing_unknown
from whaletrials.trials.study import Study

# The module that has each study's `read_study`. Only the one that is asked for is loaded.
_BUNDLED = {
    "pcfg": "gray.pcfg.study",
    "makah_hunt": "gray.makah_hunt",
    "fin": "fin.study",
    "na_minke": "atlantic_minke.study",
    "wnp_minke": "pacific_minke.study",
    "gray_rangewide": "gray.rangewide.study",
}


def _reader(name: str) -> Callable[..., Study]:
    """A paper's `read_study`. It takes the names in its signature, and the fields of any `SETTINGS`."""
    module = import_module(f"{__name__}.{_BUNDLED[name]}")
    settings = fields(module.SETTINGS) if hasattr(module, "SETTINGS") else ()
    reader: Callable[..., Study] = module.read_study
    return refusing_unknown(reader, "table or setting", also=[field.name for field in settings])


def read_study(study: str | Path, /, **inputs: object) -> Study:
    """Read and check a study.

    Args:
        study: pcfg, makah_hunt, fin, na_minke, wnp_minke or gray_rangewide; or a folder or workbook
            of your own tables.
        **inputs: any of the study's `tables` to be replaced, each as a path or a DataFrame, as in
            `surveys="mine.csv"`. A paper's study may also take settings, which its page of the manual
            lists.
    """
    with gathered() as readings:
        if isinstance(study, str) and study in _BUNDLED:
            found = _reader(study)(**inputs)
        else:
            found = import_module("whaletrials.multistock.own_study").read_study(study, **inputs)
    found._keep(str(study), readings)
    return found
