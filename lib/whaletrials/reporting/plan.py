"""From what was typed to the runs that it asks for. Mistakes are found here, before any work."""

import re
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from whaletrials.errors import InputError, unknown
from whaletrials.reporting.parameters import Parameter, cells, declared
from whaletrials.reporting.working_copy import notebooks

MAIN_REPORTS = ("pcfg_trials", "wnp_strike", "fin_conditioning", "cla_tuning")
_SET_NAME = re.compile(r"\w[\w .+=-]{0,63}(?<![ .])")


@dataclass(frozen=True)
class Run:
    """One notebook with one set of parameters."""

    label: str  # The report's name, or the notebook's path as it was typed.
    notebook: Path
    values: dict[str, Any]  # Those given, not yet converted.
    full: bool
    set_name: str = ""

    @property
    def folder(self) -> str:
        """The name of its folder."""
        return self.notebook.stem + (f"-{self.set_name}" if self.set_name else "")

    def injected(self) -> dict[str, Any]:
        """The values that replace the notebook's defaults."""
        parameters = declared(self.notebook)
        full = {n: p.full for n, p in parameters.items() if self.full and p.full != p.default}
        return full | {name: parameters[name].convert(v) for name, v in self.values.items()}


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
    """The notebook of a report, or an analyst's own."""
    if name.endswith(".ipynb"):
        if not Path(name).is_file():
            raise InputError(f"{name}: no such notebook.")
        return Path(name)
    if name not in notebooks():
        raise unknown("report", name, reports())
    return notebooks()[name]


def plan(names: list[str], pairs: list[str], file: Path | None, full: bool) -> list[Run]:
    """A run for each report and parameter set. A parameter goes to each report that has it."""
    paths = {name: find(name) for name in names or [n for n in MAIN_REPORTS if n in notebooks()]}
    if len({path.stem for path in paths.values()}) < len(paths):
        raise InputError("Two of these notebooks have the same name, and would share a folder.")
    known = {name: declared(path) for name, path in paths.items()}
    every = {name: parameter for each in known.values() for name, parameter in each.items()}
    typed = _typed(pairs, every)
    runs = []
    for set_name, values in (_parameter_sets(file, list(every)) if file else {"": {}}).items():
        values = values | typed
        for parameter in values:
            if parameter not in every:
                raise unknown("parameter", parameter, every)
        for name, path in paths.items():
            own = {parameter: v for parameter, v in values.items() if parameter in known[name]}
            runs.append(Run(name, path, own, full, set_name))
    return runs


def _typed(pairs: list[str], declared: dict[str, Parameter]) -> dict[str, Any]:
    """The values of -p. A list of names may be given in parts; anything else only once."""
    typed: dict[str, Any] = {}
    for pair in pairs:
        name, sign, value = pair.partition("=")
        if not sign:
            raise InputError(f"-p takes name=value, not {pair!r}.")
        name = name.strip()
        if typed.get(name, value) == value or name not in declared:
            typed[name] = value
        elif declared[name].kind == "list[str]":
            typed[name] = [*declared[name].convert(typed[name]), *declared[name].convert(value)]
        else:
            raise InputError(f"Parameter {name} is given twice, as {typed[name]!r} and {value!r}.")
    return typed


class _TextLoader(yaml.BaseLoader):
    """Leaves every value as text for the notebook to type: to YAML, 010 is 8 and `no` is false."""

    def construct_mapping(self, node: Any, deep: bool = False) -> Any:
        names = [key.value for key, _ in node.value]
        if repeated := [name for name in names if names.count(name) > 1]:
            raise yaml.YAMLError(f"{repeated[0]!r} is given twice")
        return super().construct_mapping(node, deep)


def _parameter_sets(file: Path, parameters: list[str]) -> dict[str, dict[str, Any]]:
    """Values by set name, which is "" if the file is not a sweep."""
    try:
        content = yaml.load(file.read_bytes(), _TextLoader) or {}
    except OSError as error:
        raise InputError(f"{file}: {error.strerror}.") from None
    except yaml.YAMLError as error:
        raise InputError(f"{file}: {' '.join(str(error).split())}.") from None
    if isinstance(content, dict) and "sets" in content:
        sets = content.pop("sets")
    elif isinstance(content, dict):
        sets = {
            k: content.pop(k)
            for k, v in list(content.items())
            if isinstance(v, dict) and k not in parameters
        }
        if not sets:
            return {"": content}
    else:
        content, sets = {}, content
    if isinstance(sets, list) and all(isinstance(each, dict) and "name" in each for each in sets):
        pairs = [(each.pop("name"), each) for each in sets]
    else:
        pairs = list(sets.items()) if isinstance(sets, dict) else []
    if not pairs or not all(isinstance(values or {}, dict) for _, values in pairs):
        raise InputError(
            f"{file}: expected `name: value` lines, or named sets of them under `sets:`."
        )
    names = [str(name).casefold() for name, _ in pairs]
    for name, _ in pairs:
        if not _SET_NAME.fullmatch(str(name)) or names.count(str(name).casefold()) > 1:
            raise InputError(f"{file}: the set name {name!r} is repeated, or cannot name a folder.")
    return {name: content | (values or {}) for name, values in pairs}
