"""The one closed loop: managers decide from what they have observed, and the population answers."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any, Protocol

import numpy as np

from whaletrials.numerics.kernel import Array
from whaletrials.rules.rule import Rule, apply
from whaletrials.surveys.series import Estimate
from whaletrials.surveys.sightings import Sightings
from whaletrials.trials.record import Record


class Manager(Protocol):
    """Anything that sets limits in certain years."""

    @property
    def years(self) -> Collection[int]:
        """The years in which it decides. The first year of the loop must be one."""

    def decide(self, year: int) -> Array:
        """Limits, with replicates along the last axis."""


def closed_loop(advance: Callable[..., Any], managers: Sequence[Manager], years: range) -> None:
    """Call `advance(start, stop, *limits)` for each span of years in which no manager decides.

    A limit is in whales a year, and holds until its manager's next decision.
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
        """Surveys of `true(year)[replicate]`, each usable `lag` years on, with bias[survey, replicate].

        A survey's errors depend on its year, counted from the `start` of management, and not on which
        other years have one.
        """
        noise = errors.noise(self.seed, process, self.replicates, np.array(years, int) - start)
        biases = np.broadcast_to(bias, noise.normal.shape)

        def compute(index: int) -> Array:
            values = errors.observe(true(years[index]), noise, index)
            values[::2] *= biases[index]
            return values

        return [Estimate(year, year + lag, partial(compute, i)) for i, year in enumerate(years)]


@dataclass(frozen=True)
class Hunt:
    """A manager that applies one rule to one record."""

    rule: Rule
    record: Record
    years: Collection[int]
    futures: Futures

    def decide(self, year: int) -> Array:
        """The rule's limit in each replicate."""
        return apply(
            self.rule, self.record.observed(year), self.futures.trial, self.futures.replicates
        )
