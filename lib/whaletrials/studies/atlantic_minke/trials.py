"""The trials of IWC (2016), Annex D, Appendix 4 (Table 8), and their fixed biology (Table 4a).

A row of the table names a pair of mixing matrices and an MSY rate. Where the appendix can be read in
two ways, `Readings` says which is taken.
"""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from whaletrials.errors import Names, check_number, choose, choose_one, listed
from whaletrials.files.choices import Source
from whaletrials.files.instructions import read_instructions
from whaletrials.files.reading import remark
from whaletrials.files.records import record_of
from whaletrials.files.table import Column, fail
from whaletrials.multistock.mixing import Mixing
from whaletrials.population.equilibrium import Productivity
from whaletrials.population.life_history import COMPONENTS, LifeHistory, ogive
from whaletrials.studies.atlantic_minke.inputs import AREAS, bundled
from whaletrials.studies.atlantic_minke.matrices import HIGH, read_mixing, stocks_and_mixing
from whaletrials.trials.verdicts import WEIGHT

__all__ = ["ADULT_AGE", "LIFE", "OLDEST", "Readings", "Trial", "read_mixing", "read_trials"]

OLDEST = 20  # The age of the plus group.
ADULT_AGE = 10  # From which females have their own row of a mixing matrix.
MSYL = 0.6
LIFE = LifeHistory(
    # It rises steadily from 0.085 a year at age 4 to 0.115 at age 20.
    mortality=np.clip(0.0775 + 0.001875 * np.arange(OLDEST + 1), 0.085, 0.115),
    maturity=ogive(OLDEST, midpoint=8, width=1.2, first_age=3),
    # This serves the equivalent single-stock trials alone.
    recruitment=ogive(OLDEST, midpoint=5, width=1.2),
)


@dataclass(frozen=True)
class Readings:
    """The choices that the specification leaves open.

    Attributes:
        past_mixing: the matrix of each past year in a bootstrap fit: "random", or the "mean" of the two.
        mixing_spread: what the "variance parameters" of hypotheses III and IV are: "sd" or "variance".
        perturbed_stock: which of the two cryptic stocks is O-1: the "smaller" or the "larger".
        density_on: the whales that births respond to: "1+" or "mature".
        mixing_bound: each γ and Ω lies between this and its inverse.
    """

    past_mixing: str = "random"
    mixing_spread: str = "sd"
    perturbed_stock: str = "smaller"
    density_on: str = "1+"
    mixing_bound: float = 1e4

    def __post_init__(self) -> None:
        check_number("mixing_bound", self.mixing_bound, low=1.1, high=1e6)
        known = {
            "past_mixing": ("random", "mean"),
            "mixing_spread": ("sd", "variance"),
            "perturbed_stock": ("smaller", "larger"),
            "density_on": COMPONENTS,
        }
        for name, choices in known.items():
            usual_spelling = choose_one(name, getattr(self, name), choices)
            object.__setattr__(self, name, usual_spelling)


@dataclass(frozen=True, eq=False)
class Trial:
    """One row of the trial table, under one set of readings.

    Attributes:
        name: such as NM01-1.
        description: in words.
        hypothesis: the label of its stock structure, such as "I".
        msyr: the share of a stock that is taken each year at the maximum sustainable yield.
        msyr_on: the whales that it is a share of: "1+" or "mature".
        row: of the table, as it was read.
        productivity: the life history, with that MSY rate.
        stocks: the names of the breeding stocks.
        mixing: the low matrix, and the high one.
        mixing_bound: each γ and Ω lies between this and its inverse.
        random_past: whether a bootstrap fit draws each past year's matrix.
        mixing_sd: the standard deviation of the log of the first stock's yearly weight in each sub-area.
        e2_share: the share of the pristine whales of EN that are of the stock E-2, under high mixing.
            It is None if the trial does not fix that.
        size_ratio: the second stock's pristine size over the first's, or None if that is not fixed.
        sex_ratio_years: the first and the last year of the catches whose sex ratios are fitted.
        en_weight: the factor on the survey sex ratio of EN in the likelihood.
    """

    name: str
    description: str
    hypothesis: str
    msyr: float
    msyr_on: str
    row: pd.Series
    productivity: Productivity
    stocks: tuple[str, ...]
    mixing: Mixing
    mixing_bound: float
    random_past: bool
    mixing_sd: float
    e2_share: float | None
    size_ratio: float | None
    sex_ratio_years: tuple[int, int]
    en_weight: float


@dataclass(frozen=True, kw_only=True)
class _Row:
    """The cells of a row of the trial table. An empty one takes the default here."""

    trial: str
    description: str = ""
    hypothesis: str = ""
    msyr: float
    msyr_on: str
    high_matrix: str
    low_matrix: str = ""  # With none, the high one serves in every year.
    sex_ratio_first_year: int
    sex_ratio_last_year: int
    e2_share_in_en: float | None = None
    mixing_variance_parameter: float = 0.0
    size_ratio: float | None = None
    en_sex_ratio_weight: float = 1.0


def read_trials(
    source: Source | None, entries: pd.DataFrame, readings: Readings, names: Names = "all"
) -> dict[str, Trial]:
    """Some trials, by name.

    Args:
        source: a user's table of them, or None for the paper's.
        entries: those of the mixing matrices, from `read_mixing`.
        readings: of the passages that are unclear.
        names: of the trials that are wanted.
    """
    matrices = list(entries["matrix"].unique())
    columns = [
        Column("trial", "text"),
        WEIGHT,
        Column("hypothesis", "text", default=""),
        Column("description", "text", default=""),
        Column("msyr", low=1e-4, high=0.1, qualifier="msyr_on"),
        Column("msyr_on", "text", synonyms=("msyr component",), choices=COMPONENTS),
        Column("high_matrix", "text", choices=matrices),
        Column("low_matrix", "text", choices=matrices, default=""),
        Column("sex_ratio_first_year", "year"),
        Column("sex_ratio_last_year", "year"),
        Column("e2_share_in_en", low=0.01, high=0.99, default=math.nan),
        Column("mixing_variance_parameter", high=3, default=math.nan),
        Column("size_ratio", low=0.01, high=100, default=math.nan),
        Column("en_sex_ratio_weight", high=1e4, default=math.nan),
    ]
    table = read_instructions(
        bundled("trials", source), columns, "trial", key=["trial"], named_by="trial"
    ).sort_index()

    used = {*table["high_matrix"], *table["low_matrix"]}
    unused = [matrix for matrix in matrices if matrix not in used]
    if unused:
        remark(entries, f"has matrices that no trial uses: {listed(unused)}.")

    rows = dict(zip(table["trial"], table.index, strict=True))
    wanted = choose("trial", names, rows)
    return {name: _trial(table, rows[name], entries, readings) for name in wanted}


def _trial(table: pd.DataFrame, row: int, entries: pd.DataFrame, readings: Readings) -> Trial:
    cells = table.loc[row]
    given = record_of(_Row, cells)
    stocks, mixing = stocks_and_mixing(
        entries, high=given.high_matrix, low=given.low_matrix or given.high_matrix
    )
    if given.e2_share_in_en and not _e2_shares_en(stocks, mixing):
        cause = "the high matrix must put E-2 and another stock in EN"
        raise fail(table, row, "e2_share_in_en", cause)
    if given.size_ratio and (given.e2_share_in_en or len(stocks) != 2):
        raise fail(table, row, "size_ratio", "a ratio needs exactly two stocks, and no E-2 share")

    productivity = Productivity(
        life=LIFE, msyr=given.msyr, msyl=MSYL, msyr_on=given.msyr_on, density_on=readings.density_on
    )
    if not productivity.feasible:
        cause = f"the feasible range is 0 to {productivity.largest_msyr():.4f}"
        raise fail(table, row, "msyr", cause)

    mixing_sd = given.mixing_variance_parameter
    if readings.mixing_spread == "variance":
        mixing_sd = math.sqrt(mixing_sd)
    size_ratio = given.size_ratio
    if size_ratio is not None and readings.perturbed_stock == "larger":
        size_ratio = 1 / size_ratio
    return Trial(
        name=given.trial,
        description=given.description,
        hypothesis=given.hypothesis,
        msyr=given.msyr,
        msyr_on=given.msyr_on,
        row=cells,
        productivity=productivity,
        stocks=stocks,
        mixing=mixing,
        mixing_bound=readings.mixing_bound,
        random_past=readings.past_mixing == "random",
        mixing_sd=mixing_sd,
        e2_share=given.e2_share_in_en,
        size_ratio=size_ratio,
        sex_ratio_years=(given.sex_ratio_first_year, given.sex_ratio_last_year),
        en_weight=given.en_sex_ratio_weight,
    )


def _e2_shares_en(stocks: tuple[str, ...], mixing: Mixing) -> bool:
    """Whether the high matrix has both E-2 and another stock in EN."""
    is_in_en = mixing.present[HIGH, ..., AREAS.index("EN")].any(axis=1)
    stocks_in_en = np.array(stocks)[is_in_en]
    return "E-2" in stocks_in_en and len(stocks_in_en) > 1
