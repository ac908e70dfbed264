"""What a header says in brackets, as in "MSYR (mature)". It is understood, refused or named."""

import re
from collections.abc import Iterator

from whaletrials.files.choices import Choices
from whaletrials.files.column import PER_CENT, Column
from whaletrials.files.header import BRACKETS, Header, Layout
from whaletrials.files.numbers import simplified
from whaletrials.files.reading import Doubt

# Units that say only what the column means anyway.
_PLAIN = re.compile(
    r"in|per|a|an|of|each|1|0|to|yrs?|years?|y|yearly|annual|whales?|animals?|seals?|individuals?"
    r"|n|no|numbers?|count|head|rate|share|proportion|fraction|optional|yes|ages?|season|strikes?"
    r"|ad|ce|k"
)
# Words that make the number another quantity.
_OTHER_QUANTITY = re.compile(
    r"\b(mature|adults?|recruited|exploitable|months?|weeks?|days?|survival|tonnes?|tons?|kg)\b|‰"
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
        spellings = map(simplified, (column.name, *column.synonyms))
        if column.name in choices.columns or simplified(text) in spellings:
            continue
        for found in BRACKETS.findall(text):
            yield column, text, found[1:-1].strip()


def implied(header: Header, layout: Layout, choices: Choices) -> dict[str, tuple[str, str]]:
    """By column, the value that another's header gives it, and that header."""
    columns = {column.name: column for column in layout.columns}
    values = {}
    for column, text, qualifier in qualified(header, layout, choices):
        for choice in columns[column.qualifier].choices if column.qualifier in columns else ():
            if qualifier.casefold().replace(" ", "") in (choice, f"on{choice}", f"ages{choice}"):
                values[column.qualifier] = choice, text
    return values


def doubts_of(header: Header, layout: Layout, choices: Choices) -> Iterator[Doubt]:
    """The qualifiers that were not understood."""
    understood = [text for _, text in implied(header, layout, choices).values()]
    for column, text, qualifier in qualified(header, layout, choices):
        words = set(re.findall(r"[^\W_]+", qualifier.casefold()))
        per_cent = bool(PER_CENT.search(qualifier)) and "95" not in qualifier
        if text in understood or (per_cent and column.is_fraction):
            continue
        other_quantity = per_cent or bool(_OTHER_QUANTITY.search(qualifier.casefold()))
        strict = layout.instructions and column.kind != "text"
        if other_quantity or (strict and not all(map(_PLAIN.fullmatch, words))):
            refused = other_quantity and strict
            verb = "cannot be read as plain" if refused else "is read as plain"
            yield Doubt(
                f"column {text!r} {verb} {column.name}, and {qualifier!r} has no effect. "
                f"If that is right, say so, as in {choices.advice(f'{column.name}={text}')}.",
                refused=refused,
            )
