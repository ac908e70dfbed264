"""Stock structure: where each stock feeds, and which stocks exchange whales (Table 1)."""

import math
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from whaletrials.files import published
from whaletrials.files.choices import Source
from whaletrials.files.instructions import read_instructions
from whaletrials.files.table import Column, fail
from whaletrials.files.workspace import data_path
from whaletrials.multistock.mixing import USUAL, Mixing, parse_weight
from whaletrials.numerics.kernel import Array

SUB_AREAS = ("EC", "WG", "EG", "WI", "EI/F", "N", "Sp")
JOINED = "EG+WI"
AREAS = ("EC", "WG", "EG", "WI", JOINED, "EI/F", "N", "Sp")
GAMMA1_START = 0.75
_PRODUCTS = {(), ("gamma1",), ("gamma3",), ("gamma1", "gamma3")}


@dataclass(frozen=True, eq=False)
class Hypothesis:
    """A mixing matrix whose entries are linear in each of γ1 and γ3, and the paths of dispersal."""

    name: str
    stocks: tuple[str, ...]
    areas: tuple[str, ...]
    mixing: Mixing
    neighbours: tuple[tuple[int, int], ...]
    gamma3_start: float
    rows: pd.DataFrame = field(repr=False)

    @property
    def as_published(self) -> bool:
        """Whether it is the paper's hypothesis of this name."""
        return bool(published.papers_rows("fin/hypotheses.csv", self.rows).all())

    def place(self, sub_area: str) -> int:
        """The area that holds a sub-area."""
        return self.areas.index(sub_area if sub_area in self.areas else JOINED)

    def pooling(self) -> Array:
        """[area, sub-area]: 1 where the area holds the sub-area."""
        return np.eye(len(self.areas))[:, [self.place(each) for each in SUB_AREAS]]

    def matrix(self, gamma1: float, gamma3: float) -> Array:
        """[stock, area]: the share of each stock that feeds in each area."""
        values = {"gamma1": np.array([gamma1]), "gamma3": np.array([gamma3])}
        return self.mixing.weights(values)[USUAL, :, 0, :, 0]

    def outline(self) -> tuple[Array, Array]:
        """For a diagram: the matrix where the search starts, and which entries are estimated."""
        return self.matrix(GAMMA1_START, self.gamma3_start), self.mixing.estimated

    def largest_gamma3(self) -> float:
        """The γ3, at most 1, at which an entry of the matrix first falls to zero."""
        level, far = self.matrix(0.5, 0), self.matrix(0.5, 1)
        falling = far < level - 1e-12
        return float(np.min(level[falling] / (level - far)[falling], initial=1.0))


def _share(text: str) -> str:
    try:
        if parse_weight(text.casefold()).keys() <= _PRODUCTS:
            return text
    except ValueError:
        pass
    form = "numbers, gamma1 and gamma3, joined by + - * and brackets, with no gamma squared"
    raise ValueError(f"{text[:60]!r} is not a share. Use {form}")


def read_hypotheses(extra: Source | None = None) -> dict[str, Hypothesis]:
    """The bundled hypotheses, and those of a user's table, which replace any of the same name."""
    columns = [
        Column("hypothesis", "text", groups=True),
        Column("stock", "text"),
        *(Column(area, "text", default="", parse=_share) for area in AREAS),
        Column("disperses_with", "text", default=""),
        Column("gamma3_start", low=1e-6, high=1, default=math.nan),
    ]
    found = {}
    for source in [data_path("fin/hypotheses.csv"), *([] if extra is None else [extra])]:
        key = ["hypothesis", "stock"]
        table = read_instructions(source, columns, "hypothesis", key=key, named_by="hypothesis")
        table = table.sort_index()
        for name, rows in table.groupby("hypothesis", sort=False):
            found[str(name)] = _hypothesis(str(name), rows)
    return found


def _hypothesis(name: str, rows: pd.DataFrame) -> Hypothesis:
    stocks, first = tuple(rows["stock"]), rows.index[0]
    omitted = ("EG", "WI") if (rows[JOINED] != "").any() else (JOINED,)
    areas = tuple(area for area in AREAS if area not in omitted)
    for area in AREAS:
        if (rows[area] != "").any() == (area in omitted):
            cause = (
                "has no stock here" if area in areas else f"uses {JOINED}, so must leave this empty"
            )
            raise fail(rows, first, area, f"hypothesis {name} {cause}")
    cells = [
        ((USUAL, stock, 0, area), parse_weight(text.casefold() or "0"))
        for (stock, area), text in np.ndenumerate(rows[list(areas)].to_numpy())
    ]
    mixing, neighbours = Mixing.of((1, len(stocks), 1, len(areas)), cells), []
    for stock, (row, other) in enumerate(rows["disperses_with"].items()):
        sums = mixing.coefficients[USUAL, stock, 0].sum(axis=0)
        if not np.allclose(sums, np.arange(len(sums)) == 0, atol=1e-6):
            raise fail(rows, row, "stock", f"the shares of {stocks[stock]} do not add up to 1")
        if other and other not in stocks[stock + 1 :]:
            cause = f"{other!r} must be a stock on a later row of hypothesis {name}"
            raise fail(rows, row, "disperses_with", cause)
        neighbours += [(stock, stocks.index(other))] if other else []
    start = next(iter(rows["gamma3_start"].dropna()), 0.1)
    made = Hypothesis(name, stocks, areas, mixing, tuple(neighbours), float(start), rows)
    edge = max(made.largest_gamma3(), 1e-3)
    corners = [made.matrix(gamma1, gamma3) for gamma1 in (0, 1) for gamma3 in (0, edge)]
    for _, stock, place in np.argwhere(np.array(corners) < -1e-9):
        raise fail(rows, rows.index[stock], areas[place], "this share can be negative")
    return made
