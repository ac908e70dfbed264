"""The forward and backward recursions of the hidden Markov model, and the expected population.

A lane holds one history under one sex, and a block holds 16 lanes of the same sex. Neither kernel
rescales: a history of 100 years stays well within the range of a double.
"""

from typing import Any, NamedTuple

import numpy as np

from whaletrials.numerics.kernel import Array, inline, kernel, step
from whaletrials.numerics.lanes import WIDTH, blocks, spread
from whaletrials.studies.gray.photo_id.stages import (
    CALF,
    COMPONENT,
    COMPONENTS,
    MOVE_STARTS,
    RECORDS,
    SEX_STARTS,
    SOURCE,
    STAGES,
    TARGET,
)


class Lanes(NamedTuple):
    """The histories, as the kernels read them."""

    sex: Array  # [block]
    start: Array  # [block] The first year in which any of its whales can be alive.
    record: Array  # [block, year, record, lane] 1 for what was recorded.
    may_enter: Array  # [block, year, lane] 1 up to the first sighting.
    ending: Array  # [stock, block, year, lane] Chance of the other data if this is its last summer.


class Chances(NamedTuple):
    """The model, as the kernels read it. Its derivatives have the same form."""

    entry: Array  # [year, stage] Expected whales that enter each availability class.
    move: Array  # [year, move] Chance of surviving and making the move.
    leave: Array  # [year, calf or older] Chance that this is a whale's last summer in the study.
    record: Array  # [class, year, component, record]


@inline
def _forward(
    lanes: Lanes, chances: Chances, block: int, kind: int, alpha: Array, emit: Array, lane: Any
) -> None:
    """α[t] = (entry[t] + α[t-1] move[t-1]) × emit[t], in availability class `kind`."""
    low, high = SEX_STARTS[lanes.sex[block]], SEX_STARTS[lanes.sex[block] + 1]
    for year in range(lanes.start[block], len(chances.entry)):
        for component in range(COMPONENTS):
            chance = spread(0.0)
            for record in range(RECORDS):
                each = chances.record[kind, year, component, record]
                if each != 0:
                    chance += each * lanes.record[block, year, record, lane]
            emit[year, component, lane] = chance
        may_enter = lanes.may_enter[block, year, lane]
        for stage in range(low, high):
            alpha[year, stage, lane] = chances.entry[year, stage] * may_enter
        if year > lanes.start[block]:
            for move in range(MOVE_STARTS[low], MOVE_STARTS[high]):
                moved = chances.move[year - 1, move] * alpha[year - 1, SOURCE[move], lane]
                alpha[year, TARGET[move], lane] += moved
        for stage in range(low, high):
            alpha[year, stage, lane] *= emit[year, COMPONENT[stage], lane]


@inline
def _calves_and_older(alpha: Array, year: int, sex: int, lane: Any) -> Any:
    older = spread(0.0)
    for stage in range(SEX_STARTS[sex] + 1, SEX_STARTS[sex + 1]):
        older += alpha[year, stage, lane]
    return alpha[year, SEX_STARTS[sex], lane], older


@kernel
def intensities(lanes: Lanes, chances: Chances) -> Array:
    """[stock, block, lane]: the expected number of whales with each history, were all of one stock.

    The stocks differ only in `ending`, so one recursion serves both.
    """
    years = len(chances.entry)
    alpha, emit = np.empty((years, STAGES, WIDTH)), np.empty((years, COMPONENTS, WIDTH))
    total = np.zeros((len(lanes.ending), len(lanes.sex), WIDTH))
    for lane in blocks(WIDTH):
        for block in range(len(lanes.sex)):
            for kind in range(len(chances.record)):
                _forward(lanes, chances, block, kind, alpha, emit, lane)
                for year in range(lanes.start[block], years):
                    calves, older = _calves_and_older(alpha, year, lanes.sex[block], lane)
                    left = calves * chances.leave[year, 0] + older * chances.leave[year, 1]
                    for stock in range(len(total)):
                        total[stock, block, lane] += left * lanes.ending[stock, block, year, lane]
    return total


@inline
def _backward_year(
    chances: Chances,
    slopes: Chances,
    year: int,
    sex: int,
    seed: Any,
    may_enter: Any,
    work: tuple[Array, Array, Array, Array],
    lane: Any,
) -> None:
    """β[t] = seed × leave[t] + move[t] γ[t+1], and γ[t] = emit[t] β[t]. `here` gets Σ α β."""
    alpha, emit, gamma, here = work
    for component in range(COMPONENTS):
        here[component, lane] = 0.0
    for stage in range(SEX_STARTS[sex], SEX_STARTS[sex + 1]):
        component, now = COMPONENT[stage], alpha[year, stage, lane]
        beta = seed * chances.leave[year, int(component != CALF)]
        for move in range(MOVE_STARTS[stage], MOVE_STARTS[stage + 1]):
            onward = gamma[year + 1, TARGET[move], lane]
            beta += chances.move[year, move] * onward
            slopes.move[year, move, lane] += now * onward
        here[component, lane] += now * beta
        beta *= emit[year, component, lane]
        gamma[year, stage, lane] = beta
        if chances.entry[year, stage] != 0:
            slopes.entry[year, stage, lane] += may_enter * beta
    calves, older = _calves_and_older(alpha, year, sex, lane)
    slopes.leave[year, 0, lane] += calves * seed
    slopes.leave[year, 1, lane] += older * seed


@kernel
def backward(lanes: Lanes, chances: Chances, weight: Array, slopes: Chances) -> Array:
    """Add to `slopes`, lane by lane, the derivatives of Σ weight × `intensities`.

    Those of `record` are with respect to its logarithm. Returns [block, year, component, lane],
    the part of that sum in which the whale is alive and in the component.
    """
    years = len(chances.entry)
    alpha, emit = np.empty((years, STAGES, WIDTH)), np.empty((years, COMPONENTS, WIDTH))
    gamma, here = np.zeros((years + 1, STAGES, WIDTH)), np.empty((COMPONENTS, WIDTH))
    present = np.zeros((len(lanes.sex), years, COMPONENTS, WIDTH))
    work = alpha, emit, gamma, here
    for lane in blocks(WIDTH):
        for block in range(len(lanes.sex)):
            for kind in range(len(chances.record)):
                _forward(lanes, chances, block, kind, alpha, emit, lane)
                for year in range(years - 1, lanes.start[block] - 1, -1):
                    seed, may_enter = spread(0.0), lanes.may_enter[block, year, lane]
                    for stock in range(len(weight)):
                        seed += weight[stock, block, lane] * lanes.ending[stock, block, year, lane]
                    sex = lanes.sex[block]
                    _backward_year(chances, slopes, year, sex, seed, may_enter, work, lane)
                    for component in range(COMPONENTS):
                        part = here[component, lane]
                        present[block, year, component, lane] += part
                        for record in range(RECORDS):
                            if chances.record[kind, year, component, record] != 0:
                                recorded = part * lanes.record[block, year, record, lane]
                                slopes.record[kind, year, component, record, lane] += recorded
    return present


@step
def project(move: Array, numbers: Array) -> None:
    """Add survivors and births to `numbers` [year, stage], which comes holding the arrivals.

    If `move` has one row, it serves every year.
    """
    for year in range(len(numbers) - 1):
        row = min(year, len(move) - 1)
        for each in range(len(SOURCE)):
            numbers[year + 1, TARGET[each]] += move[row, each] * numbers[year, SOURCE[each]]


@step
def project_backward(move: Array, numbers: Array, slope: Array, move_slope: Array) -> None:
    """Turn derivatives with respect to `numbers` into ones for the arrivals, and for `move`."""
    for year in range(len(numbers) - 2, -1, -1):
        row = min(year, len(move) - 1)
        for each in range(len(SOURCE)):
            onward = slope[year + 1, TARGET[each]]
            slope[year, SOURCE[each]] += move[row, each] * onward
            move_slope[row, each] += numbers[year, SOURCE[each]] * onward
