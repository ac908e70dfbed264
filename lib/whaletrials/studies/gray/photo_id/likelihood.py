"""The likelihood of a catalogue, and its exact gradient.

    log L = Σ_families log Σ_stock share[stock] Π_whales λ[stock, whale] - expected whales seen

λ is the expected number of whales with a history, summed over all the lives that could give it.
A family is a whale, the calves seen with her, theirs, and so on: all belong to one stock.
"""

from typing import NamedTuple

import numpy as np

from whaletrials.numerics.kernel import Array
from whaletrials.numerics.lanes import WIDTH
from whaletrials.studies.gray.photo_id import stages
from whaletrials.studies.gray.photo_id.catalogue import Catalogue
from whaletrials.studies.gray.photo_id.design import Case, Design
from whaletrials.studies.gray.photo_id.kernels import Chances, Lanes, backward, intensities
from whaletrials.studies.gray.photo_id.rates import Layout, Rates
from whaletrials.studies.gray.photo_id.stages import EAST, FEMALE, MALE, UNSEXED, WEST

_ONES = np.ones(WIDTH)
_IMPOSSIBLE = 1e-300


class Forward(NamedTuple):
    """What one pass over the histories gives."""

    value: float
    rates: Rates
    intensity: Array  # [stock, history] As a resident or a transient. The last is never seen.
    membership: Array  # [stock, family] Chance of each stock, given the data.


def _endings(catalogue: Catalogue, stocks: int) -> Array:
    """[stock, whale, year]: the chance of a whale's winters, if that summer was its last.

    It is 0 if the whale was recorded later. Deaths fall after the winter.
    """
    chance = catalogue.looked_for * catalogue.match_chance
    recorded = (catalogue.records > 0) | catalogue.matched
    no_later = recorded.cumsum(axis=1) == recorded.sum(axis=1, keepdims=True)
    eastern = catalogue.tracked | catalogue.matched.any(axis=1)
    endings = np.empty((2, *chance.shape))
    endings[EAST] = np.where(catalogue.matched, chance, 1 - chance).cumprod(axis=1) * no_later
    endings[WEST] = no_later & ~eastern[:, None]
    return endings[:stocks]


def _families(mother: Array) -> Array:
    eldest = np.arange(len(mother))
    while (mother[eldest] >= 0).any():
        eldest = np.where(mother[eldest] >= 0, mother[eldest], eldest)
    return np.unique(eldest, return_inverse=True)[1]


class Likelihood:
    """A case's likelihood for a catalogue. Whales with the same history are computed once."""

    def __init__(self, catalogue: Catalogue, case: Case, transients: bool = False) -> None:
        self.design = Design(catalogue, case, transients)
        self.layout = Layout(catalogue, self.design)
        known = np.c_[catalogue.records, catalogue.sex, catalogue.matched, catalogue.tracked]
        _, chosen, self.history = np.unique(known, True, True, axis=0)
        self.family = _families(catalogue.mother)
        records, self.first = catalogue.records[chosen], catalogue.first[chosen]
        # A transient is seen once, is neither calf nor mother, and is of either sex.
        once = (records.sum(axis=1) == stages.SEEN) & ~catalogue.matched[chosen].any(axis=1)
        once &= ~catalogue.tracked[chosen]
        self.passing = once * np.where(catalogue.sex[chosen] == UNSEXED, 1, 0.5)
        self._fill_lanes(catalogue, chosen, case.stocks)

    def _fill_lanes(self, catalogue: Catalogue, chosen: Array, stocks: int) -> None:
        """After the histories come that of whales never seen, and a blank for spare lanes."""
        years, blank = np.arange(len(catalogue.years)), len(chosen) + 1
        records = np.pad(catalogue.records[chosen], [(0, 2), (0, 0)])
        endings = _endings(catalogue, stocks)[:, chosen]
        endings = np.pad(endings, [(0, 0), (0, 2), (0, 0)], constant_values=1)
        may_enter = years <= np.r_[self.first, years[-1], -1][:, None]
        start = np.r_[self.first * catalogue.is_calf[chosen].any(axis=1), 0, years[-1]]
        sex = np.r_[catalogue.sex[chosen], UNSEXED, UNSEXED]
        sex[(records == stages.WITH_CALF).any(axis=1)] = FEMALE
        groups = []
        for other in (MALE, FEMALE):
            group = np.flatnonzero(sex[:blank] != other)
            group = group[np.argsort(start[group], kind="stable")]
            groups.append(np.r_[group, np.full(-len(group) % WIDTH, blank)].reshape(-1, WIDTH))
        self.owner = owner = np.concatenate(groups)  # [block, lane] Its history.

        def packed(values: Array, axis: int = 1) -> Array:
            return np.ascontiguousarray(np.moveaxis(values, axis, -1), float)

        self.lanes = Lanes(
            sex=np.repeat([FEMALE, MALE], [len(group) for group in groups]),
            start=start[owner].min(axis=1),
            record=packed(records[owner][..., None] == np.arange(stages.RECORDS)),
            may_enter=packed(may_enter[owner]),
            ending=packed(endings[:, owner], 2),
        )

    def forward(self, parameters: Array) -> Forward:
        """The log-likelihood, and the pieces that its gradient and the estimates need."""
        rates = Rates(self.layout, parameters)
        by_lane = intensities(self.lanes, rates.chances)
        intensity = totals(
            self.owner.ravel(), by_lane.reshape(len(by_lane), -1), len(self.first) + 2
        )
        intensity = intensity[:, :-1] + _IMPOSSIBLE
        intensity[:, :-1] += self.passing * rates.transients[self.first]
        logs = (
            totals(self.family, np.log(intensity)[:, self.history]) + np.log(rates.shares)[:, None]
        )
        families = np.logaddexp.reduce(logs)
        value = families.sum() + intensity[EAST, -1] + rates.entry_term()
        return Forward(float(value), rates, intensity, np.exp(logs - families))

    def backward(self, rates: Rates, weight: Array) -> tuple[Chances, Array]:
        """`kernels.backward`, for a weight [stock, history], with its lanes of slopes added up."""
        weight = np.concatenate([weight, np.zeros((len(weight), 1))], axis=1)
        slopes = Chances(*(np.zeros((*each.shape, WIDTH)) for each in rates.chances))
        present = backward(self.lanes, rates.chances, weight.take(self.owner, axis=1), slopes)
        sums = ((each.reshape(-1, WIDTH) @ _ONES).reshape(each.shape[:-1]) for each in slopes)
        return Chances(*sums), present

    def __call__(self, parameters: Array) -> tuple[float, Array]:
        """The log-likelihood and its gradient."""
        value, rates, intensity, membership = self.forward(parameters)
        weight = totals(self.history, membership[:, self.family], intensity.shape[1]) / intensity
        weight[:, -1] = rates.shares
        linear, rows = np.zeros(self.design.size), self.design.rows
        linear[rows["eastern_share"]] = np.sum(membership[EAST] - rates.shares[EAST])
        passing = weight[:, :-1].sum(axis=0) * self.passing * rates.transients[self.first]
        linear[rows["transients"]] = np.bincount(self.first, passing, len(rates.transients))
        return value, rates.gradient(self.backward(rates, weight)[0], linear)


def totals(group: Array, values: Array, groups: int = 0) -> Array:
    """Sums of each row of `values` within groups."""
    return np.array([np.bincount(group, row, groups) for row in values])
