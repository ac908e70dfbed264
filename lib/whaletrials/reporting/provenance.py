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
_DEEPEST = 4
_FILE = re.compile(r"(.+?\.(?:py|csv|tsv|txt|xlsx))(:|$)")


def readings_behind(
    result: Result | None, held: Iterable[Reading], doubted: Iterable[Reading]
) -> list[Reading]:
    """The accounts that a result carries, and those of the other tables of its run.

    The notebook still has those that are `held`. Those that are `doubted` have raised a warning. Another
    reading of a table that is already accounted for is a draft, such as one that a choice has settled.
    """
    found = result.readings if result is not None else []
    for others in (held, doubted):
        known = {(reading.what, reading.source) for reading in found}
        found += [reading for reading in others if (reading.what, reading.source) not in known]
    return distinct(found)


def readings_held(namespace: Mapping[str, Any]) -> list[Reading]:
    """The accounts that a notebook's variables carry. Those of its results are left out."""
    return [
        reading
        for name, value in list(namespace.items())
        # IPython keeps old outputs under these names.
        if not (name.startswith("_") or name in ("In", "Out"))
        for reading in readings_within(value)
    ]


def readings_within(thing: object, depth: int = _DEEPEST) -> list[Reading]:
    """The accounts that something carries, or else those of the tables that it holds."""
    if isinstance(thing, Result):
        return []
    if found := readings_of(thing):
        return found
    parts: Iterable[object] = ()
    if isinstance(thing, dict):
        parts = thing.values()
    elif isinstance(thing, list | tuple):
        parts = thing
    elif type(thing).__module__.startswith("whaletrials.") and type(thing).__name__ != "Report":
        parts = getattr(thing, "__dict__", {}).values()
    inside = islice(parts, _MOST_ITEMS if depth else 0)
    return [reading for part in inside for reading in readings_within(part, depth - 1)]


def files_behind(
    readings: Iterable[Reading], values: Iterable[Any], namespace: Mapping[str, Any], folder: Path
) -> dict[str, str]:
    """The SHA-256 of each table, of each file of rules, and of each helper module in this folder."""
    files = {name: digest for reading in readings for name, digest in reading.files.items()}
    texts = [value for value in values if isinstance(value, str | list | tuple)]
    named = [item for value in texts for item in as_list(value) if isinstance(item, str)]
    # A notebook may also name a file of rules in its code.
    code = "\n".join(namespace.get("_ih", []))
    named += re.findall(r"""["']([^"'\n]+\.py:\w+)""", code)
    paths = [Path(found[1]) for item in named if (found := _FILE.match(item))]
    for path in paths:
        with contextlib.suppress(InputError):
            files = checksum(path, read_bytes(path)) | files
    for path in users_modules().values():
        if path.suffix == ".py" and path.parent == folder:
            with contextlib.suppress(InputError):
                files |= checksum(Path(path.name), read_bytes(path))
    return dict(sorted(files.items()))


def edited_since(files: Mapping[str, str]) -> list[str]:
    """Those of a run's files whose SHA-256 is not the one that it recorded."""
    edited = []
    for name, digest in files.items():
        with contextlib.suppress(InputError):
            if digest not in checksum(Path(name), read_bytes(Path(name))).values():
                edited.append(name)
    return edited


def name_for_command(path: Path) -> str:
    """What to type after `whaletrials report` to run this very notebook."""
    if told := os.environ.get("WHALETRIALS_NOTEBOOK"):
        return told
    known = notebooks().get(path.stem)
    if not path.is_file() or (known and known.samefile(path)):
        return path.stem
    return str(path.absolute())
