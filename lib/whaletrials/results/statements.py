"""What a paper says of its results in words, and whether that holds in ours.

Where a paper prints no values, its statements are all that there is to compare with. Words set no
thresholds, so each test states its own.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

NOT_TESTED = "not tested"


@dataclass(frozen=True, kw_only=True)
class Finding:
    """One statement, put to the test.

    Attributes:
        holds: whether it holds, or None if this run cannot tell.
        name: a short name for the statement, which its statistic takes.
        statement: what the paper says.
        test: what must be true for it to hold.
        trial: the trial, case or hypothesis that it was tested on, if it was just one.
        found: what was found, in words.
        figure: the number that decides, if one does.
    """

    holds: bool | None
    name: str = ""
    statement: str = ""
    test: str = ""
    trial: str = ""
    found: str = ""
    figure: float = math.nan

    @property
    def answer(self) -> str:
        """Whether it holds, as "yes", "no" or "not tested"."""
        if self.holds is None:
            return NOT_TESTED
        return "yes" if self.holds else "no"


def findings_table(findings: Iterable[Finding], columns: Mapping[str, str]) -> pd.DataFrame:
    """A table with a row for each of the `findings`.

    `columns` gives the attribute of `Finding` that goes under each heading.
    """
    rows = [[getattr(finding, name) for name in columns.values()] for finding in findings]
    return pd.DataFrame(rows, columns=list(columns))


def over_trials(findings: Sequence[Finding]) -> str:
    """The `findings` on one statement in several trials, in words such as "holds except in 3a"."""
    holding = [finding.trial for finding in findings if finding.holds]
    failing = [finding.trial for finding in findings if finding.answer == "no"]
    if not holding:
        return "does not hold" if failing else NOT_TESTED
    if not failing:
        return "holds"
    if len(failing) > len(holding):
        return f"holds only in {', '.join(holding)}"
    return f"holds except in {', '.join(failing)}"


def span(figures: ArrayLike, form: str) -> str:
    """The least and the greatest of some `figures`, as in "0.2 to 0.7", or just one if they read alike.

    `form` is the format of each, such as ".1f". A figure that is nan is passed over.
    """
    values = np.asarray(figures, float).ravel()
    if not values.size:
        return ""
    ends = [np.fmin.reduce(values), np.fmax.reduce(values)]
    return " to ".join(dict.fromkeys(format(end, form) for end in ends))
