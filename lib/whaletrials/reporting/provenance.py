"""Where a report's numbers came from: its tables, its files, and the command that repeats it."""

import contextlib
import os
import re
from collections.abc import Iterable, Mapping
from itertools import islice
from pathlib import Path
from typing import Any

from whaletrials.errors import InputError, as_list
from whaletrials.files.cells import checksum, read_bytes
from whaletrials.files.reading import Reading, distinct, readings_of
from whaletrials.reporting.working_copy import notebooks
from whaletrials.results.result import Result
from whaletrials.running.users_code import users_modules

_MOST_ITEMS = 50  # Of a list or a dict that is searched for tables.
_DEEPEST = 4  # Of containers within containers.
_RULE_IN_CODE = re.compile(r"""["']([^"'\n]+\.py:\w+)""")  # As in "rules.py:cautious".
_FILE = re.compile(r"(.+?\.(?:py|csv|tsv|txt|xlsx))(:|$)")


def readings_behind(
    result: Result | None, held: Iterable[Reading], doubted: Iterable[Reading]
) -> list[Reading]:
    """The accounts that a result carries, and those of the other tables of its run.

    Another reading of a table that is already accounted for is a draft, such as one that a choice has
    settled, and is left out.

    Args:
        result: the report's, if there is one yet.
        held: the accounts that the notebook's variables still carry.
        doubted: those that have raised a warning.
    """
    found = result.readings if result is not None else []
    for others in (held, doubted):
        known = {(reading.what, reading.source) for reading in found}
        found += [reading for reading in others if (reading.what, reading.source) not in known]
    return distinct(found)


def readings_held(namespace: Mapping[str, Any]) -> list[Reading]:
    """The accounts that the variables in a notebook's `namespace` carry, but for those of its results."""
    readings = []
    for name, value in list(namespace.items()):
        is_old_output = name.startswith("_") or name in ("In", "Out")  # IPython keeps them so.
        if not is_old_output:
            readings += readings_within(value)
    return readings


def readings_within(thing: object, depth: int = _DEEPEST) -> list[Reading]:
    """The accounts that something carries, or else those of the tables that it holds.

    Args:
        thing: any value. Dictionaries, lists, tuples and the library's own objects are searched.
        depth: how many containers deep to search.
    """
    if isinstance(thing, Result):
        return []
    if found := readings_of(thing):
        return found
    if not depth:
        return []
    parts: Iterable[object] = ()
    if isinstance(thing, dict):
        parts = thing.values()
    elif isinstance(thing, list | tuple):
        parts = thing
    elif type(thing).__module__.startswith("whaletrials.") and type(thing).__name__ != "Report":
        parts = getattr(thing, "__dict__", {}).values()
    readings = []
    for part in islice(parts, _MOST_ITEMS):
        readings += readings_within(part, depth - 1)
    return readings


def files_behind(
    readings: Iterable[Reading],
    values: Iterable[object],
    namespace: Mapping[str, Any],
    folder: Path,
) -> dict[str, str]:
    """The SHA-256 of each table, of each file of rules, and of each helper module, by its name.

    Args:
        readings: the accounts of the run's tables.
        values: those of its parameters, which may name files.
        namespace: the notebook's variables, among which IPython keeps the code that has been run.
        folder: the notebook's.
    """
    files: dict[str, str] = {}
    for reading in readings:
        files.update(reading.files)
    for path in _files_named(values, code="\n".join(namespace.get("_ih", []))):
        with contextlib.suppress(InputError):
            # A table keeps the digest that it had when it was read.
            files = checksum(path, read_bytes(path)) | files
    for path in users_modules().values():
        if path.suffix == ".py" and path.parent == folder:
            with contextlib.suppress(InputError):
                files |= checksum(Path(path.name), read_bytes(path))
    return dict(sorted(files.items()))


def _files_named(values: Iterable[object], code: str) -> list[Path]:
    """The files that the parameters name, and any file of rules that the notebook names in its code."""
    texts = []
    for value in values:
        if isinstance(value, str | list | tuple):
            texts += [item for item in as_list(value) if isinstance(item, str)]
    texts += _RULE_IN_CODE.findall(code)
    matches = [_FILE.match(text) for text in texts]
    return [Path(match[1]) for match in matches if match]


def edited_since(files: Mapping[str, str]) -> list[str]:
    """The names of those `files` whose SHA-256 is not the one that a run recorded for them."""
    edited = []
    for name, digest in files.items():
        with contextlib.suppress(InputError):
            if digest not in checksum(Path(name), read_bytes(Path(name))).values():
                edited.append(name)
    return edited


def name_for_command(path: Path) -> str:
    """What to type after `whaletrials report` to run the very notebook at `path`."""
    if told := os.environ.get("WHALETRIALS_NOTEBOOK"):
        return told
    known = notebooks().get(path.stem)
    if not path.is_file() or (known and known.samefile(path)):
        return path.stem
    return str(path.absolute())
