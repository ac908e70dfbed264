"""One age-structured stock with the sexes pooled, as in the IWC's single-stock trials.

Recruited whales R bear the whole catch. With φ the share of them that escapes it, and τ(a) the
share of the unrecruited U that recruits at age a:

    R'(a) = s(a - 1) [φ R(a - 1) + τ(a) U(a - 1)],    U'(a) = s(a - 1) [1 - τ(a)] U(a - 1)

The engine carries U and R as two stocks. `equilibrium` describes the density dependence.
"""

from typing import NamedTuple

import numpy as np

from whaletrials.numerics.kernel import Array, kernel
from whaletrials.numerics.lanes import blocks, in_lanes, padded
from whaletrials.numerics.vector_math import exp, power
from whaletrials.population import steps
from whaletrials.population.equilibrium import Productivity
from whaletrials.population.life_history import per_calf

_UNRECRUITED, _RECRUITED = 0, 1
ONE_PLUS, MATURE, _CROWDING = 0, 1, 2


class _Biology(NamedTuple):
    mortality: Array  # [age]
    recruiting: Array  # [age]
    components: Array  # [component, 1, age, lane]
    capacity: Array  # [1, lane], of the component that density acts on.
    birth_rate: Array  # [1, lane], like the next three.
    fecundity_resilience: Array
    mortality_resilience: Array
    compensation: Array


class Stock:
    """A stock in each of several replicates, from its pristine state through `years` years.

    `sizes[component, year, replicate]` are at the start of each year, and `catches[year, replicate]`
    are those actually taken. `shape`, as (A, z) by replicate, replaces the productivity's own.
    With a `depletion` it starts at that share of its `pristine` numbers, at every age.
    """

    def __init__(
        self,
        productivity: Productivity,
        mature_capacity: Array,
        years: int,
        shape: Array | None = None,
        depletion: Array | None = None,
    ) -> None:
        life, count = productivity.life, len(mature_capacity)
        calves = padded(mature_capacity) * productivity.birth_rate
        lanes, on_births = len(calves), productivity.acts_on == "fecundity"
        own = [productivity.resilience, productivity.compensation] if shape is None else None
        resilience, compensation = in_lanes(own, lanes) if shape is None else padded(shape)
        recruited = np.concatenate([life.recruitment[:-2], [1.0, 1.0]])
        pristine = life.per_calf()[:, None] * calves
        shares = np.array([1 - recruited, recruited])
        self._numbers = np.ascontiguousarray(shares[:, None, :, None] * pristine)
        components = np.array(
            [life.component(c) for c in ("1+", "mature", productivity.density_on)]
        )
        waiting = np.maximum(1 - np.concatenate([[0.0], recruited[:-1]]), 1e-300)
        self._biology = _Biology(
            np.array(life.mortality, float),
            np.diff(recruited, prepend=0.0) / waiting,
            in_lanes(components[:, None], lanes),
            (components[_CROWDING] @ pristine)[None],
            np.full((1, lanes), productivity.birth_rate),
            resilience[None] * on_births,
            resilience[None] * (not on_births),
            compensation[None].copy(),
        )
        self._sizes, self._catches = np.zeros((3, years + 1, lanes)), np.zeros((years, lanes))
        self.pristine, start = (
            (components @ pristine)[:, :count],
            1.0 if depletion is None else padded(depletion),
        )
        self._numbers *= start
        self._sizes[:, 0] = start * (components @ pristine)
        self.sizes, self.catches = self._sizes[..., :count], self._catches[:, :count]

    def advance(self, start: int, stop: int, limits: Array | float) -> None:
        """Run from year `start` to `stop`, counted from the first, taking what it can of `limits`."""
        self.catches[start:stop] = limits
        _advance(self._numbers, self._biology, start, stop, self._catches, self._sizes)


@kernel
def _advance(
    numbers: Array, biology: _Biology, start: int, stop: int, catches: Array, sizes: Array
) -> None:
    _, _, ages, lanes = numbers.shape
    counts, tallies, exposure = (
        np.empty((2, lanes)),
        np.empty((2, 3, 1, lanes)),
        np.zeros((2, 1, 1, lanes)),
    )
    survival, mature_females, depletion = (
        np.empty((2, ages, lanes)),
        np.empty((1, lanes)),
        np.empty((1, lanes)),
    )
    varies = np.any(biology.mortality_resilience)
    for year in range(start, stop):
        steps.count(numbers, counts)
        for lane in blocks(lanes):
            catches[year, lane] = min(catches[year, lane], counts[_RECRUITED, lane])
            exposure[_RECRUITED, 0, 0, lane] = catches[year, lane] / max(
                counts[_RECRUITED, lane], 1e-300
            )
            if varies or year == start:
                crowding = power(
                    sizes[_CROWDING, year, lane] / biology.capacity[0, lane],
                    biology.compensation[0, lane],
                )
                resilience = biology.mortality_resilience[0, lane]
                factor = (1.0 + resilience * crowding) / (1.0 + resilience)
                for age in range(ages):
                    survival[0, age, lane] = survival[1, age, lane] = exp(
                        -biology.mortality[age] * factor
                    )
        steps.harvest(numbers, biology.components[:1], exposure)
        steps.survive_and_age(numbers, survival)
        steps.tally(numbers, biology.components, tallies)
        for lane in blocks(lanes):
            for age in range(1, ages):
                recruits = biology.recruiting[age] * numbers[_UNRECRUITED, 0, age, lane]
                numbers[_UNRECRUITED, 0, age, lane] -= recruits
                numbers[_RECRUITED, 0, age, lane] += recruits
            for part in range(3):
                sizes[part, year + 1, lane] = tallies[0, part, 0, lane] + tallies[1, part, 0, lane]
            mature_females[0, lane] = sizes[MATURE, year + 1, lane]
            depletion[0, lane] = sizes[_CROWDING, year + 1, lane] / biology.capacity[0, lane]
        rates = biology.birth_rate, biology.fecundity_resilience, biology.compensation
        steps.give_birth(numbers[:1], mature_females, depletion, rates[0], rates[1], rates[2], 0.0)


def sustainable_yield(productivity: Productivity, rates: Array) -> tuple[Array, Array]:
    """Mature depletion, and catch over mature K, when a share `rates` of the recruited is taken.

    A whale that recruits at age k escapes the hunt until then, so the stock is a sum over k.
    """
    life, resilience, z = productivity.life, productivity.resilience, productivity.compensation
    recruited = np.concatenate([life.recruitment[:-2], [1.0, 1.0]])
    ages = np.arange(len(recruited))
    exposed = (ages[:, None] >= ages).astype(float)  # [age, age of recruitment]
    entering = np.diff(recruited, prepend=0.0)

    def per_recruit(factor: Array) -> tuple[Array, Array]:
        survival = np.exp(-life.mortality[:, None, None] * factor[:, None]) * (
            1 - rates[:, None] * exposed[:, None]
        )
        numbers = per_calf(survival) * entering
        return numbers.sum(axis=2), (numbers * exposed[:, None]).sum(axis=(0, 2))

    factor, pristine = np.ones(len(rates)), 1 / productivity.birth_rate
    if productivity.acts_on == "mortality":
        for halving in range(1, 45):  # Bisect for the mortality at which a whale replaces itself.
            factor += (
                np.where(life.maturity @ per_recruit(factor)[0] > pristine, 1, -1) * 0.5**halving
            )
    numbers, catchable = per_recruit(factor)
    mature, crowding = life.maturity @ numbers, life.component(productivity.density_on)
    if productivity.acts_on == "mortality":
        filled = (factor * (1 + resilience) - 1) / resilience
    else:
        filled = 1 - (pristine / mature - 1) / resilience
    calves = np.maximum(filled, 0) ** (1 / z) * (crowding @ life.per_calf()) / (crowding @ numbers)
    return calves * mature / pristine, calves * rates * catchable / pristine
