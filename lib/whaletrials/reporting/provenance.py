"""Where a report's numbers came from: its tables, its files, and the command that repeats it."""

import contextlib
import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from whaletrials.errors import InputError, as_list
from whaletrials.files.cells import checksum, read_bytes
from whaletrials.files.reading import Reading, distinct, readings_of
from whaletrials.files.results import Result
from whaletrials.files.workspace import notebooks
from whaletrials.running.users_code import users_modules

_MOST_ITEMS = 50  # Of a list or a dict that is searched for tables.


def readings_behind(result: Result | None, namespace: Mapping[str, Any]) -> list[Reading]:
    """The accounts that a result carries, and those of any other tables that the notebook holds.

    Another reading of a file that the result has is a draft, such as one that a choice has settled.
    """
    carried = result.readings if result is not None else []
    sources = {(reading.what, reading.source) for reading in carried}
    held = []
    for name, value in list(namespace.items()):
        if name.startswith("_") or name in ("In", "Out"):  # IPython keeps old outputs under these.
            continue
        items = list(value.values()) if type(value) is dict else value
        inside = items[:_MOST_ITEMS] if type(items) in (list, tuple) else []
        for thing in (value, *inside):
            if result is None or not isinstance(thing, Result):
                held += readings_of(thing)
    others = [reading for reading in held if (reading.what, reading.source) not in sources]
    return distinct([*carried, *others])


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
    paths = [Path(found[1]) for item in named if (found := re.match(r"(.+\.py):", item))]
    for path in paths:
        with contextlib.suppress(InputError):
            files |= checksum(path, read_bytes(path))
    for path in users_modules().values():
        if path.suffix == ".py" and path.parent == folder:
            with contextlib.suppress(InputError):
                files |= checksum(Path(path.name), read_bytes(path))
    return dict(sorted(files.items()))


def name_for_command(path: Path) -> str:
    """What to type after `whaletrials report` to run this very notebook."""
    if told := os.environ.get("WHALETRIALS_NOTEBOOK"):
        return told
    known = notebooks().get(path.stem)
    if not path.is_file() or (known and known.samefile(path)):
        return path.stem
    return str(path.absolute())
