"""The one closed loop: managers decide from what they have observed, and the population answers."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Protocol

import numpy as np

from whaletrials.numerics.kernel import Array
from whaletrials.rules.rule import Rule, apply
from whaletrials.surveys.series import ESTIMATE, ZERO_MULTIPLIER, Estimate
from whaletrials.surveys.sightings import Sightings
from whaletrials.trials.record import Record


class Manager(Protocol):
    """Anything that sets limits in certain years."""

    @property
    def years(self) -> Collection[int]:
        """The years in which it decides. The first year of the loop must be one."""

    def decide(self, year: int) -> Array:
        """The limits from this `year` on, with replicates along the last axis."""


def closed_loop(advance: Callable[..., object], managers: Sequence[Manager], years: range) -> None:
    """Let managers decide and the population answer, in turn.

    A limit is in whales a year, and holds until its manager's next decision.

    Args:
        advance: `advance(start, stop, *limits)` runs the population through a span of years in which
            no manager decides. It is given one limit from each manager.
        managers: in the order in which they decide.
        years: of management.
    """
    turns = {year for manager in managers for year in manager.years if year in years}
    limits: list[Array | None] = [None] * len(managers)
    for start, stop in pairwise(sorted({years.start, years.stop} | turns)):
        for place, manager in enumerate(managers):
            if start in manager.years:
                limits[place] = manager.decide(start)
        advance(start, stop, *limits)


@dataclass(frozen=True)
class Futures:
    """Which futures are being run: enough to draw their randomness, and to name one that fails."""

    trial: str
    replicates: Sequence[int]
    seed: int

    def surveys(
        self,
        process: str,
        errors: Sightings,
        years: Sequence[int],
        lag: int,
        true: Callable[[int], Array],
        bias: Array | float = 1.0,
        *,
        start: int,
    ) -> list[Estimate]:
        """Simulated surveys, each of which counts the stock once the loop has reached its year.

        Args:
            process: the name of their random stream.
            errors: how they err.
            years: those in which they are made.
            lag: the years from a survey to the first limit that may use it.
            true: from a year to the true number of whales in each replicate.
            bias: it multiplies an estimate, and may be [survey, replicate].
            start: the first year of management. A survey's errors depend on its year, counted from
                this, and not on which other years have one.
        """
        times = np.array(years, int) - start
        noise = errors.noise(self.seed, process, self.replicates, times)
        biases = np.broadcast_to(bias, noise.normal.shape)

        def observe(survey: int) -> Array:
            values = errors.observe(true(years[survey]), noise, survey)
            values[ESTIMATE] *= biases[survey]
            values[ZERO_MULTIPLIER] *= biases[survey]
            return values

        return [
            Estimate(year=year, available=year + lag, compute=partial(observe, survey))
            for survey, year in enumerate(years)
        ]


@dataclass(frozen=True)
class RuleManager:
    """A manager that applies one rule to one record."""

    rule: Rule
    record: Record
    years: Collection[int]
    futures: Futures

    def decide(self, year: int) -> Array:
        """The rule's limit for this `year` in each replicate."""
        observed = self.record.observed(year)
        return apply(self.rule, observed, self.futures.trial, self.futures.replicates)
