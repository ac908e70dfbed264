"""Stock structure: where each stock feeds, and which stocks exchange whales (Table 1)."""

import ast
from dataclasses import dataclass

import numpy as np
import pandas as pd

from whaletrials.files.choices import Source
from whaletrials.files.table import Column, fail, read_table
from whaletrials.files.workspace import data_path
from whaletrials.numerics.kernel import Array

SUB_AREAS = ("EC", "WG", "EG", "WI", "EI/F", "N", "Sp")
JOINED = "EG+WI"
AREAS = ("EC", "WG", "EG", "WI", JOINED, "EI/F", "N", "Sp")
GAMMA1_START = 0.75
_GAMMAS = {"gamma1": [[0, 0], [1, 0]], "gamma3": [[0, 1], [0, 0]]}


@dataclass(frozen=True, eq=False)
class Hypothesis:
    """A mixing matrix whose entries are linear in each of γ1 and γ3, and the paths of dispersal."""

    name: str
    stocks: tuple[str, ...]
    areas: tuple[str, ...]
    terms: Array  # [stock, area, term]: the coefficients of 1, γ3, γ1 and γ1 γ3.
    neighbours: tuple[tuple[int, int], ...]
    gamma3_start: float

    def place(self, sub_area: str) -> int:
        """The area that holds a sub-area."""
        return self.areas.index(sub_area if sub_area in self.areas else JOINED)

    def pooling(self) -> Array:
        """[area, sub-area]: 1 where the area holds the sub-area."""
        return np.eye(len(self.areas))[:, [self.place(each) for each in SUB_AREAS]]

    def mixing(self, gamma1: Array, gamma3: Array) -> Array:
        """[stock, area, lane]: the share of each stock that feeds in each area."""
        return self.terms @ np.array([np.ones_like(gamma1), gamma3, gamma1, gamma1 * gamma3])

    def outline(self) -> tuple[Array, Array]:
        """For a diagram: the matrix where the search starts, and which entries are estimated."""
        start = self.mixing(np.array([GAMMA1_START]), np.array([self.gamma3_start]))
        return start[..., 0], abs(self.terms[..., 1:]).sum(axis=-1) > 0

    def largest_gamma3(self) -> float:
        """The γ3, at most 1, at which an entry of the matrix first falls to zero."""
        level, far = self.mixing(np.full(2, 0.5), np.array([0.0, 1.0])).reshape(-1, 2).T
        falling = far < level
        return float(np.min(level[falling] / (level - far)[falling], initial=1.0))


def read_hypotheses(extra: Source | None = None) -> dict[str, Hypothesis]:
    """The bundled hypotheses, and those of a user's table, which replace any of the same name."""
    columns = [Column("hypothesis", "text"), Column("stock", "text")]
    columns += [Column(n, "text", required=False, blank=True) for n in (*AREAS, "disperses_with")]
    columns += [Column("gamma3_start", required=False, blank=True, low=1e-6, high=1)]
    found = {}
    for source in [data_path("fin/hypotheses.csv"), *([] if extra is None else [extra])]:
        table = read_table(source, columns, "hypothesis", key=["hypothesis", "stock"]).sort_index()
        for column in columns:
            table[column.name] = table.get(column.name, "" if column.kind == "text" else np.nan)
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
    terms = np.array([[_terms(rows, row, area) for area in areas] for row in rows.index])
    neighbours = []
    for stock, (row, other) in enumerate(rows["disperses_with"].items()):
        if not np.allclose(terms[stock].sum(axis=0), [1, 0, 0, 0], atol=1e-6):
            raise fail(rows, row, "stock", f"the shares of {stocks[stock]} do not add up to 1")
        if other and other not in stocks[stock + 1 :]:
            cause = f"{other!r} must be a stock on a later row of hypothesis {name}"
            raise fail(rows, row, "disperses_with", cause)
        neighbours += [(stock, stocks.index(other))] if other else []
    start = next(iter(rows["gamma3_start"].dropna()), 0.1)
    made = Hypothesis(name, stocks, areas, terms, tuple(neighbours), float(start))
    edge = max(made.largest_gamma3(), 1e-3)
    corners = made.mixing(np.array([0.0, 0, 1, 1]), np.array([0, edge, 0, edge]))
    for stock, place, _ in np.argwhere(corners < -1e-9):
        raise fail(rows, rows.index[stock], areas[place], "this share can be negative")
    return made


def _terms(rows: pd.DataFrame, row: int, area: str) -> Array:
    text = rows.at[row, area] or "0"
    try:
        return _expand(ast.parse(text[:200].casefold().replace(",", "."), mode="eval").body).ravel()
    except (SyntaxError, ValueError):
        form = "numbers, gamma1 and gamma3, joined by + - * and brackets, with no gamma squared"
        raise fail(rows, row, area, f"{text[:60]!r} is not a share. Use {form}") from None


def _expand(node: ast.expr) -> Array:
    """An expression's coefficients, by power of γ1 and power of γ3. Nothing is executed."""
    match node:
        case ast.Constant(int(value) | float(value)) if value < 1e6:
            return np.array([[value, 0.0], [0, 0]])
        case ast.Name(name) if name in _GAMMAS:
            return np.array(_GAMMAS[name], float)
        case ast.BinOp(left, ast.Add(), right):
            return _expand(left) + _expand(right)
        case ast.BinOp(left, ast.Sub(), right):
            return _expand(left) - _expand(right)
        case ast.BinOp(left, ast.Mult(), right):
            product, factor = np.zeros((3, 3)), _expand(right)
            for (i, j), coefficient in np.ndenumerate(_expand(left)):
                product[i : i + 2, j : j + 2] += coefficient * factor
            if not (product[2].any() or product[:, 2].any()):
                return product[:2, :2]
    raise ValueError
