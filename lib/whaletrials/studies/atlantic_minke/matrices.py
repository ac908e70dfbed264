"""The mixing matrices of the minke whale trials (IWC 2016, Annex D, Appendix 4, Table 1).

A matrix has two rows for each stock: one for its females aged 10+, and one for its other whales. An
entry is a coefficient times a product of estimated parameters, the γs and the Ωs. Each row is rescaled to
sum to 1. A trial has a low matrix and a high one, which may be the same.
"""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from whaletrials.errors import InputError
from whaletrials.files.choices import Source
from whaletrials.files.instructions import read_instructions
from whaletrials.files.table import Column
from whaletrials.multistock.mixing import OTHER, USUAL, Mixing
from whaletrials.multistock.tables import MOST_PARAMETERS, MOST_STOCKS
from whaletrials.studies.atlantic_minke.inputs import AREA, AREAS, bundled

GROUPS = ("adult_female", "adult_male_and_juvenile")
ADULT_FEMALES = GROUPS.index("adult_female")
LOW, HIGH = USUAL, OTHER  # The places of the two matrices.
_PARAMETER = re.compile(r"(gamma|omega)_\d+")


class _Symbol(NamedTuple):
    """A parameter as the paper writes it. These sort with the γs first, and each letter by number."""

    letter: str
    number: int


def read_mixing(source: Source | None) -> pd.DataFrame:
    """Each entry of each matrix, from a user's `source` or else from the bundled table."""
    columns = [
        Column("matrix", "text", groups=True),
        Column("stock", "text", groups=True),
        Column("group", "text", choices=GROUPS),
        AREA,
        Column("coefficient", high=1e6),
        Column("parameters", "text", blank=True, parse=_checked_product),
    ]
    table = read_instructions(
        bundled("mixing_matrices", source),
        columns,
        "mixing",
        key=["matrix", "stock", "group", "area"],
        named_by="matrix",
    )
    return table.sort_index()


def stocks_and_mixing(entries: pd.DataFrame, high: str, low: str) -> tuple[tuple[str, ...], Mixing]:
    """The stocks that a pair of matrices has, and where they go.

    Args:
        entries: from `read_mixing`.
        high: the name of the high matrix.
        low: that of the low one.
    """
    used = entries[entries["matrix"].isin([high, low])]
    stocks = tuple(used["stock"].unique())
    cells = []
    for level, matrix in [(LOW, low), (HIGH, high)]:
        for _, entry in used[used["matrix"] == matrix].iterrows():
            stock = stocks.index(entry["stock"])
            place = (level, stock, GROUPS.index(entry["group"]), AREAS.index(entry["area"]))
            product = tuple(sorted(_factors(entry["parameters"])))
            cells.append((place, {product: entry["coefficient"]}))
    mixing = Mixing.of(shape=(2, len(stocks), len(GROUPS), len(AREAS)), cells=cells)

    names = high if high == low else f"{high} and {low}"
    _check(mixing, stocks, where=f"{entries.attrs['source']}, matrix {names}")
    return stocks, _identified(mixing)


def _factors(text: str) -> list[str]:
    return text.lower().replace("*", " ").split()


def _checked_product(text: str) -> str:
    if not all(_PARAMETER.fullmatch(factor) for factor in _factors(text)):
        raise ValueError("write a product such as gamma_2*omega_13")
    return text


def _symbol(name: str) -> _Symbol:
    letter, number = name.split("_")
    return _Symbol(letter=letter, number=int(number))


def _check(mixing: Mixing, stocks: tuple[str, ...], where: str) -> None:
    """Refuse matrices that are too large, or that have an empty row or an empty sub-area."""
    if len(stocks) > MOST_STOCKS or len(mixing.parameters) > MOST_PARAMETERS:
        raise InputError(
            f"{where}: the limits are {MOST_STOCKS} stocks and {MOST_PARAMETERS} parameters."
        )
    goes_somewhere = mixing.present.any(axis=3)  # [matrix, stock, group]
    for _, stock, group in np.argwhere(~goes_somewhere):
        raise InputError(
            f"{where}: the {GROUPS[group]} whales of {stocks[stock]} have no sub-area."
        )
    has_whales = mixing.present.any(axis=(1, 2))  # [matrix, area]
    for _, area in np.argwhere(~has_whales):
        raise InputError(f"{where}: no stock goes to {AREAS[area]}.")


def _identified(mixing: Mixing) -> Mixing:
    """The γs and then the Ωs. If a common factor on every Ω changes no share, the last is fixed at 1."""
    names = sorted(mixing.parameters, key=_symbol)
    omegas = [name for name in names if _symbol(name).letter == "omega"]
    all_one = dict.fromkeys(names, np.ones(1))
    omegas_doubled = all_one | dict.fromkeys(omegas, np.array([2.0]))
    if omegas and np.allclose(mixing.shares(omegas_doubled), mixing.shares(all_one)):
        names.remove(omegas[-1])
    places = [mixing.parameters.index(name) for name in names]
    return Mixing(
        parameters=tuple(names), powers=mixing.powers[:, places], coefficients=mixing.coefficients
    )
