"""From what was typed to the runs that it asks for. Mistakes are found here, before any work."""

import re
import sys
from collections.abc import Hashable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from whaletrials.errors import InputError, as_list, check_names, unknown
from whaletrials.reporting.parameters import Declaration, cells, declared
from whaletrials.reporting.working_copy import notebooks

MAIN_REPORTS = ("pcfg_trials", "wnp_strike", "fin_conditioning", "cla_tuning")
_SET_NAME = re.compile(r"\w[\w .+=-]{0,63}(?<![ .])")


@dataclass(frozen=True)
class Run:
    """One notebook with one set of parameters.

    Attributes:
        label: the report's name, or the notebook's path as it was typed.
        notebook: its file.
        values: the parameters that were given, not yet converted to their types.
        full: whether `--full` was given.
        set_name: the name of its set of parameters in a sweep, and otherwise empty.
    """

    label: str
    notebook: Path
    values: dict[str, Any]
    full: bool
    set_name: str = ""

    @property
    def folder(self) -> str:
        """The name of its folder."""
        return f"{self.notebook.stem}-{self.set_name}" if self.set_name else self.notebook.stem

    def injected(self) -> dict[str, Any]:
        """The values that replace the notebook's defaults. One that was given wins over `--full`."""
        parameters = declared(self.notebook)
        values = {}
        for name, parameter in parameters.items():
            if self.full and parameter.full != parameter.default:
                values[name] = parameter.full
        for name, value in self.values.items():
            values[name] = parameters[name].convert(value)
        return values


def reports() -> dict[str, Path]:
    """The notebooks that take parameters. One that cannot be read is passed over, with a notice."""
    found = {}
    for name, path in notebooks().items():
        try:
            if any("parameters" in cell["tags"] for cell in cells(path)):
                found[name] = path
        except InputError as error:
            print(f"Passed over {error}", file=sys.stderr)
    return found


def find(name: str) -> Path:
    """The notebook of the report with this `name`, which may also be the path of an analyst's own."""
    if name.endswith(".ipynb"):
        if not Path(name).is_file():
            raise InputError(f"{name}: no such notebook.")
        return Path(name)
    if name not in notebooks():
        raise unknown("report", name, reports())
    return notebooks()[name]


def plan(names: list[str], pairs: list[str], file: Path | None, full: bool) -> list[Run]:
    """A run for each report and parameter set. A parameter goes to each report that has it.

    Args:
        names: of reports, or paths of notebooks. With none, the main reports are run.
        pairs: each "name=value" that was given with `-p`. They win over the file.
        file: a YAML file of parameters, or of named sets of them.
        full: whether `--full` was given.
    """
    if not names:
        names = [name for name in MAIN_REPORTS if name in notebooks()]
    paths = {name: find(name) for name in names}
    if len({path.stem for path in paths.values()}) < len(paths):
        raise InputError("Two of these notebooks have the same name, and would share a folder.")
    by_report = {name: declared(path) for name, path in paths.items()}
    known: dict[str, Declaration] = {}
    for parameters in by_report.values():
        known.update(parameters)
    typed = _typed(pairs, known)
    sets = _parameter_sets(file, list(known)) if file else {"": {}}

    runs = []
    for set_name, from_file in sets.items():
        given = from_file | typed
        check_names("parameter", given, known)
        for label, path in paths.items():
            values = {name: value for name, value in given.items() if name in by_report[label]}
            runs.append(
                Run(label=label, notebook=path, values=values, full=full, set_name=set_name)
            )
    return runs


def _typed(pairs: list[str], declared: dict[str, Declaration]) -> dict[str, Any]:
    """The values of -p. A list of names may be given in parts; anything else only once."""
    typed: dict[str, Any] = {}
    for pair in pairs:
        name, sign, value = pair.partition("=")
        if not sign:
            raise InputError(f"-p takes name=value, not {pair!r}.")
        name = name.strip()
        is_second_value = name in typed and typed[name] != value
        if not is_second_value or name not in declared:  # An unknown name is refused later.
            typed[name] = value
        elif declared[name].kind == "list[str]":
            earlier = as_list(declared[name].convert(typed[name]))
            typed[name] = earlier + as_list(declared[name].convert(value))
        else:
            raise InputError(f"Parameter {name} is given twice, as {typed[name]!r} and {value!r}.")
    return typed


class _TextLoader(yaml.BaseLoader):
    """Leaves every value as text for the notebook to type: to YAML, 010 is 8 and `no` is false."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Hashable, Any]:
        names = [key.value for key, _ in node.value]
        if repeated := [name for name in names if names.count(name) > 1]:
            raise yaml.YAMLError(f"{repeated[0]!r} is given twice")
        return super().construct_mapping(node, deep)


def _parameter_sets(file: Path, parameters: list[str]) -> dict[str, dict[str, Any]]:
    """Values by set name, which is "" if the file is not a sweep.

    The sets of a sweep stand under `sets:`, or at the top of the file. Values outside them go to every set.
    """
    content = _read_yaml(file)
    if not isinstance(content, dict):
        shared = {}
        sets = content
    elif "sets" in content:
        shared = dict(content)
        sets = shared.pop("sets")
    else:
        # A parameter may itself be a dictionary, and is then no set.
        sets = {
            name: values
            for name, values in content.items()
            if isinstance(values, dict) and name not in parameters
        }
        shared = {name: value for name, value in content.items() if name not in sets}
        if not sets:
            return {"": shared}
    named_sets = _named_sets(sets)
    _check_sets(file, named_sets)
    return {name: shared | (values or {}) for name, values in named_sets}


def _read_yaml(file: Path) -> object:
    try:
        return yaml.load(file.read_bytes(), _TextLoader) or {}
    except OSError as error:
        raise InputError(f"{file}: {error.strerror}.") from None
    except yaml.YAMLError as error:
        one_line = " ".join(str(error).split())
        raise InputError(f"{file}: {one_line}.") from None


def _named_sets(sets: object) -> list[tuple[Any, Any]]:
    """The name and the values of each set, from a dictionary or from a list in which each has a `name`."""
    if isinstance(sets, dict):
        return list(sets.items())
    if isinstance(sets, list) and all(
        isinstance(entry, dict) and "name" in entry for entry in sets
    ):
        return [(entry.pop("name"), entry) for entry in sets]
    return []


def _check_sets(file: Path, named_sets: list[tuple[Any, Any]]) -> None:
    if not named_sets or not all(isinstance(values or {}, dict) for _, values in named_sets):
        raise InputError(
            f"{file}: expected `name: value` lines, or named sets of them under `sets:`."
        )
    # Some systems take two folders whose names differ only in case for the same one.
    folders = [str(name).casefold() for name, _ in named_sets]
    for name, _ in named_sets:
        if not _SET_NAME.fullmatch(str(name)) or folders.count(str(name).casefold()) > 1:
            raise InputError(f"{file}: the set name {name!r} is repeated, or cannot name a folder.")
