"""A model run from its pristine state to the start of management, at many points at once."""

from typing import Any, TypeVar

import numpy as np

from whaletrials.multistock import dynamics
from whaletrials.multistock.model import Model
from whaletrials.numerics.kernel import Array
from whaletrials.numerics.lanes import in_lanes, padded
from whaletrials.population.multi_stock import State, room

T = TypeVar("T", bound=tuple[Any, ...])


def aligned(arrays: T) -> T:
    """A named tuple whose arrays start on cache lines, so that no vector load straddles two."""

    def moved(value: Any) -> Any:
        if not isinstance(value, np.ndarray) or value.dtype != float:
            return value
        space = np.zeros(value.size + 8)
        copy = space[-space.ctypes.data % 64 // 8 :][: value.size].reshape(value.shape)
        if value.any():
            copy[...] = value
        return copy

    return type(arrays)(*map(moved, arrays))


class Past:
    """Room for a model in so many lanes. Each `reset` and `run` overwrites the last."""

    def __init__(self, model: Model, lanes: int, every_year: bool = True) -> None:
        self.model, self.lanes, self.present_hunts = model, lanes, model.present_hunts
        self._structure, self._mature_share = model.structure[..., None], model.mature_share
        curves = np.array([hunt.curve for hunt in model.hunts])
        self._reaches = (np.arange(len(model.curves))[:, None] == curves)[..., None]
        self._fixed_selectivity = all(isinstance(curve, np.ndarray) for curve in model.curves)
        stocks, (years, hunts, _) = len(model.stocks), model.catches.shape
        groups, ages = len(model.groups) * len(model.curves), model.groups.shape[-1]
        self.state = aligned(self._state(groups))
        dates = range(model.years.start, model.years.stop + 1)
        drivers = dynamics.Drivers(
            in_lanes(model.catches, lanes),
            np.zeros((1 + bool(model.selectivity_change), groups, 2, ages, lanes)),
            (np.array(dates) >= (model.selectivity_change or np.inf)).astype(np.int64),
            np.zeros((len(model.mixing.coefficients), stocks, groups, hunts, lanes)),
            in_lanes(model.other_share(dates), lanes),
            in_lanes((model.groups * (np.arange(ages) > 0)).repeat(len(model.curves), 0), lanes),
            np.array([hunt.area for hunt in model.hunts], np.int64),
        )
        record = dynamics.Record(
            np.full(years + 1, every_year),
            np.zeros((0, 3), np.int64),
            np.zeros((years + 1, stocks, groups, 2, lanes)),
            np.zeros((years + 1, hunts, 2, lanes)),
            np.zeros((years, hunts, 2, lanes)),
            np.zeros((years + 1, stocks, lanes)),
            np.zeros((0, ages, lanes)),
        )
        self.drivers, self.record = aligned(drivers), aligned(record)
        whole, empty = np.zeros((0, 0), np.int64), [np.zeros((0,) * n) for n in (1, 2, 1, 3, 5, 3)]
        self.tagged = dynamics.Tagged(whole, empty[0], whole, False, *empty[1:])

    def _state(self, groups: int) -> State:
        model, lanes, productivity = self.model, self.lanes, self.model.productivity
        stocks, life = len(model.stocks), productivity.life
        links = [link for i, j, _ in model.exchanges for link in [(i, j), (j, i)]]
        births = 2 * productivity.birth_rate, productivity.resilience, productivity.compensation
        return State(
            np.zeros((stocks, 2, len(life.maturity), lanes)),
            np.zeros((stocks, lanes)),
            model.density_on == "mature",
            in_lanes([np.exp(-life.mortality)] * stocks, lanes),
            in_lanes(life.maturity, lanes),
            in_lanes(in_lanes(births, stocks), lanes),
            np.array(links, np.int64).reshape(-1, 2),
            np.zeros((len(links), lanes)),
            **room(stocks, groups, len(model.hunts), len(links), lanes),
        )

    def by_hunt(self, shares: Array, hunts: Any = slice(None)) -> Array:
        """V[..., stock, group, area, lane] as the steps want it, by their groups and these hunts."""
        grouped = shares[..., None, self.drivers.hunt_areas[hunts], :] * self._reaches[:, hunts]
        return grouped.reshape(*shares.shape[:-3], -1, *grouped.shape[-2:])

    def reset(self, points: Array) -> None:
        """Make the stocks pristine, with the parameters of points[parameter, lane]."""
        model, state, drivers = self.model, self.state, self.drivers
        self.values = values = model.parameters.values(points)
        self.shares = model.mixing.shares(values, self.lanes)
        self.sizes = sizes = model.sizes(values, self.shares)
        np.multiply(sizes, self._mature_share, out=state.mature_females)
        state.capacity[:] = state.mature_females if state.density_on_mature else sizes
        np.multiply(sizes[:, None, None], self._structure, out=state.numbers)
        drivers.matrices[:] = self.by_hunt(self.shares)
        if model.exchanges:
            state.dispersal[:] = model.dispersal(values, sizes)
        if not (self._fixed_selectivity and drivers.selectivity[0, ..., -1, 0].any()):
            curves = model.selectivity(values)[:, None] * model.groups[:, None, ..., None]
            drivers.selectivity[:] = curves.reshape(drivers.selectivity.shape)

    def run(self) -> None:
        """Take the catches, and fill `record`."""
        dynamics.run(self.state, self.drivers, self.tagged, self.record)

    def abundance(self) -> Array:
        """[year, area, lane], aged 1+, in the years that were counted."""
        return self.record.abundance[:, self.present_hunts].sum(axis=2)

    def stock_abundance(self) -> Array:
        """[year, stock, lane], aged 1+, in the years that were counted."""
        return self.record.tallies[:, :, :: len(self.model.curves)].sum(axis=(2, 3))

    def mean_shares(self, time: int = 0) -> Array:
        """V[stock, group, area, lane] in a year, averaged over its chances."""
        year = self.model.years.start + time
        (other,) = self.model.other_share(range(year, year + 1))
        return (1 - other) * self.shares[0] + other * self.shares[-1]

    def pristine(self, weights: Array) -> Array:
        """[area, sex, lane] before whaling, with weights[age] or [area, age]."""
        weights = np.broadcast_to(weights, (len(self.model.areas), weights.shape[-1]))
        in_groups = ((self.model.groups * self._structure[..., 0]) @ weights.T).T
        whales = (self.mean_shares() * self.sizes[:, None, None]).sum(axis=0)
        return in_groups @ whales.swapaxes(0, 1)


def replay(model: Model, points: Array, other_share: Array | None = None) -> Past:
    """The past at points[parameter, fit], with any other_share[year, fit], in padded lanes."""
    past = Past(model, padded(points).shape[1])
    if other_share is not None:
        past.drivers.other_share[:] = padded(other_share)
    past.reset(padded(points))
    past.run()
    return past
