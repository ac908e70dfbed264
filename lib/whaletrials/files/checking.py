"""Reading a table of unknown kind, to say how it would be read."""

from collections.abc import Callable
from typing import Any

from whaletrials.errors import InputError
from whaletrials.files import record
from whaletrials.files.choices import Choices, parse_choices
from whaletrials.files.encounters import read_sightings
from whaletrials.files.header import NotThisTable
from whaletrials.files.series import read_catches, read_surveys

_READERS: dict[str, Callable[[Choices], Any]] = {
    "catches": read_catches,
    "surveys": read_surveys,
    "sightings": read_sightings,
}


def readings(source: str, kind: str | None = None) -> list[record.Reading]:
    """The table as each kind that its header suits. A workbook may hold more than one."""
    choices, found = parse_choices(source), []
    if str(choices.source).lower().endswith(".inp"):
        kind = "sightings"
    misses: list[NotThisTable] = []
    errors: list[InputError] = []
    for name in [kind] if kind else _READERS:
        if name == "sightings" and not kind and len(misses) < 2:
            break  # Any table with an id and a year would pass for one.
        try:
            found.append(record.reading_of(_READERS[name](choices)))
        except NotThisTable as miss:
            misses.append(miss)
        except InputError as error:
            errors.append(error)
    if errors:
        raise errors[0]
    if not found:
        closest = max(miss.matched for miss in misses)
        raise InputError("\nOr: ".join(str(miss) for miss in misses if miss.matched == closest))
    return found
