"""What a header says in brackets, as in "MSYR (mature)". It is understood, refused or named."""

import re
from collections.abc import Iterator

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
_NOT_NUMBERS = ("area", "areas", "small_area", "unsurveyed", "seasons", "parameters")
# Words that make the number another quantity.
_OTHER_QUANTITY = re.compile(
    r"\b(mature|adults?|recruited|exploitable|months?|weeks?|days?|survival|tonnes?|tons?|kg|k|cumulative)\b|‰"
)


def qualified(
    header: Header, layout: Layout, choices: Choices
) -> Iterator[tuple[Column, str, str]]:
    """Each column of numbers whose header has a qualifier, with that header and the qualifier.

    A header that the user has chosen means what they say it does.
    """
    for column in layout.columns:
        holds_numbers = column.kind in ("number", "whole", "cv") or column.parse
        if not (holds_numbers and header.places.get(column.name)):
            continue
        text = header.describe(column.name)
        is_known = simplified(text) in map(simplified, (column.name, *column.synonyms))
        for found in [] if column.name in choices.columns else BRACKETS.findall(text):
            # A known spelling, such as "SE (log)", accounts for its words but not for a per cent sign.
            if not (is_known and simplified(found)):
                yield column, text, found[1:-1].strip()


def implied(header: Header, layout: Layout, choices: Choices) -> dict[str, tuple[str, str]]:
    """By column, the value that another's header gives it, and that header."""
    columns = {column.name: column for column in layout.columns}
    values = {}
    for column, text, qualifier in qualified(header, layout, choices):
        for choice in columns[column.qualifier].choices if column.qualifier in columns else ():
            if re.sub(r"[\s,;]", "", PER_CENT.sub("", qualifier)).casefold() in (
                choice,
                f"on{choice}",
                f"ages{choice}",
            ):
                values[column.qualifier] = choice, text
    return values


def units_elsewhere(header: Header, labels: pd.DataFrame, uses_interval: bool) -> Iterator[Doubt]:
    """A title, a column of units or a header that says the numbers are not what they are read as."""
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
    """The qualifiers that were not understood."""
    understood = [text for _, text in implied(header, layout, choices).values()]
    for column, text, qualifier in qualified(header, layout, choices):
        words = set(re.findall(r"[^\W_]+", qualifier.casefold()))
        per_cent = bool(PER_CENT.search(qualifier)) and "95" not in qualifier
        if per_cent and column.is_fraction:
            qualifier = PER_CENT.sub("", qualifier).strip(" ,;")
            words -= {"percent", "per", "cent", "pct"}
            per_cent = False
        if text in understood:
            continue
        other_quantity = per_cent or bool(_OTHER_QUANTITY.search(qualifier.casefold()))
        strict = layout.instructions and column.name not in _NOT_NUMBERS
        if other_quantity or (strict and not all(map(_PLAIN.fullmatch, words))):
            refused = other_quantity and strict and column.name != "weight"  # Weights are rescaled.
            verb = "cannot be read as plain" if refused else "is read as plain"
            yield Doubt(
                f"column {text!r} {verb} {column.name}, and {qualifier!r} has no effect. "
                f"If that is right, say so, as in {choices.advice(f'{column.name}={text}')}.",
                refused=refused,
            )
