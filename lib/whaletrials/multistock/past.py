"""A model run from its pristine state to the start of management, at many points at once.

A point is a value for every parameter, on the scale of the search. Each has a lane, which is the last
axis of every array. `Past` makes the arrays once, since a fit runs the model thousands of times.
"""

from typing import NamedTuple, TypeVar

import numpy as np

from whaletrials.multistock.dynamics import Drivers, Tagged, YearlyRecord, run
from whaletrials.multistock.mixing import USUAL
from whaletrials.multistock.model import Model
from whaletrials.numerics.kernel import Array
from whaletrials.numerics.lanes import in_lanes, padded
from whaletrials.population.multi_stock import State, room

Fields = TypeVar("Fields", bound=NamedTuple)

_CACHE_LINE_BYTES = 64
_FLOAT_BYTES = 8


def aligned(arrays: Fields) -> Fields:
    """A copy of the named tuple `arrays`, whose arrays of floats start on cache lines.

    That is for speed: the processor then never loads one vector of lanes from two lines.
    """
    copies = {}
    for name, value in arrays._asdict().items():
        if isinstance(value, np.ndarray) and value.dtype == float:
            copies[name] = _aligned_copy(value)
    return arrays._replace(**copies)


def _aligned_copy(array: Array) -> Array:
    space = np.zeros(array.size + _CACHE_LINE_BYTES // _FLOAT_BYTES)
    bytes_to_next_line = -space.ctypes.data % _CACHE_LINE_BYTES
    start = bytes_to_next_line // _FLOAT_BYTES
    copy = space[start : start + array.size].reshape(array.shape)
    if array.any():  # Zeros that are never written take no memory.
        copy[...] = array
    return copy


def _group_count(model: Model) -> int:
    """The kernels have a group for each row of a stock's mixing matrix with each selectivity."""
    return len(model.groups) * len(model.curves)


def _empty_state(model: Model, lanes: int) -> State:
    """The rates of the life history, with no whales yet."""
    productivity = model.productivity
    life = productivity.life
    stocks = len(model.stocks)
    links = []
    for exchange in model.exchanges:
        links.append((exchange.first, exchange.second))
        links.append((exchange.second, exchange.first))
    births = (2 * productivity.birth_rate, productivity.resilience, productivity.compensation)
    births_by_stock = in_lanes(births, stocks)
    return State(
        numbers=np.zeros((stocks, 2, len(life.maturity), lanes)),
        capacity=np.zeros((stocks, lanes)),
        density_on_mature=model.density_on == "mature",
        survival=in_lanes([np.exp(-life.mortality)] * stocks, lanes),
        maturity=in_lanes(life.maturity, lanes),
        births=in_lanes(births_by_stock, lanes),
        links=np.array(links, np.int64).reshape(-1, 2),
        dispersal=np.zeros((len(links), lanes)),
        **room(stocks, _group_count(model), len(model.hunts), len(links), lanes),
    )


def _drivers(model: Model, lanes: int) -> Drivers:
    """The catches, with room for the selectivity and mixing that the parameters will give."""
    stocks = len(model.stocks)
    groups = _group_count(model)
    ages = model.groups.shape[-1]
    matrices = len(model.mixing.coefficients)
    in_second_period = np.array(model.recorded_years) >= (model.selectivity_change or np.inf)
    without_calves = model.groups * (np.arange(ages) > 0)
    return Drivers(
        catches=in_lanes(model.catches, lanes),
        selectivity=np.zeros((model.periods, groups, 2, ages, lanes)),
        period=in_second_period.astype(np.int64),
        matrices=np.zeros((matrices, stocks, groups, len(model.hunts), lanes)),
        other_share=in_lanes(model.other_share(model.recorded_years), lanes),
        one_plus=in_lanes(without_calves.repeat(len(model.curves), axis=0), lanes),
        hunt_areas=np.array([hunt.area for hunt in model.hunts], np.int64),
    )


def _empty_record(model: Model, lanes: int, every_year: bool) -> YearlyRecord:
    """Room for what a run notes, with no samples of ages yet."""
    stocks = len(model.stocks)
    years, hunts, _ = model.catches.shape
    ages = model.groups.shape[-1]
    return YearlyRecord(
        counted=np.full(years + 1, every_year),
        samples=np.zeros((0, 3), np.int64),
        tallies=np.zeros((years + 1, stocks, _group_count(model), 2, lanes)),
        abundance=np.zeros((years + 1, hunts, 2, lanes)),
        available=np.zeros((years, hunts, 2, lanes)),
        mature_females=np.zeros((years + 1, stocks, lanes)),
        ages=np.zeros((0, ages, lanes)),
    )


def _no_marks() -> Tagged:
    """Empty arrays with the axes of real marks, so that one compiled kernel serves with and without."""
    return Tagged(
        releases=np.zeros((0, 0), np.int64),
        female_share=np.zeros(0),
        rows=np.zeros((0, 0), np.int64),
        pooled=False,
        released=np.zeros((0, 0)),
        first_survival=np.zeros(0),
        survival=np.zeros((0, 0, 0)),
        numbers=np.zeros((0, 0, 0, 0, 0)),
        recaptures=np.zeros((0, 0, 0)),
    )


class Past:
    """Room for a model's history in so many lanes. Each `reset` and `run` overwrites the last.

    Args:
        model: the stocks, hunts and catches.
        lanes: the number of points that are run at once: a multiple of 16.
        every_year: whether to count the whales aged 1+ in every year. If not, they are counted in the
            years that are marked in `record.counted`, which is faster.

    Attributes:
        present_hunts: [area], the place of each area's last hunt.
        state: the whales, which after a `run` are those at the start of management.
        drivers: the catches, selectivity and mixing of each year.
        record: what the last `run` noted of each year.
        tagged: the marked whales, if the observations have set any.
        values: each parameter's values [lane], from the last `reset`.
        shares: V[matrix, stock, group, area, lane] at those values: a group's share in an area.
        sizes: [stock, lane], pristine whales aged 1+ at those values.
    """

    def __init__(self, model: Model, lanes: int, every_year: bool = True) -> None:
        self.model = model
        self.lanes = lanes
        self.present_hunts = model.present_hunts
        self._structure = model.structure[..., None]
        self._mature_share = model.mature_share
        hunt_curves = np.array([hunt.curve for hunt in model.hunts])
        has_curve = np.arange(len(model.curves))[:, None] == hunt_curves
        self._has_curve = has_curve[..., None]  # [curve, hunt, lane]
        self._fixed_selectivity = all(isinstance(curve, np.ndarray) for curve in model.curves)
        self.state = aligned(_empty_state(model, lanes))
        self.drivers = aligned(_drivers(model, lanes))
        self.record = aligned(_empty_record(model, lanes, every_year))
        self.tagged = _no_marks()

    def by_hunt(self, shares: Array, hunts: Array | slice = slice(None)) -> Array:
        """Mixing as the kernels take it: [..., stock, group with curve, hunt, lane].

        A group that is paired with a selectivity curve is absent from the hunts that have another.

        Args:
            shares: V[..., stock, group, area, lane].
            hunts: the places of those that are wanted. By default they all are.
        """
        at_hunts = shares[..., None, self.drivers.hunt_areas[hunts], :]
        by_curve = at_hunts * self._has_curve[:, hunts]
        return by_curve.reshape(*shares.shape[:-3], -1, *by_curve.shape[-2:])

    def reset(self, points: Array) -> None:
        """Make the stocks pristine, with the parameters of `points` [parameter, lane]."""
        model, state, drivers = self.model, self.state, self.drivers
        self.values = model.parameters.values(points)
        self.shares = model.mixing.shares(self.values, self.lanes)
        self.sizes = model.sizes(self.values, self.shares)

        np.multiply(self.sizes, self._mature_share, out=state.mature_females)
        state.capacity[:] = state.mature_females if state.density_on_mature else self.sizes
        np.multiply(self.sizes[:, None, None], self._structure, out=state.numbers)
        drivers.matrices[:] = self.by_hunt(self.shares)
        if model.exchanges:
            state.dispersal[:] = model.dispersal(self.values, self.sizes)
        if not self._selectivity_is_final():
            curves = model.selectivity(self.values)
            # The axes are period, group, curve, sex, age and lane.
            by_group = curves[:, None] * model.groups[:, None, ..., None]
            drivers.selectivity[:] = by_group.reshape(drivers.selectivity.shape)

    def _selectivity_is_final(self) -> bool:
        """Whether it rests on no parameter and has been set, as that of the oldest age shows."""
        return self._fixed_selectivity and bool(self.drivers.selectivity[0, ..., -1, 0].any())

    def run(self) -> None:
        """Take the catches, and fill `record`."""
        run(self.state, self.drivers, self.tagged, self.record)

    def abundance(self) -> Array:
        """Whales aged 1+ [year, area, lane], in the years that were counted."""
        return self.record.abundance[:, self.present_hunts].sum(axis=2)

    def stock_abundance(self) -> Array:
        """Whales aged 1+ [year, stock, lane], in the years that were counted."""
        # The tallies repeat each group for every selectivity curve, so take those of the first curve.
        once_each = self.record.tallies[:, :, :: len(self.model.curves)]
        return once_each.sum(axis=(2, 3))

    def mean_shares(self, time: int = 0) -> Array:
        """V[stock, group, area, lane] at a `time`, in years from the pristine one.

        If the other matrix comes by chance, this is the average of the two.
        """
        year = self.model.years.start + time
        (other_share,) = self.model.other_share(range(year, year + 1))
        return self.blended_shares(other_share)

    def blended_shares(self, other_share: Array | float) -> Array:
        """V[stock, group, area, lane] when the other matrix has the weight `other_share` [lane]."""
        other = self.shares[-1]  # With only one matrix, this is the usual one too.
        return (1 - other_share) * self.shares[USUAL] + other_share * other

    def pristine(self, weights: Array) -> Array:
        """Whales [area, sex, lane] before whaling, each counted by `weights` [age] or [area, age]."""
        weights = np.broadcast_to(weights, (len(self.model.areas), weights.shape[-1]))
        group_structure = self.model.groups * self._structure[..., 0]  # [group, sex, age]
        counted_share = (group_structure @ weights.T).T  # [area, sex, group]
        # The whales aged 1+ that each area would hold if all of them went where a group goes.
        whales = (self.mean_shares() * self.sizes[:, None, None]).sum(axis=0)  # [group, area, lane]
        return counted_share @ whales.swapaxes(0, 1)


def replay(model: Model, points: Array, other_share: Array | None = None) -> Past:
    """The history of some fits, with a lane for each. The last is repeated to fill a block of lanes.

    Args:
        model: the stocks, hunts and catches.
        points: [parameter, fit], on the scale of the search.
        other_share: [year, fit], the weight of the other mixing matrix. By default it is the average.
    """
    padded_points = padded(points)
    past = Past(model, lanes=padded_points.shape[1])
    if other_share is not None:
        past.drivers.other_share[:] = padded(other_share)
    past.reset(padded_points)
    past.run()
    return past
