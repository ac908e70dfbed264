"""Whale catch-limit simulation trials. `docs/api.md` describes the names exported here."""

import ast
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

from whaletrials.patches import watch_imports as _watch_imports
from whaletrials.released.forwarding import forward_old_names as _forward_old_names

__version__ = "0.2.0"
_watch_imports()
_forward_old_names()

# Editors and type checkers read these imports. Python makes each on first use, so that the command
# starts without numba or pandas.
if TYPE_CHECKING:
    from whaletrials import onestock as own_stock  # noqa: F401
    from whaletrials.advice.announced import announced_limits as announced_limits
    from whaletrials.advice.limits import catch_limit as catch_limit
    from whaletrials.errors import DataWarning as DataWarning
    from whaletrials.errors import InputError as InputError
    from whaletrials.errors import RunError as RunError
    from whaletrials.errors import as_list as as_list
    from whaletrials.files.encounters import read_sightings as read_sightings
    from whaletrials.files.indices import read_indices as read_indices
    from whaletrials.files.series import read_catches as read_catches
    from whaletrials.files.series import read_surveys as read_surveys
    from whaletrials.files.workspace import data_path as data_path
    from whaletrials.population.equilibrium import Productivity as Productivity
    from whaletrials.population.life_history import life_history as life_history
    from whaletrials.reporting import multi_area_plots as multi_area_plots
    from whaletrials.reporting import plots as plots
    from whaletrials.reporting import rule_plots as rule_plots
    from whaletrials.reporting import tables as tables
    from whaletrials.reporting import validation as validation
    from whaletrials.reporting.comparison import compare as compare
    from whaletrials.reporting.notebook import Report as Report
    from whaletrials.reporting.notebook import plain as plain
    from whaletrials.results.loading import load as load
    from whaletrials.results.result import Result as Result
    from whaletrials.rules.cla import Tuning as Tuning
    from whaletrials.rules.cla import cla as cla
    from whaletrials.rules.rule import Observed as Observed
    from whaletrials.rules.simple import constant_catch as constant_catch
    from whaletrials.rules.simple import interim_stand_in as interim_stand_in
    from whaletrials.rules.simple import pbr as pbr
    from whaletrials.studies import cla_review as cla_review
    from whaletrials.studies import read_study as read_study
    from whaletrials.studies import yields as yields
    from whaletrials.studies.gray import forecast as forecast
    from whaletrials.studies.gray import pcfg as pcfg
    from whaletrials.studies.gray import photo_id as photo_id
    from whaletrials.studies.gray import rangewide as rangewide
    from whaletrials.studies.gray import strike as strike
    from whaletrials.studies.gray.pcfg import status as status
    from whaletrials.trials.catalogue import resolve as resolve
    from whaletrials.trials.monitoring import Monitoring as Monitoring
    from whaletrials.trials.single_stock import run_trials as run_trials
    from whaletrials.trials.tuning import tune as tune
    from whaletrials.trials.verdicts import provisional as provisional
    from whaletrials.trials.verdicts import verdict as verdict
else:

    @cache
    def _homes() -> dict[str, tuple[str, str]]:
        """For each export, the module that it is imported from above, and its name there."""
        source = ast.parse(Path(__file__).read_text(encoding="utf-8"))
        (block,) = (statement for statement in source.body if isinstance(statement, ast.If))
        return {
            export.asname: (statement.module, export.name)
            for statement in block.body
            for export in statement.names
        }

    __all__ = sorted(_homes())

    def __getattr__(name: str) -> object:
        if name not in _homes():
            raise AttributeError(f"module 'whaletrials' has no attribute {name!r}")
        module, member = _homes()[name]
        return getattr(import_module(module), member, None) or import_module(f"{module}.{member}")

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
