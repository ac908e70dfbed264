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
from whaletrials.studies.gray.photo_id.cases import Case
from whaletrials.studies.gray.photo_id.catalogue import NO_MOTHER, Catalogue
from whaletrials.studies.gray.photo_id.design import Design
from whaletrials.studies.gray.photo_id.kernels import Chances, Lanes, backward, intensities
from whaletrials.studies.gray.photo_id.rates import Layout, Rates
from whaletrials.studies.gray.photo_id.stages import EAST, FEMALE, MALE, UNSEXED, WEST

# The catalogue's histories are followed by that of the whales never seen. The lanes have one more
# after that: a blank, which fills their spare places.
CATALOGUED = slice(None, -1)
NEVER_SEEN = -1
_EXTRA_HISTORIES = 2

_ONES = np.ones(WIDTH)
_IMPOSSIBLE = 1e-300  # It keeps the logarithm of an impossible history finite.


class Forward(NamedTuple):
    """What one pass over the histories gives.

    Attributes:
        value: the log-likelihood.
        rates: the model at these parameters.
        intensity: [stock, history], λ, as a resident or a transient. The last is never seen.
        membership: [stock, family], the chance of each stock, given the data.
    """

    value: float
    rates: Rates
    intensity: Array
    membership: Array


class Likelihood:
    """A case's likelihood for a catalogue. Whales with the same history are computed once.

    Args:
        catalogue: the data.
        case: the effects to estimate.
        transients: whether to allow for immigrants, and for whales that visit only once.

    Attributes:
        design: the map from parameters to logits and logs.
        layout: where each chance is among those.
        history: [whale], the index of its history.
        family: [whale], the index of its family.
        first: [history], the index of the year of its first sighting.
        passing: [history], the chance that a transient seen in that year would have this history.
        owner: [block, lane], the index of the history that each lane holds.
        lanes: the histories, as the kernels read them.
    """

    def __init__(self, catalogue: Catalogue, case: Case, transients: bool = False) -> None:
        self.design = Design(catalogue, case, transients)
        self.layout = Layout(catalogue, self.design)
        all_known = np.column_stack(
            [catalogue.records, catalogue.sex, catalogue.matched, catalogue.tracked]
        )
        # The examples are one whale with each history.
        _, examples, self.history = np.unique(
            all_known, return_index=True, return_inverse=True, axis=0
        )
        self.family = _families(catalogue.mother)
        self.first = catalogue.first[examples]
        self.passing = _chances_as_transient(catalogue)[examples]
        self.owner, self.lanes = _in_lanes(catalogue, examples, case.stocks)

    def forward(self, parameters: Array) -> Forward:
        """The log-likelihood at some `parameters`, and what its gradient and the estimates need."""
        rates = Rates(self.layout, parameters)
        by_lane = intensities(self.lanes, rates.chances)
        stocks = len(by_lane)
        histories = len(self.first) + _EXTRA_HISTORIES
        with_blank = _totals(self.owner.ravel(), by_lane.reshape(stocks, -1), histories)
        intensity = with_blank[:, :-1] + _IMPOSSIBLE
        intensity[:, CATALOGUED] += self.passing * rates.transients[self.first]

        log_of_whales = np.log(intensity)[:, self.history]
        log_by_stock = _totals(self.family, log_of_whales) + np.log(rates.shares)[:, None]
        log_of_families = np.logaddexp.reduce(log_by_stock)
        # The whales expected to be seen are those that enter, less those that are never seen.
        value = log_of_families.sum() + intensity[EAST, NEVER_SEEN] + rates.entry_term()
        return Forward(
            value=float(value),
            rates=rates,
            intensity=intensity,
            membership=np.exp(log_by_stock - log_of_families),
        )

    def backward(self, rates: Rates, weight: Array) -> tuple[Chances, Array]:
        """The derivatives of Σ weight × λ with respect to the chances, and what `kernels.backward` returns.

        Args:
            rates: the model.
            weight: [stock, history], that of each history, the one never seen included.
        """
        weight_of_blank = np.zeros((len(weight), 1))
        weight_of_lanes = np.concatenate([weight, weight_of_blank], axis=1).take(self.owner, axis=1)
        by_lane = Chances._make(np.zeros((*chances.shape, WIDTH)) for chances in rates.chances)
        present = backward(self.lanes, rates.chances, weight_of_lanes, by_lane)
        return Chances._make(_sum_over_lanes(slopes) for slopes in by_lane), present

    def __call__(self, parameters: Array) -> tuple[float, Array]:
        """The log-likelihood at some `parameters`, and its gradient."""
        value, rates, intensity, membership = self.forward(parameters)
        whales = _totals(self.history, membership[:, self.family], intensity.shape[1])
        weight = whales / intensity  # The derivative of log L with respect to each λ.
        weight[:, NEVER_SEEN] = rates.shares

        rows = self.design.rows
        by_row = np.zeros(self.design.size)
        by_row[rows["eastern_share"]] = np.sum(membership[EAST] - rates.shares[EAST])
        transients = weight[:, CATALOGUED].sum(axis=0) * self.passing * rates.transients[self.first]
        by_row[rows["transients"]] = np.bincount(self.first, transients, len(rates.transients))
        slopes, _ = self.backward(rates, weight)
        return value, rates.gradient(slopes, by_row)


def _totals(group: Array, values: Array, groups: int = 0) -> Array:
    """Sums of each row of `values` within groups, of which there are at least `groups`."""
    return np.array([np.bincount(group, row, groups) for row in values])


def _sum_over_lanes(values: Array) -> Array:
    return (values.reshape(-1, WIDTH) @ _ONES).reshape(values.shape[:-1])


def _families(mother: Array) -> Array:
    """[whale] The index of its family, found by going up its line of mothers."""
    eldest = np.arange(len(mother))
    while (mother[eldest] != NO_MOTHER).any():
        eldest = np.where(mother[eldest] != NO_MOTHER, mother[eldest], eldest)
    _, family = np.unique(eldest, return_inverse=True)
    return family


def _chances_as_transient(catalogue: Catalogue) -> Array:
    """[whale] A transient is seen once, is neither calf nor mother, and is of either sex."""
    one_plain_sighting = catalogue.records.sum(axis=1) == stages.SEEN
    found_in_winter = catalogue.matched.any(axis=1) | catalogue.tracked
    chance_of_sex = np.where(catalogue.sex == UNSEXED, 1, 0.5)
    return np.where(one_plain_sighting & ~found_in_winter, chance_of_sex, 0.0)


def _endings(catalogue: Catalogue, stocks: int) -> Array:
    """[stock, whale, year]: the chance of a whale's winters, if that summer was its last.

    It is 0 if the whale was recorded later. Deaths fall after the winter.
    """
    match_chance = catalogue.looked_for * catalogue.match_chance
    chance_of_winter = np.where(catalogue.matched, match_chance, 1 - match_chance)
    recorded = catalogue.seen | catalogue.matched
    nothing_later = recorded.cumsum(axis=1) == recorded.sum(axis=1, keepdims=True)
    known_eastern = catalogue.tracked | catalogue.matched.any(axis=1)
    endings = np.empty((2, *match_chance.shape))
    endings[EAST] = chance_of_winter.cumprod(axis=1) * nothing_later
    endings[WEST] = nothing_later & ~known_eastern[:, None]
    return endings[:stocks]


def _in_lanes(catalogue: Catalogue, examples: Array, stocks: int) -> tuple[Array, Lanes]:
    """Which history [block, lane] holds, and the lanes themselves.

    After the histories of the `examples` come that of whales never seen, and a blank for spare lanes.
    """
    years = np.arange(len(catalogue.years))
    last_year = years[-1]
    first = catalogue.first[examples]
    extra = (0, _EXTRA_HISTORIES)
    records = np.pad(catalogue.records[examples], [extra, (0, 0)])
    endings = _endings(catalogue, stocks)[:, examples]
    endings = np.pad(endings, [(0, 0), extra, (0, 0)], constant_values=1)

    # A whale never seen may enter in any year, and the blank in none.
    last_entry = np.append(first, [last_year, -1])
    may_enter = years <= last_entry[:, None]
    # Only a whale first seen as a calf is known not to have been alive earlier.
    seen_as_calf = catalogue.is_calf[examples].any(axis=1)
    start = np.append(np.where(seen_as_calf, first, 0), [0, last_year])
    sex = np.append(catalogue.sex[examples], [UNSEXED, UNSEXED])
    sex[(records == stages.WITH_CALF).any(axis=1)] = FEMALE

    # A history of unknown sex has a lane under each.
    as_females = _blocks_of(may_be=sex != MALE, start=start)
    as_males = _blocks_of(may_be=sex != FEMALE, start=start)
    owner = np.concatenate([as_females, as_males])
    lanes = Lanes(
        sex=np.repeat([FEMALE, MALE], [len(as_females), len(as_males)]),
        start=start[owner].min(axis=1),
        record=_lanes_last(records[owner][..., None] == np.arange(stages.RECORDS), axis=1),
        may_enter=_lanes_last(may_enter[owner], axis=1),
        ending=_lanes_last(endings[:, owner], axis=2),
    )
    return owner, lanes


def _blocks_of(may_be: Array, start: Array) -> Array:
    """[block, lane] The histories that may be of one sex, in order of their start, and then blanks."""
    blank = len(may_be) - 1
    histories = np.flatnonzero(may_be[:blank])
    in_order = histories[np.argsort(start[histories], kind="stable")]
    spare_lanes = -len(in_order) % WIDTH
    return np.append(in_order, np.full(spare_lanes, blank)).reshape(-1, WIDTH)


def _lanes_last(values: Array, axis: int) -> Array:
    return np.ascontiguousarray(np.moveaxis(values, axis, -1), float)
