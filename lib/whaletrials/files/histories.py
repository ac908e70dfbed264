"""Capture histories in the format of the program MARK: a code for each year, and then some numbers."""

import re
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from whaletrials.errors import InputError, check_whole
from whaletrials.files.cells import checksum, decode, read_bytes
from whaletrials.files.choices import Choices
from whaletrials.files.grid import check_size
from whaletrials.files.reading import Doubt, Reading
from whaletrials.files.wording import quoted_list
from whaletrials.files.workspace import shown

_OPTIONS = ("first_year", "groups", "not_seen")
_HISTORY = re.compile(r"([0-9A-Za-z.]{2,200})((?:\s+[-+]?[\d.]+(?:[eE][-+]?\d+)?)+)")
_GROUP_LABEL = re.compile(r"glabel\s*\(\s*(\d{1,3})\s*\)\s*=.*", re.IGNORECASE | re.DOTALL)
_COMMENT = re.compile(r"/\*.*?(\*/|\Z)", re.DOTALL)


class _History(NamedTuple):
    """One entry of the file, such as "0110 1;"."""

    row: int
    codes: str  # One for each year.
    numbers: list[str]  # The count of animals in each group, and then any covariates.


def read_histories(choices: Choices) -> tuple[pd.DataFrame, Reading]:
    """A row of `whale` and `year` for each sighting, and the account of the file.

    Args:
        choices: the file, with first_year (the year of the first occasion), and if need be groups
            (how many of the numbers after a history are counts) and not_seen (further codes).
    """
    path = Path(str(choices.source))
    name = shown(path)
    content = read_bytes(path)
    options = {option: ",".join(words) for option, words in choices.columns.items()}
    has_unknown_option = any(option not in _OPTIONS for option in options)
    has_other_choice = choices.selects_rows or choices.sum_over or choices.sheet
    if has_unknown_option or has_other_choice or not options.get("first_year", "").isdigit():
        raise InputError(
            f"{name}: MARK's histories have no dates. Give the year of the first occasion, as in "
            f"{name}::first_year=YEAR. Occasions are taken to be a year apart. The only other "
            "choices are groups and not_seen."
        )
    first_year = check_whole("first_year", int(options["first_year"]), low=1000, high=3000)
    histories, labelled_groups = _parse(decode(content, name), name)
    stated_groups = options.get("groups", "") or labelled_groups
    groups = _groups(histories, stated=stated_groups, name=name, choices=choices)
    stated_codes = options.get("not_seen", "")
    not_seen = _codes_for_not_seen(histories, stated=stated_codes, name=name, choices=choices)

    # The animals have no names, so they are numbered from 1 in the order of the file.
    sightings: list[tuple[int, str, int]] = []
    animals = 0
    for row, codes, numbers in histories:
        counts = numbers[:groups]
        if not all(map(str.isdigit, counts)):
            raise InputError(f"{name}, row {row}: counts of animals must be whole, with no losses.")
        count = sum(map(int, counts))
        years = [first_year + place for place, code in enumerate(codes) if code not in not_seen]
        check_size(name, rows=len(sightings) + count * max(len(years), 1))
        for whale in range(animals + 1, animals + count + 1):
            sightings += [(row, str(whale), year) for year in years]
        animals += count
    table = pd.DataFrame(sightings, columns=["row", "whale", "year"])
    table = table.set_index("row").rename_axis(None)

    reading = Reading(
        source=name,
        what="sightings",
        used={"whale": "history"},
        choices=choices.words(),
        rows=len(histories),
        files=checksum(path, content),
    )
    covariates = len(histories[0].numbers) - groups
    reading.left_out = [f"covariate {number + 1}" for number in range(covariates)]
    if groups > 1:
        reading.remarks.append(f"{name} has {groups} groups, which are pooled.")
    never = animals - table["whale"].nunique()
    if never:
        reading.remarks.append(
            f"{name} has {never:,} animals that were never seen, and are left out."
        )
    if len(table) == animals * len(histories[0].codes):
        reading.doubts.append(always_seen(choices))
    return table, reading


def always_seen(choices: Choices) -> Doubt:
    """The doubt about histories with no gap at all, with advice that fits the user's `choices`.

    They most likely have a code of their own for a whale that was missed.
    """
    return Doubt(
        "every whale is read as seen in every year, since no cell is 0 or empty. If a code means "
        f"that a whale was not seen, name it, as in {choices.advice('not_seen=CODE')}."
    )


def _parse(text: str, name: str) -> tuple[list[_History], str]:
    """The histories, and the number of the last group that a `glabel` names, if any does."""
    # A comment leaves its line breaks behind, so that rows keep their numbers.
    text = _COMMENT.sub(lambda found: "\n" * found[0].count("\n"), text)
    histories: list[_History] = []
    labels = []
    line = 1
    for written in text.split(";"):
        blank_lead = written[: len(written) - len(written.lstrip())]
        row = line + blank_lead.count("\n")
        line += written.count("\n")
        entry = written.strip()[:1000]
        if group := _GROUP_LABEL.fullmatch(entry):
            labels.append(int(group[1]))
        elif entry:
            found = _HISTORY.fullmatch(entry)
            history = _History(row, codes=found[1], numbers=found[2].split()) if found else None
            if history is None or (histories and _shape(history) != _shape(histories[0])):
                cause = "expected a history as long as the others, and as many numbers after it"
                raise InputError(f"{name}, row {row}: {cause}.")
            if _runs_into_another(entry, occasions=len(history.codes)):
                raise InputError(f"{name}, row {row}: the history does not end with a semicolon.")
            histories.append(history)
    if not histories:
        raise InputError(f"{name}: the file has no histories.")
    return histories, str(max(labels, default=""))


def _runs_into_another(entry: str, occasions: int) -> bool:
    """Whether a later line of an entry begins with what looks like a history of its own."""
    first_words = [line.split()[0] for line in entry.splitlines()[1:] if line.strip()]
    return any(len(word) == occasions and set(word) <= set("01.") for word in first_words)


def _shape(history: _History) -> tuple[int, int]:
    return len(history.codes), len(history.numbers)


def _groups(histories: list[_History], stated: str, name: str, choices: Choices) -> int:
    """How many of a row's numbers are counts. MARK itself must be told, since the rest are covariates."""
    width = len(histories[0].numbers)
    if stated:
        if not stated.isdigit() or not 1 <= int(stated) <= width:
            raise InputError(f"{name}: groups must be from 1 to {width}, not {stated!r}.")
        return int(stated)
    # A covariate would stand beside a count, so rows with only one number above 0 can have none.
    if all(width - history.numbers.count("0") <= 1 for history in histories):
        return width
    raise InputError(
        f"{name}: each history is followed by {width} numbers, which may count the animals of several "
        f"groups, or may be covariates. Say how many are groups, as in {choices.advice('groups=NUMBER')}."
    )


def _codes_for_not_seen(
    histories: list[_History], stated: str, name: str, choices: Choices
) -> set[str]:
    """0, the full stop, and any that the user has `stated`. Codes beyond 0 and 1 need such a choice."""
    codes = {code for history in histories for code in history.codes}
    chosen = set(re.split(r"[+,\s]+", stated)) if stated else set()
    if not chosen and codes - set("01."):
        raise InputError(
            f"{name}: the histories have the codes {quoted_list(sorted(codes))}, and not only 0s and 1s. "
            f"Name those that mean not seen, as in {choices.advice('not_seen=CODE')}."
        )
    if absent := chosen - codes:
        raise InputError(f"{name}: no history has the code {quoted_list(sorted(absent))}.")
    return chosen | {"0", "."}
