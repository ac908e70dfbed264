"""The trials (Table 8), their mixing matrices (Table 1) and the fixed biology (Table 4a)."""

import math
import re
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from whaletrials.errors import InputError, choose, choose_one
from whaletrials.files.choices import Source
from whaletrials.files.table import Column, fail, read_table
from whaletrials.numerics.kernel import Array
from whaletrials.population.equilibrium import Productivity
from whaletrials.population.life_history import COMPONENTS, LifeHistory, ogive
from whaletrials.studies.atlantic_minke.tables import AREA, AREAS, bundled

OLDEST, ADULT_AGE, MSYL = 20, 10, 0.6
GROUPS = ("adult_female", "adult_male_and_juvenile")
HIGH, LOW = 0, 1
LIFE = LifeHistory(
    mortality=np.clip(0.0775 + 0.001875 * np.arange(OLDEST + 1), 0.085, 0.115),
    maturity=ogive(OLDEST, 8, 1.2, first_age=3),
    recruitment=ogive(OLDEST, 5, 1.2),  # Serves the equivalent single-stock trials alone.
)
_MOST_STOCKS, _MOST_PARAMETERS = 12, 60
_PARAMETER = re.compile(r"(gamma|omega)_\d+")


@dataclass(frozen=True)
class Readings:
    """The choices that the specification leaves open."""

    past_mixing: str = "random"  # Or "mean": the matrix of each past year in a bootstrap fit.
    mixing_spread: str = "sd"  # Or "variance": what the "variance parameters" of III and IV are.
    perturbed_stock: str = "smaller"  # Or "larger": which of the cryptic stocks is O-1.
    density_on: str = "1+"  # Or "mature".

    def __post_init__(self) -> None:
        known = {
            "past_mixing": ("random", "mean"),
            "mixing_spread": ("sd", "variance"),
            "perturbed_stock": ("smaller", "larger"),
            "density_on": COMPONENTS,
        }
        for name, choices in known.items():
            object.__setattr__(self, name, choose_one(name, getattr(self, name), choices))


@dataclass(frozen=True, eq=False)
class Matrices:
    """A pair of mixing matrices. An entry is its coefficient times a product of parameters."""

    stocks: tuple[str, ...]
    parameters: tuple[str, ...]
    coefficients: Array  # [(high, low), stock, group, area]
    powers: Array  # The same, and then [parameter].

    def shares(self, logs: Array) -> Array:
        """V[(high, low), stock, group, area, lane] from ln parameters[parameter, lane]."""
        weights = self.coefficients[..., None] * np.exp(self.powers @ logs)
        return weights / weights.sum(axis=3, keepdims=True)


@dataclass(frozen=True, eq=False)
class Trial:
    """One row of the trial table, under one set of readings."""

    name: str
    description: str
    hypothesis: str
    msyr: float
    msyr_on: str
    density_on: str
    matrices: Matrices
    random_past: bool  # Whether a bootstrap fit draws each past year's matrix.
    mixing_sd: float  # Of the log of the first stock's yearly weight in each sub-area.
    e2_share: float | None  # Of the pristine whales of EN, under high mixing.
    size_ratio: float | None  # The second stock's pristine size over the first's.
    sex_ratio_years: tuple[int, int]
    en_weight: float  # On the survey sex ratio of EN.

    @cached_property
    def productivity(self) -> Productivity:
        """The density dependence of every stock."""
        return Productivity(LIFE, self.msyr, MSYL, self.msyr_on, self.density_on)


def read_trials(
    names: Any = "all",
    trial_table: Source | None = None,
    mixing_table: Source | None = None,
    readings: Readings | None = None,
) -> list[Trial]:
    """The trials with these names, from the bundled tables or a user's."""
    entries = _entries(bundled("mixing_matrices", mixing_table))
    known = list(entries["matrix"].unique())
    optional: dict[str, Any] = {"required": False, "blank": True}
    columns = [
        Column("trial", "text"),
        *(Column(name, "text", **optional) for name in ("hypothesis", "description")),
        Column("msyr", low=1e-4, high=0.1),
        Column("msyr_component", "text", choices=COMPONENTS),
        Column("high_matrix", "text", choices=known),
        Column("low_matrix", "text", choices=known, **optional),
        *(Column(f"sex_ratio_{end}_year", "year") for end in ("first", "last")),
        Column("e2_share_in_en", low=0.01, high=0.99, **optional),
        Column("mixing_variance_parameter", high=3, **optional),
        Column("size_ratio", low=0.01, high=100, **optional),
        Column("en_sex_ratio_weight", high=1e4, **optional),
    ]
    table = read_table(bundled("trials", trial_table), columns, "trial", key=["trial"]).sort_index()
    for column in columns:
        if column.name not in table:
            table[column.name] = "" if column.kind == "text" else math.nan
    rows = dict(zip(table["trial"], table.index, strict=True))
    chosen = choose("trial", names, rows)
    return [_trial(table, rows[name], entries, readings or Readings()) for name in chosen]


def _trial(table: pd.DataFrame, row: int, entries: pd.DataFrame, readings: Readings) -> Trial:
    own: dict[str, Any] = {
        name: None if pd.isna(value) else value for name, value in table.loc[row].items()
    }
    matrices = _matrices(entries, own["high_matrix"], own["low_matrix"] or own["high_matrix"])
    share, ratio, weight = own["e2_share_in_en"], own["size_ratio"], own["en_sex_ratio_weight"]
    in_en = matrices.coefficients[HIGH, ..., AREAS.index("EN")].any(axis=1)
    if share and not ("E-2" in np.array(matrices.stocks)[in_en] and in_en.sum() > 1):
        raise fail(
            table, row, "e2_share_in_en", "the high matrix must put E-2 and another stock in EN"
        )
    if ratio and (share or len(matrices.stocks) != 2):
        raise fail(table, row, "size_ratio", "a ratio needs exactly two stocks, and no E-2 share")
    spread = own["mixing_variance_parameter"] or 0.0
    trial = Trial(
        name=own["trial"],
        description=own["description"],
        hypothesis=own["hypothesis"],
        msyr=own["msyr"],
        msyr_on=own["msyr_component"],
        density_on=readings.density_on,
        matrices=matrices,
        random_past=readings.past_mixing == "random",
        mixing_sd=spread if readings.mixing_spread == "sd" else math.sqrt(spread),
        e2_share=share,
        size_ratio=ratio if ratio is None or readings.perturbed_stock == "smaller" else 1 / ratio,
        sex_ratio_years=(int(own["sex_ratio_first_year"]), int(own["sex_ratio_last_year"])),
        en_weight=1.0 if weight is None else weight,
    )
    if not trial.productivity.feasible:
        raise fail(
            table,
            row,
            "msyr",
            f"the feasible range is 0 to {trial.productivity.largest_msyr():.4f}",
        )
    return trial


def _entries(source: Source) -> pd.DataFrame:
    columns = [
        *(
            Column("matrix", "text"),
            Column("stock", "text"),
            Column("group", "text", choices=GROUPS),
        ),
        *(AREA, Column("coefficient", high=1e6), Column("parameters", "text", blank=True)),
    ]
    table = read_table(
        source, columns, "mixing", key=["matrix", "stock", "group", "area"]
    ).sort_index()
    table["factors"] = [text.lower().replace("*", " ").split() for text in table["parameters"]]
    for row, factors in table["factors"].items():
        if not all(map(_PARAMETER.fullmatch, factors)):
            raise fail(table, row, "parameters", "write a product such as gamma_2*omega_13")
    return table


def _matrices(entries: pd.DataFrame, high: str, low: str) -> Matrices:
    used = entries[entries["matrix"].isin([high, low])]
    where = f"{entries.attrs['source']}, matrix {' and '.join(dict.fromkeys([high, low]))}"
    stocks = list(used["stock"].unique())
    names = sorted({n for row in used["factors"] for n in row}, key=lambda n: (n[:5], int(n[6:])))
    if len(stocks) > _MOST_STOCKS or len(names) > _MOST_PARAMETERS:
        raise InputError(
            f"{where}: the limits are {_MOST_STOCKS} stocks and {_MOST_PARAMETERS} parameters."
        )
    coefficients = np.zeros((2, len(stocks), len(GROUPS), len(AREAS)))
    powers = np.zeros((*coefficients.shape, len(names)))
    for level, matrix in enumerate([high, low]):
        for entry in used[used["matrix"] == matrix].itertuples():
            place = (
                level,
                stocks.index(entry.stock),
                GROUPS.index(entry.group),
                AREAS.index(entry.area),
            )
            coefficients[place], powers[place] = (
                entry.coefficient,
                [entry.factors.count(n) for n in names],
            )
    for _, stock, group in np.argwhere(~coefficients.any(axis=3)):
        raise InputError(
            f"{where}: the {GROUPS[group]} whales of {stocks[stock]} have no sub-area."
        )
    for _, area in np.argwhere(~coefficients.any(axis=(1, 2))):
        raise InputError(f"{where}: no stock goes to {AREAS[area]}.")
    return _identified(Matrices(tuple(stocks), tuple(names), coefficients, powers))


def _identified(matrices: Matrices) -> Matrices:
    """Rows are rescaled, so if a common factor on every Ω changes nothing, fix the last at 1."""
    omegas = np.array([name.startswith("omega") for name in matrices.parameters], float)[:, None]
    if not (omegas.any() and np.allclose(matrices.shares(omegas), matrices.shares(0 * omegas))):
        return matrices
    return Matrices(
        matrices.stocks, matrices.parameters[:-1], matrices.coefficients, matrices.powers[..., :-1]
    )
