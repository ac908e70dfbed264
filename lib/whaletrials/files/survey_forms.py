"""The forms of a table of surveys, and the doubts about one. These are steps of `series.read_surveys`."""

import re
from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from whaletrials.files import doubts, qualifiers, uncertainty
from whaletrials.files.choices import Choices
from whaletrials.files.column import Column
from whaletrials.files.header import Layout
from whaletrials.files.keys import ONE_YEAR
from whaletrials.files.numbers import is_blank, text_of
from whaletrials.files.reading import Doubt
from whaletrials.files.table import Scan, refuse

_ESTIMATE_NAMES = (
    "n",
    "abundance",
    "abundance estimate",
    "estimates",
    "est",
    "nhat",
    "population",
    "population estimate",
    "survey estimate",
    "estimated abundance",
    "best estimate",
)
# By kind of table, more headers for its estimates. For any other kind, the header is the kind itself.
_OTHER_NAMES = {"survey": [], "index": ["index", "cpue"]}
_ZERO_MULTIPLIER = Column(
    "zero_multiplier", synonyms=("poisson multiplier",), required=False, blank=True
)
_MINUS_ONE = re.compile(r"[-−]1([.,]0*)?")


def with_index_as_estimate(choices: Choices) -> Choices:
    """The `choices` for a table of indices, in which index=HEADER means estimate=HEADER."""
    if not choices.columns.get("index") or "estimate" in choices.columns:
        return choices
    columns = {}
    for name, headers in choices.columns.items():
        columns["estimate" if name == "index" else name] = headers
    return replace(choices, columns=columns)


def layout_of_surveys(
    choices: Choices, *, keys: Sequence[Column], extra: Sequence[Column], what: str, needs_cv: bool
) -> Layout:
    """The columns that a table of surveys may have.

    Args:
        choices: what the user has chosen. If they name a form of uncertainty, no other is read.
        keys: the columns that tell rows apart, such as the year.
        extra: other columns to read.
        what: the kind of table, such as "survey" or "index".
        needs_cv: whether the header must have some form of uncertainty.
    """
    estimate = Column("estimate", synonyms=(*_ESTIMATE_NAMES, *_OTHER_NAMES.get(what, [what])))
    chosen = [column for column in uncertainty.COLUMNS if choices.columns.get(column.name)]
    aside = [column for column in uncertainty.COLUMNS if choices.columns.get(column.name) == []]
    forms = chosen + aside if chosen else uncertainty.COLUMNS
    alternatives = {"year": ONE_YEAR, "cv": uncertainty.ALTERNATIVES}
    if what == "index":
        alternatives["estimate"] = {"series=columns": "If each series has a column"}
    return Layout(
        what,
        columns=[*keys, estimate, *forms, _ZERO_MULTIPLIER, *extra],
        one_of=uncertainty.FORMS if needs_cv else (),
        alternatives=alternatives,
    )


def is_no_survey(cells: dict[str, object]) -> bool:
    """Whether a row's `cells` hold neither an estimate nor its uncertainty. IWC programs write -1."""
    given = (cells[name] for name in ("estimate", *uncertainty.FORMS) if name in cells)
    return all(is_blank(cell) or _MINUS_ONE.fullmatch(text_of(cell)) for cell in given)


def doubts_of_surveys(scan: Scan, keys: list[str], is_index: bool) -> list[Doubt]:
    """What the unused columns, and the forms of uncertainty, say against the estimates.

    Args:
        scan: the table.
        keys: the columns that tell its rows apart.
        is_index: whether the estimates are relative indices, whose unit does not matter.
    """
    labels = scan.labels
    choices = scan.choices
    found = list(doubts.mixed_labels(labels, choices))
    places = doubts.other_places(labels, scan.frame[keys], choices)
    found += uncertainty.contradictions(scan.frame)
    if is_index:
        found += [doubt for doubt in places if doubt.refused]
        found += doubts.merged_series(labels, scan.frame[keys], choices)
    else:
        found += places
        uses_interval = "cv" not in scan.frame and "se" not in scan.frame
        found += qualifiers.units_elsewhere(scan.header, labels, uses_interval)
    if "estimate" not in choices.columns:
        found += doubts.other_estimates(scan.headers["estimate"], labels, choices)
    if not any(choices.columns.get(form) for form in uncertainty.FORMS):
        found += doubts.other_cvs(labels, choices)
        if header := scan.headers.get("se"):
            as_logs = choices.advice(f"log_se={header}")
            advice = (
                f"If they are those of logarithms, say so, as in {as_logs}. "
                f"If not, choose se={header}."
            )
            found += uncertainty.errors_of_logs(scan.frame, advice)
    return found + list(doubts.withdrawn(labels, choices))


def check_zeros(frame: pd.DataFrame, allowed: bool) -> None:
    """Refuse an estimate of zero in a table, `frame`, unless zeros are `allowed` and it has a multiplier."""
    zero = frame["estimate"] == 0
    if not allowed:
        refuse(frame, zero, "estimate", "this model cannot use a zero")
    cause = "a zero needs a zero_multiplier, the estimate that one sighting would have given"
    refuse(frame, zero & ~(frame["zero_multiplier"] > 0), "estimate", cause)
