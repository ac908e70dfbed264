"""The forward and backward recursions of the hidden Markov model, and the expected population.

A whale's stage is hidden, and each season gives one record of it. α[t] is the expected number of
whales in each stage that have a given history up to year t, and λ the number with the whole of it:

    α[t] = (entry[t] + α[t-1] move[t-1]) × emit[t]
    λ = Σ_t α[t] × leave[t] × ending[t]

emit[t] is the chance of what was recorded. The backward recursion gives the derivatives of λ.

A lane holds one history under one sex, and a block holds 16 lanes of the same sex. Neither kernel
rescales: a history of 100 years stays well within the range of a double.
"""

from typing import NamedTuple

import numpy as np

from whaletrials.numerics.kernel import Array, inline, kernel, step
from whaletrials.numerics.lanes import WIDTH, Pack, blocks, spread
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

AS_CALF, AS_OLDER = range(2)  # The columns of `Chances.leave`.


class Lanes(NamedTuple):
    """The histories, as the kernels read them.

    Attributes:
        sex: [block], FEMALE or MALE.
        start: [block], the index of the first year in which any of its whales can be alive.
        record: [block, year, record, lane], 1 for what was recorded, and otherwise 0.
        may_enter: [block, year, lane], 1 up to the first sighting, and then 0.
        ending: [stock, block, year, lane], the chance of the other data if this is its last summer.
    """

    sex: Array
    start: Array
    record: Array
    may_enter: Array
    ending: Array


class Chances(NamedTuple):
    """The model, as the kernels read it. Its derivatives have the same form.

    Attributes:
        entry: [year, stage], the expected number of whales that enter each availability class.
        move: [year, move], the chance of surviving and making the move.
        leave: [year, calf or older], the chance that this is a whale's last summer in the study.
        record: [class, year, component, record], the chance of each record.
    """

    entry: Array
    move: Array
    leave: Array
    record: Array


class _ForwardWork(NamedTuple):
    alpha: Array  # [year, stage, lane]
    emit: Array  # [year, component, lane]


class _BackwardWork(NamedTuple):
    gamma: Array  # [year, stage, lane], with a last year of zeros.
    by_component: Array  # [component, lane]: Σ α β over its stages, in the year at hand.


class _Season(NamedTuple):
    """One year of one block of histories."""

    year: int
    sex: int
    ending: Pack  # `Lanes.ending`, weighted and summed over the stocks.
    may_enter: Pack


@inline
def _forward(
    lanes: Lanes, chances: Chances, block: int, availability: int, work: _ForwardWork, lane: int
) -> None:
    """Fill emit and α for one block of histories, in one availability class."""
    alpha, emit = work
    first_stage = SEX_STARTS[lanes.sex[block]]
    end_stage = SEX_STARTS[lanes.sex[block] + 1]
    for year in range(lanes.start[block], len(chances.entry)):
        for component in range(COMPONENTS):
            chance = spread(0.0)
            for record in range(RECORDS):
                chance_of_record = chances.record[availability, year, component, record]
                if chance_of_record != 0:
                    chance += chance_of_record * lanes.record[block, year, record, lane]
            emit[year, component, lane] = chance

        may_enter = lanes.may_enter[block, year, lane]
        for stage in range(first_stage, end_stage):
            alpha[year, stage, lane] = chances.entry[year, stage] * may_enter
        if year > lanes.start[block]:
            for move in range(MOVE_STARTS[first_stage], MOVE_STARTS[end_stage]):
                moved = chances.move[year - 1, move] * alpha[year - 1, SOURCE[move], lane]
                alpha[year, TARGET[move], lane] += moved
        for stage in range(first_stage, end_stage):
            alpha[year, stage, lane] *= emit[year, COMPONENT[stage], lane]


@inline
def _calves_and_older(alpha: Array, year: int, sex: int, lane: int) -> tuple[Pack, Pack]:
    calf_stage = SEX_STARTS[sex]
    older = spread(0.0)
    for stage in range(calf_stage + 1, SEX_STARTS[sex + 1]):
        older += alpha[year, stage, lane]
    return alpha[year, calf_stage, lane], older


@kernel
def intensities(lanes: Lanes, chances: Chances) -> Array:
    """[stock, block, lane]: λ, the expected number of whales with each history, were all of one stock.

    The stocks differ only in `ending`, so one recursion serves both.

    Args:
        lanes: the histories.
        chances: the model.
    """
    years = len(chances.entry)
    work = _ForwardWork(
        alpha=np.empty((years, STAGES, WIDTH)), emit=np.empty((years, COMPONENTS, WIDTH))
    )
    total = np.zeros((len(lanes.ending), len(lanes.sex), WIDTH))
    for lane in blocks(WIDTH):
        for block in range(len(lanes.sex)):
            for availability in range(len(chances.record)):
                _forward(lanes, chances, block, availability, work, lane)
                for year in range(lanes.start[block], years):
                    calves, older = _calves_and_older(work.alpha, year, lanes.sex[block], lane)
                    left = (
                        calves * chances.leave[year, AS_CALF]
                        + older * chances.leave[year, AS_OLDER]
                    )
                    for stock in range(len(total)):
                        total[stock, block, lane] += left * lanes.ending[stock, block, year, lane]
    return total


@inline
def _backward_year(
    chances: Chances,
    slopes: Chances,
    forward_work: _ForwardWork,
    backward_work: _BackwardWork,
    season: _Season,
    lane: int,
) -> None:
    """β[t] = ending × leave[t] + move[t] γ[t+1], and γ[t] = emit[t] β[t].

    It adds this year's derivatives with respect to `entry`, `move` and `leave` to the `slopes`.
    """
    alpha, emit = forward_work
    gamma, by_component = backward_work
    year, sex, ending, may_enter = season
    for component in range(COMPONENTS):
        by_component[component, lane] = 0.0
    for stage in range(SEX_STARTS[sex], SEX_STARTS[sex + 1]):
        component = COMPONENT[stage]
        whales = alpha[year, stage, lane]
        beta = ending * chances.leave[year, AS_CALF if component == CALF else AS_OLDER]
        for move in range(MOVE_STARTS[stage], MOVE_STARTS[stage + 1]):
            onward = gamma[year + 1, TARGET[move], lane]
            beta += chances.move[year, move] * onward
            slopes.move[year, move, lane] += whales * onward
        by_component[component, lane] += whales * beta
        emitted = beta * emit[year, component, lane]
        gamma[year, stage, lane] = emitted
        if chances.entry[year, stage] != 0:
            slopes.entry[year, stage, lane] += may_enter * emitted
    calves, older = _calves_and_older(alpha, year, sex, lane)
    slopes.leave[year, AS_CALF, lane] += calves * ending
    slopes.leave[year, AS_OLDER, lane] += older * ending


@kernel
def backward(lanes: Lanes, chances: Chances, weight: Array, slopes: Chances) -> Array:
    """Add to `slopes`, lane by lane, the derivatives of Σ weight × `intensities`.

    Args:
        lanes: the histories.
        chances: the model.
        weight: [stock, block, lane], that of each history.
        slopes: arrays like those of `chances`, with a last axis of lanes. The derivatives in
            `record` are with respect to its logarithm.

    Returns:
        [block, year, component, lane], the part of that sum in which the whale is alive and in the
        component.
    """
    years = len(chances.entry)
    forward_work = _ForwardWork(
        alpha=np.empty((years, STAGES, WIDTH)), emit=np.empty((years, COMPONENTS, WIDTH))
    )
    backward_work = _BackwardWork(
        gamma=np.zeros((years + 1, STAGES, WIDTH)), by_component=np.empty((COMPONENTS, WIDTH))
    )
    present = np.zeros((len(lanes.sex), years, COMPONENTS, WIDTH))
    for lane in blocks(WIDTH):
        for block in range(len(lanes.sex)):
            for availability in range(len(chances.record)):
                _forward(lanes, chances, block, availability, forward_work, lane)
                for year in range(years - 1, lanes.start[block] - 1, -1):
                    ending = spread(0.0)
                    for stock in range(len(weight)):
                        ending += (
                            weight[stock, block, lane] * lanes.ending[stock, block, year, lane]
                        )
                    season = _Season(
                        year=year,
                        sex=lanes.sex[block],
                        ending=ending,
                        may_enter=lanes.may_enter[block, year, lane],
                    )
                    _backward_year(chances, slopes, forward_work, backward_work, season, lane)
                    for component in range(COMPONENTS):
                        part = backward_work.by_component[component, lane]
                        present[block, year, component, lane] += part
                        for record in range(RECORDS):
                            if chances.record[availability, year, component, record] == 0:
                                continue
                            recorded = part * lanes.record[block, year, record, lane]
                            slopes.record[availability, year, component, record, lane] += recorded
    return present


@step
def project(move: Array, numbers: Array) -> None:
    """Add each year's survivors and births to the next year's whales.

    Args:
        move: [year, move], the chance of each. If it has one row, that serves every year.
        numbers: [year, stage], the expected whales. It comes holding the arrivals.
    """
    for year in range(len(numbers) - 1):
        row = min(year, len(move) - 1)
        for i in range(len(SOURCE)):
            numbers[year + 1, TARGET[i]] += move[row, i] * numbers[year, SOURCE[i]]


@step
def project_backward(move: Array, numbers: Array, slope: Array, move_slope: Array) -> None:
    """Carry derivatives back through `project`.

    Args:
        move: [year, move], as it was given to `project`.
        numbers: [year, stage], as `project` left them.
        slope: [year, stage]. It comes holding the derivatives with respect to `numbers`, and is
            left holding those with respect to the arrivals.
        move_slope: [year, move]. The derivatives with respect to `move` are added to it.
    """
    for year in range(len(numbers) - 2, -1, -1):
        row = min(year, len(move) - 1)
        for i in range(len(SOURCE)):
            onward = slope[year + 1, TARGET[i]]
            slope[year, SOURCE[i]] += move[row, i] * onward
            move_slope[row, i] += numbers[year, SOURCE[i]] * onward
