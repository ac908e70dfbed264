"""Sudden changes to the stocks under management: the events of trials 7 to 9, and die-offs.

The events are those of IWC (2013), Annex E, Appendix 2, as its program runs them:

    episodic (trial 7)   Each stock loses 20% in each of three random years of its own.
    regular (trial 8)    The PCFG loses 10% in every fifth year.
    pulse (trial 9)      In three random years the north stock loses 20%, and the PCFG gains 20%.

Time t is 0 in the first year of management. A change at t acts as the stocks enter that year.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from whaletrials.numerics.kernel import Array
from whaletrials.running.streams import draws
from whaletrials.studies.gray.pcfg.die_offs import DieOff
from whaletrials.studies.gray.pcfg.dynamics import NORTH, PCFG
from whaletrials.studies.gray.pcfg.trials import Trial

YEARS = 100  # Of management.
LONG_RUN = 1100  # The years over which survival is balanced against the events.
_LATEST_TIMES = np.array([75, 50, 50])  # Of each of the three random events.
_LONG_RUN_INTERVAL = 25  # The years between random events, once management is over.
_REGULAR_INTERVAL = 5
_RANDOM_CHANGE = 0.2
_REGULAR_LOSS = 0.1
_PULSE_WHALES = 20.0


class Schedule(NamedTuple):
    """What befalls the stocks on entering each year.

    Attributes:
        factors: they multiply the whales of every age, as [t, stock, lane].
        added: whales that join the PCFG, as [t, lane].
    """

    factors: Array
    added: Array


def _three_times(random: np.random.Generator) -> Array:
    while True:
        times = random.integers(1, _LATEST_TIMES + 1)
        if len(set(times)) == len(times):
            return times


def event_times(trial: Trial, seed: int, replicates: Sequence[int]) -> Array:
    """[stock, event, replicate]: three different times, one from 1 to 75 and two from 1 to 50.

    Args:
        trial: if its events are pulses, the stocks share their times.
        seed: it fixes the random numbers.
        replicates: the number of each replicate.
    """
    north = draws(seed, "events north", replicates, _three_times)
    if trial.events == "pulse":
        return np.array([north, north])
    return np.array([north, draws(seed, "events PCFG", replicates, _three_times)])


def schedule_events(trial: Trial, times: Array, pulse_adds_whales: bool) -> Schedule:
    """A trial's events. If it has any, the schedule covers the long run as well as management.

    Args:
        trial: it says which kind of events there are.
        times: of the random events, as whole numbers [stock, event, lane].
        pulse_adds_whales: whether a pulse adds 20 whales to the PCFG, as the paper says, in place
            of 20%.
    """
    years = LONG_RUN if trial.events else YEARS
    lanes = times.shape[-1]
    factors = np.ones((years + 1, 2, lanes))
    added = np.zeros((years + 1, lanes))
    if trial.events == "regular":
        factors[_REGULAR_INTERVAL::_REGULAR_INTERVAL, PCFG] = 1 - _REGULAR_LOSS
    elif trial.events:
        happens = np.zeros(factors.shape, bool)
        np.put_along_axis(happens, times.transpose(1, 0, 2), values=True, axis=0)
        happens[YEARS + 1 :: _LONG_RUN_INTERVAL] = True
        factors[:, NORTH][happens[:, NORTH]] = 1 - _RANDOM_CHANGE
        if trial.events != "pulse":
            factors[:, PCFG][happens[:, PCFG]] = 1 - _RANDOM_CHANGE
        elif pulse_adds_whales:
            added[happens[:, PCFG]] = _PULSE_WHALES
        else:
            factors[:, PCFG][happens[:, PCFG]] = 1 + _RANDOM_CHANGE
    return Schedule(factors=factors, added=added)


def add_die_offs(
    schedule: Schedule, trial: Trial, die_offs: Sequence[DieOff], first_year: int
) -> None:
    """Add the die-offs that run on into management, and the recurrences of the latest one.

    Args:
        schedule: it is changed in place.
        trial: it says how often the latest die-off recurs, with its own length and survival, and
            which stocks it then reaches.
        die_offs: those that were fitted.
        first_year: of management.
    """
    years = first_year + np.arange(len(schedule.factors))
    for die_off in die_offs:
        schedule.factors[np.isin(years, die_off.years), NORTH] *= die_off.survival
    if not (trial.die_off_interval and die_offs):
        return
    latest = max(die_offs, key=lambda die_off: die_off.years.start)
    recurrences, years_into = np.divmod(years - latest.years.start, trial.die_off_interval)
    recurs = (recurrences >= 1) & (years_into < len(latest.years))
    reached = (NORTH, PCFG) if trial.die_offs_reach == "both" else (NORTH,)
    for stock in reached:
        schedule.factors[recurs, stock] *= latest.survival
