"""A model with its observations: the objective, its bootstrap, and where searches start.

Conditioning seeks the parameters that minimise

    scale × (Σ weight × the term of each kind of data + 10 × the catch that could not be taken)

where a term is twice a negative log-likelihood (IWC 2016, Annex D, section G). A point is a value for
every parameter on the scale of the search, which is about that of their logarithms.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from whaletrials.fitting.local import Local, Objective, penalised, perturb, slopes
from whaletrials.fitting.optimiser import Minimum
from whaletrials.fitting.search import Searchable
from whaletrials.multistock.model import Model
from whaletrials.multistock.observations.kind import TINY, Observations
from whaletrials.multistock.past import Past, replay
from whaletrials.multistock.shortfalls import Shortfalls
from whaletrials.multistock.summary import Summary
from whaletrials.numerics.kernel import Array
from whaletrials.numerics.lanes import WIDTH, in_lanes
from whaletrials.population.steps import FEMALE
from whaletrials.running.store import Arrays
from whaletrials.running.streams import stream

PENALTY = 10.0  # For each whale of the historical catch that was not there to be taken.
_RECENT_YEARS = 5  # Of whaling in an area, whose sex ratio its future catches have.
# Standard deviations of the starts about the first, on the scale of the search.
_SIZE_SCATTER = 0.3
_OTHER_SCATTER = 1.5
_NUDGE = 0.002  # The rise in the log of each stock's size with which a stalled search resumes.


class Data(NamedTuple):
    """What one fit aims at: the real data, or those of a bootstrap replicate.

    Attributes:
        observations: each kind of data.
        other_share: [year], up to the first of management: the weight of the other mixing matrix.
    """

    observations: tuple[Observations, ...]
    other_share: Array


class Likelihood:
    """The objective for one set of data, as the optimiser calls it.

    It keeps its own arrays to work in, so is not for sharing between threads.

    Args:
        problem: the model, and the scale of its objective.
        data: what to fit.
        every_year: whether to count the whales in every year, and not only those that the data need.
    """

    def __init__(self, problem: "Problem", data: Data, every_year: bool = False) -> None:
        self.problem = problem
        self.past = Past(problem.model, lanes=WIDTH, every_year=every_year)
        self.shortfalls = problem.shortfalls()
        for kind in data.observations:
            kind.watch(self.past)
        self.aim_at(data)

    def aim_at(self, data: Data) -> "Likelihood":
        """Fit these `data` from now on. They must be of the same years and areas as the first."""
        self.observations = [kind for kind in data.observations if kind.weight]
        self.past.drivers.other_share[:] = data.other_share[:, None]
        return self

    def run(self, points: Array) -> list[Array]:
        """Each kind's predictions and then the shortfalls, at one block of `points` [parameter, lane]."""
        self.past.reset(points)
        for kind in self.observations:
            kind.prepare(self.past)
        self.past.run()
        predicted = [kind.predict(self.past) for kind in self.observations]
        return [*predicted, self.shortfalls.measure(self.past)]

    def _run_in_blocks(self, points: Array) -> list[Array]:
        """As `run`, for any number of blocks of lanes."""
        # One block of lanes at a time stays in the cache, and is a third faster than all at once.
        firsts = range(0, points.shape[1], WIDTH)
        runs = [self.run(points[:, first : first + WIDTH]) for first in firsts]
        if len(runs) == 1:
            return runs[0]
        return [np.hstack(blocks) for blocks in zip(*runs, strict=True)]

    def terms(self, point: Array) -> tuple[dict[str, float], Local]:
        """Each kind's weighted term at a `point`, and the whole objective with its penalty."""
        parameters = len(point)
        scale = self.problem.scale
        *predictions, exploitation = self._run_in_blocks(perturb(point))
        watched_shortfalls, other_shortfalls = self.shortfalls.split(exploitation)

        penalty = scale * PENALTY
        value = penalty * other_shortfalls[0]
        gradient = penalty * slopes(other_shortfalls, parameters)
        curvature = np.zeros((parameters, parameters))
        terms = {}
        for kind, predicted in zip(self.observations, predictions, strict=True):
            term = kind.local(predicted, parameters)
            weight = scale * kind.weight
            terms[kind.name] = weight * term.value
            value = value + weight * term.value
            gradient = gradient + weight * term.gradient
            curvature += weight * term.curvature
        smooth_part = Local(value=value, gradient=gradient, curvature=curvature)
        return terms, penalised(smooth_part, watched_shortfalls, penalty)

    def __call__(self, point: Array) -> Local:
        """The objective at a `point` [parameter], with its slopes and curvature."""
        _, objective = self.terms(point)
        return objective


class Problem(Searchable):
    """All that a fit depends on. Trials that share one share their fits.

    Args:
        model: the stocks, hunts and catches.
        observations: each kind of data.
        random_past: if the other mixing matrix comes by chance, whether each bootstrap replicate draws
            the past years that had it. The best fit always has the average of the two.

    Attributes:
        prefix: begins the names of its random streams.
        scale: of the objective, where 1 is twice the negative log-likelihood.
        is_size: [parameter], whether it is the size of a stock.
        data: the real data.
    """

    prefix = "stocks"
    scale = 1.0

    def __init__(
        self, model: Model, observations: Sequence[Observations], random_past: bool = True
    ) -> None:
        self.model = model
        self.random_past = random_past and bool(model.other_chance)
        self.lower = model.parameters.lower
        self.upper = model.parameters.upper
        self.is_size = np.isin(model.parameters.names, list(model.stock_of_size))
        self.data = Data(
            observations=tuple(observations), other_share=model.other_share(model.recorded_years)
        )

    def shortfalls(self) -> Shortfalls:
        """What the penalty is charged on."""
        return Shortfalls(self.model)

    def objective(self) -> Likelihood:
        """The objective for the real data."""
        return Likelihood(self, self.data)

    def past_mixing(self, seed: int, replicate: int) -> Array:
        """[year]: the weight of the other matrix in a bootstrap `replicate`, under this `seed`."""
        if not self.random_past:
            return self.data.other_share
        random = stream(seed, f"{self.prefix} past mixing", replicate)
        normal = random.standard_normal(len(self.data.other_share))
        has_other = normal > -ndtri(self.model.other_chance)
        return has_other.astype(float)

    def resampler(self, best: Array, seed: int) -> Callable[[int], Data]:
        """A function from a bootstrap replicate to its data.

        Args:
            best: the point of the best fit.
            seed: it fixes the random numbers, which are the same in every trial.
        """
        likelihood = self.objective()
        *predictions, _ = likelihood.run(in_lanes(best, WIDTH))

        def draw(replicate: int) -> Data:
            drawn = []
            for kind, predicted in zip(likelihood.observations, predictions, strict=True):
                random = stream(seed, f"{self.prefix} {kind.process}", replicate)
                drawn.append(kind.redrawn(random, predicted[:, 0]))
            return Data(observations=tuple(drawn), other_share=self.past_mixing(seed, replicate))

        return draw

    def resampled(self, best: Array, seed: int) -> Callable[[int], Objective]:
        """A function from a bootstrap replicate to its objective. See `Problem.resampler`."""
        likelihood = self.objective()
        draw = self.resampler(best, seed)
        return lambda replicate: likelihood.aim_at(draw(replicate))

    def starts(self, found: list[Minimum]) -> Iterator[Array]:
        """The parameters' own start, and then others scattered about it, whatever has been `found`."""
        start = self.model.parameters.start
        random = stream(0, f"{self.prefix} starts")
        scatter = np.where(self.is_size, _SIZE_SCATTER, _OTHER_SCATTER)
        yield start
        while True:
            yield start + scatter * random.standard_normal(len(start))

    def restarts(self, minima: Arrays, found: list[Minimum]) -> Iterator[Array]:
        """Starts for a bootstrap fit: the first start, the best fit, and then the other starts.

        Args:
            minima: those of the real data, best first.
            found: the minima of this replicate so far.
        """
        starts = self.starts(found)
        yield next(starts)
        yield minima["point"][:, 0]
        yield from starts

    def nudged(self, point: Array) -> Array:
        """Where to resume a search that stalled at this `point`: with slightly larger stocks."""
        return point + _NUDGE * self.is_size

    def replay(self, points: Array, seed: int, replicates: Sequence[int | None]) -> Past:
        """The history of each fit, with the mixing that it was fitted under.

        Args:
            points: [parameter, fit].
            seed: that of the bootstrap.
            replicates: the bootstrap replicate of each fit, or None for the best fit.
        """
        other_shares = []
        for replicate in replicates:
            if replicate is None:
                other_shares.append(self.data.other_share)
            else:
                other_shares.append(self.past_mixing(seed, replicate))
        return replay(self.model, points, other_share=np.stack(other_shares, axis=-1))

    def female_share(self, past: Past, seed: int, replicates: Sequence[int | None]) -> Array:
        """[area, lane]: the share of females in future catches, as in its last five years of whaling.

        An area that was never hunted takes the sexes as its selectivity finds them.

        Args:
            past: the history of each fit.
            seed: that of the bootstrap, for a subclass whose sex ratios are redrawn.
            replicates: the bootstrap replicate of each fit, or None for the best fit.
        """
        available = past.record.available[-1, past.present_hunts] + TINY
        shares = available[:, FEMALE] / available.sum(axis=1)
        area_catches = self.model.area_catches
        for area in range(len(self.model.areas)):
            caught = area_catches[:, area]  # [year, sex]
            in_whaling_years = caught[caught.any(axis=1)]
            recent = in_whaling_years[-_RECENT_YEARS:]
            if len(recent):
                shares[area] = recent[:, FEMALE].sum() / recent.sum()
        return shares

    def describe(self, summary: Summary) -> None:
        """Add to the `summary` any statistics and arrays that are peculiar to a paper."""
