"""What a fit says: abundance and composition and, given a history, the statistics of section I.

The arrays that are passed about here have these axes. A lane is the best fit, or a replicate.

    tallies   [year, component, stock, group, sex, lane]   whales at the start of each year
    shares    [month, area, stock, group, lane]            V, the share of a group in a sub-area
    taken     [kind of removal, year, area, stock, lane]   whales removed
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from whaletrials.numerics.kernel import Array
from whaletrials.numerics.lanes import WIDTH, padded
from whaletrials.population.steps import FEMALE
from whaletrials.studies.pacific_minke.biology import MATURE, ONE_PLUS, RECRUITED
from whaletrials.studies.pacific_minke.dynamics import BYCATCH, DIRECT, Record
from whaletrials.studies.pacific_minke.geography import AREAS, MONTHS, area_places, month_places
from whaletrials.studies.pacific_minke.history import History
from whaletrials.studies.pacific_minke.mixing import Mixing
from whaletrials.studies.pacific_minke.model import Model, stable_tallies
from whaletrials.studies.pacific_minke.projection import project, spread_out

BY_STOCK = ("stock",)
BY_AREA = ("area",)

_KOREAN_FISHERY = area_places("5+6W")
_SEA_OF_JAPAN = area_places("6W+6E+10W+10E")
_SUB_AREA_12 = area_places("12SW+12NE")
_NOT_JAPAN = area_places("1W+5+6W")
_LAST_YEARS = 10


class Output(NamedTuple):
    """One quantity.

    Attributes:
        name: that of its statistic.
        dimensions: its axes, from among "year", "month", "area" and "stock".
        values: [*dimensions, lane]. It is nan where the quantity does not exist.
        banded: whether its percentiles over replicates are worth reporting.
        long_name: what it is, for a reader. Only an output that has one is stored as an array.
    """

    name: str
    dimensions: tuple[str, ...]
    values: Array
    banded: bool = True
    long_name: str = ""


def outputs(model: Model, points: Array) -> list[Output]:
    """Every output of a `model`, at each of the points[parameter, lane]."""
    lanes = points.shape[1]
    in_whole_blocks = padded(points)
    blocks = [
        list(_outputs_in_block(model, in_whole_blocks[:, start : start + WIDTH]))
        for start in range(0, lanes, WIDTH)
    ]
    joined = []
    for parts in zip(*blocks, strict=True):  # The same output, from each block.
        values = np.concatenate([part.values for part in parts], axis=-1)
        joined.append(parts[0]._replace(values=values[..., :lanes]))
    return joined


def _outputs_in_block(model: Model, points: Array) -> Iterator[Output]:
    parameters = model.unpack(points)
    shares = parameters.shares
    for name, values in zip(model.mixing.gammas, np.exp(points[model.gammas]), strict=True):
        yield Output(name, (), values)
    history = model.history
    if not history:
        yield from _distribution(stable_tallies(parameters.sizes)[0], shares)
        return
    past, numbers = history.run(parameters, by_stock=True)
    future = project(history, parameters, past, numbers)
    constants = np.full((len(AREAS), WIDTH), np.nan)
    constants[history.bycatch.areas] = parameters.constants
    yield Output("bycatch_constant", BY_AREA, constants)
    yield Output("carrying_capacity", BY_STOCK, parameters.sizes)
    yield from _distribution(past.tallies[-1], shares)
    yield from _status(past, future)
    yield from _future_catches(history, future, model.mixing)
    yield from _account_of_removals(past, future)
    yield _korean_decline(history, past, shares)
    yield from _sea_of_japan_abundance(history, past, shares)
    if "J" in model.mixing.stocks:
        j_stock = model.mixing.stocks.index("J")
        yield _j_females_in_12(history, past, shares, j_stock)
        yield _j_share_of_japanese_catch(history, past, j_stock)


def _distribution(tallies: Array, shares: Array) -> Iterator[Output]:
    """The whales aged 1+ in one year's `tallies`, placed by each month's matrices; and statistic 10."""
    whales = spread_out(tallies[ONE_PLUS], shares)  # [month, area, stock, lane]
    mature = spread_out(tallies[MATURE], shares)
    stock_is_there = shares.sum(axis=3) > 0
    any_is_there = stock_is_there.any(axis=2)
    all_stocks = np.where(any_is_there, np.maximum(whales.sum(axis=2), 1e-300), np.nan)
    whales = np.where(stock_is_there, whales, np.nan)
    yield Output("abundance", BY_STOCK, tallies[ONE_PLUS].sum(axis=(1, 2)))
    yield Output("abundance", ("month", "area"), all_stocks)
    yield Output(
        "abundance", ("month", "area", "stock"), whales, banded=False, long_name="Whales aged 1+"
    )
    yield Output(
        "stock_share",
        ("month", "area", "stock"),
        whales / all_stocks[:, :, None],
        long_name="Share of the whales present",
    )
    yield Output(
        "proportion_mature",
        ("month", "area"),
        mature.sum(axis=2) / all_stocks,
        banded=False,
        long_name="Share of whales aged 1+ that are mature",
    )


def _status(past: Record, future: Record) -> Iterator[Output]:
    """Statistics 2 to 4, and the trajectories behind them."""
    tallies = np.concatenate([past.tallies, future.tallies])
    females = tallies[:, MATURE, :, :, FEMALE].sum(axis=2)  # [year, stock, lane]
    whales = tallies[:, ONE_PLUS].sum(axis=(2, 3))
    yield Output("mature_females", ("year", "stock"), females, long_name="Mature females")
    yield Output("whales", ("year", "stock"), whales, long_name="Whales aged 1+")

    initial = females[0]
    yield Output("initial_mature_females", BY_STOCK, initial)
    last_past_year = len(past.tallies) - 1
    moments = {
        "current": females[last_past_year],
        "final": females[-1],
        "lowest": females[last_past_year + 1 :].min(axis=0),
    }
    for moment, values in moments.items():
        yield Output(f"{moment}_mature_females", BY_STOCK, values)
        yield Output(f"{moment}_depletion", BY_STOCK, values / initial)


def _future_catches(history: History, future: Record, mixing: Mixing) -> Iterator[Output]:
    """Statistics 1, 5 and 6. A sub-area with neither future catches nor nets has none."""
    has_removals = history.future.sum(axis=(0, 1, 3)) > 0  # [area]
    has_removals[history.bycatch.areas] = True
    ever_holds_stock = mixing.present.any(axis=(0, 3))  # [area, stock]
    can_take_stock = has_removals[:, None] & ever_holds_stock

    commercial = future.taken[DIRECT]
    incidental = future.taken[BYCATCH]
    kinds = {
        "catch": commercial + incidental,
        "commercial_catch": commercial,
        "incidental_catch": incidental,
    }
    for kind, taken in kinds.items():
        total = taken.sum(axis=0)  # [area, stock, lane]
        periods = {"total": total, "last_10_years": taken[-_LAST_YEARS:].mean(axis=0)}
        for period, whales in periods.items():
            by_area = np.where(has_removals[:, None], whales.sum(axis=1), np.nan)
            yield Output(f"{period}_{kind}", BY_STOCK, whales.sum(axis=0))
            yield Output(f"{period}_{kind}", BY_AREA, by_area)
        by_area_and_stock = np.where(can_take_stock[..., None], total, np.nan)
        yield Output(f"total_{kind}", ("area", "stock"), by_area_and_stock)


def _account_of_removals(past: Record, future: Record) -> Iterator[Output]:
    """The whales that were removed, and those that could not be because there were too few."""
    yield Output("past_direct_catch", BY_STOCK, past.taken[DIRECT].sum(axis=(0, 1)))
    yield Output("past_bycatch", BY_STOCK, past.taken[BYCATCH].sum(axis=(0, 1)))
    yield Output("past_catch_not_taken", (), past.untaken.sum(axis=0))
    yield Output("future_catch_not_taken", (), future.untaken.sum(axis=0))
    bycatch = np.concatenate([past.taken[BYCATCH], future.taken[BYCATCH]]).sum(axis=2)
    yield Output(
        "yearly_bycatch", ("year", "area"), bycatch, banded=False, long_name="Bycatch removed"
    )


def _years(history: History, first: int, last: int) -> slice:
    """The places in a history of the years from `first` to `last`, with both included."""
    return slice(history.years.index(first), history.years.index(last) + 1)


def _share_inside(shares: Array, areas: tuple[int, ...], months: str) -> Array:
    """[stock, group, lane]: the share of each group that is in some areas, as a mean over months."""
    return shares[np.ix_(month_places(months), areas)].sum(axis=1).mean(axis=0)


def _korean_decline(history: History, past: Record, shares: Array) -> Output:
    """Statistic 8: the yearly log-linear decline of the whales recruited to the Korean fishery."""
    recruited = past.tallies[_years(history, 1973, 1986), RECRUITED].sum(axis=3)
    share_in_fishery = _share_inside(shares, _KOREAN_FISHERY, "Mar-Oct")
    in_fishery = np.einsum("ysgl,sgl->yl", recruited, share_in_fishery)  # [year, lane]
    log_whales = np.log(np.maximum(in_fishery, 1e-300))
    slope, _ = np.polyfit(np.arange(len(in_fishery)), log_whales, deg=1)
    return Output("korean_decline_rate", (), -np.expm1(slope))


def _sea_of_japan_abundance(history: History, past: Record, shares: Array) -> Iterator[Output]:
    """Statistic 9: the whales aged 1+ in sub-areas 6 and 10, at the times of two surveys."""
    for year in (1992, 2000):
        whales = past.tallies[history.years.index(year), ONE_PLUS].sum(axis=2)
        in_sea = whales * _share_inside(shares, _SEA_OF_JAPAN, "Aug-Sep")
        yield Output(f"sea_of_japan_abundance_{year}", (), in_sea.sum(axis=(0, 1)))


def _j_females_in_12(history: History, past: Record, shares: Array, j_stock: int) -> Output:
    """Statistic 7: the percentage of the mature J females that is in sub-area 12 in summer."""
    years = _years(history, 1973, 1975)
    females = past.tallies[years, MATURE, j_stock, :, FEMALE].sum(axis=0)  # [group, lane]
    share_in_12 = _share_inside(shares, _SUB_AREA_12, "Jun-Aug")[j_stock]
    in_12 = (females * share_in_12).sum(axis=0)
    percent = 100 * in_12 / np.maximum(females.sum(axis=0), 1e-300)
    return Output("percent_j_females_in_12", (), percent)


def _j_share_of_japanese_catch(history: History, past: Record, j_stock: int) -> Output:
    """Statistic 11: the share of J whales in Japan's catch and bycatch, or nan if there was none."""
    taken = past.taken[:, _years(history, 1993, 1998)]
    by_japan = np.delete(taken, _NOT_JAPAN, axis=2).sum(axis=(0, 1, 2))  # [stock, lane]
    total = by_japan.sum(axis=0)
    share = by_japan[j_stock] / np.where(total > 0, total, np.nan)
    return Output("j_share_of_japanese_catch", (), share)


def labels_of(model: Model) -> dict[str, Sequence[str | int]]:
    """The labels along each dimension of the outputs of a `model`. Its years include the future."""
    years = range(0)
    if model.history:
        past = model.history.years
        years = range(past.start, past.stop + len(model.history.future))
    return {"stock": model.mixing.stocks, "area": AREAS, "month": MONTHS, "year": years}
