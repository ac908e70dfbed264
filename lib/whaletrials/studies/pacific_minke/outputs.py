"""What a fit says: abundance and composition and, given a history, the statistics of section I."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from whaletrials.numerics.kernel import Array
from whaletrials.numerics.lanes import WIDTH, padded
from whaletrials.population.steps import FEMALE
from whaletrials.studies.pacific_minke.biology import MATURE, ONE_PLUS, RECRUITED
from whaletrials.studies.pacific_minke.dynamics import Record
from whaletrials.studies.pacific_minke.geography import AREAS, area_places, month_places
from whaletrials.studies.pacific_minke.history import History
from whaletrials.studies.pacific_minke.model import Model, stable_tallies
from whaletrials.studies.pacific_minke.projection import project, spread_out

_KOREAN_FISHERY, _NOT_JAPAN = area_places("5+6W"), area_places("1W+5+6W")
_LAST_YEARS = 10


class Output(NamedTuple):
    """values[*dimensions, lane]. It is nan where the quantity does not exist."""

    name: str
    dimensions: tuple[str, ...]
    values: Array
    banded: bool = True  # Whether its percentiles over replicates are worth reporting.


def outputs(model: Model, points: Array) -> list[Output]:
    """Every output at each of points[parameter, lane]."""
    lanes = padded(points)
    blocks = [
        list(_outputs(model, lanes[:, i : i + WIDTH])) for i in range(0, lanes.shape[1], WIDTH)
    ]
    return [
        same[0]._replace(
            values=np.concatenate([each.values for each in same], -1)[..., : points.shape[1]]
        )
        for same in zip(*blocks, strict=True)
    ]


def _outputs(model: Model, points: Array) -> Iterator[Output]:
    sizes, shares, constants = model.unpack(points)
    for name, values in zip(model.mixing.gammas, np.exp(points[model.gammas]), strict=True):
        yield Output(name, (), values)
    if not (history := model.history):
        yield from _distribution(stable_tallies(sizes)[0], shares)
        return
    past, numbers = history.run(sizes, shares, constants, by_stock=True)
    future = project(history, sizes, shares, past, numbers)
    by_area = np.full((len(AREAS), WIDTH), np.nan)
    by_area[history.bycatch.areas] = constants
    yield Output("bycatch_constant", ("area",), by_area)
    yield Output("carrying_capacity", ("stock",), sizes)
    yield from _distribution(past.tallies[-1], shares)
    yield from _status(past, future)
    yield from _catches(history, past, future, model.mixing.present.sum(axis=(0, 3)) > 0)
    yield from _diagnostics(history, past, shares, model.mixing.stocks)


def _distribution(tallies: Array, shares: Array) -> Iterator[Output]:
    """Whales aged 1+ at the start of the year, placed by each month's matrices."""
    whales, mature = (spread_out(tallies[part], shares) for part in (ONE_PLUS, MATURE))
    held = shares.sum(axis=3) > 0
    total = np.where(held.any(axis=2), np.maximum(whales.sum(axis=2), 1e-300), np.nan)
    whales, cell = np.where(held, whales, np.nan), ("month", "area")
    yield Output("abundance", ("stock",), tallies[ONE_PLUS].sum(axis=(1, 2)))
    yield Output("abundance", cell, total)
    yield Output("abundance", (*cell, "stock"), whales, banded=False)
    yield Output("stock_share", (*cell, "stock"), whales / total[:, :, None])
    yield Output("proportion_mature", cell, mature.sum(axis=2) / total, banded=False)


def _status(past: Record, future: Record) -> Iterator[Output]:
    """Statistics 2 to 4, and the trajectories behind them."""
    tallies, now = np.concatenate([past.tallies, future.tallies]), len(past.tallies) - 1
    females = tallies[:, MATURE, :, :, FEMALE].sum(axis=2)
    yield Output("mature_females", ("year", "stock"), females)
    yield Output("whales", ("year", "stock"), tallies[:, ONE_PLUS].sum(axis=(2, 3)))
    yield Output("initial_mature_females", ("stock",), females[0])
    moments = {
        "current": females[now],
        "final": females[-1],
        "lowest": females[now + 1 :].min(axis=0),
    }
    for name, values in moments.items():
        yield Output(f"{name}_mature_females", ("stock",), values)
        yield Output(f"{name}_depletion", ("stock",), values / females[0])


def _catches(history: History, past: Record, future: Record, held: Array) -> Iterator[Output]:
    """Statistics 1, 5 and 6, and the account of past removals."""
    reached = np.union1d(np.flatnonzero(history.future.any(axis=(0, 1, 3))), history.bycatch.areas)
    shown = np.where(np.isin(np.arange(len(AREAS)), reached), 1.0, np.nan)[:, None]
    commercial, incidental = future.taken
    kinds = {"": commercial + incidental, "_commercial": commercial, "_incidental": incidental}
    for kind, taken in kinds.items():
        total, late = taken.sum(axis=0), taken[-_LAST_YEARS:].mean(axis=0)
        for name, values in {
            f"total{kind}_catch": total,
            f"last_10_years{kind}_catch": late,
        }.items():
            yield Output(name, ("stock",), values.sum(axis=0))
            yield Output(name, ("area",), values.sum(axis=1) * shown)
        by_both = np.where(held[..., None], total, np.nan) * shown[:, None]
        yield Output(f"total{kind}_catch", ("area", "stock"), by_both)
    yield Output("past_direct_catch", ("stock",), past.taken[0].sum(axis=(0, 1)))
    yield Output("past_bycatch", ("stock",), past.taken[1].sum(axis=(0, 1)))
    yield Output("past_catch_not_taken", (), past.untaken.sum(axis=0))
    yield Output("future_catch_not_taken", (), future.untaken.sum(axis=0))
    yield Output(
        "yearly_bycatch",
        ("year", "area"),
        np.concatenate([past.taken[1], incidental]).sum(axis=2),
        False,
    )


def _diagnostics(
    history: History, past: Record, shares: Array, stocks: tuple[str, ...]
) -> Iterator[Output]:
    """Statistics 7, 8, 9 and 11."""

    def span(first: int, last: int) -> slice:
        return slice(history.years.index(first), history.years.index(last) + 1)

    def inside(areas: tuple[int, ...], months: str) -> Array:
        return shares[np.ix_(month_places(months), areas)].sum(axis=1).mean(axis=0)

    recruited = past.tallies[span(1973, 1986), RECRUITED].sum(axis=3)
    korean = np.einsum("ysgl,sgl->yl", recruited, inside(_KOREAN_FISHERY, "Mar-Oct"))
    slope = np.polyfit(np.arange(len(korean)), np.log(np.maximum(korean, 1e-300)), 1)[0]
    yield Output("korean_decline_rate", (), -np.expm1(slope))
    for year in (1992, 2000):
        whales = past.tallies[history.years.index(year), ONE_PLUS].sum(axis=2)
        in_sea = whales * inside(area_places("6W+6E+10W+10E"), "Aug-Sep")
        yield Output(f"sea_of_japan_abundance_{year}", (), in_sea.sum(axis=(0, 1)))
    if "J" in stocks:
        j = stocks.index("J")
        females = past.tallies[span(1973, 1975), MATURE, j, :, FEMALE].sum(axis=0)
        north = (females * inside(area_places("12SW+12NE"), "Jun-Aug")[j]).sum(axis=0)
        yield Output(
            "percent_j_females_in_12", (), 100 * north / np.maximum(females.sum(axis=0), 1e-300)
        )
        japan = np.delete(past.taken[:, span(1993, 1998)], _NOT_JAPAN, axis=2).sum(axis=(0, 1, 2))
        total = japan.sum(axis=0)
        yield Output("j_share_of_japanese_catch", (), japan[j] / np.where(total > 0, total, np.nan))
