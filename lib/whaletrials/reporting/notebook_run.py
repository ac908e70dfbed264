"""One run of a notebook: its parameters, and whether what is on the screen all comes from them."""

import copy
import os
from pathlib import Path
from typing import Any

from nbformat import NotebookNode

from whaletrials.files import published
from whaletrials.reporting import cell_code, parameters, provenance, session, value_texts
from whaletrials.reporting.transcript import Execution, NotWhole, transcript
from whaletrials.reporting.working_copy import notebooks


def is_by_command() -> bool:
    """Whether `whaletrials report`, `check` or `refresh` is running the notebook, from top to bottom."""
    return "WHALETRIALS_OUTPUT" in os.environ or "WHALETRIALS_RERUN" in os.environ


def _running() -> Execution | None:
    """The run of the present cell. Under the command there is no need to keep track of cells."""
    cells_run = None if is_by_command() else transcript()
    return cells_run.running if cells_run else None


class NotebookRun:
    """One run of a notebook. It begins in the set-up cell, which follows the parameters.

    Args:
        name: the report's, by which the parameters that it was published with are found.
        namespace: the notebook's variables.

    Attributes:
        declared: the parameters, as the notebook's file declares them.
        values: those that they had when the run began.
        is_full: whether the command was given `--full`.
    """

    def __init__(self, name: str, namespace: dict[str, Any]) -> None:
        self._name = name
        self._namespace = namespace
        self._paper = published.parameters(name)
        session.check_injected(list(namespace.get("_ih", [])), self.path())
        self.declared = self._saved_declarations()
        for key, parameter in self.declared.items():
            namespace[key] = parameters.from_papermill(parameter, namespace[key])
        self.values = self._current_values()
        self.is_full = "WHALETRIALS_FULL" in os.environ
        self._after_set_up: dict[str, Any] | None = None
        self._set_up = _running()
        self._defaults_at_finish: dict[str, Any] = {}
        self._finished: Execution | None = None
        if kernel := session.shell():
            kernel.events.register("post_run_cell", self._end_set_up)

    def path(self) -> Path:
        """The notebook's file. If that cannot be told, it is the one that the report is named for."""
        return session.notebook_path() or notebooks().get(self._name, Path(self._name))

    def _saved_declarations(self) -> dict[str, parameters.Declaration]:
        path = self.path()
        declared = parameters.declared(path) if path.is_file() else {}
        return {name: parameter for name, parameter in declared.items() if name in self._namespace}

    def _current_values(self) -> dict[str, Any]:
        names = [name for name in {**self.declared, **self._paper} if name in self._namespace]
        values = {name: self._namespace[name] for name in names}
        # A list or a dict may yet be changed in place.
        return {
            name: copy.copy(value) if isinstance(value, list | dict) else value
            for name, value in values.items()
        }

    def _end_set_up(self, *_: object) -> None:
        """The set-up cell may tidy the parameters. Only a change after it is too late."""
        session.shell().events.unregister("post_run_cell", self._end_set_up)
        self._after_set_up = self._current_values()

    def changed_late(self) -> list[str]:
        """The parameters that have been given other values since the set-up cell was run."""
        if self._after_set_up is None:
            return []
        changed = []
        for name, value in self._current_values().items():
            accepted = [self._after_set_up.get(name), self.values.get(name)]
            if not any(value_texts.same(value, earlier) for earlier in accepted):
                changed.append(name)
        if not changed:
            return []
        sources = list(self._namespace.get("_ih", []))
        if self._set_up and (cells_run := transcript()):  # nbval keeps no history.
            sources = [execution.source for execution in cells_run.executions]
        reused = cell_code.loop_variables(sources)
        return [name for name in changed if name not in reused]

    def changed(self) -> set[str]:
        """The parameters whose values are not those that the report was published with."""
        defaults = {name: parameter.default for name, parameter in self.declared.items()}
        usual = defaults | self._paper
        given = {
            name for name, value in self.values.items() if not value_texts.same(value, usual[name])
        }
        return given | set(self.changed_late())

    def is_users_choice(self, name: str) -> bool:
        """Whether the parameter with this `name` has been changed, other than by `--full`."""
        if name not in self.changed():
            return False
        if self.is_full and name in self.declared:
            return not value_texts.same(self.values[name], self.declared[name].full)
        return True

    def finish(self) -> None:
        """Mark the running cell as the run's last."""
        self._finished = _running()
        self._defaults_at_finish = self._saved_defaults()

    def _saved_defaults(self) -> dict[str, Any]:
        return {name: parameter.default for name, parameter in self._saved_declarations().items()}

    @property
    def can_be_saved(self) -> bool:
        """Whether it has finished in a kernel whose cells have been recorded."""
        return self._finished is not None

    def whole(self, path: Path) -> NotebookNode:
        """The notebook at `path` as it was run. Raises `NotWhole` unless each cell ran once, in order."""
        cells_run = transcript()
        assert cells_run and self._set_up and self._finished
        for name, default in self._saved_defaults().items():
            known = self._defaults_at_finish.get(name, default), self.values.get(name, default)
            if not any(value_texts.same(default, value) for value in known):
                raise NotWhole(f"{name} has been edited since the run")
        return cells_run.whole_run(path, self._set_up, self._finished)

    def _path_in_lab(self) -> Path | None:
        """Only an editor that says which cell it is running can run a cell out of turn."""
        if self._finished and self._finished.identity:
            return session.notebook_path()
        return None

    def fault(self) -> str:
        """Why what has been run is not the whole notebook, once, from top to bottom. It is empty if it is."""
        try:
            if path := self._path_in_lab():
                self.whole(path)
        except NotWhole as fault:
            return str(fault)
        return ""

    def has_unsaved_code(self) -> bool:
        """Whether a whole run rests on code that neither its file nor its command has."""
        untyped = [
            name for name, value in self.values.items() if not value_texts.can_be_typed(value)
        ]
        saved = self._saved_declarations()
        if any(name in saved and not saved[name].computed for name in untyped):
            return True
        path = self._path_in_lab()
        if path is None:
            return False
        sources = {cell["source"].strip() for cell in parameters.cells(path)}
        edited = [cell for cell in self.whole(path).cells if cell.source.strip() not in sources]
        # An edit to the parameters cell is in the command, so long as every value can be typed.
        if untyped:
            return bool(edited)
        return any("parameters" not in cell.metadata.get("tags", []) for cell in edited)

    def name(self) -> str:
        """What the command calls this notebook."""
        return provenance.name_for_command(self.path())

    def command(self) -> str:
        """The command that repeats the run, with the notebook as it is saved now."""
        saved = self._saved_declarations()
        declared = {name: parameter for name, parameter in saved.items() if name in self.values}
        return parameters.command(self.name(), declared, values=self.values, full=self.is_full)
