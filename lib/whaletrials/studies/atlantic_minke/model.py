"""From a trial's parameters to its stocks, their distribution and their past."""

import numpy as np

from whaletrials.numerics.kernel import Array
from whaletrials.numerics.lanes import in_lanes
from whaletrials.population.life_history import ogive
from whaletrials.population.steps import FEMALE, MALE
from whaletrials.studies.atlantic_minke import dynamics
from whaletrials.studies.atlantic_minke.specification import ADULT_AGE, HIGH, LIFE, OLDEST, Trial
from whaletrials.studies.atlantic_minke.tables import AREAS, Data

_ONE_PLUS = LIFE.component("1+")
# [sex, age] for one pristine whale aged 1+.
STRUCTURE = np.tile(LIFE.per_calf() / (2 * _ONE_PLUS @ LIFE.per_calf()), (2, 1))
MOTHERS = float(STRUCTURE[FEMALE] @ LIFE.maturity)
_ADULT_FEMALE = np.outer(np.arange(2) == FEMALE, np.arange(OLDEST + 1) >= ADULT_AGE)
MEMBERSHIP = np.array([_ADULT_FEMALE, ~_ADULT_FEMALE], float)  # [row of a matrix, sex, age]
_CAPACITY_BOUNDS, _FACTOR_BOUNDS = (10, 1e7), (1e-4, 1e4)
_ALL = slice(None)


class Model:
    """A trial on some data. A point holds the logs of the free pristine sizes (1+), γs and Ωs."""

    def __init__(self, trial: Trial, data: Data) -> None:
        self.trial, self.data, self.stocks = trial, data, trial.matrices.stocks
        tied = "E-2" if trial.e2_share else self.stocks[1] if trial.size_ratio else None
        self.free = np.array([stock != tied for stock in self.stocks])
        self.names = [f"K_{s}" for s in self.stocks if s != tied] + list(trial.matrices.parameters)
        self.is_capacity = np.arange(len(self.names)) < self.free.sum()
        self.lower, self.upper = np.log(
            np.where(self.is_capacity[:, None], _CAPACITY_BOUNDS, _FACTOR_BOUNDS).T
        )
        shapes, curve = np.unique(data.hunts[["a50", "delta"]], axis=0, return_inverse=True)
        curves = np.array([ogive(OLDEST, *shape) for shape in shapes])
        self.selectivity = curves[curve]  # [hunt, age]
        self._reaches = np.arange(len(curves))[:, None] == curve  # [curve, hunt]
        self._hunt_areas = data.in_area.argmax(axis=0)
        # [group, sex, age], for the groups of `dynamics`.
        self.catch_weights = (MEMBERSHIP[:, None] * curves[:, None]).reshape(-1, *STRUCTURE.shape)
        self.survey_weights = (MEMBERSHIP * _ONE_PLUS).repeat(len(curves), axis=0)

    def shares(self, points: Array) -> Array:
        """V[(high, low), stock, row, area, lane] at points[parameter, lane]."""
        return self.trial.matrices.shares(points[~self.is_capacity])

    def capacities(self, points: Array, shares: Array) -> Array:
        """Pristine whales aged 1+ [stock, lane]. A tied stock's size follows from the others'."""
        sizes = np.zeros((len(self.stocks), points.shape[-1]))
        sizes[self.free] = np.exp(points[self.is_capacity])
        if share := self.trial.e2_share:
            in_rows = (MEMBERSHIP * STRUCTURE * _ONE_PLUS).sum(axis=(1, 2))
            in_en = in_rows @ shares[HIGH, :, :, AREAS.index("EN")]
            sizes[~self.free] = (
                share / (1 - share) * (sizes * in_en).sum(axis=0) / in_en[~self.free]
            )
        elif ratio := self.trial.size_ratio:
            sizes[~self.free] = ratio * sizes[0]
        return sizes

    def by_hunt(self, shares: Array, hunts: Array | slice = _ALL) -> Array:
        """V[..., stock, row, area, lane] as the steps want it: [..., stock, group, hunt, lane]."""
        grouped = shares[..., None, self._hunt_areas[hunts], :] * self._reaches[:, hunts, None]
        return np.ascontiguousarray(grouped.reshape(*shares.shape[:-3], -1, *grouped.shape[-2:]))


class Past:
    """Runs a model from the pristine state to the start of management, in so many lanes.

    Its arrays are reused: each `run` overwrites those of the last.
    """

    def __init__(self, model: Model, lanes: int, counted: Array | bool = True) -> None:
        self.model, productivity = model, model.trial.productivity
        stocks, groups = len(model.stocks), len(model.catch_weights)
        years, hunts, _ = model.data.catches.shape
        births = 2 * productivity.birth_rate, productivity.resilience, productivity.compensation
        self.catches = in_lanes(model.data.catches, lanes)
        self.herd = dynamics.Herd(
            numbers=np.zeros((stocks, *STRUCTURE.shape, lanes)),
            capacity=np.zeros((stocks, lanes)),
            density_on_mothers=productivity.density_on == "mature",
            survey_weights=in_lanes(model.survey_weights, lanes),
            catch_weights=in_lanes(model.catch_weights, lanes),
            high_and_low=np.zeros((2, stocks, groups, hunts, lanes)),
            survival=in_lanes(np.tile(np.exp(-LIFE.mortality), (stocks, 1)), lanes),
            maturity=in_lanes(LIFE.maturity, lanes),
            births=in_lanes(in_lanes(births, stocks), lanes),
            mixing=np.zeros((stocks, groups, hunts, lanes)),
            depletion=np.zeros((stocks, lanes)),
            tallies=np.zeros((stocks, groups, 2, lanes)),
            rates=np.zeros((hunts, 2, lanes)),
        )
        self.record = dynamics.Record(
            np.full(years + 1, counted),
            np.zeros((years + 1, hunts, 2, lanes)),
            np.zeros((years, hunts, 2, lanes)),
            *np.zeros((2, years + 1, stocks, lanes)),
        )

    def run(self, points: Array, high: Array) -> dynamics.Record:
        """The past at points[parameter, lane], with a weight high[year, lane] on the high matrix."""
        herd, record = self.herd, self.record
        self.shares = self.model.shares(points)
        self.capacity = record.one_plus[0] = self.model.capacities(points, self.shares)
        record.mothers[0] = MOTHERS * self.capacity
        herd.capacity[:] = record.mothers[0] if herd.density_on_mothers else self.capacity
        np.multiply(self.capacity[:, None, None], STRUCTURE[..., None], out=herd.numbers)
        herd.high_and_low[:] = self.model.by_hunt(self.shares)
        dynamics.run(herd, high, self.catches, record)
        return record

    def pristine(self, weights: Array = _ONE_PLUS) -> Array:
        """[area, sex, lane] before whaling, under the mean matrix, with weights[age] or [area, age]."""
        weights = np.broadcast_to(weights, (len(AREAS), OLDEST + 1))
        in_rows = ((MEMBERSHIP * STRUCTURE) @ weights.T).T  # [area, sex, row]
        whales = (self.shares.mean(axis=0) * self.capacity[:, None, None]).sum(axis=0)
        return in_rows @ whales.swapaxes(0, 1)

    def abundance(self) -> Array:
        """[year, area, lane], ages 1+, in the years that were counted."""
        return self.record.abundance[:, self.model.data.hunt_of(AREAS)].sum(axis=2)

    def survey_sex_ratios(self, selectivity: Array) -> Array:
        """[area, lane]: the pristine share of females under selectivity[area, age] (G.4)."""
        whales = self.pristine(selectivity)
        return whales[:, FEMALE] / (whales[:, FEMALE] + whales[:, MALE])
