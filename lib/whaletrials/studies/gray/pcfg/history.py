"""From 1930 to the present: the starting size that gives each stock its size in 1968.

The priors are on the sizes in 1968, so the sizes in 1930 must be searched for (IWC 2013, Annex E,
Appendix 2, A.6). Nothing in the north stock's past depends on the PCFG, so it is solved first, and
the whales that left it are then replayed into the PCFG.

Years are counted from 1930, and sizes are whales aged 1+. The kernels work on a block of lanes at
once, in which a condition is 1 or 0. So a product of conditions means "and", and a sum means "or".
"""

from typing import NamedTuple

import numpy as np

from whaletrials.numerics.kernel import Array, inline, kernel, step
from whaletrials.numerics.lanes import WIDTH, Pack, any_lane, blocks, padded, spread, where
from whaletrials.population import steps
from whaletrials.population.steps import FEMALE, MALE
from whaletrials.studies.gray.pcfg.die_offs import die_offs_in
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
)

ANCHOR = 1968 - FIRST_YEAR
PULSE_YEARS = (1999 - FIRST_YEAR, 2000 - FIRST_YEAR)
_NO_PULSE = -1.0
_TOLERANCE = 1e-6  # As a share of the size in 1968.
_MOST_PASSES = 60
_SECANT_PASSES = 12  # After these, every other pass halves the bracket, which cannot stall.
_LEAST_SIZE = 1e-6  # Immigration alone can carry a PCFG that starts from nothing.
_OVERSHOOT = 10.0  # A PCFG that can only just survive the catches may pass its 1968 size by this.
# The rows of the one array that takes the drawn values to the kernel. Die-offs have a row a year.
_ROWS = ("size_1968_north", "size_1968_pcfg", "immigration", "pulse")
_IMMIGRATION = _ROWS.index("immigration")
_PULSE = _ROWS.index("pulse")
_DIE_OFFS = len(_ROWS)


class History(NamedTuple):
    """The past of both stocks.

    Attributes:
        feasible: whether both reach their sizes in 1968 and can bear every catch, as [lane].
        sizes: whales aged 1+ at the start of each year from 1930, as [stock, year, lane].
        numbers: whales at the start of the last year of `sizes`, as [stock, sex, age, lane].
    """

    feasible: Array
    sizes: Array
    numbers: Array


class _Past(NamedTuple):
    """What one block of lanes is given, and the space in which its past is worked out."""

    size_1968: Array  # [stock, lane]
    immigration: Array  # [lane]: whales a year, from a north stock of 20,000.
    pulse: Array  # [lane]: whales in each year of the pulse, or a negative number for none.
    die_off_survival: Array  # [year, lane]: the north stock's share that survives on entering it.
    catches: Array  # [stock, year, 1, sex, lane]
    movers: Array  # [year, sex, age, lane]: whales that leave the north stock for the PCFG.
    sizes: Array  # [stock, year, 1, lane]
    depletion: Array  # [1, lane]: the share of K that this year's births respond to.
    spare: Array  # [lane]: the fewest whales of a sex that any catch left. Negative if one failed.


def reconstruct(biology: Biology, drawn: dict[str, Array], catches: Array) -> History:
    """Each lane's past, to the start of the year after the last catch.

    Args:
        biology: what `derive` makes of the drawn parameters.
        drawn: each parameter by name, as [lane].
        catches: all the whales removed, as [stock, year, sex] from 1930.
    """
    lanes = len(drawn["survival"])
    years = catches.shape[1] + 1
    die_off_survival = np.ones((years, lanes))
    for die_off in die_offs_in(drawn):
        entered = slice(die_off.years.start - FIRST_YEAR, die_off.years.stop - FIRST_YEAR)
        die_off_survival[entered] *= die_off.survival
    parameters = np.nan_to_num([drawn[name] for name in _ROWS], nan=_NO_PULSE)
    rows = _in_blocks(np.vstack([parameters, die_off_survival]))

    # Each stock is run alone, so each has a stacked `Biology` with a stock axis of length 1.
    biology_by_stock = np.array(biology).swapaxes(0, 1)[:, :, None]
    block_count = len(rows)
    by_block = History(
        feasible=np.zeros((block_count, WIDTH)),
        sizes=np.zeros((block_count, 2, years, 1, WIDTH)),
        numbers=np.zeros((block_count, 2, 2, AGES, WIDTH)),
    )
    _reconstruct(
        stacked=_in_blocks(biology_by_stock),
        rows=rows,
        catches=np.repeat(catches[:, :, None, :, None], WIDTH, axis=-1),
        out=by_block,
    )
    return History(
        feasible=_from_blocks(by_block.feasible > 0, lanes),
        sizes=_from_blocks(by_block.sizes[:, :, :, 0], lanes),
        numbers=_from_blocks(by_block.numbers, lanes),
    )


def _in_blocks(values: Array) -> Array:
    """values[..., lane] as [block, ..., lane of the block], so that each block is contiguous."""
    split = padded(values).reshape(*values.shape[:-1], -1, WIDTH)
    return np.ascontiguousarray(np.moveaxis(split, -2, 0))


def _from_blocks(values: Array, lanes: int) -> Array:
    """The reverse of `_in_blocks`, without the lanes that only filled the last block."""
    split = np.moveaxis(values, 0, -2)
    return split.reshape(*split.shape[:-2], -1)[..., :lanes]


@kernel
def _reconstruct(stacked: Array, rows: Array, catches: Array, out: History) -> None:
    """Fill `out`. Its arrays, like `stacked` and `rows`, have a first axis of blocks."""
    years = catches.shape[1]
    movers = np.empty((years, 2, AGES, WIDTH))
    scratch = np.empty((2, WIDTH))
    for block in range(len(rows)):
        past = _Past(
            size_1968=rows[block][:_IMMIGRATION],
            immigration=rows[block, _IMMIGRATION],
            pulse=rows[block, _PULSE],
            die_off_survival=rows[block][_DIE_OFFS:],
            catches=catches,
            movers=movers,
            sizes=out.sizes[block],
            depletion=scratch[:1],
            spare=scratch[1],
        )
        for lane in blocks(WIDTH):
            feasible = spread(1.0)
            for stock in range(2):
                state = new_state(stacked[block, stock])
                biology = unstack(stacked[block, stock])
                feasible *= _solve(state, biology, past, stock=stock, lane=lane, wanted=feasible)
                _run(state, biology.capacity, past, stock=stock, start=ANCHOR, stop=years)
                feasible *= past.spare[lane] >= 0.0
                for sex in range(2):
                    for age in range(AGES):
                        whales = state.numbers[0, sex, age, lane]
                        out.numbers[block, stock, sex, age, lane] = whales
            out.feasible[block, lane] = feasible


@inline
def _share_moving(past: _Past, year: int, lane: Pack) -> Pack:
    """The share of the north stock that joins the PCFG. A pulse replaces the usual immigration."""
    share = past.immigration[lane] / NORTH_SCALE
    if year in PULSE_YEARS:
        pulse = past.pulse[lane]
        pulse_share = min(pulse / past.sizes[NORTH, year, 0, lane], 1.0)
        share = where(pulse < 0.0, share, pulse_share)
    return share


@step
def _run(state: State, capacity: Array, past: _Past, stock: int, start: int, stop: int) -> None:
    """Take one stock through these years, noting the fewest whales that any catch left."""
    sizes = past.sizes[stock]
    for lane in blocks(WIDTH):
        for year in range(start, stop):
            share = _share_moving(past, year, lane)
            migrate(state.numbers[0], stock, movers=past.movers[year], lane=lane, share=share)
            year_before = max(year - 1, 0)
            past.depletion[0, lane] = sizes[year_before, 0, lane] / capacity[0, lane]
            catches = past.catches[stock, year]
            live(state, catches, past.depletion)
            for sex in range(2):
                left = state.available[0, 0, sex, lane] - catches[0, sex, lane]
                # Once a catch has failed, shortfalls add up, which keeps a slope for the search.
                spare = past.spare[lane]
                past.spare[lane] = where(spare < 0.0, spare + min(left, 0.0), min(spare, left))
            entered = year + 1
            if stock == NORTH and any_lane(abs(past.die_off_survival[entered, lane] - 1.0)):
                steps.scale(state.numbers, past.die_off_survival[entered : entered + 1])
            steps.count(state.numbers, sizes[entered])


@inline
def _guess(biology: Biology, past: _Past, stock: int, lane: Pack) -> Pack:
    """The 1930 size, and the slope of the 1968 size in it, by running a simpler model backwards.

    That model has no ages, and grows by r N (1 - (N/K)²) a year, with r 1.5 times the MSY rate.
    """
    size_1968 = past.size_1968[stock, lane]
    capacity = biology.capacity[0, lane]
    staying = biology.staying[0, lane]
    growth_rate = 1.5 * biology.msyr[0, lane]
    per_capacity = 1.0 / capacity
    size = size_1968
    slope = spread(1.0)
    for year in range(ANCHOR - 1, -1, -1):
        crowding = size * size * per_capacity * per_capacity
        size /= staying + growth_rate * (1.0 - crowding)
        catches = past.catches[stock, year, 0]
        size += catches[FEMALE, lane] + catches[MALE, lane]
        if stock == PCFG:
            size -= past.immigration[lane] / NORTH_SCALE * past.sizes[NORTH, year, 0, lane]
        size = min(max(size, 0.05 * size_1968), capacity)
        slope *= staying + growth_rate * (1.0 - 3.0 * crowding)
    return size, slope


@inline
def _solve(
    state: State, biology: Biology, past: _Past, stock: int, lane: Pack, wanted: Pack
) -> Pack:
    """Find the least 1930 size that both survives the catches and reaches the 1968 size.

    It is a secant search within a bracket, in the lanes that are `wanted`. The stock is left at
    1968. Returns whether it succeeded.
    """
    target = past.size_1968[stock, lane]
    capacity = biology.capacity[0, lane]
    size, slope = _guess(biology, past, stock, lane)
    low = spread(0.0)
    high = 2.0 * capacity
    last_size = last_miss = size  # The first pass uses neither.
    settled = excess = spread(0.0)
    for attempt in range(_MOST_PASSES):
        stable_start(state.numbers, biology, lane, size)
        past.sizes[stock, 0, 0, lane] = size
        past.spare[lane] = np.inf
        _run(state, biology.capacity, past, stock=stock, start=0, stop=ANCHOR)

        # The miss is negative if the stock falls short in 1968, or if a catch has failed.
        excess = past.sizes[stock, ANCHOR, 0, lane] - target
        margin_over_catches = 4.0 * past.spare[lane] - 2.0 * _TOLERANCE * target
        miss = min(excess, margin_over_catches)
        too_small = miss < 0.0
        close_enough = abs(miss) <= _TOLERANCE * target
        can_start_no_lower = (miss > 0.0) * (size <= _LEAST_SIZE)
        can_start_no_higher = too_small * (size >= capacity)
        settled = close_enough + can_start_no_lower
        searching = wanted * (settled < 1.0) * (1.0 - can_start_no_higher)
        if not any_lane(searching):
            break

        low = where(too_small, size, low)
        high = where(too_small, high, size)
        if attempt > 0:
            slope = (miss - last_miss) / (size - last_size)
        last_size = size
        last_miss = miss
        by_secant = min(max(size - miss / slope, _LEAST_SIZE), capacity)
        by_halving = min(0.5 * (low + high), capacity)
        may_leap = 1.0 if attempt < _SECANT_PASSES or attempt % 2 else 0.0
        leaps = (by_secant > low) * (by_secant < high) * may_leap
        size = where(searching, where(leaps, by_secant, by_halving), size)
    overshoot = _OVERSHOOT if stock == PCFG else 0.0
    return (settled > 0.0) * (excess <= overshoot + 2 * _TOLERANCE * target)
