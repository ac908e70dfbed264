"""Fitting a fin whale trial: its penalty, and the points from which its best fit is sought.

The objective is twice the negative log-likelihood of IWC (2016), Annex D, Appendix 3, G.4 to G.12. The
penalty is 10 for each whale of the catch that is not taken, and 1,000 for each 0.01 that a stock is
below 0.05 K in 2014.

Minima differ mostly in two ways: selectivity is early or late, and dispersal between the last pair of
sub-stocks is high or zero. Starts are chosen to cover each combination.
"""

from collections.abc import Iterator, Sequence
from itertools import cycle
from typing import NamedTuple

import numpy as np

from whaletrials.fitting.optimiser import Minimum
from whaletrials.multistock.model import Model
from whaletrials.multistock.past import Past
from whaletrials.multistock.problem import Problem
from whaletrials.multistock.shortfalls import Shortfalls
from whaletrials.multistock.summary import Summary
from whaletrials.numerics.kernel import Array
from whaletrials.running.store import Arrays
from whaletrials.running.streams import stream
from whaletrials.studies.fin.inputs import STATUS_YEAR, Data
from whaletrials.studies.fin.model import model_of
from whaletrials.studies.fin.observations import ages_of, cpue_of, marks_of, surveys_of
from whaletrials.studies.fin.trials import Assumptions

LEAST_DEPLETION = 0.05
_DEPLETION_SCALE = 1e4  # Whales' worth of penalty for each unit of depletion below the least.

# What tells the kinds of minimum apart.
_EARLIEST_LATE_A50 = 8
_LEAST_HIGH_DISPERSAL = 1e-3
# The values that a start of each kind is given. An ogive is a50 and δ, in years.
_EARLY_OGIVE = (3.6, 1.0)
_LATE_OGIVE = (15.0, 6.0)
_HIGH_DISPERSAL = 0.02
_NO_DISPERSAL = 1e-5

_SCATTER = 0.4  # The standard deviation of later starts, on the scale of the search.
_GOLDEN_STEP = 0.618  # Steps of this size round a circle cover it evenly, however many are taken.
_WITHIN_REACH = 30  # A bootstrap replicate seldom reorders minima that are further apart than this.
_MOST_NEAR_MINIMA = 4  # From which a bootstrap fit starts.


class _Kind(NamedTuple):
    """A kind of minimum."""

    late_selectivity: bool
    no_dispersal: bool


class _WhalesShort(Shortfalls):
    """The IWC's penalty: each catch less the whales open to it, and each stock's gap below 5% of K."""

    def __init__(self, model: Model) -> None:
        self._rows = np.flatnonzero(model.catches)
        self._status_time = STATUS_YEAR - model.years.start
        self.catches = model.catches.reshape(-1, 1)[self._rows]

    def measure(self, past: Past) -> Array:
        """Whales [catch and then stock, lane], which are positive where there are too few."""
        available = past.record.available.reshape(-1, past.lanes).take(self._rows, axis=0)
        depletion = past.record.mature_females[self._status_time] / past.state.capacity
        catch_not_taken = self.catches - available
        too_depleted = _DEPLETION_SCALE * (LEAST_DEPLETION - depletion)
        return np.vstack([catch_not_taken, too_depleted])

    def split(self, rates: Array) -> tuple[Array, Array]:
        """The optimiser steers by every one of them, so none is left over."""
        return rates, np.zeros(rates.shape[1])


class FinProblem(Problem):
    """One trial's model and data, and the starts that cover its kinds of minimum.

    Args:
        assumed: what the trial takes to be true.
        data: what it is fitted to.
        age_errors: how a bootstrap redraws the ages: "lognormal" or "multinomial".
    """

    prefix = "fin"

    def __init__(self, assumed: Assumptions, data: Data, age_errors: str = "lognormal") -> None:
        surveys = surveys_of(assumed, data)
        marks = marks_of(assumed, data)
        cpue = cpue_of(assumed, data)
        model = model_of(assumed, data)
        ages = ages_of(assumed, data, age_errors)
        super().__init__(model, [surveys, marks, ages, cpue])

        self._largest_gamma3 = assumed.hypothesis.largest_gamma3()
        # The name of the rate of dispersal between the last pair of sub-stocks, if there is a pair.
        self._last_rate = str(model.exchanges[-1].rate) if model.exchanges else ""
        self._kinds = []
        for late in (False, True):
            self._kinds.append(_Kind(late_selectivity=late, no_dispersal=False))
            if self._last_rate:
                self._kinds.append(_Kind(late_selectivity=late, no_dispersal=True))

    def shortfalls(self) -> Shortfalls:
        """What the penalty is charged on, as in the IWC's program."""
        return _WhalesShort(self.model)

    def starts(self, found: list[Minimum]) -> Iterator[Array]:
        """Each kind from the standard start; each again from the best so far; then scattered about it.

        The search adds to the minima that it has `found` between one start and the next.
        """
        parameters = self.model.parameters
        random = stream(0, "fin starts")

        def best_so_far() -> Array:
            return min(found, key=lambda minimum: minimum.value).point

        for kind in self._kinds:
            yield self._recast(parameters.start, kind, size_factor=1.5)
        for kind in self._kinds:
            yield self._recast(best_so_far(), kind, size_factor=1.15)

        # A γ scattered to its bound would empty an area, whose catches then leave no way back.
        is_gamma = np.isin(parameters.names, self.model.mixing.parameters)
        sds = np.where(is_gamma, 0.0, _SCATTER)
        for turn, kind in enumerate(cycle(self._kinds)):
            scatter = sds * random.standard_normal(len(sds))
            scatter = np.where(self.is_size, abs(scatter), scatter)  # Stocks are only made larger.
            start = self._recast(best_so_far(), kind, size_factor=1.0) + scatter
            # Heavy overlap of the sub-stocks can be a minimum too, so γ3 moves through its range.
            round_the_circle = (0.8 + _GOLDEN_STEP * turn) % 1
            share_of_range = 0.1 + 0.85 * round_the_circle
            yield parameters.point({"gamma3": share_of_range * self._largest_gamma3}, start)

    def restarts(self, minima: Arrays, found: list[Minimum]) -> Iterator[Array]:
        """See `Problem.restarts`. Here: each near minimum of the data, and each kind left out."""
        objectives = minima["objective"]
        is_near = objectives <= objectives[0] + _WITHIN_REACH
        near_points = minima["point"].T[is_near][:_MOST_NEAR_MINIMA]
        yield from near_points

        covered = {self._kind_of(point) for point in near_points}
        for kind in self._kinds:
            if kind not in covered:
                yield self._recast(found[0].point, kind, size_factor=1.1)

    def _kind_of(self, point: Array) -> _Kind:
        values = self.model.parameters.values(point[:, None])
        no_dispersal = False
        if self._last_rate:
            no_dispersal = bool(values[self._last_rate][0] < _LEAST_HIGH_DISPERSAL)
        late = bool(values["a50_male"][0] > _EARLIEST_LATE_A50)
        return _Kind(late_selectivity=late, no_dispersal=no_dispersal)

    def _recast(self, point: Array, kind: _Kind, size_factor: float) -> Array:
        """The point made into one of this kind, with every K multiplied by `size_factor`."""
        present = self._kind_of(point)
        changes = {}
        if kind.late_selectivity != present.late_selectivity:
            a50, delta = _LATE_OGIVE if kind.late_selectivity else _EARLY_OGIVE
            (curve,) = self.model.curves
            for period in curve:
                for a50_name, delta_name in period:
                    changes[str(a50_name)] = a50
                    changes[str(delta_name)] = delta
        if kind.no_dispersal != present.no_dispersal:
            changes[self._last_rate] = _NO_DISPERSAL if kind.no_dispersal else _HIGH_DISPERSAL
        return self.model.parameters.point(changes, point) + np.log(size_factor) * self.is_size

    def female_share(self, past: Past, seed: int, replicates: Sequence[int | None]) -> Array:
        """See `Problem.female_share`. Future catches are half female everywhere."""
        return np.full((len(self.model.areas), past.lanes), 0.5)

    def describe(self, summary: Summary) -> None:
        """Add to the `summary` the depletion in 2014, and the best value of each parameter but K."""
        summary.status_time = STATUS_YEAR - self.model.years.start
        mature_females = summary.past.record.mature_females
        depletions = mature_females[summary.status_time] / mature_females[0]
        for stock, depletion in zip(self.model.stocks, depletions, strict=True):
            summary.statistic(f"depletion_{STATUS_YEAR}", depletion, stock=stock)
        for name, by_lane in summary.past.values.items():
            if name not in self.model.stock_of_size:
                summary.single_value(name, by_lane[0])
