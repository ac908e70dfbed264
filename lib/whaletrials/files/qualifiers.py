"""What a header says in brackets, as in "MSYR (mature)". It is understood, refused or named."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import pandas as pd

from whaletrials.files.choices import Choices
from whaletrials.files.column import PER_CENT, Column
from whaletrials.files.header import BRACKETS, Header, Layout
from whaletrials.files.numbers import simplified, text_of
from whaletrials.files.reading import Doubt

# Units that say only what the column means anyway.
_PLAIN = re.compile(
    r"in|per|a|an|of|each|1|0|to|yrs?|years?|y|yearly|annual|whales?|animals?|seals?|individuals?"
    r"|n|no|numbers?|count|head|rate|share|proportion|fraction|optional|yes|ages?|season|strikes?"
    r"|ad|ce|old"
)
_IN_THOUSANDS = re.compile(
    r"^thousands?$|\b(in|x|×) ?(thousands|millions|1,?000s?)\b|\(thousands\)|'000", re.IGNORECASE
)
_OTHER_INTERVAL = re.compile(r"(?<![\d.])(5|10|80|90) ?%")
# Columns that are parsed, but hold no quantity that could have a unit.
_NOT_NUMBERS = ("area", "areas", "small_area", "unsurveyed", "seasons", "parameters")
# Words that make the number another quantity.
_OTHER_QUANTITY = re.compile(
    r"\b(mature|adults?|recruited|exploitable|months?|weeks?|days?|survival|tonnes?|tons?|kg|k|cumulative)\b|‰"
)


class Qualified(NamedTuple):
    """A column whose header says something in brackets.

    Attributes:
        column: its rules.
        header: the whole header, such as "MSYR (mature)".
        qualifier: what is in the brackets, such as "mature".
    """

    column: Column
    header: str
    qualifier: str


def qualified(header: Header, layout: Layout, choices: Choices) -> Iterator[Qualified]:
    """Each column of numbers whose header has a qualifier.

    Args:
        header: the table's header.
        layout: the columns that the table may have.
        choices: the user's. A header that they have chosen means what they say it does.
    """
    for column in layout.columns:
        holds_numbers = column.kind in ("number", "whole", "cv") or column.parse
        if not holds_numbers or not header.places.get(column.name):
            continue
        if column.name in choices.columns:
            continue
        text = header.describe(column.name)
        is_known = simplified(text) in map(simplified, (column.name, *column.synonyms))
        for bracketed in BRACKETS.findall(text):
            # A known spelling, such as "SE (log)", accounts for its words but not for a per cent sign.
            if not (is_known and simplified(bracketed)):
                yield Qualified(column, header=text, qualifier=bracketed[1:-1].strip())


def implied(header: Header, layout: Layout, choices: Choices) -> dict[str, tuple[str, str]]:
    """By column, the value that another's header gives it, and that header.

    See `qualified` for the arguments.
    """
    columns = {column.name: column for column in layout.columns}
    values = {}
    for column, text, qualifier in qualified(header, layout, choices):
        if column.qualifier not in columns:
            continue
        said = re.sub(r"[\s,;]", "", PER_CENT.sub("", qualifier)).casefold()
        for choice in columns[column.qualifier].choices:
            if said in (choice, f"on{choice}", f"ages{choice}"):
                values[column.qualifier] = choice, text
    return values


def units_elsewhere(header: Header, labels: pd.DataFrame, uses_interval: bool) -> Iterator[Doubt]:
    """A title, a column of units or a header that says the numbers are not what they are read as.

    Args:
        header: the table's header. The rows above it are searched too.
        labels: the text of the columns that are not used.
        uses_interval: whether the CVs will come from confidence intervals.
    """
    above = header.grid.rows[: max(header.start, 0)]
    texts = [" ".join(map(text_of, cells)).strip() for _, cells in above]
    for name, cells in labels.items():
        if "unit" in simplified(name):
            texts += list(cells.unique()[:20])
    for text in filter(_IN_THOUSANDS.search, texts):
        yield Doubt(f"it says {text[:60]!r}, but its numbers are read as whole animals.")
    if uses_interval and header.places.get("lower"):
        for text in filter(_OTHER_INTERVAL.search, [*texts, header.describe("lower")]):
            yield Doubt(f"it says {text[:60]!r}, but its intervals are read as 95% ones.")


def doubts_of(header: Header, layout: Layout, choices: Choices) -> Iterator[Doubt]:
    """The qualifiers that were not understood. See `qualified` for the arguments."""
    understood = [text for _, text in implied(header, layout, choices).values()]
    for column, text, whole_qualifier in qualified(header, layout, choices):
        if text in understood:
            continue
        qualifier = whole_qualifier
        words = set(re.findall(r"[^\W_]+", qualifier.casefold()))
        per_cent = bool(PER_CENT.search(qualifier)) and "95" not in qualifier
        if per_cent and column.is_fraction:
            # Such a column reads percentages, so only the rest of the qualifier is in doubt.
            qualifier = PER_CENT.sub("", qualifier).strip(" ,;")
            words -= {"percent", "per", "cent", "pct"}
            per_cent = False
        other_quantity = per_cent or bool(_OTHER_QUANTITY.search(qualifier.casefold()))
        strict = layout.instructions and column.name not in _NOT_NUMBERS
        is_plain = all(map(_PLAIN.fullmatch, words))
        if other_quantity or (strict and not is_plain):
            refused = other_quantity and strict and column.name != "weight"  # Weights are rescaled.
            verb = "cannot be read as plain" if refused else "is read as plain"
            yield Doubt(
                f"column {text!r} {verb} {column.name}, and {qualifier!r} has no effect. "
                f"If that is right, say so, as in {choices.advice(f'{column.name}={text}')}.",
                refused=refused,
            )
