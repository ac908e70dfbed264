"""Whale catch-limit simulation trials. `docs/api.md` describes the names exported here."""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

# Loaded on first use, so that the command line starts without numba or pandas.
_HOMES = {
    "Observed": "rules.rule",
    "RunError": "errors",
    "Tuning": "rules.cla",
    "catch_limit": "rules.catch_limit",
    "data_path": "files.workspace",
    "cla": "rules.cla",
    "constant_catch": "rules.simple",
    "interim_stand_in": "rules.simple",
    "pbr": "rules.simple",
    "run_trials": "trials.single_stock",
    "tune": "trials.tuning",
    "InputError": "errors",
    "Report": "reporting.notebook",
    "Result": "files.results",
    "load": "files.results",
    "read_catches": "files.series",
    "read_surveys": "files.series",
}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'whaletrials' has no attribute {name!r}")
    return getattr(import_module(f"whaletrials.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
