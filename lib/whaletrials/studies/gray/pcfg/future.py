"""The two stocks under management: incidental catch, changing conditions and episodic events.

Time t counts from the first year of management. Arrays by time start at t = -1, because the trials
with events change survival from that year's step on.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from whaletrials.numerics.kernel import Array, kernel
from whaletrials.numerics.lanes import blocks, padded
from whaletrials.numerics.vector_math import power
from whaletrials.population import steps
from whaletrials.running.streams import draws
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
)  # fmt: skip
from whaletrials.studies.gray.pcfg.history import die_offs, reconstruct
from whaletrials.studies.gray.pcfg.inputs import INCIDENTAL, PCFG_SHARES, Inputs
from whaletrials.studies.gray.pcfg.trials import Trial

YEARS = 100
_LONG_RUN, _LONG_RUN_AVERAGE = 1100, 50
_RECENT = slice(2000 - FIRST_YEAR, 2010 - FIRST_YEAR)
_PULSE_WHALES = 20.0


def availability(pcfg_share: float) -> float:
    """δ: a north whale's chance of being struck over a PCFG whale's, if 200 PCFG whales among
    20,000 make up `pcfg_share` of the strikes (A3.2, whose brackets are misprinted)."""
    return (200 / pcfg_share - 200) / NORTH_SCALE


def event_times(trial: Trial, seed: int, replicates: Sequence[int]) -> Array:
    """[stock, event, replicate]: the t entered with an event. One is in 1-75, and two in 1-50."""

    def three(random: np.random.Generator) -> Array:
        while len(set(times := random.integers(1, [76, 51, 51]))) < 3:
            pass
        return times

    north = draws(seed, "events north", replicates, three)
    return np.array(
        [north, north if trial.events == "pulse" else draws(seed, "events PCFG", replicates, three)]
    )


class _Conditions(NamedTuple):
    capacity: Array  # [stock, lane]
    immigration: Array  # [lane], as a share of the north stock.
    incidental: Array  # [stock, lane], as a share of the stock.
    capacity_factor: Array  # [time, stock]
    mortality_factor: Array  # [time, stock]; 0 leaves survival as it is.
    natural_survival: Array  # [2, stock, lane]: of calves and of the rest.
    events: Array  # [time, stock, lane]: the factor on entering the next year.
    added: Array  # [time, lane]: whales that join the PCFG on entering the next year.


class Future:
    """Each replicate's stocks from the year before management. `begin` starts a projection."""

    def __init__(
        self,
        drawn: dict[str, Array],
        inputs: Inputs,
        trial: Trial,
        times: Array,
        pulse_adds_whales: bool = False,
    ) -> None:
        self.count, self.trial = len(drawn["survival"]), trial
        self.drawn = {name: padded(values) for name, values in drawn.items()}
        self.biology = derive(self.drawn)
        self._removals = inputs.removals(trial.incidental_factor)
        self._last_incidental = inputs.removals(trial.incidental_factor, whaling=False)[:, -1]
        self.history = reconstruct(self.biology, self.drawn, self._removals[:, :-1])
        self._events, self._added = self._schedule(padded(times).astype(int), pulse_adds_whales)
        self._add_die_offs(inputs.first_year)
        self._balanced: dict[float | None, Array] = {}

    def _schedule(self, times: Array, adds: bool) -> tuple[Array, Array]:
        kind, lanes = self.trial.events, times.shape[-1]
        happens = np.zeros((_LONG_RUN + 1 if kind else YEARS + 1, 2, lanes))
        if kind == "regular":
            happens[5::5, PCFG] = 1
        elif kind:
            happens[YEARS + 1 :: 25] = 1
            np.put_along_axis(happens, times.transpose(1, 0, 2), 1, axis=0)
        change = {"regular": [0, -0.1], "pulse": [-0.2, 0 if adds else 0.2]}.get(kind, [-0.2, -0.2])
        added = happens[:, PCFG] * _PULSE_WHALES * (adds and kind == "pulse")
        return 1 + happens * np.array(change)[:, None], added

    def _add_die_offs(self, first_year: int) -> None:
        """A die-off may run on into management, and the latest may recur with its own length and survival."""
        trial, entered, known = (
            self.trial,
            first_year + np.arange(len(self._events)),
            die_offs(self.drawn),
        )
        for years, survival in known.items():
            self._events[np.isin(entered, years), NORTH] *= survival
        if trial.die_off_interval and known:
            years = max(known, key=lambda own: own.start)
            since = entered - years.start
            again = (since >= trial.die_off_interval) & (
                since % trial.die_off_interval < len(years)
            )
            for stock in (NORTH, PCFG) if trial.die_offs_reach == "both" else (NORTH,):
                self._events[again, stock] *= known[years]

    def _incidental_rates(self, pcfg_share: float | None) -> Array:
        """Each stratum's mean catch falls on the stocks by their availability and 2000-09 size."""
        recent = self.history.sizes[:, _RECENT].mean(axis=1)
        if pcfg_share is None:
            return np.zeros_like(recent)
        shares = [pcfg_share, *PCFG_SHARES[2:]]
        exposures = np.array([[availability(share), 1.0] for share in shares])
        rates = exposures.T @ (INCIDENTAL[1:, None] / (exposures @ recent))
        return self.trial.incidental_factor * rates

    def begin(self, pcfg_share: float | None) -> "Projection":
        """A projection at t = 0. With no `pcfg_share` there is no future incidental catch."""
        if self.trial.events and pcfg_share not in self._balanced:
            self._balanced[pcfg_share] = self._balancing_survival(pcfg_share)
        return self._projection(
            pcfg_share, self._balanced.get(pcfg_share), self._removals[:, -1], YEARS
        )

    def _projection(
        self, pcfg_share: float | None, survival: Array | None, last_catch: Array, years: int
    ) -> "Projection":
        trial, biology = self.trial, self.biology
        t = np.arange(-1, years)[:, None]
        halves, doubles = (
            [name in ("both", stock) for stock in STOCKS]
            for name in (trial.capacity_halves, trial.mortality_doubles)
        )
        conditions = _Conditions(
            biology.capacity,
            self.drawn["immigration"] / NORTH_SCALE,
            self._incidental_rates(pcfg_share),
            1 - np.clip(t - 1, 0, YEARS) / (2 * YEARS) * halves,
            (1 + np.minimum(t + 1, YEARS) / YEARS) * (t >= 0) * doubles,
            np.array(
                [biology.calf_survival, biology.survival if survival is None else [survival] * 2]
            ),
            self._events,
            self._added,
        )
        state = new_state(np.array(biology))
        state.numbers[:] = self.history.numbers
        if survival is not None:
            state.survival[:, 1:] = survival
        projection = Projection(state, conditions, self.history.sizes[:, -2:], years)
        projection.advance(-1, 0, last_catch[..., None], incidental=False)
        return projection

    def _balancing_survival(self, pcfg_share: float | None) -> Array:
        """The survival of ages 1+ at which the events leave the stocks at K in the long run,
        with no whaling and, after the first century, no density dependence."""
        low, high = self.biology.survival[0], np.ones_like(self.biology.survival[0])
        last_catch = self._last_incidental * (pcfg_share is not None)
        for _ in range(24):
            middle = (low + high) / 2
            run = self._projection(pcfg_share, middle, last_catch, _LONG_RUN)
            run.advance(0, YEARS, 0.0)
            run.state.fertility[1] = 0.0
            run.advance(YEARS, _LONG_RUN - 1, 0.0, incidental=False)
            late = run.sizes[_LONG_RUN - _LONG_RUN_AVERAGE : _LONG_RUN].mean(axis=0)
            over = (late / self.biology.capacity).sum(axis=0) > 2
            low, high = np.where(over, low, middle), np.where(over, middle, high)
        return (low + high) / 2


class Projection:
    """One run. `sizes` (ages 1+) and `mature_females` are [t, stock, lane], from t = 0."""

    def __init__(self, state: State, conditions: _Conditions, recent: Array, years: int) -> None:
        self.state, self._conditions = state, conditions
        self._sizes, self._mature = np.zeros((2, years + 3, *conditions.capacity.shape))
        self._sizes[:2] = recent.transpose(1, 0, 2)
        self.sizes, self.mature_females = self._sizes[2:], self._mature[2:]

    def advance(
        self, start: int, stop: int, whaling: Array | float, incidental: bool = True
    ) -> None:
        """From t = start to stop, removing whaling[stock, sex, lane] each year."""
        catches = np.zeros(self.state.available[:, 0].shape) + whaling
        _advance(
            self.state,
            self._conditions,
            start + 1,
            stop + 1,
            catches,
            float(incidental),
            self._sizes,
            self._mature,
        )


@kernel
def _advance(
    state: State,
    given: _Conditions,
    start: int,
    stop: int,
    whaling: Array,
    incidental: float,
    sizes: Array,
    mature_females: Array,
) -> None:
    lanes = whaling.shape[-1]
    catches, movers, factor = (
        np.empty_like(whaling),
        np.empty((2, AGES, lanes)),
        np.empty((2, lanes)),
    )
    for time in range(start, stop):  # sizes[time + 1] is now.
        for lane in blocks(lanes):
            for stock in range(2):
                migrate(state.numbers[stock], stock, movers, lane, given.immigration[lane])
                bycatch = (
                    0.5 * incidental * given.incidental[stock, lane] * sizes[time + 1, stock, lane]
                )
                for sex in range(2):
                    catches[stock, sex, lane] = whaling[stock, sex, lane] + bycatch
                factor[stock, lane] = sizes[time, stock, lane] / (
                    given.capacity[stock, lane] * given.capacity_factor[time, stock]
                )
                if given.mortality_factor[
                    time, stock
                ]:  # As in the IWC's program, emigration then stops.
                    for age in range(AGES):
                        natural = given.natural_survival[min(age, 1), stock, lane]
                        state.survival[stock, age, lane] = power(
                            natural, given.mortality_factor[time, stock]
                        )
        live(state, catches, factor)
        steps.count(state.numbers, sizes[time + 2])
        for lane in blocks(lanes):
            pulse = given.added[time, lane] / max(sizes[time + 2, PCFG, lane], 1e-9)
            factor[NORTH, lane], factor[PCFG, lane] = (
                given.events[time, NORTH, lane],
                given.events[time, PCFG, lane] + pulse,
            )
            for stock in range(2):
                sizes[time + 2, stock, lane] *= factor[stock, lane]
                mature_females[time + 2, stock, lane] = (
                    state.mature_females[stock, lane] * factor[stock, lane]
                )
        steps.scale(state.numbers, factor)
