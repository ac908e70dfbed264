"""Stock structure: where each stock feeds, and which stocks exchange whales.

The hypotheses are those of IWC (2016), Annex D, Appendix 3, Table 1. Each is a mixing matrix, which
gives the share of every stock that feeds in every area. A share may rest on two estimated parameters:
γ1 divides the western stock between two areas, and γ3 sets how far the central sub-stocks overlap.
"""

import math
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from whaletrials.files import published
from whaletrials.files.choices import Source
from whaletrials.files.instructions import read_instructions
from whaletrials.files.table import Column, fail
from whaletrials.files.workspace import data_path
from whaletrials.multistock.mixing import USUAL, Mixing
from whaletrials.multistock.weights import parse_weight
from whaletrials.numerics.kernel import Array

# The data are by sub-area. A hypothesis has either EG and WI as areas, or the two joined as one.
SUB_AREAS = ("EC", "WG", "EG", "WI", "EI/F", "N", "Sp")
JOINED = "EG+WI"
AREAS = ("EC", "WG", "EG", "WI", JOINED, "EI/F", "N", "Sp")

ALL_WHALES = 0  # The place of the only group in a mixing matrix: all ages and sexes mix alike.
GAMMA1_START = 0.75
_USUAL_GAMMA3_START = 0.1
_ALLOWED_PRODUCTS = {(), ("gamma1",), ("gamma3",), ("gamma1", "gamma3")}
_LEAST_GAMMA3_RANGE = 1e-3  # The shares must stay positive for γ3 from 0 to at least this.


@dataclass(frozen=True, eq=False)
class Hypothesis:
    """A mixing matrix whose entries are linear in each of γ1 and γ3, and the paths of dispersal.

    Attributes:
        name: such as "III".
        stocks: the names of the breeding stocks.
        areas: the names of the areas in which they feed.
        mixing: the share of each stock in each area.
        neighbours: the places in `stocks` of each pair between which whales disperse.
        gamma3_start: the γ3 from which a search starts.
        rows: of the table of hypotheses, with one for each stock.
    """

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
        """The place in `areas` of the one that holds a `sub_area`."""
        return self.areas.index(sub_area if sub_area in self.areas else JOINED)

    def pooling(self) -> Array:
        """[area, sub-area]: 1 where the area holds the sub-area."""
        places = [self.place(sub_area) for sub_area in SUB_AREAS]
        return np.eye(len(self.areas))[:, places]

    def matrix(self, gamma1: float, gamma3: float) -> Array:
        """[stock, area]: the share of each stock that feeds in each area, at `gamma1` and `gamma3`."""
        values = {"gamma1": np.array([gamma1]), "gamma3": np.array([gamma3])}
        only_lane = self.mixing.weights(values)[..., 0]
        return only_lane[USUAL, :, ALL_WHALES]

    def outline(self) -> tuple[Array, Array]:
        """For a diagram: the matrix where the search starts, and which entries are estimated."""
        return self.matrix(GAMMA1_START, self.gamma3_start), self.mixing.estimated

    def largest_gamma3(self) -> float:
        """The γ3, at most 1, at which an entry of the matrix first falls to zero."""
        at_zero = self.matrix(gamma1=0.5, gamma3=0)
        at_one = self.matrix(gamma1=0.5, gamma3=1)
        falling = at_one < at_zero - 1e-12
        fall = at_zero - at_one
        return float(np.min(at_zero[falling] / fall[falling], initial=1.0))


def read_hypotheses(extra: Source | None = None) -> dict[str, Hypothesis]:
    """The bundled hypotheses by name, and those of an `extra` table, which replace any namesake."""
    columns = [
        Column("hypothesis", "text", groups=True),
        Column("stock", "text"),
        *(Column(area, "text", default="", parse=_checked_share) for area in AREAS),
        Column("disperses_with", "text", default=""),
        Column("gamma3_start", low=1e-6, high=1, default=math.nan),
    ]
    sources: list[Source] = [data_path("fin/hypotheses.csv")]
    if extra is not None:
        sources.append(extra)

    hypotheses = {}
    for source in sources:
        table = read_instructions(
            source, columns, "hypothesis", key=["hypothesis", "stock"], named_by="hypothesis"
        )
        as_written = table.sort_index()
        for name, rows in as_written.groupby("hypothesis", sort=False):
            hypotheses[str(name)] = _hypothesis(str(name), rows)
    return hypotheses


def _checked_share(text: str) -> str:
    """The text of a cell, if it is a share that is linear in each of γ1 and γ3."""
    try:
        if parse_weight(text.casefold()).keys() <= _ALLOWED_PRODUCTS:
            return text
    except ValueError:
        pass
    form = "numbers, gamma1 and gamma3, joined by + - * and brackets, with no gamma squared"
    raise ValueError(f"{text[:60]!r} is not a share. Use {form}")


def _hypothesis(name: str, rows: pd.DataFrame) -> Hypothesis:
    stocks = tuple(rows["stock"])
    areas = _areas(name, rows)
    mixing = _mixing(rows, areas)

    neighbours = []
    for stock, (row, neighbour) in enumerate(rows["disperses_with"].items()):
        if not _adds_up_to_one(mixing, stock):
            raise fail(rows, row, "stock", f"the shares of {stocks[stock]} do not add up to 1")
        if not neighbour:
            continue
        if neighbour not in stocks[stock + 1 :]:
            cause = f"{neighbour!r} must be a stock on a later row of hypothesis {name}"
            raise fail(rows, row, "disperses_with", cause)
        neighbours.append((stock, stocks.index(neighbour)))

    starts = rows["gamma3_start"].dropna()
    hypothesis = Hypothesis(
        name=name,
        stocks=stocks,
        areas=areas,
        mixing=mixing,
        neighbours=tuple(neighbours),
        gamma3_start=float(starts.iloc[0]) if len(starts) else _USUAL_GAMMA3_START,
        rows=rows,
    )
    _check_never_negative(hypothesis)
    return hypothesis


def _areas(name: str, rows: pd.DataFrame) -> tuple[str, ...]:
    """The areas of a hypothesis. Each must have a stock, and the other columns must be empty."""
    has_stock = {area: (rows[area] != "").any() for area in AREAS}
    omitted = ("EG", "WI") if has_stock[JOINED] else (JOINED,)
    first_row = rows.index[0]
    for area in AREAS:
        if area in omitted and has_stock[area]:
            cause = f"hypothesis {name} uses {JOINED}, so must leave this empty"
            raise fail(rows, first_row, area, cause)
        if area not in omitted and not has_stock[area]:
            raise fail(rows, first_row, area, f"hypothesis {name} has no stock here")
    return tuple(area for area in AREAS if area not in omitted)


def _mixing(rows: pd.DataFrame, areas: tuple[str, ...]) -> Mixing:
    """One matrix for one group of whales, with zero for an empty cell."""
    cells = []
    for (stock, area), text in np.ndenumerate(rows[list(areas)].to_numpy()):
        share = parse_weight(text.casefold() or "0")
        cells.append(((USUAL, stock, ALL_WHALES, area), share))
    return Mixing.of(shape=(1, len(rows), 1, len(areas)), cells=cells)


def _adds_up_to_one(mixing: Mixing, stock: int) -> bool:
    """Whether a stock's shares do so whatever the γs: the constants sum to 1, and the rest cancel."""
    by_product = mixing.coefficients[USUAL, stock, ALL_WHALES].sum(axis=0)
    wanted = np.zeros(len(by_product))
    wanted[0] = 1
    return np.allclose(by_product, wanted, atol=1e-6)


def _check_never_negative(hypothesis: Hypothesis) -> None:
    """A share is linear in each γ, so it is least at a corner of their range."""
    most_gamma3 = max(hypothesis.largest_gamma3(), _LEAST_GAMMA3_RANGE)
    rows = hypothesis.rows
    for gamma1 in (0, 1):
        for gamma3 in (0, most_gamma3):
            for stock, area in np.argwhere(hypothesis.matrix(gamma1, gamma3) < -1e-9):
                cause = "this share can be negative"
                raise fail(rows, rows.index[stock], hypothesis.areas[area], cause)
