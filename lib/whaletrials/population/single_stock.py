"""One age-structured stock with the sexes pooled, as in the IWC's single-stock trials.

Recruited whales R bear the whole catch. With φ the share of them that escapes it, and τ(a) the
share of the unrecruited U that recruits at age a:

    R'(a) = s(a - 1) [φ R(a - 1) + τ(a) U(a - 1)],    U'(a) = s(a - 1) [1 - τ(a)] U(a - 1)

The steps carry U and R as two stocks. `equilibrium` describes the density dependence.
"""

from typing import NamedTuple

import numpy as np

from whaletrials.numerics.kernel import Array, kernel, step
from whaletrials.numerics.lanes import blocks, in_lanes, padded
from whaletrials.numerics.vector_math import exp, power
from whaletrials.population import steps
from whaletrials.population.equilibrium import Productivity
from whaletrials.population.life_history import LifeHistory, per_calf

_UNRECRUITED, _RECRUITED = 0, 1
# The components that are counted. The last is whichever one density acts on.
ONE_PLUS, MATURE, _CROWDING = 0, 1, 2
_COMPONENTS = 3


class _Biology(NamedTuple):
    mortality: Array  # [age], in a pristine stock.
    recruiting: Array  # [age], τ.
    components: Array  # [component, 1, age, lane], the weight of each age.
    capacity: Array  # [1, lane], of the component that density acts on.
    birth_rate: Array  # [1, lane], like the next three.
    fecundity_resilience: Array  # One of these two is A, and the other is 0.
    mortality_resilience: Array
    compensation: Array


def _recruited(life: LifeHistory) -> Array:
    """The share of each age that is recruited in a pristine stock. In the last two, all are."""
    return np.concatenate([life.recruitment[:-2], [1.0, 1.0]])


def _recruiting(recruited: Array) -> Array:
    """τ(a): of the whales that were not recruited a year ago, the share that is now."""
    waiting = 1 - np.concatenate([[0.0], recruited[:-1]])
    return np.diff(recruited, prepend=0.0) / np.maximum(waiting, 1e-300)


class Stock:
    """A stock in each of several replicates.

    Args:
        productivity: its life history and density dependence.
        mature_capacity: the pristine number of mature whales, by replicate.
        years: how many it can be run for.
        shape: [(A, z), replicate], in place of the productivity's own.
        depletion: the share of its pristine numbers at which it starts, at every age. By default, 1.

    Attributes:
        sizes: [component, year, replicate], the whales at the start of each year.
        catches: [year, replicate], the whales actually taken.
        pristine: [component, replicate], the whales before any catch.
    """

    def __init__(
        self,
        productivity: Productivity,
        mature_capacity: Array,
        years: int,
        shape: Array | None = None,
        depletion: Array | None = None,
    ) -> None:
        life = productivity.life
        replicates = len(mature_capacity)
        calves = padded(mature_capacity) * productivity.birth_rate
        lanes = len(calves)
        pristine_ages = life.per_calf()[:, None] * calves
        components = np.array(
            [life.component(name) for name in ("1+", "mature", productivity.density_on)]
        )
        pristine = components @ pristine_ages

        if shape is None:
            shape = in_lanes([productivity.resilience, productivity.compensation], lanes)
        resilience, compensation = padded(shape)[:, None]
        no_resilience = np.zeros((1, lanes))
        on_births = productivity.acts_on == "fecundity"
        recruited = _recruited(life)
        self._biology = _Biology(
            mortality=np.array(life.mortality, float),
            recruiting=_recruiting(recruited),
            components=in_lanes(components[:, None], lanes),
            capacity=(components[_CROWDING] @ pristine_ages)[None],
            birth_rate=np.full((1, lanes), productivity.birth_rate),
            fecundity_resilience=resilience if on_births else no_resilience,
            mortality_resilience=no_resilience if on_births else resilience,
            compensation=compensation,
        )

        start = 1.0 if depletion is None else padded(depletion)
        shares = np.array([1 - recruited, recruited])
        self._numbers = np.ascontiguousarray(shares[:, None, :, None] * pristine_ages * start)
        self._sizes = np.zeros((_COMPONENTS, years + 1, lanes))
        self._sizes[:, 0] = start * pristine
        self._catches = np.zeros((years, lanes))

        # These are views, which leave out the lanes that only pad.
        self.pristine = pristine[:, :replicates]
        self.sizes = self._sizes[..., :replicates]
        self.catches = self._catches[:, :replicates]

    def advance(self, start: int, stop: int, limits: Array | float) -> None:
        """Run from year `start` to `stop`, counted from the first, taking what it can of `limits`."""
        self.catches[start:stop] = limits
        _advance(self._numbers, self._biology, start, stop, self._catches, self._sizes)


@step
def _set_survival(biology: _Biology, crowd: Array, survival: Array) -> None:
    """exp(-M (1 + A X^z)/(1 + A)), where X is crowd[lane] over its pristine number."""
    _, ages, lanes = survival.shape
    for lane in blocks(lanes):
        crowding = power(crowd[lane] / biology.capacity[0, lane], biology.compensation[0, lane])
        resilience = biology.mortality_resilience[0, lane]
        factor = (1.0 + resilience * crowding) / (1.0 + resilience)
        for age in range(ages):
            surviving = exp(-biology.mortality[age] * factor)
            survival[_UNRECRUITED, age, lane] = surviving
            survival[_RECRUITED, age, lane] = surviving


@kernel
def _advance(
    numbers: Array, biology: _Biology, start: int, stop: int, catches: Array, sizes: Array
) -> None:
    _, _, ages, lanes = numbers.shape
    counts = np.empty((2, lanes))
    tallies = np.empty((2, _COMPONENTS, 1, lanes))
    exposure = np.zeros((2, 1, 1, lanes))
    survival = np.empty((2, ages, lanes))
    mature_females = np.empty((1, lanes))
    depletion = np.empty((1, lanes))
    survival_varies = np.any(biology.mortality_resilience)

    for year in range(start, stop):
        steps.count(numbers, counts)
        for lane in blocks(lanes):
            available = counts[_RECRUITED, lane]
            catches[year, lane] = min(catches[year, lane], available)
            exposure[_RECRUITED, 0, 0, lane] = catches[year, lane] / max(available, 1e-300)
        steps.harvest(numbers, biology.components[ONE_PLUS : ONE_PLUS + 1], exposure)

        if survival_varies or year == start:
            _set_survival(biology, sizes[_CROWDING, year], survival)
        steps.survive_and_age(numbers, survival)

        steps.tally(numbers, biology.components, tallies)
        for lane in blocks(lanes):
            for age in range(1, ages):
                recruits = biology.recruiting[age] * numbers[_UNRECRUITED, 0, age, lane]
                numbers[_UNRECRUITED, 0, age, lane] -= recruits
                numbers[_RECRUITED, 0, age, lane] += recruits
            for part in range(_COMPONENTS):
                unrecruited = tallies[_UNRECRUITED, part, 0, lane]
                sizes[part, year + 1, lane] = unrecruited + tallies[_RECRUITED, part, 0, lane]
            # With the sexes pooled, every mature whale counts, and the birth rate allows for that.
            mature_females[0, lane] = sizes[MATURE, year + 1, lane]
            depletion[0, lane] = sizes[_CROWDING, year + 1, lane] / biology.capacity[0, lane]

        steps.give_birth(
            numbers[_UNRECRUITED : _UNRECRUITED + 1],
            mature_females=mature_females,
            depletion=depletion,
            birth_rate=biology.birth_rate,
            resilience=biology.fecundity_resilience,
            compensation=biology.compensation,
            least_rate=0.0,
        )


def _per_calf_when_hunted(life: LifeHistory, rates: Array, factor: Array) -> tuple[Array, Array]:
    """For each calf born: numbers[age, rate], and the recruited whales[rate].

    A whale that recruits at age k escapes the hunt until then, so the stock is a sum over k.
    `factor` multiplies natural mortality at each of the `rates`.
    """
    ages = np.arange(len(life.mortality))
    exposed = (ages[:, None] >= ages).astype(float)[:, None]  # [age, 1, age of recruitment]
    natural_survival = np.exp(-life.mortality[:, None, None] * factor[:, None])
    survival = natural_survival * (1 - rates[:, None] * exposed)
    entering = np.diff(_recruited(life), prepend=0.0)
    numbers = per_calf(survival) * entering
    return numbers.sum(axis=2), (numbers * exposed).sum(axis=(0, 2))


def sustainable_yield(productivity: Productivity, rates: Array) -> tuple[Array, Array]:
    """Mature depletion, and the yearly catch over mature K, in equilibrium under each rate.

    Args:
        productivity: the stock's life history and density dependence.
        rates: shares of the recruited whales that are taken each year.
    """
    life = productivity.life
    resilience = productivity.resilience
    pristine_mature = 1 / productivity.birth_rate  # For each calf.

    mortality_factor = np.ones(len(rates))
    if productivity.acts_on == "mortality":
        for halving in range(1, 45):  # Bisect for the mortality at which a whale replaces itself.
            numbers, _ = _per_calf_when_hunted(life, rates, mortality_factor)
            grows = life.maturity @ numbers > pristine_mature
            mortality_factor += np.where(grows, 1, -1) * 0.5**halving
    numbers, recruited = _per_calf_when_hunted(life, rates, mortality_factor)
    mature = life.maturity @ numbers

    # X^z, from the response that keeps the stock level.
    if productivity.acts_on == "mortality":
        crowding = (mortality_factor * (1 + resilience) - 1) / resilience
    else:
        crowding = 1 - (pristine_mature / mature - 1) / resilience
    depletion = np.maximum(crowding, 0) ** (1 / productivity.compensation)
    crowd = life.component(productivity.density_on)
    calves = depletion * (crowd @ life.per_calf()) / (crowd @ numbers)  # For each pristine calf.
    return calves * mature / pristine_mature, calves * rates * recruited / pristine_mature
