"""The analyst's catches, bycatch and set nets, and the history that they give each trial."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from whaletrials.errors import InputError, Numbers, as_list, check_number
from whaletrials.files.choices import Source
from whaletrials.files.series import remark_on_early_end
from whaletrials.files.table import fail
from whaletrials.numerics.kernel import Array
from whaletrials.studies.pacific_minke.biology import productivity
from whaletrials.studies.pacific_minke.bycatch import (
    NetRecords,
    bycatch_of,
    read_net_records,
    read_stock_proportions,
    stock_proportions,
)
from whaletrials.studies.pacific_minke.catches import (
    Allocations,
    FutureCatches,
    direct_array,
    future_array,
    read_allocations,
    read_direct,
    relocate,
)
from whaletrials.studies.pacific_minke.evidence import Evidence
from whaletrials.studies.pacific_minke.geography import AREAS, MONTHS
from whaletrials.studies.pacific_minke.history import Dispersal, History
from whaletrials.studies.pacific_minke.mixing import Mixing
from whaletrials.studies.pacific_minke.trials import Trial

FIRST_YEAR, LAST_YEAR = 1930, 2020  # Data outside these years lengthen the history.
_LONGEST_HISTORY = 400  # Years.

DISPERSING_STOCK = "P"
_DESTINATIONS = ("J", "O")  # The stocks that its whales disperse to, in the order of the rates.
_MOST_DISPERSAL_RATE = 0.2


class RemovalTables(NamedTuple):
    """The three tables that a history needs, before they are read.

    Attributes:
        catches: the direct catches, by year, sub-area, month and sex.
        bycatch: the whales reported in nets, by year and sub-area.
        set_nets: the number of nets, by year and sub-area.
    """

    catches: Source
    bycatch: Source
    set_nets: Source


class MovedRemoval(NamedTuple):
    """A removal that was moved out of a month in which its sub-area has no whales.

    Attributes:
        trial: the trial's key in the results.
        removal: "past catch", "future catch" or "share of bycatch".
        area: the name of the sub-area.
        from_month: the calendar month that it was given.
        to_month: the calendar month that it has now.
        whales: its total over the years or, for bycatch, its share of a year's.
    """

    trial: str
    removal: str
    area: str
    from_month: int
    to_month: int
    whales: float


@dataclass(frozen=True, eq=False)
class Removals:
    """The analyst's records, and the assumptions that go with a history.

    Attributes:
        catches: the table of past direct catches, with every series.
        records: the reported bycatch and the set nets.
        years: those of the history.
        future: [year, month, area, sex], the direct catches of the projection, in whales.
        dispersal: the yearly rates from P to J and from P to O, or none.
        allocations: how yearly removals are shared among months and sexes (Table 1).
        proportions: the stocks in the removals of 7CS and 7CN (Table 2).
    """

    catches: pd.DataFrame
    records: NetRecords
    years: range
    future: Array
    dispersal: list[float]
    allocations: Allocations
    proportions: pd.DataFrame

    def history(self, trial: Trial, mixing: Mixing) -> tuple[History, list[MovedRemoval]]:
        """The history of a `trial`, and the removals that its `mixing` moved to another month."""
        occupied = mixing.present.sum(axis=2) > 0  # [month, area, sex]
        rows = self.catches[self.catches["series"] == trial.catch_series.casefold()]
        _refuse_catches_in_empty_areas(rows, occupied, trial.hypothesis)
        wanted = {
            "past catch": direct_array(rows, self.years, self.allocations.commercial),
            "future catch": self.future,
            "share of bycatch": self.allocations.bycatch,
        }
        placed = {}
        moved = []
        for removal, whales in wanted.items():
            placed[removal], moves = relocate(whales, occupied)
            for move in moves:
                moved.append(
                    MovedRemoval(
                        trial=trial.key,
                        removal=removal,
                        area=AREAS[move.area],
                        from_month=MONTHS[move.from_month],
                        to_month=MONTHS[move.to_month],
                        whales=move.whales,
                    )
                )
        stocks = mixing.stocks
        growth = productivity(trial.msyr, trial.msyr_on)
        history = History(
            years=self.years,
            catches=placed["past catch"],
            bycatch=bycatch_of(self.records, trial, self.years),
            allocation=placed["share of bycatch"],
            nearshore=stock_proportions(self.proportions, "bycatch", trial.hypothesis, stocks),
            offshore=stock_proportions(self.proportions, "commercial", trial.hypothesis, stocks),
            future=placed["future catch"],
            resilience=growth.resilience,
            compensation=growth.compensation,
            dispersal=self._dispersal_among(stocks),
        )
        return history, moved

    def _dispersal_among(self, stocks: tuple[str, ...]) -> tuple[Dispersal, ...]:
        if DISPERSING_STOCK not in stocks or not self.dispersal:
            return ()
        origin = stocks.index(DISPERSING_STOCK)
        return tuple(
            Dispersal(origin=origin, destination=stocks.index(destination), rate=rate)
            for destination, rate in zip(_DESTINATIONS, self.dispersal, strict=True)
            if destination in stocks
        )


def _refuse_catches_in_empty_areas(rows: pd.DataFrame, occupied: Array, hypothesis: str) -> None:
    ever_occupied = occupied.any(axis=(0, 2))
    empty_areas = [AREAS[place] for place in np.flatnonzero(~ever_occupied)]
    impossible = rows["area"].isin(empty_areas) & (rows["catch"] > 0)
    for row, area in rows.loc[impossible, "area"].items():
        cause = f"hypothesis {hypothesis} has no whales in {area} in any month"
        raise fail(rows, row, "area", f"{cause}. Assign the catch to a neighbouring sub-area")


def read_removals(
    tables: RemovalTables,
    evidence: Evidence,
    *,
    future_catches: FutureCatches,
    dispersal: Numbers,
    years: int,
) -> Removals:
    """Read and check all that a history needs.

    Args:
        tables: the catches, the bycatch and the set nets.
        evidence: the observations. The history covers every year of any data.
        future_catches: whales a year by sub-area, or a table like that of past catches.
        dispersal: the yearly rates from P to J and from P to O, or none.
        years: the length of the projection.
    """
    catches = read_direct(tables.catches)
    records = read_net_records(tables.bycatch, tables.set_nets)
    past = _years_of_history(catches, records, evidence)
    remark_on_early_end(catches, last_year=past[-1])
    allocations = read_allocations()
    projected = range(past.stop, past.stop + years)
    return Removals(
        catches=catches,
        records=records,
        years=past,
        future=future_array(future_catches, projected, allocations.commercial),
        dispersal=_dispersal_rates(dispersal),
        allocations=allocations,
        proportions=read_stock_proportions(),
    )


def _years_of_history(catches: pd.DataFrame, records: NetRecords, evidence: Evidence) -> range:
    """The paper's years, lengthened to take in any data outside them."""
    dated = [(table, "year") for table in (catches, records.bycatch, evidence.surveys)]
    for table in (evidence.assignments, evidence.proportions, evidence.constraints):
        dated += [(table, "first_year"), (table, "last_year")]
    first, last = FIRST_YEAR, LAST_YEAR
    for table, column in dated:
        for row, year in table[column].drop_duplicates().items():
            first = min(first, year)
            last = max(last, year)
            if last - first >= _LONGEST_HISTORY:
                cause = f"{year} takes the history past the limit of {_LONGEST_HISTORY} years"
                raise fail(table, row, column, cause)
    return range(first, last + 1)


def _dispersal_rates(dispersal: Numbers) -> list[float]:
    refusal = f"dispersal must be two yearly rates, P to J and P to O, not {dispersal!r}."
    try:
        rates = [float(rate) for rate in as_list(dispersal)]
    except (TypeError, ValueError):
        raise InputError(refusal) from None
    if rates and len(rates) != len(_DESTINATIONS):
        raise InputError(refusal)
    return [check_number("dispersal", rate, 0, _MOST_DISPERSAL_RATE) for rate in rates]
