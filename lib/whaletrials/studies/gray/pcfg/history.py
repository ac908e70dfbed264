"""From 1930 to the present: the starting size that gives each stock its size in 1968 (A.6).

Nothing in the north stock's past depends on the PCFG, so it is solved first, and the whales that
left it are then replayed into the PCFG.
"""

import re
from typing import NamedTuple

import numpy as np

from whaletrials.numerics.kernel import Array, inline, kernel, step
from whaletrials.numerics.lanes import WIDTH, Pack, any_lane, blocks, padded, spread, where
from whaletrials.population import steps
from whaletrials.studies.gray.pcfg.dynamics import (
    AGES,
    FIRST_YEAR,
    NORTH,
    NORTH_SCALE,
    PCFG,
    Biology,
    State,
    live,
    migrate,
    new_state,
    stable_start,
    unstack,
)  # fmt: skip

ANCHOR = 1968 - FIRST_YEAR
PULSE_YEARS = (1999 - FIRST_YEAR, 2000 - FIRST_YEAR)
_TOLERANCE = 1e-6
_MOST_PASSES = 60
_LEAST_SIZE = 1e-6  # Immigration alone can carry a PCFG that starts from nothing.
_OVERSHOOT = 10.0  # A PCFG that can only just survive the catches may pass its 1968 size by this.
_SIZE_1968, _IMMIGRATION, _PULSE, _DIE_OFFS = 0, 2, 3, 4
_DIE_OFF = re.compile(r"survival_(\d{4})_(\d{4})")


class History(NamedTuple):
    """Lanes are last."""

    feasible: Array
    sizes: Array  # [stock, year]: ages 1+, from 1930.
    numbers: Array  # [stock, sex, age] at the start of the last year of `sizes`.


class _Past(NamedTuple):
    """One block of lanes."""

    drawn: Array  # Rows: the two 1968 sizes, immigration, the pulse (negative for none), and then
    # the north stock's share that survives any die-off on entering each year.
    catches: Array  # [stock, year, 1, sex, lane]
    movers: Array  # [year, sex, age, lane]
    sizes: Array  # [stock, year, 1, lane]
    scratch: (
        Array  # [2, 1, lane]: a factor for the engine, and the least number of whales to spare.
    )


def die_offs(drawn: dict[str, Array]) -> dict[range, Array]:
    """The years of each die-off, which a parameter such as survival_1999_2000 names, and its survival."""
    named = ((_DIE_OFF.fullmatch(name), values) for name, values in drawn.items())
    return {range(int(found[1]), int(found[2]) + 1): values for found, values in named if found}


def reconstruct(biology: Biology, drawn: dict[str, Array], catches: Array) -> History:
    """Each lane's past, through all the years of catches[stock, year, sex]."""
    names = ("size_1968_north", "size_1968_pcfg", "immigration", "pulse")
    surviving = np.ones((catches.shape[1] + 1, len(drawn["survival"])))
    for years, survival in die_offs(drawn).items():
        surviving[years.start - FIRST_YEAR : years.stop - FIRST_YEAR] *= survival
    values = padded(
        np.vstack([np.nan_to_num([drawn[name] for name in names], nan=-1.0), surviving])
    )
    count, stacked = len(drawn["survival"]), padded(np.array(biology))
    # One contiguous array for each block of lanes and each stock.
    by_block = np.ascontiguousarray(
        stacked.reshape(len(stacked), 2, 1, -1, WIDTH).transpose(3, 1, 0, 2, 4)
    )
    values = np.ascontiguousarray(values.reshape(len(values), -1, WIDTH).transpose(1, 0, 2))
    feasible, sizes = (
        np.zeros((len(values), WIDTH)),
        np.zeros((len(values), 2, catches.shape[1] + 1, 1, WIDTH)),
    )
    numbers = np.zeros((len(values), 2, 2, AGES, WIDTH))
    _reconstruct(
        by_block,
        values,
        np.repeat(catches[:, :, None, :, None], WIDTH, -1),
        feasible,
        sizes,
        numbers,
    )
    joined = (np.moveaxis(each, 0, -2) for each in (feasible > 0, sizes[:, :, :, 0], numbers))
    return History(*(each.reshape(*each.shape[:-2], -1)[..., :count] for each in joined))


@kernel
def _reconstruct(
    biology: Array, drawn: Array, catches: Array, feasible: Array, sizes: Array, numbers: Array
) -> None:
    years = catches.shape[1]
    movers, scratch = np.empty((years, 2, AGES, WIDTH)), np.empty((2, 1, WIDTH))
    for block in range(len(drawn)):
        past = _Past(drawn[block], catches, movers, sizes[block], scratch)
        for lane in blocks(WIDTH):
            holds = spread(1.0)
            for stock in range(2):
                state = new_state(biology[block, stock])
                holds *= _solve(state, unstack(biology[block, stock]), past, stock, lane, holds)
                _run(state, biology[block, stock, 0], past, stock, ANCHOR, years)
                holds *= scratch[1, 0, lane] >= 0.0
                for sex in range(2):
                    for age in range(AGES):
                        numbers[block, stock, sex, age, lane] = state.numbers[0, sex, age, lane]
            feasible[block, lane] = holds


@step
def _run(state: State, capacity: Array, past: _Past, stock: int, start: int, stop: int) -> None:
    """Take one stock through these years, noting the fewest whales that any catch left."""
    sizes, factor, spare = past.sizes[stock], past.scratch[0], past.scratch[1]
    for lane in blocks(WIDTH):
        for year in range(start, stop):
            share = past.drawn[_IMMIGRATION, lane] / NORTH_SCALE
            if year in PULSE_YEARS:
                pulse = past.drawn[_PULSE, lane]
                share = where(
                    pulse < 0.0, share, min(pulse / past.sizes[NORTH, year, 0, lane], 1.0)
                )
            migrate(state.numbers[0], stock, past.movers[year], lane, share)
            factor[0, lane] = sizes[max(year - 1, 0), 0, lane] / capacity[0, lane]
            catches = past.catches[stock, year]
            live(state, catches, factor)
            for sex in range(2):
                left = state.available[0, 0, sex, lane] - catches[0, sex, lane]
                # Once a catch has failed, shortfalls add up, which keeps a slope for the search.
                so_far = spare[0, lane]
                spare[0, lane] = where(so_far < 0.0, so_far + min(left, 0.0), min(so_far, left))
            entered = _DIE_OFFS + year + 1
            if stock == NORTH and any_lane(abs(past.drawn[entered, lane] - 1.0)):
                steps.scale(state.numbers, past.drawn[entered : entered + 1])
            steps.count(state.numbers, sizes[year + 1])


@inline
def _guess(own: Biology, past: _Past, stock: int, lane: Pack) -> Pack:
    """The 1930 size, and the slope of the 1968 size in it, by running a simpler model backwards."""
    size, slope = past.drawn[_SIZE_1968 + stock, lane], spread(1.0)
    rate, room = 1.5 * own.msyr[0, lane], 1.0 / own.capacity[0, lane]
    for year in range(ANCHOR - 1, -1, -1):
        crowding = size * size * room * room
        size /= own.staying[0, lane] + rate * (1.0 - crowding)
        size += past.catches[stock, year, 0, 0, lane] + past.catches[stock, year, 0, 1, lane]
        if stock == PCFG:
            size -= past.drawn[_IMMIGRATION, lane] / NORTH_SCALE * past.sizes[NORTH, year, 0, lane]
        size = min(max(size, 0.05 * past.drawn[_SIZE_1968 + stock, lane]), own.capacity[0, lane])
        slope *= own.staying[0, lane] + rate * (1.0 - 3.0 * crowding)
    return size, slope


@inline
def _solve(state: State, own: Biology, past: _Past, stock: int, lane: Pack, wanted: Pack) -> Pack:
    """Find the least 1930 size that both survives the catches and reaches the 1968 size.

    It is a secant search within a bracket. The stock is left at 1968. Returns whether it succeeded.
    """
    target, capacity = past.drawn[_SIZE_1968 + stock, lane], own.capacity[0, lane]
    size, slope = _guess(own, past, stock, lane)
    low, high, last_size, last_miss = spread(0.0), 2.0 * capacity, size, size
    settled = reached = spread(0.0)
    for attempt in range(_MOST_PASSES):
        stable_start(state.numbers, own, lane, size)
        past.sizes[stock, 0, 0, lane], past.scratch[1, 0, lane] = size, np.inf
        _run(state, own.capacity, past, stock, 0, ANCHOR)
        reached = past.sizes[stock, ANCHOR, 0, lane] - target
        miss = min(reached, 4.0 * past.scratch[1, 0, lane] - 2.0 * _TOLERANCE * target)
        settled = (abs(miss) <= _TOLERANCE * target) + (miss > 0.0) * (size <= _LEAST_SIZE)
        searching = wanted * (settled < 1.0) * (1.0 - (miss < 0.0) * (size >= capacity))
        if not any_lane(searching):
            break
        low, high = where(miss < 0.0, size, low), where(miss < 0.0, high, size)
        if attempt:
            slope = (miss - last_miss) / (size - last_size)
        proposed = min(max(size - miss / slope, _LEAST_SIZE), capacity)
        may_leap = 1.0 if attempt < 12 or attempt % 2 else 0.0
        inside = (proposed > low) * (proposed < high) * may_leap
        last_size, last_miss = size, miss
        size = where(searching, where(inside, proposed, min(0.5 * (low + high), capacity)), size)
    return (settled > 0.0) * (reached <= _OVERSHOOT * stock + 2 * _TOLERANCE * target)
