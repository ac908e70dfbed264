"""The two stocks under management: incidental catch, changing conditions and sudden events.

The source is IWC (2013), Annex E, Appendix 2, as its program runs it. Time t is 0 in the first year
of management. A projection starts a year earlier, at t = -1, because the trials with events change
survival from that year's step on. Step 0 is the one from t = -1 to t = 0.
"""

from typing import NamedTuple

import numpy as np

from whaletrials.numerics.kernel import Array, inline, kernel
from whaletrials.numerics.lanes import Pack, blocks, padded
from whaletrials.numerics.vector_math import power
from whaletrials.population import steps
from whaletrials.studies.gray.pcfg.die_offs import die_offs_in
from whaletrials.studies.gray.pcfg.dynamics import (
    AGES,
    FIRST_YEAR,
    NORTH,
    NORTH_SCALE,
    PCFG,
    STOCKS,
    State,
    derive,
    live,
    migrate,
    new_state,
)
from whaletrials.studies.gray.pcfg.events import LONG_RUN, YEARS, add_die_offs, schedule_events
from whaletrials.studies.gray.pcfg.history import reconstruct
from whaletrials.studies.gray.pcfg.inputs import INCIDENTAL, PCFG_SHARES, STRATA, Inputs
from whaletrials.studies.gray.pcfg.trials import Trial

_LONG_RUN_AVERAGE = 50  # The last years of the long run, over which the stocks should average K.
_BISECTIONS = 24
_RECENT = slice(2000 - FIRST_YEAR, 2010 - FIRST_YEAR)
_PCFG_SCALE = 200  # A share of strikes is quoted for a PCFG of this size.
_YEARS_KEPT_BEFORE = 2  # Births in the first step respond to the size at t = -2.


def availability(pcfg_share: float) -> float:
    """δ: a north whale's chance of being struck over a PCFG whale's (A3.2).

    It is such that 200 PCFG whales among 20,000 north whales take `pcfg_share` of the strikes. The
    paper misprints the brackets.
    """
    return (_PCFG_SCALE / pcfg_share - _PCFG_SCALE) / NORTH_SCALE


class _Conditions(NamedTuple):
    """What acts on the stocks in a projection, besides whaling."""

    capacity: Array  # [stock, lane]
    immigration: Array  # [lane], as a share of the north stock.
    incidental: Array  # [stock, lane], as a share of the stock.
    capacity_factor: Array  # [step, stock]
    mortality_factor: Array  # [step, stock]; 0 leaves survival as it is.
    calf_survival: Array  # [stock, lane], before any mortality factor, and with no emigration.
    survival: Array  # The same, of ages 1+.
    event_factors: Array  # [step, stock, lane], at the end of the step.
    added: Array  # [step, lane]: whales that join the PCFG then.


class _Paths(NamedTuple):
    """Whales at the start of each year, as [t + 2, stock, lane]."""

    sizes: Array
    mature_females: Array


class Projection:
    """One run of the two stocks into the future. `Future.begin` makes one.

    Args:
        state: the stocks at t = -1.
        conditions: what acts on them, besides whaling.
        recent_sizes: whales aged 1+ at t = -2 and t = -1, as [stock, year, lane].
        years: how many it can be run for, from t = 0.

    Attributes:
        state: the stocks as they are now.
        sizes: whales aged 1+ at the start of each year, as [t, stock, lane] from t = 0.
        mature_females: likewise.
    """

    def __init__(
        self, state: State, conditions: _Conditions, recent_sizes: Array, years: int
    ) -> None:
        self.state = state
        self._conditions = conditions
        shape = (_YEARS_KEPT_BEFORE + years + 1, *conditions.capacity.shape)
        self._paths = _Paths(sizes=np.zeros(shape), mature_females=np.zeros(shape))
        self._paths.sizes[:_YEARS_KEPT_BEFORE] = recent_sizes.transpose(1, 0, 2)
        self.sizes = self._paths.sizes[_YEARS_KEPT_BEFORE:]
        self.mature_females = self._paths.mature_females[_YEARS_KEPT_BEFORE:]

    def advance(
        self, start: int, stop: int, whaling: Array | float, incidental: bool = True
    ) -> None:
        """Take the stocks through some years.

        Args:
            start: the t at which they are now.
            stop: the t at which they are left.
            whaling: whales removed in each year, as [stock, sex, lane] or what broadcasts to it.
            incidental: whether there is also incidental catch that follows abundance.
        """
        stocks, sexes, _, lanes = self.state.numbers.shape
        conditions = self._conditions
        if not incidental:
            conditions = conditions._replace(incidental=np.zeros((stocks, lanes)))
        _advance(
            state=self.state,
            conditions=conditions,
            whaling=np.zeros((stocks, sexes, lanes)) + whaling,
            first_step=start + 1,
            stop_step=stop + 1,
            paths=self._paths,
        )


class Future:
    """One trial's replicates, ready to be projected. `begin` starts each projection.

    Args:
        drawn: each parameter by name, as [replicate].
        inputs: the data that they were fitted to.
        trial: it says how conditions change.
        times: of the random events, as [stock, event, replicate].
        pulse_adds_whales: as in `Settings`.

    Attributes:
        count: the number of replicates. Any further lanes only fill up the last block.
        drawn: each parameter by name, as [lane].
        biology: the rates that follow from them.
        history: the past of both stocks, up to t = -1.
    """

    def __init__(
        self,
        drawn: dict[str, Array],
        inputs: Inputs,
        trial: Trial,
        times: Array,
        pulse_adds_whales: bool = False,
    ) -> None:
        self.inputs = inputs
        self.trial = trial
        self.count = len(drawn["survival"])
        self.drawn = {name: padded(values) for name, values in drawn.items()}
        self.biology = derive(self.drawn)
        removals = inputs.removals(trial.incidental_factor)
        self.history = reconstruct(self.biology, self.drawn, removals[:, :-1])
        # The last year of the data is left to the first step of each projection.
        self._last_catch = removals[:, -1]
        self._last_incidental = inputs.removals(trial.incidental_factor, whaling=False)[:, -1]
        self._schedule = schedule_events(trial, padded(times).astype(int), pulse_adds_whales)
        add_die_offs(self._schedule, trial, die_offs_in(self.drawn), inputs.first_year)
        self._balanced_survival: dict[float | None, Array] = {}  # By `pcfg_share`.

    def begin(self, pcfg_share: float | None) -> Projection:
        """A projection at t = 0.

        The `pcfg_share` of winter strikes also sets the PCFG's share of future incidental catch in
        winter. With None there is no future incidental catch at all.
        """
        if self.trial.events and pcfg_share not in self._balanced_survival:
            self._balanced_survival[pcfg_share] = self._balancing_survival(pcfg_share)
        return self._projection(
            pcfg_share,
            survival=self._balanced_survival.get(pcfg_share),
            last_catch=self._last_catch,
            years=YEARS,
        )

    def _projection(
        self, pcfg_share: float | None, survival: Array | None, last_catch: Array, years: int
    ) -> Projection:
        """A projection that has taken its first step, with last_catch[stock, sex] removed.

        Any survival[lane] replaces that of ages 1+ in both stocks, and stops their emigration.
        """
        state = new_state(np.array(self.biology))
        state.numbers[:] = self.history.numbers
        if survival is not None:
            state.survival[:, 1:] = survival
        conditions = _Conditions(
            capacity=self.biology.capacity,
            immigration=self.drawn["immigration"] / NORTH_SCALE,
            incidental=self._incidental_rates(pcfg_share),
            capacity_factor=_capacity_factors(self.trial, years),
            mortality_factor=_mortality_factors(self.trial, years),
            calf_survival=self.biology.calf_survival,
            survival=self.biology.survival if survival is None else np.array([survival, survival]),
            event_factors=self._schedule.factors,
            added=self._schedule.added,
        )
        recent_sizes = self.history.sizes[:, -_YEARS_KEPT_BEFORE:]
        projection = Projection(state, conditions, recent_sizes=recent_sizes, years=years)
        projection.advance(start=-1, stop=0, whaling=last_catch[..., None], incidental=False)
        return projection

    def _incidental_rates(self, pcfg_share: float | None) -> Array:
        """[stock, lane]: the share of each stock that is caught by accident in a year.

        Each stratum's mean catch falls on the stocks by their availability there, and by their mean
        sizes from 2000 to 2009.
        """
        recent_sizes = self.history.sizes[:, _RECENT].mean(axis=1)
        if pcfg_share is None:
            return np.zeros_like(recent_sizes)
        shares = PCFG_SHARES.copy()
        shares[STRATA.index("pcfg_dec_may")] = pcfg_share
        has_catch = INCIDENTAL > 0
        # [stratum, stock]: a whale's chance of being caught, over that of a PCFG whale.
        exposures = np.array([[availability(share), 1.0] for share in shares[has_catch]])
        rates_by_stratum = INCIDENTAL[has_catch, None] / (exposures @ recent_sizes)
        return self.trial.incidental_factor * (exposures.T @ rates_by_stratum)

    def _balancing_survival(self, pcfg_share: float | None) -> Array:
        """[lane]: the survival of ages 1+ at which the events leave the stocks at K in the long run.

        That run has no whaling. After its first century it has no incidental catch either, and no
        density dependence.
        """
        last_catch = self._last_incidental
        if pcfg_share is None:
            last_catch = np.zeros_like(last_catch)
        low = self.biology.survival[NORTH]
        high = np.ones_like(low)
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            run = self._projection(
                pcfg_share, survival=middle, last_catch=last_catch, years=LONG_RUN
            )
            run.advance(start=0, stop=YEARS, whaling=0.0)
            run.state.resilience[:] = 0.0
            run.advance(start=YEARS, stop=LONG_RUN - 1, whaling=0.0, incidental=False)
            late_sizes = run.sizes[LONG_RUN - _LONG_RUN_AVERAGE : LONG_RUN].mean(axis=0)
            too_high = (late_sizes / self.biology.capacity).mean(axis=0) > 1
            low = np.where(too_high, low, middle)
            high = np.where(too_high, middle, high)
        return (low + high) / 2


def _stocks_meant(choice: str) -> list[int]:
    """The stocks that a cell of the trial table means: "both", one by its name, or "" for none."""
    return [stock for stock, name in enumerate(STOCKS) if choice in ("both", name)]


def _capacity_factors(trial: Trial, years: int) -> Array:
    """[step, stock]: K over its first value. It may fall evenly to a half over the century."""
    # K is that of the year whose size the births respond to, which is the year before.
    years_of_change = np.clip(np.arange(-1, years) - 1, 0, YEARS)
    factors = np.ones((years + 1, len(STOCKS)))
    for stock in _stocks_meant(trial.capacity_halves):
        factors[:, stock] = 1 - years_of_change / (2 * YEARS)
    return factors


def _mortality_factors(trial: Trial, years: int) -> Array:
    """[step, stock]: natural mortality over its first value, or 0 where it is left as it is.

    From t = 0 it may rise evenly to double over the century.
    """
    years_of_change = np.minimum(np.arange(years) + 1, YEARS)
    factors = np.zeros((years + 1, len(STOCKS)))
    for stock in _stocks_meant(trial.mortality_doubles):
        factors[1:, stock] = 1 + years_of_change / YEARS
    return factors


@inline
def _raise_mortality(
    state: State, conditions: _Conditions, stock: int, lane: Pack, factor: float
) -> None:
    """Multiply a stock's natural mortality. As in the IWC's program, emigration then stops."""
    state.survival[stock, 0, lane] = power(conditions.calf_survival[stock, lane], factor)
    survival = power(conditions.survival[stock, lane], factor)
    for age in range(1, AGES):
        state.survival[stock, age, lane] = survival


@kernel
def _advance(
    state: State,
    conditions: _Conditions,
    whaling: Array,
    first_step: int,
    stop_step: int,
    paths: _Paths,
) -> None:
    """Take these steps, removing whaling[stock, sex, lane] in each, and fill in the `paths`."""
    lanes = whaling.shape[-1]
    sizes = paths.sizes
    catches = np.empty_like(whaling)
    movers = np.empty((2, AGES, lanes))
    scratch = np.empty((2, lanes))
    for step in range(first_step, stop_step):
        last_year, this_year, next_year = step, step + 1, step + 2  # As rows of the paths.

        depletion = scratch
        for lane in blocks(lanes):
            share_moving = conditions.immigration[lane]
            for stock in range(2):
                migrate(state.numbers[stock], stock, movers=movers, lane=lane, share=share_moving)
                size = sizes[this_year, stock, lane]
                incidental_of_a_sex = 0.5 * conditions.incidental[stock, lane] * size
                for sex in range(2):
                    catches[stock, sex, lane] = whaling[stock, sex, lane] + incidental_of_a_sex
                capacity_factor = conditions.capacity_factor[step, stock]
                capacity = conditions.capacity[stock, lane] * capacity_factor
                depletion[stock, lane] = sizes[last_year, stock, lane] / capacity
                mortality_factor = conditions.mortality_factor[step, stock]
                if mortality_factor:
                    _raise_mortality(state, conditions, stock, lane, factor=mortality_factor)
        live(state, catches, depletion)
        steps.count(state.numbers, sizes[next_year])

        # Events act as the stocks enter the next year. Whales that join are spread over all ages.
        factors = scratch
        for lane in blocks(lanes):
            share_added = conditions.added[step, lane] / max(sizes[next_year, PCFG, lane], 1e-9)
            factors[NORTH, lane] = conditions.event_factors[step, NORTH, lane]
            factors[PCFG, lane] = conditions.event_factors[step, PCFG, lane] + share_added
            for stock in range(2):
                sizes[next_year, stock, lane] *= factors[stock, lane]
                mature_females = state.mature_females[stock, lane] * factors[stock, lane]
                paths.mature_females[next_year, stock, lane] = mature_females
        steps.scale(state.numbers, factors)
