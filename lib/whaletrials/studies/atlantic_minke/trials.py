"""The trials (Table 8), their mixing matrices (Table 1) and the fixed biology (Table 4a)."""

import math
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from whaletrials.errors import InputError, check_number, choose, choose_one, listed
from whaletrials.files.choices import Source
from whaletrials.files.instructions import read_instructions
from whaletrials.files.reading import remark
from whaletrials.files.table import Column, fail
from whaletrials.multistock.mixing import OTHER, USUAL, Mixing
from whaletrials.multistock.tables import MOST_PARAMETERS, MOST_STOCKS
from whaletrials.population.equilibrium import Productivity
from whaletrials.population.life_history import COMPONENTS, LifeHistory, ogive
from whaletrials.studies.atlantic_minke.inputs import AREA, AREAS, bundled
from whaletrials.trials.verdicts import WEIGHT

OLDEST, ADULT_AGE, MSYL = 20, 10, 0.6
GROUPS = ("adult_female", "adult_male_and_juvenile")
LOW, HIGH = USUAL, OTHER
LIFE = LifeHistory(
    mortality=np.clip(0.0775 + 0.001875 * np.arange(OLDEST + 1), 0.085, 0.115),
    maturity=ogive(OLDEST, 8, 1.2, first_age=3),
    recruitment=ogive(OLDEST, 5, 1.2),  # Serves the equivalent single-stock trials alone.
)
_PARAMETER = re.compile(r"(gamma|omega)_\d+")


@dataclass(frozen=True)
class Readings:
    """The choices that the specification leaves open."""

    past_mixing: str = "random"  # Or "mean": the matrix of each past year in a bootstrap fit.
    mixing_spread: str = "sd"  # Or "variance": what the "variance parameters" of III and IV are.
    perturbed_stock: str = "smaller"  # Or "larger": which of the cryptic stocks is O-1.
    density_on: str = "1+"  # Or "mature".
    mixing_bound: float = 1e4  # Each γ and Ω lies between this and its inverse.

    def __post_init__(self) -> None:
        check_number("mixing_bound", self.mixing_bound, 1.1, 1e6)
        known = {
            "past_mixing": ("random", "mean"),
            "mixing_spread": ("sd", "variance"),
            "perturbed_stock": ("smaller", "larger"),
            "density_on": COMPONENTS,
        }
        for name, choices in known.items():
            object.__setattr__(self, name, choose_one(name, getattr(self, name), choices))


@dataclass(frozen=True, eq=False)
class Trial:
    """One row of the trial table, under one set of readings."""

    name: str
    description: str
    hypothesis: str
    msyr: float
    msyr_on: str
    row: pd.Series
    productivity: Productivity
    stocks: tuple[str, ...]
    mixing: Mixing  # The low matrix, and the high one.
    mixing_bound: float
    random_past: bool  # Whether a bootstrap fit draws each past year's matrix.
    mixing_sd: float  # Of the log of the first stock's yearly weight in each sub-area.
    e2_share: float | None  # Of the pristine whales of EN, under high mixing.
    size_ratio: float | None  # The second stock's pristine size over the first's.
    sex_ratio_years: tuple[int, int]
    en_weight: float  # On the survey sex ratio of EN.


def read_trials(
    source: Source | None, entries: pd.DataFrame, readings: Readings, names: Any = "all"
) -> dict[str, Trial]:
    """The trials with these names, from the bundled table or a user's."""
    known = list(entries["matrix"].unique())
    columns = [
        *(Column("trial", "text"), WEIGHT),
        *(Column(name, "text", default="") for name in ("hypothesis", "description")),
        Column("msyr", low=1e-4, high=0.1, qualifier="msyr_on"),
        Column("msyr_on", "text", ("msyr component",), choices=COMPONENTS),
        Column("high_matrix", "text", choices=known),
        Column("low_matrix", "text", choices=known, default=""),
        *(Column(f"sex_ratio_{end}_year", "year") for end in ("first", "last")),
        Column("e2_share_in_en", low=0.01, high=0.99, default=math.nan),
        Column("mixing_variance_parameter", high=3, default=math.nan),
        Column("size_ratio", low=0.01, high=100, default=math.nan),
        Column("en_sex_ratio_weight", high=1e4, default=math.nan),
    ]
    source = bundled("trials", source)
    table = read_instructions(
        source, columns, "trial", key=["trial"], named_by="trial"
    ).sort_index()
    used = {*table["high_matrix"], *table["low_matrix"]}
    if unused := [matrix for matrix in known if matrix not in used]:
        remark(entries, f"has matrices that no trial uses: {listed(unused)}.")
    rows = dict(zip(table["trial"], table.index, strict=True))
    return {n: _trial(table, rows[n], entries, readings) for n in choose("trial", names, rows)}


def _trial(table: pd.DataFrame, row: int, entries: pd.DataFrame, readings: Readings) -> Trial:
    cells: Any = table.loc[row]
    own: dict[str, Any] = {name: None if pd.isna(value) else value for name, value in cells.items()}
    stocks, mixing = _matrices(entries, own["high_matrix"], own["low_matrix"] or own["high_matrix"])
    share, ratio, weight = own["e2_share_in_en"], own["size_ratio"], own["en_sex_ratio_weight"]
    in_en = mixing.present[HIGH, ..., AREAS.index("EN")].any(axis=1)
    if share and not ("E-2" in np.array(stocks)[in_en] and in_en.sum() > 1):
        raise fail(
            table, row, "e2_share_in_en", "the high matrix must put E-2 and another stock in EN"
        )
    if ratio and (share or len(stocks) != 2):
        raise fail(table, row, "size_ratio", "a ratio needs exactly two stocks, and no E-2 share")
    productivity = Productivity(LIFE, own["msyr"], MSYL, own["msyr_on"], readings.density_on)
    if not productivity.feasible:
        raise fail(
            table, row, "msyr", f"the feasible range is 0 to {productivity.largest_msyr():.4f}"
        )
    spread = own["mixing_variance_parameter"] or 0.0
    return Trial(
        *(own["trial"], own["description"], own["hypothesis"], own["msyr"], own["msyr_on"]),
        row=cells,
        productivity=productivity,
        stocks=stocks,
        mixing=mixing,
        mixing_bound=readings.mixing_bound,
        random_past=readings.past_mixing == "random",
        mixing_sd=spread if readings.mixing_spread == "sd" else math.sqrt(spread),
        e2_share=share,
        size_ratio=ratio if ratio is None or readings.perturbed_stock == "smaller" else 1 / ratio,
        sex_ratio_years=(int(own["sex_ratio_first_year"]), int(own["sex_ratio_last_year"])),
        en_weight=1.0 if weight is None else weight,
    )


def _factors(text: str) -> list[str]:
    return text.lower().replace("*", " ").split()


def _product(text: str) -> str:
    if not all(map(_PARAMETER.fullmatch, _factors(text))):
        raise ValueError("write a product such as gamma_2*omega_13")
    return text


def read_mixing(source: Source | None) -> pd.DataFrame:
    """Each entry of each matrix: a coefficient, times a product of parameters."""
    columns = [
        *(
            Column("matrix", "text", groups=True),
            Column("stock", "text", groups=True),
            Column("group", "text", choices=GROUPS),
        ),
        *(
            AREA,
            Column("coefficient", high=1e6),
            Column("parameters", "text", blank=True, parse=_product),
        ),
    ]
    key = [column.name for column in columns[:4]]
    source = bundled("mixing_matrices", source)
    return read_instructions(source, columns, "mixing", key=key, named_by="matrix").sort_index()


def _matrices(entries: pd.DataFrame, high: str, low: str) -> tuple[tuple[str, ...], Mixing]:
    used = entries[entries["matrix"].isin([high, low])]
    where = f"{entries.attrs['source']}, matrix {' and '.join(dict.fromkeys([high, low]))}"
    stocks = tuple(used["stock"].unique())
    cells = [
        (
            (level, stocks.index(entry.stock), GROUPS.index(entry.group), AREAS.index(entry.area)),
            {tuple(sorted(_factors(entry.parameters))): entry.coefficient},
        )
        for level, matrix in [(LOW, low), (HIGH, high)]
        for entry in used[used["matrix"] == matrix].itertuples()
    ]
    mixing = Mixing.of((2, len(stocks), len(GROUPS), len(AREAS)), cells)
    if len(stocks) > MOST_STOCKS or len(mixing.parameters) > MOST_PARAMETERS:
        raise InputError(
            f"{where}: the limits are {MOST_STOCKS} stocks and {MOST_PARAMETERS} parameters."
        )
    for _, stock, group in np.argwhere(~mixing.present.any(axis=3)):
        raise InputError(
            f"{where}: the {GROUPS[group]} whales of {stocks[stock]} have no sub-area."
        )
    for _, area in np.argwhere(~mixing.present.any(axis=(1, 2))):
        raise InputError(f"{where}: no stock goes to {AREAS[area]}.")
    return stocks, _identified(mixing)


def _identified(mixing: Mixing) -> Mixing:
    """The γs and then the Ωs. If a common factor on every Ω changes no share, the last is fixed at 1."""
    names = sorted(mixing.parameters, key=lambda name: (name[:5], int(name[6:])))
    doubled = {name: np.array([2.0 if "omega" in name else 1.0]) for name in names}
    plain = dict.fromkeys(names, np.ones(1))
    if "omega" in "".join(names) and np.allclose(mixing.shares(doubled), mixing.shares(plain)):
        names.pop()
    powers = mixing.powers[:, list(map(mixing.parameters.index, names))]
    return Mixing(tuple(names), powers, mixing.coefficients)
